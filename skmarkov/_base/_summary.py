"""The tables that `summary()` returns."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from skmarkov._series.labels import state_index
from skmarkov._utils.validation import Array, check_number


def wilson_table(
    index: pd.Index, estimates: Array, counts: Array, totals: Array, confidence_level: float
) -> pd.DataFrame:
    """Probabilities with binomial standard errors and Wilson intervals; [0, 1] without data."""
    z = normal_quantile(confidence_level)
    n = np.where(totals > 0, totals, np.nan)
    share = counts / n
    centre = (counts + z**2 / 2) / (totals + z**2)
    half = z * np.sqrt(np.nan_to_num(counts * (1 - share)) + z**2 / 4) / (totals + z**2)
    lower = np.where(counts > 0, centre - half, 0.0)
    upper = np.where(counts < totals, centre + half, 1.0)
    table = _table(index, estimates, np.sqrt(share * (1 - share) / n), lower, upper)
    return table.assign(boundary=(counts == 0) | (counts == totals), count=counts)


def count_table(
    levels: list[pd.Index], estimates: Array, counts: Array, confidence_level: float
) -> pd.DataFrame:
    """The Wilson table of dense counts whose axes are `levels`, the last being the next state."""
    totals = np.broadcast_to(counts.sum(axis=-1, keepdims=True), counts.shape).ravel()
    index = pd.MultiIndex.from_product(levels)
    return wilson_table(index, estimates.ravel(), counts.ravel(), totals, confidence_level)


def wald_table(
    index: Any,
    estimates: Array,
    variances: Array,
    confidence_level: float,
    bounds: tuple[Any, Any] = (-np.inf, np.inf),
    boundary: Array | None = None,
) -> pd.DataFrame:
    """Estimates with normal intervals, cut at `bounds`.

    Normal theory fails for an estimate on a bound, so its error and interval are NaN.
    """
    if boundary is None:
        boundary = (estimates <= bounds[0] + 1e-8) | (estimates >= bounds[1] - 1e-8)
    errors = np.sqrt(np.where(boundary | ~(variances >= 0), np.nan, variances))
    half = normal_quantile(confidence_level) * errors
    lower, upper = np.maximum(estimates - half, bounds[0]), np.minimum(estimates + half, bounds[1])
    return _table(index, estimates, errors, lower, upper).assign(boundary=boundary)


def effects_index(terms: list[str], columns: list[Any], states: Array | None) -> pd.Index:
    """Of the flattened values of `Effects`."""
    levels = [pd.Index(terms, name="term")]
    levels += [pd.Index(columns, name="column")] * (len(columns) > 1)
    levels += [] if states is None else [state_index(states, "state")]
    return pd.MultiIndex.from_product(levels) if levels[1:] else levels[0]


def normal_quantile(confidence_level: float) -> float:
    check_number("confidence_level", confidence_level, 0, 1, strict=True)
    return float(ndtri((1 + confidence_level) / 2))


def no_data_error(model: Any) -> ValueError:
    return ValueError(
        f"This {type(model).__name__} was built by from_params, so it has no data behind it. "
        "Call fit first."
    )


def _table(index: Any, estimates: Array, errors: Array, lower: Array, upper: Array) -> pd.DataFrame:
    columns = {"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=index)


def flat_names(index: pd.Index) -> list[str]:
    """The rows of a summary as text, so that tables with unlike levels can be stacked."""
    if index.nlevels == 1:
        return [str(label) for label in index]
    return [", ".join(map("{}={}".format, index.names, labels)) for labels in index]
