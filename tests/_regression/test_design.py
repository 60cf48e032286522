"""A design in blocks against the matrix that it stands for, and the logit's derivatives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import skmarkov as skm
from skmarkov._regression.design import Columns, Design
from skmarkov._regression.terms import indicator_table
from skmarkov.chains import _logit_fit


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.lists(st.sampled_from([2, 12, 80]), max_size=3))
def test_it_acts_as_its_matrix(seed, sizes):
    rng, n = np.random.default_rng(seed), 200
    matrix = rng.normal(5, 2, (n, 2))
    parts = [matrix]
    for size in sizes:
        codes, typical = rng.integers(size + 1, size=n), rng.dirichlet(np.ones(size))
        parts.append(Columns(codes, indicator_table(np.arange(size) - 1, size - 1, typical[None])))
        matrix = np.c_[matrix, np.vstack([np.eye(size), typical])[codes, 1:]]
    design, weights = Design.joined(*parts), rng.random(n)
    centres, spreads = design.centres_and_spreads(weights)
    assert_allclose(centres, np.average(matrix, 0, weights))
    deviations = np.average((matrix - centres) ** 2, 0, weights) ** 0.5
    assert_allclose(np.where(np.isinf(spreads), 0, spreads), deviations, atol=1e-7)
    kept, rows = rng.random(design.width) < 0.8, rng.permutation(n)
    design = design.standardised(centres, spreads).subset(kept)[rows]
    matrix = ((matrix - centres) / spreads)[rows][:, kept]
    coef = rng.normal(size=(design.width, 3))
    assert_allclose(design.dense(), matrix, atol=1e-10)
    assert_allclose(design @ coef, matrix @ coef, atol=1e-9)
    assert_allclose(design.totals(weights), weights @ matrix, atol=1e-9)
    assert_allclose(design.gram(weights), matrix.T * weights @ matrix, atol=1e-8)


def customers(n, n_months=12):
    rng, size = np.random.default_rng(0), n * n_months
    price, plan = rng.normal(size=size), rng.choice(list("uvw"), size, p=[0.7, 0.298, 0.002])
    states = rng.integers(3, size=(n, n_months))
    for month in range(1, n_months):
        stays = rng.logistic(size=n) < price.reshape(n, -1)[:, month]
        states[stays, month] = states[stays, month - 1]
    ids, months = np.divmod(np.arange(size), n_months)
    return pd.DataFrame({"id": ids, "t": months, "price": price, "plan": plan, "y": states.ravel()})


def logit(**params):
    return skm.LogisticChain(
        2, exog=["price", "plan"], sequence="id", time="t", target="y", **params
    )


@pytest.fixture
def fits(monkeypatch):
    """Each `LogitFit` that is made."""
    made, original = [], _logit_fit.LogitFit.penalised
    monkeypatch.setattr(
        _logit_fit.LogitFit,
        "penalised",
        lambda fit, ridge: made.append(fit) or original(fit, ridge),
    )
    return made


def test_the_gradient_and_the_information_are_derivatives(fits):
    table = customers(25)
    logit().fit(table.assign(plan=table["plan"].mask(table.index % 9 == 0)))
    problem = fits[-1]._problem(slice(None), np.linspace(0.5, 2, len(fits[-1].cells)))
    coef = np.random.default_rng(0).normal(0, 0.2, len(fits[-1].terms.coding.penalties[1]))
    assert_allclose(problem.slope(coef)[1], approx_fprime(coef, problem.objective, 1e-7), atol=1e-3)
    numerical = approx_fprime(coef, lambda x: -problem.slope(x)[1], 1e-7)
    assert_allclose(problem.information(coef), numerical, atol=1e-3)


def test_a_fit_from_samples_is_the_fit_from_all_rows(monkeypatch):
    table = customers(2000)
    whole = logit().fit(table)
    for name, rows in {"_SAMPLE_ROWS": 12_000, "_ERROR_ROWS": 8000, "_ROUGH_ROWS": 2000}.items():
        monkeypatch.setattr(_logit_fit, name, rows)
    quick, shuffled = (logit().fit(each) for each in (table, table.sample(frac=1, random_state=0)))
    assert quick.score(table) == pytest.approx(whole.score(table), abs=5e-4)
    assert_allclose(shuffled.coef_, quick.coef_, atol=1e-4)
    ours, theirs = (x.summary().loc[["price", "price:same_as_lag_1"]] for x in (quick, whole))
    assert_allclose(ours["estimate"], theirs["estimate"], atol=0.01)


def test_the_information_of_a_sample_holds_the_rare_levels(fits):
    logit().fit(customers(2000))
    problem, coef = fits[-1]._problem(slice(None), fits[-1].counts), fits[-1].penalised(1.0).coef
    errors = [
        np.diag(np.linalg.inv(each.information(coef) + np.eye(len(coef)))) ** 0.5
        for each in (problem, fits[-1]._standing_for(problem, 5000))
    ]
    assert_allclose(*errors, rtol=0.05)


@pytest.mark.parametrize(
    "model",
    [skm.LogisticChain(2, memory=None, penalty=0), skm.BiCNAR(2, calendar=["week"])],
    ids=["LogisticChain", "BiCNAR"],
)
def test_grouping_equal_rows_changes_nothing(model, monkeypatch):
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=40)
    index = pd.MultiIndex.from_product([range(150), days])
    table = pd.DataFrame(
        {"y": rng.integers(2, size=6000), "shop": rng.choice(["u", "v"], 6000)}, index
    )
    model.set_params(exog=["shop"], calendar=["week"])
    grouped = model.fit(table).summary(), model.log_likelihood_
    monkeypatch.setattr("skmarkov._utils.groups._TRIED", 10**9)
    pd.testing.assert_frame_equal(model.fit(table).summary(), grouped[0], rtol=1e-7)
    assert model.log_likelihood_ == pytest.approx(grouped[1], rel=1e-12)


def test_a_case_beyond_the_range_of_exp_keeps_its_log_probability(fits):
    """Otherwise the value would be flat where the gradient is not, and the fit would stall."""
    logit().fit(customers(25))
    problem = fits[-1]._problem(slice(None), fits[-1].counts, np.float32)
    coef = np.random.default_rng(0).normal(0, 100, len(fits[-1].terms.coding.penalties[1]))
    assert problem.objective(2 * coef) == pytest.approx(2 * problem.objective(coef), rel=1e-3)
