"""Seasonal is one process: against the plain model, enumeration and its own simulations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from specimens import MODELS, dated, is_slow, name_of, results, series_for

import skmarkov as skm
from skmarkov import MarkovFeatures, MarkovImputer, NonparametricTransition, Seasonal

NAN = np.nan


def logs(histories):
    return np.log1p(histories)


ACCEPTED = [
    *(model for model in MODELS if not isinstance(model, Seasonal)),
    skm.BiCNAR(2, exog=["z"], link="probit"),
    skm.BiCNAR(2, basis=logs, exog=["z"]),
    skm.CountCNAR(2, family="negative_binomial", exog=["z"]),
    skm.CountCNAR(basis=logs),
    skm.INAR(2),
    skm.SpatioTemporalCNAR(same_step=True, exog=["z"]),
    NonparametricTransition(order=2),
    NonparametricTransition(conditional="normal"),
    NonparametricTransition(scale=True),
    skm.PrecipitationModel(skm.MarkovChain(2), "gamma"),
]
every_model = pytest.mark.parametrize("model", ACCEPTED, ids=name_of)


def has_two_columns(model):
    return getattr(model, "same_step", False) or getattr(model, "scale", False) is True


def table_for(model, n=300, seed=0, missing=0.1):
    X = series_for(model, n, seed, missing).to_frame()
    if has_two_columns(model):
        X["other"] = series_for(model, n, seed + 10, missing)
    return X.assign(z=np.sin(np.arange(n))) if getattr(model, "exog", None) else X


def future_of(model, n_steps):
    return {"exog": np.cos(np.arange(n_steps))} if getattr(model, "exog", None) else {}


def imputer(model, X, *options):
    return MarkovImputer(FrozenEstimator(model), *options, random_state=0).fit(X)


def everything(model, X, future, fills=True):
    """All that the model says without drawing, by name."""
    found = {"rows": results(model, X), "forecast": model.forecast(X, 20, **future)}
    for name in ("forecast_proba", "forecast_quantiles"):
        if hasattr(model, name):
            found[name] = getattr(model, name)(X, 20, **future)
    if X.shape[1] == 1:
        features = MarkovFeatures(FrozenEstimator(model), ["mean", "entropy"], (2, 9))
        found["horizons"] = features.fit_transform(X)
    for strategy, causal in itertools.product(["path", "marginal"], [False, True]) if fills else []:
        fitted = imputer(model, X, strategy, causal)
        found[strategy, causal] = fitted.transform(X)["x"]
        found["posterior", causal] = fitted.posterior(X)
    return found


def assert_same(ours, theirs):
    for name in ours.keys() & theirs.keys():
        assert_allclose(ours[name], theirs[name], rtol=1e-9, atol=1e-11, err_msg=str(name))


@every_model
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
@pytest.mark.study
def test_identical_seasons_are_the_plain_model(model):
    X = table_for(model, 60 if is_slow(model) else 300)
    plain = clone(model).fit(X)
    seasonal, future = Seasonal.from_params([plain] * 7, "day_of_week"), future_of(model, 20)
    fills = not has_two_columns(model) and not isinstance(model, skm.SpatioTemporalCNAR)
    ours, theirs = (everything(each, X, future, fills) for each in (seasonal, plain))
    assert ours.keys() == theirs.keys()
    assert_same(ours, theirs)


@pytest.mark.parametrize(
    ("build", "coefs"),
    [
        (skm.BiCNAR.from_params, [[-2, 4], [1, -3, 1]]),
        (skm.CountCNAR.from_params, [[0.2, 0.5], [1, 0.1, 0.3]]),
        (skm.SpatioTemporalCNAR.from_params, [[[-2, 4]], [[1, -3, 1]]]),
    ],
)
def test_a_covariate_with_coefficient_zero_changes_nothing(build, coefs):
    coefs = [np.array(coefs[day % 2], float) for day in range(7)]
    without = Seasonal.from_params([build(coef) for coef in coefs], "day_of_week")
    padded = [np.insert(coef, coef.shape[-1], 0, axis=-1) for coef in coefs]
    with_z = Seasonal.from_params([build(coef, exog=["z"]) for coef in padded], "day_of_week")
    X, future = table_for(skm.BinaryMarkovChain(), missing=0.3), {"exog": np.arange(20)}
    wider, fills = X.assign(z=np.arange(len(X))), coefs[0].ndim == 1
    assert_same(everything(with_z, wider, future, fills), everything(without, X, {}, fills))
    drawn = with_z.sample(20, history=wider, random_state=0, **future)
    assert drawn.equals(without.sample(20, history=X, random_state=0))


@every_model
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
@pytest.mark.study
def test_forecasts_across_many_boundaries_agree_with_simulations(model):
    X = table_for(model, 2100, missing=0.03)
    X.loc[X.index.day_of_week % 3 == 0, "x"] *= np.random.default_rng(0).random(900) < 0.3
    seasonal, n = Seasonal(model, "day_of_week").fit(X), 20_000
    X.iloc[-3:-1, 0] = NAN
    future = future_of(model, 16)
    paths = seasonal.sample(16, history=X, n_sequences=n, random_state=0, **future)
    paths = paths["x"] if has_two_columns(model) else paths
    if hasattr(model, "predict_proba"):
        laws = seasonal.forecast_proba(X, 16, **future)
        laws = laws["x"] if has_two_columns(model) else laws
        means = laws.to_numpy() @ laws.columns.to_numpy()
    else:
        means = pd.DataFrame(seasonal.forecast(X, 16, **future))["x"]
        bounds = seasonal.forecast_quantiles(X, 16, 0.8, **future)
        bounds = pd.DataFrame(bounds)["x"].to_numpy()[:, None]
        assert ((paths < bounds).mean(axis=1) < 0.815).all()
        assert ((paths <= bounds).mean(axis=1) > 0.785).all()
    assert np.ptp(means) > 0.2
    assert (np.abs(paths.mean(axis=1) - means) < 4.5 * paths.std(axis=1) / n**0.5).all()


class Enumeration:
    """Days from Monday 1 January 2001, given the first `n_given`. `step` is the definition."""

    def __init__(self, step, values, n_given):
        self.step, self.values, self.n_given = step, values, n_given

    def probability(self, days):
        choices = [self.values if np.isnan(day) else [day] for day in days]
        steps = range(self.n_given, len(days))
        return sum(np.prod([self.step(x, t) for t in steps]) for x in itertools.product(*choices))

    def law(self, days, t):
        days = [*days, *[NAN] * (t + 1 - len(days))]
        joint = [self.probability([*days[:t], value, *days[t + 1 :]]) for value in self.values]
        return np.divide(joint, sum(joint))


def from_monday(days, **columns):
    return pd.DataFrame(
        {"x": days, **columns}, pd.date_range("2001", periods=len(days)), dtype=float
    )


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 1, NAN]), min_size=1, max_size=6), st.integers(0, 10**6))
def test_binomial_regressions_with_covariates_equal_enumeration(later, seed):
    rng, days = np.random.default_rng(seed), [0, 1, *later]
    coefs, z = rng.normal(size=(7, 4)), rng.normal(size=12)
    coefs[::2, 2] = 0
    links = {"logit": special.expit, "probit": special.ndtr}
    names = rng.choice(list(links), 7).tolist()
    parts = [
        skm.BiCNAR.from_params(coef[coef != 0], link=link, exog=["z"])
        for coef, link in zip(coefs, names, strict=True)
    ]

    def step(x, t):
        one = links[names[t % 7]](coefs[t % 7] @ [1, x[t - 1], x[t - 2], z[t]])
        return one if x[t] else 1 - one

    truth, n = Enumeration(step, [0, 1], 2), len(days)
    model, X = Seasonal.from_params(parts, "day_of_week"), from_monday(days, z=z[:n])
    assert_allclose(model.predict_proba(X)[2:], [truth.law(days[:t], t) for t in range(2, n)])
    ahead = [truth.law(days, n + k) for k in range(3)]
    assert_allclose(model.forecast_proba(X, 3, exog=z[n : n + 3]), ahead)
    gaps, posterior = np.flatnonzero(X["x"].isna()), imputer(model, X).posterior(X).to_numpy()
    assert_allclose(posterior[gaps].ravel(), np.ravel([truth.law(days, t) for t in gaps]))


COUNTS = np.arange(70)


def thinning_matrix(thinning, mean):
    survivors = stats.binom.pmf(COUNTS, COUNTS[:, None], thinning)
    return survivors @ stats.poisson.pmf(COUNTS - COUNTS[:, None], mean)


def regression_matrix(slope, mean):
    return stats.poisson.pmf(COUNTS, mean * (1 + COUNTS[:, None]) ** slope)


@pytest.mark.parametrize(
    ("build", "matrix_of"),
    [
        (lambda a, mean: skm.INAR.from_params([a], mean), thinning_matrix),
        (lambda a, mean: skm.CountCNAR.from_params([np.log(mean), a]), regression_matrix),
    ],
)
def test_counts_equal_products_of_matrices(build, matrix_of):
    weeks = [(0.6, 1), (0.1, 5), (0.5, 0.5), (0.7, 2), (0.2, 3), (0.4, 1), (0.6, 2)]
    model = Seasonal.from_params([build(*each) for each in weeks], "day_of_week")
    matrices = [matrix_of(*weeks[t % 7]) for t in range(12)]
    forward, backward = [np.eye(70)[9]], [np.eye(70)[4]]
    for t in range(1, 12):
        forward.append(forward[-1] @ matrices[t])
        backward.insert(0, matrices[12 - t] @ backward[0])
    X, joint = from_monday([9, *[NAN] * 10, 4]), np.multiply(forward, backward)
    posterior = imputer(model, X).posterior(X).to_numpy()
    exact = joint / joint.sum(axis=1, keepdims=True)
    assert_allclose(posterior[:, :20], exact[:, :20], atol=1e-7)
    # Forecasts and scores after a gap average 512 histories.
    assert_allclose(model.forecast(X[:1], 11), forward[1:] @ COUNTS, rtol=0.01)
    assert model.score_samples(X)[-1] == pytest.approx(np.log(forward[-1][4]), abs=0.02)


def test_count_models_of_unlike_orders_keep_their_own_lags():
    parts = [skm.INAR.from_params([0.5], 1.0), skm.INAR.from_params([0.1, 0.6], 2.0)]
    model, means = Seasonal.from_params(parts, lambda t: t.day % 2), [10, 4]
    for day in range(3, 9):
        means.append(2 + 0.1 * means[-1] + 0.6 * means[-2] if day % 2 else 1 + 0.5 * means[-1])
    X = from_monday([10, 4])
    assert_allclose(model.forecast(X, 6), means[2:], rtol=0.01)
    paths = model.sample(6, history=X, n_sequences=20_000, random_state=0)
    assert_allclose(paths.mean(axis=1), means[2:], rtol=0.015)


@settings(max_examples=25)
@given(st.lists(st.booleans(), min_size=1, max_size=4), st.integers(0, 10**6), st.booleans())
def test_chains_on_unlike_real_values_equal_enumeration(hidden, seed, apart):
    """Each day has values of its own, which may all fall in one cell of the next day."""
    rng, n = np.random.default_rng(seed), len(hidden) + 1
    values = [np.sort(rng.random(2 + day % 2)) + apart * day for day in range(7)]
    matrices = [rng.dirichlet(np.full(len(each), 3), len(each)) for each in values]
    parts = list(map(NonparametricTransition.from_params, values, matrices))

    def step(x, t):
        cell = np.abs(values[t] - x[t - 1]).argmin()
        return matrices[t][cell] @ (values[t] == x[t])

    def mean_at(days, t):
        days = [*days, *[NAN] * (t + 1 - len(days))]
        paths = list(
            itertools.product(*[values[i] if np.isnan(x) else [x] for i, x in enumerate(days)])
        )
        weights = [np.prod([step(x, i) for i in range(1, len(x))]) for x in paths]
        return np.average([x[t] for x in paths], weights=weights)

    days = [NAN if gap else rng.choice(values[t]) for t, gap in enumerate([False, *hidden])]
    model, X = Seasonal.from_params(parts, "day_of_week"), from_monday(days)
    assert_allclose(model.predict(X)[1:], [mean_at(days[:t], t) for t in range(1, n)])
    assert_allclose(model.forecast(X, 2), [mean_at(days, n), mean_at(days, n + 1)])
    expected = [mean_at(days, t) for t in range(n)]
    fitted = imputer(model, X, "marginal")
    assert_allclose(fitted.transform(X)["x"], expected, atol=1e-6)
    posterior = fitted.posterior(X)
    assert_allclose((posterior.to_numpy() @ posterior.columns)[1:], expected[1:], atol=1e-6)
    draws = fitted.sample_posterior(X, 4000)
    assert all(draws.iloc[t].isin(values[t]).all() for t in range(n))
    assert_allclose(draws.mean(axis=1), expected, atol=0.04)


def test_gaps_in_fitted_real_values_agree_with_simulations_that_end_alike():
    noise = skm.MarkovChain.from_params([[0.8, 0.2], [0.3, 0.7]]).sample(7000, random_state=0)
    x = dated(noise + 0.7 * (np.arange(7000) % 3)).round(1)
    model = Seasonal(NonparametricTransition(), lambda t: (t - x.index[0]).days % 3).fit(x)
    paths = model.sample(6, history=x[:1], n_sequences=40_000, random_state=0)
    alike = paths.loc[:, paths.iloc[-1] == x.iloc[6]]
    X = x[:7].mask(np.arange(7) % 6 > 0)
    assert_allclose(
        imputer(model, X, "marginal").transform(X)["x"][1:], alike.mean(axis=1), atol=0.02
    )


@given(st.lists(st.sampled_from([0, 1, NAN]), min_size=1, max_size=5), st.integers(0, 10**6))
def test_hidden_types_equal_enumeration(days, seed):
    rng = np.random.default_rng(seed)
    stays, chances = rng.uniform(0.1, 0.9, (7, 2)), -np.sort(-rng.uniform(0.1, 0.9, (7, 2)))
    parts = list(map(skm.MarkovRenewal.from_params, stays, chances))
    first = parts[0].type_distribution_ / chances[0]

    def step(x, t):
        """The whole path at its first step, by summing over the types."""
        law = first / first.sum()
        for day, wet in enumerate(x if t == 0 else []):
            (a1, a2), p = stays[day], chances[day]
            law = law * p @ [[a1, 1 - a1], [1 - a2, a2]] if wet else law * (1 - p)
        return law.sum()

    truth, n = Enumeration(step, [0, 1], 0), len(days)
    model, X = Seasonal.from_params(parts, "day_of_week"), from_monday(days)
    assert_allclose(model.predict_proba(X), [truth.law(days[:t], t) for t in range(n)])
    assert_allclose(model.forecast_proba(X, 2), [truth.law(days, n), truth.law(days, n + 1)])
    gaps, posterior = np.flatnonzero(X["x"].isna()), imputer(model, X).posterior(X).to_numpy()
    assert_allclose(posterior[gaps].ravel(), np.ravel([truth.law(days, t) for t in gaps]))


def test_seasons_of_rain_may_differ_in_their_kind_of_occurrence():
    chain = skm.MarkovChain.from_params([[0.3, 0.7], [0.5, 0.5], [0.8, 0.2], [0.1, 0.9]])
    renewal = skm.MarkovRenewal.from_params((0.8, 0.7), (0.9, 0.1))
    amounts = {"amount_params": {"shape": 2, "scale": 1}, "amounts": "gamma"}
    parts = [skm.PrecipitationModel.from_params(each, **amounts) for each in (chain, renewal)]
    model = Seasonal.from_params(parts, lambda t: (t.day > 6) & (t.day < 13))
    X = from_monday([0, 1, NAN, 1, 0, NAN, 1, 0, 0, NAN, 1, 0, 1, NAN, 1])
    wet = model.predict_wet_proba(X)
    assert_allclose(wet[:6], chain.predict_proba(X[:6])[:, 1])
    assert_allclose(wet[12:], chain.predict_proba(X[10:])[2:, 1])
    paths = model.sample(12, history=X[:4], n_sequences=20_000, random_state=0)
    assert_allclose((paths > 0).mean(axis=1), model.forecast_wet_proba(X[:4], 12), atol=0.015)
    alone = Seasonal.from_params(parts[::-1], lambda t: t.year > 2001)
    assert_allclose(alone.predict_wet_proba(X), renewal.predict_proba(X)[:, 1])


def test_intervals_for_hourly_load_hold_a_day_ahead(read_data):
    load = read_data("household_power").set_index("time").squeeze()
    load = load.set_axis(pd.to_datetime(load.index)).resample("h").mean()
    cut = len(load) * 3 // 4
    model = Seasonal(NonparametricTransition(), "hour").fit(load[:cut])
    origins = range(cut, len(load) - 24, 25)
    pasts = skm.stack_sequences([load[origin - 5 : origin] for origin in origins])
    truth = np.concatenate([load[origin : origin + 24] for origin in origins])
    low, high = model.forecast_quantiles(pasts, 24, [0.05, 0.95]).to_numpy().T
    assert 0.87 < ((low <= truth) & (truth <= high))[~np.isnan(truth)].mean() < 0.93


def test_parts_of_unlike_width_are_refused():
    even = np.full((2, 2), 0.5)
    wide, narrow = (NonparametricTransition.from_params(x, even) for x in (np.eye(2), [0, 1]))
    with pytest.raises(ValueError, match="2 column.*1 column"):
        Seasonal.from_params([wide, narrow], lambda t: t.month > 6)
