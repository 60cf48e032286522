"""Which lags matter: in a search, in a mixture, and in the data."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from skmarkov import stats
from skmarkov._base._typing import Criterion
from skmarkov._utils.validation import check_option
from skmarkov.mixtures import JacobsLewis
from skmarkov.plot._canvas import (
    BLUE,
    COLORS,
    INK,
    RED,
    SHADES,
    Axes,
    as_text,
    fitted_model,
    get_axes,
    label_cells,
    whole_ticks,
    write_in_cells,
)

Measure: TypeAlias = Literal["cramers_v", "cohens_kappa", "mutual_information"]

_MEASURES = {
    "cramers_v": ("Cramér's V", "o-"),
    "cohens_kappa": ("Cohen's κ", "s--"),
    "mutual_information": ("Mutual information (nats)", "^:"),
}


def selection_grid(
    model: Any, *, criterion: Criterion | None = None, ax: "Axes | None" = None
) -> Axes:
    """Draw the information criterion of the best lags of each size that `MCsr` searched.

    There is a cell for each order and number of lags. It shows the criterion's excess over the
    lowest value and, if there is room, the lags. The lowest is darkest and framed. Colours are
    logarithmic, since large tables are worse by thousands.

    Parameters
    ----------
    model : fitted MCsr
        The model whose search to draw.
    criterion : {"bic", "aic"}, optional
        The Bayesian or Akaike's criterion; by default the model's own, which chose each cell's
        lags.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    References
    ----------
    Kharin, Yu. Statistical analysis of discrete-valued time series by parsimonious high-order
    Markov chains, table 1.

    Examples
    --------
    >>> from skmarkov import MCsr, plot
    >>> ax = plot.selection_grid(MCsr(max_order=4).fit(list("aabb" * 50)))
    >>> ax.images[0].get_array().shape
    (4, 4)
    """
    model = fitted_model(model, "selection_", "an MCsr")
    criterion = model.criterion if criterion is None else criterion
    check_option("criterion", criterion, get_args(Criterion))
    table = model.selection_
    if table.empty:
        raise ValueError("This MCsr was built from parameters and searched nothing. Call fit.")
    orders, columns = np.unique(table["order"], return_inverse=True)
    sizes, rows = np.unique(table["n_connections"], return_inverse=True)
    above = (table[criterion] - table[criterion].min()).to_numpy(float)
    excess = np.full((len(sizes), len(orders)), np.nan)
    excess[rows, columns] = above

    ax = get_axes(ax, min(2.6 + 0.75 * len(orders), 10), min(1.6 + 0.45 * len(sizes), 7))
    from matplotlib.colors import SymLogNorm
    from matplotlib.patches import Rectangle

    scale = SymLogNorm(10, vmin=0, vmax=max(above.max(), 10))
    image = ax.imshow(excess, f"{SHADES}_r", scale, aspect="auto", origin="lower")
    ax.figure.colorbar(image, ax=ax, label=f"{criterion.upper()} above the lowest", aspect=30)
    label_cells(ax, "x", as_text(orders))
    label_cells(ax, "y", as_text(sizes))
    numbers = np.full(excess.shape, "", object)
    numbers[rows, columns] = [f"{each:.0f}" if each < 1e5 else f"{each:.0e}" for each in above]
    with_lags = numbers.copy()
    with_lags[rows, columns] += [_lags_line(lags) for lags in table["lags"]]
    if not write_in_cells(ax, image, with_lags):
        write_in_cells(ax, image, numbers)
    corner = (columns[above.argmin()] - 0.5, rows[above.argmin()] - 0.5)
    ax.add_patch(Rectangle(corner, 1, 1, fill=False, ec=RED, lw=2.5, clip_on=False, zorder=3))
    ax.set(xlabel="Order s", ylabel="Number of lags r")
    return ax


def lag_weights(model: Any, *, confidence_level: float = 0.95, ax: "Axes | None" = None) -> Axes:
    """Draw the weight of each lag of a mixture, with the intervals of its ``summary``.

    There is no interval for a weight on a boundary, for a model built from parameters, or for
    ``MTD(per_lag=True)``, whose weights are not identified.

    Parameters
    ----------
    model : fitted MTD or JacobsLewis
        The model whose weights to draw.
    confidence_level : float, default=0.95
        The coverage of the intervals, between 0 and 1.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> from skmarkov import MTD, plot
    >>> ax = plot.lag_weights(MTD.from_params([0.7, 0.3], [[0.9, 0.1], [0.2, 0.8]]))
    >>> [float(bar.get_height()) for bar in ax.patches]
    [0.7, 0.3]
    """
    model = fitted_model(model, "_maximise", "an MTD or a JacobsLewis")
    weights = model.weights_
    lags = np.arange(1, len(weights) + 1) if isinstance(model, JacobsLewis) else model.lags_
    identified = isinstance(model, JacobsLewis) or hasattr(model, "transition_matrix_")
    limits = np.full((len(weights), 2), np.nan)
    if identified and hasattr(model, "_counts"):
        summary = model.summary(confidence_level)
        limits = summary.loc[[f"weight[{lag}]" for lag in lags], ["lower", "upper"]].to_numpy()

    ax = get_axes(ax)
    ax.bar(lags, weights, color=BLUE, alpha=0.7, label="Weight")
    known = ~np.isnan(limits).any(axis=1)
    if known.any():
        label = f"{100 * confidence_level:g}% interval"
        ax.vlines(np.array(lags)[known], *limits[known].T, color=INK, label=label)
        ax.legend(frameon=False)
    if len(lags) <= 12:
        ax.set_xticks(lags)
    else:
        whole_ticks(ax.xaxis)
    ax.set(xlabel="Lag", ylabel="Weight" if identified else "Weight (one of several equal fits)")
    return ax


def serial_dependence(
    X: Any,
    max_lag: int = 10,
    *,
    measure: Measure | None = None,
    ax: "Axes | None" = None,
    sequence: Any = None,
    time: Any = None,
    target: Any = None,
    freq: Any = "auto",
) -> Axes:
    """Draw how a series of labels depends on its value at each lag.

    The measures are those of `skmarkov.stats.serial_dependence`. On two states Cramér's V is
    almost the absolute value of Cohen's κ, so the two curves overlap.

    Parameters
    ----------
    X : Series, DataFrame or array-like
        Labels. No pair crosses sequences, and columns are pooled.
    max_lag : int, default=10
        The largest lag.
    measure : {"cramers_v", "cohens_kappa", "mutual_information"}, optional
        The one measure to draw; by default all three.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.
    sequence, time, target, freq : optional
        The columns of a long table and the time between its steps, as in `MarkovChain`.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> from skmarkov import plot
    >>> ax = plot.serial_dependence(list("ab" * 50), max_lag=3, measure="cramers_v")
    >>> ax.lines[0].get_ydata().round(6)
    array([1., 1., 1.])
    """
    if measure is not None:
        check_option("measure", measure, get_args(Measure))
    table = stats.serial_dependence(
        X, max_lag, sequence=sequence, time=time, target=target, freq=freq
    )
    ax = get_axes(ax)
    for (name, (label, style)), color in zip(_MEASURES.items(), COLORS, strict=False):
        if measure in (None, name):
            look = {"color": color, "fillstyle": "full" if name == "cramers_v" else "none"}
            ax.plot(table.index.to_numpy(), table[name].to_numpy(float), style, label=label, **look)
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set(xlabel="Lag", ylabel="Dependence" if measure is None else _MEASURES[measure][0])
    whole_ticks(ax.xaxis)
    if measure is None:
        low, high = ax.get_ylim()
        ax.set_ylim(top=high + 0.3 * (high - low))  # a peak may lie at any lag
        ax.legend(frameon=False, loc="upper right")
    return ax


def _lags_line(lags: tuple[int, ...]) -> str:
    """The lags on a line of their own, with runs of three or more written as 1–3."""
    runs = np.split(lags, np.flatnonzero(np.diff(lags) > 1) + 1)
    parts = (f"{run[0]}–{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in runs)
    return f"\n({','.join(parts)})"
