"""Probabilities as the user gives them, matched to the states by their labels."""

import math
from itertools import product
from typing import Any

import pandas as pd
from scipy import sparse

from skmarkov._utils.validation import Array, check_probabilities


def check_matrix(matrix: Any, states: Any, *, rows_are_fixed: bool = False) -> tuple[Any, Any]:
    """A stochastic matrix, dense or sparse, and its states: a DataFrame's columns by default.

    A DataFrame is put in the order of the states, and so are its contexts unless `rows_are_fixed`.
    """
    if isinstance(matrix, pd.DataFrame) and (states is None or set(states) == set(matrix.columns)):
        states = list(matrix.columns if states is None else states)
        matrix = (matrix if rows_are_fixed else _by_context(matrix, states)).reindex(columns=states)
    if not sparse.issparse(matrix):
        return check_probabilities("transition_matrix", matrix, 2), states
    matrix = sparse.csr_array(matrix, dtype=float)
    if matrix.nnz and not matrix.data.min() >= 0:
        raise ValueError(f"transition_matrix must hold probabilities; got {matrix.data.min()}.")
    totals = matrix.sum(axis=1)
    check_probabilities("transition_matrix", totals[:, None], 2)
    return sparse.diags_array(1 / totals) @ matrix, states


def _by_context(frame: pd.DataFrame, states: list[Any]) -> pd.DataFrame:
    """Rows that are not labelled by states are taken to follow the order of the columns."""
    order = round(math.log(len(frame), len(states))) if len(states) > 1 and len(frame) else 0
    if not order or len(states) ** order != len(frame):
        return frame
    contexts = list(product(states, repeat=order))
    labels = list(frame.index) if order > 1 else [(label,) for label in frame.index]
    if set(labels) != set(contexts):
        labels = list(product(frame.columns, repeat=order))
    row_of = {label: row for row, label in enumerate(labels)}
    return frame.iloc[[row_of[context] for context in contexts]]


def check_distribution(name: str, values: Any, labels: Any) -> Array:
    """One probability for each label. A Series is matched by its index, if it has one."""
    if isinstance(values, pd.Series):
        known = list(labels)
        if values.index.is_unique and set(values.index) <= set(known):
            given = dict(zip(values.index, values, strict=True))
            values = [given.get(label, 0.0) for label in known]
        elif not isinstance(values.index, pd.RangeIndex):
            raise ValueError(
                f"{name} must be indexed by {known[:8]}; got {list(values.index[:8])}."
            )
    distribution = check_probabilities(name, values, 1)
    if len(distribution) != len(labels):
        raise ValueError(
            f"{name} must have {len(labels)} entries, for {list(labels[:4])} and so on; "
            f"got {len(distribution)}."
        )
    return distribution
