"""Continuous time, against published fits, SciPy's exponential and plain counting."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from scipy.stats import chi2
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from statsmodels.tools.numdiff import approx_hess

from skmarkov import ContinuousTimeChain, DataWarning, MarkovImputer, analysis, stats
from skmarkov._linalg.exponential import exponential, pulled_back, with_diagonal

KEYS = {"sequence": "sequence", "time": "time", "target": "state"}
CAV = {"sequence": "PTNUM", "time": "years", "target": "state"}
MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
Q = np.array([[-0.4, 0.3, 0.1], [0.5, -0.9, 0.4], [0, 0, 0]])
TRUTH = ContinuousTimeChain.from_params(
    Q, states=["well", "ill", "dead"], initial_distribution=[1, 0, 0], **KEYS
)


def history(times, states, **others):
    return pd.DataFrame({"sequence": 0, "time": times, "state": states, **others})


@pytest.mark.parametrize(
    ("exact_entry", "deviance", "rates"),
    [
        (None, 3986.087, [0.1261, 0.0486, 0.2379, 0.3051, 0.0759, 0.1506, 0.3344]),
        ([4], 3968.798, [0.1279, 0.0425, 0.2251, 0.3426, 0.0403, 0.1306, 0.3065]),
    ],
)
def test_heart_transplants(read_data, exact_entry, deviance, rates):
    cav = read_data("cav")
    model = ContinuousTimeChain(MOVES, exact_entry=exact_entry, n_init=1, **CAV).fit(cav)
    assert -2 * model.log_likelihood_ == pytest.approx(deviance, abs=0.001)
    assert_allclose(model.summary().loc["rate", "estimate"], rates, atol=1e-4)
    assert model.aic(cav) == pytest.approx(14 + deviance, abs=0.001)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from([1e-3, 1, 300]))
def test_the_exponential_and_its_gradient_equal_scipy_s(seed, size, scale):
    rng = np.random.default_rng(seed)
    rates = with_diagonal(rng.exponential(scale, (size, size)) * (rng.random((size, size)) < 0.7))
    assert_allclose(exponential(rates[None])[0], linalg.expm(rates), atol=1e-12)
    slopes, nudge = rng.normal(size=(size, size)), with_diagonal(rng.random((size, size)))
    expected = np.sum(slopes * linalg.expm_frechet(rates, nudge)[1])
    assert np.sum(pulled_back(rates[None], slopes[None]) * nudge) == pytest.approx(
        expected, abs=1e-9
    )


def test_a_tiny_probability_keeps_its_digits():
    ladder = ContinuousTimeChain.from_params(np.eye(21, k=1))
    exact = np.exp(-1e-3) * np.prod(1e-3 / np.arange(1, 20))
    assert ladder.transition_matrix(1e-3)[0, 19] == pytest.approx(exact, rel=1e-9, abs=0)


def test_a_log_of_jumps_gives_counts_over_exposure():
    log = TRUTH.sample_jumps(3, n_sequences=3000, random_state=0)
    model = ContinuousTimeChain(observed="jumps", states=list(TRUTH.states_), **KEYS).fit(log)
    later = log.groupby("sequence").shift(-1)
    exposure = (later["time"] - log["time"]).groupby(log["state"]).sum()
    counts = pd.crosstab(log["state"], later["state"]).stack()
    table = model.summary().loc["rate"]
    expected = counts[table.index] / exposure[table.index.get_level_values(0)].to_numpy()
    assert_allclose(table["estimate"], expected, rtol=1e-12)
    assert_allclose(table["std_error"], expected / np.sqrt(counts[table.index]))
    assert_allclose(model.rate_matrix_, Q, atol=0.04)
    assert model.aic(log) == pytest.approx(8 - 2 * model.log_likelihood_)


def test_covariates_in_a_log_equal_a_poisson_regression():
    rng, n = np.random.default_rng(0), 400
    age, ward = rng.normal(60, 10, n), rng.choice(["a", "b", "c"], n)
    lives = rng.exponential(np.exp(-0.05 * (age - 60) - 0.5 * (ward == "b")))
    first = pd.DataFrame({"sequence": range(n), "time": 0.0, "state": 0, "age": age, "ward": ward})
    log = pd.concat([first, first.assign(time=np.minimum(lives, 1), state=(lives < 1) * 1)])
    model = ContinuousTimeChain(observed="jumps", exog=["age", "ward"], **KEYS).fit(log)
    design = np.c_[np.ones(n), age, ward == "b", ward == "c"]
    peer = sm.GLM(lives < 1, design, sm.families.Poisson(), exposure=np.minimum(lives, 1)).fit(
        tol=1e-12
    )
    assert model.terms_ == ["age", "ward=b", "ward=c"]
    assert_allclose(model.coef_[:, 0, 1], peer.params[1:], atol=1e-6)
    assert_allclose(model.summary()["std_error"].iloc[1:], peer.bse[1:], rtol=1e-4)
    rate = model.given({"age": 70, "ward": "b"}).rate_matrix_[0, 1]
    assert rate == pytest.approx(np.exp(peer.params @ [1, 70, 1, 0]), rel=1e-5)
    with pytest.raises(ValueError, match="model.given"):
        analysis.sojourn_times(model)


def test_visits_with_blanks_and_changing_covariates_equal_a_general_optimiser():
    rng, n = np.random.default_rng(1), 90
    times, z = np.cumsum(rng.choice([0.5, 1], n)), rng.integers(2, size=n)
    states = np.where(rng.random(n) < 0.2, np.nan, np.cumsum(rng.random(n) < 0.25) % 2)
    states[0] = 0
    model = ContinuousTimeChain(exog=["z"], **KEYS).fit(history(times, states, z=z))

    def log_likelihood(theta):
        rates = theta[:2] * np.exp(np.outer(z - z.mean(), theta[2:]))
        matrices = linalg.expm(
            rates[:-1, :, None] * [[-1, 1], [1, -1]] * np.diff(times)[:, None, None]
        )
        law, total = np.eye(2)[0], 0
        for matrix, state in zip(matrices, states[1:], strict=True):
            law = law @ matrix
            if not np.isnan(state):
                total, law = total + np.log(law[int(state)]), np.eye(2)[int(state)]
        return total

    table = model.summary()
    estimates = table["estimate"].to_numpy()
    assert model.log_likelihood_ == pytest.approx(log_likelihood(estimates))
    assert_allclose(optimize.approx_fprime(estimates, log_likelihood), 0, atol=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(estimates, log_likelihood))))
    assert_allclose(table["std_error"], errors, rtol=1e-3)


def test_predictions_and_gaps_at_any_time():
    X = history([0, 0.7, 2, 4.5], ["well", None, "ill", None])
    first, second, last = (linalg.expm(Q * t) for t in (0.7, 1.3, 2.5))
    assert_allclose(TRUTH.predict_proba(X)[1:], [first[0], (first @ second)[0], last[1]])
    joint = first[0] * second[:, 1]
    posterior = MarkovImputer(FrozenEstimator(TRUTH)).fit(X).posterior(X)
    assert_allclose(np.asarray(posterior)[1], joint / joint.sum())
    assert_allclose(TRUTH.forecast_proba(X[:3], 2).iloc[1, 2:], linalg.expm(2 * Q)[1])


def test_a_blank_visit_before_an_exact_death_changes_nothing():
    model = ContinuousTimeChain.from_params(Q, exact_entry=[2], **KEYS)
    X = history([0, 0.7, 2], [0, None, 2])
    density = linalg.expm(2 * Q)[0, :2] @ Q[:2, 2]
    assert_allclose([model.score_samples(each)[-1] for each in (X, X.dropna())], np.log(density))
    assert np.asarray(MarkovImputer(FrozenEstimator(model)).fit(X).posterior(X))[1, 2] == 0


def test_dates_in_any_unit_give_the_rates_of_numbers(read_data):
    cav = read_data("cav")[:900]
    cav = cav.assign(years=(cav["years"] * 365).round())
    by_day = ContinuousTimeChain(MOVES, n_init=1, **CAV).fit(cav)
    dated = cav.assign(years=pd.Timestamp("1990") + pd.to_timedelta(cav["years"], "D"))
    dated = pl.from_pandas(dated.sample(frac=1, random_state=0))
    by_year = clone(by_day).set_params(time_unit="365D").fit(dated)
    assert_allclose(by_year.rate_matrix_, 365 * by_day.rate_matrix_, rtol=1e-4)
    assert_allclose(by_year.transition_matrix("730D"), by_day.transition_matrix(730), atol=1e-5)
    assert by_year.forecast(dated, 2)["years"].diff()[1].days == 365


def test_later_visits_continue_their_patients(read_data):
    cav = read_data("cav")[:900]
    is_late = (cav["years"] > 3).to_numpy()
    model = ContinuousTimeChain(exact_entry=[4], exog=["dage"], n_init=1, tol=1e-6, **CAV)
    model.set_params(allowed=MOVES).fit(cav[~is_late])
    assert_allclose(model.score_samples(cav[is_late]), model.score_samples(cav)[is_late])


def test_analysis_is_in_units_of_time():
    assert_allclose(analysis.sojourn_times(TRUTH), [2.5, 1 / 0.9, np.inf])
    assert_allclose(analysis.absorption_times(TRUTH)[:2], np.linalg.solve(-Q[:2, :2], [1, 1]))
    assert_allclose(analysis.rescaled_matrix(TRUTH, 0.3), linalg.expm(0.3 * Q))
    rates = with_diagonal(np.array([[0, 2, 1], [30, 0, 0], [0, 0.5, 0.0]]))
    cycle, law = ContinuousTimeChain.from_params(rates), linalg.null_space(rates.T)[:, 0]
    assert_allclose(analysis.stationary_distributions(cycle).iloc[0], law / law.sum())
    times = analysis.mean_first_passage_times(cycle).to_numpy()
    assert_allclose(times[:2, 2], np.linalg.solve(-rates[:2, :2], [1, 1]))


def test_rates_that_visits_cannot_show_are_pointed_out():
    with pytest.warns(ConvergenceWarning, match="do not determine"):
        ContinuousTimeChain().fit([0, 1] * 30 + [1, 0, 0])


def test_forgotten_times_are_pointed_out():
    with pytest.warns(DataWarning, match="time="):
        ContinuousTimeChain(sequence="sequence", target="state").fit(
            history(range(6), list("aaabbb"))
        )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"allowed": [("a", "b")]}, "Row 2 is 'a' after 'b'.*Add"),
        ({"allowed": [("a", "x")]}, "allowed holds 'x'"),
        ({"allowed": [("a", "a")]}, "with itself"),
        ({"allowed": ("a", "b")}, "allowed must be a list"),
        ({"exact_entry": "b"}, "exact_entry must be a list"),
        ({"time_unit": "M"}, "fixed duration"),
        ({"freq": "D"}, "do not suit the step"),
    ],
)
def test_mistakes(params, message):
    with pytest.raises(ValueError, match=message):
        ContinuousTimeChain(**KEYS, **params).fit(history([0, 1.5, 2], list("aba")))


def test_wrong_requests():
    with pytest.raises(ValueError, match="MarkovChain.from_params"):
        ContinuousTimeChain.from_params([[0.9, 0.1], [0.2, 0.8]])
    with pytest.raises(ValueError, match="at least 0"):
        TRUTH.transition_matrix(-1)
    with pytest.raises(ValueError, match="GiB"):
        TRUTH.sample_jumps(5, n_sequences=10**9)


def test_a_covariate_is_tested_by_its_likelihood_ratio(read_data):
    cav, null = read_data("cav")[:600], ContinuousTimeChain(MOVES[:1] + MOVES[2:], n_init=1, **CAV)
    larger = clone(null).set_params(exog=["dage"])
    result = stats.likelihood_ratio_test(null, larger, cav, n_resamples=2)
    gain = larger.fit(cav).log_likelihood_ - null.fit(cav).log_likelihood_
    assert result.pvalue == pytest.approx(chi2.sf(2 * gain, 6))


def test_a_log_is_not_resampled_as_if_it_were_visits():
    log = TRUTH.sample_jumps(3, n_sequences=30, random_state=0)
    model = ContinuousTimeChain(observed="jumps", **KEYS)
    with pytest.raises(ValueError, match="cannot be simulated"):
        stats.bootstrap(model, log, "rate_matrix_", n_resamples=2)
