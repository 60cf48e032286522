import numpy as np
import pandas as pd
import pytest
from brute_force import hide
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import entropy
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline, make_union

from skmarkov import HiddenMarkovModel, MarkovChain, MarkovFeatures, stack_sequences

MODEL = MarkovChain.from_params([[0.9, 0.1], [0.3, 0.7], [0.2, 0.8], [0.6, 0.4]], states=[0, 4])
EVERYTHING = ["proba", "mean", "quantiles", "entropy", "surprise", "run_length", "time_since"]


def features(x, **params):
    return MarkovFeatures(FrozenEstimator(MODEL), **params).fit_transform(x)


@pytest.mark.parametrize("current", [False, True])
def test_each_row_is_a_forecast_from_its_past(current):
    x = pd.Series(hide(np.random.default_rng(0), MODEL.sample(15, random_state=0), 0.2), name="x")
    table = features(
        x, features=EVERYTHING, horizons=(1, 3), include_current=current, quantiles=0.5
    )
    for t in range(1, 15):
        for horizon in (1, 3):
            law = MODEL.forecast_proba(x[: t + current], horizon).to_numpy()[-1]
            names = [
                f"x_{kind}_h{horizon}" for kind in ("proba_0", "proba_4", "mean", "q0.5", "entropy")
            ]
            assert_allclose(
                table.loc[t, names], [*law, 4 * law[1], 4 * (law[0] < 0.5), entropy(law)]
            )


def test_summaries_of_the_past():
    x = stack_sequences([[0, 0, 4, None, 4, 4], [4, 0]]).rename("x")
    kinds = ["surprise", "run_length", "time_since"]
    now, before = features(x, features=kinds, include_current=True), features(x, features=kinds)
    assert now["x_run_length"].tolist() == [1, 2, 1, 0, 1, 2, 1, 1]
    assert now["x_time_since_0"].tolist() == [0, 0, 1, 2, 3, 4, 1, 0]
    assert_allclose(now["x_surprise"], -pd.Series(MODEL.score_samples(x)).ffill())
    pd.testing.assert_frame_equal(before, now.groupby(level=0).shift(1).fillna(0))


def test_absent_dates_are_gaps_and_sequences_are_apart():
    x = pd.Series(MODEL.sample(30, random_state=0), pd.date_range("2001", periods=30), name="x")
    params, kept = {"features": EVERYTHING, "horizons": (1, 4)}, np.arange(30) % 7 != 3
    expected = features(x.where(kept), **params)[kept]
    assert_allclose(features(x[kept], **params), expected)
    later = x[kept].shift(5000, freq="D")
    assert_allclose(features(pd.concat([x[kept], later]), **params), np.vstack([expected] * 2))
    panel = stack_sequences([x[kept], x[::-1].set_axis(x.index)]).rename("x").sort_index(level=1)
    assert_allclose(features(panel, **params).loc[0], expected)


def test_in_column_transformers_and_unions():
    X = pd.DataFrame({"sky": list("ddwwdw" * 9), "wind": [0, 1, 2] * 18})
    union = make_union(MarkovFeatures(), MarkovFeatures(features="run_length"))
    columns = ColumnTransformer([("a", union, ["sky"]), ("b", MarkovFeatures(), "wind")])
    pipe = make_pipeline(columns.set_output(transform="pandas"), LogisticRegression()).fit(
        X, X["wind"]
    )
    assert pipe[0].get_feature_names_out()[[0, 2, 3]].tolist() == [
        "a__markovfeatures-1__sky_proba_d_h1",
        "a__markovfeatures-2__sky_run_length",
        "b__wind_proba_0_h1",
    ]
    assert pipe.score(X, X["wind"]) > 0.95


@pytest.mark.parametrize("cv", [5, TimeSeriesSplit(), GroupKFold(2)], ids=str)
def test_cross_fitting_keeps_a_large_table_from_memorising_noise(cv):
    noise = stack_sequences(np.random.default_rng(0).integers(2, size=(2, 1000)))
    transformer = MarkovFeatures(MarkovChain(11, alpha=0.1), "mean", cv=cv)
    assert abs(np.corrcoef(transformer.fit_transform(noise).iloc[:, 0], noise)[0, 1]) < 0.08
    assert np.corrcoef(transformer.transform(noise).iloc[:, 0], noise)[0, 1] > 0.7


def test_each_fold_comes_from_a_model_that_never_saw_it():
    x = pd.Series(MODEL.sample(90, random_state=0), pd.date_range("2001", periods=90))
    crossed = MarkovFeatures(MarkovChain(2), cv=3).fit_transform(x)
    for train, test in KFold(3).split(x):
        assert_array_equal(
            crossed.iloc[test], MarkovChain(2).fit(x.iloc[train]).predict_proba(x)[test]
        )


@pytest.mark.parametrize(
    "params",
    [
        {"features": ["mode"]},
        {"features": []},
        {"horizons": (0,)},
        {"cv": ShuffleSplit(random_state=0)},
    ],
    ids=str,
)
def test_invalid_parameters(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        MarkovFeatures(**params).fit_transform([0, 1, 1] * 20)


@pytest.mark.parametrize("emission", ["categorical", "poisson", "gaussian"])
def test_the_hidden_state_is_the_filtered_one(emission):
    x = pd.Series(np.random.default_rng(0).poisson(np.repeat([1, 5, 1, 5], 30)), name="x")
    maker = MarkovFeatures(HiddenMarkovModel(emission=emission, n_init=1), ["hidden"], (1, 2))
    found, model = maker.fit_transform(x), maker.estimators_[0]
    ahead = model.hidden_proba(x, given="past")
    assert_allclose(found[["x_hidden_0_h1", "x_hidden_1_h1"]], ahead)
    assert_allclose(found[["x_hidden_0_h2", "x_hidden_1_h2"]], ahead @ model.transition_matrix_)
    with pytest.raises(ValueError, match="needs hidden states"):
        MarkovFeatures(features=["hidden"]).fit(x)
