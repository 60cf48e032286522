"""What a fit in continuous time reports."""

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skmarkov._base._summary import normal_quantile, wald_table
from skmarkov._series.labels import state_index
from skmarkov._series.panel import Panel
from skmarkov._utils import ascent
from skmarkov._utils.validation import Array, warn
from skmarkov.continuous._likelihood import RateLikelihood
from skmarkov.continuous._steps import Transitions

_MOST_PARAMETERS = 500  # for standard errors


def estimates(
    likelihood: RateLikelihood, theta: Array, allowed: Array, states: Array, is_trial: bool
) -> tuple[tuple[Array, Array, Array], Array | None]:
    """The allowed moves, the estimates and their variances; and any root of their covariance."""
    moves = np.argwhere(allowed)
    theta = likelihood.cleaned(theta) if len(moves) else theta
    values = likelihood.table(likelihood.in_units(theta))
    variances, factor = np.full(values.shape, np.nan), None
    if likelihood.is_plain:  # counts over exposure
        variances = values**2 / np.where(values > 0, likelihood.changes[allowed], 1)
    elif 0 < len(theta) <= _MOST_PARAMETERS and not is_trial:
        factor = ascent.covariance_factor(likelihood, theta, likelihood.in_units)
        variances = likelihood.table((factor**2).sum(axis=1))
        is_open = ~(variances[0] < 100 * values[0] ** 2) & (likelihood.table(theta)[0] ** 2 > 0.5)
        if is_open.any():
            pairs = list(map(tuple, states[moves[is_open]].tolist()))
            warn(
                f"The data do not determine the rates of {pairs[:6]}: the visits are too far apart "
                "for such quick moves. Predictions at such waits hold, but the rates do not. List "
                "fewer moves in allowed, or merge states.",
                ConvergenceWarning,
            )
    return (moves, values, variances), factor


def opening(panel: Panel, steps: Transitions, n_states: int) -> Array:
    """How the sequences begin, with the states' overall shares as one more of them."""
    is_used = panel.known if panel.counted is None else panel.known & panel.counted
    cells = np.flatnonzero(is_used)
    codes, weights = panel.flat[cells], panel.weights_at(cells)
    shares, is_first = np.bincount(codes, weights, n_states), steps.previous[cells] < 0
    counts = np.bincount(codes[is_first], weights[is_first], n_states) + shares / shares.sum()
    return counts / counts.sum()


def table(
    moves: Array, values: Array, variances: Array, terms: list[str], states: Array,
    confidence_level: float,
) -> pd.DataFrame:  # fmt: skip
    levels = [["rate", *terms], state_index(states), state_index(states)]
    codes = [np.arange(len(values)).repeat(len(moves)), *np.tile(moves.T, len(values))]
    index = pd.MultiIndex(levels, codes, names=["term", "from", "to"])
    boundary = np.tile(values[0] == 0, len(values))
    result = wald_table(
        index, values.ravel(), variances.ravel(), confidence_level, boundary=boundary
    )
    rates, errors = result[["estimate", "std_error"]].to_numpy()[: len(moves)].T
    logs = normal_quantile(confidence_level) * errors / np.where(rates > 0, rates, np.nan)
    factors = np.exp(np.minimum(logs, 300))
    result.iloc[: len(moves), 2:4] = np.column_stack([rates / factors, rates * factors])
    return result
