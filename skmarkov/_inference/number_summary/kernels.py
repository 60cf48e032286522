"""Lags and decayed sums, after each row of several segments."""

import numpy as np

from skmarkov._utils.jit import kernel, short_loops
from skmarkov._utils.validation import Array


@kernel
def decay(inputs: Array, rates: Array, offsets: Array, openings: Array, out: Array) -> None:
    short_loops()
    for segment in range(len(openings)):
        for row in range(offsets[segment], offsets[segment + 1]):
            before = openings[segment] if row == offsets[segment] else out[row - 1]
            for j in range(len(rates)):
                kept = before[j] * rates[j]  # without slow subnormal numbers
                out[row, j] = inputs[row, j] + (kept if abs(kept) > 1e-200 else 0.0)


@kernel
def shift(
    values: Array, coef: Array, shifts: Array, offsets: Array, openings: Array, out: Array
) -> None:
    for segment in range(len(openings)):
        for row in range(offsets[segment], offsets[segment + 1]):
            before = openings[segment] if row == offsets[segment] else out[row - 1]
            value = values[row]
            if np.isnan(value):
                value = shifts[row]
                for lag in range(len(coef)):
                    value += coef[lag] * before[lag]
            after, is_first = out[row], np.isnan(before[0])
            for lag in range(1, len(after)):
                after[lag] = value if is_first else before[lag - 1]
            after[0] = value
