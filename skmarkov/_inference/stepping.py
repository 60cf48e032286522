"""What the filters of summaries share, whether the values are states or numbers.

A model is asked about many steps at once. So a path is guessed, and redrawn given the guesses until
it no longer changes; it is then the one that the same uniforms give one step after another.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from skmarkov._series.panel import blank_of
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array

_TRIES = 32  # a guess reaches this many times as far as a try has lately got
_LONGEST_GAP = 256  # steps that are followed to predict what comes after them
_SETTLED = 1e-11  # a relative change of a number that counts as none


class Stepper(ABC):
    """A *summary* is a row of numbers that holds all that matters of the steps before a cell."""

    @abstractmethod
    def _trail(self, summaries: Array, values: Array, cells: Array) -> Array:
        """The summary before each value, flat, where each row of values continues one."""

    @abstractmethod
    def _drawn(self, summaries: Array, cells: Array, uniforms: Array) -> Array: ...

    @abstractmethod
    def _advanced(self, summaries: Array, cells: Array, values: Array) -> Array: ...

    def _continue(
        self, summaries: Array, origins: Array, uniforms: Array, dtype: type, n_guesses: int
    ) -> Array:
        """A path from each origin on. A stretch is right up to its first change."""
        out: Array = np.empty(uniforms.shape, dtype)
        n_steps, pace = uniforms.shape[1], 4.0
        out[:] = blank_of(out)
        paths, done = np.arange(len(origins)), np.zeros(len(origins), int)
        while paths.size:
            length = min(max(n_guesses // len(paths), 1), n_steps - done.min(), int(_TRIES * pace))
            ahead, rows = done[:, None] + np.arange(length), np.arange(len(paths))
            at, inside = (paths[:, None], np.minimum(ahead, n_steps - 1)), ahead < n_steps
            guesses, cells = out[at], origins[at[0]] + at[1]
            trail = summaries if length == 1 else self._trail(summaries, guesses, cells)
            drawn = self._drawn(trail, cells.ravel(), uniforms[at].ravel()).reshape(cells.shape)
            out[paths[np.nonzero(inside)[0]], ahead[inside]] = drawn[inside]
            is_wrong = _differ(drawn, guesses)
            is_wrong[:, -1] = True
            last = is_wrong.argmax(axis=1)
            done, pace = done + last + 1, 0.9 * pace + 0.1 * (last.mean() + 1)
            rows, last = rows[done < n_steps], last[done < n_steps]
            paths, done = paths[rows], done[rows]
            if paths.size:
                before = trail[rows * length + last]
                summaries = self._advanced(before, cells[rows, last], drawn[rows, last])
        return out


def settle(
    values: Array, offsets: Array, cells: Array, choose: Callable[[Array, Array], Array]
) -> Array:
    """Values for the ascending cells, each given the observed and chosen ones before it.

    `choose` takes all the values so far, and places among the cells.
    """
    values, starts, open_ = values.copy(), starts_of(offsets, cells), np.arange(len(cells))
    while open_.size:
        new = choose(values, open_)
        changed = np.where(_differ(new, values[cells[open_]]), cells[open_], -1)
        values[cells[open_]] = new
        open_ = open_[1:][np.maximum.accumulate(changed)[:-1] >= starts[open_[1:]]]
    return values[cells]


def anchors_of(is_unknown: Array, offsets: Array, n_lags: int, *, may_skip: bool) -> Array:
    """The last cell up to each whose lags are all known, or lie before its segment.

    With `may_skip`, the cells after a very long gap take one a little before its end.
    """
    cells = np.arange(len(is_unknown))
    starts = np.repeat(offsets[:-1], np.diff(offsets))
    unknown = np.maximum.accumulate(np.where(np.append(False, is_unknown[:-1]), cells - 1, -1))
    anchors = cells * (unknown < np.maximum(starts, cells - n_lags))
    if may_skip:
        known = np.maximum.accumulate(np.where(np.append(False, ~is_unknown[:-1]), cells, starts))
        ends = np.flatnonzero(~is_unknown & (cells - known > _LONGEST_GAP))
        anchors[ends] = np.maximum(anchors[ends], ends - _LONGEST_GAP)
    return np.maximum.accumulate(anchors)


def _differ(new: Array, old: Array) -> Array:
    if new.dtype.kind != "f":
        return new != old
    return ~(np.abs(new - old) <= _SETTLED * np.abs(new))
