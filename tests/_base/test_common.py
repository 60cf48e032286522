"""The contract that every estimator keeps."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from specimens import (
    MODELS,
    TRANSFORMERS,
    VARIANTS,
    dated,
    is_slow,
    kind_of,
    long_table,
    name_of,
    needs_clock,
    results,
    series_for,
    with_keys,
)

from skmarkov import (
    MTD,
    BiCNAR,
    MarkovChain,
    MarkovFeatures,
    MarkovImputer,
    compare_models,
    stack_sequences,
)
from skmarkov.metrics import series_scorer

every_model = pytest.mark.parametrize("model", MODELS, ids=name_of)
every_estimator = pytest.mark.parametrize("estimator", MODELS + TRANSFORMERS, ids=name_of)

WITHOUT_STATES = [
    "AdaptiveCounts", "ForestTransition", "GaussianChain", "INGARCH", "PrecipitationGLM",
    "SpatioTemporalCNAR",
]  # fmt: skip
CONTAINERS = {
    "list": lambda x: [None if np.isnan(value) else value for value in x],
    "array": np.array,
    "column": lambda x: np.array(x)[:, None],
    "strided": lambda x: np.repeat(x.to_numpy(), 2)[::2],
    "objects": lambda x: np.array(x, dtype=object),
    "masked": lambda x: np.ma.array(x.fillna(-9999), mask=x.isna()),
    "polars": lambda x: pl.Series(x.to_numpy(), nan_to_null=True),
    "polars frame": lambda x: pl.DataFrame({"x": x.to_numpy()}),
    "frame": lambda x: x.to_frame(),
    "nullable": lambda x: x.convert_dtypes(),
    "arrow": lambda x: x.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda x: x.astype("category"),
}


def fitted(estimator, **params):
    x = series_for(estimator, **params)
    return clone(estimator).fit(x), x


def start_of(model):
    return {"start": "2021-01-01"} if needs_clock(model) else {}


@every_estimator
def test_every_container_gives_the_same_result(estimator):
    reference, x = fitted(estimator)
    for name, convert in CONTAINERS.items():
        X = convert(x)
        if isinstance(X, pd.Series | pd.DataFrame) or not needs_clock(estimator):
            assert_allclose(
                results(clone(estimator).fit(X), X), results(reference, x), err_msg=name
            )


@pytest.mark.parametrize(
    ("estimator", "freq"),
    [
        pytest.param(each, freq, id=f"{freq}-{name_of(each)}")
        for each in MODELS + TRANSFORMERS
        for freq in ["D", "15min", "MS", "B"][:: 1 + is_slow(each)]
    ],
)
def test_an_absent_date_is_a_missing_value(estimator, freq):
    x = dated(series_for(estimator).to_numpy(), freq)
    x = x.tz_localize("Europe/Dublin") if freq == "D" else x
    if needs_clock(estimator) and freq == "15min":
        x = x.shift(89, freq="D")  # into both seasons
    expected = results(clone(estimator).fit(x), x)[x.notna()]
    assert_allclose(results(clone(estimator).fit(x.dropna()), x.dropna()), expected)


@every_estimator
def test_sequences_do_not_touch(estimator):
    parts = [series_for(estimator, n, seed=n) for n in (120, 2, 150)]
    panel = stack_sequences(parts).sort_index(level=1)
    model = clone(estimator).fit(panel)
    by_row = pd.DataFrame(results(model, panel), panel.index)
    for i, part in enumerate(parts):
        assert_allclose(by_row.loc[i], results(model, part), atol=1e-12)
    if hasattr(model, "log_likelihood_"):
        swapped = clone(estimator).fit(stack_sequences(parts[::-1]))
        assert swapped.log_likelihood_ == pytest.approx(model.log_likelihood_)


@every_estimator
def test_inputs_and_the_fitted_state_are_never_modified(estimator):
    x = series_for(estimator)
    values = x.to_numpy(copy=True)
    X = pd.Series(values, x.index, copy=False)
    model = clone(estimator).fit(X)
    saved, first = pickle.dumps(model), results(model, X)
    assert_array_equal(values, x)
    assert pickle.dumps(model) == saved
    values[:] = 0  # nor does a model keep a view of its input
    assert_array_equal(results(model, x), first)


@every_estimator
def test_a_failed_fit_changes_nothing(estimator):
    model, x = fitted(estimator)
    saved = pickle.dumps(model)
    for bad in (x.replace(0, np.inf), pd.DataFrame({"a": x[::2], "b": np.inf})):
        with pytest.raises(ValueError, match="infinity"):
            model.fit(bad)
        assert pickle.dumps(model) == saved
        fresh = clone(estimator)
        with pytest.raises(ValueError, match="infinity"):
            fresh.fit(bad)
        with pytest.raises(NotFittedError):
            results(fresh, x)


@every_estimator
def test_threads_may_share_a_fitted_estimator(estimator):
    model, _ = fitted(estimator)
    inputs = [series_for(estimator, 300, seed) for seed in range(4 if is_slow(estimator) else 8)]
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(lambda x: results(model, x), inputs))
    assert_array_equal(shared, [results(model, x) for x in inputs])


@pytest.mark.parametrize("model", [each for each in MODELS if hasattr(each, "n_jobs")], ids=name_of)
def test_results_do_not_depend_on_n_jobs(model):
    X = pd.concat([series_for(model, seed=seed) for seed in range(3)], axis=1, keys=list("abc"))
    scores = [clone(model).set_params(n_jobs=n_jobs).fit(X).score_samples(X) for n_jobs in (1, 2)]
    assert_array_equal(*scores)


@every_model
def test_scores_predictions_and_forecasts_agree(model):
    model, x = fitted(model)
    scores, weights = model.score_samples(x), np.arange(len(x))
    assert_array_equal(np.isfinite(scores), x.notna())
    assert model.score(x) == pytest.approx(np.nanmean(scores))
    weighted = np.average(scores[x.notna()], weights=weights[x.notna()])
    assert model.score(x, sample_weight=weights) == pytest.approx(weighted)
    longer = x.reindex(pd.date_range(x.index[0], periods=len(x) + 4))
    forecast = model.forecast(x, 4)
    assert forecast.index.equals(longer.index[-4:])
    assert_allclose(forecast, model.predict(longer)[-4:])
    if hasattr(model, "predict_proba"):
        assert_allclose(model.predict_proba(x).sum(axis=1), 1)
        assert_allclose(model.forecast_proba(x, 4), model.predict_proba(longer)[-4:], atol=1e-12)
    else:
        assert (np.diff(model.predict_quantiles(x, [0.1, 0.5, 0.9])) >= 0).all()
        assert_allclose(
            model.forecast_quantiles(x, 4, 0.9), model.predict_quantiles(longer, 0.9)[-4:]
        )


@every_model
def test_criteria_equal_the_likelihood_of_the_fit(model):
    model, x = fitted(model, missing=0)
    if kind_of(model) in ("amounts", "reals") or np.isnan(model.n_parameters_):
        assert not hasattr(model, "bic")
        return
    complete = model.score_samples(x)[5:]
    expected = model.n_parameters_ * np.log(len(complete)) - 2 * complete.sum()
    assert model.bic(x, max_order=5) == pytest.approx(expected)
    if name_of(model) != "BinaryMarkovChain":  # whose exact likelihood includes the first value
        assert model.aic(x) == pytest.approx(2 * model.n_parameters_ - 2 * model.log_likelihood_)


@every_model
@pytest.mark.study
def test_samples_follow_the_forecast_and_the_seed(model):
    model, x = fitted(model)
    assert np.shape(model.sample(7, **start_of(model))) == (7,)
    for seed in (lambda: 3, lambda: np.random.RandomState(3), lambda: np.random.default_rng(3)):
        assert_array_equal(*(model.sample(50, history=x, random_state=seed()) for _ in range(2)))
    paths = np.asarray(model.sample(3, history=x, n_sequences=4000, random_state=0))
    means = model.forecast(x, 3)
    if hasattr(model, "predict_proba"):
        laws = model.forecast_proba(x, 3)
        means = laws.to_numpy() @ laws.columns.to_numpy()
    assert (np.abs(paths.mean(axis=1) - means) < 5 * paths.std(axis=1) / 4000**0.5).all()


@pytest.mark.parametrize(
    "model", [each for each in MODELS if hasattr(each, "summary")], ids=name_of
)
def test_summary(model):
    model, _ = fitted(model)
    table = model.summary()
    assert table.columns[:5].tolist() == ["estimate", "std_error", "lower", "upper", "boundary"]
    assert (model.summary(0.5)["upper"] < table["upper"]).any()


@every_model
def test_changing_later_rows_never_changes_a_feature(model):
    cases = given(seed=st.integers(0, 10**6), t=st.integers(1, 38), current=st.booleans())
    few, (model, x) = settings(max_examples=3 if is_slow(model) else 8), fitted(model)
    few(cases(lambda **case: check_no_leak(model, x, **case)))()


def check_no_leak(model, x, seed, t, current):
    kinds = ["mean", "quantiles", "entropy", "surprise", "run_length"]
    kinds += ["proba", "time_since"] if hasattr(model, "states_") else []
    transformer = MarkovFeatures(FrozenEstimator(model), kinds, (1, 3), current).fit(x)
    first, second = (series_for(model, 40, seed + i, 0.2) for i in range(2))
    second[: t + current] = first[: t + current]
    before, after, cut = (
        transformer.transform(x)[: t + 1] for x in (first, second, first[: t + 1])
    )
    assert np.isfinite(before.to_numpy()).all()
    assert_allclose(after, before, rtol=1e-12, atol=1e-14)
    assert_allclose(cut, before, rtol=1e-12, atol=1e-14)


@every_model
@pytest.mark.parametrize("strategy", ["path", "marginal", "sample", "count"])
def test_in_the_imputer(model, strategy):
    x = series_for(model)
    x.iloc[[0, 1, -1]] = np.nan
    if strategy == "count" and name_of(model) in WITHOUT_STATES:
        with pytest.raises(ValueError, match="has no states"):
            MarkovImputer(model, strategy).fit_transform(x)
        return
    filled = MarkovImputer(model, strategy, random_state=0).fit_transform(x)["x"]
    assert filled.notna().all()
    assert_array_equal(filled[x.notna()], x.dropna())


@every_model
def test_in_searches_and_comparisons(model):
    x = series_for(model, 500)
    scoring = {name: series_scorer(name, horizon=2) for name in ("crps", "mae", "rmse")}
    search = GridSearchCV(
        model, {}, scoring=scoring, refit="crps", cv=TimeSeriesSplit(2), error_score="raise"
    )
    assert -3 < search.fit(x).best_score_ < 0
    row = compare_models([model], x, cv=2).iloc[0]
    assert pd.isna(row["error"]), row["error"]
    assert np.isfinite(row["bic"]) == hasattr(model, "bic")


@every_model
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_constant_series_and_an_all_dry_fold(model):
    zeros = dated(np.zeros(120))
    for train in (zeros, zeros + 1, series_for(model)):
        each = clone(model).fit(train)
        assert np.isfinite(results(each, zeros)).all()
        assert np.isfinite(np.asarray(each.sample(9, history=train, random_state=0), float)).all()


SOUND = [0, 0, 1, 2, 1, 0, 7, 1, None, 0, 0, 2, 1, 1, 0] * 4  # which nothing may refuse


@every_estimator
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=25)
@given(
    train=st.lists(st.sampled_from([0, 0, 0, 1, 1, 2, 7, None]), max_size=25),
    test=st.lists(st.sampled_from([0, 1, 2, 40, -1, 0.5, "a", None]), max_size=6),
)
@example(train=SOUND, test=[0, 1, None, 1])
def test_any_input_gives_a_proper_result_or_a_clear_error(estimator, train, test):
    try:
        model = clone(estimator).fit(dated(np.array(train, dtype=object)))
        X = dated(np.array(test, dtype=object))
        if hasattr(model, "transform"):
            assert len(model.transform(X)) == len(test)
            return
        found = results(model, X)
    except ValueError as error:
        if train is SOUND:
            raise
        raised = error.__traceback__
        while raised.tb_next:
            raised = raised.tb_next
        assert raised.tb_frame.f_globals["__name__"].startswith("skmarkov")
        assert str(error).endswith(".")  # a sentence of ours, not one of NumPy's  # noqa: PT017
        return
    assert_array_equal(np.isfinite(found[:, 0]), X.notna())
    assert np.isfinite(found[:, 1:]).all()
    if hasattr(model, "predict_proba"):
        assert (found[:, 2:] >= 0).all()
        assert_allclose(found[:, 2:].sum(axis=1), 1)


@pytest.mark.parametrize("specimen", [*VARIANTS, *TRANSFORMERS], ids=name_of)
def test_the_true_defaults_do_a_whole_job(specimen):
    """The other tests give these estimators quicker settings."""
    estimator = with_keys(type(specimen)())
    table = long_table(specimen, n=200 if name_of(specimen) == "Seasonal" else 40)
    if name_of(specimen) == "Seasonal":
        table["day"] += pd.to_timedelta(60 * table["id"].str[1].astype(int), "D")
    is_late = table["day"] > table.groupby("id")["day"].transform("max") - pd.Timedelta(days=5)
    estimator = pickle.loads(pickle.dumps(estimator.fit(table[~is_late])))
    if hasattr(estimator, "transform"):
        assert len(estimator.transform(table[is_late])) == is_late.sum()
        return
    scores = estimator.score_samples(table[is_late])
    assert_array_equal(np.isfinite(scores), table["x"][is_late].notna())
    assert_allclose(scores, estimator.score_samples(table)[is_late], atol=0.05)
    assert estimator.update(table[is_late]).forecast(table, 3)["x"].notna().sum() == 18


@pytest.mark.parametrize(
    "estimator",
    [*MODELS, *TRANSFORMERS, MarkovChain(40), MTD(30), BiCNAR(2, n_trials=500)],
    ids=name_of,
)
def test_a_fitted_estimator_displays_in_a_notebook(estimator):
    assert name_of(estimator) in fitted(estimator, missing=0)[0]._repr_html_()


@pytest.mark.parametrize("model", [each for each in MODELS if hasattr(each, "exog")], ids=name_of)
def test_future_covariates_are_matched_by_date(model):
    x = series_for(model).to_frame().assign(z=np.linspace(-1, 1, 200))
    model = clone(model).set_params(exog=["z"]).fit(x)
    assert name_of(model) in model._repr_html_()
    future = pd.DataFrame({"z": [-9.0, 0, 9]}, pd.date_range(x.index[-1], periods=4)[1:])
    forecast = getattr(model, "forecast_proba", model.forecast)
    expected = forecast(x, 3, exog=future.to_numpy())
    assert_array_equal(forecast(x, 3, exog=future[::-1]), expected)
    panel, futures = (
        stack_sequences({"u": x, "v": x}),
        stack_sequences({"v": 0 * future, "u": future}),
    )
    assert_allclose(forecast(panel, 3, exog=futures).loc["u"], expected)
    with pytest.raises(ValueError, match="no row for 2021-07-20"):
        forecast(x, 3, exog=future.shift(1, freq="D"))


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_set_output_keeps_the_dtypes_of_a_polars_table(container):
    X = pl.DataFrame({"sky": ["a", "b", None, "b"] * 5, "n": [1, 2, 1, None] * 5})
    filled = MarkovImputer().set_output(transform=container).fit_transform(X)
    assert (filled["sky"].to_list()[2], filled["n"].to_numpy().dtype.kind) == ("a", "i")
