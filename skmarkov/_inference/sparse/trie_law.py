"""A `Trie` as the sparse kernels take it."""

from typing import Any, NamedTuple

from skmarkov._utils.validation import Array


class TrieLaw(NamedTuple):
    """For the kernels, both the transition and the way a sequence opens."""

    trie: Any  # a root for each season
    absorbing: Array  # (n_seasons, n_symbols)
    first: Array  # likewise, the distribution of a sequence's first symbol
