"""Models of two states, one of which is an event."""

from typing import Any

import numpy as np

from skmarkov._base._states import StateModel
from skmarkov._base._traits import Traits
from skmarkov._series.events import EventRule
from skmarkov._series.labels import check_states, encode, factorize
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array


class EventModel(StateModel):
    """Reads numbers as events by a threshold, and two labels as they are."""

    threshold: float
    inclusive: bool
    event: Any

    @property
    def event_(self) -> Any:
        """The state that counts as the event."""
        return self.states_.tolist()[self._event_code]

    @property
    def _traits(self) -> Traits:
        rule = None if getattr(self, "_reads_labels", True) else self._rule()
        return super()._traits._replace(kind="events", event_rule=rule)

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
