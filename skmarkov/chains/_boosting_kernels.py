"""The sums of boosted trees."""

from skmarkov._utils.jit import kernel
from skmarkov._utils.validation import Array


@kernel
def add_trees(
    inputs: Array, roots: Array, links: Array, numbers: Array, sides: Array, out: Array
) -> None:
    for first in range(0, len(inputs), 256):  # a block of rows stays in the cache for all trees
        for tree in range(len(roots)):
            for row in range(first, min(first + 256, len(inputs))):
                node = roots[tree]
                while links[node, 0] >= 0:
                    value, table = inputs[row, links[node, 0]], links[node, 1]
                    goes_right = value > numbers[node] if table < 0 else sides[table, int(value)]
                    node = links[node, 2 + goes_right]
                out[row, tree % out.shape[1]] += numbers[node]
