"""How long a chain takes to arrive, and where it ends."""

from typing import Any, overload

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._linalg.reduction import Sparse, dense_totals, row_numbers
from skmarkov._linalg.stationary import expected_totals, find_classes, reachable
from skmarkov._tools.chain import as_chain
from skmarkov._utils.validation import Array, check_size


@overload
def mean_first_passage_times(chain: Any, target: None = ...) -> pd.DataFrame: ...
@overload
def mean_first_passage_times(chain: Any, target: object) -> pd.Series: ...
def mean_first_passage_times(chain: Any, target: Any = None) -> pd.DataFrame | pd.Series:
    r"""The expected number of steps from one state until the chain is first in another.

    .. math:: m_{jj} = 0, \qquad m_{ij} = 1 + \sum_k p_{ik} m_{kj} \quad (i \ne j)

    The time is infinite unless the chain is certain to arrive. The mean time to *return* to a
    state is one over its stationary probability.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.
    target : state or list of states, optional
        Give the time until any of these only, which also works on large sparse chains. For an
        order above 1, a state stands for all the contexts that end in it, and a tuple for one.

    Returns
    -------
    DataFrame of shape (n_states, n_states), or Series if `target` is given
        The time from the row's state to the column's, or to the target.

    References
    ----------
    Kemeny, J. G. and Snell, J. L. (1960). Finite Markov Chains. Van Nostrand.

    Examples
    --------
    >>> from skmarkov.analysis import mean_first_passage_times
    >>> matrix = [[0.5, 0.5, 0], [0, 0.75, 0.25], [0, 0, 1]]
    >>> mean_first_passage_times(matrix)
         0    1    2
    0  0.0  2.0  6.0
    1  inf  0.0  4.0
    2  inf  inf  0.0
    >>> mean_first_passage_times(matrix, target=[1, 2]).tolist()
    [2.0, 0.0, 0.0]
    """
    chain = as_chain(chain)
    moves, length = chain.moves()
    if target is not None:
        times = _times_to(moves, chain.select("target", target))
        return pd.Series(times * length, chain.labels, name=chain.time_name)
    chain.check_square_tables(4, "Ask for one destination with target=.")
    return pd.DataFrame(_all_times(moves) * length, chain.labels, chain.labels, copy=False)


def absorption_probabilities(chain: Any) -> pd.DataFrame:
    r"""The probability of ending in each closed class, from each state.

    .. math:: B = (I - Q)^{-1} R

    :math:`Q` holds the transitions between transient states, and :math:`R` those into each closed
    class. An absorbing state is a closed class of one.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    DataFrame of shape (n_states, n_closed_classes)
        Each row sums to 1. A class is named after its first state.

    See Also
    --------
    absorption_times : How long it takes.

    References
    ----------
    Kemeny, J. G. and Snell, J. L. (1960). Finite Markov Chains. Van Nostrand.

    Examples
    --------
    >>> from skmarkov.analysis import absorption_probabilities
    >>> absorption_probabilities([[1, 0, 0], [0.1, 0.6, 0.3], [0, 0, 1]])
    class     0     2
    0      1.00  0.00
    1      0.25  0.75
    2      0.00  1.00
    """
    chain = as_chain(chain)
    classes = find_classes(chain.matrix)
    closed, transient = np.flatnonzero(classes.closed), ~classes.recurrent
    check_size(
        f"The probabilities of ending in {len(closed)} closed classes",
        (len(chain.labels), len(closed)),
        "Merge the absorbing states that need not be told apart.",
    )
    ends = (classes.label[:, None] == closed).astype(float)
    if len(closed) == 1:
        ends[:] = 1
    else:
        ends[transient] = expected_totals(chain.matrix, transient, chain.matrix[transient] @ ends)
        ends /= ends.sum(axis=1, keepdims=True)  # rounding must not lift a probability above 1
    return pd.DataFrame(ends, chain.labels, chain.class_names(classes)[closed], copy=False)


def absorption_times(chain: Any) -> pd.Series:
    r"""The expected number of steps until the chain enters a closed class.

    .. math:: t = (I - Q)^{-1} \mathbf{1}

    :math:`Q` holds the transitions between transient states.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    Series of shape (n_states,)
        The time from each state; 0 within a closed class.

    See Also
    --------
    mean_first_passage_times : The time to given states, infinite if the chain may miss them.

    References
    ----------
    Kemeny, J. G. and Snell, J. L. (1960). Finite Markov Chains. Van Nostrand.

    Examples
    --------
    >>> from skmarkov.analysis import absorption_times
    >>> absorption_times([[1, 0, 0], [0.1, 0.6, 0.3], [0, 0, 1]]).tolist()
    [0.0, 2.5, 0.0]
    """
    chain = as_chain(chain)
    moves, length = chain.moves()
    times = _times_to(moves, find_classes(moves).recurrent)
    return pd.Series(times * length, chain.labels, name=chain.time_name)


def sojourn_times(chain: Any) -> pd.Series:
    r"""The expected length of a stay in each state.

    .. math:: 1 / (1 - p_{ii}), \quad \text{or in continuous time} \quad {-1} / q_{ii}

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1.

    Returns
    -------
    Series of shape (n_states,)
        In steps, or units of time; infinite for an absorbing state. For an order above 1, the time
        from each context until its newest state is left.

    See Also
    --------
    absorption_times : The time until the chain ends.

    Examples
    --------
    >>> from skmarkov.analysis import sojourn_times
    >>> sojourn_times([[0.75, 0.25], [0, 1]]).tolist()
    [4.0, inf]
    """
    chain = as_chain(chain)
    (moves, length), codes = chain.moves(), pd.factorize(chain.newest)[0]
    # Every change of state leads to one more node, the end of the stay.
    sources, size = row_numbers(moves), len(codes)
    targets = np.where(codes[sources] == codes[moves.indices], moves.indices, size)
    stays = sparse.csr_array((moves.data, (sources, targets)), shape=(size + 1, size + 1))
    times = _times_to(stays, np.arange(size + 1) == size)[:size]
    return pd.Series(times * length, chain.labels, name=chain.time_name)


def _times_to(moves: Sparse, target: Array) -> Array:
    """The mean time from each state to the mask `target`."""
    backwards = (sparse.diags_array((~target).astype(float)) @ moves).T
    cut_off = ~reachable(backwards, target)
    may_miss = reachable(backwards, cut_off)
    on_the_way = ~may_miss & ~target
    times = np.where(may_miss, np.inf, 0.0)
    times[on_the_way] = expected_totals(moves, on_the_way, np.ones((on_the_way.sum(), 1)))[:, 0]
    return times


def _all_times(moves: Sparse) -> Array:
    """The mean times between all pairs of states."""
    classes, nodes = find_classes(moves), np.arange(moves.shape[0])
    times = np.full(moves.shape, np.inf)
    for members, closed in zip(classes.members(), classes.closed, strict=True):
        if not closed or len(members) == 1:
            for node in members:
                times[:, node] = _times_to(moves, nodes == node)
            continue
        within = _times_within(moves[members][:, members].toarray(), np.ones(len(members)))
        times[np.ix_(members, members)] = within
        wait = _times_to(moves, np.isin(nodes, members))
        feeders = np.isfinite(wait) & ~classes.recurrent
        entry = expected_totals(moves, feeders, moves[feeders][:, members].toarray())
        times[np.ix_(feeders, members)] = wait[feeders, None] + entry @ within
    return times


def _times_within(moves: Array, duration: Array) -> Array:
    """All the mean times of an irreducible chain whose steps last `duration` on average.

    For the targets in one half, watch the chain only while it is in that half. Halving again and
    again costs n**3 in all, where a solve for each target would cost n**4.
    """
    size = len(moves)
    times = np.zeros((size, size))
    if size == 1:
        return times
    halves = slice(size // 2), slice(size // 2, size)
    for seen, unseen in (halves, halves[::-1]):
        back, away = moves[unseen, seen], moves[seen, unseen]
        rewards = np.column_stack([duration[unseen], back])
        totals = dense_totals(moves[unseen, unseen], back.sum(axis=1), rewards)
        wait, entry = totals[:, 0], totals[:, 1:]
        within = _times_within(moves[seen, seen] + away @ entry, duration[seen] + away @ wait)
        times[seen, seen], times[unseen, seen] = within, wait[:, None] + entry @ within
    return times
