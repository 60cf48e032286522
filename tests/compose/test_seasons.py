"""Seasons by the hour of the week, by position, and by a function of the time index."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold
from specimens import MODELS, is_slow, name_of, results, series_for

from skmarkov import (
    DataWarning,
    MarkovChain,
    MarkovImputer,
    Seasonal,
    compare_models,
    stack_sequences,
)

PLAIN = [model for model in MODELS if not isinstance(model, Seasonal)]
ALWAYS = [MarkovChain.from_params(row) for row in ([[1, 0]], [[0, 1]])]


def is_weekend(times):
    return times.day_of_week >= 5


def test_the_week_s_hours_follow_the_local_clock():
    hours = pd.date_range("2021-01-04", periods=24 * 7 * 20, freq="h", tz="Europe/Paris")
    is_open = pd.Series((hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour < 17), hours)
    model = Seasonal(MarkovChain(0), "hour_of_week").fit(is_open[:-2000])
    assert (len(model.estimators_), model.seasons_[33]) == (168, [33])
    assert model.estimators_[33].transition_matrix_.tolist() == [[0, 1]]  # Tuesday at nine
    assert_array_equal(model.forecast(is_open[:-2000], 2000), is_open[-2000:])


@pytest.mark.parametrize("model", PLAIN, ids=name_of)
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
@pytest.mark.study
def test_a_function_that_gives_the_quarter_equals_the_named_seasons(model):
    x = series_for(model, 365 if is_slow(model) else 730).dropna()
    ours, named = (Seasonal(model, each).fit(x) for each in (lambda t: t.quarter, "quarter"))
    assert ours.seasons_ == named.seasons_
    assert_allclose(results(ours, x), results(named, x))
    steps = 10 if is_slow(model) else 100
    assert_allclose(ours.forecast(x, steps), named.forecast(x, steps))


@pytest.mark.parametrize(
    ("index", "function"),
    [
        (
            pd.date_range("2021", periods=60, freq="h", tz="Asia/Tokyo"),
            lambda t: t.tz_convert("UTC").hour % 3,
        ),
        (pd.period_range("2001-01", periods=60, freq="M"), lambda t: t.asi8 % 3),
        (pd.timedelta_range("5s", periods=60, freq="s"), lambda t: t.seconds % 3),
        (pd.RangeIndex(7, 67), lambda t: t % 3),
    ],
)
def test_a_function_gets_times_of_the_index_s_own_type(index, function):
    x = pd.Series(np.array(list("abc"))[function(index)], index)
    model = Seasonal(MarkovChain(0), function).fit(x[:40].drop(index[[5, 6]]))
    assert model.forecast(x[:40], 20).tolist() == x[40:].tolist()
    drawn = model.sample(60)
    assert (drawn.tolist(), drawn.index.tolist()) == (x.tolist(), index.tolist())


def test_without_an_index_a_function_gets_positions():
    model = Seasonal(MarkovChain(0), lambda t: t % 3).fit(list("atg" * 9))
    assert model.forecast(list("atga"), 3).tolist() == list("tga")
    assert model.sample(3, history=list("at")).to_dict() == {2: "g", 3: "a", 4: "t"}


def test_labels_name_the_seasons_and_a_new_one_takes_the_pooled_model():
    x = series_for(MarkovChain(), 400)
    model = Seasonal(seasons=lambda t: np.where(t.year < 2022, "old", "new")).fit(x)
    assert model.summary().index.unique("season").tolist() == ["new", "old"]
    pairs = Seasonal(seasons=lambda t: list(zip(t.year, t.month > 6, strict=True))).fit(x)
    assert pairs.seasons_ == [[(2021, False)], [(2021, True)], [(2022, False)]]
    assert len(pairs.summary()) == 27
    early = clone(model).fit(x[:300])
    assert_allclose(early.predict_proba(x)[366:], MarkovChain().fit(x[:300]).predict_proba(x)[366:])


def test_a_named_function_is_saved_and_searched():
    days = pd.date_range("2021", periods=400)
    x = pd.Series(np.random.default_rng(0).random(400) < 0.2 + 0.6 * is_weekend(days), days)
    search = GridSearchCV(Seasonal(MarkovChain(alpha=1)), {"seasons": ["month", is_weekend]}, cv=3)
    model = pickle.loads(pickle.dumps(search.fit(x).best_estimator_))
    assert (model.seasons, model.score(x)) == (is_weekend, search.score(x))


def test_ready_models_by_label_and_by_position():
    model = Seasonal.from_params({True: ALWAYS[1], False: ALWAYS[0]}, is_weekend)
    assert model.sample(4, start="2021-01-01").tolist() == [0, 1, 1, 0]
    assert Seasonal.from_params(ALWAYS, lambda t: t % 2, freq=1).sample(3, start=5).to_dict() == {
        5: 1,
        6: 0,
        7: 1,
    }
    assert Seasonal.from_params(ALWAYS, "position").sample(4).tolist() == [0, 1, 1, 1]


def test_positions_equal_the_school_leavers_monthly_tables(read_data):
    pupils = read_data("mvad").set_index("id")
    wide, weights = pupils.loc[:, "Jul.93":], pupils["weight"]
    X = stack_sequences(wide)
    model = Seasonal(seasons="position").fit(X, sample_weight=weights)
    assert (len(model.estimators_), model.pooled_seasons_) == (72, [0])
    square = {"index": model.states_, "columns": model.states_}
    for month in (1, 14, 71):
        table = pd.crosstab(wide.iloc[:, month - 1], wide.iloc[:, month], weights, aggfunc="sum")
        assert_allclose(model.estimators_[month].counts_, table.reindex(**square).fillna(0))
    # From no knowledge at all, the forecasts retrace the cohort's shares month by month.
    shares = [weights.groupby(wide[name]).sum().reindex(model.states_) for name in wide]
    expected = np.nan_to_num(shares) / weights.sum()
    assert_allclose(model.predict_proba([None] * 72), expected, atol=1e-12)
    grid = {"seasons": ["position", lambda t: 0 * t]}
    search = GridSearchCV(Seasonal(MarkovChain(alpha=0.1)), grid, cv=GroupKFold(3))
    assert search.fit(X, groups=X.index.get_level_values(0)).best_params_ == {"seasons": "position"}


def test_positions_count_skipped_steps_and_end_in_the_pooled_model():
    index = pd.MultiIndex.from_tuples(
        [("u", 3), ("u", 4), ("u", 5), ("v", 8), ("v", 10), ("w", 0), ("w", 1)]
    )
    X = pd.Series(list("abcacab"), index)
    model = Seasonal(MarkovChain(0), "position").fit(X)
    assert model.predict(X).tolist() == X.tolist()
    assert_allclose(model.forecast_proba(X, 2).loc["w"], [[0, 0, 1], [3 / 7, 2 / 7, 2 / 7]])
    assert MarkovImputer(model).fit_transform(X.mask(np.arange(7) == 1)).iloc[1, 0] == "b"


@pytest.mark.parametrize("model", PLAIN, ids=name_of)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_model_takes_positions(model):
    X = stack_sequences(series_for(model, 1800).to_numpy().reshape(-1, 6))
    fitted, late = Seasonal(model, "position").fit(X), X.index.get_level_values(1) == 5
    whole = late & X.notna().groupby(level=0).transform("all")
    has_hidden = ("ChainMixture", "HiddenMarkovModel", "MarkovRenewal", "PrecipitationModel")
    if name_of(model) not in has_hidden:
        assert_allclose(
            fitted.score_samples(X)[whole], fitted.estimators_[5].score_samples(X)[whole]
        )
    assert np.isfinite(fitted.forecast(X, 3)).all()
    assert fitted.sample(9, n_sequences=2, random_state=0).shape == (9, 2)


@pytest.mark.parametrize(
    ("seasons", "x", "message"),
    [
        ("position", [0, 1, 1], "single sequence"),
        ("hour_of_week", [0, 1, 1], "needs dates"),
        (is_weekend, [0, 1, 1], "X needs a DatetimeIndex"),
        (lambda t: "summer", [0, 1, 1], "one label for each of the 3 times"),
        (lambda t: t.map({0: "a", 1: "b"}), [0, 1, 1], "no label for 2"),
        (lambda t: pd.Series([0, 1]).loc[t], [0, 1, 1], "no label for a time"),
        (lambda t: t, [0, 1] * 6000, "12000 seasons"),
    ],
)
def test_mistakes(seasons, x, message):
    with pytest.raises(ValueError, match=message):
        Seasonal(seasons=seasons).fit(x)


def test_folds_cut_in_time_cannot_judge_positions():
    X = stack_sequences(np.random.default_rng(0).integers(2, size=(40, 12)))
    with pytest.warns(UserWarning, match="GroupKFold"):
        compare_models([Seasonal(MarkovChain(alpha=1), "position")], X)


def test_start_is_read_on_the_clock_of_the_fit():
    hours = pd.date_range("2021", periods=240, freq="h", tz="America/New_York")
    x = pd.Series(hours.hour >= 12, hours)
    model = Seasonal(MarkovChain(0), lambda t: t.tz_convert("UTC").hour).fit(x)
    assert model.sample(4, start="2022-01-01 10:00").tolist() == [False, False, True, True]
    with pytest.warns(DataWarning, match="start is in the time zone UTC"):
        Seasonal(seasons="hour").fit(x).sample(start=hours[0].tz_convert("UTC"))
    years = pd.Series([0, 0, 1, 1], pd.period_range("2001", periods=4, freq="Y"))
    model = Seasonal(MarkovChain(0), lambda t: t > pd.Period("2002")).fit(years)
    assert model.sample(2, start="2002").tolist() == [0, 1]


def test_a_label_without_a_ready_model_is_refused():
    with pytest.raises(ValueError, match="2000-01-02.* no model"):
        Seasonal.from_params(ALWAYS, lambda t: t.day).sample(3)
