"""The likeliest states, and the scores that rank them."""

import pickle
import tracemalloc

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import roc_auc_score, top_k_accuracy_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    TimeSeriesSplit,
    cross_val_predict,
    cross_val_score,
)
from specimens import MODELS, name_of, series_for

from skmarkov import BinaryMarkovChain, MarkovChain, stack_sequences
from skmarkov.metrics import series_scorer


@pytest.mark.parametrize(
    "model", [each for each in MODELS if hasattr(each, "predict_proba")], ids=name_of
)
def test_the_top_states_are_those_of_the_whole_table(model):
    x = series_for(model)
    model = clone(model).fit(x)
    order = np.argsort(-model.predict_proba(x).round(12), axis=1, kind="stable")
    assert_array_equal(
        model.predict_top_k(x, 2), getattr(model, "classes_", np.arange(3))[order[:, :2]]
    )


@pytest.mark.parametrize("k", [1, 3, 40])
def test_with_many_states_short_sequences_and_gaps(k):
    rng = np.random.default_rng(0)
    values = rng.integers(70, size=(800, 5)).astype(float)
    values[rng.random(values.shape) < 0.05] = np.nan
    X = stack_sequences(values)
    model = MarkovChain(2, alpha=0.1).fit(X)
    proba, top = model.predict_proba(X), model.predict_top_k(X, k).astype(int)
    assert_allclose(np.take_along_axis(proba, top, axis=1), -np.sort(-proba)[:, :k])
    with pytest.raises(ValueError, match="at most the 70 states"):
        model.predict_top_k(X, 71)


@pytest.mark.parametrize("metric", ["log_loss", "accuracy", "top_k_accuracy", "brier"])
def test_no_scorer_holds_a_dense_table(metric):
    x = np.random.default_rng(0).integers(2000, size=25_000)
    model, scorer = MarkovChain().fit(x), series_scorer(metric)
    scorer(model, x[:50])  # compile
    tracemalloc.start()
    scorer(model, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25_000 * 2000 * 8 / 3


def test_scores_agree_with_scikit_learn():
    x, weights = series_for(MarkovChain(), missing=0), np.random.default_rng(0).random(200)
    model = MarkovChain(2, alpha=0.5).fit(x)
    proba = model.predict_proba(x)
    expected = roc_auc_score(x, proba, multi_class="ovr", sample_weight=weights)
    assert series_scorer("roc_auc")(model, x, sample_weight=weights) == pytest.approx(expected)
    expected = top_k_accuracy_score(x, proba - 1e-9 * np.arange(3), k=2)
    assert series_scorer("top_k_accuracy", k=2)(model, x) == pytest.approx(expected)


def test_scikit_learn_ranks_two_states():
    wet, folds = series_for(MarkovChain(), missing=0) > 0, TimeSeriesSplit(3)
    by_name = cross_val_score(BinaryMarkovChain(), wet, wet, cv=folds, scoring="roc_auc")
    assert_allclose(
        by_name, cross_val_score(MarkovChain(), wet, cv=folds, scoring=series_scorer("roc_auc"))
    )
    proba = cross_val_predict(MarkovChain(), wet, wet, cv=KFold(3), method="predict_proba")
    assert proba.shape == (200, 2)
    assert not hasattr(MarkovChain(states=[True, False]).fit(wet), "decision_function")


def test_weights_are_routed_to_the_scorer():
    x, weights = series_for(MarkovChain()), np.random.default_rng(0).random(200)
    options = {"cv": TimeSeriesSplit(2), "params": {"sample_weight": weights}}
    with sklearn.config_context(enable_metadata_routing=True):
        own = cross_val_score(MarkovChain().set_score_request(sample_weight=True), x, **options)
        scorer = pickle.loads(pickle.dumps(series_scorer().set_score_request(sample_weight=True)))
        assert_allclose(cross_val_score(MarkovChain(), x, scoring=scorer, **options), own)
    scoring = {name: series_scorer(name) for name in ("log_loss", "brier")}
    search = GridSearchCV(
        MarkovChain(), {"alpha": [1]}, scoring=scoring, refit="brier", cv=options["cv"]
    )
    assert search.fit(x, sample_weight=weights).best_score_ < 0
