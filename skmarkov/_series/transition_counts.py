"""A table of counted transitions, as its positive cells."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._series.labels import Factors, check_states, encode, factorize, find_states
from skmarkov._series.table import as_objects
from skmarkov._utils.codes import contexts_from
from skmarkov._utils.validation import Array, show, warn


def read_transition_counts(counts: Any, states: Any) -> tuple[Array, Array, Array]:
    """Rows of codes (the context, oldest first, then the next state); their counts; the states."""
    if isinstance(counts, pd.DataFrame):
        rows, amounts, states = _from_frame(counts, states)
    elif isinstance(counts, pd.Series):
        amounts = _as_amounts(counts.to_frame()).ravel()
        rows, states = _encoded(_levels(counts.index), states)
    else:
        rows, amounts, states = _from_matrix(counts, states)
    wrong = amounts[~(np.isfinite(amounts) & (amounts >= 0))]
    if wrong.size:
        raise ValueError(f"counts must be finite and not negative; got {show(wrong[0])}.")
    kept = (amounts > 0) & (rows >= 0).all(axis=1)
    if not kept.any():
        raise ValueError("counts holds no transition, but at least 1 is needed.")
    rows, amounts = rows[kept], amounts[kept]
    if (amounts % 1).any() and rows.shape[1] > 1:
        totals = pd.Series(amounts).groupby(list(rows.T[:-1])).sum()
        if np.allclose(totals, 1, atol=1e-3):
            warn(
                "Each row of counts sums to 1, so it is taken as a single transition. For "
                "probabilities use from_params."
            )
    return rows, amounts, states


def _from_matrix(counts: Any, states: Any) -> tuple[Array, Array, Array]:
    if not sparse.issparse(counts):
        counts = np.asarray(counts)
    if counts.ndim != 2 or counts.dtype.kind not in "biuf" or 0 in counts.shape:
        raise ValueError(
            "counts must be a matrix of numbers, with a row for each context and a column for each "
            f"state; got shape {counts.shape} and dtype {counts.dtype}."
        )
    n_rows, n_states = counts.shape
    order = 1 if n_states == 1 else round(math.log(n_rows, n_states))
    if n_states**order != n_rows:
        raise ValueError(
            f"counts has {n_states} columns, so its rows must number a power of {n_states}; got "
            f"{n_rows}. Label them in a DataFrame if some contexts are left out."
        )
    cells = sparse.coo_array(counts, dtype=float if counts.dtype.kind == "f" else np.int64)
    rows = contexts_from(cells.row.astype(np.int64) * n_states + cells.col, n_states, order + 1)
    return rows, cells.data, check_states(states, n_states)


def _from_frame(frame: pd.DataFrame, states: Any) -> tuple[Array, Array, Array]:
    amounts = _as_amounts(frame)
    nexts = frame.columns.get_level_values(-1)
    if frame.columns.nlevels > 1 and not nexts.is_unique:
        raise ValueError("counts must have one column for each state. Select one table of counts.")
    is_numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    if is_numbered and not set(frame.index) <= set(nexts):
        rows, amounts, _ = _from_matrix(amounts, None)  # unlabelled rows follow the columns
        codes, states = _encoded(_levels(nexts), states, nexts)
        return codes[rows, 0], amounts, states
    _check_no_margins(frame, amounts)
    contexts, targets = np.indices(frame.shape).reshape(2, -1)
    levels = [
        Factors(each.places[contexts], each.labels, each.declared) for each in _levels(frame.index)
    ]
    if nexts.inferred_type == "string":  # a CSV's header is text, whatever its first column is
        spelt = {str(label): label for each in levels for label in each.present}
        if set(spelt) & set(nexts) and not set(spelt.values()) & set(nexts):
            nexts = pd.Index([spelt.get(text, _as_number(text)) for text in nexts])
    rows, states = _encoded([*levels, *_levels(nexts[targets])], states, nexts)
    return rows, amounts.ravel(), states


def _levels(index: pd.Index) -> list[Factors]:
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    return [
        factorize(each.array if isinstance(each, pd.CategoricalIndex) else as_objects(each))
        for each in levels
    ]


def _encoded(
    levels: list[Factors], states: Any, columns: pd.Index | None = None
) -> tuple[Array, Array]:
    """The levels side by side as codes, and the states: in the order of complete `columns`."""
    nexts = set(levels[-1].present)
    for level in levels[:-1]:
        if nexts.isdisjoint(level.present) and min(len(nexts), len(level.present)) > 1:
            raise ValueError(
                f"The contexts of counts, such as {level.present[0]!r}, share no label with its "
                f"next states, such as {levels[-1].present[0]!r}. Label both by the states."
            )
    if states is None and columns is not None and all(nexts >= set(x.present) for x in levels):
        states = levels[-1].present
    states = find_states(levels, states)
    return encode(levels, states).T, states


def _as_amounts(frame: pd.DataFrame) -> Array:
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise ValueError(
                f"counts must hold numbers, but column {name!r} is of type {dtype}. Move labels "
                "to the index with set_index; to count a series, use fit."
            )
    whole = all(dtype.kind != "f" for dtype in frame.dtypes)
    return frame.fillna(0).to_numpy(np.int64 if whole else float)


def _as_number(text: str) -> Any:
    try:
        return pd.to_numeric([text]).item()
    except ValueError:
        return text


def _check_no_margins(frame: pd.DataFrame, amounts: Array) -> None:
    for axis, labels in [(1, frame.columns), (0, frame.index)]:
        name = labels.get_level_values(0)[-1] if len(labels) > 1 else None
        is_named_so = isinstance(name, str) and name.casefold() in ("all", "total", "sum")
        if is_named_so and np.allclose(amounts.sum(axis), 2 * amounts.take(-1, axis)):
            raise ValueError(
                f"{name!r} in counts holds totals, which would be read as a state. Drop it."
            )
