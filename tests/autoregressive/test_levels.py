"""Counts with running averages: `AdaptiveCounts`, and `CountCNAR` with `memory`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from skmarkov import INGARCH, AdaptiveCounts, AutoMarkov, CountCNAR, DataWarning, stack_sequences
from skmarkov._base._access import read
from skmarkov._base._number_summary import rows_of
from skmarkov.autoregressive._level_fit import LevelFit


@pytest.fixture(scope="module")
def products():
    """Weekly sales of products whose sizes span four powers of ten, and their true means."""
    rng = np.random.default_rng(0)
    sizes, weeks = np.exp(rng.normal(0.5, 1.6, 200)), pd.date_range("2022", periods=60, freq="W")
    sales = rng.poisson(sizes[:, None] * rng.gamma(20, 0.05, (200, 60)))
    return stack_sequences([pd.Series(each, weeks) for each in sales]), sizes


@pytest.mark.parametrize(
    "model", [AutoMarkov(), CountCNAR(family="negative_binomial", memory=[1])], ids=repr
)
def test_each_product_keeps_its_level_even_if_it_is_new(products, model):
    sales, sizes = products
    model.fit(sales.loc[:149])
    errors = np.log(model.forecast(sales, 8).unstack().iloc[:, -1] / sizes)[sizes > 1]
    assert np.abs(errors.loc[:149]).mean() < 0.1
    assert np.abs(errors.loc[150:]).mean() < 0.1


def test_demand_over_a_lead_time_is_covered(products):
    sales = products[0].unstack()
    past = sales.iloc[:, :56].stack()
    bounds = AdaptiveCounts().fit(past).forecast_quantiles(past, 4, [0.1, 0.9], cumulative=True)
    low, high = bounds.groupby(level=0).last().to_numpy().T
    totals = sales.iloc[:, 56:].sum(axis=1)
    assert ((low < totals) & (totals < high)).mean() < 0.84
    assert ((low <= totals) & (totals <= high)).mean() > 0.76


def test_the_mean_follows_its_formula_and_effects_are_recovered():
    rng = np.random.default_rng(0)
    z = rng.normal(size=3000)
    size = rng.uniform(1, 3, 3000)
    level = np.exp(2 + np.sin(np.arange(3000) / 50))
    X = pd.DataFrame({"x": rng.poisson(level * size * np.exp(0.4 * z)), "z": z, "size": size})
    model = AdaptiveCounts([0.9], exog=["z"], exposure="size").fit(X)
    assert model.effects_["z"] == pytest.approx(0.4, abs=0.01)
    factors = size * np.exp(model.effects_["z"] * z)
    averages = {
        rate: (X["x"] @ (w := rate ** np.arange(3000)[::-1])) / (factors @ w) for rate in (0.9, 1.0)
    }
    expected = sum(model.shares_[rate] * averages[rate] for rate in averages)
    expected += model.shares_["common"] * averages[1.0]
    assert model.forecast(X, exog={"z": [0], "size": [1]}).item() == pytest.approx(
        expected, rel=0.01
    )


def test_the_gradient_is_that_of_the_likelihood(products):
    sales = products[0].loc[:4].astype(float).mask(lambda x: np.arange(len(x)) % 23 == 3)
    model = AdaptiveCounts(calendar=[13]).fit(sales)
    panel = read(model, sales)
    levels, cells = model._dynamics(panel), np.flatnonzero(panel.complete([1]))
    fit = LevelFit(rows_of(panel), cells, np.ones(len(cells)), 0, levels.fitted)
    n = len(levels.fitted.shares)

    def slopes(x):
        shares, (level, trust), excess = np.split(np.exp(x[: n + 4]), [n, n + 2])
        own = levels.fitted._replace(
            shares=shares / shares.sum(), level=level, trust=trust, excess=excess, coef=x[n + 4 :]
        )
        each = type(levels)(own, levels.design, levels.log_exposures)
        return fit._slopes(each, np.zeros((5, len(each.opening))), np.linspace(0.5, 2, len(cells)))

    x = np.random.default_rng(0).normal(0, 0.3, n + 4 + len(levels.fitted.coef))
    assert_allclose(slopes(x)[1], approx_fprime(x, lambda x: slopes(x)[0], 1e-7), 1e-3, 1e-3)


def test_memory_and_calendar_are_terms_of_a_glm():
    x = pd.Series(np.random.default_rng(0).poisson(np.exp(1 + 0.4 * np.sin(np.arange(600) / 9))))
    model = CountCNAR(memory=[0.8], calendar=[4]).fit(x)
    weights = (1 - 0.8 ** np.arange(1, 601)) / 0.2
    average = (x.ewm(alpha=0.2).mean() * weights + 0.01 * x.mean()) / (weights + 0.01)
    terms = np.c_[np.log1p(x.shift()), np.log(0.5 + average.shift()), np.eye(4)[x.index % 4]]
    theirs = sm.Poisson(x[1:], terms[1:]).fit(disp=0)
    assert model.log_likelihood_ == pytest.approx(theirs.llf, abs=1e-8)
    assert_allclose(model.predict(x)[1:], theirs.predict(), rtol=1e-8)
    paths = model.sample(6, history=x, n_sequences=20_000, random_state=0)
    assert_allclose(model.forecast(x, 6), paths.mean(axis=1), rtol=0.02)


def test_a_large_table_is_fitted_on_a_sample(products, monkeypatch):
    sales = products[0]
    whole = AdaptiveCounts().fit(sales).score(sales)
    monkeypatch.setattr("skmarkov.autoregressive._adaptive._MOST_ROWS", 4000)
    assert AdaptiveCounts().fit(sales).score(sales) == pytest.approx(whole, abs=0.01)


@pytest.mark.parametrize("model", [AdaptiveCounts(), INGARCH()], ids=repr)
def test_one_huge_count_is_named(model):
    with pytest.warns(DataWarning, match="One count, 1000, "):
        model.fit(np.r_[np.arange(80) % 7, 1000, 3, 4])


def test_a_short_period_names_its_cure():
    x = pd.Series(np.arange(60) % 5, pd.date_range("2020", periods=60, freq="MS"))
    with pytest.raises(ValueError, match="shorter than two steps"):
        INGARCH(calendar=["week"]).fit(x)
