"""Cross-validation folds over the rows of a series."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import get_routing_for_object

from skmarkov._series import clock
from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array, check_integer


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


def split_in_time(cv: Any, layout: Layout) -> list[tuple[Array, Array]]:
    """As `split_rows`. A number means expanding folds, cut at times common to all sequences."""
    if isinstance(cv, Integral) and (
        layout.n_sequences > 1 or (np.diff(layout.row_steps) < 0).any()
    ):
        check_integer("cv", cv, 2)
        return list(cut_at_times(ticks_of_rows(layout), int(cv)))
    return split_rows(cv, layout, time_ordered=True)


def ticks_of_rows(layout: Layout) -> Array:
    """The rank of each row's time, or of its position in its sequence."""
    if layout.times is None:
        return np.unique(layout.depths()[layout.row_steps], return_inverse=True)[1]
    return np.unique(clock.ticks_of(layout.times), return_inverse=True)[1]


def cut_at_times(
    ticks: Array, n_splits: int, test_size: int | None = None, gap: int = 0
) -> Iterator[tuple[Array, Array]]:
    """Expanding folds of rows by whole numbers that order them in time; -1 is in no fold."""
    times = np.flatnonzero(np.bincount(ticks + 1)[1:])
    size = test_size or len(times) // (n_splits + 1)
    if not size or len(times) - n_splits * size - gap < 1:
        raise ValueError(
            f"The sequences span only {len(times)} times, too few for {n_splits} test fold(s) of "
            f"{max(size, 1)} after a gap of {gap} and a time to train on. Use fewer or smaller "
            "folds, or cv=GroupKFold()."
        )
    for first in range(len(times) - n_splits * size, len(times), size):
        train = (ticks >= 0) & (ticks < times[first - gap])
        yield (
            np.flatnonzero(train),
            np.flatnonzero((ticks >= times[first]) & (ticks <= times[first + size - 1])),
        )
