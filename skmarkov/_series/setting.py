"""What is known of a step before its value: its place in the calendar, and its covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._series.cycles import Calendar
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array


class Covariate(NamedTuple):
    name: Any
    levels: Array | None  # of a categorical one, whose values in a panel are their codes
    typical: Any  # what stands in for a missing value: the mean, or each level's share


def describe_covariates(panel: Panel, names: Any, levels: Any, means: Array) -> list[Covariate]:
    """Over the steps that a fit counts."""
    covariates = []
    for i, name in enumerate(names):
        assert panel.exog is not None
        typical = means[i]
        if levels[i] is not None:
            is_used = ~np.isnan(panel.exog[i])
            if panel.counted is not None:
                is_used &= np.atleast_2d(panel.counted).any(axis=0)
            steps = np.flatnonzero(is_used)
            counts = np.bincount(
                panel.exog[i, steps].astype(int), panel.weights_at(steps), len(levels[i])
            )
            typical = counts / counts.sum()
        covariates.append(Covariate(name, levels[i], typical))
    return covariates


@dataclass(frozen=True)
class Setting:
    panel: Panel
    calendar: Calendar
    covariates: list[Covariate]

    @cached_property
    def phases(self) -> Array:
        return self.calendar.phases(self.panel.layout)

    @cached_property
    def positions(self) -> Array | None:
        return self.calendar.positions(self.panel.layout)

    def harmonics(self, steps: Array) -> list[Array]:
        """For each cycle. A step often comes many times in a row."""
        is_new = np.diff(steps, prepend=-1) != 0
        copies = slice(None) if is_new.all() else np.cumsum(is_new) - 1
        pairs = zip(self.calendar.each, self.phases, strict=True)
        return [cycle.harmonics(phases[steps[is_new]])[copies] for cycle, phases in pairs]

    def values(self, steps: Array) -> list[Array]:
        """For each covariate: numbers, or codes, of which one more stands for a missing one."""
        columns = []
        for i, (_, levels, typical) in enumerate(self.covariates):
            assert self.panel.exog is not None
            column = self.panel.exog[i, steps]
            column = np.where(np.isnan(column), typical if levels is None else len(levels), column)
            columns.append(column if levels is None else column.astype(int))
        return columns
