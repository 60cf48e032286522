"""What is known of a step before its value: its place in the calendar, and its covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._series.cycles import Calendar
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, check_size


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

    @property
    def names(self) -> list[str]:
        """Of the columns of `design`."""
        names = []
        for name, levels, typical in self.covariates:
            others = [] if levels is None else levels[np.flatnonzero(typical)[1:]].tolist()
            names += [str(name)] if levels is None else [f"{name}={level}" for level in others]
        names += [label for cycle in self.calendar.each for label in cycle.labels]
        return names + ["log_position"] * bool(self.calendar.n_positions)

    @property
    def n_covariate_terms(self) -> int:
        """They come first in `design`."""
        n_waves = sum(len(cycle.waves) for cycle in self.calendar.each)
        return len(self.names) - n_waves - bool(self.calendar.n_positions)

    @cached_property
    def design(self) -> Array:
        """A row of numbers for each step. A categorical's first level is the reference."""
        steps, columns = np.arange(self.panel.layout.n_steps), []
        check_size("The covariates", [len(steps), len(self.names)], "Use fewer levels or rows.")
        for (_, levels, typical), values in zip(self.covariates, self.values(steps), strict=True):
            if levels is not None:
                others = np.flatnonzero(typical)[1:]
                is_seen = np.append(typical, 0)[values, None] > 0
                values = np.where(is_seen, values[:, None] == others, typical[others])
            columns.append(values)
        columns += self.harmonics(steps)
        columns += [] if self.positions is None else [np.log1p(self.positions)]
        return np.column_stack([np.empty((len(steps), 0)), *columns])

    def effects(self, coef: Array) -> Array:
        """Unlike a matrix product, this rounds a step alike however many follow it."""
        return np.einsum("nj,j->n", self.design, coef)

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
