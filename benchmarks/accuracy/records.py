"""The real series of the accuracy benchmarks, read in place, and how each is split."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("SKMARKOV_DATA", Path(__file__).parents[3] / "shared" / "data"))


class Task(NamedTuple):
    """`values` is in order of sequence, then of time. Any further columns are covariates."""

    values: pd.Series
    is_train: np.ndarray
    is_scored: np.ndarray
    covariates: pd.DataFrame | None = None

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
