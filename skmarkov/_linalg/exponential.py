"""Exponentials of rate matrices, and their derivatives, for whole stacks at a time.

The diagonal is shifted until no entry is negative. Taylor's series and squaring then only add, so a
probability of 1e-100 keeps its digits.
"""

import numpy as np

from skmarkov._utils.groups import groups_of
from skmarkov._utils.validation import Array

_DEGREE = 14
_REACH = 0.5  # the expected jumps within one piece of time
_BATCH = 2**16  # entries


def exponential(rates: Array) -> Array:
    """Of each matrix of a stack. The diagonals are not read: each row is taken to sum to 0."""
    return _by_squaring(rates, None)


def pulled_back(rates: Array, slopes: Array) -> Array:
    """The gradient with respect to the off-diagonal rates, from that to their `exponential`."""
    full = _by_squaring(rates, slopes.swapaxes(1, 2)).swapaxes(1, 2)
    return full - np.einsum("nii->ni", full)[:, :, None]


def with_diagonal(rates: Array) -> Array:
    """A copy whose rows sum to 0."""
    off = rates * (1 - np.eye(rates.shape[-1]))
    return off - off.sum(axis=-1, keepdims=True) * np.eye(rates.shape[-1])


def _by_squaring(rates: Array, directions: Array | None) -> Array:
    """The exponentials, or their derivatives in these directions."""
    size, out = rates.shape[1], np.empty(rates.shape)
    rates, identity = with_diagonal(rates), np.eye(size)
    fastest = -np.einsum("nii->ni", rates).min(axis=1)
    least = max(int(np.ceil(np.log2(size / 4))), 0)  # so that far states are reached at all
    halvings = np.maximum(np.frexp(fastest / _REACH)[1], least)
    if rates.size < _BATCH // 64:  # the calls cost more than the squarings
        halvings[:] = halvings.max(initial=0)
    for n_halvings, at in groups_of(halvings):
        members, step = np.arange(len(rates))[at], max(_BATCH // size**2, 1)
        for rows in np.split(members, range(step, len(members), step)):
            shift = np.ldexp(fastest[rows, None, None], -n_halvings)
            piece = np.ldexp(rates[rows], -n_halvings) + shift * identity
            power, change = np.broadcast_to(identity, piece.shape), np.zeros(piece.shape)
            nudge = None if directions is None else np.ldexp(directions[rows], -n_halvings)
            for degree in range(_DEGREE, 0, -1):
                if nudge is not None:
                    change = (nudge @ power + piece @ change) / degree
                power = identity + piece @ power / degree
            power, change = power * np.exp(-shift), change * np.exp(-shift)
            for _ in range(n_halvings):
                if nudge is not None:
                    change = change @ power + power @ change
                power = power @ power
                power /= power.sum(axis=2, keepdims=True)  # or each squaring doubles the rounding
            out[rows] = power if nudge is None else change
    return out
