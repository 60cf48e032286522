"""Several sequences as one pandas object."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias, overload

import numpy as np
import pandas as pd

from skmarkov._series.frames import as_frame
from skmarkov._series.numbers import is_numeric
from skmarkov._series.shapes import STEP_NAME, is_time, is_timeline
from skmarkov._series.table import Table, as_objects, looks_like_dates, read_table, split_columns
from skmarkov._series.times import STEP_LEVEL, as_stamps, read_times
from skmarkov._utils.validation import Array, warn

_Values: TypeAlias = Sequence[Any] | Array | pd.Series
_ARROW = re.compile(r"\s+>+\s+|(?<=\w)\s*(?:[-=]?>|→)\s*(?=\w)")


@overload
def stack_sequences(
    sequences: Sequence[_Values] | Mapping[Any, _Values] | Array | pd.DataFrame,
) -> pd.Series: ...
@overload
def stack_sequences(  # type: ignore[overload-cannot-match]
    sequences: Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame],
) -> pd.DataFrame: ...
@overload
def stack_sequences(sequences: Any) -> Any: ...  # type: ignore[overload-cannot-match]
def stack_sequences(sequences: Any) -> Any:
    """Join separate sequences into one Series whose ``MultiIndex`` keeps them apart.

    Every estimator reads the result without a transition from one sequence to the next, and
    splitters carry the boundaries along with the rows.

    Parameters
    ----------
    sequences : list, dict, groupby, 2-D array or DataFrame
        One sequence per item, or per row of a table, whose empty cells stay as missing values. A
        string is a sequence of characters, or of the steps between its arrows, as in "ad > buy".
        Dates and years in an index or a header are kept as the times, and so are other numbers if
        they are unevenly spaced.

    Returns
    -------
    Series or DataFrame
        Indexed by ``(sequence, step)``. Sequences are named by the keys, the table's index or
        their position. A DataFrame if the items are DataFrames.

    Examples
    --------
    >>> from skmarkov import stack_sequences
    >>> stack_sequences({"first": [0, 1], "second": [1]})
    sequence  step
    first     0       0
              1       1
    second    0       1
    dtype: int64
    """
    if isinstance(sequences, str | bytes) or not np.iterable(sequences):
        raise ValueError(f"sequences must be a list, a dict or a table; got {sequences!r:.40}.")
    if len(getattr(sequences, "shape", ())) == 2:
        return _stack_rows(sequences)
    names, items = _named(sequences)
    items = _split_journeys([[] if _is_null(item) else item for item in items])
    for name, item in zip(names, items, strict=True):
        if not hasattr(item, "__len__") or isinstance(item, Mapping | set):
            raise ValueError(
                f"Item {name!r} is {item!r:.40}, not a sequence. A single series needs no stacking."
            )
    lengths = np.fromiter(map(len, items), int, len(items))
    if not lengths.sum():
        raise ValueError("sequences is empty, but at least 1 value is needed.")
    items = [item for item in items if len(item)]
    steps = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    if all(isinstance(item, pd.Series | pd.DataFrame) for item in items):
        if any(item.index.nlevels > 1 for item in items):
            return _stack_panels(names[lengths > 0], items)
        joined = pd.concat(items)
        times = joined.index if _has_times(joined.index) else steps
        return joined.set_axis(_index(names, lengths, times))
    if any(isinstance(item, pd.DataFrame) for item in items):
        raise ValueError("Some sequences are DataFrames and others not. Give them all one form.")
    return pd.Series(_join(items), _index(names, lengths, steps))


def _named(sequences: Any) -> tuple[pd.Index, list[Any]]:
    if isinstance(sequences, pd.Series):
        index = sequences.index
        last = index.levels[-1] if index.nlevels > 1 else pd.Index([])
        is_timed = last.name == STEP_LEVEL or as_stamps(last) is not None
        if (
            is_timed
            and all(map(pd.api.types.is_scalar, sequences))
            and not index.droplevel(-1).is_unique
        ):
            raise ValueError("This Series is stacked already. Pass it to the model as it is.")
        return index, list(map(_as_pandas, sequences))
    is_mapping = isinstance(sequences, Mapping)
    items = list(sequences.items() if is_mapping else sequences)
    if not is_mapping and not (items and all(map(_is_group, items))):
        return pd.RangeIndex(len(items)), list(map(_as_pandas, items))
    keys = [] if is_mapping else getattr(sequences, "keys", getattr(sequences, "by", []))
    keys = [
        key for key in (keys if isinstance(keys, list | tuple) else [keys]) if isinstance(key, str)
    ]
    labels = [
        x[0] if not is_mapping and isinstance(x, tuple) and len(x) == 1 else x for x, _ in items
    ]
    groups = [_as_pandas(item) for _, item in items]
    return (
        pd.Index(labels, name=keys[0] if len(keys) == 1 else None, tupleize_cols=False),
        [x.drop(columns=keys, errors="ignore") if keys and x.ndim == 2 else x for x in groups],
    )


def _is_null(item: Any) -> bool:
    return pd.api.types.is_scalar(item) and bool(pd.isna(item))


def _split_journeys(items: list[Any]) -> list[Any]:
    """Text with arrows is a list of steps. Other marks may as well be characters like the rest."""
    texts = [item for item in items if isinstance(item, str)][:1000]
    if 5 * sum(bool(_ARROW.search(text)) for text in texts) > len(texts):
        return [_ARROW.split(x.strip()) if isinstance(x, str) and x else x for x in items]
    for mark in ",;|/ ":
        words = [word.strip() for text in texts for word in text.split(mark)]
        if len(words) > max(1.2 * len(texts), 2 * len(set(words))) and len(texts) > 1:
            warn(
                f"Each character of {next(x for x in texts if mark in x)!r:.40} is read as a step. "
                f"If {mark!r} separates the steps, use split({mark!r}) first; if not, pass lists."
            )
            break
    return items


def _is_group(item: Any) -> bool:
    """A pair of a name and its rows, as a groupby yields."""
    if not isinstance(item, tuple) or len(item) != 2:
        return False
    return isinstance(item[1], pd.Series | pd.DataFrame) or as_frame(item[1]) is not None


def _as_pandas(item: Any) -> Any:
    if isinstance(item, pd.Series | pd.DataFrame) or not hasattr(item, "__len__"):
        return item
    if isinstance(item, pd.Index | pd.api.extensions.ExtensionArray) or as_frame(item) is None:
        return item
    table = split_columns(item)
    columns = [table.to_pandas(i) for i in range(len(table.columns))]
    return columns[0] if table.is_flat else pd.concat(columns, axis=1)


def _has_times(index: pd.Index) -> bool:
    """Plain whole numbers are rows of a file, unless they are named or spell years or months."""
    if index.dtype.kind not in "iuf":
        return True
    if index.dtype.kind == "f" and (index % 1).any():
        return True
    is_dated = is_time(int(index.min())) and is_time(int(index.max())) and not index.is_unique
    return is_dated or index.name is not None


def _stack_panels(names: pd.Index, items: list[Any]) -> Any:
    if len({item.index.nlevels for item in items}) > 1:
        raise ValueError("The sequences' indexes differ in their levels. Give them all one form.")
    joined = pd.concat(items)
    outer = _index(names, np.array([len(item) for item in items]), np.zeros(len(joined), int))
    if outer.names[0] in joined.index.names:
        outer = outer.rename("group", level=0)
    levels = [joined.index.get_level_values(i) for i in range(joined.index.nlevels)]
    return joined.set_axis(pd.MultiIndex.from_arrays([outer.get_level_values(0), *levels]))


def _stack_rows(rows: Any) -> pd.Series:
    table = read_table(rows)
    times, order = _read_header(table)
    table = table.select(order)
    n_rows, n_steps = table.n_rows, len(table.columns)
    by_column = pd.concat([pd.Series(column) for column in table.columns], ignore_index=True)
    by_row = by_column.take(np.arange(n_rows * n_steps).reshape(n_steps, n_rows).T.ravel())
    names = pd.RangeIndex(n_rows) if table.index is None else table.index
    steps = times[np.tile(np.arange(n_steps), n_rows)]
    return by_row.set_axis(_index(names, np.full(n_rows, n_steps), steps))


def _read_header(table: Table) -> tuple[Any, list[int]]:
    """The times of the columns, and the columns in that order."""
    header, plain = pd.Index(table.names), np.arange(len(table.names))
    is_timed = table.is_named and (header.dtype.kind in "iuf" or is_timeline(table.names))
    if is_timed and header.dtype.kind not in "iuf":
        if others := [i for i, name in enumerate(table.names) if not is_time(name)]:
            _check_steps(table, others)
            return plain, plain.tolist()
        numbered = [STEP_NAME.fullmatch(str(name)) for name in table.names]
        if all(numbered) and len({match[1] for match in numbered if match}) == 1:
            header = pd.Index([int(match[2]) for match in numbered if match])
    if not is_timed:
        if table.is_named and len({is_numeric(x) for x in table.columns if pd.notna(x).any()}) > 1:
            warn(
                "Some columns hold numbers and others text, but each row is read as one sequence. "
                "A long table needs no stacking: give the model sequence=, time= and target=."
            )
        return plain, plain.tolist()
    try:
        times = read_times(header, is_key=True, code=None)[0]
    except ValueError:  # dates that can be read in two ways are left for the model to point out
        return (header if looks_like_dates(header) else plain), plain.tolist()
    assert times is not None
    order = times.argsort(kind="stable")
    is_even = times.dtype.kind in "iuf" and len(set(np.diff(times[order]).round(9))) <= 1
    return plain if is_even and not is_time(times[0]) else times[order], order.tolist()


def _check_steps(table: Table, others: list[int]) -> None:
    """Columns that are no times must hold the same kind of value as those that are."""
    seen = set().union(*(x[:1000] for i, x in enumerate(table.columns) if i not in others))
    for i in others:
        values = pd.Series(table.columns[i][:1000]).dropna()
        if values.isin(seen).mean() < 0.5 or (values.is_unique and len(values) > 20):
            warn(
                f"The columns are times, except {table.names[i]!r}, which is read as a step too. "
                f"Use set_index({table.names[i]!r}) if it names the sequences, or drop it."
            )
            return


def _join(items: list[Any]) -> Any:
    if all(type(item) is np.ndarray and item.dtype.kind in "biuf" for item in items):
        if any(item.ndim != 1 for item in items):
            raise ValueError("Each sequence must be one-dimensional, or a DataFrame.")
        return np.concatenate(items)
    if all(isinstance(item, pd.Categorical) for item in items):
        return pd.api.types.union_categoricals(items)
    plain = (item.tolist() if isinstance(item, np.ndarray) else item for item in items)
    return pd.Series(as_objects(list(chain.from_iterable(plain)))).infer_objects().array


def _index(names: pd.Index, lengths: Any, steps: Any) -> pd.MultiIndex:
    if not names.is_unique:
        raise ValueError(
            f"Two sequences are named {names[names.duplicated()][0]!r}. Give each its own name. "
            "If each row is one step of a sequence, pass the table to the model with sequence=."
        )
    step_codes, step_level = pd.factorize(steps, sort=True)
    return pd.MultiIndex(
        [names.to_flat_index(), step_level],
        [np.repeat(np.arange(len(names)), lengths), step_codes],
        names=[names.name or "sequence", getattr(steps, "name", None) or STEP_LEVEL],
        verify_integrity=False,
    )
