"""Paths across the gaps of a first-order binary chain, by their sufficient statistics.

Between given ends, the paths with the same number of ones and of pairs of ones are equally
probable (Foufoula-Georgiou and Georgiou, 1987).
"""

from itertools import product

import numpy as np
from scipy.special import xlogy

from skmarkov._inference.path_classes import binary_classes
from skmarkov._inference.posterior import Bridge
from skmarkov._utils.validation import Array

_FREE = 2  # in place of an end, where a gap opens or closes a sequence


def sample_likeliest_class(bridge: Bridge, rng: np.random.Generator) -> Array:
    """For each gap, a uniform draw from its most probable class of paths.

    Where a gap opens or closes a sequence, its outermost value is an end, chosen with the class.
    """
    chain, offsets, unknown = bridge.first_order(), bridge.offsets, bridge.unknown
    if chain is None or chain[1].shape != (2, 2):
        raise ValueError(
            "strategy='sufficient' needs a first-order chain on two states, with no hidden type, "
            "whose probabilities do not change in time. Use strategy='count' or 'sample'."
        )
    filled = bridge.codes().copy()
    filled[unknown] = bridge.sample(1, rng)[0]  # an impossible gap has no class, and keeps this
    opens, closes = np.isin(unknown, offsets), np.isin(unknown + 1, offsets)
    firsts = opens | (np.diff(unknown, prepend=-2) > 1)
    lasts = closes | (np.diff(unknown, append=len(filled) + 2) > 1)
    starts, stops = unknown[firsts] - ~opens[firsts], unknown[lasts] + ~closes[lasts]  # the ends
    lefts = np.where(opens[firsts], _FREE, filled[starts])
    rights = np.where(closes[lasts], _FREE, filled[stops])
    kinds = (stops - starts + 1) * 9 + lefts * 3 + rights
    order = np.argsort(kinds, kind="stable")
    distinct, cuts = np.unique(kinds[order], return_index=True)
    for kind, group in zip(distinct.tolist(), np.split(starts[order], cuts[1:]), strict=False):
        size, left, right = kind // 9, kind // 3 % 3, kind % 3
        if size == 1:  # a whole sequence of one step
            filled[group] = chain[0].argmax()
        elif best := _likeliest_class(*chain, size, left, right):
            filled[group[:, None] + np.arange(size)] = _draw_paths(size, *best, len(group), rng)
    return filled[unknown]


def _likeliest_class(
    initial: Array, matrix: Array, size: int, left: int, right: int
) -> tuple[int, int, int, int] | None:
    """Its numbers of ones and of pairs, and its ends, which count towards `size`."""
    best, most = None, -np.inf
    for first, last in product(*([0, 1] if end == _FREE else [end] for end in (left, right))):
        n_ones, n_pairs, _, log_joint = binary_classes(matrix, size - 2, first, last)
        log_joint += xlogy(left == _FREE, initial[first])
        if log_joint.max() > most:
            i = log_joint.argmax()
            best, most = (n_ones[i], n_pairs[i], first, last), log_joint[i]
    return best


def _draw_paths(
    length: int, n_ones: int, n_pairs: int, left: int, right: int, n_paths: int,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Uniform draws from a class: the ones and the zeros are each cut into their runs."""
    runs_of_ones = n_ones - n_pairs
    runs_of_zeros = runs_of_ones + 1 - left - right
    lengths = np.zeros((n_paths, runs_of_ones + runs_of_zeros), int)
    lengths[:, 1 - left :: 2] = _cut(n_ones, runs_of_ones, n_paths, rng)
    lengths[:, left::2] = _cut(length - n_ones, runs_of_zeros, n_paths, rng)
    values = (left + np.arange(lengths.shape[1])) % 2
    return np.repeat(np.tile(values, n_paths), lengths.ravel()).reshape(n_paths, length)


def _cut(total: int, n_parts: int, n_draws: int, rng: np.random.Generator) -> Array:
    """Uniform compositions of `total` into `n_parts` positive parts."""
    if not n_parts:
        return np.empty((n_draws, 0), int)
    places = rng.permuted(np.tile(np.arange(1, total), (n_draws, 1)), axis=1)
    return np.diff(np.sort(places[:, : n_parts - 1], axis=1), prepend=0, append=total, axis=1)
