"""Where scikit-learn's wrappers would misuse a model in silence.

They take rows to be independent, and no tag can say that ours are not. The data that they pass look
like any others, so only the calls in progress show the misuse.
"""

import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.labels import are_sorted
from skmarkov._series.memory import is_stale
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table, split_columns
from skmarkov._utils.validation import Array, warn

_MOST_ROWS = 5000  # on which y is compared


def is_target(y: Any, table: Table, modelled: list[int]) -> bool:
    """Whether y is a modelled column. Warn unless it at least derives from one, or one from it."""
    if y is None:
        return False
    try:
        given = split_columns(y)
    except (TypeError, ValueError):
        return False
    if not given.columns or given.n_rows != table.n_rows:
        return False
    rows = slice(None, None, table.n_rows // _MOST_ROWS + 1)
    for position in modelled:
        pair = {"x": table.columns[position][rows], "y": given.columns[0][rows]}
        pairs = pd.DataFrame({name: np.asarray(x, object) for name, x in pair.items()}).dropna()
        if pairs["x"].tolist() == pairs["y"].tolist():
            return True
        if _go_together(pairs.drop_duplicates().infer_objects(), len(pairs)):
            return False
    warn(
        f"y is ignored, and differs from the series that is modelled, column "
        f"{table.names[modelled[0]]!r} of X. The model makes its own lags: put the series in X, "
        "with one row for each time step, name it with target=, and leave y out."
    )
    return False


def check_not_halved() -> None:
    searches = (frame.f_locals.get("self") for frame in _calls_in("_search_successive_halving"))
    if any(getattr(search, "resource", None) == "n_samples" for search in searches):
        raise ValueError(
            "A halving search samples single rows, which cuts them off from their past and favours "
            "too simple a model. Use GridSearchCV or RandomizedSearchCV, or make resource= a "
            "parameter such as n_estimators."
        )


def check_not_thresholded() -> None:
    if any(_calls_in("_classification_threshold")):
        raise ValueError(
            "A threshold needs a classifier, which a model of labels is only if it was fitted with "
            "its target as y, and its states are in sorted order. Use fit(X, X[target])."
        )


def check_order_unused(states: Array) -> None:
    """For probabilities, whose columns scikit-learn takes to be in sorted order."""
    is_calibrated = len(states) == 2 and any(_calls_in("calibration"))
    if not (is_calibrated or any(_calls_in("metrics._scorer"))) or are_sorted(states):
        return
    cause = f"scikit-learn takes the states to be in sorted order, not {states[:8].tolist()}."
    if is_calibrated:
        raise ValueError(f"{cause} Pass states in sorted order.")
    warn(f"{cause} So its scores are wrong: use skmarkov.metrics.series_scorer instead.")


def check_calibrated_memory(panel: Panel) -> None:
    callers = [frame.f_code.co_name for frame in _calls_in("calibration")]
    if "predict_proba" in callers and is_stale(panel):
        warn(
            "The models inside CalibratedClassifierCV remember only the rows that each was fitted "
            "to, so these predictions lack the latest past. Call skmarkov.pipeline.update("
            "calibrated, X) with all the earlier rows first."
        )


def _calls_in(module: str) -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        name = frame.f_globals.get("__name__", "")
        if name.startswith("sklearn.") and name.endswith(module):
            yield frame
        frame = frame.f_back


def _go_together(pairs: pd.DataFrame, n_rows: int) -> bool:
    """Whether one of the two is a function of the other, as bins, flags and logarithms are."""
    if not (pairs["x"].is_unique or pairs["y"].is_unique):
        return False
    if 2 * len(pairs) <= n_rows or any(dtype.kind not in "biuf" for dtype in pairs.dtypes):
        return True
    ordered = pairs.sort_values(["x", "y"])[
        "y"
    ]  # values that never recur are a function of anything
    return bool(ordered.is_monotonic_increasing or ordered.is_monotonic_decreasing)
