"""Probabilities as the user gives them, matched to the states by their labels."""

import math
from collections.abc import Iterable
from itertools import product
from typing import Any

import pandas as pd
from scipy import sparse

from skmarkov._utils.validation import Array, check_probabilities


def check_matrix(matrix: Any, states: Any, *, rows_are_fixed: bool = False) -> tuple[Any, Any]:
    """A stochastic matrix, dense or sparse, and its states: a DataFrame's columns by default.

    A DataFrame is put in the order of the states, and so are its contexts unless `rows_are_fixed`.
    """
    if isinstance(matrix, pd.DataFrame):
        states = list(matrix.columns if states is None else states)
        columns = spelled_as(matrix.columns, states)
        own = states if set(states) == set(columns) else columns  # `states` may rename them
        if own is columns and len(columns) == len(states):
            _check_unrelated("columns", matrix.columns, columns, states)
        matrix = matrix.set_axis(pd.Index(columns, tupleize_cols=False), axis=1)
        matrix = matrix if rows_are_fixed else _by_context(matrix, own)
        matrix = (
            matrix.iloc[:, [columns.index(state) for state in own]] if own != columns else matrix
        )
    if not sparse.issparse(matrix):
        return check_probabilities("transition_matrix", matrix, 2), states
    matrix = sparse.csr_array(matrix, dtype=float)
    if matrix.nnz and not matrix.data.min() >= 0:
        raise ValueError(f"transition_matrix must hold probabilities; got {matrix.data.min()}.")
    totals = matrix.sum(axis=1)
    check_probabilities("transition_matrix", totals[:, None], 2)
    return sparse.diags_array(1 / totals) @ matrix, states


def spelled_as(labels: Iterable[Any], wanted: Iterable[Any]) -> list[Any]:
    """Each label as `wanted` has it: a CSV file makes one axis text, and the other numbers."""
    labels, exact = list(labels), set(wanted)
    if exact.issuperset(labels):
        return labels
    by_text = {_text(label): label for label in exact}
    return [label if label in exact else by_text.get(_text(label), label) for label in labels]


def _text(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_text, label))
    return str(label).strip().removesuffix(".0")


def _check_unrelated(axis: str, index: pd.Index, labels: list[Any], wanted: list[Any]) -> None:
    """Labels may go by position only if they have nothing to do with the states."""
    is_default = list(index) == list(range(len(index))) and index.name is None
    if not is_default and not set(labels).isdisjoint(wanted):
        absent = next(label for label in wanted if label not in labels)
        raise ValueError(
            f"The {axis} of transition_matrix are labelled by states, but lack "
            f"{absent[0] if axis == 'rows' and len(absent) == 1 else absent!r}. Give it a row "
            "and a column for each state, with reindex; a state that is never left has 1 in its "
            "own column."
        )


def _by_context(frame: pd.DataFrame, states: list[Any]) -> pd.DataFrame:
    """Rows that are not labelled by states are taken to follow the order of the columns."""
    order = round(math.log(len(frame), len(states))) if len(states) > 1 and len(frame) else 0
    if not order or len(states) ** order != len(frame):
        return frame
    contexts = list(product(states, repeat=order))
    labels = spelled_as(frame.index if order > 1 else zip(frame.index), contexts)
    if set(labels) != set(contexts):
        _check_unrelated("rows", frame.index, labels, contexts)
        labels = list(product(frame.columns, repeat=order))
    row_of = {label: row for row, label in enumerate(labels)}
    return frame.iloc[[row_of[context] for context in contexts]]


def check_distribution(name: str, values: Any, labels: Any) -> Array:
    """One probability for each label. A Series is matched by its index, if it has one."""
    if isinstance(values, pd.Series):
        known = list(labels)
        index = spelled_as(values.index, known)
        if values.index.is_unique and set(index) <= set(known):
            given = dict(zip(index, values, strict=True))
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
