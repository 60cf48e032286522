"""The real series of the accuracy benchmarks, read in place, and how each is split."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmarkov import datasets

DATA = Path(os.environ.get("SKMARKOV_DATA", Path(__file__).parents[3] / "shared" / "data"))


class Task(NamedTuple):
    """`values` is in order of sequence, then of time. Any further columns are covariates."""

    values: pd.Series
    is_train: np.ndarray
    is_scored: np.ndarray
    covariates: pd.DataFrame | None = None
    period: float | None = None  # of the seasons, in steps

    @property
    def positions(self) -> np.ndarray:
        if self.values.index.nlevels == 1:
            return np.arange(len(self.values))
        return self.values.groupby(level=0).cumcount().to_numpy()


def read(name: str) -> pd.DataFrame:
    table = pd.read_csv(DATA / f"{name}.csv")
    for key in {"date", "time"} & set(table):
        table = table.set_index(pd.to_datetime(table.pop(key)))
    return table


def by_time(values: pd.Series) -> Task:
    """The first 70% is for training."""
    is_train = np.arange(len(values)) < int(0.7 * len(values))
    return Task(values, is_train, ~is_train & values.notna().to_numpy())


def by_sequence(
    labels: pd.Series, names: pd.Series, covariates: pd.DataFrame | None = None
) -> Task:
    """Three sequences in every ten are held out, and scored from their second rows on."""
    numbers, steps = pd.factorize(names)[0], labels.groupby(names).cumcount().to_numpy()
    index = pd.MultiIndex.from_arrays([numbers, steps], names=["sequence", "step"])
    values, is_train = labels.astype("category").set_axis(index), numbers % 10 < 7
    covariates = None if covariates is None else covariates.set_axis(index)
    return Task(values, is_train, ~is_train & (steps > 0), covariates)


def binned(name: str, column: str, *edges: float) -> Task:
    bins = [-np.inf, *edges, np.inf]
    return by_time(pd.cut(read(name)[column], bins, labels=range(len(edges) + 1)))


def lone(name: str) -> Task:
    return by_time(read(name).iloc[:, 0].astype("category"))


def alice(split: Callable[[str], list[str]] = list) -> Task:
    text = (DATA / "alice_letters.txt").read_text().strip("\n")
    return by_time(pd.Series(split(text), dtype="category").cat.rename_categories({" ": "_"}))


def wide(name: str, first: str, covariates: slice = slice(0)) -> Task:
    table = read(name)
    steps = table.loc[:, first:]
    rows = table.loc[table.index.repeat(steps.shape[1])].reset_index(drop=True)
    return by_sequence(pd.Series(steps.to_numpy().ravel()), rows["id"], rows.iloc[:, covariates])


def long(name: str) -> Task:
    table = read(name)
    return by_sequence(table.iloc[:, -1], table.iloc[:, 0], table.iloc[:, 1:-1])


LABELS: dict[str, Callable[[], Task]] = {
    "Snoqualmie rain": lambda: binned("snoqualmie_falls", "precip_in", 0),
    "Grand Junction rain": lambda: binned("grand_junction_precip", "precip_mm", 0, 3),
    "Malin Head wind": lambda: binned("irish_wind", "MAL", 4.999, 20),
    "Household power": lambda: binned("household_power", "kw", 0.4, 1, 2),
    "Koeberg wind": lambda: lone("koeberg_wind"),
    "Wood pewee": lambda: lone("wood_pewee"),
    "Alofi rain": lambda: lone("alofi_rain"),
    "Tiger DNA": lambda: lone("tiger_mtdna"),
    "Alice, letters": alice,
    "Holson panel": lambda: wide("holson", "time1"),
    "School leavers": lambda: wide("mvad", "Jul.93", slice(2, 14)),
    "MSNBC clicks": lambda: long("msnbc_clicks"),
    "Yogurt": lambda: long("yogurt"),
}


def counts(name: str, column: str, period: float | None) -> Task:
    return by_time(read(name)[column])._replace(period=period)


def count_panel(name: str, first: int, period: float) -> Task:
    """Every column from the `first` on is a series, and all are cut at one time."""
    table = read(name).iloc[:, first:]
    values = table.T.reset_index(drop=True).stack().rename_axis(["sequence", "step"])
    is_train = np.tile(np.arange(len(table)) < int(0.7 * len(table)), table.shape[1])
    return Task(values, is_train, ~is_train, period=period)


COUNTS: dict[str, Callable[[], Task]] = {
    "Polio": lambda: counts("polio_us", "cases", 12),
    "Campylobacter": lambda: counts("campylobacter", "cases", 13),
    "Stable prices": lambda: counts("price_stability", "count", None),
    "Discoveries": lambda: by_time(datasets.load_discoveries().reset_index(drop=True)),
    "Van drivers": lambda: counts("seatbelts", "VanKilled", 12),
    "Car drivers": lambda: counts("seatbelts", "DriversKilled", 12),
    "E. coli": lambda: counts("nrw_weekly_cases", "ecoli", 52.18),
    "EHEC": lambda: counts("nrw_weekly_cases", "ehec", 52.18),
    "Influenza": lambda: counts("nrw_weekly_cases", "influenza", 52.18),
    "Measles": lambda: counts("nrw_weekly_cases", "measles", 52.18),
    "Measles, 16 states": lambda: count_panel("measles_germany", 2, 52),
    "Car parts": lambda: count_panel("carparts", 1, 12),
    "Hospital": lambda: count_panel("hospital", 1, 12),
}


def real(values: pd.Series) -> Task:
    """Up to 2,500 rows are scored, each after 56 observed ones."""
    task = by_time(values)
    is_whole = values.notna().rolling(57).sum().eq(57).to_numpy()
    rows, is_scored = np.flatnonzero(task.is_scored & is_whole), np.zeros(len(values), bool)
    is_scored[rows[:: -(-len(rows) // 2500)]] = True
    return task._replace(is_scored=is_scored)


REALS: dict[str, Callable[[], Task]] = {
    "Log river flow": lambda: real(np.log(datasets.load_river_flow())),
    "Log Wildcat Creek": lambda: real(np.log(read("wildcat_creek_flow")["discharge_cfs"])),
    "Malin Head wind": lambda: real(read("irish_wind")["MAL"]),
    "Seattle temperature": lambda: real(datasets.load_seattle_weather()["temp_max"]),
    "JFK temperature": lambda: real(read("jfk_hourly_temp")["temp"]),
    "Electricity demand": lambda: real(read("utility_hourly")["demand"] / 1000),
}

RAIN: dict[str, Callable[[], Task]] = {
    "Snoqualmie Falls": lambda: real(25.4 * read("snoqualmie_falls")["precip_in"]),
    "Grand Junction": lambda: real(read("grand_junction_precip")["precip_mm"]),
    "Seattle": lambda: real(datasets.load_seattle_weather()["precipitation"]),
}
