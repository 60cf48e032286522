"""A hidden chain and the evidence on it, as the kernels see them."""

from typing import NamedTuple

import numpy as np

from skmarkov._utils.validation import Array


class Trellis(NamedTuple):
    """Steps, cut into segments, over K hidden states. Tables hold each distinct entry once."""

    initial: Array  # (n, K)
    openings: Array  # the row of `initial` that each segment's first step follows
    matrices: Array  # (m, K, K)
    moves: Array  # the matrix that leads into each step; empty for the first one throughout
    likelihoods: Array  # (r, K)
    evidence: Array  # each step's row of `likelihoods`; negative if nothing is seen
    offsets: Array
    floor: float  # added to each state's probability before evidence is weighed

    @property
    def n_hidden(self) -> int:
        return int(self.matrices.shape[1])

    def closed_by(self, endings: Array) -> "Trellis":
        """With one more likelihood at the last step of each segment: that of what follows."""
        lasts, evidence = self.offsets[1:] - 1, self.evidence.copy()
        table = np.vstack([self.likelihoods, np.ones(self.n_hidden)])
        evidence[lasts] = len(table) + np.arange(len(lasts))
        table = np.vstack([table, endings * table[np.maximum(self.evidence[lasts], -1)]])
        return self._replace(likelihoods=table, evidence=evidence)


def make_trellis(
    initial: Array,
    matrices: Array,
    likelihoods: Array,
    evidence: Array,
    offsets: Array,
    *,
    openings: Array | None = None,
    moves: Array | None = None,
    floor: float = 0.0,
) -> Trellis:
    """A trellis in the types that the kernels are compiled for."""

    def exact(values: Array, dtype: type) -> Array:
        return np.require(values, dtype, ["C", "W"])

    return Trellis(
        exact(initial, float),
        np.zeros(len(offsets) - 1, int) if openings is None else exact(openings, int),
        exact(matrices, float),
        np.empty(0, np.int32) if moves is None else exact(moves, np.int32),
        exact(likelihoods, float),
        exact(evidence, np.int32),
        exact(offsets, int),
        float(floor),
    )
