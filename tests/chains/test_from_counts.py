"""A chain from a table of counts equals the chain fitted to the series behind it."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skmarkov import DataWarning, MarkovChain


@given(st.lists(st.sampled_from("abc"), min_size=8, max_size=30), st.integers(1, 3))
def test_every_form_of_table_equals_the_fit(labels, order):
    x = pd.Series(["start", *labels, "end"])
    fitted = MarkovChain(order, alpha=0.5).fit(x)
    windows = pd.concat(
        [x.shift(lag) for lag in range(order, -1, -1)], axis=1, keys=range(order + 1)
    )
    windows = windows.dropna()
    crossed = pd.crosstab([windows[i] for i in range(order)], windows[order])
    tables = [crossed, crossed[::-1], crossed.mask(crossed == 0), windows.value_counts()]
    models = [MarkovChain.from_counts(table, alpha=0.5) for table in tables] + [
        MarkovChain.from_counts(table, states=fitted.states_, alpha=0.5)
        for table in (fitted.counts_, sparse.csr_array(fitted.counts_), crossed)
    ]
    for model in models:
        assert_array_equal(model.states_, fitted.states_)
        assert_array_equal(model.counts_, fitted.counts_)
        assert_allclose(model.score_samples(x), fitted.score_samples(x))
        assert model.log_likelihood_ == pytest.approx(fitted.log_likelihood_)
    pd.testing.assert_frame_equal(models[0].summary(), fitted.summary())


def test_labels_decide_where_a_count_goes():
    table = pd.DataFrame({"low": [1, 2], "high": [3, 4]}, index=["high", "low"])
    model = MarkovChain.from_counts(table)
    assert (model.states_.tolist(), model.counts_.tolist()) == (["low", "high"], [[2, 4], [1, 3]])
    unlabelled = MarkovChain.from_counts(table.reset_index(drop=True), states=["high", "low"])
    assert unlabelled.counts_.tolist() == [[4, 2], [3, 1]]
    from_one = MarkovChain.from_counts(pd.DataFrame({1: [1, 2], 2: [3, 4]}))
    assert (from_one.states_.tolist(), from_one.counts_.tolist()) == ([1, 2], [[1, 3], [2, 4]])
    saved = pd.read_csv(io.StringIO(",1,2,3\n2,5,6,0\n1,7,8,1\n"), index_col=0)
    model = MarkovChain.from_counts(saved)
    assert (model.states_.tolist(), model.counts_[0].tolist()) == ([1, 2, 3], [7, 8, 1])


def test_it_goes_on_counting():
    model = MarkovChain.from_counts([[6, 4], [3, 7]], states=["a", "b"]).partial_fit(list("aab"))
    assert model.counts_.tolist() == [[7, 5], [3, 7]]
    assert (
        MarkovChain.merge(
            [model, MarkovChain.from_counts(np.eye(2) / 2, states=["a", "b"])]
        ).counts_[0, 0]
        == 7.5
    )


def test_probabilities_are_noticed():
    with pytest.warns(DataWarning, match="from_params"):
        MarkovChain.from_counts([[0.6, 0.4], [0.3, 0.7]])


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([[1, -1], [1, 1]], "not negative; got -1"),
        ([[1, np.nan], [1, 1]], "finite"),
        ([[0, 0], [0, 0]], "no transition"),
        ([1, 2], "matrix of numbers"),
        (np.ones((3, 2)), "a power of 2; got 3"),
        (
            pd.crosstab(pd.Series(list("aab")), pd.Series(list("abb")), margins=True),
            "'All'.*totals",
        ),
        (pd.DataFrame({"from": ["a"], "to": ["b"], "n": [1]}), "set_index"),
        (pd.DataFrame(np.ones((2, 2)), ["from a", "from b"], ["to a", "to b"]), "share no label"),
    ],
)
def test_mistakes(counts, message):
    with pytest.raises(ValueError, match=message):
        MarkovChain.from_counts(counts)
