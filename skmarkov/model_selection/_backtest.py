"""Forecasts from rolling origins, as one long table."""

from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmarkov._base._access import check_model, traits_of
from skmarkov._base._pipelines import input_keys, input_name, last_step, layout_for
from skmarkov._series.frames import as_frame, new_frame
from skmarkov._series.labels import missing_rows
from skmarkov._series.layout import Layout
from skmarkov._series.rows import take_rows
from skmarkov._series.table import split_columns
from skmarkov._series.times import STEP_LEVEL, encoded
from skmarkov._utils.parallel import check_n_jobs, run_jobs
from skmarkov._utils.validation import (
    Array,
    check_bounded,
    check_flag,
    check_levels,
    check_option,
    held_warnings,
    repeat_warnings,
    warn,
)
from skmarkov.model_selection._window_forecasts import forecast_window
from skmarkov.model_selection._windows import Window, windows_of

Align: TypeAlias = Literal["time", "end"]


def backtest(
    estimator: Any,
    X: Any,
    steps: int,
    *,
    n_windows: int = 3,
    stride: int | None = None,
    align: Align = "time",
    q: Any = None,
    refit: bool = True,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame | Any:
    """Forecast the last stretches of X from the rows before them, as if they were still to come.

    For each window, a clone of the estimator is fitted to the rows up to a cutoff and forecasts the
    next `steps` steps. Of the later rows it sees only the times, `exog` and `exposure`. The last
    window ends with the last observed value.

    Parameters
    ----------
    estimator : model, pipeline or search
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one. It
        is left as it is.
    X : Series, DataFrame or array-like
        The series, with any covariates. A long table is read by the estimator's own `sequence`,
        `time` and `target`.
    steps : int
        How many time steps each window forecasts.
    n_windows : int, default=3
        The number of cutoffs.
    stride : int, optional
        The steps from one cutoff to the next; by default `steps`, so that the windows adjoin.
    align : {"time", "end"}, default="time"
        "time" cuts all the sequences at the same times. "end" cuts each from its own end, which
        suits event logs and series whose dates are unrelated. A fit then sees rows of other
        sequences that are later than a cutoff.
    q : float or list of float, optional
        The quantile levels, for numbers; by default 0.1, 0.2, ..., 0.9. An empty list leaves them
        out. With `q`, labels that are numbers are scored as numbers.
    refit : bool, default=True
        With False, fit only to the rows before the first window. Later windows add their rows to
        the history, as `update` does.
    n_jobs : int, optional
        Windows run in parallel through joblib.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    DataFrame
        In the library of X, with a row for each window and row of X in it. A sequence that begins
        after a cutoff has none in that window, and one that ends there in an absorbing state gets
        rows in that state to the window's end. Values are in the units that the model sees.

        - The keys of the row. With several modelled columns, ``target`` names the column.
        - ``cutoff``: the last time known; ``horizon``: the steps since then.
        - ``actual``, ``forecast``: the value that came, and the mean or the most probable state.
        - For numbers, ``naive`` and ``naive_std``: the value one season earlier, or else the last
          one, and the standard deviation of its error. ``scale``: the mean absolute error of that
          rule up to the cutoff. Then the quantiles ``q0.1``, ...
        - For labels, ``likelihood``: the probability that was given to ``actual``. ``naive`` and
          ``naive_proba``: the last state, and how often that rule was right up to the cutoff. Then
          ``proba_<state>`` for each state.

    See Also
    --------
    skmarkov.metrics.backtest_scores : The losses and coverage of the result.
    skmarkov.plot.backtest : Draws the result.
    compare_models : Ranks several models by one score.

    Examples
    --------
    >>> from skmarkov import INGARCH, backtest
    >>> from skmarkov.datasets import load_discoveries
    >>> table = backtest(INGARCH(), load_discoveries(), steps=2, n_windows=2, q=[0.1, 0.9])
    >>> table[["horizon", "actual", "forecast", "q0.1", "q0.9"]].round(1)
       horizon  actual  forecast  q0.1  q0.9
    0        1     0.0       2.2   0.0   4.0
    1        2     0.0       2.4   0.0   5.0
    2        1     2.0       1.4   0.0   3.0
    3        2     0.0       1.7   0.0   4.0
    """
    check_option("align", align, get_args(Align))
    model = check_model(last_step(estimator), "The estimator, or the last step of its pipeline,")
    check_bounded("steps", steps, 1)
    check_bounded("n_windows", n_windows, 1)
    check_bounded("stride", stride, 1, optional=True)
    check_flag("refit", refit)
    check_flag("verbose", verbose)
    check_n_jobs(n_jobs)
    levels = None if q is None else np.unique(check_levels(q)) if np.size(q) else np.empty(0)
    steps, stride = int(steps), int(stride or steps)
    if align == "end" and getattr(model, "absorbing", None) is not None:
        warn(
            "With align='end', every sequence that is absorbed is so at the last step of the last "
            "window, which no forecast can know. Use align='time' to judge such a risk."
        )
    with held_warnings() as said:
        layout = layout_for([estimator], X)
        is_observed = layout.to_grid(_observed_rows(estimator, model, X), False)
        backs = range(steps + stride * (int(n_windows) - 1), steps - 1, -stride)
        windows = windows_of(layout, is_observed, steps, backs, by_time=align == "time")
        fitted = None if refit else _fit(estimator, X, windows[0], layout)
    job = partial(_run, estimator=estimator, fitted=fitted, X=X, levels=levels, layout=layout)
    results = run_jobs(job, windows, n_jobs, progress="Windows" if verbose else None)
    repeat_warnings([*said, *(each for _, own in results for each in own)])
    windows, parts = ([scored[i] for scored, _ in results] for i in range(2))
    return _table(X, layout, windows, parts)


def _observed_rows(estimator: Any, model: Any, X: Any) -> Array:
    """The rows with a value. Later ones may hold only the covariates of steps to come."""
    table = split_columns(X)
    keys = input_keys(estimator, table.names)
    targets = [name for name in table.names if name in np.ravel(np.array(keys.target, object))]
    others = [input_name(name, table.names) for name in traits_of(clone(model)).exog]
    others += [name for key in keys[:2] for name in np.ravel(np.array(key, object))]
    names = targets or [name for name in table.names if name not in others] or table.names
    return np.any([~missing_rows(table.columns[table.names.index(x)]) for x in names], axis=0)


def _fit(estimator: Any, X: Any, window: Window, layout: Layout) -> Any:
    try:
        return clone(estimator).fit(take_rows(X, window.past), None)
    except ValueError as error:
        error.add_note(
            f"backtest was fitting the {len(window.past)} of {layout.n_rows} rows before a cutoff, "
            "and any row number is among those. If they are too few, lower n_windows or steps."
        )
        raise


def _run(
    window: Window, estimator: Any, fitted: Any, X: Any, levels: Array | None, layout: Layout
) -> tuple[Any, list[Any]]:
    with held_warnings() as said:
        fitted = _fit(estimator, X, window, layout) if fitted is None else fitted
        return forecast_window(fitted, X, window, levels), said


def _table(X: Any, layout: Layout, windows: list[Window], parts: list[pd.DataFrame]) -> Any:
    n_columns, results = len(parts[0]) // len(windows[0].test), pd.concat(parts)
    probabilities = [name for name in results if name.startswith("proba_")]
    results[probabilities] = results[probabilities].fillna(0)  # a state that an early fit lacked
    rows, horizons, cutoffs = (
        np.concatenate([np.tile(each, n_columns) for each in field])
        for field in list(zip(*windows, strict=True))[1:4]
    )
    owners, n_added = layout.sequences_of_rows()[rows], 0
    if (cutoffs + horizons >= layout.last_ranges[1][owners]).any():
        n_added = windows[0].n_steps
    cutoffs = cutoffs + n_added * owners
    stamps = (layout.extended(n_added)[0] if n_added else layout).stamps()
    stamps = encoded(stamps, layout.code) if layout.code else stamps
    keys = [
        (
            f"sequence{f'_{i}' * bool(i)}" if level.name is None else level.name,
            layout.as_given(i, level),
        )
        for i, level in enumerate(layout.names_at(rows))
    ]
    keys += [("target", results.index.array)] * (n_columns > 1)
    time = None if layout.index is None else layout.index.names[layout.time_level]
    time = ("time" if layout.has_times else STEP_LEVEL) if time is None else time
    for name, steps in (time, cutoffs + horizons), ("cutoff", cutoffs):
        keys.append((name, layout.as_given(layout.time_level, stamps[steps])))
    pairs = [*keys, ("horizon", horizons), *((name, x.array) for name, x in results.items())]
    names = pd.Index([str(name) for name, _ in pairs])
    if not names.is_unique:
        raise ValueError(
            f"{names[names.duplicated()][0]!r} names a key of X, and a column of the result too. "
            "Rename that key."
        )
    columns = dict(zip(names, (values for _, values in pairs), strict=True))
    if isinstance(X, pd.Series | pd.DataFrame) or (frame := as_frame(X)) is None:
        return pd.DataFrame(columns)
    like = None
    if layout.frame is not None:
        like = frame.select([name for name, _ in keys[:-1] if name in frame.columns])
        like = like.with_columns(like[time].alias("cutoff")) if time in like.columns else like
    return new_frame(frame.implementation, columns, like)
