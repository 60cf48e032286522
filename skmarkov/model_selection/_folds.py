"""Cross-validation folds over the rows of a series."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import get_routing_for_object

from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array


def split_rows(cv: Any, layout: Layout, *, time_ordered: bool) -> list[tuple[Array, Array]]:
    """The folds of a number, a splitter or an iterable. The sequences serve as groups."""
    if isinstance(cv, Integral):
        if int(cv) + time_ordered > layout.n_rows:
            raise ValueError(f"cv={cv} folds are too many for {layout.n_rows} rows. Use fewer.")
        cv = splitter(int(cv), time_ordered=time_ordered)
    if not hasattr(cv, "split") or isinstance(cv, str):
        if isinstance(cv, str) or not np.iterable(cv):
            raise ValueError(
                f"cv must be a number of folds, a splitter or a list of folds; got {cv!r}."
            )
        rows = np.arange(layout.n_rows)  # folds may be masks
        return [(rows[train], rows[test]) for train, test in cv]
    groups = None
    if get_routing_for_object(cv).consumes("split", ["groups"]):
        groups = layout.sequences_of_rows()
    X = np.empty((layout.n_rows, 0))
    return list(
        cv.split(X if layout.index is None else pd.DataFrame(X, layout.index), None, groups)
    )


def splitter(n_folds: int, *, time_ordered: bool) -> Any:
    from sklearn.model_selection import KFold, TimeSeriesSplit  # slow to import

    return TimeSeriesSplit(n_folds) if time_ordered else KFold(n_folds)
