"""Passing rows down the trees of a `Forest`."""

import numpy as np

from skmarkov._utils.jit import kernel, short_loops
from skmarkov._utils.validation import Array


@kernel
def descend(
    inputs: Array, nodes: Array, features: Array, thresholds: Array, children: Array, coef: Array,
    out: Array,
) -> None:  # fmt: skip
    """Replace each root in `nodes` (n, m) by the row's leaf, and write that leaf's regression."""
    short_loops()
    for row in range(len(nodes)):
        for i in range(nodes.shape[1]):
            node = nodes[row, i]
            while node >= 0:
                # As in scikit-learn, which grew the trees.
                node = children[
                    node, int(np.float32(inputs[row, features[node]]) > thresholds[node])
                ]
            leaf = nodes[row, i] = -1 - node
            total = coef[leaf, 0]
            for j in range(1, coef.shape[1]):
                total += coef[leaf, j] * inputs[row, j - 1]
            out[row, i] = total
