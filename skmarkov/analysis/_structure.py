"""Properties that depend only on which transitions are possible."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._linalg.reduction import Sparse, row_numbers
from skmarkov._linalg.stationary import Classes, fewest_steps, find_classes
from skmarkov._tools.chain import as_chain
from skmarkov._utils.validation import Array


def communicating_classes(chain: Any) -> pd.DataFrame:
    """Group the states that can reach each other.

    A class is closed if the chain never leaves it. The states of the other classes are transient.
    Any positive probability counts as a link, however small.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    DataFrame
        A row for each class, named after its first state, with the columns ``states`` (a list),
        ``closed`` and ``period``. A state that can never be revisited has period 0.

    See Also
    --------
    period : The period of the whole chain.

    References
    ----------
    Norris, J. R. (1997). Markov Chains. Cambridge University Press.

    Examples
    --------
    >>> from skmarkov.analysis import communicating_classes
    >>> communicating_classes([[0, 1, 0], [1, 0, 0], [0.5, 0, 0.5]])
           states  closed  period
    class
    0      [0, 1]    True       2
    2         [2]   False       1
    """
    chain = as_chain(chain)
    classes, labels = find_classes(chain.matrix), chain.labels.tolist()
    columns = {
        "states": [[labels[node] for node in nodes] for nodes in classes.members()],
        "closed": classes.closed,
        "period": class_periods(chain.matrix, classes),
    }
    return pd.DataFrame(columns, index=chain.class_names(classes))


def period(chain: Any) -> int:
    """The length of the cycle that the chain settles into; 1 if it is aperiodic.

    The period of a state is the greatest common divisor of the numbers of steps in which it can
    be revisited. That of a chain is the least common multiple over its closed classes: the least
    :math:`d` for which :math:`P^{dt}` converges.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    int
        The period.

    See Also
    --------
    communicating_classes : The period of each class.

    References
    ----------
    Norris, J. R. (1997). Markov Chains. Cambridge University Press.

    Examples
    --------
    >>> from skmarkov.analysis import period
    >>> period([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]])
    2
    """
    matrix = as_chain(chain).matrix
    classes = find_classes(matrix)
    return math.lcm(*class_periods(matrix, classes)[classes.closed].tolist())


def class_periods(matrix: Sparse, classes: Classes) -> Array:
    """The period of each class: the greatest common divisor of the detours that its links make."""
    source, target = row_numbers(matrix), matrix.indices
    within = classes.label[source] == classes.label[target]
    source, target = source[within], target[within]
    links = sparse.coo_array((np.ones(len(source)), (source, target)), shape=matrix.shape)
    depth = fewest_steps(links, classes.first).astype(int)
    periods = np.zeros(len(classes.closed), dtype=int)
    np.gcd.at(periods, classes.label[source], depth[source] + 1 - depth[target])
    return periods
