"""Properties of a chain in its stationary state."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from skmarkov._linalg.reduction import TINY, row_numbers
from skmarkov._linalg.stationary import class_laws, find_classes, limiting_distribution
from skmarkov._tools.chain import as_chain
from skmarkov._utils.validation import check_size, show


def stationary_distributions(chain: Any) -> pd.DataFrame:
    r"""The long-run share of time in each state, for each closed class of states.

    Each row solves :math:`\pi P = \pi`. A closed class is a set of states that reach each other and
    that the chain never leaves; most chains have just one. Every stationary distribution is a
    mixture of these. The solver never subtracts, so even a probability of 1e-20 keeps its relative
    precision, and none is negative.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    DataFrame of shape (n_closed_classes, n_states)
        A distribution in each row, named after the first state of its class.

    Warns
    -----
    ConvergenceWarning
        If a large sparse chain needs iteration and mixes too slowly for it.

    References
    ----------
    Grassmann, W. K., Taksar, M. I. and Heyman, D. P. (1985). Regenerative analysis and steady
    state distributions for Markov chains. Operations Research 33(5), 1107-1116.

    Examples
    --------
    >>> from skmarkov.analysis import stationary_distributions
    >>> stationary_distributions([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
             0    1    2
    class
    0      0.5  0.5  0.0
    2      0.0  0.0  1.0
    """
    chain = as_chain(chain)
    classes = find_classes(chain.matrix)
    closed = np.flatnonzero(classes.closed)
    check_size(
        f"The stationary distributions of {len(closed)} closed classes",
        (len(closed), len(chain.labels)),
        "Find them with communicating_classes and analyse one at a time.",
    )
    laws = (closed[:, None] == classes.label) * class_laws(chain.matrix, classes)
    return pd.DataFrame(laws, chain.class_names(classes)[closed], chain.labels)


def entropy_rate(chain: Any) -> float:
    r"""The long-run uncertainty of one step, in nats.

    .. math:: H = -\sum_i \pi_i \sum_j p_{ij} \log p_{ij}

    Here :math:`\pi` is the long-run share of time in each state. On a long series from the chain,
    the chain's own ``score`` tends to :math:`-H`. Divide by ``log(2)`` for bits.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1. Several closed
        classes are weighted by the chance of ending in each, which needs a model's initial
        distribution. Models with hidden states are refused.

    Returns
    -------
    float
        The entropy rate.

    References
    ----------
    Cover, T. M. and Thomas, J. A. (2006). Elements of Information Theory, 2nd edition. Wiley.

    Examples
    --------
    >>> from skmarkov.analysis import entropy_rate
    >>> round(entropy_rate([[0.6, 0.4], [0.3, 0.7]]), 4)
    0.6375
    """
    chain = as_chain(chain)
    matrix, start = chain.matrix, chain.start
    if chain.hidden:
        raise ValueError(
            "This model has hidden states, so the entropy rate of its series has no closed form. "
            "Estimate it as -model.score(model.sample(1_000_000))."
        )
    if start is None:
        classes = find_classes(matrix)
        if classes.closed.sum() > 1:
            raise ValueError(
                "The chain has several closed classes, so its entropy rate depends on its start. "
                "Pass MarkovChain.from_params(transition_matrix=..., initial_distribution=...)."
            )
        law = class_laws(matrix, classes)
    else:
        law = limiting_distribution(matrix, start)
    row, terms = row_numbers(matrix), entr(matrix.data)
    # The logarithm of a probability near 1 is precise only through the rest of its row.
    likely = matrix.data > 0.75
    rest = np.bincount(row[~likely], matrix.data[~likely], len(law))[row[likely]]
    terms[likely] = -matrix.data[likely] * np.log1p(-rest)
    return float(law[row] @ terms)


def reversed_chain(chain: Any) -> pd.DataFrame:
    r"""The transition matrix of the stationary chain, run backwards in time.

    .. math:: \tilde p_{ij} = \pi_j p_{ji} / \pi_i

    A chain is reversible if this equals its own matrix.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    DataFrame
        Row i is the distribution of the state before i. Transient states are left out, since the
        stationary chain never visits them. Contexts keep their labels, oldest state first.

    References
    ----------
    Norris, J. R. (1997). Markov Chains. Cambridge University Press.

    Examples
    --------
    >>> from skmarkov.analysis import reversed_chain
    >>> reversed_chain([[0, 0.9, 0.1], [0.1, 0, 0.9], [0.9, 0.1, 0]])
         0    1    2
    0  0.0  0.1  0.9
    1  0.9  0.0  0.1
    2  0.1  0.9  0.0
    """
    chain = as_chain(chain)
    chain.check_square_tables(1, "Weight the sparse matrix by stationary_distributions instead.")
    classes = find_classes(chain.matrix)
    kept = classes.recurrent
    law, labels = class_laws(chain.matrix, classes)[kept], chain.labels[kept]
    if law.min() < TINY:
        raise ValueError(
            f"State {show(labels[law.argmin()])} has a stationary probability under 1e-308, too "
            "small to reverse. Remove the states that the chain all but never visits."
        )
    flows = chain.matrix[kept][:, kept].T.toarray()
    flows *= law / TINY**0.5  # the factor cancels, and keeps small products from underflowing
    flows /= flows.sum(axis=1, keepdims=True)
    return pd.DataFrame(flows, labels, labels, copy=False)
