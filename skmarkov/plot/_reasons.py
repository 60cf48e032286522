"""The results of `skmarkov.inspection`."""

from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.table import split_columns
from skmarkov._utils.validation import Array, check_integer
from skmarkov.plot._canvas import (
    BLUE,
    INK,
    RED,
    Axes,
    as_text,
    choose_states,
    colors_of,
    get_axes,
    legend_beside,
    width_for,
)

_MOST_ROWS = 2000  # drawn as points


def explanation(table: Any, *, max_inputs: int = 12, ax: "Axes | None" = None) -> Axes:
    """Draw the reasons for one prediction, or for many.

    One row gives a waterfall from the baseline to the prediction. Several give a point for each
    row and input. The inputs that matter most are at the top.

    Parameters
    ----------
    table : DataFrame or Series
        The result of `skmarkov.inspection.explain`, or some of its rows.
    max_inputs : int, default=12
        The most inputs to show. The least important are added up.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmarkov import plot
    >>> row = pd.Series({"baseline": 0.1, "usage": 0.2, "last_value": -0.05})
    >>> plot.explanation(row).get_title()
    'From the baseline 0.1 to the prediction 0.25'
    """
    check_integer("max_inputs", max_inputs, 2)
    given = split_columns(table.to_frame().T if isinstance(table, pd.Series) else table)
    if "baseline" not in given.names or not given.n_rows:
        raise ValueError(
            "table must hold rows of the result of inspection.explain, with its column 'baseline'."
        )
    parts = pd.DataFrame(dict(zip(given.names, given.columns, strict=True))).astype(float)
    baseline = float(parts.pop("baseline").mean())
    parts = parts[parts.abs().mean().sort_values(ascending=False, kind="stable").index]
    if (n_others := parts.shape[1] - max_inputs + 1) > 1:
        others = parts.iloc[:, -n_others:].sum(axis=1).rename(f"{n_others} others")
        parts = parts.iloc[:, :-n_others].join(others)
    names = as_text(parts.columns)
    ax = get_axes(ax, width_for(names, 6.4), 1.4 + 0.35 * len(names))
    if len(parts) == 1:
        _waterfall(ax, baseline, parts.to_numpy()[0])
    else:
        _points(ax, baseline, parts.to_numpy())
    _name_rows(ax, "Input", names)
    return ax


def effects(table: pd.DataFrame, *, states: Any = None, ax: "Axes | None" = None) -> Axes:
    """Draw the average effect of each covariate, with its interval if it has one.

    An effect is for one unit of its covariate, and is written beside its point. Covariates in
    unlike units compare better after multiplying each one's rows by a step that matters.

    Parameters
    ----------
    table : DataFrame
        The result of `skmarkov.inspection.marginal_effects`, or some of its rows.
    states : list, optional
        For labels, the states to show; by default all.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> from skmarkov import LogisticChain, inspection, plot
    >>> from skmarkov.datasets import load_seattle_weather
    >>> days = load_seattle_weather().assign(wet=lambda table: table["precipitation"] > 0)
    >>> model = LogisticChain(1, exog=["wind"], memory=None, target="wet").fit(days)
    >>> plot.effects(inspection.marginal_effects(model, days), states=[True]).get_xlabel()
    'Change in the probability of True, for each unit'
    """
    if not (isinstance(table, pd.DataFrame) and {"estimate", "lower", "upper"} <= set(table)):
        raise ValueError("table must be the result of inspection.marginal_effects.")
    groups, colors, what = [("", table)], [BLUE], "the prediction"
    if "state" in table.index.names and table.index.nlevels > 1:
        labels = table.index.unique("state")
        codes, own = choose_states(labels, states), table.index.get_level_values("state")
        groups = [(labels[i], table[own == labels[i]].droplevel("state")) for i in codes]
        colors, what = colors_of(codes), "the probability"
        what += f" of {as_text([groups[0][0]])[0]}" * (len(groups) == 1)
    terms = pd.Index(
        list(dict.fromkeys(x for _, own in groups for x in own.index)), tupleize_cols=False
    )
    names = as_text(terms)
    ax = get_axes(ax, width_for(names, 6.4), 1.2 + len(names) * (0.15 + 0.25 * len(groups)))
    for i, ((state, rows), color) in enumerate(zip(groups, colors, strict=True)):
        places = terms.get_indexer(rows.index.to_flat_index()) + 0.65 * (
            (i + 0.5) / len(groups) - 0.5
        )
        ax.hlines(places, rows["lower"], rows["upper"], color=color)
        ax.plot(rows["estimate"], places, "o", color=color, label=as_text([state])[0])
        for place, value, end in zip(places, rows["estimate"], rows["upper"], strict=True):
            _write(ax, f"{value:+.2g}", np.fmax(value, end), place)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.margins(x=0.2)
    ax.locator_params("x", nbins=6)
    ax.hlines(np.arange(1, len(names)) - 0.5, 0, 1, "0.85", transform=ax.get_yaxis_transform())
    ax.set_xlabel(f"Change in {what}, for each unit")
    if len(groups) > 1:
        legend_beside(ax)
    _name_rows(ax, "Covariate", names)
    return ax


def _waterfall(ax: Axes, baseline: float, parts: Array) -> None:
    ends, places = baseline + np.cumsum(parts), np.arange(len(parts))
    digits = 2 - int(np.floor(np.log10(np.abs(parts).max() or 1)))
    ax.barh(places, parts, 0.6, ends - parts, color=np.where(parts > 0, RED, BLUE))
    ax.vlines(ends[:-1], places[:-1] + 0.3, places[:-1] + 0.7, color=INK, linewidth=0.6)
    for place, part, end in zip(places, parts, ends, strict=True):
        _write(ax, f"{round(part, digits) + 0:+.3g}", max(end, end - part), place)
    ax.axvline(baseline, color=INK, linewidth=0.8, linestyle=":")
    ax.use_sticky_edges = False
    ax.margins(x=0.18)
    ax.set_xlabel("Prediction")
    ax.set_title(f"From the baseline {baseline:.3g} to the prediction {ends[-1]:.3g}")


def _points(ax: Axes, baseline: float, parts: Array) -> None:
    rng = np.random.default_rng(0)
    parts = parts[rng.permutation(len(parts))[:_MOST_ROWS]]
    places = np.arange(parts.shape[1]) + rng.uniform(-0.3, 0.3, parts.shape)
    colors = np.where(parts.ravel() > 0, RED, BLUE)
    alpha = float(np.clip(100 / len(parts), 0.2, 0.9))
    ax.scatter(parts.ravel(), places.ravel(), 8, colors, alpha=alpha, linewidths=0)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_xlabel(f"What it adds to the baseline of {baseline:.3g}, for each row")


def _write(ax: Axes, text: str, x: Any, y: Any) -> None:
    ax.annotate(text, (x, y), (6, 0), textcoords="offset points", va="center", fontsize=8)


def _name_rows(ax: Axes, label: str, names: list[str]) -> None:
    ax.set_ylabel(label)
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
