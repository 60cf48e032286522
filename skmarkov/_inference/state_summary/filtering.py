"""From the past to the future, for a chain on running summaries."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skmarkov._inference.state_summary.clouds import Branching, Clouds, Step, run
from skmarkov._inference.state_summary.past import Past
from skmarkov._inference.stepping import Stepper, anchors_of, settle
from skmarkov._utils.codes import code_dtype
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size

_GUESSES = 512  # steps of all paths together that a simulation tries at a time


@dataclass(frozen=True)
class StateSummaryFilter(Stepper):
    """`conditional` gives the distributions of some cells from the past before each."""

    past: Past
    conditional: Callable[[Array, Array], Array]
    codes: Array
    offsets: Array
    openings: Array
    branching: Branching
    may_skip: bool = True  # most of a very long gap

    def anchors(self, cells: Array) -> Array:
        """The last cell up to each whose lags are all known, or lie before its segment."""
        return self._anchors[cells]

    def predictions(self, cells: Array, horizon: int = 1) -> Iterator[tuple[Array, Array]]:
        """Places among the distinct ascending cells, and the distributions there."""
        origins = np.maximum(cells - (horizon - 1), starts_of(self.offsets, cells))
        is_plain = self.anchors(origins) == cells
        plain = np.flatnonzero(is_plain)
        for at, pasts in self.past.batches(self.codes, self.offsets, self.openings, cells[plain]):
            yield plain[at], self.conditional(pasts, cells[plain[at]])
        rest = np.flatnonzero(~is_plain)
        cells, origins = cells[rest], origins[rest]
        for step in self.steps(cells) if horizon == 1 else self._blind_steps(origins, cells):
            clouds = step.before
            places = np.minimum(np.searchsorted(cells, clouds.cells), len(cells) - 1)
            wanted = cells[places] == clouds.cells
            if horizon == 1:
                wanted &= self.anchors(clouds.cells) == clouds.anchors
            else:
                wanted &= origins[places] == clouds.blind_from
            yield rest[places[wanted]], clouds.mean(step.proba)[wanted]

    def predict(self, cells: Array, horizon: int = 1) -> Array:
        shape = (len(cells), self.past.n_states)
        check_size("These probabilities", shape, "Use score or score_samples, or fewer rows.")
        distinct, copies = np.unique(cells, return_inverse=True)
        out = np.empty((len(distinct), shape[1]))
        for places, proba in self.predictions(distinct, horizon):
            out[places] = proba
        return out if np.array_equal(distinct, cells) else out[copies]

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        """As `Process.hitting`, for distinct ascending origins."""
        held, out = tuple(np.flatnonzero(is_target).tolist()), np.empty((len(origins), n_steps))
        series = replace(self, branching=self.branching._replace(held=held))
        for clouds, proba, *_ in series._blind_steps(origins, origins + n_steps - 1):
            places = np.searchsorted(origins, clouds.blind_from), clouds.cells - clouds.blind_from
            out[places] = clouds.mean(proba)[:, is_target].sum(axis=1)
        return out

    def steps(self, cells: Array, *, past: bool = True) -> Iterator[Step]:
        """The steps that lead from their anchors past the ascending cells, or only up to them."""
        anchors = self.anchors(cells)
        is_last = np.diff(anchors, append=-1) != 0
        anchors, stops = anchors[is_last], cells[is_last] + past
        for at, pasts in self.past.batches(self.codes, self.offsets, self.openings, anchors):
            yield from self._run(Clouds.setting_out(pasts, anchors[at], stops[at]))

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """States of shape (n_origins, n_draws, n_steps) that continue the cells before each."""
        check_size("These paths", [len(origins), n_draws, n_steps], "Draw fewer at a time.")
        picks, uniforms = (rng.random((len(origins), n_draws, n)) for n in (1, n_steps))
        out = np.empty(uniforms.shape, code_dtype(self.past.n_states))
        n_guesses = min(_GUESSES, self.past.batch_size)
        for clouds in self._clouds_at(origins):
            places, firsts = np.searchsorted(origins, clouds.cells), clouds.firsts
            ends = np.cumsum(clouds.weights)
            chosen = np.searchsorted(
                ends, (ends - clouds.weights)[firsts, None] + picks[places, :, 0]
            )
            lasts = np.append(firsts[1:], len(ends)) - 1
            chosen = np.clip(chosen, firsts[:, None], lasts[:, None]).ravel()
            for first in range(0, len(chosen), self.past.batch_size):
                paths = np.arange(first, min(first + self.past.batch_size, len(chosen)))
                at = places[paths // n_draws], paths % n_draws
                out[at] = self._continue(
                    clouds.pasts[chosen[paths]], origins[at[0]], uniforms[at], int, n_guesses
                )
        return out

    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        """States for the ascending cells, each given the observed and filled ones before it."""

        def choose(codes: Array, at: Array) -> Array:
            proba = replace(self, codes=codes).predict(cells[at])
            return proba.argmax(axis=1) if uniforms is None else _draw(proba, uniforms[at])

        return settle(self.codes, self.offsets, cells, choose)

    @cached_property
    def _anchors(self) -> Array:
        return anchors_of(self.codes < 0, self.offsets, self.past.n_lags, may_skip=self.may_skip)

    def _run(self, clouds: Clouds) -> Iterator[Step]:
        return run(clouds, self.past, self.codes, self.conditional, self.branching)

    def _clouds_at(self, cells: Array) -> Iterator[Clouds]:
        """Before each of the distinct ascending cells, in batches."""
        is_plain = self.anchors(cells) == cells
        plain, rest = cells[is_plain], cells[~is_plain]
        for at, pasts in self.past.batches(self.codes, self.offsets, self.openings, plain):
            yield Clouds.setting_out(pasts, plain[at], plain[at])
        found, size = [], 0
        for step in self.steps(rest, past=False):
            places = np.minimum(np.searchsorted(rest, step.after.cells), len(rest) - 1)
            is_own = self.anchors(rest[places]) == step.after.anchors
            found.append(step.after.select(is_own & (rest[places] == step.after.cells)))
            if (size := size + len(found[-1].pasts)) > self.past.batch_size:
                yield Clouds.joined(found)
                found, size = [], 0
        if size:
            yield Clouds.joined(found)

    def _blind_steps(self, origins: Array, cells: Array) -> Iterator[Step]:
        is_last = np.diff(origins, append=-1) != 0
        origins, stops = origins[is_last], cells[is_last] + 1
        seeing = replace(self, branching=self.branching._replace(held=()))
        for clouds in seeing._clouds_at(origins):
            own = stops[np.searchsorted(origins, clouds.cells)]
            yield from self._run(clouds._replace(blind_from=clouds.cells, stops=own))

    def _trail(self, summaries: Array, values: Array, cells: Array) -> Array:
        offsets = np.arange(len(values) + 1) * values.shape[1]
        return self.past.before(values.ravel(), offsets, summaries, np.arange(values.size))

    def _drawn(self, summaries: Array, cells: Array, uniforms: Array) -> Array:
        return _draw(self.conditional(summaries, cells), uniforms)

    def _advanced(self, summaries: Array, cells: Array, values: Array) -> Array:
        return self.past.advanced(summaries, values)


def _draw(proba: Array, uniforms: Array) -> Array:
    ends = np.cumsum(proba, axis=1)
    return (ends[:, :-1] <= uniforms[:, None] * ends[:, -1:]).sum(axis=1)
