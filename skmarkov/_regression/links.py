"""The distribution functions F that turn a linear predictor into a probability.

All are symmetric, so that 1 - F(x) is F(-x) and neither tail loses digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from skmarkov._utils.validation import Array

# How the kernels name a link.
LOGIT, PROBIT, CAUCHY, LOG = range(4)


class Link(NamedTuple):
    code: int
    log_cdf: Callable[[Array], Array]
    log_density: Callable[[Array], Array]
    log_density_slope: Callable[[Array], Array]
    quantile: Callable[[Array], Array]


LINKS = {
    "logit": Link(
        LOGIT,
        special.log_expit,
        lambda x: 2 * special.log_expit(np.abs(x)) - np.abs(x),
        lambda x: -np.tanh(x / 2),
        special.logit,
    ),
    "probit": Link(
        PROBIT,
        special.log_ndtr,
        lambda x: -(x**2 + np.log(2 * np.pi)) / 2,
        np.negative,
        special.ndtri,
    ),
    "cauchy": Link(
        CAUCHY,
        lambda x: np.log(np.arctan2(1, -x) / np.pi),
        lambda x: -np.log1p(x**2) - np.log(np.pi),
        lambda x: -2 * x / (1 + x**2),
        lambda p: np.tan(np.pi * (p - 0.5)),
    ),
}
