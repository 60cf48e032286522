"""Weights as the user gives them, matched to the rows."""

from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array, show


def read_weights(sample_weight: Any, layout: Layout) -> Array | None:
    """A float for each row. A Series is matched by its index, to the rows or to the sequences."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, pd.Series) and layout.index is not None:
        sample_weight = _aligned(sample_weight, layout.index, layout.time_level)
    cure = " For one weight per sequence, pass a Series indexed by the sequences' names."
    return check_weights(sample_weight, layout.n_rows, cure * (layout.n_sequences > 1))


def check_weights(sample_weight: Any, n_rows: int, cure: str = "") -> Array:
    """A copy as floats."""
    rule = f"sample_weight must be {n_rows} non-negative numbers, one for each row"
    try:
        weights = np.asarray(sample_weight).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}: {error}.") from None
    if weights.shape != (n_rows,):
        raise ValueError(f"{rule}; got shape {weights.shape}.{cure}")
    wrong = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if wrong.size:
        raise ValueError(
            f"{rule}, but row {wrong[0]} has {show(weights[wrong[0]])}. A weight of 0 leaves a "
            "row out."
        )
    return weights


def check_some_weight(weights: Any) -> Any:
    if weights is not None and not weights.any():
        raise ValueError("sample_weight is zero throughout. Give some row a positive weight.")
    return weights


def _aligned(weights: pd.Series, index: pd.Index, time_level: int) -> pd.Series:
    own = weights.index
    one_per_row = len(own) == len(index)
    if own.equals(index) or not own.is_unique or (one_per_row and isinstance(own, pd.RangeIndex)):
        return weights
    if own.nlevels == index.nlevels - 1:
        labels, what = index.droplevel(time_level), "sequence"
    elif own.nlevels == index.nlevels:
        labels, what = index, "row"
    else:
        return weights
    places = own.get_indexer(labels)
    # Row numbers may include the sequences' names by chance, but not go by the same name.
    is_meant = not one_per_row or labels.is_unique or (all(own.names) and own.names == labels.names)
    if (places >= 0).all() and is_meant:
        return weights.iloc[places]
    if not one_per_row:
        raise ValueError(
            f"sample_weight has no entry for the {what} {show(labels[np.argmax(places < 0)])}. "
            f"Index it as X's {what}s are, or pass an array with one weight for each row."
        )
    return weights
