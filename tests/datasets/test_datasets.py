import numpy as np
import pandas as pd
import pytest

from skmarkov import datasets


def test_seattle_weather_covers_every_day_of_four_years():
    weather = datasets.load_seattle_weather()
    assert weather.index.equals(pd.date_range("2012-01-01", "2015-12-31"))
    assert weather.index.freq == "D"
    assert list(weather) == ["precipitation", "temp_max", "temp_min", "wind", "weather"]
    assert (weather["precipitation"] >= 0).all()
    assert (weather["temp_min"] <= weather["temp_max"]).all()
    assert set(weather["weather"]) == {"drizzle", "fog", "rain", "snow", "sun"}


def test_river_flow_is_daily_and_in_cubic_metres_per_second():
    flow = datasets.load_river_flow()
    assert flow.index.equals(pd.date_range("2001-01-01", "2010-12-31"))
    assert flow.index.freq == "D"
    assert (flow > 0).all()
    # The gauge reported these days in whole cubic feet per second.
    whole_feet = np.round(flow.iloc[:30] / 0.3048**3)
    np.testing.assert_allclose(flow.iloc[:30], whole_feet * 0.3048**3, atol=0.0005)


def test_discoveries_match_the_summary_that_r_prints():
    counts = datasets.load_discoveries()
    assert counts.index.equals(pd.period_range("1860", "1959", freq="Y"))
    assert counts.dtype == np.int64
    assert counts.quantile([0, 0.25, 0.5, 0.75, 1]).tolist() == [0, 2, 3, 4, 12]
    assert counts.mean() == pytest.approx(3.1)


@pytest.mark.parametrize("name", datasets.__all__)
def test_each_load_is_complete_and_fresh(name):
    load = getattr(datasets, name)
    spoiled = load()
    spoiled.iloc[0] = np.nan
    assert load().notna().to_numpy().all()
