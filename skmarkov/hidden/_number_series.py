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
    proba: Array  # (n, K)
    means: Array  # (d, n, K)
    variances: Array
    beliefs: Array  # at the origins
    log_proba: Array  # (d, n_steps): each value's, given the earlier steps and columns
    by_state: Array  # (n_steps, K): each step's log-likelihood, added to what is there
    noise: Array  # by value, a uniform for the hidden state and a level for the value to draw

    @classmethod
    def of(
        cls,
        series: Series,
        origins: Array | None = None,
        *,
        with_moments: bool = False,
        **given: Any,
    ) -> "Outputs":
        n_hidden, width = series.noises.shape[1:]
        steps = np.array([] if origins is None else origins, int)
        means, variances = np.empty((2, width * with_moments, len(steps), n_hidden))
        return cls(
            steps, False, np.array(given.pop("targets", steps), int),
            np.empty((len(steps), n_hidden)), means, variances, np.empty((0, 0, 0, 0)),
            np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0)),
        )._replace(**given)  # fmt: skip
