"""A regression as a law for the engine, where a table is too large or covariates move it."""

from typing import NamedTuple

from skmarkov._utils.validation import Array
from skmarkov.autoregressive._bases import Predictor


class RegressionLaw(NamedTuple):
    """A binomial law or, under the log link, one of counts whose last state takes the tail."""

    predictor: Predictor
    coded: Array  # the value of each state as a lag
    shifts: Array  # what each step adds to the predictor; cells wrap round it
    link: int
    dispersion: float
    log_choose: Array  # the binomial coefficients
