"""The losses of a backtest."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from skmarkov._distributions.base import LOG_EPSILON
from skmarkov._series.frames import new_frame
from skmarkov._series.table import split_columns
from skmarkov._tools.backtest_table import (
    central_intervals,
    probability_columns,
    quantile_columns,
    read_backtest,
)
from skmarkov._tools.naive import pinball
from skmarkov._utils.validation import Array


def backtest_scores(table: Any, by: Any = None) -> pd.DataFrame | Any:
    """The usual losses of a backtest and its intervals' coverage, beside a naive forecast's.

    A model is of use where its loss is below the naive one. Rows with no ``actual`` are left out.

    Parameters
    ----------
    table : DataFrame
        The result of `backtest`, or some of its rows, in any frame library.
    by : column name or list of them, optional
        Give a row for each value of these columns, such as "horizon", "cutoff" or the sequences.

    Returns
    -------
    DataFrame
        In the library of `table`; in pandas, `by` is the index. ``n`` counts the rows. Each loss is
        a mean over them, and is followed by that of the naive forecast, as in ``naive_mae``.

        - ``mae``, ``rmse``: the mean absolute and root mean squared error of ``forecast``. That is
          the mean, which aims at the least ``rmse``; the least ``mae`` is the median's.
        - ``mase``: the absolute error divided by ``scale``, so that small and large sequences count
          alike. Sequences whose scale is 0 are left out.
        - ``pinball``: the pinball loss, on average over the quantiles. ``scaled_pinball`` divides
          it by ``scale``. The naive quantiles are normal, and stop at 0 if no value is negative.
        - ``bias``: the mean of ``forecast`` less ``actual``.
        - ``coverage_80``, ...: the share of values within each central interval that the quantiles
          give, its ends included. Small counts often lie on an end, which raises the share.
        - For labels, ``log_loss``, ``brier`` and ``accuracy``, as in `series_scorer`. The naive
          forecast gives ``naive_proba`` to the last state, and the rest evenly to the others.

    See Also
    --------
    skmarkov.backtest : Makes the table.

    Examples
    --------
    >>> from skmarkov import INGARCH, backtest
    >>> from skmarkov.datasets import load_discoveries
    >>> from skmarkov.metrics import backtest_scores
    >>> table = backtest(INGARCH(), load_discoveries(), steps=2, n_windows=20, refit=False)
    >>> backtest_scores(table, by="horizon")[["n", "rmse", "naive_rmse", "coverage_80"]].round(2)
              n  rmse  naive_rmse  coverage_80
    horizon
    1        20  1.47        1.70         1.00
    2        20  1.97        2.07         0.85
    """
    rows, by = read_backtest(table), [] if by is None else np.ravel(np.array(by, object)).tolist()
    if strangers := [name for name in by if name not in rows.columns]:
        raise ValueError(
            f"by must name columns of the table, such as {list(rows.columns[:-1][:4])}; got "
            f"{strangers[0]!r}."
        )
    if (rows := rows[rows["actual"].notna()]).empty:
        raise ValueError("There is nothing to score: no row of the table has an actual value.")
    losses = pd.DataFrame(_of_labels(rows) if "likelihood" in rows else _of_numbers(rows))
    keys = [rows[name].reset_index(drop=True) for name in by] or np.zeros(len(rows), int)
    groups = losses.groupby(keys, observed=True, dropna=False)
    scores = groups.mean()
    scores.insert(0, "n", groups.size())
    squared = [name for name in scores if name.endswith("rmse")]
    scores[squared] = np.sqrt(scores[squared])
    if (frame := split_columns(table).frame) is None:
        return scores
    columns = dict(scores.reset_index(drop=not by).items())
    return new_frame(frame.implementation, columns, frame.select(by) if by else None)


def _of_numbers(rows: pd.DataFrame) -> dict[str, Array]:
    actual, forecast, naive, spreads, scales = (
        _floats(rows[name]) for name in ("actual", "forecast", "naive", "naive_std", "scale")
    )
    scales, columns = np.where(scales > 0, scales, np.nan), quantile_columns(rows)
    sizes = np.abs([forecast - actual, naive - actual])
    pairs = {"mae": sizes, "rmse": sizes**2, "mase": sizes / scales}
    if columns:
        levels, floor = np.array(list(columns)), -np.inf if (np.r_[actual, naive] < 0).any() else 0
        theirs = np.maximum(naive[:, None] + np.nan_to_num(spreads)[:, None] * ndtri(levels), floor)
        ours = _floats(rows[list(columns.values())])
        pairs["pinball"] = np.array([pinball(actual, each, levels) for each in (ours, theirs)])
        pairs["scaled_pinball"] = pairs["pinball"] / scales
    losses = _side_by_side(pairs) | {"bias": forecast - actual}
    for percent, (low, high) in central_intervals(rows).items():
        losses[f"coverage_{percent}"] = (_floats(rows[low]) <= actual) & (
            actual <= _floats(rows[high])
        )
    return losses


def _of_labels(rows: pd.DataFrame) -> dict[str, Array]:
    proba, stay = _floats(rows[probability_columns(rows)]), _floats(rows["naive_proba"])
    actual, *guesses = (
        rows[x].to_numpy(object, na_value=None) for x in ("actual", "forecast", "naive")
    )
    is_right, n_states = np.array([each == actual for each in guesses]), proba.shape[1]
    move = (1 - stay) / max(n_states - 1, 1)
    given = np.array([_floats(rows["likelihood"]), np.where(is_right[1], stay, move)])
    squares = np.array([(proba**2).sum(axis=1), stay**2 + (n_states - 1) * move**2])
    return _side_by_side(
        {
            "log_loss": -np.log(np.maximum(given, np.exp(LOG_EPSILON))),
            "brier": (squares - 2 * given + 1) / (2 if n_states <= 2 else 1),
            "accuracy": is_right,
        }
    )


def _side_by_side(pairs: dict[str, Array]) -> dict[str, Array]:
    return {
        prefix + name: losses
        for name, pair in pairs.items()
        for prefix, losses in zip(("", "naive_"), pair, strict=True)
    }


def _floats(columns: Any) -> Array:
    return columns.astype(float).to_numpy()
