"""What kind of values a series is taken to hold."""

import numpy as np
import pandas as pd
import pytest
from awkward import KEYS, long
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skmarkov as skm
from skmarkov._series.kinds import guess_kind

STICKY = skm.MarkovChain.from_params(0.8 * np.eye(4) + 0.05)
STATUS = np.array([200, 301, 404, 500])
SPELLS = skm.MarkovChain.from_params([[0.75, 0.25], [0.35, 0.65]])


def rain(rng):
    return rng.gamma(0.7, 6, 600).round(1) * SPELLS.sample(600, random_state=rng)


SERIES = {
    "slow mover": ("counts", lambda rng: rng.choice(3, 600, p=[0.85, 0.12, 0.03])),
    "sales": ("counts", lambda rng: rng.poisson(5, 600)),
    "lumpy sales": ("counts", lambda rng: rng.negative_binomial(0.4, 0.12, 600)),
    "constant": ("counts", lambda rng: np.full(100, 7)),
    "codes": ("labels", lambda rng: STICKY.sample(600, random_state=rng)),
    "status codes": ("labels", lambda rng: STATUS[STICKY.sample(600, random_state=rng)]),
    "coin": ("labels", lambda rng: rng.integers(2, size=600)),
    "sensor": ("real", lambda rng: 20 + lfilter([1], [1, -0.7], rng.normal(size=600))),
    "spend": ("real", lambda rng: rng.lognormal(5, 0.15, 600) * (rng.random(600) > 0.2)),
    "rain": (
        "rain",
        rain,
    ),
}


def kind_of(values):
    return guess_kind([np.asarray(values, float)]).kind


@given(st.sampled_from(list(SERIES)), st.integers(0, 2**32 - 1))
def test_the_kind_is_found(name, seed):
    kind, draw = SERIES[name]
    assert kind_of(draw(np.random.default_rng(seed))) == kind


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("odd", [-1, 2.5, 1e6])
def test_one_odd_value_does_not_flip_it(name, odd):
    kind, draw = SERIES[name]
    values = draw(np.random.default_rng(0)).astype(float)
    values[50] = odd
    assert kind_of(values) == kind


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("unit", [1e-3, 0.254, 10, 1000])
def test_no_unit_makes_labels_or_rain_of_something_else(name, unit):
    kind, draw = SERIES[name]
    allowed = ("counts", "real") if kind in ("counts", "real") else (kind,)
    assert kind_of(unit * draw(np.random.default_rng(0))) in allowed


@pytest.mark.parametrize("name", ["grand_junction_precip", "snoqualmie_falls"])
@pytest.mark.parametrize("unit", [0.01, 1, 10, 100])
def test_rain_is_rain_in_any_unit(read_data, name, unit):
    amounts = pd.DataFrame(read_data(name)).filter(like="precip").squeeze()
    assert kind_of((unit * amounts).round(6)) == "rain"


def test_a_slow_mover_is_forecast_at_its_rate():
    table = long(np.random.default_rng(0).choice(3, (30, 40), p=[0.85, 0.12, 0.03]))
    with pytest.warns(skm.DataWarning, match="read as 'counts'"):
        found = skm.AutoMarkov(**KEYS).fit(table).forecast_interval(table, 4)
    assert found["forecast"].mean() == pytest.approx(0.18, abs=0.03)


@pytest.mark.parametrize("value", [0, 7, 2.5])
def test_a_constant_is_forecast_as_itself(value):
    values = np.full(100, value)
    model = skm.AutoMarkov().fit(values)
    assert_allclose(model.forecast(values, 13), value, rtol=0.01, atol=0.02)
    assert_allclose(model.forecast_quantiles(values, 13, 0.5), value, atol=1e-6)


def test_a_return_among_sales_is_taken_as_missing():
    sales = np.random.default_rng(0).poisson(5, 300)
    sales[100] = -1
    with pytest.warns(skm.DataWarning, match="cannot be counts.*-1, in row 100.*kind='real'"):
        model = skm.AutoMarkov().fit(sales)
    assert model.kind_ == "counts"
    assert_allclose(model.forecast(sales[101:], 5), 5, rtol=0.1)


def test_slow_movers_with_returns_are_counts():
    rng = np.random.default_rng(0)
    assert kind_of(rng.poisson(0.5, 2000) - (rng.random(2000) < 0.05)) == "counts"
    assert kind_of(rng.integers(-1, 2, 2000)) == "labels"


def test_a_close_call_names_kind():
    values = 1 * (np.random.default_rng(0).random(400) < 0.08)
    with pytest.warns(skm.DataWarning, match="kind='labels' or kind='counts'"):
        skm.AutoMarkov().fit(values)
    assert_allclose(skm.AutoMarkov(kind="counts").fit(values).forecast(values, 9), 0.08, atol=0.04)


def test_labels_that_are_numbers_have_means_and_quantiles():
    matrix = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.1, 0.3, 0.6]])
    model = skm.MarkovChain.from_params(matrix, states=[10, 0, 50])
    assert_allclose(model.predict_mean([10, 50, 0])[1:], matrix[[0, 2]] @ [10, 0, 50])
    assert model.forecast_quantiles([10], 1, [0.1, 0.5, 0.95]).tolist() == [[0, 10, 50]]
    totals = model.forecast_quantiles([50], 2, [0.1, 0.3, 0.9], cumulative=True)
    assert totals[1].tolist() == [0, 20, 100]  # 0 has 0.15, 10 has 0.11, 20 has 0.07


def test_labels_that_are_text_have_neither():
    model = skm.AutoMarkov().fit(pd.Series(list("abba" * 20)))
    assert not hasattr(model, "forecast_quantiles")
