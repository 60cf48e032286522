"""Unknown steps, carried by weighted sets of possible pasts.

A *cloud* sets out from a past whose lags are all known, and every unknown step branches it. Pasts
with equal lags are merged into their mean, and in a large cloud so are light ones whose newer lags
are equal. All clouds move in step, so that the model is asked once for each step, and none is
affected by another.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._inference.state_summary.columns import N_PASTS
from skmarkov._inference.state_summary.past import Past
from skmarkov._utils.codes import START
from skmarkov._utils.validation import Array

_LEAST_BELIEF = 1e-300  # after a state that no scenario allows, all are alike


class Clouds(NamedTuple):
    """The pasts of a cloud lie together, ordered by their lags."""

    pasts: Array
    weights: Array
    owners: Array  # the cloud of each past
    beliefs: Array  # given each past, the probabilities of any scenarios
    cells: Array  # that each cloud stands before
    anchors: Array  # the cell before which it set out
    blind_from: Array  # the first cell that it may not see
    stops: Array  # the first cell that it need not pass
    is_coarse: Array  # whether it has had to give up being exact

    @classmethod
    def setting_out(cls, pasts: Array, cells: Array, stops: Array) -> "Clouds":
        n = len(cells)
        by_past = pasts, np.ones(n), np.arange(n), np.ones((n, 1))
        return cls(*by_past, cells, cells, stops, stops, np.zeros(n, bool))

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
        by_past = self.pasts[at], self.weights[at], owners, self.beliefs[at]
        return Clouds(*by_past, *(each[kept] for each in self[4:]))

    def mean(self, values: Array) -> Array:
        """For each cloud, from a row for each past."""
        return np.add.reduceat(values * self.weights[:, None], self.firsts)


class Links(NamedTuple):
    """Each leads from a past before a step to one after it."""

    sources: Array
    targets: Array
    states: Array
    chances: Array  # of each state
    boosts: Array  # what thinning multiplied each by


class Step(NamedTuple):
    """Clouds pass their cells."""

    before: Clouds
    proba: Array  # of each state after each past
    after: Clouds
    links: Links
    forced: Array  # the clouds that found what they saw impossible


class Branching(NamedTuple):
    """How clouds grow, and what is recorded of it."""

    grain: float = 0.0  # the weight up to which a large cloud merges pasts with unequal lags
    absorbing: tuple[int, ...] = ()  # after these states the past does not matter
    held: tuple[int, ...] = ()  # these too stay, once a cloud has entered them unseen
    has_links: bool = False
    nudged: Callable[[Array, Array], Array] | None = None  # a conditional by state and scenario
    n_scenarios: int = 1


class _Pasts(NamedTuple):
    pasts: Array
    weights: Array
    owners: Array


class _Work(NamedTuple):
    """The kernel's room for one cloud."""

    sources: Array  # the past of each branch
    states: Array
    shared: Array  # the lags that each branch shares with the one before it
    starts: Array  # the first branch of each group
    chances: Array  # of each branch's state
    shares: Array  # of each branch in the cloud
    masses: Array  # of each group
    kept: Array  # the masses after thinning
    kinship: Array  # of each past: `shared` for its branches
    owed: Array  # by lag and state: the weight that mergers have taken from it


def run(
    clouds: Clouds,
    past: Past,
    codes: Array,
    conditional: Callable[[Array, Array], Array],
    branching: Branching,
) -> Iterator[Step]:
    """Every step of the clouds up to their stops, for a bounded number of pasts at a time."""
    waiting, size = [clouds], branching.n_scenarios
    most = 2 * past.batch_size * past.width // (past.width + past.n_states * (size - 1))
    while waiting:
        clouds = waiting.pop()
        if len(clouds.pasts) > most and len(clouds.cells) > 1:
            is_early = np.arange(len(clouds.cells)) < len(clouds.cells) // 2
            waiting += [clouds.select(~is_early), clouds.select(is_early)]
        elif len(clouds.cells):
            shown = np.where(clouds.cells < clouds.blind_from, codes[clouds.cells], -1)
            proba = _next_states(clouds, past, branching.nudged or conditional, branching)
            if branching.nudged is None:
                step = _step(clouds, past, shown, proba[..., 0], branching)
            else:
                step = _step_in_scenarios(clouds, past, shown, proba, branching)
            yield step
            goes_on = step.after.cells < clouds.stops
            waiting.append(step.after if goes_on.all() else step.after.select(goes_on))


def _next_states(
    clouds: Clouds, past: Past, conditional: Callable[[Array, Array], Array], branching: Branching
) -> Array:
    """By past, state and scenario."""
    cells, shape = clouds.cells[clouds.owners], (-1, past.n_states, branching.n_scenarios)
    newest, is_unseen = past.newest(clouds.pasts), (clouds.cells > clouds.blind_from)[clouds.owners]
    stays = np.isin(newest, branching.absorbing) | (np.isin(newest, branching.held) & is_unseen)
    if not stays.any():
        return conditional(clouds.pasts, cells).reshape(shape)
    proba = np.zeros((len(cells), *shape[1:]))
    proba[stays, newest[stays]] = 1
    if (moving := np.flatnonzero(~stays)).size:
        proba[moving] = conditional(clouds.pasts.take(moving, axis=0), cells[moving]).reshape(shape)
    return proba


def _step_in_scenarios(
    clouds: Clouds, past: Past, shown: Array, proba: Array, branching: Branching
) -> Step:
    """The scenarios share the pasts, each of which says how likely it makes them."""
    n_scenarios = branching.n_scenarios
    proba *= clouds.beliefs[:, None] * (clouds.beliefs.shape[1] / n_scenarios)
    step = _step(
        clouds, past, shown, np.einsum("nkm->nk", proba), branching._replace(has_links=True)
    )
    links, size = step.links, len(step.after.pasts)
    rows = np.searchsorted(links.targets, np.arange(size + 1))
    columns = links.sources * past.n_states + links.states
    matrix = sparse.csr_array(
        (clouds.weights[links.sources], columns, rows), (size, step.proba.size)
    )
    beliefs = matrix @ proba.reshape(-1, n_scenarios) + _LEAST_BELIEF
    beliefs /= np.einsum("nm->n", beliefs)[:, None]
    return step._replace(after=step.after._replace(beliefs=beliefs))


def _step(clouds: Clouds, past: Past, shown: Array, proba: Array, branching: Branching) -> Step:
    from skmarkov._inference.state_summary.kernels import pass_cells

    firsts, ages = np.append(clouds.firsts, len(proba)), clouds.cells - clouds.anchors + 1
    sizes, n_states = np.diff(firsts), past.n_states
    n_children = sizes * np.where(shown < 0, n_states, 1)
    is_coarse = clouds.is_coarse | (n_children > N_PASTS) | (ages > past.n_lags)
    is_final = np.isin(np.arange(n_states), branching.absorbing + branching.held)
    n_branches, n_links = sizes.max() * n_states + 1, proba.size * branching.has_links
    n_pasts = np.minimum(n_children, N_PASTS + 1).sum()
    whole, real = np.zeros((5, n_branches), int), np.empty((4, n_branches))
    work = _Work._make([*whole[:4], *real, whole[4], np.empty((past.n_lags - 1, n_states - START))])
    links = Links(*np.empty((3, n_links), int), *np.empty((2, n_links)))
    out = _Pasts(np.empty((n_pasts, past.width)), np.empty(n_pasts), np.empty(n_pasts, int))
    forced = np.empty(len(shown), bool)
    n_pasts, n_links = pass_cells(
        np.ascontiguousarray(clouds.pasts), clouds.weights, firsts, np.ascontiguousarray(proba),
        shown.astype(int), ages, is_coarse * branching.grain, is_final, np.array(past.rates, float),
        work, links, out, forced,
    )  # fmt: skip
    grown = {name: each[:n_pasts] for name, each in out._asdict().items()}
    grown["beliefs"] = np.ones((n_pasts, 1))
    after = clouds._replace(**grown, cells=clouds.cells + 1, is_coarse=is_coarse)
    return Step(clouds, proba, after, Links(*(x[:n_links] for x in links)), forced)
