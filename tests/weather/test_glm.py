"""`PrecipitationGLM` against statsmodels, and the variance of its totals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from skmarkov import MarkovImputer, PrecipitationGLM
from skmarkov.datasets import load_seattle_weather

RAIN = load_seattle_weather()["precipitation"]


def test_without_its_ridge_it_is_a_logit_and_a_gamma_regression(monkeypatch):
    monkeypatch.setattr("skmarkov._regression.solve.FIRST_RIDGE", 1e-12)
    monkeypatch.setattr("skmarkov._regression.glm._EVIDENCE_ROUNDS", 1)
    model = PrecipitationGLM(1, calendar=None, memory=None).fit(RAIN)
    today, before = RAIN[1:].to_numpy(), RAIN[:-1].to_numpy()
    unit = np.quantile(today[today > 0], 0.5, method="inverted_cdf")
    terms, is_wet = sm.add_constant(np.c_[before > 0, np.log1p(before / unit)]), today > 0
    logit = sm.Logit(is_wet, terms).fit(disp=0)
    gamma = sm.GLM(today[is_wet], terms[is_wet], sm.families.Gamma(sm.families.links.Log())).fit(
        tol=1e-13
    )
    assert_allclose(model.coef_, [logit.params, gamma.params], rtol=1e-5)
    assert_allclose(model.summary()["std_error"], [*logit.bse, *gamma.bse], rtol=0.01)
    assert_allclose(model.predict_wet_proba(RAIN)[1:], logit.predict(), rtol=1e-6)
    assert_allclose(model.predict(RAIN)[1:], logit.predict() * gamma.predict(terms), rtol=1e-5)


def test_amounts_are_dry_or_above_the_threshold():
    model = PrecipitationGLM(threshold=1.0).fit(RAIN)
    days = model.sample(2000, start="2030-01-01", random_state=0)
    assert days.index.equals(pd.date_range("2030-01-01", periods=2000))
    assert ((days == 0) | (days > 1)).all()
    assert (days > 0).mean() == pytest.approx((RAIN > 1).mean(), abs=0.04)


@pytest.mark.parametrize("strategy", ["path", "marginal", "sample"])
def test_filled_amounts_are_never_negative(strategy):
    x = RAIN[:400].mask(np.arange(400) % 20 < 3)
    filled = MarkovImputer(PrecipitationGLM(), strategy, random_state=0).fit_transform(x).iloc[:, 0]
    assert filled.min() == 0
    assert filled[x.notna()].equals(x.dropna())


def test_simulated_years_vary_as_the_recorded_ones(read_data):
    rain = read_data("snoqualmie_falls")
    drawn = (
        PrecipitationGLM()
        .fit(rain)
        .sample(len(rain), n_sequences=20, start=rain.index[0], random_state=0)
    )
    assert drawn.mean(axis=None) == pytest.approx(rain.mean(), rel=0.03)
    assert drawn.resample("YS").sum().var().mean() > 0.8 * rain.resample("YS").sum().var()
