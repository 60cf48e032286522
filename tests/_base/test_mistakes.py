"""Each likely mistake, in every estimator that it can reach: the message names cause and cure."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from specimens import MODELS, TRANSFORMERS, dated, name_of, needs_clock, of_kinds, series_for

import skmarkov as skm
from skmarkov import DataWarning

EVERYTHING = MODELS + TRANSFORMERS
WITH_CLOCK = [each for each in EVERYTHING if name_of(each) != "Discretizer"]  # it reads no time
FROM_ONE_VALUE = (
    "AutoMarkov",
    "HiddenMarkovModel",
    "MarkovRenewal",
    "PrecipitationModel",
    "SmoothedChain",
)
WINDOWED = [each for each in MODELS if name_of(each) not in FROM_ONE_VALUE]
OF_LABELS = [each for each in MODELS if each in of_kinds("labels")]
OF_NUMBERS = of_kinds("events", "counts", "amounts", "reals")


def at(row, value):
    """Put a value into a series."""
    return lambda x: x.astype(object).mask(np.arange(len(x)) == row, value)


def swap(x):
    return x.iloc[[0, 1, 3, 2, *range(4, len(x))]]


ERRORS = {
    "trace as text": (
        of_kinds("counts", "amounts", "reals"),
        at(7, "T"),
        "row 7 is the text 'T'.*to_numeric",
    ),
    "decimal comma": (
        OF_NUMBERS,
        lambda x: at(7, "0,5")(x.fillna(0).astype(str)),
        "row 7 is the text '0,5'.*decimal",
    ),
    "negative": (of_kinds("counts", "amounts"), at(7, -1), "Negative values in data.*-1"),
    "fraction": (of_kinds("counts"), at(7, 0.5), "whole numbers.*0.5"),
    "infinity": (EVERYTHING, at(7, np.inf), "infinity.*NaN"),
    "date column": (EVERYTHING, lambda x: x.reset_index(), "'index' holds dates.*set_index"),
    "text date column": (
        EVERYTHING,
        lambda x: x.set_axis(x.index.astype(str)).reset_index(),
        "set_index",
    ),
    "newest first": (WITH_CLOCK, lambda x: x[::-1], "row 1 .*sort_index"),
    "shuffled": (WITH_CLOCK, swap, r"row 3 \(2021-01-03.*TimeSeriesSplit"),
    "date twice": (
        WITH_CLOCK,
        lambda x: pd.concat([x[:5], x[4:]]),
        r"row 5 \(2021-01-05.*MultiIndex",
    ),
    "no date": (
        WITH_CLOCK,
        lambda x: x.bfill().set_axis(x.index.where(x.index.day != 4)),
        "Row 3 has no time",
    ),
    "ragged": (EVERYTHING, lambda x: [[0, 1], [1]], "stack_sequences"),
    "one string": (EVERYTHING, lambda x: "ACGT" * 9, r"list\(text\)"),
    "empty": (EVERYTHING, lambda x: x[:0], "a run of at least"),
    "all missing": (WITH_CLOCK, lambda x: x * np.nan, "a run of at least"),
    "no window": (WINDOWED, lambda x: x.where(np.arange(len(x)) == 0), "a run of at least"),
}
WARNINGS = {
    "measurements": (OF_LABELS, lambda x: x + np.arange(len(x)) % 9 / 10, "Discretizer"),
    "spellings": (
        OF_LABELS,
        lambda x: x.map({0: "Wet", 1: "wet", 2: "wet "}),
        "'Wet', 'wet', 'wet '",
    ),
    "number and text": (OF_LABELS, lambda x: x.map({0: 0, 1: 1, 2: "1"}), "1, '1'"),
    "code -9999": (
        of_kinds("labels", "events", "reals"),
        at(7, -9999),
        "-9999 .*missing-value code",
    ),
    "code 999.9": (
        of_kinds("events", "amounts", "reals"),
        at(7, 999.9),
        "999.9 .*missing-value code",
    ),
    "all events": (of_kinds("events"), lambda x: x + 1, "threshold"),
    "text dates": (
        [each for each in WITH_CLOCK if not needs_clock(each)],
        lambda x: x.set_axis(x.index.strftime("%d/%m/%Y")),
        "pd.to_datetime",
    ),
    "shuffled rows": (
        [each for each in WITH_CLOCK if not needs_clock(each)],
        lambda x: swap(x.reset_index(drop=True)),
        "row 3.*sort_index",
    ),
}


def cases(table):
    return pytest.mark.parametrize(
        ("estimator", "spoil", "message"),
        [
            pytest.param(estimator, spoil, message, id=f"{name}-{name_of(estimator)}")
            for name, (estimators, spoil, message) in table.items()
            for estimator in estimators
        ],
    )


@cases(ERRORS)
def test_error(estimator, spoil, message):
    with pytest.raises(ValueError, match=message):
        clone(estimator).fit(spoil(series_for(estimator)))


@cases(WARNINGS)
def test_warning(estimator, spoil, message):
    with pytest.warns(DataWarning, match=message) as caught:
        clone(estimator).fit(spoil(series_for(estimator)))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("estimator", EVERYTHING, ids=name_of)
def test_every_invalid_parameter_is_named(estimator):
    x = series_for(estimator)
    for name in estimator.get_params(deep=False).keys() - {"count_state"}:  # read by one strategy
        model = clone(estimator).set_params(**{name: -1.5j})
        with pytest.raises((ValueError, TypeError), match=name):
            getattr(model, "fit_transform", model.fit)(x)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_requests_too_large_are_refused_at_once(model):
    x = series_for(model)
    model = clone(model).fit(x)
    with pytest.raises(ValueError, match="GiB, over the limit"):
        model.sample(10**6, history=x, n_sequences=10**6)
    with pytest.raises(ValueError, match="GiB, over the limit"):
        model.forecast(x, 10**10)


class TestStationFiles:
    """A record as people save it, read with pandas: the clean result, or the cause."""

    rain = series_for(skm.PrecipitationModel(), 90).rename_axis("date")

    def counts(self, text, **options):
        X = pd.read_csv(io.StringIO(text), **({"index_col": 0, "parse_dates": True} | options))
        return make_pipeline(skm.Discretizer([0, 2]), skm.MarkovChain()).fit(X)[-1].counts_

    @pytest.mark.parametrize(
        ("text", "options"),
        [
            (rain.dropna().to_csv(), {}),
            (rain.to_csv(lineterminator="\r\n"), {}),
            (rain.to_csv(sep=";", decimal=","), {"sep": ";", "decimal": ","}),
            (rain.dropna().to_csv(date_format="%d/%m/%Y"), {"dayfirst": True}),
            (rain.to_csv(na_rep="-9999"), {"na_values": -9999}),
            (rain.dropna().to_csv(), {"dtype": {"x": "double[pyarrow]"}}),
            (rain.shift(9, freq="h").tz_localize("UTC").dropna().to_csv(), {}),
        ],
        ids=["absent days", "windows", "decimal commas", "day first", "codes", "arrow", "utc"],
    )
    def test_clean_result(self, text, options):
        assert_array_equal(self.counts(text, **options), self.counts(self.rain.to_csv()))

    @pytest.mark.filterwarnings("ignore:Could not infer format", "ignore:Parsing dates")
    @pytest.mark.parametrize(
        ("text", "options", "cause"),
        [
            (rain[::-1].to_csv(), {}, "sort_index"),
            (rain.to_csv(date_format="%d/%m/%Y"), {}, "dayfirst"),
            (rain.to_csv(date_format="%d.%m.%y"), {"parse_dates": False}, "to_datetime"),
            (rain.to_csv(date_format="%d %b %Y"), {"parse_dates": False}, "to_datetime"),
            (rain.dropna().to_csv(date_format="%Y%m%d"), {"parse_dates": False}, "to_datetime"),
            (rain.to_csv(date_format="%Y%m%d"), {"index_col": None}, "set_index"),
            (rain.to_csv(), {"index_col": None}, "set_index"),
            (rain.to_csv(sep=";", decimal=","), {"sep": ";"}, "decimal=','"),
            (rain.to_csv(na_rep="-9999"), {}, "missing-value code"),
            (rain.to_csv(na_rep="Eqp"), {}, "'Eqp'"),
        ],
    )
    def test_named_cause(self, text, options, cause):
        with pytest.raises((ValueError, DataWarning), match=cause):
            self.counts(text, **options)

    def test_labels(self):
        with pytest.warns(DataWarning, match="'dry', 'dry '"):
            skm.MarkovChain().fit(pd.read_csv(io.StringIO("sky\ndry\ndry \nwet\n")))
        with pytest.warns(DataWarning, match="measurements as text"):
            skm.MarkovChain().fit(
                dated([f"{value:.2f}".replace(".", ",") for value in self.rain.dropna()])
            )
