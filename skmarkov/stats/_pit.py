"""The probability integral transform."""

from typing import Any

import numpy as np

from skmarkov._base._access import predictor_of
from skmarkov._utils.validation import Array, Seed, as_generator
from skmarkov.stats._reading import ready_on


def randomized_pit(model: Any, X: Any, random_state: Seed = None) -> Array:
    r"""The randomised probability integral transform (PIT), a residual for any kind of value.

    .. math:: u_t = P(X_t < x_t \mid \text{past}) + v_t \, P(X_t = x_t \mid \text{past})

    with independent uniform :math:`v_t`. This places each row within its predicted distribution.
    Under the true model the :math:`u_t` of a series are independent and uniform. A U-shaped
    histogram means predictions that are too sure, and autocorrelation means memory that the model
    lacks. Use held-out data: a `MarkovChain` fitted to X makes its histogram flat by construction.

    Parameters
    ----------
    model : model
        If unfitted, a clone is fitted to X. States that are not numbers rank as in ``states_``.
    X : Series, DataFrame or array-like
        The series, one row per time step, in any form that ``fit`` takes.
    random_state : int, RandomState or Generator, optional
        Seeds the random draws. Pass an int for the same result in every call.

    Returns
    -------
    ndarray of shape (n,) or (n, n_columns)
        NaN where X is missing or not among the states. A model of vectors places each column in its
        own marginal distribution.

    Examples
    --------
    >>> from scipy.stats import kstest
    >>> from skmarkov import MarkovChain
    >>> from skmarkov.stats import randomized_pit
    >>> model = MarkovChain.from_params([[0.9, 0.1], [0.3, 0.7]])
    >>> u = randomized_pit(model, model.sample(1000, random_state=0), random_state=1)
    >>> bool(kstest(u, "uniform").pvalue > 0.05)
    True
    """
    model, panel = ready_on(model, X)
    cells = np.flatnonzero(panel.known)
    bounds = np.full((2, panel.values.size), np.nan)
    if cells.size:
        bounds[:, cells] = predictor_of(model, panel).predict(cells).cdf(panel.flat[cells])
    below, reached = panel.layout.to_rows(bounds.reshape(2, *panel.values.shape))
    # Drawn row by row, so that later rows change nothing; and from a stream of its own, since the
    # same seed may have simulated X.
    uniforms = as_generator(as_generator(random_state)).random(below.shape[::-1]).T
    places = np.clip(below + uniforms * (reached - below), 0, 1)
    return places[0] if len(places) == 1 else places.T
