"""`MarkovImputer("auto")` on series whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.utils.estimator_checks import check_estimator

from skmarkov import DataWarning, GaussianChain, MarkovChain, MarkovImputer, plot
from skmarkov.impute._hiding import rounds

# The first three share their shocks; the last is alone.
TRUTH = GaussianChain.from_params(
    [0.7 * np.eye(4)], 0.1 * np.eye(4) + np.outer(*[[1, 1, 1, 0]] * 2)
)


def drawn(n, seed=0):
    return pd.DataFrame(TRUTH.sample(n, random_state=seed), columns=list("abcd"))


def hide(X, seed=0, length=2):
    blocks = np.random.default_rng(seed).random((len(X) // length + 1, X.shape[1])) < 0.2
    return X.mask(blocks.repeat(length, axis=0)[: len(X)])


def mixed(n, seed=0):
    z = drawn(n, seed)
    return pd.DataFrame(
        {
            "level": z["a"],
            "rain": np.maximum(z["b"], 0).round(1) ** 2,
            "count": pd.array(np.random.default_rng(seed).poisson(np.exp(z["a"] / 2 + 1)), "Int64"),
            "grade": pd.cut(z["c"], [-99, -1, 1, 99], labels=["low", "mid", "high"]),
            "sky": np.array(["sun", "fog", "snow"])[np.digitize(z["b"], [-1, 1])],
            "flag": pd.array(z["c"] > 0.5, "boolean"),
        }
    )


def auto(*args, **params):
    return MarkovImputer("auto", *args, random_state=0, **params)


def chosen(imputer):
    return imputer.summary().query("chosen").reset_index("model")


@pytest.fixture(scope="module")
def fitted():
    whole = mixed(2000)
    return whole, hide(whole), auto().fit(hide(whole))


def test_related_columns_are_filled_as_well_as_by_the_truth():
    whole = drawn(1500)
    X = hide(whole)
    imputer, oracle = auto().fit(X), MarkovImputer(FrozenEstimator(TRUTH))
    assert chosen(imputer)["given"].tolist() == [("b", "c"), ("a", "c"), ("a", "b"), ()]
    ours, best = (
        (x - whole)[X.isna()].std()
        for x in (imputer.transform(X), oracle.fit_transform(X.to_numpy()))
    )
    assert (ours < 1.03 * best).all()
    assert chosen(imputer)["rmse"]["d"] == pytest.approx(best["d"], 0.15)


def test_a_column_that_leads_another_is_found():
    z = np.random.default_rng(0).normal(size=(601, 2))
    X = hide(pd.DataFrame({"up": z[1:, 0], "down": z[:-1, 0] + 0.1 * z[1:, 1]}))
    assert chosen(auto().fit(X))["given"].tolist() == [("down",), ("up",)]


def test_a_rule_that_is_not_linear_goes_to_cells():
    x = [0.3]
    for _ in range(1500):
        x.append(3.99 * x[-1] * (1 - x[-1]))
    assert chosen(auto().fit(hide(pd.DataFrame(x), length=1)))["model"].item().startswith("Nonpar")


def test_labels_get_the_memory_that_they_need():
    whole = pd.DataFrame({"x": list("aabb") * 60})
    assert auto().fit_transform(hide(whole, length=3)).equals(whole)


def test_a_mixed_table_is_filled_better_together(fitted):
    whole, X, imputer = fitted
    assert chosen(imputer)["given"].map(len).tolist() == [5] * 6
    together, alone = imputer.transform(X), MarkovImputer().fit_transform(X)
    for name in X:
        errors = [
            np.abs(x[name] - whole[name])
            if name in ("level", "rain", "count")
            else x[name] != whole[name]
            for x in (together, alone)
        ]
        assert errors[0].mean() < 0.9 * errors[1].mean(), name


def test_intervals_and_probabilities_are_calibrated(fitted):
    whole, X, imputer = fitted
    draws, posterior = imputer.sample_posterior(X, 300), imputer.posterior(X)
    assert draws.columns.unique(0).tolist() == posterior.columns.unique(0).tolist() == list(X)
    for name in X:
        gaps = X[name].isna()
        own, proba, truth = draws[name][gaps], posterior[name][gaps], whole[name][gaps]
        assert_allclose(posterior[name].sum(axis=1), 1)
        if name in ("level", "rain", "count"):
            low, high = np.quantile(own.astype(float), [0.05, 0.95], axis=1)
            assert np.mean((low <= truth) & (truth <= high)) > 0.85
            assert np.mean((low < truth) & (truth < high)) < 0.95
            assert (proba @ proba.columns).mean() == pytest.approx(own.mean(axis=None), abs=0.03)
        else:
            shares = np.column_stack([(own == label).mean(axis=1) for label in proba])
            assert_allclose(shares, proba, atol=0.13)
            right = proba.idxmax(axis=1) == truth.astype(object)
            assert proba.max(axis=1).mean() == pytest.approx(right.mean(), abs=0.06)
    dry = X["rain"].isna()
    assert (draws["rain"][dry] == 0).mean(axis=None) == pytest.approx(
        (whole["rain"][dry] == 0).mean(), abs=0.07
    )


def test_a_skewed_column_has_the_mean_and_median_of_its_truth():
    truth = GaussianChain.from_params([0.8], 0.36)
    logs = hide(pd.DataFrame(truth.sample(4000, random_state=0)), length=3)
    gaps, oracle = logs[0].isna(), MarkovImputer(FrozenEstimator(truth), random_state=0).fit(logs)
    draws = np.exp(oracle.sample_posterior(logs, 1000)[gaps])
    imputer = auto().fit(np.exp(logs))
    assert "normal scores" in chosen(imputer)["model"].item()
    for strategy, expected in {
        "path": draws.median(axis=1),
        "marginal": draws.mean(axis=1),
    }.items():
        fills = imputer.set_params(strategy=strategy).transform(np.exp(logs))[gaps].squeeze()
        assert stats.median_abs_deviation(fills / expected, center=lambda *_, **__: 1) < 0.05
    with pytest.raises(ValueError, match="normal scores"):
        plot.gap_posterior(imputer, np.exp(logs)[0])


@settings(max_examples=4)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([25, 90]),
    strategy=st.sampled_from(["path", "marginal", "sample"]),
    causal=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_values_and_kinds_are_kept(seed, n, strategy, causal):
    X = hide(mixed(n, seed).assign(floats=lambda t: t["count"].astype(float)), seed)
    before, filled = X.copy(), auto(strategy, causal).fit_transform(X)
    pd.testing.assert_frame_equal(X, before)
    pd.testing.assert_frame_equal(filled.mask(X.isna()), X)
    assert filled.notna().all(axis=None)
    assert filled[["rain", "count", "floats"]].min(axis=None) >= 0
    assert not (filled["floats"] % 1).any()


@pytest.mark.parametrize("strategy", ["path", "marginal", "sample"])
def test_later_rows_do_not_change_a_causal_fill(strategy):
    X = hide(mixed(300))
    imputer = auto(strategy, True).fit(X)
    X.loc[250, "rain"] = -0.5
    pd.testing.assert_frame_equal(imputer.transform(X[:200]), imputer.transform(X)[:200])


def test_limits_lapse_where_new_data_break_them():
    imputer = auto().fit((10 * drawn(500)[["a"]] + 60).round().clip(0, 100))
    frost, heat = ([[value], [np.nan], [value]] for value in (-20.5, 150))
    fills = [imputer.transform(pd.DataFrame(x, columns=["a"])).iloc[1, 0] for x in (frost, heat)]
    assert fills[0] < -10
    assert fills[0] % 1
    assert fills[1] > 130


def test_an_unseen_label_is_kept(fitted):
    _, X, imputer = fitted
    X = X[:50].assign(sky=X["sky"].replace("fog", "hail"))
    with pytest.warns(DataWarning, match="hail"):
        filled, posterior = imputer.transform(X), imputer.posterior(X)
    assert_array_equal(filled["sky"] == "hail", X["sky"] == "hail")
    assert_array_equal(posterior["sky"].isna().all(axis=1), X["sky"] == "hail")


def test_a_long_polars_table_is_tried_in_part_and_served(monkeypatch):
    monkeypatch.setattr("skmarkov.impute._choosing._MOST_STEPS", 400)
    parts = [hide(mixed(150, i), i).assign(id=i, t=range(150)) for i in range(4)]
    table = pl.from_pandas(pd.concat(parts).sample(frac=0.95, random_state=0))
    late, keys = (table["t"] >= 140).to_numpy(), {"sequence": "id", "time": "t"}
    imputer = auto(causal=True, target=["level", "sky"], **keys).fit(table.filter(~late))
    assert imputer.summary()[["crps", "brier"]].notna().any(axis=1).all()
    expected = imputer.transform(table).filter(late)
    served = pickle.loads(pickle.dumps(imputer)).transform(table.filter(late))
    assert (served.schema, served["sky"].to_list()) == (table.schema, expected["sky"].to_list())
    assert_allclose(served["level"], expected["level"])
    assert b"skmarkov." not in pickle.dumps(imputer)


def test_hidden_values_imitate_the_gaps():
    known = np.ones((3, 5000), bool)
    known[:2, 100:120] = known[:2, 3000:3020] = False
    for hidden in rounds(known, np.ones(5000, bool)):
        assert not (hidden & ~known).any()
        assert_array_equal(hidden[0], hidden[1])
        assert_allclose(hidden.mean(axis=1), 0.15, atol=0.01)
        assert np.median(np.diff(np.flatnonzero(np.diff(hidden[0], prepend=False)))[::2]) == 20


def test_a_short_series_is_filled_without_a_trial():
    imputer = auto()
    assert 12 <= imputer.fit_transform([10, 12, None, 15, 19, 22])[2, 0] <= 15
    assert list(imputer.summary()) == ["chosen", "given"]


def test_a_model_that_fails_is_listed(monkeypatch):
    def fail(self, panel):
        raise ValueError("No luck.")

    monkeypatch.setattr(GaussianChain, "_fit", fail)
    summary = auto().fit(drawn(100)["a"]).summary()
    assert summary["failure"].iloc[0] == "No luck."
    assert summary["chosen"].tolist() == [False, True]


def test_mistakes():
    with pytest.raises(ValueError, match="needs a chain of states"):
        auto("count").fit([0, 1, None])
    with pytest.raises(TypeError, match="or 'auto'"):
        MarkovImputer("best").fit([0, 1, None])
    with pytest.raises(ValueError, match="missing.*column 'b'"):
        auto().fit(drawn(50).assign(b=np.nan))
    assert not hasattr(MarkovImputer(MarkovChain()), "summary")


@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_s_checks_of_the_interface():
    check_estimator(auto(), legacy=False)
