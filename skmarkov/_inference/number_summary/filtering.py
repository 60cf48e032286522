"""From the past to the future, for numbers on running summaries.

Unknown steps are carried by a *cloud* of simulated summaries, which sets out from the last cell
with a known context and is resampled at each observed value. Its random numbers depend only on how
far it has come, so no cell depends on a later one or on another sequence.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.base import Distribution
from skmarkov._inference.number_summary.dynamics import Dynamics, Rows
from skmarkov._inference.resampling import FEW_PARTICLES, N_PARTICLES, picks_by, uniforms
from skmarkov._inference.stepping import Stepper, anchors_of, settle
from skmarkov._utils.segments import after_last_known, segments_of, starts_of
from skmarkov._utils.validation import Array, check_size

_BATCH = 2**20  # numbers


class Particles(NamedTuple):
    summaries: Array  # (n_clouds, 1 or N_PARTICLES, width)
    cells: Array  # that each stands before
    anchors: Array  # that each set out from
    keys: Array  # (n_clouds, 1 or N_PARTICLES): the value that each particle drew last
    is_depleted: Array  # whether an observed value has left few of its particles

    @classmethod
    def setting_out(cls, summaries: Array, cells: Array) -> "Particles":
        return cls(
            summaries[:, None], cells, cells, np.zeros((len(cells), 1)), np.zeros(len(cells), bool)
        )

    def select(self, kept: Array) -> "Particles":
        return Particles(*(field[kept] for field in self))

    @property
    def uniforms(self) -> Array:
        """A lattice that spreads evenly against the keys."""
        depths, copies = np.unique(self.cells - self.anchors, return_inverse=True)
        lattices = np.stack([_uniforms(depth) for depth in depths.tolist()])[copies]
        if self.keys.shape[1] > 1:
            keys: Array = self.keys.clip(-1e38, 1e38).astype(np.float32)  # whatever the rounding
            if ((short := keys.clip(-99, 9999).astype(np.int16)) == keys).all():
                keys = short  # NumPy sorts these by radix
            order = np.argsort(keys, kind="stable")
            np.put_along_axis(lattices, order, lattices.copy(), 1)
        return lattices


class ParticleStep(NamedTuple):
    after: Particles
    picks: Array  # (n_clouds, N_PARTICLES): the earlier particle that each one continues


@dataclass(frozen=True)
class NumberSummaryFilter(Stepper):
    dynamics: Dynamics
    values: Array
    offsets: Array
    openings: Array  # of each segment
    n_steps: int
    reach: int  # the known steps after a gap for which its cloud lives on
    may_skip: bool = True  # most of a very long gap

    @cached_property
    def anchors(self) -> Array:
        return anchors_of(np.isnan(self.values), self.offsets, self.reach, may_skip=self.may_skip)

    def summaries(self, cells: Array) -> Iterator[tuple[slice, Array]]:
        """Of the observed values before each ascending cell, for a slice of the cells at a time."""
        size, carried = max(_BATCH // max(self.openings.shape[1], 8), 1), None
        stop = cells[-1] + 1 if len(cells) else 0
        for first in range(starts_of(self.offsets, cells[:1]).sum(), stop, size):
            own = np.arange(first, min(first + size, stop))
            low, high = segments_of(self.offsets, own[[0, -1]])
            openings = self.openings[low : high + 1].copy()
            if first > self.offsets[low]:
                openings[0] = carried
            offsets = np.clip(self.offsets[low : high + 2] - first, 0, len(own))
            rows = Rows(self.values[own], own % self.n_steps, offsets)
            after = self.dynamics.run(openings, rows)
            at, carried = slice(*np.searchsorted(cells, [first, first + size])), after[-1]
            if at.start < at.stop:
                yield at, rows.before(after, openings)[cells[at] - first]

    def before(self, cells: Array) -> Array:
        """All of `summaries` at once."""
        check_size("These summaries", [len(cells), self.openings.shape[1]], "Use fewer rows.")
        return np.vstack([self.openings[:0], *(each for _, each in self.summaries(cells))])

    def predictions(
        self, cells: Array, horizon: int, *, for_means: bool = False
    ) -> Iterator[tuple[Array, Distribution]]:
        """Places among the ascending cells, and the distributions there.

        With `for_means`, only their means need be right. Linear dynamics then give the exact ones.
        """
        by_means = for_means and self.dynamics.is_linear
        for places, clouds in self.arrivals(cells, horizon, by_means=by_means):
            may_draw = clouds.keys.shape[1] > 1 and not self.dynamics.is_whole
            draws = clouds.uniforms if may_draw else clouds.keys
            steps = clouds.cells % self.n_steps
            yield places, self.dynamics.distribution(clouds.summaries, steps, draws)

    def arrivals(
        self, cells: Array, horizon: int, *, by_means: bool = False
    ) -> Iterator[tuple[Array, Particles]]:
        """Places among the ascending cells, and the clouds that reach them from their origins."""
        origins = np.maximum(cells - (horizon - 1), starts_of(self.offsets, cells))
        if by_means:
            origins = np.maximum(
                after_last_known(np.isnan(self.values), origins), self.anchors[origins]
            )
        origins, firsts = np.unique(origins, return_index=True)  # early cells share a cloud
        stops = np.append(firsts[1:], len(cells))
        is_single = self.dynamics.is_whole and (by_means or horizon == 1)  # summary in each cloud
        for own, clouds in self.clouds_at(origins, self._n_clouds * N_PARTICLES * is_single):
            places, ends = firsts[own], stops[own]
            while places.size:
                if not (arrived := clouds.cells == cells[places]).any():
                    blank = np.full(len(places), np.nan)
                    clouds = self._expected(clouds) if by_means else self._step(clouds, blank).after
                    continue
                yield places[arrived], clouds if arrived.all() else clouds.select(arrived)
                goes_on = places + arrived < ends
                places, ends = (places + arrived)[goes_on], ends[goes_on]
                clouds = clouds.select(goes_on)

    def clouds_at(self, cells: Array, size: int | None = None) -> Iterator[tuple[Array, Particles]]:
        """Places among the distinct ascending cells, and the clouds before them, in batches."""
        is_plain, size = self.anchors[cells] == cells, size or self._n_clouds
        plain, rest = np.flatnonzero(is_plain), np.flatnonzero(~is_plain)
        for at, summaries in self.summaries(cells[plain]):
            for first in range(0, len(summaries), size):
                own = plain[at][first : first + size]
                yield own, Particles.setting_out(summaries[first : first + size], cells[own])
        later = cells[rest]
        for after, _ in self.steps(later, past=False):
            places = np.minimum(np.searchsorted(later, after.cells), len(later) - 1)
            is_own = (later[places] == after.cells) & (self.anchors[after.cells] == after.anchors)
            if is_own.any():
                yield rest[places[is_own]], after.select(is_own)

    def steps(self, cells: Array, *, past: bool = True) -> Iterator[ParticleStep]:
        """The steps that lead from their anchors past the ascending cells, or only up to them."""
        anchors = self.anchors[cells]
        is_last = np.diff(anchors, append=-1) != 0
        anchors, stops = anchors[is_last], cells[is_last] + past
        for at, summaries in self.summaries(anchors):
            for first in range(0, len(summaries), self._n_clouds):
                part = slice(first, first + self._n_clouds)
                clouds = Particles.setting_out(summaries[part], anchors[at][part])
                ends = stops[at][part]
                while ends.size:
                    yield (step := self._step(clouds, self.values[clouds.cells]))
                    goes_on = step.after.cells < ends
                    clouds = step.after if goes_on.all() else step.after.select(goes_on)
                    ends = ends[goes_on]

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Values of shape (n_origins, n_draws, n_steps) that continue the cells before each."""
        check_size("These paths", [len(origins), n_draws, n_steps], "Draw fewer at a time.")
        picks = rng.integers(N_PARTICLES, size=(len(origins), n_draws))
        out, size = rng.random((len(origins), n_draws, n_steps)), self._n_clouds * N_PARTICLES
        for places, (summaries, *_) in self.clouds_at(origins, size):
            for first in range(0, len(places) * n_draws, size):
                own, draws = np.divmod(
                    np.arange(first, min(first + size, len(places) * n_draws)), n_draws
                )
                at = places[own], draws
                begun = summaries[own, picks[at] % summaries.shape[1]]
                out[at] = self._continue(
                    begun, origins[at[0]], out[at], float, self.dynamics.n_guesses
                )
        return out

    def fill(self, cells: Array, uniforms: Array) -> Array:
        """Draws for the ascending cells, each given the observed and drawn values before it."""

        def choose(values: Array, at: Array) -> Array:
            summaries = replace(self, values=values).before(cells[at])
            return self._drawn(summaries, cells[at], uniforms[at])

        return settle(self.values, self.offsets, cells, choose)

    @property
    def _n_clouds(self) -> int:
        return max(_BATCH // (N_PARTICLES * max(self.openings.shape[1], 4)), 1)

    def _step(self, clouds: Particles, shown: Array) -> ParticleStep:
        n, _, width = clouds.summaries.shape
        summaries = clouds.summaries.reshape(-1, width)
        summaries = summaries.repeat(N_PARTICLES, axis=0) if len(summaries) == n else summaries
        cells, values = clouds.cells.repeat(N_PARTICLES), shown.repeat(N_PARTICLES)
        picks, is_drawn = np.tile(np.arange(N_PARTICLES), (n, 1)), np.isnan(values)
        if is_drawn.all():
            values = self._drawn(summaries, cells, clouds.uniforms.ravel())
        else:
            if is_drawn.any():
                levels = clouds.uniforms.ravel()[is_drawn]
                values[is_drawn] = self._drawn(summaries[is_drawn], cells[is_drawn], levels)
            seen = ~is_drawn
            logs = self.dynamics.log_density(
                summaries[seen], cells[seen] % self.n_steps, values[seen]
            )
            picks[~np.isnan(shown)] = picks_by(logs.reshape(-1, N_PARTICLES))
            summaries = summaries[(picks + N_PARTICLES * np.arange(n)[:, None]).ravel()]
        after = self._advanced(summaries, cells, values, is_drawn).reshape(n, N_PARTICLES, width)
        keys, is_depleted = values.reshape(n, -1), clouds.is_depleted
        if not is_drawn.all():
            older = np.take_along_axis(clouds.keys, picks % clouds.keys.shape[1], 1)
            keys = np.where(is_drawn.reshape(n, -1), keys, older)
            is_depleted = is_depleted | (np.count_nonzero(np.diff(picks), axis=1) < FEW_PARTICLES)
        return ParticleStep(
            Particles(after, clouds.cells + 1, clouds.anchors, keys, is_depleted), picks
        )

    def _expected(self, clouds: Particles) -> Particles:
        """The mean summary, moved on by the mean value."""
        summaries, steps = clouds.summaries.mean(axis=1), clouds.cells % self.n_steps
        means = self.dynamics.distribution(summaries[:, None], steps, clouds.keys).mean()
        after = self._advanced(summaries, clouds.cells, means)
        return clouds._replace(
            summaries=after[:, None], cells=clouds.cells + 1, keys=means[:, None]
        )

    def _trail(self, summaries: Array, values: Array, cells: Array) -> Array:
        offsets = np.arange(len(values) + 1) * values.shape[1]
        rows = Rows(values.ravel(), cells.ravel() % self.n_steps, offsets, True)
        return rows.before(self.dynamics.run(summaries, rows), summaries)

    def _drawn(self, summaries: Array, cells: Array, uniforms: Array) -> Array:
        return self.dynamics.draw(summaries, cells % self.n_steps, uniforms)

    def _advanced(
        self, summaries: Array, cells: Array, values: Array, is_drawn: Any = True
    ) -> Array:
        rows = Rows(values, cells % self.n_steps, np.arange(len(cells) + 1), is_drawn)
        return self.dynamics.run(summaries, rows)


@lru_cache(256)
def _uniforms(depth: int) -> Array:
    return uniforms(depth, 0, (1,))[:, 0]
