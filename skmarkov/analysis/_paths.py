"""The ways in which a binary chain can cross a gap."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from skmarkov._inference.path_classes import binary_classes, count_paths
from skmarkov._tools.chain import as_chain
from skmarkov._utils.validation import check_integer, show


def path_classes(model: Any, length: int, left: Any, right: Any) -> pd.DataFrame:
    r"""Group the paths of a binary chain across a gap into classes of equally likely paths.

    The probability of a path depends only on its number of ones, :math:`s`, and of neighbouring
    pairs of ones, :math:`r_1`, which fix its transition counts :math:`n_{ij}`. A class of
    :math:`M` paths across :math:`l` unknown steps has the probability

    .. math:: M \, p_{00}^{n_{00}} p_{01}^{n_{01}} p_{10}^{n_{10}} p_{11}^{n_{11}}
              \, / \, (P^{l+1})_{\text{left}, \text{right}}.

    Parameters
    ----------
    model : fitted model, array-like or sparse matrix
        A first-order model with two states, or its 2 by 2 matrix. The second state counts as one.
    length : int
        The number of unknown steps.
    left, right : state
        The known states just before and just after the gap.

    Returns
    -------
    DataFrame
        A row for each class. ``n_ones`` and ``n_pairs`` include the two known ends. ``n_paths``
        is a float, exact up to ``2**53`` and infinite beyond 1e308. ``probability`` is
        conditional on both ends, and sums to 1.

    Notes
    -----
    This is Table 2 of the reference, with two corrections: the printed probabilities are not
    conditional on the ends, and that of the class (8, 4) is ten times too large.

    References
    ----------
    Foufoula-Georgiou, E. and Georgiou, T. T. (1987). Interpolation of binary series based on
    discrete-time Markov chain models. Water Resources Research 23.

    Examples
    --------
    >>> from skmarkov.analysis import path_classes
    >>> classes = path_classes([[0.667, 0.333], [0.315, 0.685]], length=10, left=0, right=1)
    >>> classes.nlargest(2, "probability")
        n_ones  n_pairs  n_paths  probability
    19       6        4     25.0     0.074053
    24       7        5     24.0     0.073009
    """
    check_integer("length", length, 0)
    chain = as_chain(model)
    if len(chain.labels) != 2 or chain.hidden:
        raise ValueError(
            "path_classes needs a first-order chain with two states, none hidden; this one has "
            f"{len(chain.labels)} states or contexts. Use MarkovImputer.sample_posterior instead."
        )
    states = chain.newest.tolist()
    for name, state in (("left", left), ("right", right)):
        if not pd.api.types.is_hashable(state) or state not in set(states):
            raise ValueError(f"{name} must be one of the states {states}; got {show(state)}.")
    gap = int(length), states.index(left), states.index(right)
    n_ones, n_pairs, _, log_joint = binary_classes(chain.matrix.toarray(), *gap)
    if np.isneginf(log_joint).all():
        raise ValueError(
            f"The chain cannot go from {show(left)} to {show(right)} across a gap of {length}. "
            "Fit it with alpha above 0 to make every transition possible."
        )
    columns = {
        "n_ones": n_ones,
        "n_pairs": n_pairs,
        "n_paths": count_paths(n_ones, n_pairs, *gap),
        "probability": softmax(log_joint),
    }
    return pd.DataFrame(columns)
