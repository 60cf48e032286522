"""Numbers with hidden states, as the kernels see them."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._utils.validation import Array


class Series(NamedTuple):
    """K hidden states, d columns and windows of Q values. Parameters go by the kind of step.

    Given the hidden state and the window before it, a value has the mean ``intercept + slopes @
    window``. Its variance is its noise, plus that mean if it is a count.
    """

    values: Array  # (n_steps * d,), step by step
    offsets: Array
    kinds: Array
    beliefs: Array  # at the first step of a segment
    openings: Array  # each segment's among them
    matrices: Array  # (m, K, K)
    intercepts: Array  # (m, K, d)
    slopes: Array  # (m, K, d, Q)
    noises: Array  # (m, K, d)
    is_count: bool


class Outputs(NamedTuple):
    """What a sweep writes. An empty array is not wanted."""

    origins: Array  # ascending steps. What is reported is given the steps before these,
    is_weighed: bool  # or up to these,
    targets: Array  # and is about these.
    directions: Array  # (r, d): the sums of the columns whose moments are reported
    proba: Array  # (n, K)
    means: Array  # (r, n, K)
    variances: Array
    beliefs: Array  # at the origins
    log_proba: Array  # (d, n_steps): each value's, given the earlier steps and columns
    by_state: Array  # (n_steps, K): each step's log-likelihood, added to what is there
    noise: Array  # by value, a uniform for the hidden state and a level for the value to draw

    @classmethod
    def of(cls, series: Series, origins: Array | None = None, **given: Any) -> "Outputs":
        (n_hidden, width), origins = (
            series.noises.shape[1:],
            np.empty(0) if origins is None else origins,
        )
        directions = np.ascontiguousarray(given.pop("directions", np.empty((0, width))))
        moments = np.empty((2, len(directions), len(origins), n_hidden))
        return cls(
            np.array(origins, int), False, np.array(given.pop("targets", origins), int), directions,
            np.empty((len(origins), n_hidden)), moments[0], moments[1], np.empty((0, 0, 0, 0)),
            np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0)),
        )._replace(**given)  # fmt: skip
