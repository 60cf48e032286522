"""What `LearnedChain` may assume of a classifier that is not its own."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import skmarkov as skm

OPTIONS = {"order": 1, "memory": None, "states": list("abc")}


class Consecutive(LogisticRegression):
    """As XGBoost's."""

    def fit(self, X, y, sample_weight=None):
        if np.unique(y).tolist() != list(range(max(y) + 1)):
            raise ValueError("Invalid classes inferred from unique values of y.")
        return super().fit(X, y, sample_weight)


class Backwards(LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        self.inner_ = LogisticRegression().fit(X, y, sample_weight)
        self.classes_ = self.inner_.classes_[::-1]
        return self

    def predict_proba(self, X):
        return self.inner_.predict_proba(X)[:, ::-1]


@pytest.mark.parametrize("classifier", [Consecutive(), Backwards()], ids=repr)
def test_any_numbering_of_the_classes_gives_the_same(classifier):
    x = list("a" + "bcb" * 20)
    ours, usual = (
        skm.LearnedChain(each, **OPTIONS).fit(x) for each in (classifier, LogisticRegression())
    )
    assert_allclose(ours.predict_proba(x), usual.predict_proba(x))


@pytest.mark.parametrize("classes", [[1, 2, 0], list("bca")])
@pytest.mark.parametrize("train", ["bc" * 20, "bbbb"])
def test_a_frozen_classifier_keeps_its_own_classes(classes, train):
    trained = LogisticRegression().fit(np.tile(np.eye(3), (20, 1)), classes * 20)
    model = skm.LearnedChain(FrozenEstimator(trained), **OPTIONS).fit(list(train))
    assert_allclose(model.forecast_proba(["c"]), trained.predict_proba([[0, 0, 1]]))


def test_classes_that_are_no_states_are_refused():
    trained = LogisticRegression().fit(np.eye(3), list("xyz"))
    with pytest.raises(ValueError, match="neither states nor"):
        skm.LearnedChain(FrozenEstimator(trained), **OPTIONS).fit(list("abcabc"))


def test_weights_reach_a_pipeline_under_routing():
    rng = np.random.default_rng(0)
    x, weights = rng.choice(list("abc"), 100), rng.integers(1, 9, 100)
    expected = skm.LearnedChain(LogisticRegression(), **OPTIONS).fit(x, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=True):
        classifier = make_pipeline(LogisticRegression().set_fit_request(sample_weight=True))
        found = skm.LearnedChain(classifier, **OPTIONS).fit(x, sample_weight=weights)
    assert_allclose(found.predict_proba(x), expected.predict_proba(x))
