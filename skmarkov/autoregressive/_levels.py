"""Counts about a level that is a mixture of their running averages."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.count_limits import LARGEST_MEAN
from skmarkov._distributions.counts import Counts
from skmarkov._inference.number_summary.dynamics import CountDynamics, Rows, averages
from skmarkov._regression.design import Design
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._spells import USUAL, survival

CORNER = 0.05  # over which a spread's two effects blend, so that the likelihood is smooth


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

    def means(self, totals: Array, steps: Array, level: Any) -> Array:
        shares, trust = self.fitted.shares, self.fitted.trust
        each = averages(totals[:, : self._cut], np.reshape(level, (-1, 1)), trust)
        own = (each * shares[1:]).sum(axis=1)
        return np.clip(self.factors[steps] * (shares[0] * level + own), 1e-12, LARGEST_MEAN)

    def spreads(self, summaries: Array) -> Array:
        """Of shape (n, n_spread_shares)."""
        totals = summaries[:, self._cut : self._cut + 4]
        return np.c_[np.ones(len(summaries)), averages(totals, 1.0, 1.0)]

    def run(self, openings: Array, rows: Rows) -> Array:
        return self.follow(openings, rows)[0]

    def follow(self, openings: Array, rows: Rows) -> tuple[Array, Array]:
        """As `run`; and where a row proves a change of level, how many rows that level has."""
        from skmarkov.autoregressive._level_kernels import follow_levels

        own, size = self.fitted, len(rows.values)
        out, changes = np.empty((size, len(self.opening))), np.zeros(size, int)
        constants = np.r_[
            own.level, own.trust, own.excess, own.threshold or 0, own.usual, own.spells
        ]
        follow_levels(
            np.array(rows.values), self.factors[rows.steps],
            np.full(size, self.is_linear) & rows.is_drawn, np.array(rows.offsets),
            np.array(own.rates), np.array(own.shares), constants, np.array(openings), out, changes,
        )  # fmt: skip
        return out, changes

    def law(self, summaries: Array, steps: Array) -> Counts:
        own, is_first = self.fitted, summaries[:, self._cut - 1] == 0
        levels = np.where(self.is_linear & (summaries[:, -1] > 0), summaries[:, -1], own.level)
        levels[is_first] = own.level if own.first_level is None else own.first_level
        means = self.means(summaries, steps, levels)
        spreads = (self.spreads(summaries) * own.spread_shares).sum(axis=1)
        found = dispersions_of(means, own.excess[0], own.excess[1], spreads)
        found[is_first] = own.first_dispersion
        if self.is_linear:
            self._allow_for_returns(summaries, steps, means, found)
        return Counts(means[:, None], found[:, None])

    def spells(self, openings: Array, rows: Rows) -> tuple[Array, Array]:
        """The lengths of the new levels that gave way to the former one, and of those that hold."""
        from skmarkov.autoregressive._level_kernels import AGE, FORMER

        after, changes = self.follow(openings, rows)
        ends, lasts = np.flatnonzero(changes), after[rows.offsets[1:] - 1]
        ends = ends[(after[ends - 1, FORMER] > 0) & (after[ends, FORMER] == 0)]
        return after[ends - 1, AGE] + 1 - changes[ends], lasts[lasts[:, FORMER] > 0, AGE]

    def _allow_for_returns(
        self, summaries: Array, steps: Array, means: Array, dispersions: Array
    ) -> None:
        """Give the laws the mean and the variance of a mixture with the level before a change."""
        from skmarkov.autoregressive._level_kernels import AGE, AHEAD, FORMER

        at = np.flatnonzero(summaries[:, FORMER])
        ages, own, spells = summaries[at, AGE], means[at], self.fitted.spells
        holds = survival(ages + summaries[at, AHEAD] + 1, *spells) / survival(ages, *spells)
        former = np.minimum(summaries[at, FORMER] * self.factors[steps[at]], LARGEST_MEAN)
        means[at] = holds * own + (1 - holds) * former
        excess = holds * (dispersions[at] * own**2 + (1 - holds) * (former - own) ** 2)
        excess += (1 - holds) * self.fitted.excess[1] * former**2
        dispersions[at] = excess / means[at] ** 2


def dispersions_of(means: Array, linear: float, square: float, spreads: Array) -> Array:
    """A spread above 1 scales the whole variance, and one below only what exceeds the mean."""
    above = (spreads - 1 + np.hypot(spreads - 1, CORNER)) / 2
    return (linear * spreads + above) / means + square * spreads
