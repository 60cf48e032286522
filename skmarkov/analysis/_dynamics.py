"""Powers of the transition matrix."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._linalg.stationary import class_laws, find_classes
from skmarkov._tools.chain import as_chain
from skmarkov._utils.validation import Array, check_integer, check_number
from skmarkov.analysis._structure import class_periods

_INSTEAD = "Follow a single history with the model's forecast_proba instead."
_MAX_DOUBLINGS = 1024  # a wait of more steps is beyond floating point


def n_step_matrix(chain: Any, steps: int) -> pd.DataFrame:
    r"""The distribution of the state some steps ahead, from each state.

    .. math:: (P^n)_{ij} = \Pr(X_{t+n} = j \mid X_t = i)

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.
    steps : int
        The number of steps :math:`n`, 0 or more. The cost grows with its logarithm.

    Returns
    -------
    DataFrame of shape (n_states, n_states)
        Row i is the distribution after starting in i.

    References
    ----------
    Norris, J. R. (1997). Markov Chains. Cambridge University Press.

    Examples
    --------
    >>> from skmarkov.analysis import n_step_matrix
    >>> n_step_matrix([[0.6, 0.4], [0.3, 0.7]], 3)
           0      1
    0  0.444  0.556
    1  0.417  0.583
    """
    check_integer("steps", steps, 0)
    chain = as_chain(chain)
    chain.check_square_tables(2, _INSTEAD)
    return pd.DataFrame(power_of(chain.matrix, steps), chain.labels, chain.labels, copy=False)


def mixing_time(chain: Any, epsilon: float = 0.25) -> float:
    r"""The number of steps after which the chain has all but forgotten its start.

    .. math:: \min \{ t : \max_i \tfrac12 \sum_j |(P^t)_{ij} - \pi_j| \le \varepsilon \}

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.
    epsilon : float, default=0.25
        The total variation distance to reach, between 1e-12 and 0.5.

    Returns
    -------
    int or float
        A whole number of steps, or ``inf`` for a chain that never forgets: one that is periodic
        or has several closed classes.

    References
    ----------
    Levin, D. A. and Peres, Y. (2017). Markov Chains and Mixing Times, 2nd edition. American
    Mathematical Society.

    Examples
    --------
    >>> from skmarkov.analysis import mixing_time
    >>> mixing_time([[0.6, 0.4], [0.3, 0.7]], epsilon=0.01)
    4
    >>> mixing_time([[0, 1], [1, 0]])
    inf
    """
    check_number("epsilon", epsilon, 1e-12, 0.5, strict=True)
    chain = as_chain(chain)
    classes = find_classes(chain.matrix)
    if class_periods(chain.matrix, classes)[classes.closed].tolist() != [1]:
        return math.inf
    if len(chain.labels) == 1:
        return 0
    chain.check_square_tables(4, _INSTEAD)
    law = class_laws(chain.matrix, classes)

    def is_mixed(power: Array) -> bool:
        return np.abs(power - law).sum(axis=1).max() / 2 <= epsilon

    # The distance never grows, so double the steps until it is small and then bisect.
    doublings = [chain.matrix.toarray()]
    while not is_mixed(doublings[-1]):
        if len(doublings) > _MAX_DOUBLINGS:
            return math.inf
        chain.check_square_tables(len(doublings) + 4, _INSTEAD)
        doublings.append(_compose(doublings[-1], doublings[-1]))
    unmixed_steps, power = 0, np.eye(len(law))
    for exponent in reversed(range(len(doublings) - 1)):
        further = _compose(power, doublings[exponent])
        if not is_mixed(further):
            unmixed_steps, power = unmixed_steps + 2**exponent, further
    return unmixed_steps + 1


def power_of(matrix: Any, steps: int) -> Array:
    power = np.eye(matrix.shape[0])
    for digit in f"{steps:b}":
        power = _compose(power, power)
        if digit == "1":
            power = _compose(power, matrix)
    return power


def _compose(first: Array, second: Any) -> Array:
    """A product with its rows rescaled, as each squaring would double their rounding error."""
    product = first @ second
    product /= product.sum(axis=1, keepdims=True)
    return product
