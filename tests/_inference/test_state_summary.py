"""Chains on running summaries, against the enumeration of every path through `predict_proba`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

import skmarkov as skm


def drifting(n):
    """Two states whose shares wander, so that the long memory matters."""
    rng = np.random.default_rng(0)
    x, odds = [0], 2 * np.sin(np.arange(n) / 40)
    for t in range(1, n):
        x.append(int(rng.logistic() < odds[t] + 1.5 * x[-1] - 0.75))
    return np.array(x, float)


X = drifting(3000)
MODELS = [
    skm.LogisticChain(2),
    skm.BiCNAR(2, memory=[0.9]),
    skm.AutoMarkov(
        [
            skm.SmoothedChain(3),
            skm.LogisticChain(1, memory=[0.8]),
            skm.LogisticChain(1, memory=[0.95]),
        ]
    ),
]


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: type(model).__name__)
def model(request):
    return request.param.fit(X)


def enumerated(model, x):
    """Every completion of x, and its probability given what is observed."""
    gaps = np.flatnonzero(np.isnan(x))
    paths = np.tile(x, (2 ** len(gaps), 1))
    paths[:, gaps] = list(product([0, 1], repeat=len(gaps)))
    joint = np.exp(
        model.score_samples(skm.stack_sequences(list(paths))).reshape(paths.shape).sum(axis=1)
    )
    return paths, joint / joint.sum()


@pytest.mark.parametrize(("steps", "error"), [(7, 1e-12), (11, 1e-3)])
def test_forecasts(model, steps, error):
    """Exact until possible pasts first agree on all their lags, and are merged."""
    paths, proba = enumerated(model, np.append(X[:30], [np.nan] * steps))
    assert_allclose(model.forecast_proba(X[:30], steps)[:, 1], (proba @ paths)[30:], 0, error)


def test_simulated_paths(model):
    _, proba = enumerated(model, np.append(X[:30], [np.nan] * 3))
    drawn = model.sample(3, history=X[:30], n_sequences=20_000, random_state=0)
    shares = np.bincount(([4, 2, 1] @ drawn).astype(int), minlength=8) / 20_000
    assert (np.abs(shares - proba) < 4 * np.sqrt(proba / 20_000)).all()


def test_a_long_path_does_not_depend_on_how_far_ahead_it_is_guessed(model, monkeypatch):
    guessed = model.sample(300, random_state=0)
    monkeypatch.setattr("skmarkov._inference.state_summary.filtering._GUESSES", 1)
    assert_allclose(model.sample(300, random_state=0), guessed)


def test_gaps(model):
    x = X[:36].copy()
    x[[30, 31, 33]] = np.nan
    paths, proba = enumerated(model, x)
    imputer = skm.MarkovImputer(FrozenEstimator(model)).fit(x)
    assert_allclose(imputer.posterior(x)[:, 1], proba @ paths, 0, 1e-10)
    assert_allclose(imputer.transform(x).ravel(), paths[proba.argmax()])


def test_running_averages_and_the_calendar_in_a_binomial_regression():
    x = pd.Series(X, pd.date_range("2000", periods=len(X)))
    model = skm.BiCNAR(memory=[0.9], calendar=["week"]).fit(x)
    decayed = 1 + 0.9 * (1 - 0.9 ** np.arange(len(x))) / 0.1
    average = ((x.ewm(alpha=0.1).mean() * decayed + x.mean()) / (decayed + 1)).shift()
    days = pd.get_dummies(x.index.day_of_week, dtype=float).set_axis(x.index)
    theirs = sm.Logit(x[1:], pd.concat([x.shift(), average, days], axis=1)[1:]).fit(disp=0)
    assert model.log_likelihood_ == pytest.approx(theirs.llf, abs=1e-8)
    assert_allclose(model.predict_proba(x)[1:, 1], theirs.predict(), atol=1e-9)
    assert model.summary().loc["average_0.9", "std_error"] == pytest.approx(theirs.bse.iloc[1])
    seasonal = skm.BiCNAR(calendar=["week"]).fit(x)
    theirs = sm.Logit(x[1:], pd.concat([x.shift(), days], axis=1)[1:]).fit(disp=0)
    assert_allclose(seasonal.predict_proba(x)[1:, 1], theirs.predict(), atol=1e-9)


@pytest.mark.parametrize("model", [skm.LogisticChain(2, memory=[0.9]), skm.INGARCH(1, 0)], ids=repr)
def test_most_of_a_very_long_gap_is_skipped_at_no_cost_in_accuracy(model, monkeypatch):
    x = np.r_[X[:50], np.full(700, np.nan), X[50:60]]
    model.fit(X)
    skipping = model.score_samples(x), model.predict(x)
    monkeypatch.setattr("skmarkov._inference.stepping._LONGEST_GAP", 10**6)
    assert_allclose(skipping[0], model.score_samples(x), atol=0.02)
    assert_allclose(skipping[1][:750], model.predict(x)[:750], rtol=1e-12)
