"""A model compared with, and turned into, a full Markov chain."""

from typing import Any

from skmarkov._base._access import traits_of
from skmarkov._tools.chain import as_chain, as_model
from skmarkov.chains import MarkovChain


def parsimony_coefficient(model: Any) -> float:
    r"""A model's number of parameters, as a share of the full chain's of the same order.

    .. math:: \kappa = \frac{d}{N^s (N - 1)}

    Here :math:`d` is ``n_parameters_``, :math:`N` the number of states and :math:`s` the order.

    Parameters
    ----------
    model : fitted model, array-like or sparse matrix
        A model with finitely many states and a finite memory. A plain transition matrix is a full
        chain, and gives 1.

    Returns
    -------
    float
        The coefficient; small for a parsimonious model.

    References
    ----------
    Kharin, Yu. Statistical analysis of discrete-valued time series by parsimonious high-order
    Markov chains, equation 2.

    Examples
    --------
    Two of five lags need an eighth of the parameters:

    >>> from skmarkov import MCsr
    >>> from skmarkov.analysis import parsimony_coefficient
    >>> from skmarkov.datasets import load_seattle_weather
    >>> wet = load_seattle_weather()["precipitation"] > 0
    >>> parsimony_coefficient(MCsr(lags=(1, 5)).fit(wet))
    0.125
    """
    fitted = as_model(model)
    if fitted is None:
        as_chain(model)  # refuses what is no transition matrix
        return 1.0
    traits = traits_of(fitted)
    if traits.has_hidden_state:
        raise ValueError(
            f"{type(fitted).__name__} has hidden states, so no chain of finite order contains it. "
            "Compare n_parameters_ or bic instead."
        )
    n_states = len(fitted.states_)
    n_full = n_states ** int(traits.order) * (n_states - 1)
    return int(fitted.n_parameters_) / n_full if n_full else 1.0


def to_first_order(model: Any) -> MarkovChain:
    r"""Rewrite a model as the first-order chain between its contexts.

    A model of order :math:`s` moves from the context :math:`(x_1, \dots, x_s)` to
    :math:`(x_2, \dots, x_s, y)` with the probability that it gives to the next state :math:`y`.

    Parameters
    ----------
    model : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    MarkovChain
        An equivalent chain, with the model's initial distribution. For an order above 1 its states
        are tuples, oldest state first. Any hidden state becomes part of the state.

    References
    ----------
    Billingsley, P. (1961). Statistical methods in Markov chains. Annals of Mathematical
    Statistics 32(1), 12-40.

    Examples
    --------
    >>> from skmarkov import MarkovChain
    >>> from skmarkov.analysis import to_first_order
    >>> chain = to_first_order(MarkovChain(order=2).fit(list("aabbaabbaa")))
    >>> chain.states_.tolist()
    [('a', 'a'), ('a', 'b'), ('b', 'a'), ('b', 'b')]
    >>> chain.transition_matrix_
    array([[0., 1., 0., 0.],
           [0., 0., 0., 1.],
           [1., 0., 0., 0.],
           [0., 0., 1., 0.]])
    """
    chain = as_chain(model)
    return MarkovChain.from_params(
        transition_matrix=chain.matrix,
        states=chain.labels.tolist(),
        initial_distribution=chain.start,
    )
