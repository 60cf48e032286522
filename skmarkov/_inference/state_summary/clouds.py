"""Unknown steps, carried by weighted sets of possible pasts.

A *cloud* sets out from a past whose lags are all known, and every unknown step branches it. Pasts
with equal lags are merged into their mean. All clouds move in step, so that the model is asked
once for each step, and none is affected by another.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._inference.counting import run_starts
from skmarkov._inference.state_summary.past import Past
from skmarkov._utils.validation import Array

N_PASTS = 256  # in a cloud; more are thinned at random, without bias
_CROWD, _N_STRATA = 100, 32  # with a long memory, more pasts than that are merged into about these
_UNIT = 2**36  # whole numbers add up alike, whichever clouds come before
_GOLDEN_RATIO = 0.6180339887498949
_LEAST_WEIGHT = 1e-200  # a possible past never underflows to an impossible one


class Clouds(NamedTuple):
    """The pasts of a cloud lie together, ordered by their lags."""

    pasts: Array
    weights: Array
    owners: Array  # the cloud of each past
    cells: Array  # that each cloud stands before
    anchors: Array  # the cell before which it set out
    blind_from: Array  # the first cell that it may not see
    stops: Array  # the first cell that it need not pass

    @classmethod
    def setting_out(cls, pasts: Array, cells: Array, stops: Array) -> "Clouds":
        return cls(pasts, np.ones(len(cells)), np.arange(len(cells)), cells, cells, stops, stops)

    @classmethod
    def joined(cls, parts: list["Clouds"]) -> "Clouds":
        firsts = np.cumsum([0, *(len(part.cells) for part in parts)])
        parts = [x._replace(owners=x.owners + i) for x, i in zip(parts, firsts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def firsts(self) -> Array:
        """The first past of each cloud."""
        return np.searchsorted(self.owners, np.arange(len(self.cells)))

    def select(self, kept: Array) -> "Clouds":
        at = kept[self.owners]
        owners = (np.cumsum(kept) - 1)[self.owners[at]]
        return Clouds(self.pasts[at], self.weights[at], owners, *(each[kept] for each in self[3:]))

    def mean(self, values: Array) -> Array:
        """For each cloud, from a row for each past."""
        return np.add.reduceat(values * self.weights[:, None], self.firsts)


class Step(NamedTuple):
    """Clouds pass their cells. An edge leads from a past of `before` to one of `after`."""

    before: Clouds
    proba: Array  # of each state after each past
    after: Clouds
    sources: Array
    targets: Array
    states: Array
    chances: Array  # of each edge's state
    boosts: Array  # what thinning multiplied each edge by
    forced: Array  # the clouds that found what they saw impossible


def run(
    clouds: Clouds, past: Past, codes: Array, conditional: Callable[[Array, Array], Array],
    may_merge: bool,
) -> Iterator[Step]:  # fmt: skip
    """Every step of the clouds up to their stops, for a bounded number of pasts at a time."""
    waiting = [clouds]
    while waiting:
        clouds = waiting.pop()
        if len(clouds.pasts) > 2 * past.batch_size and len(clouds.cells) > 1:
            is_early = np.arange(len(clouds.cells)) < len(clouds.cells) // 2
            waiting += [clouds.select(~is_early), clouds.select(is_early)]
        elif len(clouds.cells):
            shown = np.where(clouds.cells < clouds.blind_from, codes[clouds.cells], -1)
            proba = conditional(clouds.pasts, clouds.cells[clouds.owners])
            yield (step := _step(clouds, past, shown, proba, may_merge))
            goes_on = step.after.cells < clouds.stops
            waiting.append(step.after if goes_on.all() else step.after.select(goes_on))


def _step(clouds: Clouds, past: Past, shown: Array, proba: Array, may_merge: bool) -> Step:
    owners, chances, forced = clouds.owners, proba, np.zeros(len(shown), bool)
    if (shown >= 0).any():
        matches = shown[owners, None] == np.arange(proba.shape[1])
        chances = proba * (matches | (shown[owners, None] < 0))
        # An impossible state is taken as seen, and tells nothing of the earlier ones.
        forced = np.bincount(owners, chances @ np.ones(proba.shape[1])) == 0
        chances[forced[owners]] = matches[forced[owners]]
    joint = np.maximum(chances * clouds.weights[:, None], _LEAST_WEIGHT * (chances > 0))

    # An edge is a past and a state. Those that differ in their oldest lag alone have one child.
    lags, (symbols, sources) = past.lags(clouds.pasts), np.nonzero(joint.T)
    order = np.argsort(owners.astype(np.min_scalar_type(len(shown)))[sources], kind="stable")
    symbols, sources = symbols[order], sources[order]
    is_head, masses, heirs = np.zeros(len(owners), bool), joint[sources, symbols], owners[sources]
    is_head[run_starts(np.column_stack([owners, lags[:, :-1]]))] = True
    opens = _changes(np.cumsum(is_head)[sources]) | _changes(symbols)
    masses /= np.bincount(heirs, masses)[heirs]
    offsets = (clouds.cells - clouds.anchors + 1) * _GOLDEN_RATIO % 1
    is_crowded = (np.bincount(heirs, opens) > _CROWD) & may_merge
    examples = np.flatnonzero(opens)
    if is_crowded.any():
        strata = _strata(masses, heirs, symbols, lags[sources, 0])
        opens &= strata | ~is_crowded[heirs]
        examples = _picks(masses, np.flatnonzero(opens), offsets[heirs[opens]])
    targets = np.cumsum(opens) - 1
    shares = np.bincount(targets, masses)
    weights = _thinned(shares, heirs[examples], offsets)
    on: Any = slice(None)
    if not (is_kept := weights > 0).all():
        on, examples = is_kept[targets], examples[is_kept]
        targets = (np.cumsum(is_kept) - 1)[targets]
        shares = shares[is_kept]
        weights = weights[is_kept]
    states, models, heirs = symbols[examples], sources[examples], heirs[examples]
    sources, symbols, targets, masses = sources[on], symbols[on], targets[on], masses[on]

    starts = np.append(0, np.cumsum(np.bincount(targets)))
    parts = sparse.csr_array(
        (masses / shares[targets], sources, starts), (len(states), len(owners))
    )
    after = clouds._replace(
        pasts=past.advanced(past.with_lags(parts @ clouds.pasts, clouds.pasts[models]), states),
        weights=weights / np.bincount(heirs, weights)[heirs], owners=heirs, cells=clouds.cells + 1,
    )  # fmt: skip
    boosts = (weights / shares)[targets]
    return Step(
        clouds, proba, after, sources, targets, symbols, chances[sources, symbols], boosts, forced
    )


def _strata(masses: Array, owners: Array, states: Array, before: Array) -> Array:
    """Which edges open a run of like ones, of about equal weight. Every state keeps its weight."""
    is_new = _changes(owners) | _changes(states)
    runs, sizes = np.cumsum(is_new) - 1, (masses * _UNIT).astype(np.int64)
    middles = np.cumsum(sizes) - sizes
    middles += sizes // 2 - middles[is_new][runs]
    is_common = (np.bincount(runs, masses) * _N_STRATA > 2)[runs]
    is_new |= _changes(before == states) | (is_common & _changes(before))
    return is_new | _changes(middles // (_UNIT // _N_STRATA))


def _picks(masses: Array, firsts: Array, offsets: Array) -> Array:
    """One edge of each run, drawn by its mass."""
    ends = np.append(0, np.cumsum((masses * _UNIT).astype(np.int64) + 1))
    sizes = np.diff(ends[firsts], append=ends[-1])
    return np.searchsorted(ends, ends[firsts] + (offsets * sizes).astype(np.int64), "right") - 1


def _changes(values: Array) -> Array:
    return np.append(True, values[1:] != values[:-1])


def _thinned(shares: Array, owners: Array, offsets: Array) -> Array:
    """In a crowded cloud, the light pasts are resampled systematically; the others keep theirs."""
    is_light = (np.bincount(owners) > N_PASTS)[owners] & (shares * N_PASTS < 1)
    if not is_light.any():
        return shares
    own = owners[is_light]
    sizes = (shares[is_light] * N_PASTS * _UNIT).astype(np.int64)
    starts = np.cumsum(sizes) - sizes
    starts += (offsets[own] * _UNIT).astype(np.int64) - starts[np.searchsorted(own, own)]
    weights = shares.copy()
    weights[is_light] = ((starts + sizes) // _UNIT - starts // _UNIT) / N_PASTS
    return weights
