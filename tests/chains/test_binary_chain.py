from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

from skmarkov import BinaryMarkovChain, DataWarning, stack_sequences

X = "00111000011011110000"


def bits(*texts):
    return stack_sequences([[int(bit) for bit in text] for text in texts])


@pytest.mark.parametrize(
    ("texts", "params", "p", "p11"),
    [
        ([X], {}, 0.425272, 0.636586),
        ([X], {"method": "conditional"}, 0.473684, 0.666667),
        ([X], {"method": "klotz"}, 0.45, 0.651563),
        ([X], {"p": 0.3}, 0.3, 0.574723),
        (["0001"], {}, 0.219224, 0),
        ([X, "1101", "10001"], {}, 0.493439, 0.609739),
        (["000", "11", "0000"], {}, 1 / 3, 1),
        (["111"], {}, 1, 1),
        (["000"], {}, 0, 0.5),
    ],
)
def test_reference_values(texts, params, p, p11):
    model = BinaryMarkovChain(**params).fit(bits(*texts))
    assert (model.p_, model.p11_) == pytest.approx((p, p11), abs=5e-7)
    assert np.isfinite(model.score(bits(*texts)))


def test_exact_likelihood_includes_the_first_value():
    assert BinaryMarkovChain().fit(bits(X)).log_likelihood_ == pytest.approx(-12.432978, abs=5e-7)


def best_on_a_grid(texts):
    p01, p10 = np.meshgrid(
        *[np.append(np.geomspace(1e-9, 1e-3, 60), np.linspace(0.005, 1, 200))] * 2
    )
    pairs = [text[i : i + 2] for text in texts for i in range(len(text) - 1)]
    laws = {"00": 1 - p01, "01": p01, "10": p10, "11": 1 - p10}
    total = sum(xlogy(pairs.count(pair), law) for pair, law in laws.items())
    return (
        total + sum(np.log((p01 if text[0] == "1" else p10) / (p01 + p10)) for text in texts)
    ).max()


def test_no_short_series_has_a_better_fit():
    for text in ("".join(each) for n in (2, 3, 7) for each in product("01", repeat=n)):
        found, best = BinaryMarkovChain().fit(bits(text)).log_likelihood_, best_on_a_grid([text])
        assert best - 1e-9 <= found < best + 0.01, text


@given(st.lists(st.text("01", min_size=1, max_size=6), min_size=1, max_size=8))
def test_no_collection_has_a_better_fit(texts):
    assume(max(map(len, texts)) > 1)
    found, best = BinaryMarkovChain().fit(bits(*texts)).log_likelihood_, best_on_a_grid(texts)
    assert best - 1e-9 <= found < best + 0.05


def test_a_gap_opens_a_new_run():
    gappy = BinaryMarkovChain().fit([0, 1, 1, None, 1, None, 0, 0, 1])
    assert gappy.p_ == BinaryMarkovChain().fit(bits("011", "1", "001")).p_


@pytest.mark.parametrize("known", [None, 0.3])
def test_covariance_matches_simulation(known):
    series = BinaryMarkovChain.from_params(0.3, 0.6).sample(2000, n_sequences=500, random_state=0)
    models = [BinaryMarkovChain(p=known).fit(x) for x in series.T]
    spread = np.cov([[model.p11_, model.p_] for model in models], rowvar=False)
    assert_allclose(np.mean([m.covariance_ for m in models], axis=0), spread, rtol=0.2, atol=1e-12)
    errors = models[0].summary()["std_error"]
    assert errors["p01"] == pytest.approx(np.std([model.p01_ for model in models]), rel=0.15)


@pytest.mark.parametrize("method", ["exact", "conditional"])
def test_covariance_of_short_runs_matches_simulation(method):
    series = BinaryMarkovChain.from_params(0.3, 0.6).sample(2000, n_sequences=600, random_state=0)
    pairs = np.where(np.arange(2000)[:, None] % 10 < 2, series, np.nan)
    models = [BinaryMarkovChain(method).fit(x) for x in pairs.T]
    spread = np.cov([[model.p11_, model.p_] for model in models], rowvar=False)
    assert_allclose(np.mean([model.covariance_ for model in models], axis=0), spread, rtol=0.2)


def test_covariance_of_one_run_is_the_papers():
    model = BinaryMarkovChain().fit(bits(X))
    p, stay = model.p_, model.p11_
    of_p = p * (1 - p) * (1 - 2 * p + stay) / (1 - stay)
    expected = [[stay * (1 - stay) / p, stay * (1 - p)], [stay * (1 - p), of_p]]
    assert_allclose(len(X) * model.covariance_, expected)


@pytest.mark.parametrize("text", ["0001", "000111"])
def test_degenerate_conditional_estimates_warn(text):
    with pytest.warns(DataWarning, match="method='exact'"):
        model = BinaryMarkovChain("conditional").fit(bits(text))
    assert_allclose(model.transition_matrix_.sum(axis=1), 1)


def test_thresholds():
    rain = [0, 0.1, 0.1, 3, 0, 0.05]
    assert_array_equal(BinaryMarkovChain(threshold=0.1).fit(rain).counts_, [[3, 1], [1, 0]])
    inclusive = BinaryMarkovChain(threshold=0.1, inclusive=True)
    assert_array_equal(inclusive.fit(rain).counts_, [[1, 1], [1, 2]])
    assert_array_equal(inclusive.fit(np.float32(rain)).counts_, [[1, 1], [1, 2]])
    assert_array_equal(
        BinaryMarkovChain(threshold=0.1).fit(np.float32(rain)).counts_, [[3, 1], [1, 0]]
    )
    with pytest.warns(DataWarning, match="threshold"):
        BinaryMarkovChain().fit([1, 2, 2, 1])


def test_events_are_not_thresholded_again():
    rain = np.array([0, 7, 9, 3, 0, 6.5])
    model = BinaryMarkovChain(threshold=5).fit(rain)
    assert model.score(rain > 5) == model.score(rain)
    with pytest.warns(DataWarning, match="X == 1"):
        model.score(model.sample(50, random_state=0))


def test_event_names_the_label_that_counts():
    sky = pd.Series(list(X)).map({"0": "sun", "1": "rain"})
    model, numeric = BinaryMarkovChain(event="rain").fit(sky), BinaryMarkovChain().fit(bits(X))
    assert (model.states_.tolist(), model.event_, model.p_) == (["rain", "sun"], "rain", numeric.p_)
    assert_allclose(model.predict_proba(sky), numeric.predict_proba(bits(X))[:, ::-1])
    assert BinaryMarkovChain(event="rain").fit(["sun"] * 4).p_ == 0
    with pytest.raises(ValueError, match="event must be one of"):
        BinaryMarkovChain(event="snow").fit(sky)
    with pytest.raises(ValueError, match="two labels"):
        BinaryMarkovChain().fit(["sun", "rain", "snow"])


@pytest.mark.parametrize("dtype", ["Sparse[float32]", "category"])
def test_single_precision_on_the_threshold_in_any_container(dtype):
    rain = pd.Series([0, 0.1, None, 0.3, 0, 0.1, 0.2, 0, 0.1] * 5, dtype="float32")
    right = BinaryMarkovChain(threshold=0.1).fit(rain).p_
    assert BinaryMarkovChain(threshold=0.1).fit(rain.astype(dtype)).p_ == pytest.approx(right)


@pytest.mark.parametrize("event", ["dry", "wet"])
def test_from_a_transition_matrix(event):
    table = pd.DataFrame([[0.4, 0.6], [0.9, 0.1]], ["wet", "dry"], ["dry", "wet"])
    model = BinaryMarkovChain.from_params(transition_matrix=table, event=event)
    np.testing.assert_allclose(model.transition_matrix_, [[0.9, 0.1], [0.4, 0.6]])
    assert model.p_ == pytest.approx({"dry": 0.8, "wet": 0.2}[event])
