"""The parameters that say how a long table is laid out, and the columns that they name."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.covariates import positions_of
from skmarkov._series.index import warn_of_repeated_ids
from skmarkov._series.table import KeyIndex, Table
from skmarkov._series.times import STEP_LEVEL, as_stamps
from skmarkov._utils.validation import FILTERS_LOCK, show


class Keys(NamedTuple):
    sequence: Any = None
    time: Any = None
    target: Any = None
    freq: Any = "auto"
    remember: Any = "auto"

    def or_else(self, inner: "Keys") -> "Keys":
        """With what is left at its default taken from the keys of an inner model."""
        sequence, time, target = (
            b if a is None else a for a, b in zip(self[:3], inner, strict=False)
        )
        remember = True if _is_auto(self.remember) and inner.remember is True else self.remember
        return Keys(
            sequence, time, target, inner.freq if _is_auto(self.freq) else self.freq, remember
        )

    def checked(self) -> "Keys":
        if not _is_auto(self.remember) and not isinstance(self.remember, bool | np.bool_):
            raise ValueError(f"remember must be 'auto', True or False; got {show(self.remember)}.")
        sequence, time, target = (_as_list(name, getattr(self, name)) for name in self._fields[:3])
        if len(time) > 1:
            raise ValueError(f"time must name one column or level; got {time}. Join them into one.")
        if twice := [
            name for name in [*time, *target] if [*sequence, *time, *target].count(name) > 1
        ]:
            raise ValueError(
                f"{twice[0]!r} is named twice among sequence, time and target. Name it once."
            )
        self.declared_step()
        return self

    def declared_step(self) -> Any:
        """None, "event", a number or an offset."""
        freq = self.freq
        if isinstance(freq, str) and freq in ("auto", clock.EVENT):
            return None if freq == "auto" else freq
        if isinstance(freq, Real) and not isinstance(freq, bool):
            size = float(freq)
            step = (size if size % 1 else int(size)) if 0 < size < np.inf else None
        else:
            step = clock.as_offset(freq)
        if step is None:
            raise ValueError(
                "freq must be 'auto', 'event', a positive number, or an offset such as 'D' or "
                f"'MS'; got {show(freq)}."
            )
        return step


def with_keys(table: Table, keys: Keys) -> Table:
    """The table with the sequence and time of each row attached."""
    sequence, time = _as_list("sequence", keys.sequence), _as_list("time", keys.time)
    levels = [] if table.index is None else list(table.index.names)
    named = [*sequence, *time]
    if not named or (table.is_flat and not set(named) & set(levels)):  # one bare series
        return table
    index, has_times = table.index, True
    others = [i for i, name in enumerate(levels) if name not in named or name in table.names]
    parts = [_key(table, "sequence", name) for name in sequence]
    if time and not sequence and time[0] not in table.names and index is not None:
        parts = [_level(index, i) for i in others]
    elif time and not sequence and index is not None:
        parts = [_level(index, i) for i in _naming_levels(index)]
    if time:
        parts.append(_key(table, "time", time[0]))
    elif index is not None and (level := _time_level(index, others)) is not None:
        parts.append(_level(index, level))
    else:
        parts.append((pd.Index([0], name=STEP_LEVEL), np.zeros(table.n_rows, np.int8)))
        has_times = False
    values, codes = zip(*parts, strict=True)
    labels = pd.MultiIndex(
        values, codes, names=[each.name for each in values], verify_integrity=False
    )
    columns = [name for name in named if name in table.names and not table.is_flat]
    return replace(table, keys=KeyIndex(labels, has_times, bool(time), columns))


def modelled_positions(table: Table, target: Any, exog: Sequence[Any]) -> list[int]:
    """The columns of `target`; without it, all but the keys and covariates."""
    if target is not None and not table.is_flat:
        names = _as_list("target", target)
        if both := [name for name in names if name in exog]:
            raise ValueError(
                f"{both[0]!r} is both the target and a covariate. Take it out of exog: the model "
                "follows the target's past itself."
            )
        return positions_of(names, table, role="the target")
    used = [*exog, *(table.keys.columns if table.keys else [])]
    positions = [i for i, name in enumerate(table.names) if name not in used]
    if not positions:
        raise ValueError(
            f"Every column of X is a key or in exog: {table.names}. Add the series to be modelled; "
            "it may be left out of rows to predict only if target= names it."
        )
    return positions


def with_blank_targets(table: Table, target: Any, late: Sequence[Any] = ()) -> Table:
    """Rows to be predicted, one for each sequence, need not have the target or the `late` ones."""
    absent = [name for name in _as_list("target", target) if name not in table.names]
    if not absent or table.keys is None or table.keys.labels.nlevels == 1:
        return table
    if not table.keys.labels.droplevel(-1).is_unique:
        return table
    return with_blanks(table, [*absent, *late])


def with_blanks(table: Table, names: Sequence[Any]) -> Table:
    """The table with a blank column for each of the names that it lacks."""
    absent = [name for name in names if name not in table.names and not table.is_flat]
    blanks = [np.full(table.n_rows, np.nan)] * len(absent)
    return replace(table, columns=[*table.columns, *blanks], names=[*table.names, *absent])


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _as_list(parameter: str, names: Any) -> list[Any]:
    if names is None:
        return []
    listed = list(names) if isinstance(names, list | tuple | pd.Index) else [names]
    plain = all(isinstance(name, str | int | np.integer) for name in listed)
    if not listed or not plain or len(set(listed)) < len(listed):
        raise ValueError(
            f"{parameter} must be the name of a column, or a list of distinct names; the values "
            f"themselves belong in X. Got {names!r:.60}."
        )
    return listed


def _key(table: Table, parameter: str, name: Any) -> tuple[pd.Index, Any]:
    """The distinct values of a column or level, and each row's place among them, or -1."""
    levels = [] if table.index is None else list(table.index.names)
    if table.names.count(name) == 1 and not table.is_flat:
        codes, values = pd.factorize(table.columns[table.names.index(name)], size_hint=2**10)
        with FILTERS_LOCK:
            level = pd.Index(values, name=name, tupleize_cols=False)
        return level, codes.astype(np.min_scalar_type(-len(values) - 1))
    if levels.count(name) == 1 and table.index is not None:
        return _level(table.index, levels.index(name))
    known = [*table.names, *(level for level in levels if level is not None)]
    raise ValueError(
        f"{parameter}={name!r} must name one column or index level of X, which has {known[:12]}. "
        "In a pipeline, give the earlier steps the same keys, and let them hand on their columns."
    )


def _level(index: pd.Index, level: int) -> tuple[pd.Index, Any]:
    if isinstance(index, pd.MultiIndex):
        return index.levels[level], index.codes[level]
    codes, values = pd.factorize(index)
    return values.rename(index.name), codes


def _naming_levels(index: pd.Index) -> list[int]:
    """Where the time is a column: the levels that neither count rows nor hold dates."""
    if index.nlevels > 1:
        counts = index.names[-1] in (STEP_LEVEL, None)
        levels = range(index.nlevels - counts)
        return [i for i in levels if counts or as_stamps(index.levels[i]) is None]
    is_ids = index.name is not None or index.dtype.kind not in "iuf"
    if is_ids and as_stamps(index) is None and not index.is_unique:
        warn_of_repeated_ids(index)
    return []


def _time_level(index: pd.Index, levels: list[int]) -> int | None:
    """Among the levels that are no key: the last one of dates, else that of a MultiIndex."""
    dated = [i for i in levels if as_stamps(_level(index, i)[0]) is not None]
    return dated[-1] if dated else levels[-1] if levels and index.nlevels > 1 else None
