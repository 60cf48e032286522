"""The transitions as the kernels see them. Arrays run over the regimes, or hold them end to end."""

from typing import NamedTuple

from skmarkov._utils.validation import Array


class LagProducts(NamedTuple):
    """Products of lags, times their coefficients."""

    firsts: Array  # regime r owns the terms firsts[r] to firsts[r + 1]
    starts: Array  # term i multiplies the lags starts[i] to starts[i + 1]
    lags: Array
    coef: Array


class RegressionLaw(NamedTuple):
    """A binomial law or, under the log link, one of counts whose last state takes the tail."""

    terms: LagProducts
    table_starts: Array
    tables: Array  # the predictor at every context, for a basis that cannot be compiled
    coded: Array  # the value of each state as a lag
    shifts: Array  # what each step adds to the predictor; cells wrap round it
    links: Array
    dispersions: Array
    log_choose: Array  # the binomial coefficients


class RegressionStepper(NamedTuple):
    terms: LagProducts
    log_lags: Array
    dispersions: Array


class ThinningStepper(NamedTuple):
    thinning: Array
    dispersions: Array


class SiteStepper(NamedTuple):
    coef: Array  # by regime, site, lag from 0 and source
    log_lags: Array
    n_trials: Array  # 0 for unbounded counts
    dispersions: Array  # then by regime and site
    coded: Array  # scratch for a window
