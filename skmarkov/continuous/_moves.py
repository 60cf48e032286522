"""Which moves a chain in continuous time may make, as stated and as the data bear out."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from skmarkov._series.matrices import spelled_as
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, show
from skmarkov.continuous._steps import JUMP, Transitions

_MOST_MOVES = 2500


def check_listing(name: str, given: Any, example: str, *, of_pairs: bool = False) -> None:
    def is_list(item: Any) -> bool:
        return isinstance(item, list | tuple | set | np.ndarray | pd.Index)

    if given is not None and (
        not is_list(given) or (of_pairs and not all(is_list(x) and len(x) == 2 for x in given))
    ):
        raise ValueError(f"{name} must be a list such as {example}; got {given!r:.60}.")


def codes_of(name: str, labels: Any, states: Array) -> Array:
    code_of = {label: code for code, label in enumerate(states.tolist())}
    for label in labels:
        if not pd.api.types.is_hashable(label) or label not in code_of:
            raise ValueError(
                f"{name} holds {show(label)}, which is not among the states {states[:8].tolist()}. "
                "If it may be absent from X, list it in `states` too."
            )
    return np.array([code_of[label] for label in labels], int)


def allowed_moves(
    pairs: Any, states: Array, panel: Panel, steps: Transitions, cells: Array
) -> Array:
    """A mask of the `pairs`, which must explain the intervals that end at `cells`.

    By default it has every move from a state that is ever left to one that is ever seen.
    """
    size, sources, targets = len(states), panel.flat[steps.previous[cells]], panel.flat[cells]
    allowed = np.zeros((size, size), bool)
    if pairs is None:
        allowed[np.ix_(np.unique(sources[sources != targets]), np.union1d(sources, targets))] = True
        if allowed.sum() > _MOST_MOVES and (steps.manners[cells] != JUMP).any():
            raise ValueError(
                f"Visits cannot tell apart the rates of all {allowed.sum()} moves between {size} "
                "states. List the possible ones in allowed, or merge states."
            )
        return allowed & ~np.eye(size, dtype=bool)
    first, second = (
        codes_of("allowed", [x for pair in pairs for x in pair], states).reshape(-1, 2).T
    )
    if (first == second).any():
        raise ValueError(
            f"allowed pairs {show(states[first[first == second][0]])} with itself. List only the "
            "moves between different states; staying is always allowed."
        )
    allowed[first, second] = True
    distances = csgraph.shortest_path(allowed.astype(float))[sources, targets]
    if (wrong := np.flatnonzero(distances > np.where(steps.manners[cells] == JUMP, 1, size))).size:
        row = panel.layout.rows_at(cells[wrong[:1]] % panel.layout.n_steps)[0]
        pair = tuple(states[[sources[wrong[0]], targets[wrong[0]]]].tolist())
        raise ValueError(
            f"Row {row} is {pair[1]!r} after {pair[0]!r}, which the allowed moves cannot explain. "
            f"Add {pair} to allowed, or mend the row."
        )
    return allowed


def read_rates(rate_matrix: Any, states: Any) -> tuple[Array, Any]:
    """Off-diagonal rates, and the states: a DataFrame's columns by default."""
    if isinstance(rate_matrix, pd.DataFrame):
        states = list(rate_matrix.columns if states is None else states)
        rows, columns = (spelled_as(axis, states) for axis in rate_matrix.axes)
        if not set(rows) == set(columns) == set(states):
            raise ValueError(
                f"rate_matrix must have a row and a column for each of the states {states[:8]}. "
                "Label it so, or pass an array."
            )
        rate_matrix = rate_matrix.iloc[
            list(map(rows.index, states)), list(map(columns.index, states))
        ]
    try:
        rates = np.array(rate_matrix, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"rate_matrix must be an array of numbers: {error}.") from None
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1] or not rates.size:
        raise ValueError(f"rate_matrix must be square; got the shape {rates.shape}.")
    diagonal = np.diag(rates).copy()
    np.fill_diagonal(rates, 0)
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise ValueError("rate_matrix must hold finite rates of at least 0 off its diagonal.")
    if diagonal.any() and not np.allclose(-diagonal, rates.sum(axis=1), 1e-2, 0):
        raise ValueError(
            "Each row of rate_matrix must sum to 0, or the diagonal be left at 0. For the "
            "probabilities of one step, use MarkovChain.from_params."
        )
    return rates, states
