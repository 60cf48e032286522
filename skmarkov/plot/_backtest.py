"""The forecasts of a backtest over the record, and their loss by horizon."""

from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.times import as_stamps
from skmarkov._tools.backtest_table import central_intervals, probability_columns, read_backtest
from skmarkov._utils.validation import show
from skmarkov.metrics import backtest_scores
from skmarkov.plot._canvas import (
    BLUE,
    INK,
    Axes,
    as_text,
    color_of,
    get_axes,
    whole_ticks,
)
from skmarkov.plot._timeline import Timeline, days_of

_MOST_STATES = 4
_LOSSES = {"log_loss": "Log loss", "pinball": "Pinball loss", "rmse": "Root mean squared error"}


def backtest(table: Any, *, sequence: Any = None, ax: "Axes | None" = None) -> Axes:
    """Draw the forecasts of a backtest over what came, and beside them the loss by horizon.

    Numbers are drawn as each window's mean and widest central interval; for several sequences, as
    their total. Labels are drawn as the predicted and the actual share of the commonest states. The
    loss is that of the sequences drawn, beside the naive forecast's.

    Parameters
    ----------
    table : DataFrame
        The result of `skmarkov.backtest`, in any frame library.
    sequence : name or tuple of names, optional
        Draw this sequence alone.
    ax : matplotlib Axes, optional
        The axes, which give up their right part to the loss; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes of the record. Those of the loss are the last of their figure.

    Examples
    --------
    >>> from skmarkov import INGARCH, backtest, plot
    >>> from skmarkov.datasets import load_discoveries
    >>> ax = plot.backtest(backtest(INGARCH(), load_discoveries(), steps=10))
    >>> ax.get_ylabel(), ax.figure.axes[-1].get_ylabel()
    ('Value', 'Pinball loss')
    """
    rows = read_backtest(table)
    *keys, time = rows.columns[: rows.columns.get_loc("cutoff")]
    rows = rows if sequence is None else _rows_of(rows, keys, sequence)
    scores = backtest_scores(rows, "horizon")
    ax = get_axes(ax, 10, 3.8)
    _draw_record(ax, rows[rows["actual"].notna()], keys, time)
    from mpl_toolkits.axes_grid1 import make_axes_locatable  # matplotlib is optional

    loss = make_axes_locatable(ax).append_axes("right", "40%", pad=0.9)
    name = next(name for name in _LOSSES if name in scores)
    marker = "o" if len(scores) <= 15 else None
    loss.plot(scores[name], color=BLUE, marker=marker, markersize=4, label="Model")
    loss.plot(
        scores[f"naive_{name}"], "--", color="grey", marker=marker, markersize=4, label="Naive"
    )
    loss.set(xlabel="Steps ahead", ylabel=_LOSSES[name], ylim=(0, 1.08 * loss.dataLim.y1 or 1))
    whole_ticks(loss.xaxis)
    for part in (ax, loss):
        part.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    return ax


def _rows_of(rows: pd.DataFrame, keys: list[str], sequence: Any) -> pd.DataFrame:
    names = sequence if isinstance(sequence, tuple) else (sequence,)
    is_own = np.all([rows[key] == name for key, name in zip(keys, names, strict=False)], axis=0)
    if len(names) > len(keys) or not is_own.any():
        raise ValueError(
            f"sequence must be a value of the table's column(s) {keys}; got {show(sequence)}."
        )
    return rows[is_own]


def _draw_record(ax: Axes, rows: pd.DataFrame, keys: list[str], time: str) -> None:
    sequences = rows.groupby(keys or np.zeros(len(rows)), observed=True)
    n_series, times, windows = sequences.ngroups, rows[time], rows["cutoff"]
    if windows.nunique() > sequences["cutoff"].nunique().max():  # no total at one time is whole
        backs = 1 - sequences[[time, "cutoff"]].rank(method="dense", ascending=False)
        times, windows = backs[time].rename("Steps from each sequence's end"), backs["cutoff"]
    places, timeline = _places(times)
    rows = rows.assign(**{time: places, "cutoff": windows})
    once = rows.drop_duplicates([*keys, time])  # windows may overlap
    forecasts = [each.groupby(time) for _, each in rows.groupby("cutoff")]
    if "likelihood" in rows:
        _draw_labels(ax, once, time, forecasts, n_series)
    else:
        _draw_numbers(ax, once, time, forecasts, n_series)
    timeline.label(ax)


def _draw_numbers(
    ax: Axes, rows: pd.DataFrame, time: str, forecasts: list[Any], n_series: int
) -> None:
    actual = rows["actual"].astype(float).groupby(rows[time]).sum()
    ax.plot(actual, ".-", color=INK, linewidth=0.8, markersize=4, label="Actual")
    # The quantiles of a total are not the totals of the quantiles.
    widest = list(central_intervals(rows).items())[: n_series == 1]
    for i, window in enumerate(forecasts):
        hidden = "_" * bool(i)  # matplotlib leaves such a label out of the legend
        means = window["forecast"].sum().astype(float)
        ax.plot(means, color=BLUE, marker="o", markevery=[0], label=f"{hidden}Forecast")
        for percent, ends in widest:
            style = {"color": BLUE, "alpha": 0.2, "linewidth": 0}
            low, high = (window[end].sum() for end in ends)
            ax.fill_between(means.index, low, high, label=f"{hidden}{percent}% interval", **style)
    ax.set_ylabel("Value" if n_series == 1 else f"Total of {n_series} series")


def _draw_labels(
    ax: Axes, rows: pd.DataFrame, time: str, forecasts: list[Any], n_series: int
) -> None:
    columns, texts = probability_columns(rows), "proba_" + rows["actual"].astype(str)
    commonest = rows[columns].mean().nlargest(_MOST_STATES).index
    for code, column in enumerate(name for name in columns if name in commonest):
        color, name = color_of(code), as_text([column.removeprefix("proba_")])[0]
        shares = (texts == column).groupby(rows[time]).mean()
        ax.plot(shares[(shares > 0) | (n_series > 1)], ".", color=color)
        for i, window in enumerate(forecasts):
            ax.plot(window[column].mean(), color=color, label="_" * bool(i) + name)
    title = "Probability" if n_series == 1 else f"Share of {n_series} sequences"
    ax.set(ylabel=f"{title} (dots: actual)", ylim=(-0.03, 1.03))


def _places(times: pd.Series) -> tuple[Any, Timeline]:
    """Where each row lies on the time axis, and that axis."""
    stamps = as_stamps(pd.Index(times))
    stamps = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
    if isinstance(stamps, pd.DatetimeIndex):
        places = days_of(stamps)
        return places, Timeline(np.unique(places), times.name, True, stamps.tz)
    places = times.to_numpy(float) if stamps is None else stamps.total_seconds().to_numpy()
    return places, Timeline(np.unique(places), times.name)
