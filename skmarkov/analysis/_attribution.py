"""How much each state contributes to reaching a goal."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._base._access import fit_traits_of
from skmarkov._linalg.stationary import expected_totals, reachable
from skmarkov._series.matrices import check_distribution
from skmarkov._tools.chain import NodeChain, as_chain, as_model
from skmarkov._utils.validation import Array


def removal_effects(chain: Any, target: Any, start: Any = None) -> pd.DataFrame:
    r"""The share of conversions that would be lost without each state, for attribution.

    .. math:: 1 - \frac{\Pr(\text{conversion without a visit to } s)}{\Pr(\text{conversion})}

    A journey that meets the removed state is lost; it does not find another way. The effects
    describe the journeys seen, and do not show what causes a conversion.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, of any order, or a square matrix whose rows sum to 1.
        End each journey with its outcome, make those absorbing, and fit with ``initial="first"``.
    target : state or list of states
        What counts as a conversion.
    start : state, or Series of probabilities, optional
        Where journeys begin; for an order above 1, contexts. By default a model's initial
        distribution.

    Returns
    -------
    DataFrame
        A row for each state that can lead to the target, except `start` if that is one state. The
        columns are ``removal_effect``; ``share``, which scales the effects to sum to 1; and
        ``conversion``, the probability of conversion that is so credited to the state.

    See Also
    --------
    absorption_probabilities : Where a chain ends.
    posterior_draws : Intervals for the effects.

    References
    ----------
    Anderl, E., Becker, I., von Wangenheim, F. and Schumann, J. H. (2016). Mapping the customer
    journey: lessons learned from graph-based online attribution modeling. International Journal of
    Research in Marketing 33(3), 457-474.

    Examples
    --------
    >>> from skmarkov import MarkovChain, stack_sequences
    >>> from skmarkov.analysis import removal_effects
    >>> journeys = [["ad", "mail", "buy"], ["ad", "quit"], ["mail", "buy"], ["mail", "buy"]]
    >>> model = MarkovChain(absorbing=["buy", "quit"], initial="first")
    >>> removal_effects(model.fit(stack_sequences(journeys)), "buy").round(3)
          removal_effect  share  conversion
    ad             0.333   0.25       0.188
    mail           1.000   0.75       0.562
    """
    model, chain = as_model(chain), as_chain(chain)
    goal, opening = chain.select("target", target), _opening(chain, model, start)
    codes, states = pd.factorize(chain.newest)
    # A first context holds earlier states too, which are met in their turn.
    is_long = chain.labels.nlevels > 1 and not chain.hidden and model is not None
    levels = range(chain.labels.nlevels - 1 if is_long else 0)
    earlier = [states.get_indexer(chain.labels.get_level_values(level)) for level in levels]
    is_goal = np.bincount(codes, ~goal) == 0

    def conversion(removed: int) -> float:
        chances = _chances(chain, goal, codes == removed)
        for level in reversed(earlier):
            chances = np.where(level == removed, 0, np.where(is_goal[level], 1, chances))
        return float(opening @ chances)

    leads = reachable(chain.matrix.T, goal) & ~goal
    if not (whole := conversion(-1)) or not (earlier or opening[leads].any()):
        raise ValueError(
            "No journey from this start passes another state on its way to the target. Say where "
            "journeys begin with start=."
        )
    removable = np.flatnonzero((np.bincount(codes, leads) > 0) & ~is_goal)
    if start is not None and not isinstance(start, pd.Series | dict) and not is_long:
        removable = np.setdiff1d(removable, codes[opening > 0])
    effects = np.array([max(1 - conversion(state) / whole, 0) for state in removable.tolist()])
    shares = effects / (effects.sum() or 1)
    columns = {"removal_effect": effects, "share": shares, "conversion": shares * whole}
    return pd.DataFrame(columns, states[removable])


def _opening(chain: NodeChain, model: Any, start: Any) -> Array:
    if isinstance(start, pd.Series | dict):
        return check_distribution("start", pd.Series(start), chain.labels)
    if start is not None:
        if (nodes := chain.select("start", start)).sum() > 1:
            raise ValueError(
                "start stands for several states or contexts. Give their probabilities as a "
                "Series, or fit with initial='first' and leave start out."
            )
        return nodes.astype(float)
    is_guessed = (
        getattr(model, "initial", None) == "contexts" and not fit_traits_of(model).is_stated
    )
    if chain.start is None or is_guessed:
        raise ValueError(
            "The effects depend on where journeys begin. Fit the model with initial='first', or "
            "pass start=."
        )
    return chain.start


def _chances(chain: NodeChain, goal: Array, removed: Array) -> Array:
    """From each node, of reaching the goal before any that is removed."""
    moves = sparse.diags_array((~goal & ~removed).astype(float)) @ chain.matrix
    inside, chances = reachable(moves.T, goal) & ~goal, goal.astype(float)
    if inside.any():
        chances[inside] = expected_totals(moves, inside, (moves @ chances)[inside, None])[:, 0]
    return chances
