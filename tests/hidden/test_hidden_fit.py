"""Fits of hidden Markov models, against hmmlearn's figures, statsmodels and known parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from skmarkov import DataWarning, HiddenMarkovModel, stack_sequences

STICKY = [[0.9, 0.1], [0.2, 0.8]]
TRUTHS = {
    "labels": {"emission_matrix": [[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]]},
    "double chain": {"emission_matrix": [[[0.95, 0.05], [0.3, 0.7]], [[0.2, 0.8], [0.8, 0.2]]]},
    "counts": {"means": [[1, 4], [6, 2]]},
    "count lags": {"intercept": [[0.5], [4]], "coef": [[[[0.3]]], [[[0.5]]]]},
    "vectors": {
        "means": [[0, 5], [3, 4]],
        "covariances": [[[1, 0.5], [0.5, 1]], [[2, 0], [0, 0.5]]],
    },
    "vector lags": {
        "intercept": [[0, 1], [3, 0]],
        "coef": [
            [[[0.5, 0.2], [0, 0.3]], [[0, 0], [0.2, 0]]],
            [[[0, -0.4], [0.3, 0]], [[0.2, 0], [0, 0]]],
        ],
        "covariances": [[[1, 0.5], [0.5, 1]], [[2, 0], [0, 0.5]]],
    },
}


@pytest.mark.parametrize(
    ("name", "n_hidden", "emission", "reached"),
    [
        ("polio_us", 2, "poisson", -260.033),
        ("polio_us", 3, "poisson", -253.978),
        ("wood_pewee", 2, "categorical", -701.146),
        ("wood_pewee", 3, "categorical", -657.550),
        ("wood_pewee", 4, "categorical", -395.236),
    ],
)
def test_the_likelihoods_reach_hmmlearn_s(read_data, name, n_hidden, emission, reached):
    x = read_data(name)
    x = x["cases"] if x.ndim == 2 else x
    model = HiddenMarkovModel(n_hidden, initial="free").fit(x)
    assert model.emission_ == emission
    assert model.log_likelihood_ > reached - 0.001
    assert model.log_likelihood_ == pytest.approx(model.score_samples(x).sum())


@pytest.mark.parametrize("params", TRUTHS.values(), ids=TRUTHS)
def test_known_parameters_lie_within_their_errors(params):
    truth = HiddenMarkovModel.from_params(STICKY, **params)
    X = truth.sample(4000, random_state=0).astype(float)
    X[::37] = np.nan
    model = clone(truth).set_params(n_init=3).fit(X)
    for name, values in [("transition_matrix", STICKY), *params.items()]:
        assert_allclose(getattr(model, f"{name}_"), values, rtol=0.1, atol=0.11)
    errors = model.summary().loc["transition", "std_error"]
    assert (np.abs(model.transition_matrix_ - STICKY).ravel() < 4 * errors).all()
    assert model.n_parameters_ == truth.n_parameters_


def test_a_switching_autoregression_equals_statsmodels():
    truth = HiddenMarkovModel.from_params(
        STICKY, intercept=[0, 2], coef=[0.5, 0.2], covariances=[1, 3]
    )
    x = truth.sample(400, random_state=0)
    model = HiddenMarkovModel(order=1, n_init=2).fit(x)
    table, peer = model.summary(), MarkovRegression(x[1:], 2, exog=x[:-1], switching_variance=True)
    rows = [0, 2, *range(6, 12)]
    estimates, errors = table[["estimate", "std_error"]].to_numpy()[rows].T
    assert model.log_likelihood_ == pytest.approx(peer.loglike(estimates))
    best = peer.fit(estimates, em_iter=0)
    assert_allclose(estimates, best.params, atol=1e-3)
    assert_allclose(errors, best.bse, rtol=0.01)
    assert_allclose(
        model.hidden_proba(x)[1:], peer.smooth(estimates).smoothed_marginal_probabilities
    )


@pytest.mark.parametrize("name", ["labels", "count lags", "vectors"])
def test_weights_of_single_rows_are_maximised_exactly(name):
    truth, rng = HiddenMarkovModel.from_params(STICKY, **TRUTHS[name]), np.random.default_rng(0)
    X, weights = (
        truth.sample(300, random_state=0),
        rng.exponential(size=300) * (rng.random(300) < 0.7),
    )
    model = clone(truth).set_params(n_init=2).fit(X, sample_weight=weights)
    own = {key: getattr(model, f"{key}_") for key in TRUTHS[name]}

    def log_likelihood(shift):
        other = HiddenMarkovModel.from_params(
            model.transition_matrix_ + np.outer(shift, [1, -1]), **own
        )
        return other.n_parameters_ - other.aic(X, sample_weight=weights) / 2

    assert log_likelihood([0, 0]) == pytest.approx(model.log_likelihood_)
    assert (
        max(map(log_likelihood, np.vstack([np.eye(2), -np.eye(2)]) / 1000)) < model.log_likelihood_
    )


def test_a_search_chooses_the_number_of_hidden_states():
    truth = HiddenMarkovModel.from_params(np.eye(3) * 0.85 + 0.05, means=[1, 7, 20])
    x, model = truth.sample(600, random_state=0), HiddenMarkovModel(emission="poisson", n_init=2)
    search = GridSearchCV(model, {"n_hidden": [1, 2, 3, 6]}, cv=TimeSeriesSplit(2)).fit(x)
    assert search.best_params_ == {"n_hidden": 3}


def test_hidden_states_keep_their_order_whatever_the_seed_and_units():
    truth = HiddenMarkovModel.from_params(
        np.eye(3) * 0.85 + 0.05, means=[9, 0, 4], covariances=[1] * 3
    )
    x = truth.sample(300, random_state=0)
    paths = [
        HiddenMarkovModel(3, n_init=3, random_state=seed).fit(y).decode(y)
        for seed, y in enumerate([x, x * 1e-9, x * 1e6 + 1e12 + 0.5])
    ]
    assert_array_equal(paths[1:], paths[:-1])
    assert (np.diff(pd.Series(x).groupby(paths[0]).mean()) > 3).all()


def test_many_sequences_get_a_free_start_and_a_long_record_is_screened(monkeypatch):
    truth = HiddenMarkovModel.from_params(STICKY, means=[1, 8], initial_distribution=[0, 1])
    X = stack_sequences(truth.sample(10, n_sequences=300, random_state=0).T)
    model = HiddenMarkovModel(n_init=2).fit(X)
    assert_allclose(model.initial_distribution_, [0, 1], atol=0.02)
    monkeypatch.setattr("skmarkov.hidden._fitting._SCREENED", 300)
    monkeypatch.setattr("skmarkov.hidden._fitting._REFINED", 900)
    monkeypatch.setattr("skmarkov._inference.dense.learning._WORTH_UNROLLING", 1000)
    assert clone(model).fit(X).log_likelihood_ == pytest.approx(model.log_likelihood_)


def test_tied_values_do_not_collapse_a_variance_in_silence():
    x = np.random.default_rng(0).normal(size=200) * (np.arange(200) % 50 < 25)
    with pytest.warns(UserWarning, match="barely vary"):
        model = HiddenMarkovModel(n_init=2).fit(x)
    assert model.covariances_.min() > 1e-6
    assert np.isfinite(model.score(x))


def test_measurements_taken_for_counts_are_pointed_out():
    x = np.random.default_rng(0).normal(5000, 800, 200).round()
    assert HiddenMarkovModel(n_init=1).fit(x).emission_ == "gaussian"
    with pytest.warns(DataWarning, match="emission='gaussian'"):
        HiddenMarkovModel(n_init=1).fit((x / 6).round())


def test_too_few_steps_are_pointed_out():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert not HiddenMarkovModel(max_iter=2).fit(list("aabbbcaab")).converged_


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: HiddenMarkovModel(10**9).fit([0, 1]), "n_hidden must be at most"),
        (lambda: HiddenMarkovModel(order=30).fit([0, 1] * 40), "Lower the order"),
        (lambda: HiddenMarkovModel(emission="poisson").fit([0, 1.5]), "whole numbers"),
        (lambda: HiddenMarkovModel.from_params(STICKY), "Give emission_matrix"),
        (lambda: HiddenMarkovModel.from_params(STICKY, [[1, 0]]), r"shape \(2, n_states\)"),
        (lambda: HiddenMarkovModel.from_params(STICKY, means=[-1, 1]), "Poisson counts"),
        (
            lambda: HiddenMarkovModel.from_params(STICKY, means=[0, 1], covariances=[1, 0]),
            "positive",
        ),
        (lambda: HiddenMarkovModel.from_params(STICKY, intercept=[1, 1], coef=[2, 2]), "explosive"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_wide_windows_take_matrix_products_to_the_same_end(monkeypatch):
    truth = HiddenMarkovModel.from_params(STICKY, **TRUTHS["vector lags"])
    X, weights = truth.sample(300, random_state=0), np.linspace(0, 2, 300)
    X[::37] = np.nan
    model = clone(truth).set_params(n_init=1).fit(X, sample_weight=weights)
    monkeypatch.setattr("skmarkov.hidden._gaussian._WIDE", 1)
    assert_allclose(clone(model).fit(X, sample_weight=weights).coef_, model.coef_, atol=1e-5)
