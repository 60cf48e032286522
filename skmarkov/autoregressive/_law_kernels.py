"""The engine's two operations for a `RegressionLaw`."""

import math
from typing import Any

from numba import int64

from skmarkov._distributions.count_kernels import log_pmf, mean_of
from skmarkov._inference.sparse.law_kernels import compress, probability, successors
from skmarkov._utils.jit import helper, implements, subroutine
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._links import LOG, LOGIT, PROBIT
from skmarkov.autoregressive._regression_law import RegressionLaw


@helper
def _predictor(law: RegressionLaw, context: Array, key: Any, cell: int) -> float:
    table, starts, lags, coef = law.predictor
    eta = law.shifts[cell % len(law.shifts)]
    if len(table):
        return eta + table[int64(key)]
    for term in range(len(coef)):
        product = coef[term]
        for i in range(starts[term], starts[term + 1]):
            product *= law.coded[context[len(context) - lags[i]]]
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
    n_trials = len(law.coded) - 1
    return math.exp(law.log_choose[count] + count * success + (n_trials - count) * failure)


@implements(probability, RegressionLaw)
def _probability(
    law: RegressionLaw, context: Array, key: Any, season: int, cell: int, symbol: int
) -> float:
    eta = _predictor(law, context, key, cell)
    if law.link == LOG:  # the last state is never observed
        return math.exp(log_pmf(float(symbol), mean_of(eta), law.dispersion))
    return _binomial(law, _log_cdf(law.link, eta), _log_cdf(law.link, -eta), symbol)


@implements(successors, RegressionLaw)
def _successors(
    law: RegressionLaw, context: Array, key: Any, season: int, cell: int, symbols: Array,
    proba: Array,
) -> int:  # fmt: skip
    eta, last = _predictor(law, context, key, cell), len(proba) - 1
    if law.link == LOG:
        mean, proba[last] = mean_of(eta), 1.0
        for count in range(last):
            proba[count] = math.exp(log_pmf(float(count), mean, law.dispersion))
            proba[last] -= proba[count]
    else:
        success, failure = _log_cdf(law.link, eta), _log_cdf(law.link, -eta)
        for count in range(last + 1):
            proba[count] = _binomial(law, success, failure, count)
    return compress(proba, symbols, proba)
