"""Arithmetic on short vectors. The first one sets the length."""

from skmarkov._utils.jit import helper
from skmarkov._utils.validation import Array


@helper
def add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@helper
def dot(first: Array, second: Array) -> float:
    """In four sums, which do not wait for each other."""
    a = b = c = d = 0.0
    for i in range(len(first) // 4):
        a += first[4 * i] * second[4 * i]
        b += first[4 * i + 1] * second[4 * i + 1]
        c += first[4 * i + 2] * second[4 * i + 2]
        d += first[4 * i + 3] * second[4 * i + 3]
    for i in range(len(first) // 4 * 4, len(first)):
        a += first[i] * second[i]
    return (a + b) + (c + d)
