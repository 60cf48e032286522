"""Saved models keep their covariates, exposure, calendar and memory. Run this file to write the
fixture of a new format.
"""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from specimens import KEYS, MODELS, long_table, name_of, results
from test_saved_models import SAVED

import skmarkov as skm
from skmarkov._base import _estimator
from skmarkov.inspection import explain, marginal_effects

NUMBERS_ONLY = skm.BiCNAR | skm.CountCNAR | skm.SpatioTemporalCNAR
STEPS = 3


def with_settings(model):
    """The model with every one of these parameters that it has."""
    wanted = {"exog": ["price"] if isinstance(model, NUMBERS_ONLY) else ["price", "plan"]}
    wanted |= {"calendar": ["week"], "memory": [0.5, 0.9]}
    if getattr(model, "kind", "counts") == "counts":
        wanted["exposure"] = "size"
    own = inspect.signature(type(model)).parameters
    return clone(model).set_params(**{x: wanted[x] for x in wanted if x in own})


def estimators():
    models = [each for each in MODELS if not isinstance(each, skm.LearnedChain)]
    models += [skm.LearnedChain(order=2), skm.INGARCH(link="log"), skm.CountCNAR(2, log_lags=True)]
    models += [skm.AutoMarkov(kind=kind) for kind in ("counts", "real", "rain")]
    models = [with_settings(each) for each in models]
    logit, counts = with_settings(skm.LogisticChain(1)), with_settings(skm.AdaptiveCounts())
    models += [
        skm.AutoMarkov([counts, with_settings(skm.INGARCH())]),
        skm.AutoMarkov([counts, skm.INAR()]),
        skm.Seasonal(counts, [[1, 2, 3], list(range(4, 13))]),
        skm.MarkovImputer(logit, "marginal"),
        skm.MarkovFeatures(logit, ["proba", "lags", "shares", "calendar"]),
        skm.MarkovFeatures(counts, ["mean", "quantiles"]),
    ]
    late = {"past_exog": ["price"], "static_exog": ["region"]}
    models += [skm.AutoMarkov(kind="labels", exog=["plan"], **late), skm.INGARCH(**late)]
    models += [skm.MarkovFeatures(skm.LogisticChain(1, **late), horizons=(1, 3))]
    return [each.set_params(**KEYS) for each in models]


def table_for(estimator):
    """Rows in order of time, whose values depend on the covariates. The last are to come."""
    is_amount = getattr(estimator, "kind", None) in ("real", "rain")
    table = long_table(skm.PrecipitationGLM() if is_amount else estimator, 6, 70)
    table = table.sort_values(["day", "id"]).reset_index(drop=True)
    rng, x = np.random.default_rng(0), table["x"].fillna(0)
    table["price"] = (10 - x + rng.normal(0, 2, len(x))).round(2)
    table["plan"] = np.where(rng.random(len(x)) < 0.3 + 0.2 * (x > 0), "plus", "basic")
    table["size"] = (1 + x / 2 + rng.random(len(x))).round(2)
    return table.assign(region=np.where(table["id"] < "c3", "north", "south"))


def outputs(model, columns):
    """Of rows that continue from memory, and of the steps after them, as plain arrays."""
    X = pd.DataFrame(columns)
    if hasattr(model, "transform"):
        found = model.transform(X)
        return {"results": found.select_dtypes("number").to_numpy(float)}
    found, ahead = {"results": results(model, X)}, {}
    if names := model._traits.exog_to_come:
        ahead["exog"] = X[names][:STEPS].to_dict("list")
    found["forecast"] = model.forecast(X, STEPS, **ahead).iloc[:, 2:].to_numpy(float)
    spread = model.forecast_proba if hasattr(model, "predict_proba") else model.forecast_quantiles
    found["spread"] = spread(X, STEPS, **ahead).iloc[:, 2:].to_numpy(float)
    if hasattr(model, "summary"):
        found["summary"] = model.summary()[["estimate", "std_error"]].to_numpy()
    if model._examples is not None and model._traits.is_numeric:
        found["reasons"] = explain(model, X[:5]).to_numpy()
    is_early = X["day"] <= X["day"].median()
    found["updated"] = results(pickle.loads(pickle.dumps(model)).update(X[is_early]), X[~is_early])
    return found


def fixture_of(estimator):
    table = table_for(estimator)
    is_late = table["day"] > "2021-05-18"
    model = clone(estimator).fit(table[~is_late])
    columns = {name: np.array(table[name][is_late].tolist()) for name in table if name != "day"}
    columns["day"] = table["day"][is_late].to_numpy()
    return model, columns, outputs(model, columns)


@pytest.mark.parametrize(
    ("model", "columns", "expected"),
    [
        pytest.param(*each, id=f"{path.stem}-{name_of(each[0])}")
        for path in sorted(SAVED.glob("*_settings.pickle"))
        for each in pickle.loads(path.read_bytes())
    ],
)
def test_a_released_model_loads_whole(model, columns, expected):
    assert clone(model).get_params().keys() == model.get_params().keys()
    for each in model, pickle.loads(pickle.dumps(model)):
        found = outputs(each, columns)
        for key in expected:
            assert_allclose(found[key], expected[key], rtol=1e-7, atol=1e-12, err_msg=key)


@pytest.mark.filterwarnings("ignore:This model keeps no training rows")
@pytest.mark.parametrize(
    ("model", "columns"),
    [
        pytest.param(model, columns, id=name_of(model))
        for path in SAVED.glob("format_2_settings.pickle")
        for model, columns, _ in pickle.loads(path.read_bytes())
        if getattr(model, "exog", None)
    ],
)
def test_a_model_of_format_2_has_the_newer_methods(model, columns):
    X = pd.DataFrame(columns)
    exog = X[model._traits.exog_to_come][:2].to_dict("list")
    assert model.forecast(None, 2, exog=exog).columns.tolist() == ["id", "day", "x"]
    if model._traits.is_numeric:
        assert_allclose(explain(model, X[:6]).sum(axis=1), model.predict_mean(X[:6]))
    assert marginal_effects(model, X[:30])["estimate"].notna().all()


if __name__ == "__main__":
    fixtures = [fixture_of(each) for each in estimators()]
    with (SAVED / f"format_{_estimator.PICKLE_FORMAT}_settings.pickle").open("xb") as file:
        pickle.dump(fixtures, file, protocol=4)
