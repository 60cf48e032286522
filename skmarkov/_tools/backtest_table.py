"""Reading the table that `backtest` returns."""

import re
from typing import Any

import pandas as pd

from skmarkov._series.table import split_columns


def read_backtest(table: Any) -> pd.DataFrame:
    """As pandas, from any library."""
    if not isinstance(table, pd.DataFrame):
        own = split_columns(table)
        table = pd.DataFrame(dict(zip(own.names, own.columns, strict=True)))
    needed = ["cutoff", "horizon", "actual", "forecast", "naive"]
    needed += ["naive_proba"] if "likelihood" in table else ["naive_std", "scale"]
    if absent := [name for name in needed if name not in table]:
        raise ValueError(
            f"table must be the result of backtest, with all its columns, but lacks {absent[0]!r}."
        )
    return table


def quantile_columns(table: pd.DataFrame) -> dict[float, str]:
    """By ascending level."""
    names = [x for x in table if re.fullmatch(r"q(0\.\d+|[\d.]+e-\d+)", str(x))]
    return dict(sorted((float(name[1:]), name) for name in names))


def central_intervals(table: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """The columns of each one's ends, by its percentage, the widest first."""
    columns = {round(level, 12): name for level, name in quantile_columns(table).items()}
    return {
        f"{100 - 200 * level:.10g}": (name, columns[round(1 - level, 12)])
        for level, name in columns.items()
        if level < 0.5 and round(1 - level, 12) in columns
    }


def probability_columns(table: pd.DataFrame) -> list[str]:
    after = table.columns[table.columns.get_loc("forecast") :]
    return [name for name in after if str(name).startswith("proba_")]
