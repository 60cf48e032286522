"""Filling gaps in real series: `MarkovImputer("auto")` against its rivals.

Blocks of 1, 5 and 30 steps are each hidden with probability 0.2, independently in each column, and
every method is fitted to what is left.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from statsmodels.tsa.statespace.sarimax import SARIMAX

from benchmarks.accuracy.records import read
from benchmarks.measure import duration, peak_bytes, print_header, print_row
from skmarkov import GaussianChain, MarkovImputer
from skmarkov.datasets import load_river_flow, load_seattle_weather

LENGTHS = (1, 5, 30)
N_DRAWS = 200

SERIES: dict[str, Callable[[], pd.Series]] = {
    "Eagle Creek, log": lambda: np.log(load_river_flow()),
    "Wildcat Creek, log": lambda: np.log(read("wildcat_creek_flow")["discharge_cfs"]),
    "Malin Head wind": lambda: read("irish_wind")["MAL"],
    "Seattle temperature": lambda: load_seattle_weather()["temp_max"],
    "JFK temperature": lambda: read("jfk_hourly_temp")["temp"].asfreq("h"),
    "Electricity demand": lambda: read("utility_hourly")["demand"] / 1000,
}


def hidden_in(table: pd.DataFrame, length: int) -> np.ndarray:
    blocks = np.random.default_rng(0).random((len(table) // length + 1, table.shape[1])) < 0.2
    return blocks.repeat(length, axis=0)[: len(table)] & table.notna().to_numpy()


def interpolated(table: pd.DataFrame) -> pd.DataFrame:
    return table.interpolate(limit_direction="both")


def harmonics(index: pd.DatetimeIndex) -> np.ndarray:
    """Three of the year; or, for hourly data, of the day."""
    days = ((index - index[0]) / pd.Timedelta(days=1)).to_numpy()
    angles = np.outer(2 * np.pi * days / (1 if days[1] < 1 else 365.25), [1, 2, 3])
    return np.column_stack([np.ones(len(days)), np.cos(angles), np.sin(angles)])


def kalman(table: pd.DataFrame) -> np.ndarray:
    """statsmodels' smoother of an ARMA(2, 1) about the harmonics."""
    x, terms = table.to_numpy()[:, 0], harmonics(table.index)
    season = terms @ np.linalg.lstsq(terms[~np.isnan(x)], x[~np.isnan(x)], rcond=None)[0]
    fitted = SARIMAX(x - season, order=(2, 0, 1), concentrate_scale=True).fit(disp=False)
    return (season + fitted.smoothed_state[0])[:, None]


def iterative(table: pd.DataFrame) -> np.ndarray:
    """scikit-learn's, with every column also shifted a step each way."""
    wide = np.hstack([table, table.shift(1), table.shift(-1)])
    return IterativeImputer(max_iter=5).fit_transform(wide)[:, : table.shape[1]]


def auto(table: pd.DataFrame) -> pd.DataFrame:
    return MarkovImputer("auto").fit_transform(table)


def released(table: pd.DataFrame) -> pd.DataFrame:
    return MarkovImputer(strategy="marginal").fit_transform(table)


def rmse(fills: Any, table: pd.DataFrame, hidden: np.ndarray) -> float:
    return float(np.sqrt(np.mean((np.asarray(fills) - table.to_numpy())[hidden] ** 2)))


def auto_with_coverage(table: pd.DataFrame, hidden: np.ndarray) -> tuple[float, float]:
    """The error, and the share of the hidden values in the central 90% of the draws."""
    gappy = table.mask(hidden)
    imputer = MarkovImputer("auto", random_state=0).fit(gappy)
    draws = imputer.sample_posterior(gappy, N_DRAWS).to_numpy().reshape(*table.shape, -1)
    low, high = np.quantile(draws[hidden], [0.05, 0.95], axis=1, method="weibull")
    truth = table.to_numpy()[hidden]
    return rmse(imputer.transform(gappy), table, hidden), np.mean((low <= truth) & (truth <= high))


def single(name: str, length: int) -> dict[str, float]:
    table = SERIES[name]().to_frame()
    hidden = hidden_in(table, length)
    gappy, (error, coverage) = table.mask(hidden), auto_with_coverage(table, hidden)
    linear = rmse(interpolated(gappy), table, hidden)
    return {
        '`"auto"`': error / linear,
        "`None`": rmse(released(gappy), table, hidden) / linear,
        "Kalman smoother": rmse(kalman(gappy), table, hidden) / linear,
        "Coverage": coverage,
    }


def wind(length: int) -> dict[str, float]:
    table = read("irish_wind")
    hidden = hidden_in(table, length)
    gappy, (error, coverage) = table.mask(hidden), auto_with_coverage(table, hidden)
    return {
        '`"auto"`': error,
        "`None`": rmse(released(gappy), table, hidden),
        "`IterativeImputer`": rmse(iterative(gappy), table, hidden),
        "Coverage": coverage,
    }


def terciles(length: int) -> dict[str, float]:
    codes = read("irish_wind").apply(lambda column: pd.qcut(column, 3, labels=False))
    hidden, names = hidden_in(codes, length), np.array(["calm", "moderate", "gusty"])
    text = pd.DataFrame(names[codes], codes.index, codes.columns)

    def wrong(fills: Any, truth: pd.DataFrame) -> float:
        return float(np.mean((np.asarray(fills) != truth.to_numpy())[hidden]))

    gappy = codes.mask(hidden)
    return {
        '`"auto"`': wrong(auto(gappy), codes),
        '`"auto"`, as text': wrong(auto(text.mask(hidden)), text),
        "`None`": wrong(released(gappy), codes),
        "`IterativeImputer`": wrong(np.rint(iterative(gappy)).clip(0, 2), codes),
    }


def large(estimator: Any, length: int) -> tuple[float, int]:
    """Seconds of CPU and peak bytes, to fill 50 related columns of 100,000 steps."""
    truth = GaussianChain.from_params([0.6 * np.eye(50) + 0.004], np.eye(50) + 1)
    table = pd.DataFrame(truth.sample(10**5, random_state=0))
    gappy, began = table.mask(hidden_in(table, length)), time.process_time()
    peak = peak_bytes(lambda: MarkovImputer(estimator).fit_transform(gappy))
    return time.process_time() - began, peak


def tables(only: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table of figures with its title; `only` keeps the tasks whose name contains it."""
    with warnings.catch_warnings(action="ignore"):
        rows = {(x, n): single(x, n) for x in SERIES if only in x for n in LENGTHS}
    if rows:
        table = pd.DataFrame(rows).T
        means = np.exp(np.log(table).groupby(level=1).mean())
        yield "RMSE ÷ linear interpolation's", pd.concat([table, pd.concat({"Mean": means})])
    for title, task in {
        "Irish wind: RMSE in knots": wind,
        "Terciles: error rate": terciles,
    }.items():
        if only in title:
            with warnings.catch_warnings(action="ignore"):
                rows = {("12 stations", n): task(n) for n in LENGTHS}
            yield title, pd.DataFrame(rows).T


def run(only: str = "") -> None:
    for title, table in tables(only):
        print_header(title, "Block", *table.columns)
        for (name, length), row in table.iterrows():
            print_row(name, str(length), *(f"{value:.3f}" for value in row))
        print()
    if only in (title := "50 columns by 100,000 steps"):
        print_header(title, "Block", "CPU time", "Peak memory")
        for estimator, length in [(GaussianChain(), 1), ("auto", 30)]:
            seconds, peak = large(estimator, length)
            print_row(f"`{estimator!r}`", str(length), duration(seconds), f"{peak / 1e9:.2f} GB")
