"""What models and transformers share in reading a table: keys, the frequency and memory."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._estimator import Estimator, all_or_nothing, unfreeze
from skmarkov._base._traits import Traits
from skmarkov._base._wrappers import check_not_halved
from skmarkov._inference.process import Process
from skmarkov._series import clock
from skmarkov._series.continuing import following
from skmarkov._series.keys import Keys, modelled_positions, with_keys
from skmarkov._series.layout import Layout
from skmarkov._series.memory import MARGIN, Memory, merge, recall, remember, with_static
from skmarkov._series.names import check_names, match_names, read_names
from skmarkov._series.panel import Panel
from skmarkov._series.placing import Reading, layout_of
from skmarkov._series.table import Table, check_not_empty, split_columns
from skmarkov._utils.validation import Array, show, warn

READING = ("_is_events", "_time_code", "_is_zoned")  # what `fit` settles about the times
_SHORT_PIECE = 10  # rows; or five times the order
_OTHER_ZONE = (
    "Either the times of X or those in fit have a time zone, but not both, so no sequence can be "
    "continued. Make them alike with tz_localize."
)


class TableReader(Estimator):
    """The class's values stand in for parameters that an older pickle lacks."""

    sequence: Any = None
    time: Any = None
    target: Any = None
    freq: Any = "auto"
    remember: Any = False
    freq_: Any

    _reads_past = True
    _is_events = False
    _time_code: str | None = None
    _longest: int | None = None  # of the sequences in `fit`, if there were several
    _is_zoned: bool | None = None  # whether the times in `fit` had a time zone
    _end: Array | None = None  # the last time of a lone series in `fit`

    def __sklearn_clone__(self) -> Self:
        if self._reads_past:
            check_not_halved()
        return super().__sklearn_clone__()

    def _store_keys(self, sequence: Any, time: Any, target: Any, freq: Any, remember: Any) -> None:
        self.sequence, self.time, self.target = sequence, time, target
        self.freq, self.remember = freq, remember

    @property
    def _keys(self) -> Keys:
        keys = Keys(self.sequence, self.time, self.target, self.freq, self.remember)
        inner = unfreeze(getattr(self, "estimator", None))
        return keys.or_else(inner._keys) if isinstance(inner, TableReader) else keys

    def _keyed(self, X: Any) -> Table:
        return with_keys(check_not_empty(split_columns(X), X), self._keys.checked())

    def _check_has_target(self, X: Any) -> None:
        """Only rows that are merely to be predicted may lack it."""
        if self._keys.target is not None:
            modelled_positions(self._keyed(X), self._keys.target, ())

    def _layout(self, table: Table, *, reset: bool) -> Layout:
        """The reading that `fit` chose holds in later calls."""
        declared = self._keys.declared_step()
        if reset:
            layout = layout_of(table, Reading(declared, declared is not None))
            for names in layout.sequence_names if layout.has_names else []:
                check_names(names)
            return layout
        fitted = clock.EVENT if self._is_events else clock.step_from_name(self.freq_)
        reading = Reading(
            fitted if declared is None else declared, declared is not None, self._time_code
        )
        layout = layout_of(table, reading)
        is_nameless = not layout.has_times and layout.n_sequences == 1
        if is_nameless and self._longest and layout.n_rows > max(2 * self._longest, 20):
            warn(
                f"X is read as one sequence of {layout.n_rows} rows, but those in fit had names "
                f"and at most {self._longest} steps. If X holds several, keep its index, or keep "
                "the keys as columns and name them with sequence= and time=."
            )
        return layout

    def _keep_reading(self, layout: Layout) -> None:
        is_said = self._keys.declared_step() == clock.EVENT
        self.freq_ = clock.EVENT if is_said else clock.step_name(layout.step)
        self._is_events = is_said or layout.is_events
        self._time_code = layout.code if layout.has_times else None
        lengths = layout.sequence_lengths
        self._longest = int(lengths.max()) if len(lengths) > 1 else None
        self._is_zoned = _has_zone(layout)
        self._end = None
        if layout.is_ordered and not layout.has_names and self._keys.remember == "auto":
            self._end = layout.last_times

    def _remembers(self, layout: Layout, *, must: bool = False) -> bool:
        """With `must`, say why not."""
        mode, has_times = self._keys.remember, layout.is_ordered
        if not mode or (mode == "auto" and not layout.has_names):
            if must:
                raise ValueError(
                    f"update moves the memory on, but with remember={mode!r} there is none for X. "
                    "Pass remember=True, or name the sequences with sequence= or in a MultiIndex."
                )
            return False
        if not has_times and (must or mode != "auto"):
            raise ValueError(
                "Later rows are known by their times, but X has none. Name them with time=, give X "
                "an index of dates or whole numbers, or leave remember as 'auto' and do not update."
            )
        if must and self._has_other_zone(layout):
            raise ValueError(_OTHER_ZONE)
        return has_times

    def _has_other_zone(self, layout: Layout) -> bool:
        return {self._is_zoned, _has_zone(layout)} == {True, False}

    def _memory_of(
        self,
        process: Process,
        traits: Traits,
        before: Memory | None,
        by_step: dict[str, Array] | None = None,
        by_sequence: Callable[[Array], dict[str, Array]] = lambda firsts: {},
        *,
        margin: int = MARGIN,
        warn_if_late: bool = True,
    ) -> Memory:
        """The memory `before`, moved on by the process's panel, as plain data."""
        latest = remember(
            process.history, process.context, margin=margin, with_times=traits.needs_clock,
            by_step={"values": process.panel.values, **(by_step or {})},
            by_sequence=lambda firsts: process.carry_into(firsts) | by_sequence(firsts),
        )  # fmt: skip
        return merge(before, latest, warn_if_late=warn_if_late)

    def _recalled(
        self,
        memory: Memory | None,
        panel: Panel,
        traits: Traits,
        *,
        is_history: bool = False,
    ) -> Panel:
        """`is_history` says that only what follows the rows is wanted."""
        if memory is not None and self._keys.remember:
            if self._has_other_zone(panel.layout):
                warn(_OTHER_ZONE)
                return panel
            return recall(memory, with_static(memory, panel, traits.exog), is_history=is_history)
        order = max(traits.order, traits.has_hidden_state)
        self._warn_if_unordered(panel.layout, order, is_history)
        self._warn_if_it_follows(panel.layout, order, is_history)
        return panel

    def _forgetting(self, sequences: Any, memories: Sequence[Memory | None]) -> Self:
        check_is_fitted(self)
        kept = next((each.names for each in memories if each), None)
        names = read_names(sequences, self._keys.sequence, len(kept) if kept else None)
        if not len(names[0]):
            return self
        if kept is not None and not (kept and (match_names(kept, names) >= 0).any()):
            warn(
                f"None of these sequences is remembered, such as {show(names[0][0])}."
                + (f" The remembered names are like {show(kept[0][0])}." if kept else "")
            )
        with all_or_nothing(self):
            self._forget(names)
        return self

    def _forget(self, names: list[Array]) -> None:
        """In its models too. They are copied first, since a frozen one is the caller's."""

        def without(part: Any) -> Any:
            if isinstance(part, list) and any(isinstance(x, TableReader) for x in part):
                return list(map(without, part))
            if isinstance(part, TableReader):
                (part := copy(part))._forget(names)
            return part

        fitted = [name for name in vars(self) if "_" in (name[0], name[-1])]
        self.__dict__.update({name: without(vars(self)[name]) for name in fitted})

    def _warn_if_unordered(self, layout: Layout, order: int, is_history: bool) -> None:
        is_unordered = layout.has_names and not layout.has_times and self._keys.remember == "auto"
        if (
            is_unordered
            and layout.n_rows == layout.n_sequences
            and order > is_history
            and self._longest
        ):
            warn(
                "X has one row for each sequence and no times, so none continues the rows in fit. "
                "Name the times with time=, in fit too, or pass the earlier rows as well; "
                "remember=False says that a fresh start is meant."
            )

    def _warn_if_it_follows(self, layout: Layout, order: int, is_history: bool) -> None:
        is_short = (
            layout.n_rows < order
            if is_history
            else order and layout.n_rows <= max(5 * order, _SHORT_PIECE)
        )
        if self._end is None or not is_short or layout.has_names or not layout.is_ordered:
            return
        first = layout.times_at(layout.first_rows())
        plain = clock.to_plain(first)
        if plain.dtype.kind != self._end.dtype.kind or not plain[0] > self._end[0]:
            return
        if not layout.has_times:
            follows = plain[0] == self._end[0] + 1
        else:
            follows = (
                layout.step is None
                or following(clock.from_plain(self._end, first), 1, layout.step)[0] == first[0]
            )
        if follows:
            warn(
                f"These {layout.n_rows} row(s) directly follow those in fit, but start afresh, "
                "with no past. Pass remember=True to continue the series, or pass the earlier rows "
                "too; remember=False says that a fresh start is meant."
            )


def _has_zone(layout: Layout) -> bool | None:
    times = layout.shared_times
    return times.tz is not None if isinstance(times, pd.DatetimeIndex) else None
