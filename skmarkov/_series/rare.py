"""Rare and unseen labels as one state."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from skmarkov._series.labels import Factors, encode
from skmarkov._series.table import as_objects
from skmarkov._utils.codes import UNSEEN
from skmarkov._utils.validation import Array, show


def check_min_frequency(value: Any) -> None:
    is_count = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1
    is_share = isinstance(value, Real) and 0 < float(value) < 1
    if not (value is None or is_count or is_share):
        raise ValueError(
            "min_frequency must be a whole number of at least 1, a fraction between 0 and 1, or "
            f"None; got {show(value)}."
        )


def pool_rare(columns: list[Factors], labels: Array, min_frequency: Any) -> tuple[Array, Array]:
    """The frequent labels with a last state for all others, and the rare labels."""
    codes = encode(columns, labels)
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    is_rare = counts < (min_frequency if min_frequency >= 1 else min_frequency * counts.sum())
    name, taken = "infrequent", set(labels.tolist())
    while name in taken:
        name += "_"
    return as_objects([*labels[~is_rare].tolist(), name]), labels[is_rare]


def pooled_codes(columns: list[Factors], states: Array) -> Array:
    codes = encode(columns, states, warn_unseen=False)
    return np.where(codes == UNSEEN, codes.dtype.type(len(states) - 1), codes)
