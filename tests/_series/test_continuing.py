"""The index of a forecast is the one that the longer record has."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skmarkov import MarkovChain, Seasonal

ZONES = [None, "UTC", "Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe"]


def check(index, n_known, *, in_panel):
    x = pd.Series(np.arange(len(index)) % 2, index)[:n_known]
    x = pd.concat({"a": x, "b": x}) if in_panel else x
    future = MarkovChain().fit(x).forecast(x, len(index) - n_known).index
    assert list(future.get_level_values(-1)) == list(index[n_known:]) * (1 + in_panel)


@settings(max_examples=150)
@given(
    st.sampled_from(ZONES),
    st.sampled_from(["s", "ms", "us", "ns"]),
    st.sampled_from(["D", "7D", "B", "W-SUN", "MS", "ME", "QS", "YE", "12h", "8h"]),
    st.integers(0, 400),
    st.sampled_from([0, 7]),
    st.booleans(),
)
def test_records_kept_by_the_wall_clock(zone, unit, step, day, hour, in_panel):
    first = pd.Timestamp("2021-01-01") + pd.Timedelta(days=day, hours=7 if "h" in step else hour)
    n_known = {"12h": 800, "8h": 1200}.get(step, 9 if step[0] in "QY" else 30)
    local = pd.date_range(
        first, periods=n_known + (4 if step[0] in "QY" else 150 + n_known), freq=step, unit=unit
    )
    index = pd.DatetimeIndex(local.to_numpy()).tz_localize(
        zone, np.ones(len(local), bool), "shift_forward"
    )
    check(index, n_known, in_panel=in_panel)


@given(
    st.sampled_from(ZONES),
    st.sampled_from(["h", "30min", "6h"]),
    st.integers(0, 400),
    st.integers(5, 900),
)
def test_records_kept_by_elapsed_time(zone, step, day, n_known):
    index = pd.date_range("2021", periods=n_known + 900, freq=step, tz="UTC") + pd.Timedelta(
        days=day
    )
    check(pd.DatetimeIndex(index.tz_convert(zone), freq=None), n_known, in_panel=False)


@given(st.sampled_from(ZONES), st.integers(2, 30), st.integers(5, 30), st.booleans())
def test_a_day_of_the_month_outlasts_february(zone, day, n_known, in_panel):
    first = pd.Timestamp(2020, 1, day, 12)
    index = pd.DatetimeIndex(
        [first + pd.DateOffset(months=k) for k in range(n_known + 14)], tz=zone
    )
    check(index, n_known, in_panel=in_panel)


@pytest.mark.parametrize(
    ("freq", "seasons"), [("Q", [[12, 1, 2], list(range(3, 12))]), ("W", "month"), ("M", "month")]
)
def test_periods_are_simulated_in_the_seasons_that_they_were_fitted_in(freq, seasons):
    index = pd.period_range("1950", periods=300, freq=freq)
    x = pd.Series(index.to_timestamp().month == 1, index)
    drawn = Seasonal(MarkovChain(0), seasons).fit(x).sample(120, random_state=0)
    assert drawn.tolist() == x[:120].tolist()
    assert list(drawn.index.to_period(freq)) == list(index[:120])


def test_a_start_off_the_grid_moves_forwards():
    model = MarkovChain().fit(pd.Series([0, 1] * 20, pd.bdate_range("2000", periods=40)))
    first = model.forecast([0, 1], start="2030-01-05").index[0]  # a Saturday
    assert first == model.sample(start="2030-01-05").index[0] == pd.Timestamp("2030-01-07")
