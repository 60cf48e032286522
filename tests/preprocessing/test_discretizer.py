import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skmarkov import DataWarning, Discretizer


@given(st.lists(st.integers(-3, 8).map(float) | st.just(np.nan), min_size=1), st.booleans())
def test_equals_pandas_cut(values, right):
    expected = pd.cut(values, [-np.inf, 0, 5, np.inf], right=right, labels=False)
    assert_array_equal(Discretizer([0, 5], right=right).fit_transform(values)[:, 0], expected)


def test_one_side_per_edge_and_edges_per_column():
    assert Discretizer([5, 20], right=[False, True]).fit_transform([4, 5, 20, 21]).T.tolist() == [
        [0, 1, 1, 2]
    ]
    assert Discretizer([[0], [1, 2]]).fit_transform([[0, 3], [1, 2]]).tolist() == [[0, 2], [1, 1]]


def test_pandas_keeps_its_index_and_lists_every_bin():
    x = pd.Series(np.float32([0.1, np.nan]), pd.date_range("2021", periods=2), name="rain")
    states = Discretizer([0.1, 5]).fit_transform(x)
    assert states.index.equals(x.index)
    assert states["rain"].dtype == pd.CategoricalDtype([0, 1, 2], ordered=True)
    assert states["rain"].cat.codes.tolist() == [0, -1]


def test_learned_edges():
    x = [*np.arange(9.0) ** 2, np.nan]
    assert_allclose(Discretizer(n_bins=4).fit(x).edges_, [[4, 16, 36]])
    assert_allclose(Discretizer(n_bins=4, strategy="uniform").fit(x).edges_, [[16, 32, 48]])


@pytest.mark.parametrize(("x", "n_bins"), [([0] * 8 + [1, 2], 2), ([0] + [1] * 9, 2), ([3] * 5, 1)])
def test_tied_edges_merge(x, n_bins):
    with pytest.warns(DataWarning, match="merged"):
        assert Discretizer().fit(x).n_bins_ == n_bins


@pytest.mark.parametrize(
    "params",
    [
        {"edges": [5, 0]},
        {"edges": 3},
        {"edges": [0, np.inf]},
        {"edges": [[0], [1]]},
        {"right": [True]},
    ],
)
def test_invalid_parameters(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        Discretizer(**params).fit([0, 1, 2, 3])
