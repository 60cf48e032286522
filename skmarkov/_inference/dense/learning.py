"""Expected counts of a chain that is not seen directly, for EM and for gradients."""

from typing import NamedTuple

import numpy as np

from skmarkov._series.sampling import scattered
from skmarkov._utils.segments import segments_of
from skmarkov._utils.validation import Array, check_size

_WORTH_UNROLLING = 20_000  # steps; each number of states is compiled apart


class Expected(NamedTuple):
    """Weighted expectations given the evidence."""

    log_likelihood: float
    firsts: Array  # of the state that opens a stretch
    moves: Array  # from each state to each
    visits: Array  # of each state, by row of the table of likelihoods


class Stretches(NamedTuple):
    """Steps to learn from. The objective is the weighted sum of log P(evidence | earlier steps)."""

    starts: Array
    stops: Array
    evidence: Array  # each step's row of likelihoods, as int32; empty if each has its own
    weights: Array  # empty for 1 throughout

    @property
    def n_steps(self) -> int:
        return int((self.stops - self.starts).sum())

    def expect(self, initial: Array, matrix: Array, table: Array, *, is_exact: bool) -> Expected:
        """The counts are derivatives with respect to logarithms if `is_exact`.

        Where weights rise within a stretch, some derivatives are negative and so of no use to EM.
        Otherwise each step's smoothed probabilities count by its weight. The two agree when a
        stretch has one weight. A table with a row for each step is overwritten.
        """
        from skmarkov._inference.dense.learning_kernels import expect

        size, laws, visits = len(initial), table, table
        if len(self.evidence):
            shape = (int((self.stops - self.starts).max()), size)
            check_size(
                "Smoothing the longest sequence", shape, "Cut it in parts, or use fewer states."
            )
            laws, visits = np.empty(shape), np.zeros(table.shape)
        unrolled = (0,) * (size if size <= 12 and self.n_steps >= _WORTH_UNROLLING else 1)
        firsts, pairs = np.zeros(size), np.zeros((size, size))
        log_likelihood = expect(
            unrolled, *self, is_exact, initial, matrix, matrix.T.copy(), table, laws,
            np.empty((2, size)), firsts, pairs, visits,
        )  # fmt: skip
        return Expected(log_likelihood, firsts, pairs * matrix, visits)

    def thinned(self, n_steps: int, length: int = 1000) -> "Stretches":
        """About `n_steps`, in scattered pieces of at most this length."""
        n_pieces = -((self.starts - self.stops) // length)
        owners = np.arange(len(n_pieces)).repeat(n_pieces)
        places = np.arange(len(owners)) - (np.cumsum(n_pieces) - n_pieces)[owners]
        starts = self.starts[owners] + length * places
        stops = np.minimum(starts + length, self.stops[owners])
        if len(self.weights):
            totals = np.append(0, np.cumsum(self.weights > 0))
            starts, stops = (each[totals[stops] > totals[starts]] for each in (starts, stops))
        kept = scattered(len(starts), -(-len(starts) * n_steps // max((stops - starts).sum(), 1)))
        return self._replace(starts=starts[kept], stops=stops[kept])


def spread_weights(weights: Array, has_evidence: Array, offsets: Array) -> Array:
    """Each step without evidence takes the weight of the next with some, or else of the last."""
    seen, steps = np.flatnonzero(has_evidence), np.flatnonzero(~has_evidence)
    places, segments = np.searchsorted(seen, steps), segments_of(offsets, steps)
    after, before = np.append(seen, offsets[-1])[places], np.append(-1, seen)[places]
    sources = np.where(after < offsets[segments + 1], after, before)
    spread = np.array(weights, float)
    spread[steps] = np.where(sources >= offsets[segments], spread[sources], 0)
    return spread
