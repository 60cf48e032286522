"""Mixtures of chains, against Bayes' rule and planted clusters."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import adjusted_rand_score

import skmarkov as skm
from skmarkov import ChainMixture, MarkovChain, MarkovImputer, stack_sequences
from skmarkov._base._access import process_of, read, traits_of

NAN = np.nan
MATRICES = np.array(
    [
        [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]],
        [[0.1, 0.8, 0.1], [0.1, 0.1, 0.8], [0.8, 0.1, 0.1]],
        [[0.3, 0.1, 0.6], [0.6, 0.3, 0.1], [0.1, 0.6, 0.3]],
    ]
)
CHAINS = list(map(MarkovChain.from_params, MATRICES))


def planted(models, sizes, length):
    parts = [
        np.asarray(model.sample(length, n_sequences=n, random_state=i)).T
        for i, (model, n) in enumerate(zip(models, sizes, strict=True))
    ]
    return stack_sequences(np.vstack(parts)), np.repeat(range(len(sizes)), sizes)


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 1, 2, NAN]), min_size=2, max_size=6))
def test_all_follows_from_bayes_rule(x):
    weights = np.array([0.5, 0.3, 0.2])
    model = ChainMixture.from_params(CHAINS, weights)

    def joint(x):
        law = np.full((3, 1, 3), 1 / 3)  # which is stationary under each
        for value in x:
            law = (law if np.isnan(value) else law * np.eye(3)[int(value)]) @ MATRICES
        return weights * law.sum(axis=(1, 2))

    def law(x, t):
        totals = np.array([joint([*x[:t], value, *x[t + 1 :]]).sum() for value in range(3)])
        return totals / totals.sum()

    assert_allclose(model.cluster_proba(x)[0], joint(x) / joint(x).sum())
    assert np.nansum(model.score_samples(x)) == pytest.approx(np.log(joint(x).sum()))
    assert_allclose(model.predict_proba(x), [law(x[:t], t) for t in range(len(x))])
    assert_allclose(model.forecast_proba(x, 2)[1], law([*x, NAN], len(x) + 1))
    early = np.array([joint(x[: max(t - 1, 0)]) for t in range(len(x))])
    hidden = process_of(model, read(model, x)).hidden(np.arange(len(x)), 2)
    assert_allclose(hidden, early / early.sum(axis=1, keepdims=True))
    imputer = MarkovImputer(FrozenEstimator(model), random_state=0).fit(x)
    for t in np.flatnonzero(np.isnan(x))[:1]:
        assert_allclose(imputer.posterior(x)[t], law(x, t))
        shares = np.bincount(imputer.sample_posterior(x, 2000)[t].astype(int), minlength=3) / 2000
        assert_allclose(shares, law(x, t), atol=0.05)


def test_planted_clusters_are_recovered():
    X, truth = planted(CHAINS, [150, 90, 60], 30)
    model = ChainMixture(3, n_init=4).fit(X)
    assert np.mean(model.labels_ == truth) > 0.98
    assert_allclose(model.weights_, [0.5, 0.3, 0.2], atol=0.02)
    assert_allclose([each.transition_matrix_ for each in model.estimators_], MATRICES, atol=0.06)
    assert_array_equal(model.cluster_proba(X).to_numpy().argmax(axis=1), model.labels_)
    assert traits_of(model).n_hidden == 3
    assert model.bic(X) < ChainMixture(2, n_init=2).fit(X).bic(X)


def test_a_simulated_sequence_keeps_its_cluster():
    model = ChainMixture.from_params(CHAINS[:2], [0.7, 0.3])
    paths = model.sample(60, n_sequences=2000, random_state=0)
    stays = (np.diff(paths, axis=0) == 0).mean(axis=0)
    assert np.mean(stays > 0.5) == pytest.approx(0.7, abs=0.03)
    assert np.mean(np.abs(stays - 0.45) < 0.1) < 0.005


@pytest.mark.parametrize(
    ("estimator", "models"),
    [
        (skm.CountCNAR(), [skm.INAR.from_params([0.3], 1.0), skm.INAR.from_params([0.6], 3.0)]),
        (
            skm.HiddenMarkovModel(1, emission="gaussian", order=1, n_init=1),
            [
                skm.HiddenMarkovModel.from_params([[1]], intercept=[0], coef=[a], covariances=[1])
                for a in (0.8, -0.6)
            ],
        ),
        (
            skm.ContinuousTimeChain(n_init=1, tol=1e-6),
            [CHAINS[0], MarkovChain.from_params(np.eye(3) * 0.1 + 0.3)],
        ),
    ],
    ids=["counts", "reals", "continuous"],
)
def test_around_other_models(estimator, models):
    X, truth = planted(models, [12, 8], 50)
    X = X.astype(float).mask(np.arange(len(X)) % 197 == 45)
    is_late = X.index.get_level_values(1) >= 44
    model = ChainMixture(2, estimator, n_init=1).fit(X[~is_late])
    assert adjusted_rand_score(truth, model.labels_) == 1
    assert_allclose(model.score_samples(X[is_late]), model.score_samples(X)[is_late], atol=1e-9)
    for options in ("marginal", False), ("sample", True):
        filled = MarkovImputer(FrozenEstimator(model), *options).fit_transform(X[:100])
        assert filled.notna().all().all()


def test_long_tables_and_parallel_series_give_the_same_clusters():
    X, truth = planted(CHAINS[:2], [12, 8], 30)
    table = pl.from_pandas(X.rename("page").rename_axis(["user", "t"]).reset_index())
    long = ChainMixture(n_init=2, sequence="user", time="t", target="page").fit(table)
    assert long.cluster_proba(table).columns == ["user", "0", "1"]
    wide = X.unstack(0).set_axis(pd.date_range("2021", periods=30))
    model = ChainMixture(n_init=2).fit(wide)
    assert_array_equal(model.labels_, truth)
    assert_allclose(model.cluster_proba(wide), long.cluster_proba(table).to_numpy()[:, 1:])


def test_seasons_number_the_clusters_alike():
    X, truth = planted(CHAINS[:2], [10, 10], 60)
    seasonal = skm.Seasonal(ChainMixture(n_init=2), lambda t: t // 20).fit(X)
    first, *others = (each.labels_ for each in seasonal.estimators_)
    assert adjusted_rand_score(truth, first) == 1
    assert_array_equal(others, [first] * 2)


def test_mistakes():
    with pytest.warns(ConvergenceWarning, match="sequence="):
        ChainMixture().fit(list("abab"))
    with pytest.raises(ValueError, match="frozen"):
        ChainMixture(2, FrozenEstimator(CHAINS[0])).fit(list("abab"))
    with pytest.raises(ValueError, match="n_clusters must be at most"):
        ChainMixture(10**9).fit(list("abab"))
    with pytest.raises(ValueError, match="same states"):
        ChainMixture.from_params([CHAINS[0], MarkovChain.from_params(np.eye(2))])
