"""Seasonal against enumeration, the seasons' own models and the published record."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score

from skmarkov import (
    INAR,
    BiCNAR,
    BinaryMarkovChain,
    DataWarning,
    MarkovChain,
    MarkovImputer,
    MarkovRenewal,
    MCsr,
    NonparametricTransition,
    PrecipitationModel,
    Seasonal,
    SpatioTemporalCNAR,
    stack_sequences,
)
from skmarkov.datasets import load_river_flow, load_seattle_weather
from skmarkov.features import MarkovFeatures
from skmarkov.metrics import series_scorer
from skmarkov.mixtures import MTD

HALVES = [[1, 2, 3, 4, 5, 6], [7, 8, 9, 10, 11, 12]]
PAPER = [[1, 2, 3], [4, 5, 6], [7, 8], [9, 10], [11, 12]]
JUNE, JULY = (
    np.array([[0.9, 0.1], [0.4, 0.6]]),
    np.array([[0.3, 0.7], [0.5, 0.5], [0.8, 0.2], [0.1, 0.9]]),
)
CHAINS = [MarkovChain.from_params(JUNE), MarkovChain.from_params(JULY)]
WEATHER = load_seattle_weather()
RAIN = WEATHER["precipitation"]
WET = (RAIN > 0).astype(int)
WITH_HEAT = pd.DataFrame({"wet": WET, "heat": np.sin(np.arange(len(WET)) / 9)})
records = st.lists(st.sampled_from([0, 1, np.nan]), min_size=1, max_size=6)


def daily(values, start):
    return pd.Series(values, pd.date_range(start, periods=len(values)), float)


def probability(days):
    """Of days from 26 June under CHAINS, given the first two, by the definition."""
    total = 0.0
    for x in itertools.product(*[[0, 1] if np.isnan(day) else [int(day)] for day in days]):
        steps = [JUNE[x[t - 1], x[t]] if t < 5 else JULY[2 * x[t - 2] + x[t - 1], x[t]]
                 for t in range(2, len(x))]  # fmt: skip
        total += np.prod(steps)
    return total


@given(records)
def test_chains_of_unlike_orders_equal_enumeration_across_a_boundary(later):
    days, model = [0, 1, *later], Seasonal.from_params(CHAINS, HALVES)
    X, steps = daily(days, "2001-06-26"), range(2, len(days))
    expected = [probability([*days[:t], 1]) / probability(days[:t]) for t in steps]
    assert_allclose(model.predict_proba(X)[2:, 1], expected)
    assert np.nansum(model.score_samples(X)[2:]) == pytest.approx(np.log(probability(days)))
    ahead = [probability([*days, *[np.nan] * k, 1]) / probability(days) for k in range(3)]
    assert_allclose(model.forecast_proba(X, 3)[1], ahead)
    future = model._future(X, 3, None, None)
    panel, origins = future.panel, future.origins
    assert model._process(panel).predict(origins + 2, 3).proba[0, 1] == pytest.approx(ahead[2])
    posterior = MarkovImputer(FrozenEstimator(model)).fit(X).posterior(X)[1]
    for t in np.flatnonzero(X.isna()):
        wet = probability([*days[:t], 1, *days[t + 1 :]])
        assert posterior.iloc[t] == pytest.approx(wet / probability(days))


def test_simulation_crosses_a_boundary():
    model, days = Seasonal.from_params(CHAINS, HALVES), [0, 1, 1, np.nan]
    draws = model.sample(3, history=daily(days, "2001-06-26"), n_sequences=20_000, random_state=0)
    assert draws.index.equals(pd.date_range("2001-06-30", periods=3))
    paths, counts = np.unique(draws.T, axis=0, return_counts=True)
    expected = [20_000 * probability([*days, *path]) / probability(days) for path in paths]
    assert stats.chisquare(counts, expected).pvalue > 0.001
    undated = model.sample(3, history=days, start="2001-06-30", n_sequences=20_000, random_state=0)
    assert_array_equal(undated, draws)


def test_covariates_and_history_cross_a_boundary_in_simulation():
    """One season copies the value two days back, and the other the covariate."""
    coefs = [[-30, 0, 60, 0], [-30, 0, 0, 60]]
    copies = [BiCNAR.from_params(coef, exog=["z"]) for coef in coefs]
    model = Seasonal.from_params([copies[1], *[copies[0]] * 6], "day_of_week")
    z = np.random.default_rng(0).integers(2, size=(2, 30))
    starts = {"a": "2001-01-01", "b": "2001-01-04"}
    past = {k: daily([0, 1], day).to_frame("x").assign(z=0) for k, day in starts.items()}
    drawn = model.sample(30, history=stack_sequences(past), exog=z.ravel(), random_state=0)
    for name, covariate in zip(past, z, strict=True):
        expected = [0, 1]
        for day, value in zip(drawn[name].index, covariate, strict=True):
            expected.append(value if day.day_of_week == 0 else expected[-2])
        assert drawn[name].tolist() == expected[2:]


def test_each_season_counts_the_transitions_into_it():
    days = WET.drop(WET.index[100:130:3])
    model, full = Seasonal(n_jobs=2).fit(days), days.asfreq("D")
    for month, each in enumerate(model.estimators_, 1):
        inside = full.index.month == month
        assert_array_equal(each.counts_, pd.crosstab(full.shift()[inside], full[inside]))
    assert model.n_parameters_ == 24
    assert model.aic(days) == pytest.approx(48 - 2 * model.log_likelihood_)
    assert model.summary().loc[7].equals(model.estimators_[6].summary())


CASES = [
    (MarkovChain(2, alpha=0.5), WET.map({0: "dry", 1: "wet"})),
    (MCsr(max_order=3), WET),
    (MTD(), WET),
    (MarkovRenewal(), WET),
    (BiCNAR(2), WET),
    (BiCNAR(2, exog=["heat"]), WITH_HEAT),
    (PrecipitationModel(), RAIN),
    (PrecipitationModel(MCsr(max_order=2), "gamma"), RAIN),
    (NonparametricTransition(8), np.log(load_river_flow().squeeze())[:1461]),
]
each_case = pytest.mark.parametrize(("estimator", "X"), CASES, ids=[repr(c[0]) for c in CASES])


def with_gaps(X):
    X, gaps = pd.DataFrame(X).copy(), np.arange(len(X)) % 91 > 86
    X[X.columns[0]] = X.iloc[:, 0].mask(gaps)
    return X


@each_case
def test_one_season_is_the_model_itself(estimator, X):
    X = with_gaps(X)
    alone, model = clone(estimator).fit(X), Seasonal(estimator, [range(1, 13)]).fit(X)
    assert_allclose(model.score_samples(X), alone.score_samples(X))
    future = {"exog": [0.1, 0.2, 0.3]} if "heat" in X else {}
    assert model.forecast(X, 3, **future).equals(alone.forecast(X, 3, **future))
    for name in ["predict_proba", "predict_quantiles", "predict_mean", "bic", "summary", "states_"]:
        assert hasattr(model, name) == hasattr(alone, name)
    filled = [
        MarkovImputer(FrozenEstimator(m), "marginal").fit_transform(X) for m in (alone, model)
    ]
    pd.testing.assert_frame_equal(*filled)


@each_case
def test_a_season_s_model_answers_for_its_days(estimator, X):
    model = pickle.loads(pickle.dumps(Seasonal(estimator, HALVES).fit(X)))
    for month, each in zip([3, 9], model.estimators_, strict=True):
        inside = X.index.month == month
        assert_allclose(model.score_samples(X)[inside], each.score_samples(X)[inside])
        pd.testing.assert_series_equal(*(pd.Series(m.predict(X)[inside]) for m in (model, each)))
        if hasattr(model, "predict_quantiles"):
            assert_allclose(model.predict_quantiles(X)[inside], each.predict_quantiles(X)[inside])
    future = {"exog": np.zeros(400)} if "heat" in X else {}
    drawn = model.sample(400, random_state=0, **future)
    assert drawn.index.tolist() == X.index[:400].tolist()
    assert drawn.name == pd.DataFrame(X).columns[0]
    assert drawn.notna().all()


@each_case
def test_imputer_features_and_scorers(estimator, X):
    X, model = with_gaps(X), Seasonal(estimator, "quarter")
    frozen, known = FrozenEstimator(clone(model).fit(X)), X.iloc[:, 0].notna()
    for strategy, causal in itertools.product(["path", "marginal", "sample"], [False, True]):
        imputer = MarkovImputer(frozen, strategy, causal, random_state=0).fit(X)
        filled = imputer.transform(X)
        assert filled.notna().all(axis=None)
        assert filled[known].equals(X[known])
        assert not causal or imputer.transform(X[:500]).equals(filled[:500])
    features = MarkovFeatures(model, horizons=(1,) if "heat" in X else (1, 3)).fit(X)
    assert np.isfinite(features.transform(X)).all(axis=None)
    assert_allclose(features.transform(X[:500]), features.transform(X)[:500])
    metric = "brier" if hasattr(model, "predict_proba") else "crps"
    assert series_scorer(metric, horizon=3)(frozen, X) < series_scorer(metric)(frozen, X)


def test_gaps_take_the_amounts_of_their_own_season():
    chain = BinaryMarkovChain.from_params(p=0.4, p11=0.7)
    models = [
        PrecipitationModel.from_params(chain, {"shape": 2, "scale": scale}, amounts="gamma")
        for scale in (1, 50)
    ]
    X = daily([1, np.nan, np.nan, 80], "2001-06-29")
    imputer = MarkovImputer(FrozenEstimator(Seasonal.from_params(models, HALVES)), "marginal")
    wet = MarkovImputer(FrozenEstimator(chain)).fit(X.clip(0, 1)).posterior(X.clip(0, 1))[1]
    assert_allclose(imputer.fit_transform(X)[1:3].squeeze(), wet[1:3] * [2, 100])
    draws = imputer.sample_posterior(X, 20_000, random_state=0)[1:3]
    assert_allclose(draws[draws > 0].mean(axis=1), [2, 100], rtol=0.03)
    both = 0.7**3 / np.linalg.matrix_power(chain.transition_matrix_, 3)[1, 1]
    assert (draws > 0).all().mean() == pytest.approx(both, abs=0.01)
    assert imputer.set_params(strategy="count").transform(X)[1:3].gt(0).all(axis=None)


def test_simulated_flow_keeps_its_seasons_and_its_memory():
    flow = np.log(load_river_flow().squeeze())
    drawn = Seasonal(NonparametricTransition()).fit(flow).sample(36_500, random_state=0)
    by_month = [each.groupby(each.index.month).mean() for each in (drawn, flow)]
    assert np.corrcoef(*by_month)[0, 1] > 0.9
    firsts = drawn.index.day == 1
    assert drawn[firsts].corr(drawn.shift()[firsts]) > 0.8


def test_counts_carry_their_history_into_the_next_season():
    models = [INAR.from_params([0.5], 1.0), INAR.from_params([0.9], 6.0)]
    model, past = Seasonal.from_params(models, HALVES), daily([20], "2001-06-29")
    draws = model.sample(3, history=past, n_sequences=20_000, random_state=0)
    assert_allclose(draws.mean(axis=1), [11, 15.9, 20.31], rtol=0.01)
    X = daily([20, 12, 15, np.nan, 30], "2001-06-29")
    assert_allclose(model.predict(X)[1:4], [11, 16.8, 19.5])
    filled = [
        MarkovImputer(FrozenEstimator(m), "marginal").fit_transform(X) for m in (model, models[1])
    ]
    pd.testing.assert_frame_equal(*filled)


def test_many_sites():
    chance = np.where(WET.index.month > 6, 0.8, 0.1)[:, None]
    sites = pd.DataFrame(np.random.default_rng(0).binomial(1, chance, (len(WET), 2)), WET.index)
    model = Seasonal(SpatioTemporalCNAR(), HALVES).fit(sites)
    assert model.forecast_proba(sites).equals(model.estimators_[0].forecast_proba(sites))
    drawn = model.sample(3650, random_state=0)
    assert_allclose(drawn.groupby(drawn.index.month > 6).mean(), [[0.1] * 2, [0.8] * 2], atol=0.05)


def test_shapes_of_samples():
    table = pd.DataFrame({"a": WET, "b": 1 - WET})
    model = Seasonal(seasons="quarter").fit(table)
    assert model.sample(4, history=table).columns.tolist() == ["a", "b"]
    assert model.sample(4, history=table, n_sequences=2).columns.tolist() == ["a", "b"]
    assert model.sample(4, n_sequences=1).shape == (4, 1)
    assert model.sample(4, start=pd.Period("2030-01-01", "D")).index[-1] == pd.Period("2030-01-04")
    vectors = pd.DataFrame({"low": WET + 0.5, "high": RAIN + 100})
    model = Seasonal(NonparametricTransition(4), "quarter").fit(vectors)
    drawn = model.sample(100, n_sequences=3, random_state=0)
    assert drawn["low"].shape == (100, 3)
    assert drawn["low"].max(axis=None) < 2 < drawn["high"].min(axis=None)
    assert model.score_samples(vectors).shape == (len(vectors),)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000-01", periods=48, freq="M"),
        pd.date_range("2000-01", periods=48, freq="MS", tz="Europe/Paris"),
    ],
)
def test_other_clocks(index):
    X = pd.Series(index.month > 6, index)
    model = Seasonal(MarkovChain(0), HALVES).fit(X)
    assert model.forecast(X, 12).tolist() == model.sample(12).tolist() == X[:12].tolist()


def test_seasons_without_data_take_the_pooled_model():
    model = Seasonal().fit(WET[:"2012-03"])
    assert model.pooled_seasons_ == list(range(3, 12))
    assert_array_equal(model.estimators_[6].counts_, MarkovChain().fit(WET[:"2012-03"]).counts_)
    assert model.n_parameters_ == 6
    assert np.isfinite(
        cross_val_score(Seasonal(PrecipitationModel()), RAIN, cv=TimeSeriesSplit())
    ).all()
    assert RAIN["2012-08"].sum() == 0
    august = Seasonal(PrecipitationModel()).fit(RAIN["2012"]).estimators_[7]
    assert august.amount_params_ == PrecipitationModel().fit(RAIN["2012"]).amount_params_
    assert august.occurrence_.rate_ < 1e-6


def test_a_season_that_cannot_be_fitted_warns():
    days = daily(
        MarkovRenewal.from_params((0.4, 0.3), (0.8, 0.2)).sample(20_000, random_state=0), "1950"
    )
    days[days.index.month == 7] = 1
    with pytest.warns(DataWarning, match="Season 7 .*moments is infeasible"):
        Seasonal(MarkovRenewal("moments"), [[7], [1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12]]).fit(days)


def test_states_are_shared_and_warnings_come_once():
    X = daily(np.arange(365) // 100, "2001")
    assert all(each.states_.tolist() == [0, 1, 2, 3] for each in Seasonal().fit(X).estimators_)
    with pytest.warns(DataWarning, match="threshold") as caught:
        Seasonal(BinaryMarkovChain()).fit(X + 1)
    assert len(caught) == 1


def test_seasonal_occurrences_with_one_law_of_amounts():
    model = PrecipitationModel(Seasonal(seasons="quarter")).fit(RAIN)
    expected = Seasonal(seasons="quarter").fit(WET).forecast_proba(WET, 100)[1]
    assert_allclose(model.forecast_wet_proba(RAIN, 100), expected)
    assert (model.sample(36_500, random_state=0) > 0).mean() == pytest.approx(WET.mean(), abs=0.02)


def test_held_out_log_loss_on_snoqualmie_falls(read_data):
    wet = read_data("snoqualmie_falls") > 0
    grid = {"seasons": [[range(1, 13)], "month"]}
    search = GridSearchCV(Seasonal(MarkovChain()), grid, cv=TimeSeriesSplit(5)).fit(wet)
    assert search.best_params_ == {"seasons": "month"}
    assert -search.best_score_ <= 0.570


def test_table_9_and_ten_thousand_years_at_snoqualmie_falls(read_data):
    printed = np.array([(0.182, 17.627, 2.257), (0.201, 17.033, 3.504), (0.412, 17.500, 3.065),
                        (0.120, 26.743, 2.855), (0.152, 19.654, 2.123)])  # fmt: skip
    rain = read_data("snoqualmie_falls")["1963":"1977"]
    model = Seasonal(PrecipitationModel(), PAPER).fit(rain)
    found = np.array([[*each.amount_params_.values()] for each in model.estimators_])
    assert_allclose(found[:, 0], printed[:, 0], atol=0.01)
    assert_allclose(found[:, 1:], printed[:, 1:], rtol=0.05)
    drawn = model.sample(3_652_425, start="2000-01-01", random_state=0)
    assert drawn.index.to_numpy()[-1] == np.datetime64("11999-12-31")
    simulated, observed = (each.groupby(each.index.month).sum() for each in (drawn, rain))
    for months in PAPER:
        assert simulated[months].sum() / 10_000 == pytest.approx(
            observed[months].sum() / 15, rel=0.04
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Seasonal().fit([0, 1, 1]), "needs dates"),
        (lambda: Seasonal().fit(WET).predict([0, 1]), "needs dates"),
        (lambda: Seasonal().fit(WET * np.nan), "missing"),
        (lambda: Seasonal(seasons="winter").fit(WET), "seasons must be one of"),
        (lambda: Seasonal(seasons=[1, 2]).fit(WET), "lists of months"),
        (lambda: Seasonal(seasons=HALVES[:1]).fit(WET), "month 7 is listed 0 time"),
        (lambda: Seasonal(seasons=[*HALVES, [13]]).fit(WET), "month 13 is listed 1 time"),
        (lambda: Seasonal(Seasonal()).fit(WET), "already seasonal"),
        (lambda: Seasonal(FrozenEstimator(CHAINS[0])).fit(WET), "from_params"),
        (lambda: Seasonal().fit(WET).sample(2, start=2000), "start must be a date"),
        (lambda: Seasonal().fit(WET).sample(2, start="2000", history=WET), "Leave start out"),
        (lambda: Seasonal().fit(WET).sample(2, exog=[1, 2]), "no covariates"),
        (lambda: Seasonal.from_params(CHAINS), "12 models"),
        (
            lambda: Seasonal.from_params([CHAINS[0], MarkovChain().fit([1, 2])], HALVES),
            "same states",
        ),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_another_time_zone_warns():
    x = pd.Series([0, 1, 1] * 99, pd.date_range("2021", periods=297, freq="h", tz="Europe/Paris"))
    with pytest.warns(DataWarning, match="tz_convert"):
        Seasonal(seasons="hour").fit(x).score(x.tz_convert("UTC"))
