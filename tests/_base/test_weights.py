"""Frequency weights, against copies of the data, cross-tabulations and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit, cross_validate
from specimens import MODELS, name_of, results, series_for

import skmarkov as skm
from skmarkov import MarkovChain, stack_sequences

HALVES = [[1, 2, 3], range(4, 13)]
VARIANTS = [
    *MODELS,
    skm.MarkovChain(9, alpha=0.1),
    skm.MCsr(lags=(1, 4)),
    skm.MTD(3, per_lag=True),
    skm.BinaryMarkovChain("klotz"),
    skm.BiCNAR(2, exog=["z"], select="aic"),
    skm.BiCNAR(2, method="fbe"),
    skm.CountCNAR(2, family="negative_binomial", exog=["z"]),
    skm.INAR(2, innovation="negative_binomial"),
    skm.SpatioTemporalCNAR(2, exog=["z"], same_step=True),
    skm.NonparametricTransition(order=2, scale=True),
    skm.NonparametricTransition(conditional="normal"),
    skm.PrecipitationModel(skm.MarkovChain(2), "gamma"),
    skm.PrecipitationModel(FrozenEstimator(skm.BinaryMarkovChain.from_params(0.4, 0.6))),
    skm.Seasonal(skm.CountCNAR(exog=["z"]), HALVES),
]


def table_for(model, seed):
    X = series_for(getattr(model, "estimator", None) or model, 300, seed).to_frame()
    if isinstance(model, skm.SpatioTemporalCNAR) and model.same_step:
        X["other"] = series_for(model, 300, seed + 10)
    if model.get_params().get("exog") or model.get_params().get("estimator__exog"):
        X["z"] = np.where(np.arange(300) % 50 == 7, np.nan, np.sin(np.arange(300) + seed) + seed)
    return X


def assert_same_fit(ours, theirs, X):
    assert_allclose(results(ours, X), results(theirs, X), rtol=2e-5, atol=2e-6)
    if hasattr(theirs, "log_likelihood_"):
        assert ours.log_likelihood_ == pytest.approx(theirs.log_likelihood_, abs=1e-6)
    if hasattr(theirs, "summary"):
        assert_allclose(*(each.summary().astype(float) for each in (ours, theirs)), 1e-3, 1e-5)


@pytest.mark.parametrize("model", VARIANTS, ids=name_of)
def test_a_sequence_of_weight_2_equals_two_copies(model):
    a, b, c = (table_for(model, seed) for seed in range(3))
    X = stack_sequences([a, b, c])
    weighted = clone(model).fit(X, sample_weight=np.repeat([2, 1, 0], 300))
    copies = stack_sequences([a, b, a])
    assert_same_fit(weighted, clone(model).fit(copies), X)
    if hasattr(model, "bic"):
        by_name = pd.Series([2, 1, 0])
        assert weighted.bic(X, sample_weight=by_name) == pytest.approx(weighted.bic(copies))


@pytest.mark.parametrize("model", VARIANTS, ids=name_of)
def test_fractions_of_copies_add_up(model):
    x = table_for(model, 0)
    weights = np.repeat([0.3, 1.7], 300)
    weighted = clone(model).fit(stack_sequences([x, x]), sample_weight=weights)
    assert_same_fit(weighted, clone(model).fit(stack_sequences([x, x])), x)


@pytest.mark.parametrize(
    "model",
    [m for m in MODELS if hasattr(m, "bic") and not isinstance(m, skm.BinaryMarkovChain)],
    ids=name_of,
)
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
def test_each_row_s_weight_counts_its_own_transition(model):
    x = series_for(model, 400, missing=0)
    weights = np.random.default_rng(0).exponential(size=400) * (np.arange(400) > 7)
    fitted, plain = clone(model).fit(x, sample_weight=weights), clone(model).fit(x)
    assert fitted.log_likelihood_ == pytest.approx(fitted.score_samples(x) @ weights)
    assert fitted.log_likelihood_ > plain.score_samples(x) @ weights


@pytest.mark.parametrize(
    ("model", "family"),
    [
        (skm.BiCNAR(exog=["z"]), sm.families.Binomial()),
        (skm.CountCNAR(basis="linear", exog=["z"]), sm.families.Poisson()),
    ],
)
def test_regressions_equal_statsmodels(model, family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.integers(2, size=500), "z": rng.normal(size=500)})
    weights = rng.exponential(size=500)
    design = np.c_[np.ones(499), X["x"][:-1], X["z"][1:]]
    peer = sm.GLM(X["x"].to_numpy()[1:], design, family, freq_weights=weights[1:]).fit(tol=1e-13)
    model.fit(X, sample_weight=weights)
    assert_allclose(model.coef_, peer.params, atol=1e-8)
    assert_allclose(model.covariance_, peer.cov_params(), atol=1e-8)


def test_moments_of_weighted_intervals():
    truth = skm.MarkovRenewal.from_params((0.4, 0.3), (0.8, 0.2))
    a, b = (truth.sample(20_000, random_state=seed) for seed in range(2))
    model = skm.MarkovRenewal("moments")
    weighted = clone(model).fit(stack_sequences([a, b]), sample_weight=pd.Series([3, 1]))
    assert_allclose(
        weighted.summary()["estimate"],
        model.fit(stack_sequences([a, a, a, b])).summary()["estimate"],
    )


def test_school_leavers_equal_a_weighted_cross_tabulation(read_data):
    pupils = read_data("mvad").set_index("id")
    wide = pupils.loc[:, "Jul.93":]
    before, after = wide.iloc[:, :-1].to_numpy().ravel(), wide.iloc[:, 1:].to_numpy().ravel()
    table = pd.crosstab(before, after, pupils["weight"].repeat(71).to_numpy(), aggfunc="sum")
    for model in (
        MarkovChain().fit(stack_sequences(wide), sample_weight=pupils["weight"]),
        MarkovChain().fit(stack_sequences(wide), sample_weight=np.repeat(pupils["weight"], 72)),
        MarkovChain.from_counts(table),
    ):
        assert model.states_.tolist() == table.columns.tolist()
        assert_allclose(model.counts_, table.fillna(0), rtol=1e-12)
        assert_allclose(model.transition_matrix_, table.fillna(0).div(table.sum(axis=1), axis=0))


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 3, 20]), st.integers(1, 59))
def test_weighted_counts_equal_a_plain_sum_in_any_chunks(seed, order, cut):
    rng = np.random.default_rng(seed)
    x, weights = rng.integers(2, size=60), rng.random(60) * (rng.random(60) < 0.8)
    weights[-1], expected = 1, {}
    for t in range(order, 60):
        window = tuple(x[t - order : t + 1])
        expected[window] = expected.get(window, 0) + weights[t]
    model = MarkovChain(order, states=[0, 1])
    chunked = clone(model).partial_fit(x[:cut], sample_weight=weights[:cut])
    chunked.partial_fit(x[cut:], sample_weight=weights[cut:])
    for each in model.fit(x, sample_weight=weights), chunked:
        counts = each.summary()["count"]
        assert counts[counts > 0].to_dict() == pytest.approx(
            {k: v for k, v in expected.items() if v}
        )


def test_unweighted_counts_stay_integers():
    x = series_for(MarkovChain())
    for model in MarkovChain(), skm.MCsr(), skm.VLMC(), skm.MCCO(), skm.BinaryMarkovChain():
        assert model.fit(x).counts_.dtype.kind == "i"
        assert model.fit(x, sample_weight=np.full(len(x), 0.5)).counts_.dtype.kind == "f"


def test_a_series_of_weights_is_matched_by_its_index():
    X = stack_sequences({"u": "aab", "v": "ba"})
    by_row = pd.Series([1, 2, 3, 4, 5], X.index)
    for weights in by_row[::-1], by_row.reset_index(drop=True), by_row.tolist():
        assert MarkovChain().fit(X, sample_weight=weights).counts_.tolist() == [[2, 3], [5, 0]]
    model = MarkovChain().fit(X, sample_weight=pd.Series({"v": 7, "w": 1, "u": 2}))
    assert model.counts_.tolist() == [[2, 2], [7, 0]]
    assert model.score(X, sample_weight=by_row[::-1]) == model.score(X, sample_weight=by_row)


def test_levels_of_a_series_of_weights_are_matched_by_name():
    index = pd.MultiIndex.from_product([range(3), range(3)], names=["id", "t"])
    X, by_row = pd.Series(list("aabbabbba"), index), pd.Series(np.arange(1.0, 10), index)
    by_time = pd.Series([1, 10, 100], pd.Index([2, 1, 0], name="t"))
    repeated = pd.Series([5, 5, 5, 7, 7, 7, 1, 1, 1], pd.Index(np.repeat([2, 0, 1], 3), name="id"))
    for weights, expected in [
        (by_row.swaplevel(), by_row),
        (by_row.swaplevel().sort_index(), by_row),
        (by_time, [100, 10, 1] * 3),
        (repeated, np.repeat([7, 1, 5], 3)),
    ]:
        ours, theirs = (MarkovChain().fit(X, None, each) for each in (weights, np.array(expected)))
        assert_array_equal(ours.counts_, theirs.counts_)


def test_weights_on_other_dates_are_noticed():
    x = series_for(MarkovChain())
    with pytest.warns(skm.DataWarning, match="no entry for .*2021-01-01.*order given"):
        MarkovChain().fit(x, sample_weight=x.notna().shift(3, freq="D"))


def test_weights_by_sequence_follow_the_folds_of_a_search():
    X = stack_sequences({name: series_for(MarkovChain(), seed=i) for i, name in enumerate("uvwx")})
    by_name, scores = pd.Series({"u": 1, "v": 5, "w": 0.5, "x": 2}), []
    names = X.index.get_level_values(0)
    for weights in by_name, by_name[names].to_numpy():
        search = GridSearchCV(MarkovChain(alpha=1), {"order": [1, 2]}, cv=GroupKFold(2))
        scores.append(search.fit(X, groups=names, sample_weight=weights).best_score_)
    assert scores[0] == scores[1]


def test_routed_weights_reach_the_fit_only_on_request():
    x, weights = series_for(MarkovChain()), np.linspace(0, 2, 200)
    options = {
        "cv": TimeSeriesSplit(2),
        "params": {"sample_weight": weights},
        "return_estimator": True,
    }
    with sklearn.config_context(enable_metadata_routing=True):
        model = MarkovChain().set_score_request(sample_weight=True)
        unweighted = cross_validate(model, x, **options)["estimator"][0]
        weighted = cross_validate(model.set_fit_request(sample_weight=True), x, **options)[
            "estimator"
        ][0]
    assert (unweighted.counts_.dtype.kind, weighted.counts_.dtype.kind) == ("i", "f")


def test_the_classifier_weighs_whole_sequences():
    X, y = ["aabb", "abab", "bbba", "abc"], [0, 1, 0, 2]
    weighted = skm.SequenceClassifier().fit(X, y, sample_weight=[2, 1, 1, 0])
    copies = skm.SequenceClassifier().fit([X[0], *X[:3]], [0, *y[:3]])
    assert_array_equal(weighted.predict_proba(X[:3]), copies.predict_proba(X[:3]))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], "5 non-negative numbers.*Series indexed by the sequences"),
        ([1, -1, 1, 1, 1], "row 1 has -1"),
        ([1, 1, None, 1, 1], "row 2 has nan"),
        (["a"] * 5, "non-negative numbers"),
        ([0] * 5, "zero throughout"),
        ([1, 0, 0, 1, 0], "positive sample_weight"),
        (pd.Series({"u": 1}), "no entry for 'v'"),
    ],
)
def test_mistakes(weights, message):
    with pytest.raises(ValueError, match=message):
        MarkovChain().fit(stack_sequences({"u": "aab", "v": "ba"}), sample_weight=weights)
