"""Lags, running shares and calendar terms, against pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from specimens import KEYS, long_table, series_for

import skmarkov as skm
from skmarkov import MarkovFeatures

KINDS = ["lags", "shares", "calendar"]


@pytest.mark.parametrize("current", [False, True])
def test_of_labels(current):
    x = series_for(skm.MarkovChain())
    found = MarkovFeatures(
        None, KINDS, include_current=current, order=2, memory=[0.9]
    ).fit_transform(x)
    used, decay = x.shift(1 - current), np.tril(0.9 ** np.subtract.outer(*[np.arange(200.0)] * 2))
    assert_allclose(found["x_lag_2_1"], used.shift() == 1)
    assert_allclose(
        found["x_share_0.9_2"], (decay @ (used == 2) + 1 / 3) / (decay @ used.notna() + 1)
    )
    assert_allclose(found["x_week_phase"], (x.index.day_of_week - 3) % 7 / 7)
    assert found.shape[1] == 2 * 3 + 3 + 3


def test_of_numbers():
    x = series_for(skm.NonparametricTransition())
    found = MarkovFeatures(None, KINDS[:2], order=2, memory=[0.9]).fit_transform(x)
    assert_allclose(found["x_lag_2"], x.ffill().shift(2).fillna(x.mean()))
    assert_allclose(found["x_average_0.9"][30:], x.ewm(alpha=0.1).mean().shift()[30:], atol=2e-3)


@pytest.mark.parametrize(
    "model", [skm.MarkovChain(), skm.CountCNAR(), skm.LogisticChain(1, exog=["plan"])], ids=repr
)
def test_later_rows_continue_from_memory(model):
    table = long_table(model).sort_values("day").assign(plan=lambda x: x["id"] < "c3")
    late = (table["day"] > "2021-04-20").to_numpy()
    maker = MarkovFeatures(model, ["mean", *KINDS], order=12, **KEYS).fit(table[~late])
    assert "x_position" in maker.get_feature_names_out()
    assert_allclose(maker.transform(table[late]), maker.transform(table)[late], atol=1e-12)


def test_cross_fitting_leaves_them_alone():
    x = series_for(skm.MarkovChain())
    plain, crossed = (MarkovFeatures(None, KINDS, cv=cv).fit_transform(x) for cv in (None, 3))
    pd.testing.assert_frame_equal(plain, crossed)


def test_a_calendar_with_nothing_in_it_is_refused():
    with pytest.raises(ValueError, match="needs dates"):
        MarkovFeatures(features=["calendar"]).fit(list("abab"))
