"""Distributions along the time axis: after the end of a series, and inside a gap."""

from typing import Any

import numpy as np

from skmarkov._base._access import read, traits_of
from skmarkov._base._estimator import unfreeze
from skmarkov._inference.posterior import Posterior
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import split_columns
from skmarkov._tools.gaps.strategies import gaps_of, is_rescaled
from skmarkov._tools.gaps.values import ValueGaps
from skmarkov._utils.validation import Array, check_integer, show
from skmarkov.impute import MarkovImputer
from skmarkov.plot._canvas import Axes, as_text, fitted_model, get_axes, height_for, width_for
from skmarkov.plot._timeline import FAN_LEVELS, Timeline, draw_fan, draw_states

_N_DRAWS = 2000
_MOST_STEPS = 10**5


def forecast(
    model: Any,
    X: Any,
    steps: int = 10,
    *,
    context: int | None = None,
    exog: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Draw the end of a series and the distribution of each step after it.

    A model of states gives stacked probabilities, with the observed states in a band above them,
    or a heat map beyond seven states. A model of numbers gives a fan: the median and the central
    50% and 90% intervals. The time axis shows dates if X has them.

    Parameters
    ----------
    model : fitted model
        Any skmarkov model.
    X : series
        The history: one sequence of one series, beside any covariates.
    steps : int, default=10
        How many time steps to forecast.
    context : int, optional
        The number of past steps to show; by default as many as `steps`.
    exog : table, optional
        The future covariates, for a model that has some.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> from skmarkov import MarkovChain, plot
    >>> from skmarkov.datasets import load_seattle_weather
    >>> sky = load_seattle_weather()["weather"]
    >>> ax = plot.forecast(MarkovChain().fit(sky), sky, steps=7)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('date', 'Probability')
    """
    model, panel = _read_one_series(model, X)
    check_integer("steps", steps, 1)
    check_integer("context", context, 0, optional=True)
    end = panel.layout.n_steps
    start = max(end - (steps if context is None else context), panel.layout.offsets[-2])
    if steps > _MOST_STEPS:
        raise ValueError(f"A picture shows at most {_MOST_STEPS} steps; got {steps}. Draw fewer.")
    past, ahead = panel.flat[start:], np.arange(end, end + steps)
    timeline = Timeline.of(panel.layout, start, end + steps)
    if _is_numeric(panel):
        result = model.forecast_quantiles(X, steps, FAN_LEVELS, exog=exog)
    else:
        result = model.forecast_proba(X, steps, exog=exog)
    laws = np.array(split_columns(result).columns[panel.layout.n_key_columns :], float).T
    values = np.append(past, np.full(steps, panel.blank))
    ax = _draw(ax, model, panel, timeline, values, ahead - start, laws)
    if len(past):
        ax.axvline(timeline.edges[len(past)], color="black", linewidth=0.8, linestyle=":")
    return ax


def gap_posterior(
    model: Any, X: Any, *, at: Any = None, context: int = 10, ax: "Axes | None" = None
) -> Axes:
    """Draw a gap with the distribution of each missing step given all the observed ones.

    It is drawn as in `forecast`, for every missing step in view, absent dates included. A fan
    of real values is taken from 2,000 seeded draws a step.

    Parameters
    ----------
    model : fitted model or MarkovImputer
        A causal imputer shows the distribution given the earlier steps only.
    X : series
        One sequence of one series, with missing values.
    at : date or number, optional
        Show the gap nearest to this place on the time axis; by default the longest gap.
    context : int, default=10
        The number of steps to show on each side.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    References
    ----------
    Foufoula-Georgiou, E. and Georgiou, T. T. (1987). Interpolation of binary series based on
    discrete-time Markov chain models. *Water Resources Research* 23.

    Examples
    --------
    >>> from skmarkov import MarkovChain, plot
    >>> model = MarkovChain.from_params([[0.9, 0.1], [0.3, 0.7]])
    >>> ax = plot.gap_posterior(model, [0, 0, 0, None, None, 1, 1, 1], context=1)
    >>> [float(limit) for limit in ax.get_xlim()]
    [1.5, 5.5]
    """
    check_integer("context", context, 0)
    model, causal = unfreeze(model), False
    if isinstance(model, MarkovImputer):
        imputer = fitted_model(model, "posterior", "a MarkovImputer")
        if len(imputer.estimators_) > 1:
            raise ValueError(
                "This imputer has a model for each of several columns. Pass one of its "
                "estimators_, with that column."
            )
        model, causal = imputer.estimators_[0], imputer.causal
        if is_rescaled(model):
            raise ValueError(
                "This imputer's model reads normal scores, not the values of X. Pass a model that "
                "is fitted to X, or draw the quantiles of sample_posterior."
            )
    model, panel = _read_one_series(model, X)
    start, stop = _window_around_gap(panel, at, context)

    # On a plain layout every step is a row, so absent dates get their posterior too.
    gaps = gaps_of(model, panel, causal, Layout.plain(panel.layout.n_steps))
    in_view = (gaps.rows >= start) & (gaps.rows < stop)
    if isinstance(gaps, ValueGaps):
        laws = gaps.quantiles(np.array(FAN_LEVELS))[in_view]
    elif _is_numeric(panel):
        laws = _quantiles_of_values(gaps.posterior, gaps.marginals()[in_view], gaps.cells[in_view])
    else:
        laws = gaps.marginals()[in_view]
    timeline, values = Timeline.of(panel.layout, start, stop), panel.flat[start:stop]
    return _draw(ax, model, panel, timeline, values, gaps.rows[in_view] - start, laws)


def _read_one_series(model: Any, X: Any) -> tuple[Any, Panel]:
    model = fitted_model(model, "_process", "a skmarkov model")
    panel = read(model, X)
    if panel.n_columns > 1 and traits_of(model).reads_vectors:
        raise ValueError(
            f"This picture shows one series, but this {type(model).__name__} reads "
            f"{panel.n_columns} columns as one vector. Fit a model to the column that you want to "
            "see, and pass that column."
        )
    if panel.n_columns > 1 or panel.layout.n_sequences > 1:
        raise ValueError(
            f"This picture shows one series, but X holds {panel.layout.n_sequences} sequence(s) "
            f"in {panel.n_columns} column(s). Choose one, with X.loc[sequence] or X[column], or "
            "take the rows of one sequence from a long table."
        )
    return model, panel


def _is_numeric(panel: Panel) -> bool:
    return panel.values.dtype.kind == "f"


def _window_around_gap(panel: Panel, at: Any, context: int) -> tuple[int, int]:
    layout, missing = panel.layout, ~panel.known[0]
    if not missing.any():
        raise ValueError("X has no gap. Mark the missing values with NaN or None.")
    firsts, stops = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    if at is None:
        gap = (stops - firsts).argmax()
    else:
        whole = Timeline.of(layout, 0, layout.n_steps)
        try:
            place = whole.place_of(at)
        except (TypeError, ValueError) as error:
            kind = "a date" if whole.has_dates else "a number"
            raise ValueError(f"at must be {kind}, like the time axis; got {show(at)}.") from error
        gap = np.maximum(whole.places[firsts] - place, place - whole.places[stops - 1]).argmin()
    segment = np.searchsorted(layout.offsets, firsts[gap], side="right")
    low, high = layout.offsets[segment - 1 : segment + 1]
    return max(firsts[gap] - context, low), min(stops[gap] + context, high)


def _quantiles_of_values(posterior: Posterior, laws: Array, cells: Array) -> Array:
    """A state that stands for a range of values is spread over them, by seeded draws."""
    if not posterior.is_real:
        return posterior.distribution(laws, cells).quantiles(np.array(FAN_LEVELS))
    rng = np.random.default_rng(0)
    counts = rng.multinomial(_N_DRAWS, laws / laws.sum(axis=1, keepdims=True))
    codes = np.repeat(np.tile(np.arange(laws.shape[1]), len(laws)), counts.ravel())
    draws = posterior.draw(codes, cells.repeat(_N_DRAWS), rng).reshape(len(laws), _N_DRAWS)
    return np.quantile(draws, FAN_LEVELS, axis=1).T


def _draw(
    ax: "Axes | None",
    model: Any,
    panel: Panel,
    timeline: Timeline,
    values: Array,
    unknown: Array,
    laws: Array,
) -> Axes:
    """Draw the observed `values`, and the `laws` of those at the positions `unknown`."""
    by_step = np.full((len(values), laws.shape[1]), np.nan)
    by_step[unknown] = laws
    if _is_numeric(panel):
        ax = get_axes(ax, 7.5, 3.6)
        draw_fan(ax, timeline, values, by_step)
        name = panel.names[0]
        ax.set_ylabel(as_text([name])[0] if isinstance(name, str) else "Value")
    else:
        names = as_text(model.states_)
        ax = get_axes(ax, width_for(names, 7.5), max(height_for(len(names)), 3.6))
        draw_states(ax, timeline, values, by_step, names)
    timeline.label(ax)
    return ax
