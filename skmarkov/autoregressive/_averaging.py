"""The regression of unbounded counts, with running averages among its terms."""

from dataclasses import dataclass

import numpy as np

from skmarkov._distributions.counts import Counts
from skmarkov._inference.number_summary.dynamics import CountDynamics, Rows, averages
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._transitions import Regression


@dataclass
class Averaging(CountDynamics):
    order: int
    rates: tuple[float, ...]
    level: float  # of the counts before a sequence
    regression: Regression | None = None  # none is needed to follow the observed counts
    shifts: Array | None = None  # by step
    coef: Array | None = None  # of the averages

    def __post_init__(self) -> None:
        self.context = max(self.order, 1)
        self.opening = np.repeat([round(self.level), 0.0], [self.order, 2 * len(self.rates)])

    def run(self, openings: Array, rows: Rows) -> Array:
        lags, totals = np.hsplit(openings, [self.order])
        return np.hstack([rows.lagged(lags), rows.totals(rows.values, self.rates, totals)])

    def terms(self, summaries: Array) -> Array:
        return np.log(0.5 + averages(summaries[:, self.order :], self.level))

    def law(self, summaries: Array, steps: Array) -> Counts:
        assert self.regression is not None
        assert self.shifts is not None
        shifts = self.shifts[steps] + (self.terms(summaries) * self.coef).sum(axis=1)
        windows = np.pad(summaries[:, : self.order], [(0, 0), (1, 0)])[:, None, :, None]
        return self.regression.conditional(windows, shifts, slice(None)).reshaped(len(steps))
