"""How the core's kernels evaluate and simulate each of the compiled transitions."""

import math
from typing import Any

from skmarkov._distributions.count_kernels import draw_binomial, draw_unbounded, log_pmf, mean_of
from skmarkov._distributions.count_limits import LARGEST_LOGIT, RUNAWAY
from skmarkov._inference.count_lags.kernels import next_parts
from skmarkov._inference.simulation_kernels import draw_step
from skmarkov._inference.sparse.law_kernels import compress, probability, successors
from skmarkov._regression.links import LOG, LOGIT, PROBIT
from skmarkov._utils.jit import helper, implements, subroutine
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._compiled import (
    RegressionLaw,
    RegressionStepper,
    SiteStepper,
    ThinningStepper,
)


@helper
def _predictor(law: RegressionLaw, context: Array, season: int, cell: int) -> float:
    firsts, starts, lags, coef = law.terms
    eta, place = law.shifts[cell % len(law.shifts)], law.table_starts[season]
    size = law.table_starts[season + 1] - place
    if size:
        stride, position = 1, len(context) - 1
        while stride < size:
            place += stride * context[position]
            stride, position = stride * law.coded.shape[1], position - 1
        return eta + law.tables[place]
    for term in range(firsts[season], firsts[season + 1]):
        product = coef[term]
        for i in range(starts[term], starts[term + 1]):
            product *= law.coded[season, context[len(context) - lags[i]]]
        eta += product
    return eta


@subroutine
def _log_cdf(link: int, eta: float) -> float:
    if link == LOGIT:
        return min(eta, 0.0) - math.log1p(math.exp(-abs(eta)))
    if link == PROBIT:  # kept finite, since it may be multiplied by 0
        return max(math.log(math.erfc(-eta / math.sqrt(2)) / 2), -1e4)
    return math.log(math.atan2(1.0, -eta) / math.pi)


@helper
def _binomial(law: RegressionLaw, success: float, failure: float, count: int) -> float:
    n_trials = len(law.log_choose) - 1
    return math.exp(law.log_choose[count] + count * success + (n_trials - count) * failure)


@implements(probability, RegressionLaw)
def _probability(
    law: RegressionLaw, context: Array, key: Any, season: int, cell: int, symbol: int
) -> float:
    eta, link = _predictor(law, context, season, cell), law.links[season]
    if link == LOG:  # the last state is never observed
        return math.exp(log_pmf(float(symbol), mean_of(eta), law.dispersions[season]))
    return _binomial(law, _log_cdf(link, eta), _log_cdf(link, -eta), symbol)


@implements(successors, RegressionLaw)
def _successors(
    law: RegressionLaw, context: Array, key: Any, season: int, cell: int, symbols: Array,
    proba: Array,
) -> int:  # fmt: skip
    eta, link, last = _predictor(law, context, season, cell), law.links[season], len(proba) - 1
    if link == LOG:
        mean, proba[last] = mean_of(eta), 1.0
        for count in range(last):
            proba[count] = math.exp(log_pmf(float(count), mean, law.dispersions[season]))
            proba[last] -= proba[count]
    else:
        success, failure = _log_cdf(link, eta), _log_cdf(link, -eta)
        for count in range(last + 1):
            proba[count] = _binomial(law, success, failure, count)
    return compress(proba, symbols, proba)


@helper
def _log_mean(stepper: RegressionStepper, regime: int, eta: float, window: Array) -> float:
    firsts, starts, lags, coef = stepper.terms
    for term in range(firsts[regime], firsts[regime + 1]):
        product = coef[term]
        for i in range(starts[term], starts[term + 1]):
            product *= math.log1p(window[lags[i]]) if stepper.log_lags[regime] else window[lags[i]]
        eta += product
    return eta


@implements(next_parts, RegressionStepper)
def _regression_parts(
    stepper: RegressionStepper, regime: int, shift: float, window: Array, parts: Array
) -> None:
    parts[0, 0] = mean_of(_log_mean(stepper, regime, shift, window))
    parts[1, 0] = stepper.dispersions[regime]


@implements(next_parts, ThinningStepper)
def _thinning_parts(
    stepper: ThinningStepper, regime: int, shift: float, window: Array, parts: Array
) -> None:
    order = len(window) - 1
    for lag in range(1, order + 1):
        parts[0, lag - 1] = window[lag] * stepper.thinning[regime, lag - 1]
        parts[1, lag - 1] = -1 / max(window[lag], 1.0)
    parts[0, order], parts[1, order] = shift, stepper.dispersions[regime]


@implements(draw_step, RegressionStepper)
def _step_regression(
    stepper: RegressionStepper, regime: int, shifts: Array, rng: Any, path: Array, t: int
) -> bool:
    mean = math.exp(_log_mean(stepper, regime, shifts[0], path[t::-1, 0]))
    if not mean <= RUNAWAY:
        return False
    path[t, 0] = draw_unbounded(rng, mean, stepper.dispersions[regime])
    return True


@implements(draw_step, ThinningStepper)
def _step_thinning(
    stepper: ThinningStepper, regime: int, shifts: Array, rng: Any, path: Array, t: int
) -> bool:
    count = draw_unbounded(rng, shifts[0], stepper.dispersions[regime])
    for lag in range(1, stepper.thinning.shape[1] + 1):
        count += draw_binomial(rng, path[t - lag, 0], stepper.thinning[regime, lag - 1])
    path[t, 0] = count
    return count <= RUNAWAY


@implements(draw_step, SiteStepper)
def _step_sites(
    stepper: SiteStepper, regime: int, shifts: Array, rng: Any, path: Array, t: int
) -> bool:
    coef, coded, in_logs = stepper.coef[regime], stepper.coded, stepper.log_lags[regime]
    for lag in range(1, len(coded)):
        for site in range(len(coef)):
            coded[lag, site] = math.log1p(path[t - lag, site]) if in_logs else path[t - lag, site]
    for site in range(len(coef)):
        eta = shifts[site]
        for lag in range(len(coded)):
            for source in range(len(coef) if lag else site):
                eta += coef[site, lag, source] * coded[lag, source]
        if stepper.n_trials[regime]:
            proba = 1 / (1 + math.exp(-min(eta, LARGEST_LOGIT)))
            path[t, site] = draw_binomial(rng, stepper.n_trials[regime], proba)
        elif math.exp(eta) <= RUNAWAY:
            path[t, site] = draw_unbounded(rng, math.exp(eta), stepper.dispersions[regime, site])
        else:
            return False
        coded[0, site] = math.log1p(path[t, site]) if in_logs else path[t, site]
    return True
