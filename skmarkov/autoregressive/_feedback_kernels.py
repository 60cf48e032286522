"""The recursion of `INGARCH`, and its derivatives."""

import math

import numpy as np

from skmarkov._distributions.count_limits import LARGEST_MEAN
from skmarkov._utils.jit import kernel, short_loops
from skmarkov._utils.validation import Array


@kernel
def feed_back(
    values: Array, bases: Array, log_exposures: Array, coef: Array, order: int, in_logs: bool,
    offsets: Array, openings: Array, out: Array,
) -> None:  # fmt: skip
    """After each row: the last coded counts, then the last predictors, each the newest first."""
    short_loops()
    for segment in range(len(openings)):
        for row in range(offsets[segment], offsets[segment + 1]):
            before = openings[segment] if row == offsets[segment] else out[row - 1]
            predictor, value = bases[row], values[row]
            for j in range(len(coef)):
                predictor += coef[j] * before[j]
                out[row, j] = before[j - 1]
            if np.isnan(value):
                value = math.exp(predictor + log_exposures[row]) if in_logs else predictor
                value = min(value, LARGEST_MEAN)
            if order:
                out[row, 0] = math.log1p(value) if in_logs else value
            if len(coef) > order:
                out[row, order] = predictor


@kernel
def propagate(
    slopes: Array, coef: Array, order: int, offsets: Array, backwards: bool, out: Array
) -> None:
    """Add to each predictor's direct derivatives those through the earlier predictors.

    `slopes` is how a coded count moves with its own predictor: 0 if it was observed. `backwards`
    gives the transposed map.
    """
    short_loops()
    for segment in range(len(offsets) - 1):
        first, stop = offsets[segment], offsets[segment + 1]
        for i in range(first, stop):
            row = first + stop - 1 - i if backwards else i
            for j in range(len(coef)):
                earlier = row - 1 - (j if j < order else j - order)
                if earlier >= first:
                    factor = coef[j] * (slopes[earlier] if j < order else 1.0)
                    target, source = (earlier, row) if backwards else (row, earlier)
                    for k in range(out.shape[1] if factor else 0):
                        out[target, k] += factor * out[source, k]
