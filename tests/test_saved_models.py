"""Saved models load with equal predictions. Run this file to write a fixture, or with a
name to write one for the estimators that have none.
"""

import io
import os
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from discovery import public_estimators
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from specimens import KEYS, MODELS, TRANSFORMERS, dated, long_table, name_of, results, series_for

import skmarkov as skm
from skmarkov._base import _estimator

# CI names another folder, to write fixtures under the oldest dependencies and load them here.
SAVED = Path(os.environ.get("SKMARKOV_SAVED", Path(__file__).with_name("saved")))
ESTIMATORS = [
    *(each for each in MODELS if not isinstance(each, skm.LearnedChain)),
    skm.LearnedChain(order=2),  # a given classifier is saved as scikit-learn saves it
    *TRANSFORMERS,
    skm.MTD(per_lag=True),
    skm.BiCNAR(2, basis="bilinear", link="probit", method="fbe"),
    skm.CountCNAR(family="negative_binomial"),
    skm.NonparametricTransition(order=2, conditional="normal"),
    skm.Seasonal(skm.MarkovRenewal(), seasons=[[1, 2, 3], list(range(4, 13))]),
    skm.MarkovImputer(skm.MarkovChain(2, alpha=1), "marginal", add_indicator=True),
    skm.SequenceClassifier(),
    skm.MTD(absorbing=["end"], initial="first", **KEYS),
    skm.MarkovRenewal(**KEYS),
    skm.Seasonal(skm.INAR(), seasons=[[1, 2, 3], list(range(4, 13))], **KEYS),
    skm.MarkovFeatures(features=["proba", "surprise", "run_length", "time_since"], **KEYS),
]
LATER_OPTIONS = [
    skm.AutoMarkov(kind="counts", **KEYS),
    skm.AutoMarkov([skm.MTD(), skm.LogisticChain(1)], **KEYS),
    skm.BiCNAR(memory=[0.9], calendar="auto"),
    skm.CountCNAR(memory=[0.9], calendar="auto", **KEYS),
    skm.ForestTransition(3, **KEYS),
    skm.HiddenMarkovModel(emission="gaussian", order=1, n_init=1, **KEYS),
    skm.HiddenMarkovModel(emission="poisson", n_init=1),
    skm.MarkovChain(missing="em"),
    skm.MarkovFeatures(features=["lags", "shares", "calendar"], **KEYS),
    skm.MarkovImputer("auto"),
    skm.MarkovImputer(causal=True, max_gap=2, add_indicator=True),
    skm.SmoothedChain(min_frequency=2),
    skm.SpatioTemporalCNAR(family="negative_binomial"),
]
ESTIMATORS += LATER_OPTIONS


def fit(estimator):
    """The fitted estimator, and new values to try it on."""
    if isinstance(estimator, skm.SequenceClassifier):
        return clone(estimator).fit([[0, 0, 1, 1], [0, 1, 0]], ["slow", "fast"]), np.eye(3)[0]
    if estimator.sequence is not None:  # the new rows continue from memory
        table = long_table(estimator).sort_values("day")
        if getattr(estimator, "absorbing", None):
            table["x"] = (
                table["x"]
                .astype(object)
                .mask(table["id"].eq("c0") & table["day"].gt("2021-04-15"), "end")
            )
        late = table["day"] > "2021-04-20"
        return clone(estimator).fit(table[~late]), {
            name: table[name][late].to_numpy() for name in table
        }
    x = series_for(estimator, 240)
    return clone(estimator).fit(x[:200]), x.to_numpy()[:40]


def outputs(model, values):
    """All that the model says, as plain arrays."""
    if isinstance(model, skm.SequenceClassifier):
        return {"results": model.predict_proba([values])}
    if isinstance(values, dict):
        X = pd.DataFrame(values)
        return {
            "results": np.asarray(
                model.score_samples(X) if hasattr(model, "score") else model.transform(X)
            )
        }
    found = {"results": results(model, dated(values))}
    if hasattr(model, "forecast"):
        found["forecast"] = model.forecast(dated(values), 3).to_numpy(float)
        found["n_parameters"] = model.n_parameters_
    if hasattr(model, "summary") and hasattr(model, "forecast"):
        found["summary"] = model.summary()[["estimate", "std_error"]].to_numpy()
    if hasattr(model, "partial_fit") and getattr(model, "missing", None) != "em":
        found["continued"] = model.partial_fit(values).counts_
    return found


class PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module in ("skmarkov", "builtins") or module.startswith("numpy"), (module, name)
        return super().find_class(module, name)


@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
def test_round_trips(estimator, tmp_path):
    model, values = fit(estimator)
    joblib.dump(model, tmp_path / "model")
    copies = [
        PlainUnpickler(io.BytesIO(pickle.dumps(model))).load(),
        joblib.load(tmp_path / "model"),
        joblib.load(tmp_path / "model", mmap_mode="r"),
    ]
    expected = outputs(model, values)
    for copy in copies:
        for name, found in outputs(copy, values).items():
            assert_array_equal(found, expected[name], err_msg=name)


def test_scorers_are_saved_under_public_names():
    for scorer in (
        skm.metrics.series_scorer("rps", 3),
        skm.metrics.imputation_scorer(fraction=0.3),
    ):
        saved = pickle.dumps(scorer)
        assert b"metrics._" not in saved
        assert pickle.loads(saved) == scorer


def test_a_splitter_is_saved_under_its_public_name():
    splitter = skm.PanelSplit(3, time="day")
    assert vars(PlainUnpickler(io.BytesIO(pickle.dumps(splitter))).load()) == vars(splitter)


class OwnChain(skm.MarkovChain):
    pass


def test_a_subclass_is_saved_as_itself():
    assert type(pickle.loads(pickle.dumps(OwnChain().fit([0, 1])))) is OwnChain


def test_text_labels_and_named_sequences_are_plain_data():
    days = pd.date_range("2021", periods=3, tz="Asia/Tokyo")
    x = skm.stack_sequences({"c1": pd.Series(list("aab"), days, dtype="category")})
    model = PlainUnpickler(io.BytesIO(pickle.dumps(skm.MarkovChain().fit(x)))).load()
    assert model.states_.tolist() == ["a", "b"]


@pytest.mark.parametrize("name", [*range(1, _estimator.PICKLE_FORMAT), "2_pools", "2_loader"])
def test_released_formats_load(name):
    check_loads(name)


def test_the_present_format_loads():
    check_loads(_estimator.PICKLE_FORMAT)


def check_loads(name):
    for model, values, expected in pickle.loads((SAVED / f"format_{name}.pickle").read_bytes()):
        assert clone(model).get_params().keys() == model.get_params().keys()
        found = outputs(model, values)
        for key in expected:
            assert_allclose(found[key], expected[key], rtol=1e-7, atol=1e-12, err_msg=repr(model))


def test_seasons_of_format_1_load_whole():
    """Format 1 kept the seasons' common initial distributions apart from their models."""
    for model, X, expected in pickle.loads((SAVED / "format_1_seasons.pickle").read_bytes()):
        X = pd.DataFrame(X, pd.date_range("2021-03-20", periods=30))
        future = {"exog": [0.5]} if "z" in X else {}
        for each in model, pickle.loads(pickle.dumps(model)):
            assert_allclose(results(each, X), expected["results"], 1e-7, 1e-12, err_msg=repr(model))
            assert_allclose(each.forecast(X, **future), expected["forecast"], 1e-7)
            assert each.sample(random_state=0, **future).name == expected["name"]


def saved_classes():
    return {type(each[0]) for path in SAVED.iterdir() for each in pickle.loads(path.read_bytes())}


def test_every_estimator_has_a_fixture():
    assert saved_classes() == set(public_estimators())


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_estimator, "PICKLE_FORMAT", 99)
        saved = pickle.dumps(skm.MarkovChain())
    with pytest.raises(ValueError, match="Upgrade skmarkov"):
        pickle.loads(saved)


if __name__ == "__main__":
    covered = saved_classes() if sys.argv[1:] else set()
    chosen = [each for each in ESTIMATORS if type(each) not in covered or each in LATER_OPTIONS]
    fixtures = [(*fit(each), outputs(*fit(each))) for each in chosen]
    name = "_".join([f"format_{_estimator.PICKLE_FORMAT}", *sys.argv[1:]])
    with (SAVED / f"{name}.pickle").open("xb") as file:
        pickle.dump(fixtures, file, protocol=4)


@pytest.mark.parametrize("model", [skm.LogisticChain(), skm.AdaptiveCounts()], ids=name_of)
def test_fields_are_saved_by_name(model):
    def backwards(value):
        if isinstance(value, dict):
            return {name: backwards(value[name]) for name in reversed(value)}
        return type(value)(map(backwards, value)) if type(value) in (list, tuple) else value

    x = dated(series_for(model))
    state, twin = clone(model).fit(x).__getstate__(), object.__new__(type(model))
    assert {"cycles", "n_positions"} < set(state["_calendar"])
    twin.__setstate__(backwards(state))
    assert twin.score(x) == clone(model).fit(x).score(x)
