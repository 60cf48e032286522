"""The covariates of steps to come pass through a pipeline's earlier steps."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from specimens import KEYS

from skmarkov import CountCNAR, DataWarning, GaussianChain, pipeline

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"id": np.repeat([7, 3], 60)})
TABLE["day"] = np.tile(pd.date_range("2024-01-01", periods=60), 2)
TABLE = TABLE.assign(price=RNG.normal(50, 5, 120), offer=RNG.choice(["no", "yes"], 120))
TABLE["x"] = RNG.poisson(np.exp(7 - TABLE["price"] / 10 + (TABLE["offer"] == "yes") / 2))
IS_PAST = TABLE["day"] < "2024-02-27"
PAST, COMING = TABLE[IS_PAST], TABLE[~IS_PAST].drop(columns="x")


def encoder(output="pandas", **options):
    steps = (
        (StandardScaler(), ["price"]),
        (OneHotEncoder(drop="first", sparse_output=False), ["offer"]),
    )
    options = {"remainder": "passthrough", "verbose_feature_names_out": False} | options
    return make_column_transformer(*steps, **options).set_output(transform=output)


def expected_of(pipe, table=TABLE):
    """From the whole table, transformed at once."""
    seen = pipe[:-1].transform(table)
    return pipe[-1].forecast(seen[IS_PAST], 3, exog=seen[~IS_PAST]).iloc[:, -1]


@pytest.fixture(scope="module")
def pipe():
    return make_pipeline(encoder(), CountCNAR(exog=["price", "offer_yes"], **KEYS)).fit(PAST)


@pytest.mark.parametrize(
    "exog",
    [COMING, COMING[::-1], COMING[["offer", "price"]].to_dict("list"), pl.from_pandas(COMING)],
    ids=["keyed", "reversed", "dict", "polars"],
)
def test_they_are_given_as_in_x(pipe, exog):
    assert_allclose(pipeline.forecast(pipe, PAST, 3, exog=exog)["x"], expected_of(pipe))


def test_in_every_function_and_in_polars(pipe):
    seen = {"exog": pipe[0].transform(TABLE)[~IS_PAST]}
    for name in ("forecast_quantiles", "forecast_proba", "forecast_interval"):
        own = getattr(pipe[-1], name)(pipe[0].transform(PAST), 3, **seen)
        pd.testing.assert_frame_equal(getattr(pipeline, name)(pipe, PAST, 3, exog=COMING), own)
    drawn = pipe[-1].sample(3, history=pipe[0].transform(PAST), random_state=0, **seen)
    assert_array_equal(pipeline.sample(pipe, PAST, 3, exog=COMING, random_state=0), drawn)
    past, coming = pl.from_pandas(PAST), pl.from_pandas(COMING)
    other = make_pipeline(encoder("polars"), CountCNAR(exog=["price", "offer_yes"], **KEYS))
    assert_allclose(
        pipeline.forecast(other.fit(past), past, 3, exog=coming)["x"], expected_of(pipe)
    )


def test_columns_that_only_the_model_sees_go_to_it_as_they_are(pipe):
    seen = pipe[0].transform(TABLE)[~IS_PAST]
    assert_allclose(pipeline.forecast(pipe, PAST, 3, exog=seen)["x"], expected_of(pipe))
    with pytest.warns(DataWarning, match="its columns have no names"):
        found = pipeline.forecast(pipe, PAST, 3, exog=seen[["price", "offer_yes"]].to_numpy())
    assert_allclose(found["x"], expected_of(pipe))


def test_an_absent_column_is_named(pipe):
    with pytest.raises(ValueError, match="'offer_yes' from the column 'offer'"):
        pipeline.forecast(pipe, PAST, 3, exog=COMING.drop(columns="offer"))
    with pytest.raises(ValueError, match="must have 3 row"):
        pipeline.forecast(pipe, PAST, 3, exog={"price": [1.0], "offer": ["no"]})


def test_prefixed_names():
    keys = {name: f"remainder__{column}" for name, column in KEYS.items()}
    model = CountCNAR(exog=["standardscaler__price"], family="negative_binomial", **keys)
    pipe = make_pipeline(encoder(verbose_feature_names_out=True), model).fit(PAST)
    assert_allclose(pipeline.forecast(pipe, PAST, 3, exog=COMING).iloc[:, -1], expected_of(pipe))


@pytest.mark.parametrize("as_text", [False, True])
def test_lags_and_dates_continue_from_the_history(as_text):
    def derive(table):
        table = table.sort_values(["id", "day"], ascending=[False, True])
        mean = table.groupby("id")["price"].transform(lambda x: x.rolling(5, 1).mean())
        return table.assign(mean=mean, weekday=pd.to_datetime(table["day"]).dt.day_of_week)

    table = TABLE.astype({"day": str}) if as_text else TABLE
    model = GaussianChain(1, exog=["mean", "weekday"], calendar=None, **KEYS)
    pipe = make_pipeline(FunctionTransformer(derive), model).fit(table[IS_PAST])
    found = pipeline.forecast(pipe, table[IS_PAST], 3, exog=COMING["price"].to_frame())
    assert_allclose(found["x"], expected_of(pipe, table))


@pytest.mark.parametrize("kind", ["dates", "row numbers", "array"])
def test_one_series(kind):
    X = TABLE[:60].set_index("day")[["x", "price"]]
    X = {"dates": X, "row numbers": X.reset_index(drop=True), "array": X.to_numpy()}[kind]
    scaler = StandardScaler().set_output(transform="default" if kind == "array" else "pandas")
    pipe = make_pipeline(scaler, GaussianChain(1, exog=[1 if kind == "array" else "price"]))
    found = pipeline.forecast(pipe.fit(X[:59]), X[:59], exog=[TABLE["price"][59]])
    assert_allclose(found, pipe.predict(X)[-1])
