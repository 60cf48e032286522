"""How states and contexts are numbered."""

import numpy as np

from skmarkov._utils.validation import Array

MISSING = -1
UNSEEN = -2  # observed, but not one of the model's states
START = -3  # as a lag: before the sequence began

_HASH_BASE = 0x9E3779B97F4A7C15


def code_dtype(n_states: int) -> np.dtype:
    return np.dtype(np.int8 if n_states <= 127 else np.int32)


def key_base(n_states: int, length: int) -> int:
    """The base in which a context is one 64-bit key: exact where it fits, else a hash."""
    return n_states if n_states**length < 2**63 else _HASH_BASE


def context_keys(contexts: Array, base: int) -> Array:
    """Each row as a number, its first (oldest) symbol most significant."""
    keys = np.zeros(len(contexts), np.uint64)
    for column in contexts.T:
        keys *= np.uint64(base)
        keys += column.astype(np.uint64)
    return keys


def context_numbers(contexts: Array, n_states: int) -> Array:
    """Each context's row in a dense table."""
    return context_keys(contexts, n_states).view(np.int64)


def contexts_from(numbers: Array, n_states: int, length: int) -> Array:
    contexts = np.empty((len(numbers), length), code_dtype(n_states))
    for position in reversed(range(length)):
        numbers, contexts[:, position] = np.divmod(numbers, n_states)
    return contexts


def all_contexts(n_states: int, length: int) -> Array:
    return contexts_from(np.arange(n_states**length), n_states, length)


def decode(codes: Array, states: Array) -> Array:
    if states.dtype.kind in "iuf" and np.array_equal(states, np.arange(len(states))):
        return codes.astype(states.dtype)
    return states[codes]


def as_codes(values: Array, n_states: int) -> Array:
    return np.where(np.isnan(values), MISSING, values).astype(code_dtype(n_states))
