"""Unknown steps, carried by weighted sets of possible pasts.

A *cloud* sets out from a past whose lags are all known, and every unknown step branches it. Pasts
with equal lags are merged into their mean. All clouds move in step, so that the model is asked
once for each step, and none is affected by another.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._inference.counting import run_starts
from skmarkov._inference.state_summary.past import Past
from skmarkov._utils.validation import Array

N_PASTS = 256  # in a cloud; more are thinned at random, without bias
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
    clouds: Clouds, past: Past, codes: Array, conditional: Callable[[Array, Array], Array]
) -> Iterator[Step]:
    """Every step of the clouds up to their stops, for a bounded number of pasts at a time."""
    waiting = [clouds]
    while waiting:
        clouds = waiting.pop()
        if len(clouds.pasts) > 2 * past.batch_size and len(clouds.cells) > 1:
            is_early = np.arange(len(clouds.cells)) < len(clouds.cells) // 2
            waiting += [clouds.select(~is_early), clouds.select(is_early)]
        elif len(clouds.cells):
            shown = np.where(clouds.cells < clouds.blind_from, codes[clouds.cells], -1)
            step = _step(
                clouds, past, shown, conditional(clouds.pasts, clouds.cells[clouds.owners])
            )
            yield step
            goes_on = step.after.cells < clouds.stops
            waiting.append(step.after if goes_on.all() else step.after.select(goes_on))


def _step(clouds: Clouds, past: Past, shown: Array, proba: Array) -> Step:
    owners, n_states = clouds.owners, proba.shape[1]
    matches = shown[owners, None] == np.arange(n_states)
    chances = proba * (matches | (shown[owners, None] < 0))
    # An impossible state is taken as seen, and tells nothing of the earlier ones.
    forced = ~np.logical_or.reduceat(chances.any(axis=1), clouds.firsts)
    chances[forced[owners]] = matches[forced[owners]]
    joint = np.maximum(chances * clouds.weights[:, None], _LEAST_WEIGHT * (chances > 0))

    # Pasts that differ in their oldest lag alone have the same children.
    families = run_starts(np.column_stack([owners, past.lags(clouds.pasts)[:, :-1]]))
    family_of = np.repeat(np.arange(len(families)), np.diff(families, append=len(owners)))
    masses = np.add.reduceat(joint, families)
    states, parents = np.nonzero(masses.T)
    order = np.argsort(owners[families[parents]], kind="stable")
    states, parents = states[order], parents[order]
    heirs, mass = owners[families[parents]], masses[parents, states]
    shares = mass / np.bincount(heirs, mass)[heirs]
    weights = _thinned(shares, heirs, (clouds.cells - clouds.anchors + 1) * _GOLDEN_RATIO % 1)
    kept = weights > 0
    states, parents, heirs = states[kept], parents[kept], heirs[kept]
    mass, shares, weights = mass[kept], shares[kept], weights[kept]

    numbers = np.full(masses.shape, -1)
    numbers[parents, states] = np.arange(len(states))
    sources, symbols = np.nonzero((numbers[family_of] >= 0) & (joint > 0))
    targets = numbers[family_of[sources], symbols]
    parts = (joint[sources, symbols] / mass[targets], (targets, sources))
    means = sparse.csr_array(parts, (len(states), len(owners))) @ clouds.pasts
    after = clouds._replace(
        pasts=past.advanced(means, states), weights=weights / np.bincount(heirs, weights)[heirs],
        owners=heirs, cells=clouds.cells + 1,
    )  # fmt: skip
    boosts = (weights / shares)[targets]
    return Step(
        clouds, proba, after, sources, targets, symbols, chances[sources, symbols], boosts, forced
    )


def _thinned(shares: Array, owners: Array, offsets: Array) -> Array:
    """In a crowded cloud, the light pasts are resampled systematically; the others keep theirs."""
    is_light = (np.bincount(owners) > N_PASTS)[owners] & (shares * N_PASTS < 1)
    if not is_light.any():
        return shares
    # Whole numbers add up alike, whichever clouds come before.
    unit, own = 2**36, owners[is_light]
    sizes = (shares[is_light] * N_PASTS * unit).astype(np.int64)
    starts = np.cumsum(sizes) - sizes
    starts += (offsets[own] * unit).astype(np.int64) - starts[np.searchsorted(own, own)]
    weights = shares.copy()
    weights[is_light] = ((starts + sizes) // unit - starts // unit) / N_PASTS
    return weights
