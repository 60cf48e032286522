"""Counts about a level that is a mixture of their running averages."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmarkov._distributions.counts import Counts
from skmarkov._inference.number_summary.dynamics import CountDynamics, Rows, plain
from skmarkov._regression.design import Design
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._spells import USUAL


class Parameters(NamedTuple):
    """The defaults are those of a model saved in format 2."""

    rates: tuple[float, ...]
    shares: Array  # of the common level, then of each average
    level: float  # common to all sequences
    trust: float  # what the common level counts for in an average, in exposure
    coef: Array  # of the design
    excess: Array  # the variance beyond the mean, by the mean and its square
    spread_shares: Array  # of 1, then of each running average of the squared residuals
    first_dispersion: float  # before a sequence has shown any count
    first_level: float | None = None  # likewise
    threshold: float | None = None  # of the evidence that a sequence's level has changed
    usual: tuple[float, float] = (0.0, np.inf)  # the levels that are drawn towards the common one
    spells: tuple[float, float] = USUAL  # how long a new level holds

    @property
    def logs(self) -> Array:
        return np.log([*self.shares, self.level, self.trust, *self.excess])

    def moved(self, step: Array) -> "Parameters":
        """By a step in the `logs`, and then in `coef`."""
        size = len(self.shares)
        shares, (level, trust), excess = np.split(
            np.exp(self.logs + step[: size + 4]), [size, size + 2]
        )
        return self._replace(
            shares=shares / shares.sum(), level=level, trust=trust, excess=excess,
            coef=self.coef + step[size + 4 :],
        )  # fmt: skip


@dataclass
class Levels(CountDynamics):
    """Drawn counts move the averages alone, so no spread feeds on its own simulations."""

    fitted: Parameters
    design: Design  # by step
    log_exposures: Array

    context = 1

    def __post_init__(self) -> None:
        self._cut, self.is_linear = 2 * len(self.fitted.rates), self.fitted.threshold is not None
        self.opening = np.zeros(self._cut + 4 + (self._cut + 6) * self.is_linear)

    @cached_property
    def factors(self) -> Array:
        logs = self.design @ self.fitted.coef + self.log_exposures
        return np.exp(np.clip(logs, -50, 50))

    def run(self, openings: Array, rows: Rows) -> Array:
        return self.follow(openings, rows)[0]

    def follow(self, openings: Array, rows: Rows) -> tuple[Array, Array]:
        """As `run`; and where a row proves a change of level, how many rows that level has."""
        from skmarkov.autoregressive._level_kernels import follow_levels

        size = len(rows.values)
        out, changes = np.empty((size, len(self.opening))), np.zeros(size, int)
        follow_levels(
            np.array(rows.values), self.factors[rows.steps],
            np.full(size, self.is_linear) & rows.is_drawn, np.array(rows.offsets),
            np.array(self.fitted.rates), *self._constants, plain(openings), out, changes,
        )  # fmt: skip
        return out, changes

    def law(self, summaries: Array, steps: Array) -> Counts:
        from skmarkov.autoregressive._level_kernels import predict_levels

        out = np.empty((2, len(steps), 1))
        predict_levels(plain(summaries), self.factors[steps], *self._constants, out)
        return Counts(*out)

    @cached_property
    def _constants(self) -> tuple[Array, Array]:
        own = self.fitted
        first = [own.level if own.first_level is None else own.first_level, own.first_dispersion]
        others = [own.excess, own.threshold or 0, own.usual, own.spells, first, own.spread_shares]
        return np.array(own.shares), np.r_[own.level, own.trust, *others]

    def spells(self, openings: Array, rows: Rows) -> tuple[Array, Array]:
        """The lengths of the new levels that gave way to the former one, and of those that hold."""
        from skmarkov.autoregressive._level_kernels import AGE, FORMER

        after, changes = self.follow(openings, rows)
        ends, lasts = np.flatnonzero(changes), after[rows.offsets[1:] - 1]
        ends = ends[(after[ends - 1, FORMER] > 0) & (after[ends, FORMER] == 0)]
        return after[ends - 1, AGE] + 1 - changes[ends], lasts[lasts[:, FORMER] > 0, AGE]
