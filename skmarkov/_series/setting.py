"""What is known of a step before its value: its place in the calendar, and its covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._series.cycles import Calendar
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array


class Covariate(NamedTuple):
    name: Any
    levels: Array | None  # of a categorical one, whose values in a panel are their codes
    typical: Any  # what stands in for a missing value: the mean, or each level's share
    groups: Array | None = None  # of each level, if there are too many for a coefficient each
    n_groups: int = 0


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
    covariates: Sequence[Covariate]

    @cached_property
    def phases(self) -> Array:
        return self.calendar.phases(self.panel.layout)

    @cached_property
    def positions(self) -> Array:
        """Of every step in its sequence, up to the last one in `fit`."""
        return np.minimum(self.panel.layout.depths(), self.calendar.n_positions - 1)

    def at(self, steps: Array, moves: Mapping[Any, Array]) -> "Setting":
        """These steps alone, one after another, with something added to the named covariates."""
        assert self.panel.exog is not None
        exog = self.panel.exog.take(steps, axis=1)
        for values, covariate in zip(exog, self.covariates, strict=False):
            values += moves.get(covariate.name, 0)
        panel = Panel(Layout.plain(len(steps)), exog[:0], [], exog)
        own = Setting(panel, self.calendar, self.covariates)
        vars(own).update(phases=self.phases[:, steps], positions=self.positions[steps])
        return own

    def harmonics(self, cycle: int, steps: Array) -> Array:
        codes, table = self._harmonics[cycle]
        return table.take(codes[steps], axis=0)

    def values(self, covariate: int, steps: Array) -> Array:
        """Numbers; or codes, of which one more than the levels have stands for a missing one."""
        assert self.panel.exog is not None
        column = self.panel.exog[covariate][steps]
        (_, levels, typical, *_) = self.covariates[covariate]
        column[np.isnan(column)] = typical if levels is None else len(levels)
        return column if levels is None else column.astype(int)

    @cached_property
    def _harmonics(self) -> list[tuple[Array, Array]]:
        """Of each cycle's distinct phases, which are few in a panel."""
        pairs = zip(self.calendar.cycles, map(pd.factorize, self.phases), strict=True)
        return [(codes, cycle.harmonics(phases)) for cycle, (codes, phases) in pairs]


def only_seen(setting: Setting, steps: Array) -> list[Covariate]:
    """The covariates, with no share for the levels that none of these steps has."""
    covariates = list(setting.covariates)
    for i, (_, levels, typical, *_) in enumerate(covariates):
        if levels is not None:
            shares = typical * (
                np.bincount(setting.values(i, steps), None, len(levels) + 1)[:-1] > 0
            )
            if 0 < np.count_nonzero(shares) < np.count_nonzero(typical):
                covariates[i] = covariates[i]._replace(typical=shares / shares.sum())
    return covariates
