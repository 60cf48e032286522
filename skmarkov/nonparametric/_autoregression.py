"""The robust autoregression that makes a forest's first forecast."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._series.setting import Setting
from skmarkov._utils.validation import Array
from skmarkov._utils.weighted import centres_and_spreads

_MOST_LAG = 400  # of a cycle whose last turn is looked at
_ROWS_PER_TERM = 10
_LEAST_GAIN = 0.003  # of the mean absolute error, for longer lags to be worth their cost
_HUBER = 1.0  # typical errors, beyond which one counts by its size and not its square


class Autoregression(NamedTuple):
    lags: Array
    lag_coef: Array  # of every lag from 1, and of at least three
    setting_coef: Array  # the intercept first
    errors: Array  # of each row when it is left out


def candidate_lags(setting: Setting, n_rows: float) -> Array:
    """The last few steps, and those about one and two turns back of each short cycle."""
    lags, longest = {1, 2, 3, 4, 5}, min(setting.panel.layout.sequence_lengths.max() / 4, _MOST_LAG)
    for turns in np.diff(setting.phases[:, :1000]) % 1:
        period = round(1 / max(np.median(turns), 1e-9))
        for lag in (period, 2 * period) if period < 100 else (period,) * (period % 24 == 0):
            lags |= {lag - 1, lag, lag + 1} if 1 < lag < longest else set()
    return np.array(sorted(lags))[: max(int(n_rows / _ROWS_PER_TERM), 1)]


def autoregress(
    lags: Array, histories: Array, design: Array, changes: Array, weights: Array
) -> Autoregression:
    """Nearly least absolute deviations, on as few of the runs of consecutive lags as will do."""

    def fitted(own: Array) -> Autoregression:
        last = histories[:, :1]
        terms = np.hstack([last, histories[:, own[1:] - 1] - last, design])
        ridges = np.append(1e-6, np.ones(terms.shape[1] - 1))
        coef, errors = robust_ridge(terms, changes, weights, ridges, 10, bend=0.2)
        lag_coef, (older, others) = np.zeros(max(own[-1], 3)), np.split(coef[2:], [len(own) - 1])
        # A root above 1 would explode, and becomes a drift.
        lag_coef[own - 1] = np.append(1 + min(coef[1], 0) - older.sum(), older)
        drift = coef[0] + max(coef[1], 0) * np.average(last[:, 0], weights=weights)
        return Autoregression(own, lag_coef, np.append(drift, others), errors)

    fits = [fitted(lags[: end + 1]) for end in np.flatnonzero(np.diff(lags, append=0) != 1)]
    losses = np.array([np.abs(each.errors) @ weights for each in fits])
    return fits[np.argmax(losses <= losses.min() * (1 + _LEAST_GAIN))]


def error_power(errors: Array, log_sizes: Array, weights: Array) -> float:
    """The power of the recent changes' size, up to 0.9, with which the errors' size goes."""
    logs = np.log(np.abs(errors) + 0.05 * np.exp(log_sizes))
    return float(np.clip(robust_ridge(log_sizes[:, None], logs, weights, 30.0, 1)[0][1], 0, 0.9))


def robust_ridge(
    terms: Array,
    targets: Array,
    weights: Array,
    ridge: Any,
    n_rounds: int,
    bend: float = _HUBER,
    least: Any = 0.0,
) -> tuple[Array, Array]:
    """Huber's regression, the intercept first, and each row's error when it is left out.

    The ridge acts on the terms divided by their spreads, or by `least` if that is more.
    """
    shares, (centres, scales) = weights / weights.sum(), centres_and_spreads(terms, weights)
    scales = np.maximum(scales, least)
    scales[scales <= 1e-9 * np.abs(targets).max()] = np.inf
    design, trust = np.c_[np.ones(len(terms)), (terms - centres) / scales], np.ones(len(terms))
    penalty = np.diag(np.append(0, ridge * np.ones(terms.shape[1])))
    for _ in range(n_rounds):
        weighted = design.T * (weights * trust)
        inverse = np.linalg.inv(weighted @ design + penalty * (shares @ trust))
        coef, used = inverse @ (weighted @ targets), trust
        errors = targets - design @ coef
        edge = bend * (shares @ np.abs(errors)) + 1e-300
        trust = edge / np.maximum(np.abs(errors), edge)
    leverages = np.einsum("nj,nj->n", design @ inverse, design) * used
    slopes = coef[1:] / scales
    return np.append(coef[0] - slopes @ centres, slopes), errors / np.maximum(1 - leverages, 0.25)
