"""A long table of any library gives the results of the MultiIndex form."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from specimens import KEYS, MODELS, TRANSFORMERS, is_slow, long_table, name_of, results, with_keys

import skmarkov as skm
from skmarkov import DataWarning, plot, stats
from skmarkov.metrics import imputation_scorer

pytestmark = pytest.mark.filterwarnings("ignore:The fitted model is explosive")

LIBRARIES = {
    "pandas": lambda table: table,
    "polars": pl.from_pandas,
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "pandas on arrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
}
each_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def as_pandas(frame):
    return frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()


def forms(estimator):
    """A shuffled table with a spare column, its panel, and the panel's row for each of its own."""
    table = long_table(estimator).reset_index(drop=True).assign(note="unused")
    in_order = table.sort_values(["id", "day"])
    return table, in_order.set_index(["id", "day"])["x"], np.argsort(in_order.index)


@each_library
@pytest.mark.parametrize("model", [each for each in MODELS if not is_slow(each)], ids=name_of)
def test_models(model, convert):
    check_model(model, convert)


@pytest.mark.parametrize("model", [each for each in MODELS if is_slow(each)], ids=name_of)
@pytest.mark.study
def test_slow_models_in_one_library(model):
    check_model(model, pl.from_pandas)


def check_model(model, convert):
    table, panel, rows = forms(model)
    given, before = convert(table), table.copy()
    by_index, by_keys = clone(model).fit(panel), with_keys(model).fit(given)
    assert_allclose(results(by_keys, given), results(by_index, panel)[rows], 1e-4, 1e-5)
    forecast = by_keys.forecast(given, 2)
    assert type(forecast) is type(given)
    forecast, expected = as_pandas(forecast).sort_values(["id", "day"]), by_index.forecast(panel, 2)
    assert list(forecast) == ["id", "day", "x"]
    assert list(zip(forecast["id"], forecast["day"], strict=True)) == list(expected.index)
    assert_allclose(forecast["x"].astype(float), np.ravel(expected).astype(float), 1e-4)
    scores = as_pandas(by_keys.score_sequences(given)).set_index("id")["score"].sort_index()
    by_row = pd.Series(by_index.score_samples(panel), panel.index)
    assert_allclose(scores.astype(float), by_row.groupby("id").mean(), 1e-4)
    pd.testing.assert_frame_equal(table, before)


@each_library
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=name_of)
def test_transformers(transformer, output, convert):
    table, panel, rows = forms(transformer)
    given, expected = convert(table), results(clone(transformer).fit(panel), panel)[rows]
    result = with_keys(transformer).set_output(transform=output).fit_transform(given)
    assert type(result) is {"pandas": pd.DataFrame, "polars": pl.DataFrame}.get(output, type(given))
    result = as_pandas(result)
    if not isinstance(transformer, skm.MarkovFeatures):
        assert list(result) == list(table)
        for name in ("id", "day", "note"):
            assert result[name].tolist() == table[name].tolist()
        result = result[["x"]]
    assert_allclose(result.astype(float), expected)


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("output", ["default", "polars"])
def test_in_a_column_transformer(library, output):
    try:
        own = make_column_transformer((StandardScaler(), ["x"])).set_output(transform=output)
        own.fit_transform(LIBRARIES[library](pd.DataFrame({"x": [0.0, 1.0]})))
    except (AttributeError, ValueError):
        pytest.skip("this scikit-learn does not know this polars")
    table, panel, rows = forms(skm.MarkovFeatures())
    both = make_column_transformer((skm.MarkovFeatures(**KEYS), ["x", "day", "id"]))
    result = both.set_output(transform=output).fit_transform(LIBRARIES[library](table))
    assert_allclose(result, skm.MarkovFeatures().fit_transform(panel).to_numpy()[rows])


@each_library
@pytest.mark.parametrize("output", ["default", "polars"])
def test_keys_pass_down_a_pipeline(convert, output):
    table, panel, rows = forms(skm.PrecipitationModel())
    bins = skm.Discretizer([0, 2], labels=["none", "some", "much"])
    steps = [bins, skm.MarkovImputer(), skm.MarkovChain()]
    expected = make_pipeline(*steps).fit(panel).predict_proba(panel)[rows]
    pipe = make_pipeline(*map(with_keys, steps)).set_output(transform=output).fit(convert(table))
    columns = [list(pipe[-1].states_).index(state) for state in steps[-1].states_]
    assert_allclose(pipe.predict_proba(convert(table))[:, columns], expected)


def test_keys_given_to_either_estimator_serve_both():
    table, panel, rows = forms(skm.MarkovChain())
    seasons = [[1, 2, 3], list(range(4, 13))]
    expected = skm.Seasonal(skm.MarkovChain(), seasons).fit(panel).predict_proba(panel)[rows]
    for model in (
        skm.Seasonal(skm.MarkovChain(), seasons, **KEYS),
        skm.Seasonal(skm.MarkovChain(**KEYS), seasons),
    ):
        assert_allclose(model.fit(table).predict_proba(table), expected)


def test_several_columns_name_a_sequence_and_ties_keep_their_order():
    log = pd.DataFrame(
        {
            "shop": list("ssttss"),
            "till": [1, 1, 1, 1, 2, 1],
            "at": [5, 5, 1, 0, 3, 2],
            "x": list("abbaac"),
        }
    )
    model = skm.MarkovChain(sequence=["shop", "till"], time="at", target="x", freq="event").fit(log)
    assert_array_equal(model.counts_, [[0, 2, 0], [0, 0, 0], [1, 0, 0]])


def test_names_lost_on_the_way_are_pointed_out():
    _, panel, _ = forms(skm.MarkovChain())
    with pytest.warns(DataWarning, match="those in fit had names"):
        skm.MarkovFeatures().fit(panel).transform(panel.reset_index(drop=True))
    with pytest.warns(DataWarning, match="polars has no index"):
        skm.MarkovImputer().set_output(transform="polars").fit_transform(panel)
    with pytest.warns(DataWarning, match="index repeats 'c0'.*sequence='id'"):
        skm.MarkovChain().fit(panel.droplevel("day"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": "date"}, "time='date' must name one column"),
        ({"target": "y"}, "'y'"),
        ({"target": "id"}, "named twice"),
        ({"freq": "often"}, "freq must be"),
        ({"freq": 2}, "does not suit"),
        ({"freq": "2D"}, "not all whole steps"),
        ({"remember": "yes"}, "remember must be"),
        ({"sequence": None}, "repeated"),
    ],
)
def test_wrong_keys_are_explained(keys, message):
    with pytest.raises(ValueError, match=message):
        skm.MarkovChain(**KEYS | keys).fit(long_table(skm.MarkovChain()))


def test_named_bins_and_their_typical_values():
    rain = pd.Series([0, 0, 1.0, 3.0, None, 8.0, 2.0], name="rain")
    bins = skm.Discretizer([0, 5], labels=["dry", "light", "heavy"]).fit(rain)
    named = bins.transform(rain)
    assert named["rain"].tolist()[:4] == ["dry", "dry", "light", "light"]
    assert list(skm.MarkovChain().fit(named).classes_) == ["dry", "light", "heavy"]
    assert_allclose(np.ravel(bins.inverse_transform(named)), [0, 0, 2, 2, np.nan, 8, 2])


def test_feature_names_suit_boosting():
    labels = pd.Series(["(0, 5]", "[0, 5]", 'a"b:c', "x<y", "plain"] * 9, name="x")
    names = skm.MarkovFeatures().fit(labels).get_feature_names_out()
    assert len(set(names)) == 5
    assert not set("".join(names)) & set('[]<{}":,')
    assert "x_proba_plain_h1" in names


def test_cross_fitted_features_do_not_depend_on_the_order_of_rows():
    table, panel, rows = forms(skm.MarkovChain())
    expected = skm.MarkovFeatures(cv=3).fit_transform(panel).to_numpy()[rows]
    assert_allclose(skm.MarkovFeatures(cv=3, **KEYS).fit_transform(table), expected)


def test_an_index_names_the_sequences_beside_a_column_of_times():
    table, panel, _ = forms(skm.MarkovChain())
    model = skm.MarkovChain(time="day", target="x")
    for X in (skm.stack_sequences(table.groupby("id")), table.set_index(["id", "note"])):
        assert_array_equal(model.fit(X).counts_, skm.MarkovChain().fit(panel).counts_)
    with pytest.warns(DataWarning, match="sequence='id'"):
        model.set_params(freq="event").fit(table.set_index("id"))


@each_library
@pytest.mark.parametrize("model", [skm.MarkovChain(), skm.INAR()], ids=name_of)
def test_a_picture_of_a_forecast_draws_no_keys(model, convert):
    table, panel, _ = forms(model)
    pictures = [
        plot.forecast(each, X, 3, ax=Figure().subplots())
        for each, X in [
            (with_keys(model).fit(table), convert(table[table["id"] == "c0"])),
            (clone(model).fit(panel), panel.loc[["c0"]]),
        ]
    ]
    assert_allclose(*(ax.dataLim.get_points() for ax in pictures))


def test_the_classifier_refuses_keys():
    table = long_table(skm.MarkovChain())
    with pytest.raises(ValueError, match=r"agg\(list\)"):
        skm.SequenceClassifier(skm.MarkovChain(**KEYS)).fit(table, table["id"])


def test_tests_and_scorers_read_a_long_table():
    table, panel, _ = forms(skm.MarkovChain())
    chains = [skm.MarkovChain(order) for order in (0, 1)]
    by_keys = stats.likelihood_ratio_test(*map(with_keys, chains), table)
    assert by_keys.statistic == pytest.approx(stats.likelihood_ratio_test(*chains, panel).statistic)
    table, imputer = table.sort_values(["id", "day"]), skm.MarkovImputer()
    by_keys = imputation_scorer()(with_keys(imputer).fit(table), table)
    assert by_keys == pytest.approx(imputation_scorer()(imputer.fit(panel), panel))
