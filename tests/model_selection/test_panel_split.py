import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import TimeSeriesSplit

from skmarkov import PanelSplit


@given(st.integers(0, 99), st.integers(2, 3), st.sampled_from([None, 1, 2]), st.integers(0, 2))
def test_it_is_time_series_split_over_the_distinct_times(seed, n_splits, test_size, gap):
    rng = np.random.default_rng(seed)
    times = rng.permutation(np.append(np.arange(15), rng.integers(15, size=40)))
    table = pd.DataFrame({"id": np.arange(55), "t": pd.to_datetime(times, unit="D"), "x": 0})
    options = {"test_size": test_size, "gap": gap}
    expected = [
        [np.flatnonzero(np.isin(times, part)).tolist() for part in fold]
        for fold in TimeSeriesSplit(n_splits, **options).split(range(15))
    ]
    for X, time in [
        (table, "t"),
        (pl.from_pandas(table), "t"),
        (table.set_index(["id", "t"]), None),
    ]:
        folds = PanelSplit(n_splits, time=time, **options).split(X)
        assert [[part.tolist() for part in fold] for fold in folds] == expected


def test_too_few_times_or_none_are_explained():
    with pytest.raises(ValueError, match="only 2 times"):
        list(PanelSplit(time="t").split(pd.DataFrame({"t": [1, 2, 1, 2]})))
    with pytest.raises(ValueError, match="time="):
        list(PanelSplit().split(np.zeros((20, 2))))
