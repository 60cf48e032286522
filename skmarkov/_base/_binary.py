"""Models of two states, one of which is an event."""

from typing import Any

import numpy as np

from skmarkov._base._states import StateModel
from skmarkov._series.events import EventRule
from skmarkov._series.labels import check_states, encode, factorize
from skmarkov._series.numbers import is_numeric, read_numbers
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, show


class EventModel(StateModel):
    """Reads numbers as events by a threshold, and two labels as they are."""

    threshold: float
    inclusive: bool
    event: Any

    @property
    def event_(self) -> Any:
        """The state that counts as the event."""
        return self.states_.tolist()[self._event_code]

    def _rule(self) -> EventRule:
        return EventRule(self.threshold, self.inclusive, self.event, self.states)

    def _encode(self, table: Table, *, reset: bool) -> Array:
        rule = self._rule()
        if reset:
            self._reads_labels = rule.reads_labels(table.columns)
            if self._reads_labels:
                self.states_, codes = rule.fit_labels(table.columns)
            else:
                self.states_, codes = np.arange(2), rule.encode_numbers(table.columns, fitting=True)
            self._event_code = rule.event_code(self.states_)
            return codes
        if self._reads_labels:
            return encode([factorize(column) for column in table.columns], self.states_)
        return rule.encode_numbers(table.columns, fitting=False)

    def _declare_states(self) -> None:
        """Set the states from the parameters alone, where there is no series to read them from."""
        self.states_ = check_states(self.states, 2)
        self._reads_labels = self.states is not None or self.event is not None
        self._event_code = self._rule().event_code(self.states_)

    def _check_fillable(self, table: Table) -> None:
        column = table.columns[0]
        if self._reads_labels or not is_numeric(column):
            return
        values = read_numbers(column)
        amounts = (values != self._rule().exceeds(values)) & ~np.isnan(values)
        if amounts.any():
            raise ValueError(
                f"{type(self).__name__} would fill gaps with 0 and 1, but X holds amounts, such as "
                f"{show(values[amounts][0])}. Use PrecipitationModel, or Discretizer first."
            )
