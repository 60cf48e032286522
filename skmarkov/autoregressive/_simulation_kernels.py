"""Simulating counts. Each kernel fills its paths after their first `order` steps.

It returns the step at which a mean ran away, or -1.
"""

import math
from typing import Any

from skmarkov._distributions.count_kernels import quantile
from skmarkov._distributions.count_limits import LARGEST_LOGIT, RUNAWAY
from skmarkov._utils.jit import allocating_kernel, helper
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._bases import Predictor


@allocating_kernel  # Numba's Poisson sampler builds a list
def _unbounded(rng: Any, mean: float, dispersion: float) -> float:
    if dispersion > 0:
        mean *= dispersion * rng.standard_gamma(1 / dispersion)
    return float(rng.poisson(mean))


@helper
def _binomial(rng: Any, n: float, proba: float) -> float:
    """Halve the trials at their median uniform, a beta variate, until few are left to search."""
    count = 0.0
    while n > 64:
        rank = n // 2 + 1
        median = rng.beta(rank, n + 1 - rank)
        if median < proba:
            count, n, proba = count + rank, n - rank, (proba - median) / (1 - median)
        else:
            n, proba = rank - 1, proba / median
    if not n:
        return count
    rarer = quantile(rng.random(), n * min(proba, 1 - proba), -1 / n)
    return count + (rarer if proba < 0.5 else n - rarer)


@allocating_kernel
def simulate_regression(
    predictor: Predictor, order: int, log_lags: bool, dispersion: float, shifts: Array,
    rows: Array, rng: Any, paths: Array,
) -> int:  # fmt: skip
    for i in range(len(paths)):
        path = paths[i, :, 0]
        for t in range(order, len(path)):
            eta = shifts[rows[i] + t - order]
            for term in range(len(predictor.coef)):
                product = predictor.coef[term]
                for j in range(predictor.starts[term], predictor.starts[term + 1]):
                    lagged = path[t - predictor.lags[j]]
                    product *= math.log1p(lagged) if log_lags else lagged
                eta += product
            if not math.exp(eta) <= RUNAWAY:
                return t - order
            path[t] = _unbounded(rng, math.exp(eta), dispersion)
    return -1


@allocating_kernel
def simulate_thinning(
    thinning: Array, mean: float, dispersion: float, rng: Any, paths: Array
) -> int:
    order = len(thinning)
    for i in range(len(paths)):
        path = paths[i, :, 0]
        for t in range(order, len(path)):
            path[t] = _unbounded(rng, mean, dispersion)
            for lag in range(1, order + 1):
                path[t] += _binomial(rng, path[t - lag], thinning[lag - 1])
            if path[t] > RUNAWAY:
                return t - order
    return -1


@allocating_kernel
def simulate_sites(
    coef: Array, log_lags: bool, n_trials: int, shifts: Array, rows: Array, rng: Any,
    coded: Array, paths: Array,
) -> int:  # fmt: skip
    """`coef` is by site, lag from 0 and source; `coded` is a ring of the latest steps."""
    order, n_sites = coef.shape[1] - 1, len(coef)
    for i in range(len(paths)):
        for t in range(paths.shape[1]):
            for site in range(n_sites):
                if t >= order:
                    eta = shifts[rows[i] + t - order, site]
                    for lag in range(order + 1):
                        weights, values = coef[site, lag], coded[(t - lag) % (order + 1)]
                        for source in range(n_sites if lag else site):
                            eta += weights[source] * values[source]
                    if n_trials:
                        proba = 1 / (1 + math.exp(-min(eta, LARGEST_LOGIT)))
                        paths[i, t, site] = _binomial(rng, float(n_trials), proba)
                    elif math.exp(eta) <= RUNAWAY:
                        paths[i, t, site] = _unbounded(rng, math.exp(eta), 0.0)
                    else:
                        return t - order
                value = paths[i, t, site]
                coded[t % (order + 1), site] = math.log1p(value) if log_lags else value
    return -1
