"""Lags and running shares: what a learner would otherwise be given by hand."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.number_summary.dynamics import Rows, averages
from skmarkov._inference.state_summary.past import Past
from skmarkov._regression import terms
from skmarkov._regression.design import Design
from skmarkov._regression.terms import Cases
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array

_CARRIED = "recent"


class Recent(NamedTuple):
    """Of states, which each have a column, or else of numbers."""

    order: int
    rates: tuple[float, ...]
    states: list[Any]
    level: float  # stands in for numbers before a sequence

    def names(self, kind: str) -> list[str]:
        stems = [f"lag_{lag}" for lag in range(1, self.order + 1)]
        if kind == "shares":
            stems = [f"{'share' if self.states else 'average'}_{rate:g}" for rate in self.rates]
        return [f"{stem}_{state}" for stem in stems for state in self.states] or stems

    def features(self, kind: str, cases: Cases) -> Array:
        """A row for each of the cases, whose pasts are `summaries`."""
        if not self.states:
            lags, totals = np.hsplit(cases.pasts, [self.order])
            return lags if kind == "lags" else averages(totals, self.level)
        every = np.arange(len(self.states))
        own = [terms.lag(i + 1, [], every, 0 * every) for i in range(self.order)]
        steps = np.resize(cases.steps, len(cases.pasts))
        cases = Cases(
            cases.setting, steps, self._past, cases.pasts, np.ones(len(every)) / len(every)
        )
        return Design.of(own if kind == "lags" else [terms.shares([], every)], cases).dense()

    def summaries(self, panel: Panel, steps: Array, *, include_current: bool = False) -> Array:
        """Before, or after, each of `panel.cells(steps)`."""
        cells, copies = np.unique(panel.cells(steps), return_inverse=True)
        if self.states:
            past = self._past
            found = past.before(panel.flat, panel.offsets, past.openings(panel, _CARRIED), cells)
            return (past.advanced(found, panel.flat[cells]) if include_current else found)[copies]
        blank = np.repeat([self.level, 0.0], [self.order, 2 * len(self.rates)])
        openings = np.broadcast_to(
            panel.from_carried(_CARRIED, blank), (len(panel.offsets) - 1, len(blank))
        )
        rows = Rows(panel.flat, cells, panel.offsets)
        (lags, totals) = np.hsplit(openings, [self.order])
        after = np.hstack([rows.lagged(lags), rows.totals(panel.flat, self.rates, totals)])
        return (after if include_current else rows.before(after, openings))[cells[copies]]

    def carried(self, panel: Panel, steps: Array) -> dict[str, Array]:
        return {_CARRIED: panel.to_carried(self.summaries(panel, steps))}

    @property
    def _past(self) -> Past:
        return Past(len(self.states), self.rates, self.order)
