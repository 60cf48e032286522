"""Weights as the user gives them, matched to the rows."""

from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array, show, warn


def read_weights(sample_weight: Any, layout: Layout) -> Array | None:
    """A float for each row. A Series is matched by its index, to X's or to some of its levels."""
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
    """The weights in the order of the rows. An index of mere row numbers says nothing of that."""
    own, one_per_row = weights.index, len(weights) == len(index)
    is_named = None not in own.names and all(index.names.count(name) == 1 for name in own.names)
    is_numbered = own.nlevels == 1 and own.dtype.kind in "iu"
    if is_named:
        levels = [index.get_level_values(index.names.index(name)) for name in own.names]
        labels = pd.MultiIndex.from_arrays(levels) if own.nlevels > 1 else levels[0]
    elif one_per_row and is_numbered and (index.nlevels > 1 or own.equals(pd.RangeIndex(len(own)))):
        return weights
    else:
        labels = index.droplevel(time_level) if own.nlevels == index.nlevels - 1 else index
    if own.equals(labels):
        return weights
    once = weights[~own.duplicated()]
    if len(once) < len(own) and not np.array_equal(once.iloc[once.index.get_indexer(own)], weights):
        cause = f"has several values for {show(own[own.duplicated()][0])}"
    elif own.nlevels != labels.nlevels:
        cause = f"has {own.nlevels} index level(s), and X has {index.nlevels}"
    elif (places := once.index.get_indexer(labels)).min() < 0:
        cause = f"has no entry for {show(labels[places.argmin()])}"
    else:
        return once.iloc[places]
    cure = "Index it as X's rows or sequences are, or pass an array with a weight for each row."
    if not one_per_row:
        raise ValueError(f"sample_weight {cause}. {cure}")
    if not is_numbered or is_named:
        warn(f"sample_weight {cause}, so it is taken in the order given. {cure}")
    return weights
