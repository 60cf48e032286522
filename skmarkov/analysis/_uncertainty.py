"""Chains drawn from the posterior of a fitted one."""

from typing import Any

import numpy as np
from scipy.special import softmax

from skmarkov._base._access import chain_of, fit_traits_of
from skmarkov._tools.chain import as_chain, as_model
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_bounded,
    check_number,
    check_size,
)
from skmarkov.chains import MarkovChain


def posterior_draws(
    model: Any, n_draws: int = 1000, *, prior: float | None = None, random_state: Seed = None
) -> list[MarkovChain]:
    r"""Draw chains from the posterior, to put intervals on any quantity derived from a chain.

    .. math:: p_{c\,\cdot} \sim \text{Dirichlet}(n_{c\,\cdot} + \text{prior})

    The rows are independent, and absorbing states stay so. With ``initial="first"``, the initial
    distribution is drawn too, from the counts of how the sequences began.

    Parameters
    ----------
    model : fitted MarkovChain
        Of any order, from `fit` or `from_counts`.
    n_draws : int, default=1000
        The number of chains.
    prior : float, optional
        The pseudo-count of each cell; by default the model's `alpha`. With 0, a transition never
        seen is impossible in every draw.
    random_state : int, RandomState or Generator, optional
        Seeds the random draws. Pass an int for the same result in every call.

    Returns
    -------
    list of MarkovChain
        Chains that the other functions of this module take.

    See Also
    --------
    skmarkov.stats.bootstrap : Intervals for any model.

    Examples
    --------
    >>> import numpy as np
    >>> from skmarkov import MarkovChain
    >>> from skmarkov.analysis import absorption_times, posterior_draws
    >>> model = MarkovChain.from_counts([[900, 100], [0, 50]])
    >>> lives = [absorption_times(each)[0] for each in posterior_draws(model, 200, random_state=0)]
    >>> np.quantile(lives, [0.05, 0.95]).round()
    array([ 9., 12.])
    """
    check_bounded("n_draws", n_draws, 1)
    fitted = as_model(model)
    traits = fit_traits_of(fitted) if isinstance(fitted, MarkovChain) else None
    if traits is None or traits.is_stated or not traits.is_free_table:
        raise ValueError(
            "model must be a MarkovChain that was fitted by counting. For any other model, and for "
            "missing='em', use stats.bootstrap."
        )
    prior = fitted.alpha if prior is None else prior
    check_number("prior", prior, 0)
    if not prior:
        as_chain(fitted)  # warns of rows that are made up
    matrix = fitted.transition_matrix_
    shapes = fitted.counts_ + prior
    rng = as_generator(random_state)
    check_size("These draws", [4, n_draws, *matrix.shape], "Ask for fewer.")
    fixed, states = chain_of(fitted), fitted.states_.tolist()
    is_held = np.isin(np.arange(len(matrix)) % len(states), fixed.absorbing)
    is_free = (shapes > 0).any(axis=1) & ~(is_held & (fitted.order > 0))
    first, draws = fitted.initial_distribution_, []
    for _ in range(n_draws):
        matrix[is_free] = _dirichlet(shapes[is_free], rng)
        if fitted.initial == "first":
            first = _dirichlet(fitted.initial_distribution_ * fixed.opening.weights.sum(), rng)
        draws.append(MarkovChain.from_params(matrix, states=states, initial_distribution=first))
    return draws


def _dirichlet(shapes: Array, rng: np.random.Generator) -> Array:
    """In logarithms, since a gamma variate of small shape underflows."""
    with np.errstate(divide="ignore"):
        logs = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
    return softmax(logs, axis=-1)
