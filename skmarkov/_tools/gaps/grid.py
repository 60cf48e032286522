"""Numbers as a table of probabilities, like that of labels."""

from typing import NamedTuple

import numpy as np

from skmarkov._utils.validation import Array, check_size

OUTER_LEVELS = np.array([1e-4, 0.5, 1 - 1e-4])  # of the gaps, which a grid must reach
_N_REPRESENTATIVES = 100
_MOST_COUNTS = 4096  # that each have a column of their own


class Grid(NamedTuple):
    """Each representative takes the probability of the values that are nearest to it."""

    representatives: Array
    edges: Array  # the largest value of each but the last

    @classmethod
    def of(cls, values: Array, outer: Array, kind: str) -> "Grid":
        """For a column's values and its gaps' outer quantiles; `kind` is as in the traits."""
        pooled = np.append(values[~np.isnan(values)], outer)
        pooled = pooled if pooled.size else np.zeros(1)
        if kind == "counts" and pooled.min() >= 0 and pooled.max() < _MOST_COUNTS:
            chosen = np.arange(int(pooled.max()) + 1)
        else:  # half go where the values are, and half keep the tails from being coarse
            levels = np.linspace(0, 1, _N_REPRESENTATIVES // 2)
            even = pooled.min() + levels[1:-1] * np.ptp(pooled)
            chosen = np.append(np.quantile(pooled, levels, method="nearest"), even)
            chosen = np.append(chosen, 0) if kind == "rain" else chosen
            chosen = np.unique(np.rint(chosen) if kind == "counts" else chosen)
        check_size("The posterior", [len(values), len(chosen)], "Ask for it on a part of X.")
        edges = (chosen[:-1] + chosen[1:]) / 2
        if kind == "rain":
            edges[:1] = 0  # no amount, however small, is a dry day
        return cls(chosen, np.floor(edges) if kind == "counts" else edges)

    def table(self, values: Array, rows: Array, reached: Array) -> tuple[Array, Array]:
        """`reached` is the distribution function of the missing `rows` at the edges."""
        nearest = np.searchsorted(self.edges, values)
        table = (nearest[:, None] == np.arange(len(self.representatives))).astype(float)
        table[rows] = np.maximum(np.diff(reached, prepend=0, append=1), 0)
        return table, self.representatives
