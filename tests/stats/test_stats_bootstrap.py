"""The bootstrap keeps what is not random about X, for every kind of model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skmarkov as sk
from skmarkov import INAR, BiCNAR, CountCNAR, PrecipitationModel, Seasonal, SpatioTemporalCNAR
from skmarkov._inference.sparse.process import SparseProcess
from skmarkov.stats import bootstrap, randomized_pit
from skmarkov.stats._resampling import simulate_like

HALVES = [[1, 2, 3, 4, 5, 6], [7, 8, 9, 10, 11, 12]]
STICKY = sk.MarkovChain.from_params([[0.8, 0.2], [0.3, 0.7]])


def rain():
    """Three dated sequences of unequal length, with missing values and skipped days."""
    rng, parts = np.random.default_rng(0), []
    for n in (500, 420, 300):
        amounts = STICKY.sample(n, random_state=rng) * (0.5 + rng.exponential(size=n))
        part = pd.Series(amounts, pd.date_range("2000", periods=n)).mask(rng.random(n) < 0.03)
        parts.append(part[rng.random(n) > 0.03])
    return sk.stack_sequences(parts)


RAIN = rain()
WET = (RAIN > 0).astype(float).where(RAIN.notna())
TEXT = WET.map({0: "sun", 1: "rain"})
COUNTS = 0 * WET + INAR.from_params([0.4], 1.5).sample(len(WET), random_state=1)
HEATED = pd.DataFrame({"wet": WET, "heat": np.sin(np.arange(len(WET)))})


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (sk.MarkovChain(2), TEXT),
        (sk.BinaryMarkovChain(threshold=1.2), RAIN),
        (sk.BinaryMarkovChain(event="rain"), TEXT),
        (sk.MarkovRenewal(threshold=1.2), RAIN),
        (sk.MCsr(max_order=3), TEXT),
        (sk.VLMC(3), TEXT),
        (sk.MCCO(), TEXT),
        (sk.MTD(), TEXT),
        (sk.JacobsLewis(2), TEXT),
        (BiCNAR(exog="heat"), HEATED),
        (CountCNAR(exog="heat"), HEATED.assign(wet=COUNTS)),
        (INAR(), COUNTS),
        (SpatioTemporalCNAR(exog="heat"), HEATED.assign(other=WET.to_numpy()[::-1])),
        (Seasonal(sk.BinaryMarkovChain(event="rain"), HALVES), TEXT),
        (Seasonal(BiCNAR(exog="heat"), HALVES), HEATED),
        (PrecipitationModel(sk.MarkovChain(), "gamma", threshold=0.5), RAIN),
        (sk.NonparametricTransition(4), RAIN),
    ],
    ids=lambda value: " ".join(repr(value).split()) if hasattr(value, "fit") else "",
)
def test_refits_of_every_model_score_as_it_does(model, X):
    before = pickle.dumps(model.fit(X))
    result = bootstrap(model, X, lambda m: m.score(X), n_resamples=8, random_state=0)
    assert result.standard_error > 0
    np.testing.assert_allclose(result.bootstrap_distribution, result.estimate, atol=0.02)
    assert pickle.dumps(model) == before
    assert np.nanmean(randomized_pit(model, X, 0)) == pytest.approx(0.5, abs=0.03)


@given(st.lists(st.lists(st.booleans(), min_size=1, max_size=40), min_size=1, max_size=8))
def test_each_step_is_simulated_with_its_own_covariate(flags):
    """The covariate fixes the value, so a path that is put in the wrong place shows."""
    push = sk.stack_sequences([[False, *each] for each in flags]).astype(float)
    X = pd.DataFrame({"x": np.where(np.arange(len(push)) % 7 == 6, np.nan, 0), "push": push})
    model = BiCNAR.from_params([-25.0, 0.0, 50.0], exog="push")
    simulated = simulate_like(model, model._read(X), np.random.default_rng(0), 1)
    assert np.array_equal(simulated.flat, np.where(X["x"].isna(), -1, push))


def test_many_sequences_take_few_simulations(monkeypatch):
    calls, simulate = [], SparseProcess.simulate
    monkeypatch.setattr(SparseProcess, "simulate", lambda *args: calls.append(1) or simulate(*args))
    X = sk.stack_sequences([np.arange(2 + i % 250) % 2 for i in range(1000)])
    simulate_like(STICKY, STICKY._read(X), np.random.default_rng(0), 1)
    assert 0 < len(calls) <= 16


def test_resamples_keep_windows_and_openings():
    result = bootstrap(sk.MarkovChain(2), TEXT, lambda m: m.counts_.sum(), n_resamples=5)
    assert (result.bootstrap_distribution == result.estimate).all()
    pairs = sk.stack_sequences(["ab"] * 30 + ["aa"] * 30 + ["ba"] * 5)
    result = bootstrap(sk.MarkovChain(), pairs, lambda m: m.counts_.sum(axis=1), n_resamples=5)
    assert (result.bootstrap_distribution.T == [60, 5]).all()


def test_errors_match_the_binomial_ones():
    model = sk.MarkovChain().fit(TEXT)
    table = bootstrap(model, TEXT, "transition_matrix_", random_state=0).summary()
    expected = model.summary()
    np.testing.assert_allclose(table["std_error"], expected["std_error"], rtol=0.08)
    np.testing.assert_allclose(table[["lower", "upper"]], expected[["lower", "upper"]], atol=0.01)


def test_pandas_statistics_are_matched_by_label():
    def shares(model):
        return pd.Series(model.stationary_distribution_, model.states_)

    plain, ranked = (
        bootstrap(sk.MarkovChain(), list("aabb" * 20 + "ab"), f, n_resamples=20, random_state=0)
        for f in (shares, lambda m: shares(m).sort_values())
    )
    pd.testing.assert_frame_equal(plain.summary(), ranked.summary().sort_index())


def test_a_resample_that_lacks_a_state_keeps_the_shape():
    result = bootstrap(
        sk.MarkovChain(), list("aababbabcab"), "counts_", n_resamples=50, random_state=0
    )
    assert result.bootstrap_distribution.shape == (3, 3, 50)
    assert (result.bootstrap_distribution[:, 2].sum(axis=0) == 0).any()


def test_jobs_and_progress_change_nothing(capsys):
    model, options = sk.MTD().fit(TEXT), {"n_resamples": 24, "random_state": 3}
    one = bootstrap(model, TEXT, "weights_", **options)
    two = bootstrap(model, TEXT, lambda m: m.weights_, n_jobs=2, verbose=True, **options)
    assert np.array_equal(one.bootstrap_distribution, two.bootstrap_distribution)
    assert "Resampling" in capsys.readouterr().err


def test_basic_intervals_reflect_percentile_ones():
    plain, basic = (
        bootstrap(sk.BinaryMarkovChain(), WET, "p_", n_resamples=50, method=name, random_state=0)
        for name in ("percentile", "basic")
    )
    assert basic.confidence_interval.low == 2 * plain.estimate - plain.confidence_interval.high


def test_infinite_and_undefined_resamples():
    def above(value):
        return lambda m: value if m.transition_matrix_[0, 0] > 0.81 else 1.0

    options = {"n_resamples": 50, "random_state": 0}
    assert bootstrap(STICKY, WET, above(np.inf), **options).confidence_interval == (1, np.inf)
    with pytest.warns(sk.DataWarning, match="NaN or absent"):
        assert bootstrap(STICKY, WET, above(np.nan), **options).confidence_interval == (1, 1)


def test_failed_resamples_are_reported():
    def fussy(model):
        if model.transition_matrix_[0, 0] > 0.81:
            raise ValueError("too sticky")
        return 1.0

    with pytest.warns(sk.DataWarning, match="of 50 resamples failed.*too sticky"):
        result = bootstrap(STICKY, WET, fussy, n_resamples=50, random_state=0)
    assert len(result.bootstrap_distribution) < 50


def test_mistakes():
    with pytest.raises(ValueError, match="searches for its structure"):
        bootstrap(sk.VLMC(4, criterion="aic"), WET, "counts_", n_resamples=20, random_state=0)
    with pytest.raises(ValueError, match="must return a number"):
        bootstrap(sk.MarkovChain(), TEXT, "states_")
    with pytest.raises(ValueError, match="statistic must be a function"):
        bootstrap(STICKY, WET, 3)
