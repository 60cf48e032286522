"""`INGARCH` against a plain recursion, statsmodels and known parameters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from sklearn.frozen import FrozenEstimator

from skmarkov import INGARCH, CountCNAR, MarkovImputer
from skmarkov.metrics import series_scorer

TRUTHS = {
    "identity": INGARCH.from_params(1.0, [0.3], [0.5], dispersion=0.1),
    "log": INGARCH.from_params(0.3, [0.4], [0.35], dispersion=0.1, link="log"),
}


def means_by_recursion(x, z, coef, order, in_logs):
    omega, alpha, beta, slope = coef[0], coef[1 : 1 + order], coef[1 + order : -1], coef[-1]
    code, level = np.log1p if in_logs else float, np.nanmean(x)
    counts = [code(level)] * order
    earlier = [np.log(level) if in_logs else level] * len(beta)
    means = []
    for value, covariate in zip(x, z, strict=True):
        base = omega + slope * covariate if in_logs else omega * np.exp(slope * covariate)
        own = base + alpha @ counts[:order] + beta @ earlier[: len(beta)]
        means.append(np.exp(own) if in_logs else own)
        counts.insert(0, code(means[-1] if np.isnan(value) else value))
        earlier.insert(0, own)
    return np.array(means)


def log_pmf(x, means, dispersion):
    return stats.nbinom.logpmf(x, 1 / dispersion, 1 / (1 + dispersion * means))


@pytest.mark.parametrize("link", TRUTHS)
def test_the_likelihood_is_that_of_a_plain_recursion_at_its_maximum(link):
    x, z = TRUTHS[link].sample(250, random_state=1).astype(float), np.sin(np.arange(250) / 5)
    x[[40, 41, 100]] = np.nan
    X, whole = pd.DataFrame({"x": x, "z": z}), (pd.Series(x).rolling(3).count() == 3).to_numpy()
    model = INGARCH(2, 1, link=link, exog=["z"]).fit(X)

    def loss(parameters):
        means = means_by_recursion(x, z, parameters[:-1], 2, link == "log")
        return -log_pmf(x[whole], means[whole], parameters[-1]).sum()

    found = np.append(model.coef_, model.dispersion_)
    assert model.log_likelihood_ == pytest.approx(-loss(found), abs=1e-8)
    assert_allclose(
        model.predict(X)[whole], means_by_recursion(x, z, model.coef_, 2, link == "log")[whole]
    )
    bounds = [(0 if link == "identity" and i < 4 else 1e-3 if i == 5 else -2, 5) for i in range(6)]
    assert minimize(loss, found, bounds=bounds).fun > loss(found) - 1e-5


@pytest.mark.parametrize("link", TRUTHS)
@pytest.mark.study
def test_intervals_cover_known_parameters(link):
    truth = np.append(TRUTHS[link].coef_, 0.1)
    tables = [
        INGARCH(link=link).fit(x).summary()
        for x in TRUTHS[link].sample(2000, n_sequences=60, random_state=0).T
    ]
    covered = np.mean(
        [(each["lower"] < truth) & (truth < each["upper"]) for each in tables], axis=0
    )
    assert covered.min() >= stats.binom.ppf(0.001, len(tables), 0.95) / len(tables)
    assert_allclose(np.median([each["estimate"] for each in tables], axis=0), truth, rtol=0.12)


@pytest.fixture(scope="module")
def exposed():
    rng = np.random.default_rng(0)
    people, z, x = rng.uniform(1e3, 9e3, 400), rng.normal(size=400), [3]
    for t in range(1, 400):
        x.append(
            rng.poisson(
                people[t] * np.exp(-7 + 0.3 * z[t] + 0.2 * np.log1p(x[-1])) * rng.gamma(5, 0.2)
            )
        )
    return pd.DataFrame({"x": x, "z": z, "people": people})


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize(
    "build", [CountCNAR, lambda **options: INGARCH(1, 0, link="log", **options)]
)
def test_without_feedback_it_is_a_glm_with_an_exposure(exposed, build, family):
    model = build(family=family, exog=["z"], exposure="people").fit(exposed)
    terms = sm.add_constant(np.c_[np.log1p(exposed["x"].shift()), exposed["z"]])[1:]
    law = (
        sm.families.NegativeBinomial(alpha=model.dispersion_)
        if model.dispersion_
        else sm.families.Poisson()
    )
    theirs = sm.GLM(exposed["x"][1:], terms, law, exposure=exposed["people"][1:]).fit(tol=1e-13)
    assert_allclose(model.coef_, theirs.params, rtol=1e-6)
    assert model.log_likelihood_ == pytest.approx(theirs.llf, abs=1e-7)
    assert_allclose(model.predict(exposed)[1:], theirs.predict(), rtol=1e-6)
    if family == "poisson":
        assert_allclose(model.summary()["std_error"], theirs.bse, rtol=1e-5)
    else:
        free = sm.NegativeBinomial(exposed["x"][1:], terms, exposure=exposed["people"][1:])
        assert model.dispersion_ == pytest.approx(
            free.fit(disp=0, method="newton", start_params=[*theirs.params, 0.2]).params.iloc[-1],
            rel=1e-5,
        )
    single, double = (
        model.forecast(exposed, exog={"z": [0], "people": [n]}).item() for n in (1e3, 2e3)
    )
    assert double == pytest.approx(2 * single)
    with pytest.raises(ValueError, match="'people' must hold positive"):
        model.fit(exposed.assign(people=np.arange(400)))


def test_forecast_means_follow_the_linear_recursion():
    model, x = TRUTHS["identity"], [2, 9, 14, 20]
    expected = 5 + (model.forecast(x).item() - 5) * 0.8 ** np.arange(12)
    assert_allclose(model.forecast(x, 12), expected, rtol=0.005)


def test_probabilities_and_totals_equal_a_sum_over_the_first_step():
    model, x, k = TRUTHS["identity"], [2, 9, 4], np.arange(120)
    mean = model.forecast(x).item()
    first = np.exp(log_pmf(k, mean, 0.1))
    joint = first[:, None] * np.exp(log_pmf(k, (1 + 0.3 * k + 0.5 * mean)[:, None], 0.1))
    found = model.forecast_proba(x, 2, max_count=20)
    assert_allclose(found[0], first[:21], rtol=1e-10)
    assert_allclose(found[1], joint.sum(axis=0)[:21], atol=1e-4)
    totals = np.cumsum(np.bincount((k[:, None] + k).ravel(), joint.ravel()))
    levels = (totals[[5, 10, 17]] + totals[[4, 9, 16]]) / 2
    assert model.forecast_quantiles(x, 2, levels, cumulative=True)[1].tolist() == [5, 10, 17]


def test_a_gap_is_filled_as_enumeration_has_it():
    model, x = TRUTHS["identity"], np.array([5, 4, 6, np.nan, 14, 12, 9])
    joint = np.exp([model.score_samples(np.where(np.isnan(x), k, x)).sum() for k in range(60)])
    imputer = MarkovImputer(FrozenEstimator(model)).fit(x)
    found = imputer.posterior(x)[3]
    assert np.abs(np.cumsum(found) - np.cumsum(joint / joint.sum())[: len(found)]).max() < 0.02
    causal = MarkovImputer(FrozenEstimator(model), "sample", causal=True, random_state=0).fit(x)
    assert causal.sample_posterior(x, 200)[3].mean() == pytest.approx(model.predict(x)[3], abs=0.6)


def test_a_long_path_does_not_depend_on_how_far_ahead_it_is_guessed(monkeypatch):
    guessed = TRUTHS["log"].sample(400, random_state=0)
    monkeypatch.setattr("skmarkov._inference.number_summary.dynamics.Dynamics.n_guesses", 1)
    assert_allclose(TRUTHS["log"].sample(400, random_state=0), guessed)


def test_batches_of_rows_join_up(monkeypatch):
    x = TRUTHS["log"].sample(300, n_sequences=2, random_state=0).astype(float)
    x[::17] = np.nan
    whole = TRUTHS["log"].score_samples(x)
    monkeypatch.setattr("skmarkov._inference.number_summary.filtering._BATCH", 8 * 37)
    assert_allclose(TRUTHS["log"].score_samples(x), whole, rtol=1e-12)


def test_a_horizon_beyond_the_data_predicts_from_the_start():
    model, x = TRUTHS["log"], TRUTHS["log"].sample(40, random_state=0)
    found = series_scorer("rmse", horizon=10**9)(model, x)
    assert found == pytest.approx(-np.sqrt(np.mean((x - model.predict([np.nan] * 40)) ** 2)))
