"""The compiled count of windows into a dense table."""

import numpy as np

from skmarkov._utils.jit import kernel
from skmarkov._utils.validation import Array

_BLOCK = 2**12


@kernel
def count_dense(
    codes: Array, offsets: Array, order: int, n_states: int, weights: Array, table: Array
) -> None:
    """Add the complete windows to `table`; each counts 1 if `weights` is empty."""
    for segment in range(len(offsets) - 1):
        stop = offsets[segment + 1]
        key = known = 0
        for start in range(offsets[segment], stop, _BLOCK):
            block = codes[start : min(start + _BLOCK, stop)]
            if known > order and not weights.size and _all_known(block):
                leaving = codes[start - order - 1 :]
                for i in range(len(block)):
                    key = key * n_states + (block[i] - leaving[i] * len(table))
                    table[np.uint64(key)] += 1
                continue
            for step in range(start, start + len(block)):
                if codes[step] < 0:
                    key = known = 0
                    continue
                key = key * n_states + codes[step]
                if known > order:
                    key -= codes[step - order - 1] * len(table)
                known += 1
                if known > order:
                    table[key] += weights[step] if weights.size else 1


@kernel
def _all_known(block: Array) -> bool:
    unknown = False
    for i in range(len(block)):
        unknown |= block[i] < 0
    return not unknown
