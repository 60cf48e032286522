"""`LearnedChain`: any classifier, asked in batches."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from skmarkov import MTD, LearnedChain, MarkovChain, MarkovImputer
from skmarkov.chains._boosting import Trees, stopped_early

TRUTH = MTD.from_params([0.6, 0.4], [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.2, 0.2, 0.6]])


class Counting(LogisticRegression):
    n_calls = 0

    def predict_proba(self, X):
        Counting.n_calls += 1
        return super().predict_proba(X)


def test_a_full_tree_is_the_chain_of_counts():
    x = TRUTH.sample(3000, random_state=0).astype(float)
    is_whole = np.arange(3000) >= 2
    tree = LearnedChain(DecisionTreeClassifier(), 2, memory=None).fit(x, sample_weight=is_whole)
    chain = MarkovChain(2).fit(x)
    x[[50, 51, 52, 54, 90]] = np.nan
    assert_allclose(tree.predict_proba(x)[2:], chain.predict_proba(x)[2:], atol=1e-12)
    assert_allclose(tree.forecast_proba(x, 6), chain.forecast_proba(x, 6), atol=1e-12)
    ours, theirs = (MarkovImputer(FrozenEstimator(m)).fit(x) for m in (tree, chain))
    assert_allclose(ours.posterior(x), theirs.posterior(x), atol=1e-12)


def test_the_classifier_is_asked_about_many_rows_at_a_time():
    x = TRUTH.sample(5000, random_state=0).astype(float)
    x[10::40] = np.nan
    model = LearnedChain(Counting(), 2).fit(x)
    for work, most in [
        (lambda: model.score(x), 20),
        (lambda: model.sample(5000, random_state=0), 500),
    ]:
        Counting.n_calls = 0
        work()
        assert Counting.n_calls <= most


@pytest.mark.parametrize(("n_classes", "n_categorical"), [(2, 0), (4, 2)])
def test_plain_trees_predict_as_the_boosting_does(n_classes, n_categorical):
    rng = np.random.default_rng(0)
    inputs = np.c_[rng.choice([0, 2, 3, 5, 7, 8, 9], (3000, 2)), rng.normal(size=3000)]
    targets = (inputs[:, 0] ** 2 + (inputs[:, 2] > 0) + (rng.random(3000) < 0.2)).astype(
        int
    ) % n_classes
    model = stopped_early(inputs, targets, np.ones(3000), n_categorical)
    new = np.c_[rng.integers(10, size=(500, 2)), rng.normal(size=500)]
    assert_allclose(
        Trees.of(model, inputs[:9], 10).predict_proba(new), model.predict_proba(new), 1e-12
    )


def test_the_default_finds_a_sharp_calendar_and_is_plain_data():
    days = pd.date_range("2020", periods=1500)
    x = pd.Series(
        np.random.default_rng(0).random(1500) < np.where(days.day_of_week == 2, 0.9, 0.1), days
    )
    model = LearnedChain().fit(x)
    forecast = model.forecast_proba(x, 14)[True]
    assert ((forecast > 0.5) == (forecast.index.day_of_week == 2)).all()
    assert b"sklearn.ensemble" not in pickle.dumps(model)


def test_a_state_that_never_came_next_is_not_impossible():
    model = LearnedChain(LogisticRegression(), states=list("abc")).fit(list("ab" * 30))
    assert model.predict_proba(list("abc"))[2, 2] == pytest.approx(0.5 / 62)


def test_unfit_classifiers_are_named():
    with pytest.raises(ValueError, match="classifier with predict_proba"):
        LearnedChain(LinearRegression()).fit(list("abab"))
    with pytest.raises(ValueError, match="takes no sample_weight"):
        LearnedChain(KNeighborsClassifier()).fit(list("ab" * 9), sample_weight=np.arange(18))
