"""What a Markov chain implies: its classes, its long run and its passage times.

The functions take a fitted model or a transition matrix, and label their results. A model of order
above 1 is analysed as the first-order chain between its contexts.
"""

from skmarkov.analysis._attribution import removal_effects
from skmarkov.analysis._dynamics import mixing_time, n_step_matrix
from skmarkov.analysis._long_run import entropy_rate, reversed_chain, stationary_distributions
from skmarkov.analysis._models import parsimony_coefficient, to_first_order
from skmarkov.analysis._passage import (
    absorption_probabilities,
    absorption_times,
    mean_first_passage_times,
    sojourn_times,
)
from skmarkov.analysis._paths import path_classes
from skmarkov.analysis._rescaling import rescaled_matrix
from skmarkov.analysis._structure import communicating_classes, period
from skmarkov.analysis._uncertainty import posterior_draws

__all__ = [
    "absorption_probabilities",
    "absorption_times",
    "communicating_classes",
    "entropy_rate",
    "mean_first_passage_times",
    "mixing_time",
    "n_step_matrix",
    "parsimony_coefficient",
    "path_classes",
    "period",
    "posterior_draws",
    "removal_effects",
    "rescaled_matrix",
    "reversed_chain",
    "sojourn_times",
    "stationary_distributions",
    "to_first_order",
]
