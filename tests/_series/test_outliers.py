"""Gross outliers are left out of fits, and of forecasts once ordinary values follow."""

import copy

import numpy as np
import pandas as pd
import pytest
from awkward import KEYS, long
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from specimens import name_of, results

import skmarkov as skm

OF_NUMBERS = [
    skm.AdaptiveCounts(),
    skm.INGARCH(),
    skm.INAR(),
    skm.CountCNAR(),
    skm.GaussianChain(),
    skm.ForestTransition(4),
    skm.HiddenMarkovModel(emission="gaussian", n_init=1),
    skm.AutoMarkov(),
]


def sales(shape=(4, 60)):
    return np.random.default_rng(0).poisson(5, shape).astype(float)


@pytest.mark.parametrize("model", OF_NUMBERS, ids=name_of)
@pytest.mark.parametrize(("places", "size"), [([30], 5000), ([2, 3], 1e9)])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_an_old_outlier_counts_as_missing(model, places, size):
    spoilt, blank = sales(), sales()
    spoilt[0, places], blank[0, places] = size, np.nan
    model = clone(model).set_params(**KEYS)
    with pytest.warns(skm.DataWarning, match="outliers as missing|missing-value code|NaN"):
        found = clone(model).fit(long(spoilt)).forecast(long(spoilt), 6)
    assert_allclose(found["y"], model.fit(long(blank)).forecast(long(blank), 6)["y"])


def test_the_warning_names_the_row_and_the_sequence():
    values = sales()
    values[2, 10] = 5000
    with pytest.warns(skm.DataWarning, match="One count, 5000, at row 130, of 2, lies far outside"):
        skm.AdaptiveCounts(**KEYS).fit(long(values))


@pytest.mark.parametrize("places", [range(50, 60), range(10, 16), range(4, 60, 5)])
def test_a_new_level_or_a_common_peak_is_no_outlier(places):
    values = sales()[0]
    values[list(places)] = 500
    model = skm.GaussianChain(0).fit(values)
    assert model.forecast(values, 1) == pytest.approx(values.mean())


def test_a_peak_that_a_covariate_explains_is_kept():
    table = pd.DataFrame({"y": sales(200), "offer": np.isin(range(200), [50, 150]) * 1.0})
    table.loc[[50, 150], "y"] = [900, 1100]
    model = skm.AdaptiveCounts(exog=["offer"]).fit(table)
    assert_allclose(model.forecast(table, 2, exog={"offer": [0, 1]}), [5, 1000], rtol=0.3)


@pytest.fixture(scope="module")
def model():
    truth = skm.INGARCH.from_params(1.0, [0.4], [0.4])
    return skm.AdaptiveCounts(**KEYS).fit(long(truth.sample(300, random_state=0)))


SPIKES = st.dictionaries(st.integers(0, 39), st.sampled_from([300, 1e4, 1e6]), max_size=5)


def with_spikes(spikes):
    values = sales(40)
    values[list(spikes)] = list(spikes.values())
    return long(values).assign(id=1)


@settings(max_examples=25)
@given(SPIKES, st.integers(1, 39))
@pytest.mark.filterwarnings("ignore::skmarkov.DataWarning")
def test_no_later_row_decides_what_is_an_outlier(model, spikes, cut):
    table = with_spikes(spikes)
    assert_allclose(results(model, table[:cut]), results(model, table)[:cut])


@settings(max_examples=25)
@given(SPIKES, st.integers(1, 39))
@pytest.mark.filterwarnings("ignore::skmarkov.DataWarning")
def test_serving_agrees_with_the_whole_record(model, spikes, cut):
    table, served = with_spikes(spikes), copy.deepcopy(model)
    for part in (table[: cut // 2], table[cut // 2 : cut]):
        served = served.update(part) if len(part) else served
    assert_allclose(served.predict(table[cut:]), model.predict(table)[cut:], rtol=0.01)
