"""The scaled quantile loss of the last steps of four panels, by `backtest`."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy.records import DATA, read
from benchmarks.measure import duration, print_header, print_row
from skmarkov import AutoMarkov, backtest
from skmarkov.metrics import backtest_scores

KEYS = {"sequence": "series", "time": "time", "target": "value"}
PERCENTS = [80, 60, 40, 20]  # of the central intervals whose ends are the default quantiles


class Case(NamedTuple):
    load: Callable[[], pd.DataFrame]
    steps: int
    period: int  # of the naive forecast, the scale and AutoETS's season
    exog: list[str] | None = None


def long(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / "forecasting" / f"{name}.csv.gz", parse_dates=["time"])


def monthly(name: str, start: str) -> pd.DataFrame:
    table = read(name).iloc[:, 1:]
    table.index = pd.date_range(start, periods=len(table), freq="MS", name="time")
    return table.reset_index().melt("time", var_name="series", value_name="value")


CASES = {
    "M5 daily": Case(partial(long, "m5_daily"), 28, 7, ["log_price", "snap", "event"]),
    "Orange juice": Case(partial(long, "orange_juice"), 8, 1, ["log_price", "deal", "feat"]),
    "Car parts": Case(partial(monthly, "carparts", "1998-01"), 6, 1),
    "Hospital": Case(partial(monthly, "hospital", "2000-01"), 12, 12),
}


def ours(table: pd.DataFrame, case: Case, exog: list[str] | None) -> pd.DataFrame:
    model = AutoMarkov(exog=exog, **KEYS)
    return backtest(model, table, case.steps, n_windows=1, align="end")


def histories(table: pd.DataFrame, rows: pd.DataFrame) -> dict[Any, np.ndarray]:
    """Of each series in a backtest's `rows`, in their order."""
    cutoffs = rows.groupby("series", sort=False)["cutoff"].first()
    past = table[table["time"] <= table["series"].map(cutoffs)].sort_values("time")
    groups = past.groupby("series")["value"]
    return {name: groups.get_group(name).dropna().to_numpy(float) for name in cutoffs.index}


def theirs(model: Any, table: pd.DataFrame, case: Case, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of a backtest, with the forecasts of a statsforecast model in place of ours."""
    names = ["mean", *(f"lo-{x}" for x in PERCENTS), "mean", *(f"hi-{x}" for x in PERCENTS[::-1])]
    horizons, parts = rows.groupby("series")["horizon"], []
    for series, values in histories(table, rows).items():
        found = model.forecast(values, case.steps, level=PERCENTS[::-1])
        parts.append(np.column_stack([found[x] for x in names])[horizons.get_group(series) - 1])
    columns = ["forecast", *(f"q0.{i}" for i in range(1, 10))]
    return rows.assign(**dict(zip(columns, np.maximum(np.vstack(parts), 0).T, strict=True)))


def run() -> None:
    from statsforecast.models import AutoETS, SeasonalNaive

    titles = ["Naive", "AutoETS", "`AutoMarkov`", "With covariates"]
    seconds = dict.fromkeys(titles, 0.0)

    def timed(title: str, work: Callable[..., pd.DataFrame], *arguments: Any) -> pd.DataFrame:
        began, rows = time.process_time(), work(*arguments)
        seconds[title] += time.process_time() - began
        return rows

    print_header("Panel", "Steps", *titles, "Its 80% intervals cover")
    for title, case in CASES.items():
        table = case.load()
        rows = timed(titles[2], ours, table, case, None)
        naive = timed(titles[0], theirs, SeasonalNaive(case.period), table, case, rows)
        found = [naive, timed(titles[1], theirs, AutoETS(case.period), table, case, rows), rows]
        found += [timed(titles[3], ours, table, case, case.exog)] if case.exog else []
        scales = {
            series: np.abs(values[case.period :] - values[: -case.period]).mean()
            for series, values in histories(table, rows).items()
        }
        scores = pd.concat(backtest_scores(x.assign(scale=x["series"].map(scales))) for x in found)
        losses = [f"{2 * each:.3f}" for each in scores["scaled_pinball"]] + [""] * (not case.exog)
        print_row(title, str(case.steps), *losses, f"{scores['coverage_80'].iloc[-1]:.0%}")
    print_row("Time", "", *map(duration, seconds.values()), "")
