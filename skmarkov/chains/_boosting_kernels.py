"""The sums of boosted trees."""

from skmarkov._utils.jit import kernel
from skmarkov._utils.validation import Array


@kernel
def add_trees(
    inputs: Array, bounds: Array, links: Array, numbers: Array, sides: Array, block: Array,
    found: Array, out: Array,
) -> None:  # fmt: skip
    """Work out every node for a block of rows, from the leaves up, and add the roots to `out`.

    That has no branch to mispredict, so for small trees it beats walking down from the root.
    """
    for first in range(0, len(inputs), block.shape[1]):
        size = min(block.shape[1], len(inputs) - first)
        for row in range(size):
            for column in range(len(block)):
                block[column, row] = inputs[first + row, column]
        for tree in range(len(bounds) - 1):
            root = bounds[tree]
            for node in range(bounds[tree + 1] - 1, root - 1, -1):
                own, number, table = found[node - root], numbers[node], links[node, 1]
                if links[node, 0] < 0:
                    for row in range(size):
                        own[row] = number
                    continue
                values = block[links[node, 0]]
                left, right = found[links[node, 2] - root], found[links[node, 3] - root]
                for row in range(size if table < 0 else 0):
                    low, high = left[row], right[row]
                    own[row] = high if values[row] > number else low
                for row in range(0 if table < 0 else size):
                    own[row] = right[row] if sides[table, int(values[row])] else left[row]
            totals = out[tree % len(out), first:]
            for row in range(size):
                totals[row] += found[0, row]
