"""Columns read as two states, one of which is the event."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmarkov._series.labels import Factors, as_labels, check_states, encode, factorize, find_states
from skmarkov._series.numbers import in_precision_of, is_numeric, read_numbers
from skmarkov._series.table import Column
from skmarkov._utils.codes import MISSING
from skmarkov._utils.validation import Array, check_flag, check_number, warn


@dataclass(frozen=True)
class EventRule:
    threshold: float
    inclusive: bool
    event: Any = None
    states: Any = None

    def __post_init__(self) -> None:
        check_number("threshold", self.threshold)
        check_flag("inclusive", self.inclusive)

    def reads_labels(self, columns: list[Column]) -> bool:
        if self.event is not None or self.states is not None:
            return True
        return all(map(_is_boolean, columns)) or not all(map(is_numeric, columns))

    def exceeds(self, values: Array, column: Column | None = None) -> Array:
        """Codes for the numbers read from `column`: 1 for an event, 0 for none, or `MISSING`."""
        threshold = in_precision_of(values if column is None else column, self.threshold)
        events = values >= threshold if self.inclusive else values > threshold
        return events.view(np.int8) + np.int8(MISSING) * np.isnan(values).view(np.int8)

    def encode_numbers(self, columns: list[Column], *, fitting: bool) -> Array:
        numbers = [read_numbers(column) for column in columns]
        codes = np.stack([self.exceeds(*each) for each in zip(numbers, columns, strict=True)])
        if self.exceeds(np.array([0.0, 1.0])).tolist() != [0, 1]:
            for column, values, out in zip(columns, numbers, codes, strict=True):
                self._mind_indicators(column, values, out)
        if fitting and not (codes == 0).any() and (codes == 1).any():
            lowest, highest = np.nanmin(numbers), np.nanmax(numbers)
            if not lowest == highest == 1:
                warn(
                    f"Every value is an event: the lowest, {lowest:g}, passes threshold="
                    f"{self.threshold:g}. Set `threshold` between the two kinds of value."
                )
        return codes

    def _mind_indicators(self, column: Column, values: Array, codes: Array) -> None:
        """Events given as such must not pass through a threshold that was meant for amounts."""
        if _is_boolean(column):
            codes[:] = np.nan_to_num(values, nan=MISSING)
        elif (
            column.dtype.kind in "iu"
            and np.fmin.reduce(values) >= 0
            and np.fmax.reduce(values) == 1
        ):
            warn(
                f"X holds only 0 and 1, which threshold={self.threshold:g} does not tell apart. If "
                "they are events, as from sample(), pass X == 1; if amounts, pass floats."
            )

    def fit_labels(self, columns: list[Column]) -> tuple[Array, Array]:
        """The two states, and the codes."""
        factors = [factorize(column) for column in columns]
        if self.states is not None:
            check_states(self.states, 2)
        elif all(map(_is_boolean, columns)):
            return np.array([False, True]), encode(factors, np.array([False, True]))
        elif len({label for each in factors for label in each.present}) > 2:
            _refuse_many_labels(columns, factors)
        states = self._complete(find_states(factors, self.states))
        return states, encode(factors, states)

    def event_code(self, states: Array) -> int:
        if self.event is None:
            return 1
        if self.event not in states.tolist():
            raise ValueError(f"event must be one of {states.tolist()}; got {self.event!r}.")
        return int(states.tolist().index(self.event))

    def _complete(self, states: Array) -> Array:
        """Two states, though a constant series shows one."""
        labels = states.tolist()
        if len(labels) != 1:
            return states
        if self.event is not None and self.event != labels[0]:
            return find_states([Factors(np.arange(2), [*labels, self.event])], None)
        other = f"not {labels[0]}"
        warn(f"X holds only {labels[0]!r}; the other state is called {other!r}. Pass `states`.")
        return as_labels([*labels, other] if self.event is None else [other, *labels])


def _is_boolean(column: Column) -> bool:
    if column.dtype != object:
        return bool(column.dtype.kind == "b")
    first = next((item for item in column if isinstance(item, int | float | np.bool_)
                  and item == item), None)  # fmt: skip
    return isinstance(first, bool | np.bool_)


def _refuse_many_labels(columns: list[Column], factors: list[Factors]) -> None:
    labels = list(dict.fromkeys(label for each in factors for label in each.present))
    if 2 * sum(any(char.isdigit() for char in str(label)) for label in labels) > len(labels):
        for column in columns:
            read_numbers(column)  # names the text that stands among numbers
    raise ValueError(
        f"A binary model takes numbers or two labels, but X has {len(labels)} labels, such as "
        f"{labels[:4]}. Merge them into two, or use MarkovChain."
    )
