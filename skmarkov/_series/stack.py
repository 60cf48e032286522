"""Several sequences as one pandas object."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.table import as_objects, read_table
from skmarkov._series.times import STEP_LEVEL


def stack_sequences(sequences: Any) -> pd.Series:
    """Join separate sequences into one Series whose ``MultiIndex`` keeps them apart.

    Every estimator reads the result without a transition from one sequence to the next, and
    splitters carry the boundaries along with the rows.

    Parameters
    ----------
    sequences : list, dict, 2-D array or DataFrame
        One sequence per item, or per row of a table, whose empty cells stay as missing values.
        A string is a sequence of characters. Series with dates keep them.

    Returns
    -------
    Series
        Indexed by ``(sequence, step)``. Sequences are named by the dict's keys, the table's index
        or their position. A DataFrame if the items are DataFrames.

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
    items = list(sequences.values() if isinstance(sequences, Mapping) else sequences)
    if isinstance(sequences, Mapping):
        names = pd.Index(list(sequences), tupleize_cols=False)
    else:
        names = sequences.index if isinstance(sequences, pd.Series) else pd.RangeIndex(len(items))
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
        joined = pd.concat(items)
        keeps_index = joined.index.dtype.kind not in "iuf"
        return joined.set_axis(_index(names, lengths, joined.index if keeps_index else steps))
    return pd.Series(_join(items), _index(names, lengths, steps))


def _stack_rows(rows: Any) -> pd.Series:
    table = read_table(rows)
    n_rows, n_steps = table.n_rows, len(table.columns)
    by_column = pd.concat([pd.Series(column) for column in table.columns], ignore_index=True)
    by_row = by_column.take(np.arange(n_rows * n_steps).reshape(n_steps, n_rows).T.ravel())
    header = pd.Index(table.names)
    times = header if isinstance(header, pd.DatetimeIndex | pd.PeriodIndex) else np.arange(n_steps)
    names = pd.RangeIndex(n_rows) if table.index is None else table.index
    steps = times[np.tile(np.arange(n_steps), n_rows)]
    return by_row.set_axis(_index(names, np.full(n_rows, n_steps), steps))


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
            f"Two sequences are named {names[names.duplicated()][0]!r}. Give each its own name, "
            "or use reset_index(drop=True)."
        )
    step_codes, step_level = pd.factorize(steps, sort=True)
    return pd.MultiIndex(
        [names.to_flat_index(), step_level],
        [np.repeat(np.arange(len(names)), lengths), step_codes],
        names=[names.name or "sequence", getattr(steps, "name", None) or STEP_LEVEL],
        verify_integrity=False,
    )
