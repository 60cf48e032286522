"""Columns read as states: labels to integer codes and back."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.names import as_seen
from skmarkov._series.numbers import as_floats, check_extremes, is_blank, spells_number
from skmarkov._series.table import Column, as_objects
from skmarkov._utils.codes import MISSING, UNSEEN, code_dtype
from skmarkov._utils.validation import Array, show, warn

_WORTH_COMPILING = 50_000  # rows
_STRINGIFIED_NULLS = {"nan", "NaN", "<NA>"}
_WHOLE_NUMBER = re.compile(r"\s*-?(0|[1-9]\d{0,14}|[1-9]\d{0,2}(,\d{3}){1,4})\s*")


@dataclass(frozen=True)
class Factors:
    """A column as `labels[places]`. A place of -1, or a label of None, is missing."""

    places: Array
    labels: list[Any]
    declared: bool = False  # the labels are a categorical's categories

    @property
    def present(self) -> list[Any]:
        return [label for label in self.labels if label is not None]


def factorize(column: Column) -> Factors:
    if isinstance(column, pd.Categorical):
        return Factors(column.codes, _clean(column.categories.tolist()), declared=True)
    if len(column) >= _WORTH_COMPILING and (factors := _factorize_small_numbers(column)):
        return factors
    try:
        places, labels = pd.factorize(column)
    except TypeError:
        row = next(i for i, item in enumerate(column) if not pd.api.types.is_hashable(item))
        if isinstance(column[row], list | np.ndarray | pd.Series):
            raise ValueError(
                f"Row {row} of X is itself a sequence. Pass stack_sequences(X) instead."
            ) from None
        raise TypeError(
            f"Row {row} is {column[row]!r}, but the argument must be a string or a number, or "
            "another hashable label."
        ) from None
    return Factors(places, _clean(labels.tolist()))


def missing_rows(column: Column) -> Array:
    if column.dtype.kind == "f":
        return np.isnan(as_floats(column))  # an Arrow column may hold both NaN and nulls
    if column.dtype.kind in "biuMm":
        return np.asarray(pd.isna(column))
    factors = factorize(column)
    return np.array([*(label is None for label in factors.labels), True])[factors.places]


def find_states(
    columns: list[Factors], declared: Any, *, known: Iterable[Any] = (), check: bool = True
) -> Array:
    """The states: as declared, else the categories, else the sorted labels.

    `known` are the states of earlier data. `check` looks for likely mistakes among the labels.
    """
    known = list(known)
    brought = list(dict.fromkeys(label for each in columns for label in each.present))
    seen = list(dict.fromkeys([*known, *brought]))
    if declared is not None:
        states = check_states(declared)
        allowed = set(states.tolist())
        for each in columns:
            if strangers := _rows_outside(each, allowed):
                raise ValueError(
                    f"{strangers}, which is not among states={_some(states)}. Add it to `states`, "
                    "or replace it with NaN."
                )
        return states
    categorical = all(each.declared for each in columns) and len(brought) == len(seen)
    states = as_labels(known if seen == known else brought if categorical else _in_order(seen))
    if not check or seen == known:
        return states
    if states.dtype.kind in "iuf" and states.size:
        check_extremes(states.astype(float))
        if not categorical:
            _check_not_measurements(states, sum(len(each.places) for each in columns))
    elif states.dtype == object:
        _check_spellings(seen)
        if not categorical and (numbers := _whole_numbers(seen)) is not None:
            _check_not_measurements(
                numbers, sum(len(each.places) for each in columns), as_text=True
            )
    return states


def check_poolable(columns: list[Factors], names: list[Any]) -> None:
    first = set(columns[0].present)
    for name, column in zip(names[1:], columns[1:], strict=True):
        if min(len(first), len(column.present)) > 1 and first.isdisjoint(column.present):
            warn(
                f"Columns {names[0]!r} and {name!r} have no label in common, but are pooled as "
                "parallel series of one chain. Fit a model to each column."
            )
            return


def encode(columns: list[Factors], states: Array, *, warn_unseen: bool = True) -> Array:
    """Codes with one row per column; `MISSING` and `UNSEEN` are negative."""
    code_of: dict[Any, int] = {label: code for code, label in enumerate(states.tolist())}
    dtype = code_dtype(len(states))
    encoded = []
    for each in columns:
        codes = [MISSING if label is None else code_of.get(label, UNSEEN) for label in each.labels]
        if UNSEEN in codes:
            check_extremes(np.array([0.0, *(x for x in each.present if x in (np.inf, -np.inf))]))
            if warn_unseen and (strangers := _rows_outside(each, code_of.keys())):
                warn(
                    f"{strangers}, a label not seen in fit (the states are {_some(states)}). It "
                    "scores as impossible and is unknown as history. List all labels in `states`."
                )
        unchanged = codes == list(range(len(codes))) and each.places.dtype == dtype
        if unchanged and not each.declared:
            encoded.append(each.places)
        else:
            encoded.append(_look_up(np.array([*codes, MISSING], dtype), each.places))
    return encoded[0][None] if len(encoded) == 1 else np.stack(encoded)


def check_states(states: Any, n_states: int | None = None) -> Array:
    """The user's `states` as an array; with `n_states`, None stands for 0, 1, ..."""
    if states is None and n_states is not None:
        return np.arange(n_states)
    listed = np.iterable(states) and not isinstance(states, str | set)
    labels = [_native(label) for label in states] if listed else []
    usable = all(pd.api.types.is_hashable(label) and not _is_missing(label) for label in labels)
    if not labels or not usable or len(set(labels)) < len(labels):
        raise ValueError(f"states must be a list of distinct, non-missing labels; got {states!r}.")
    if n_states not in (None, len(labels)):
        raise ValueError(f"states must list {n_states} labels; got {len(labels)}.")
    return as_labels(labels)


def as_labels(labels: list[Any]) -> Array:
    """Numbers and booleans in their own dtype; any other labels as objects."""
    if all(isinstance(label, int | float) for label in labels):
        array = np.array(labels)
        if array.tolist() == labels:
            return array
    return as_objects(labels)


def state_index(states: Array, name: Any = None) -> pd.Index:
    return pd.Index(states, name=name, tupleize_cols=False)


def are_sorted(states: Array) -> bool:
    return bool(state_index(states).is_monotonic_increasing)


def _factorize_small_numbers(column: Column) -> Factors | None:
    """One compiled pass for whole numbers in a narrow range, the usual form of long series."""
    if not isinstance(column, np.ndarray) or column.dtype.char not in "?bBhHiIlqfd":
        return None
    from skmarkov._series.label_kernels import SPAN, narrow

    values = column.view(np.int8) if column.dtype == bool else column.view()
    values.flags.writeable = False  # one compiled version serves read-only input too
    places, present = np.empty(len(values), np.int8), np.zeros(SPAN, bool)
    lowest = 0.0
    if not narrow(values, 0, places, present):
        lowest = float(np.fmin.reduce(values))
        if not 0 < abs(lowest) < 2**31 or not narrow(values, int(lowest), places, present):
            return None
    offsets = np.flatnonzero(present)
    labels: list[Any] = [None] * (offsets.max(initial=-1) + 1)
    for offset in offsets.tolist():
        labels[offset] = column.dtype.type(offset + lowest).item()
    return Factors(places, labels)


def _look_up(table: Array, places: Array) -> Array:
    """`table[places]` in pieces, since NumPy widens each index to eight bytes."""
    result = np.empty(len(places), table.dtype)
    for start in range(0, len(places), 2**16):
        result[start : start + 2**16] = table.take(places[start : start + 2**16])
    return result


def _clean(labels: list[Any]) -> list[Any]:
    cleaned = [None if _is_missing(label) else _native(label) for label in labels]
    for null in _STRINGIFIED_NULLS.intersection(cleaned):
        warn(
            f"The text {null!r} is read as a missing value. It usually comes from astype(str) or "
            "np.array on a list with NaN; keep the column as objects or a categorical instead."
        )
        cleaned[cleaned.index(null)] = None
    return cleaned


def _is_missing(label: Any) -> bool:
    return label is None or label is pd.NA or label != label or is_blank(label)


def _native(label: Any) -> Any:
    return label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label


def _in_order(labels: list[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        numbers = sorted(label for label in labels if isinstance(label, Real))
        return numbers + sorted((x for x in labels if not isinstance(x, Real)), key=str)


def _rows_outside(column: Factors, allowed: Any) -> str | None:
    """A phrase that names the first row whose label is not allowed."""
    outside = [i for i, x in enumerate(column.labels) if x is not None and x not in allowed]
    if not outside:
        return None
    rows = np.flatnonzero(np.isin(column.places, outside))
    return f"Row {rows[0]} is {show(column.labels[column.places[rows[0]]])}" if len(rows) else None


def _some(states: Array) -> str:
    return f"[{', '.join(map(show, states[:8]))}{', ...' if len(states) > 8 else ''}]"


def _whole_numbers(labels: list[Any]) -> Array | None:
    """In order, if most labels are whole numbers as text. A leading zero marks a code."""
    texts = [x for x in labels if isinstance(x, str) and _WHOLE_NUMBER.fullmatch(x)]
    if len(texts) <= 0.9 * len(labels):
        return None
    return np.unique([int(text.replace(",", "")) for text in texts])


def _check_not_measurements(states: Array, n_values: int, *, as_text: bool = False) -> None:
    fractions = states[states % 1 != 0]
    if fractions.size:
        suspect = len(states) > min(10, n_values / 5)
    else:  # consecutive integers are codes, however many
        scattered = float(states[-1]) - float(states[0]) > 2 * len(states)
        suspect = scattered and len(states) > max(50, n_values**0.5)
    if suspect:
        example = fractions[0] if fractions.size else states[-1]
        warn(
            f"X has {len(states)} distinct numbers{' as text' * as_text}, such as {show(example)}, "
            f"and each becomes a state. {'Convert them with pd.to_numeric. ' * as_text}Bin "
            "measurements with Discretizer first; if these are labels, pass `states`."
        )


def _check_spellings(labels: list[Any]) -> None:
    by_meaning: dict[Any, list[Any]] = {}
    for label in labels:
        meaning = label
        if isinstance(label, str):
            try:
                meaning = float(label)
            except ValueError:
                meaning = as_seen(label).casefold().removesuffix(".") or label.strip()
        by_meaning.setdefault(meaning, []).append(label)
    check_extremes(np.array([0.0, *(label for label in labels if isinstance(label, Real))]))
    for spellings in by_meaning.values():
        if len(spellings) > 1:
            warn(
                f"The labels {spellings!a} look alike but count as different states. Unify them, "
                "for instance with str.strip().str.lower(); if they do differ, pass `states`."
            )
            return
    texts = [label for label in labels if isinstance(label, str)]
    decimals = [text for text in texts if spells_number(text) and not _WHOLE_NUMBER.fullmatch(text)]
    if len(labels) > 10 and 2 * len(decimals) > len(labels):
        warn(
            f"X holds measurements as text, such as {decimals[0]!r}, and each becomes a state. "
            "Convert them with pd.to_numeric (or read_csv's decimal= and thousands=) and bin "
            "them with Discretizer; if these are labels, pass `states`."
        )
    if journeys := [text for text in texts if text.count(" > ") > 1 or text.count(" -> ") > 1]:
        warn(
            f"X holds whole journeys, such as {journeys[0]!r:.60}, and each becomes a state. Pass "
            "stack_sequences(X); if these are labels, pass `states`."
        )


def state_codes(parameter: str, labels: Any, states: Array) -> list[int]:
    """Of one label or several, which must all be among the states."""
    code_of = {state: i for i, state in enumerate(states.tolist())}
    is_one = not pd.api.types.is_list_like(labels) or (type(labels) is tuple and labels in code_of)
    listed = [labels] if is_one else list(labels)
    strangers = [x for x in listed if not (pd.api.types.is_hashable(x) and x in code_of)]
    if strangers or not listed:
        raise ValueError(
            f"{parameter} must name some of the model's states, {states[:12].tolist()}; got "
            f"{show(strangers[0]) if strangers else 'none'}."
        )
    return [code_of[label] for label in listed]
