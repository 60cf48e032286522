"""Searches, scorers and `compare_models`."""

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from brute_force import hide
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

from skmarkov import (
    MTD,
    BinaryMarkovChain,
    DataWarning,
    Discretizer,
    MarkovChain,
    MarkovImputer,
    MCsr,
    NonparametricTransition,
    compare_models,
    stack_sequences,
)
from skmarkov.metrics import imputation_scorer, series_scorer

SECOND_ORDER = MarkovChain.from_params([[0.9, 0.1], [0.3, 0.7], [0.2, 0.8], [0.6, 0.4]])
STICKY = MarkovChain.from_params(np.full((3, 3), 0.1) + 0.7 * np.eye(3), states=[0, 1, 5])


def daily(model, n, hidden=0.1):
    x = hide(np.random.default_rng(0), model.sample(n, random_state=0), hidden)
    return pd.Series(x, pd.date_range("2001", periods=n), name="x")


class TestGridSearch:
    @pytest.mark.parametrize("routing", [False, True])
    @pytest.mark.parametrize("scoring", [None, series_scorer()], ids=str)
    @pytest.mark.parametrize(
        ("cv", "n_jobs"), [(None, None), (TimeSeriesSplit(), 2), (GroupKFold(3), None)]
    )
    def test_a_pipeline_finds_the_order(self, cv, n_jobs, scoring, routing):
        x, extra = 3.5 * daily(SECOND_ORDER, 1500, 0.03), {}
        if isinstance(cv, GroupKFold):
            x = stack_sequences([x[start : start + 250] for start in range(0, 1500, 250)])
            extra = {"groups": x.index.get_level_values(0)}
        imputer = MarkovImputer(MarkovChain(2), "sample", random_state=0)
        pipe = Pipeline([("bins", Discretizer([1])), ("fill", imputer), ("model", MarkovChain())])
        grid = {"model__order": [0, 1, 2, 5]}
        with sklearn.config_context(enable_metadata_routing=routing):
            search = GridSearchCV(
                pipe, grid, cv=cv, n_jobs=n_jobs, scoring=scoring, error_score="raise"
            )
            assert search.fit(x, **extra).best_params_ == {"model__order": 2}
            assert search.score(x) > -0.6

    def test_the_hole_that_kfold_cuts_invents_no_transition(self):
        x = pd.Series(np.arange(25) % 2, pd.date_range("2001", periods=25))
        assert (
            cross_val_score(MarkovChain(), x, scoring=lambda m, _: np.trace(m.counts_)).sum() == 0
        )


class TestSeriesScorer:
    x = daily(STICKY, 300)
    seen = x.notna().to_numpy()

    def test_equals_scikit_learns_metrics_and_the_definitions(self):
        y, proba = self.x[self.seen].to_numpy(), STICKY.predict_proba(self.x)[self.seen]
        states = STICKY.states_
        squares = (proba.cumsum(axis=1) - (y[:, None] <= states)) ** 2
        expected = {
            "log_loss": -metrics.log_loss(y, proba),
            "accuracy": metrics.accuracy_score(y, states[proba.argmax(axis=1)]),
            "brier": -((proba - (y[:, None] == states)) ** 2).sum(axis=1).mean(),
            "rps": -squares.sum(axis=1).mean(),
            "crps": -(squares[:, :-1] @ np.diff(states)).mean(),
            "mae": -metrics.mean_absolute_error(
                y, states[(proba.cumsum(axis=1) >= 0.5).argmax(axis=1)]
            ),
            "rmse": -metrics.root_mean_squared_error(y, proba @ states),
        }
        assert {name: series_scorer(name)(STICKY, self.x) for name in expected} == pytest.approx(
            expected
        )

    def test_binary_brier_and_weights(self):
        x, weights = SECOND_ORDER.sample(99, random_state=0), np.arange(99)
        expected = metrics.brier_score_loss(
            x, SECOND_ORDER.predict_proba(x)[:, 1], sample_weight=weights
        )
        assert series_scorer("brier")(SECOND_ORDER, x, sample_weight=weights) == pytest.approx(
            -expected
        )
        assert series_scorer()(SECOND_ORDER, x, sample_weight=weights) == pytest.approx(
            SECOND_ORDER.score(x, sample_weight=weights)
        )

    def test_horizon(self):
        x = np.searchsorted(STICKY.states_, STICKY.sample(50, random_state=0))
        ahead = np.linalg.matrix_power(STICKY.transition_matrix_, 3)[x[:-3], x[3:]]
        expected = np.log([*[1 / 3] * 3, *ahead]).mean()
        assert series_scorer(horizon=3)(STICKY, STICKY.states_[x]) == pytest.approx(expected)

    def test_a_state_that_the_training_fold_lacked(self):
        model = MarkovChain(0).fit([0, 0, 0, 1])
        with pytest.warns(DataWarning, match="not seen"):
            scores = [
                series_scorer(name)(model, [4])
                for name in ("accuracy", "brier", "rps", "crps", "mae")
            ]
        assert scores == pytest.approx([0, -1.625 / 2, -(0.75**2 + 1), -(0.75**2 + 3), -4])

    def test_an_imputer_gains_nothing(self):
        x, scorer = daily(STICKY, 3000, 0.2), series_scorer()
        known = FrozenEstimator(STICKY)
        pipe = make_pipeline(MarkovImputer(known), known).fit(x, None)
        filled = STICKY.score_samples(pipe[0].transform(x))
        # Leaving out the filled rows is not enough: each gives away the row after it.
        assert filled.mean() > filled[x.notna()].mean() > STICKY.score(x)
        assert scorer(pipe, x) == pytest.approx(STICKY.score(x))
        causal = pipe.set_params(markovimputer__causal=True).fit(x, None)
        honest = STICKY.score_samples(causal[0].transform(x))[x.notna()].mean()
        assert scorer(causal, x) == pytest.approx(honest)

    def test_columns_are_followed_by_name(self):
        X = pd.DataFrame({"other": self.x.shift(7), "x": self.x})
        pick = ColumnTransformer([("fill", MarkovImputer(), ["x"])]).set_output(transform="pandas")
        pipe = make_pipeline(pick, FrozenEstimator(STICKY)).fit(X, None)
        assert series_scorer()(pipe, X) == pytest.approx(STICKY.score(self.x))

    def test_metrics_that_do_not_apply(self):
        with pytest.raises(ValueError, match="'rmse' does not apply"):
            series_scorer("rmse")(MarkovChain().fit(list("abab")), list("ab"))
        with pytest.raises(ValueError, match="metric must be one of"):
            series_scorer("auc")


class TestImputationScorer:
    def test_a_search_tunes_the_imputer(self):
        x = daily(SECOND_ORDER, 4000).to_frame()
        steps = [
            SimpleImputer(strategy="most_frequent"),
            *(MarkovImputer(MarkovChain(k)) for k in (1, 2)),
        ]
        scorer = imputation_scorer(block_length=1, fraction=0.2)
        search = GridSearchCV(
            Pipeline([("fill", None)]), {"fill": steps}, scoring=scorer, error_score="raise"
        )
        assert search.fit(x).best_index_ == 2

    @pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
    def test_only_hidden_observed_cells_count(self, container):
        X = container(np.where(np.arange(400).reshape(200, 2) % 7, [3.0, 4.0], np.nan))
        zeros = SimpleImputer(strategy="constant", add_indicator=True).fit(X)
        assert -4 < imputation_scorer("mae")(zeros, X) < -3
        assert imputation_scorer("accuracy")(zeros, X) == 0
        assert imputation_scorer("rmse")(KNNImputer().fit(X), X) == 0

    @pytest.mark.parametrize("n_rows", [1, 2, 3, 9, 1000])
    def test_blocks_are_seeded_and_apart(self, n_rows):
        scorer = imputation_scorer(fraction=0.3, block_length=4)
        hidden = scorer._blocks(n_rows, np.random.default_rng(0))
        runs = np.diff(np.flatnonzero(np.diff(hidden, prepend=False, append=False)))[::2]
        assert runs.tolist() == [min(4, max(n_rows - 2, 1))] * max(round(0.075 * n_rows), 1)

    def test_values_are_compared_after_binning(self):
        x = pd.Series([0.0, 2.5, 9.1] * 40)
        assert (
            imputation_scorer()(make_pipeline(Discretizer([0, 5]), MarkovImputer()).fit(x), x) == 1
        )


class TestCompareModels:
    def test_berchtold_and_rafterys_ranking(self, read_data):
        models = {f"MC{order}": MarkovChain(order, dof="observed") for order in range(4)}
        models |= {f"MTD{order}": MTD(order, dof="observed") for order in (2, 3)}
        table = compare_models(models, read_data("koeberg_wind"), rank_by="bic", max_order=14)
        assert table.index.tolist() == ["MTD2", "MTD3", "MC1", "MC2", "MC3", "MC0"]
        assert_allclose(table["bic"], [859.3, 865.6, 899.1, 927.9, 949.5, 1929.4], atol=0.05)

    def test_scores_and_common_rows(self):
        x = daily(SECOND_ORDER, 600)
        table = compare_models([MarkovChain(), BinaryMarkovChain(), MarkovChain(3, alpha=1)], x)
        assert table["score"].is_monotonic_decreasing
        folds = cross_val_score(MarkovChain(remember=True), x, cv=TimeSeriesSplit())
        row = table.loc["MarkovChain()"]
        assert (row["score"], row["score_std"]) == pytest.approx((folds.mean(), folds.std()))
        windows = pd.concat([x.shift(lag) for lag in range(4)], axis=1, keys=range(4)).dropna()
        assert_array_equal(table["n_windows"], len(windows))
        expected = MarkovChain().fit(stack_sequences(windows[[1, 0]])).log_likelihood_
        assert row["bic"] == pytest.approx(2 * np.log(len(windows)) - 2 * expected)

    def test_one_mistake_warns_once_and_folds_may_be_masks(self):
        x, early = daily(STICKY, 200), np.arange(200) < 150
        with pytest.warns(DataWarning, match="unparsed dates") as caught:
            table = compare_models(
                [MarkovChain(), MTD()], x.set_axis(x.index.astype(str)), [(early, ~early)]
            )
        assert len(caught) == 1
        given_the_past = MTD().fit(x[early]).score_samples(x)[~early]
        assert table.loc["MTD()", "score"] == pytest.approx(np.nanmean(given_the_past))

    def test_a_failure_is_shown_with_its_reason(self):
        table = compare_models(
            {"deep": MCsr(max_order=300), "plain": MarkovChain()}, daily(STICKY, 200)
        )
        assert table.index.tolist() == ["plain", "deep"]
        assert "no complete window" in table.loc["deep", "error"]
        assert table["error"].isna().tolist() == [True, False]

    @pytest.mark.parametrize(
        "rival",
        [
            NonparametricTransition(),
            BinaryMarkovChain(),
            make_pipeline(Discretizer([2]), MarkovChain()),
        ],
        ids=repr,
    )
    def test_unlike_scores_are_refused(self, rival):
        with pytest.raises(ValueError, match="different"):
            compare_models([MarkovChain(), rival], daily(STICKY, 400))

    @pytest.mark.parametrize("cv", [3, GroupKFold(3)], ids=str)
    def test_short_sequences(self, cv):
        panel = stack_sequences(SECOND_ORDER.sample(12, n_sequences=300, random_state=0).T)
        table = compare_models({order: MarkovChain(order) for order in (0, 1, 2)}, panel, cv=cv)
        assert table.index[0] == 2


@pytest.mark.study
def test_a_dask_cluster_gives_the_serial_results():
    distributed = pytest.importorskip("distributed")
    x, models = daily(SECOND_ORDER, 600), [MarkovChain(), MTD(random_state=0), MCsr(max_order=3)]
    parts = [x[:200], x[200:450], x[450:]]

    def run(n_jobs):
        grid = {"order": [1, 2, 3]}
        search = GridSearchCV(MarkovChain(), grid, scoring=series_scorer(), n_jobs=n_jobs).fit(x)
        table = compare_models(models, x, n_jobs=n_jobs).drop(columns="fit_time")
        return search.cv_results_["mean_test_score"], table

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as stream:
            scores, table = run(-1)
        merged = MarkovChain.merge(
            client.gather(client.map(lambda part: MarkovChain(2).fit(part), parts))
        )
    assert stream.data
    assert_array_equal(scores, run(None)[0])
    pd.testing.assert_frame_equal(table, run(None)[1], check_exact=True)
    assert_array_equal(merged.counts_, MarkovChain(2).fit(stack_sequences(parts)).counts_)
