import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score

from skmarkov import MTD, MarkovChain, SequenceClassifier, stack_sequences

# Each is doubly stochastic, so all classes have the same symbol frequencies.
TRUTHS = {
    name: MarkovChain.from_params(0.2 + 0.4 * np.roll(np.eye(3), shift, axis=1), states=list("xyz"))
    for shift, name in enumerate(["stay", "up", "down"])
}
LABELS = np.array(list(TRUTHS) * 40)
SEQUENCES = [
    TRUTHS[name].sample(25 + i % 20, random_state=i).tolist() for i, name in enumerate(LABELS)
]
PADDED = pd.DataFrame([x + [None] * (44 - len(x)) for x in SEQUENCES])


def test_classes_with_equal_frequencies_are_separated():
    assert cross_val_score(SequenceClassifier(), SEQUENCES, LABELS).mean() > 0.95
    assert cross_val_score(SequenceClassifier(MarkovChain(0)), SEQUENCES, LABELS).mean() < 0.5


def test_probabilities_follow_bayes_rule():
    priors, tests = [0.5, 0.2, 0.3], [list("xxy"), ["z", None, "x"], []]
    model = SequenceClassifier(priors=priors).fit(SEQUENCES, LABELS)
    joint = np.tile(np.log(priors), (3, 1))
    for i, name in enumerate(model.classes_):
        own = stack_sequences(
            [x for x, label in zip(SEQUENCES, LABELS, strict=True) if label == name]
        )
        joint[:2, i] += [
            np.nansum(MarkovChain(alpha=1).fit(own).score_samples(x)) for x in tests[:2]
        ]
    assert_allclose(model.predict_proba(tests), softmax(joint, axis=1))


@pytest.mark.parametrize(
    "X", [PADDED, PADDED.to_numpy(), pd.Series(SEQUENCES), list(map("".join, SEQUENCES))]
)
def test_padded_tables_and_strings_equal_lists(X):
    expected = SequenceClassifier().fit(SEQUENCES, LABELS).predict_proba(SEQUENCES)
    assert_array_equal(SequenceClassifier().fit(X, LABELS).predict_proba(X), expected)


@pytest.mark.parametrize("X", [SEQUENCES, PADDED], ids=["ragged", "padded"])
@pytest.mark.parametrize(
    "wrapper",
    [
        CalibratedClassifierCV(SequenceClassifier()),
        StackingClassifier(
            [("chain", SequenceClassifier()), ("mtd", SequenceClassifier(MTD(alpha=1)))]
        ),
        GridSearchCV(
            SequenceClassifier(MarkovChain(alpha=1)),
            {"estimator__order": [0, 1]},
            scoring="neg_log_loss",
        ),
    ],
    ids=lambda wrapper: type(wrapper).__name__,
)
def test_meta_estimators(wrapper, X):
    assert (wrapper.fit(X, LABELS).predict(X) == LABELS).mean() > 0.95


def test_priors_are_matched_by_label():
    model = SequenceClassifier(priors=pd.Series({"w": 0.9, "s": 0.1})).fit(["ab", "ba"], ["s", "w"])
    assert_allclose(model.class_prior_, [0.1, 0.9])


def test_mistakes():
    with pytest.raises(ValueError, match="groupby"):
        SequenceClassifier().fit(stack_sequences(["ab", "ba"]), [0, 1])
    with pytest.raises(ValueError, match="2 sequences, but y has 3"):
        SequenceClassifier().fit(["ab", "ba"], [0, 1, 1])
    with pytest.raises(ValueError, match=r"Class 1.*a run of at least 2"):
        SequenceClassifier().fit(["ab", "b"], [0, 1])
    with pytest.raises(ValueError, match="priors must have 2"):
        SequenceClassifier(priors=[1]).fit(["ab", "ba"], [0, 1])
