"""Unknown history of counts, carried by a cloud of simulated histories.

A *window* holds the present at position 0 and lag l at position l, for every site. A cloud sets
out from the last known context, or from the initial law, and all clouds move in step. Their
random numbers depend only on how far they have come, so no row depends on a later one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.counts import Counts
from skmarkov._inference.resampling import FEW_PARTICLES, N_PARTICLES, picks_by, uniforms
from skmarkov._utils.groups import distinct, evenly_spaced, gather, groups_of
from skmarkov._utils.segments import after_last_known, starts_of
from skmarkov._utils.validation import Array, check_size

_PERIOD = 1024  # steps after which a cloud's random numbers repeat
_FEW_CLOUDS = 8  # more share the cost of a Python call for each step
_BATCH = 2**21  # values in the windows that are worked on at a time


class Recursion(ABC):
    """The distribution of the next counts given the last few."""

    n_trials: int | None = None  # the largest possible count
    is_followed = False  # whether its `stepper` also implements `kernels.next_parts`
    is_linear = False  # whether the mean is linear in the past counts, and so needs no simulation
    is_staged = False  # whether each site depends on the present of the earlier ones
    # For some steps, or for a typical one if None: each site's part that owes nothing to the past.
    shifts: Callable[[Any], Array]  # one row stands for all if nothing varies

    @abstractmethod
    def conditional(self, windows: Array, shifts: Array, sites: slice) -> Counts:
        """The laws (n, m, those sites) given windows (n, m, at least order + 1, n_sites)."""

    @staticmethod
    @abstractmethod
    def stepper(each: list[Any], order: int) -> Any:
        """These regimes as a tuple for which `simulation_kernels.draw_step` is implemented.

        None leaves simulation to `conditional`, at a Python call for each step.
        """

    def stages(self, n_sites: int) -> list[slice]:
        return [slice(i, i + 1) for i in range(n_sites)] if self.is_staged else [slice(None)]


class Stepping(NamedTuple):
    """What decides each row, besides its history. Pooled columns wrap round the arrays."""

    recursions: list[Recursion]  # by regime
    regimes: Array  # of each step, or one for all
    shifts: Array  # likewise

    def conditional(self, windows: Array, rows: Array, sites: slice) -> Counts:
        """The laws of the rows given their windows, each by its own regime."""
        regimes, shifts = (_at(each, rows) for each in (self.regimes, self.shifts))
        groups = groups_of(regimes if len(self.recursions) > 1 else None)
        laws = [self.recursions[i].conditional(windows[at], shifts[at], sites) for i, at in groups]
        places = [at for _, at in groups]
        return Counts(*(gather(list(field), places) for field in zip(*laws, strict=True)))

    def settings(self, rows: Array) -> list[Array]:
        """Columns in which rows agree if equal windows give them equal laws."""
        return [_at(each, rows) for each in (self.regimes, self.shifts) if len(each) > 1]


class ParticleBlock(NamedTuple):
    """Each wanted row follows the even mixture of the laws of its node."""

    places: Array  # among the wanted rows
    nodes: Array
    sites: slice
    law: Counts  # (n_nodes, n_components, n_sites)
    is_depleted: Array | bool = False  # of each row: whether an earlier count left few particles


@dataclass
class Cloud:
    """Particles before some rows. Rows that the same data lead to share a node."""

    windows: Array  # (n_nodes, N_PARTICLES, order + 1, n_sites)
    nodes: Array
    rows: Array
    doubts: Array  # of each row: for how many steps a count that left few particles is a lag
    depths: Array  # of each row: the steps since its particles set out

    def select(self, members: Array) -> "Cloud":
        used, nodes = np.unique(self.nodes[members], return_inverse=True)
        return Cloud(
            self.windows[used],
            nodes,
            self.rows[members],
            self.doubts[members],
            self.depths[members],
        )


@dataclass(frozen=True)
class ParticleFilter:
    stepping: Stepping
    openings: Array  # (n_regimes, N_PARTICLES, order + 1, n_sites)
    values: Array  # (n_rows, n_sites)
    offsets: Array

    @property
    def order(self) -> int:
        return int(self.openings.shape[2]) - 1

    @cached_property
    def stages(self) -> list[slice]:
        return max(self.stepping.recursions, key=lambda each: each.is_staged).stages(
            self.values.shape[1]
        )

    @cached_property
    def is_known(self) -> Array:
        return np.logical_not(np.isnan(self.values).any(axis=1))

    def origins(self, rows: Array, horizon: int) -> Array:
        """The first row that the prediction of each may not see."""
        return np.maximum(rows - (horizon - 1), starts_of(self.offsets, rows))

    def settings(self, rows: Array) -> list[Array]:
        return self.stepping.settings(rows)

    def conditional(self, windows: Array, rows: Array, sites: slice) -> Counts:
        return self.stepping.conditional(windows, rows, sites)

    def shifted(self, windows: Array, rows: Array) -> Array:
        """The windows after those rows."""
        return np.roll(windows, 1, axis=2)

    def clouds_before(self, rows: Array) -> Iterator[tuple[Array, Cloud]]:
        return self._clouds(rows, *self.anchors(rows))

    def blocks(
        self, rows: Array, horizon: int = 1, *, joint: bool = False, for_means: bool = False
    ) -> Iterator[ParticleBlock]:
        """The laws of the rows, given those at least `horizon` before them.

        With `joint`, a site is also given the earlier sites of its own row. With `for_means`, only
        the laws' means need be right, and a linear recursion gives the exact ones.
        """
        origins = self.origins(rows, horizon)
        if by_means := for_means and all(each.is_linear for each in self.stepping.recursions):
            origins = np.maximum(
                after_last_known(~self.is_known, origins), starts_of(self.offsets, rows)
            )
        anchors, settled = self.anchors(origins)
        exact = settled & (anchors == rows) if self.order else np.ones(len(rows), bool)
        if len(self.stages) > 1:
            exact &= joint & self.is_known[rows]
        for places in batches(np.flatnonzero(exact), self.openings[0, 0].size):
            law = self.stepping.conditional(
                self._windows(rows[places])[:, None], rows[places], slice(None)
            )
            yield ParticleBlock(places, np.arange(len(places)), slice(None), law)
        rest = np.flatnonzero(~exact)
        for members, cloud in self._clouds(origins[rest], anchors[rest], settled[rest]):
            if by_means:
                yield from self._expect_ahead(cloud, rest[members], rows[rest[members]])
            else:
                yield from self._look_ahead(cloud, rest[members], rows[rest[members]], joint)

    def histories(self, origins: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Draws (n_origins, n_draws, order, n_sites) of the steps before each, oldest first."""
        out = np.empty((len(origins), n_draws, self.order, self.values.shape[1]))
        picks = rng.integers(N_PARTICLES, size=out.shape[:2])
        anchors, settled = self.anchors(origins)
        known = settled & (anchors == origins)
        out[known] = self._windows(origins[known])[:, None, :0:-1]
        rest = np.flatnonzero(~known)
        for members, cloud in self._clouds(origins[rest], anchors[rest], settled[rest]):
            out[rest[members]] = cloud.windows[cloud.nodes[:, None], picks[rest[members]], :0:-1]
        return out

    def anchors(self, rows: Array) -> tuple[Array, Array]:
        """The last row up to each with a known context, else its segment's first; and which."""
        breaks, lasts = self._breaks
        runs = np.searchsorted(breaks, rows, side="right") - 1
        anchors = np.where(rows - breaks[runs] >= self.order, rows, lasts[runs])
        starts = starts_of(self.offsets, rows)
        return np.maximum(anchors, starts), anchors >= starts

    def history_keys(self) -> Array | None:
        """Numbers that are equal for rows whose particles are; None if the steps' laws differ."""
        from skmarkov._inference.count_lags.kernels import number_histories

        if self.values.shape[1] > 1 or self.stepping.settings(self.offsets[:1]):
            return None
        values = np.require(self.values[:, 0], float, ["C", "W"])
        keys = np.empty(len(self.values), int)
        base = int(min(np.fmax.reduce(values, initial=1) + 2, 2**62))
        number_histories(values, self.offsets, self.order, base, keys)
        return keys

    @cached_property
    def _breaks(self) -> tuple[Array, Array]:
        """The rows that follow no known one, and the last row before each with a whole context."""
        is_break = np.append(True, ~self.is_known)
        is_break[self.offsets] = True
        breaks = np.flatnonzero(is_break)
        lasts = np.where(np.diff(breaks) > self.order, breaks[1:] - 1, -1)
        return breaks, np.maximum.accumulate(np.append(-1, lasts))

    def _windows(self, rows: Array) -> Array:
        """With 0 for what is unknown, which the caller does not use."""
        positions = np.maximum(rows[:, None] - np.arange(self.order + 1), 0)
        return np.nan_to_num(self.values[positions], copy=False)

    def _clouds(
        self, origins: Array, anchors: Array, settled: Array
    ) -> Iterator[tuple[Array, Cloud]]:
        """Some of the origins at a time, with their particles."""
        starts, firsts, owners = np.unique(anchors, return_index=True, return_inverse=True)
        by_owner, depths = np.argsort(owners, kind="stable"), origins - anchors
        bounds = np.searchsorted(owners[by_owner], np.arange(len(starts) + 1))
        for batch in batches(np.arange(len(starts)), self.openings[0].size):
            members = by_owner[bounds[batch[0]] : bounds[batch[-1] + 1]]
            members = members[np.argsort(depths[members], kind="stable")]
            cloud = self._set_out(starts[batch], settled[firsts[batch]])
            for places, reached in self._follow(cloud, owners[members] - batch[0], depths[members]):
                yield members[places], reached

    def _follow(
        self, cloud: Cloud, owners: Array, depths: Array, *, may_compile: bool = True
    ) -> Iterator[tuple[Array, Cloud]]:
        """The particles of the cloud's rows `owners` after each of the ascending `depths`."""
        going, lengths = np.arange(len(cloud.rows)), np.zeros(len(cloud.rows), int)
        np.maximum.at(lengths, owners, depths)
        done = 0
        for depth in range(depths[-1] + 1):
            first, done = done, int(np.searchsorted(depths, depth, side="right"))
            if first < done:
                yield (
                    np.arange(first, done),
                    cloud.select(np.searchsorted(going, owners[first:done])),
                )
            if done == len(depths):
                return
            stays = lengths[going] > depth
            cloud, going = cloud.select(stays), going[stays]
            is_long = len(going) <= _FEW_CLOUDS and depths[-1] - depth >= _PERIOD
            if may_compile and is_long and self._stepper is not None:
                for place, owner in enumerate(going):
                    own = done + np.flatnonzero(owners[done:] == owner)
                    alone = cloud.select(np.array([place]))
                    for places, reached in self._follow_compiled(alone, depths[own] - depth):
                        yield own[places], reached
                return
            for _ in self._advance(cloud, seen=True):
                pass

    def _follow_compiled(self, cloud: Cloud, depths: Array) -> Iterator[tuple[Array, Cloud]]:
        """As `_follow` for one row, with a stretch of steps in each call."""
        from skmarkov._inference.count_lags.kernels import follow

        (_, regimes, shifts), n_done = self.stepping, 0
        for steps in batches(np.arange(depths[-1]), cloud.windows.size):
            rows = cloud.rows[0] + np.arange(len(steps))
            n_survivors = np.full(len(steps), N_PARTICLES)
            windows = np.empty((len(steps) + 1, *cloud.windows.shape[1:]))
            windows[0] = cloud.windows[0]
            n_taken = follow(
                self._stepper, _at(regimes, rows), _at(shifts, rows)[:, 0], self.values[rows, 0],
                self._levels, cloud.depths[0], windows.reshape(*windows.shape[:3]), n_survivors,
            )  # fmt: skip
            taken = np.arange(len(windows))
            doubts = np.append(cloud.doubts, np.where(n_survivors <= FEW_PARTICLES, self.order, -1))
            doubts = np.maximum.accumulate(np.where(doubts > 0, doubts + taken, 0)) - taken
            passed = Cloud(windows, taken, cloud.rows + taken, doubts, cloud.depths + taken)
            first, n_done = n_done, np.searchsorted(depths, steps[0] + n_taken, side="right")
            if first < n_done:
                yield np.arange(first, n_done), passed.select(depths[first:n_done] - steps[0])
            cloud = passed.select(np.array([n_taken]))
            if n_taken < len(steps):
                rest = depths[n_done:] - steps[0] - n_taken
                for places, reached in self._follow(cloud, 0 * rest, rest, may_compile=False):
                    yield n_done + places, reached
                return

    @cached_property
    def _stepper(self) -> Any:
        each = self.stepping.recursions
        return each[0].stepper(each, self.order) if each[0].is_followed else None

    @cached_property
    def _levels(self) -> Array:
        """The uniforms of one site at every depth."""
        law = self.stepping.conditional(self.openings[:1, :1], self.offsets[:1], slice(None))
        return np.stack([uniforms(depth, 0, law.means.shape[2:])[:, 0] for depth in range(_PERIOD)])

    def _set_out(self, rows: Array, settled: Array) -> Cloud:
        known = self._windows(rows)
        regimes = _at(self.stepping.regimes, rows)
        known[:, 0], known[~settled] = 0, -1 - regimes[~settled, None, None]
        firsts, nodes = distinct(known)
        windows, opens = known[firsts, None].repeat(N_PARTICLES, axis=1), ~settled[firsts]
        windows[opens] = self.openings[regimes[firsts[opens]]]
        return Cloud(windows, nodes, rows, *np.zeros((2, len(rows)), int))

    def _look_ahead(
        self, cloud: Cloud, places: Array, rows: Array, joint: bool
    ) -> Iterator[ParticleBlock]:
        while True:
            arrived = cloud.rows == rows
            is_depleted = cloud.doubts[arrived] > 0
            for sites, law in self._advance(cloud, seen=joint, last=bool(arrived.all())):
                if arrived.any():
                    yield ParticleBlock(
                        places[arrived], cloud.nodes[arrived], sites, law, is_depleted
                    )
            if arrived.all():
                return
            cloud, places, rows = cloud.select(~arrived), places[~arrived], rows[~arrived]

    def _expect_ahead(self, cloud: Cloud, places: Array, rows: Array) -> Iterator[ParticleBlock]:
        """The mean window of each origin, moved on by the mean counts."""
        origins, firsts, owners = np.unique(cloud.rows, return_index=True, return_inverse=True)
        windows = cloud.windows.mean(axis=1, keepdims=True)[cloud.nodes[firsts]]
        arrivals = dict(groups_of(rows - cloud.rows))
        for depth in range(max(arrivals) + 1):
            law = self.conditional(windows, origins + depth, slice(None))
            if depth in arrivals:
                yield ParticleBlock(
                    places[arrivals[depth]], owners[arrivals[depth]], slice(None), law
                )
            windows[:, :, 0] = law.mean
            windows = self.shifted(windows, origins + depth)

    def _advance(
        self, cloud: Cloud, *, seen: bool, last: bool = False
    ) -> Iterator[tuple[slice, Counts]]:
        """Move the cloud past its rows, whose values may be `seen`, and yield each stage's laws."""
        stages, settings = self.stages, self.stepping.settings(cloud.rows)
        values = np.nan_to_num(self.values[cloud.rows], nan=-1)
        if not seen or (last and len(stages) == 1):
            values[:] = -1
        firsts, cloud.nodes, parents = (
            *distinct(np.column_stack([cloud.nodes, *settings, values])),
            cloud.nodes,
        )
        windows, values = cloud.windows[parents[firsts]], values[firsts, None]
        is_depleted = np.zeros(len(firsts), bool)
        for sites in stages:
            law = self.stepping.conditional(windows, cloud.rows[firsts], sites)
            yield sites, law
            if last and sites is stages[-1]:
                return
            present, known = windows[:, :, 0, sites], values[:, 0, sites] >= 0
            drawn, weighed = ~known.all(axis=1), known.any(axis=1)
            if drawn.any():
                depths = cloud.depths[firsts[drawn]] % _PERIOD
                if np.ptp(depths):  # only after a compiled stretch
                    levels = self._levels[depths, :, None]
                else:
                    levels = uniforms(depths[0], sites.start or 0, law.means.shape[2:])
                present[drawn] = law.take(drawn).draw(levels)
            np.copyto(present, values[..., sites], where=known[:, None])
            if weighed.any():
                log_pmf = law.take(weighed).log_pmf(present[weighed])
                picks = picks_by(np.sum(log_pmf, axis=2, where=known[weighed, None]))
                windows[weighed] = windows[np.flatnonzero(weighed)[:, None], picks]
                is_depleted[weighed] |= np.count_nonzero(np.diff(picks), axis=1) < FEW_PARTICLES
        cloud.doubts = np.where(is_depleted[cloud.nodes], self.order, cloud.doubts - 1)
        cloud.windows = _in_order(np.roll(windows, 1, axis=2))
        cloud.rows, cloud.depths = cloud.rows + 1, cloud.depths + 1


def choose_openings(windows: Callable[[Array], Array], sizes: Array, counts: Array) -> Array:
    """N_PARTICLES windows, evenly spread by size. `windows` builds those at some positions."""
    by_size = np.argsort(sizes, kind="stable")
    picks = evenly_spaced(counts[by_size], N_PARTICLES)
    shape = [N_PARTICLES, windows(by_size[:1]).size]
    check_size("The initial distribution", shape, "Use a lower order.")
    return np.array(windows(by_size[picks]), float)


def _at(by_step: Array, rows: Array) -> Array:
    return by_step.take(rows % len(by_step), axis=0)


def batches(items: Array, size_of_each: int) -> list[Array]:
    step = max(_BATCH // size_of_each, 1)
    return [items[start : start + step] for start in range(0, len(items), step)]


def _in_order(windows: Array) -> Array:
    """The particles sorted by their recent values, which also brings equal ones together."""
    windows[:, :, 0] = 0
    lags, sites = np.indices(windows.shape[2:])
    keys = np.einsum("nmls,ls->nm", windows, np.exp(-(lags + sites / windows.shape[3]) / 2))
    return windows[np.arange(len(windows))[:, None], np.argsort(keys, axis=1, kind="stable")]
