"""A chain whose next state depends on a summary of the whole past, and on the step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.base import LOG_EPSILON, Distribution
from skmarkov._distributions.categorical import Categorical
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.process import FiniteProcess, Nudges, Process, check_simulated_steps
from skmarkov._inference.state_summary.bridging import StateSummaryBridge
from skmarkov._inference.state_summary.clouds import Branching
from skmarkov._inference.state_summary.filtering import StateSummaryFilter
from skmarkov._inference.state_summary.past import Past
from skmarkov._series.panel import Panel
from skmarkov._utils.codes import MISSING, code_dtype
from skmarkov._utils.groups import gather, groups_of
from skmarkov._utils.validation import Array

_GRAIN = 1 / 64  # its errors are about those of 256 pasts drawn at random
_FEW_STATES = 8


class Conditional(NamedTuple):
    past: Past
    proba: Callable[[Array, Array], Array]  # from the pasts before some steps, and those steps
    absorbing: tuple[int, ...] = ()
    may_merge: bool = True  # a model of format 2 keeps every past that it kept then
    nudged: Callable[[Array, Array, Nudges], Array] | None = None  # as `proba`, by scenario too

    def given(self, wider: Past, pasts: Array, steps: Array, *nudges: Nudges) -> Array:
        rule: Any = self.nudged if nudges else self.proba
        return rule(wider.narrowed(pasts, self.past), steps, *nudges)


@dataclass(frozen=True)
class StateSummaryProcess(FiniteProcess):
    """Each regime is a `Conditional`.

    Where all the lags are known, the past is that of the observed values. Elsewhere the unknown
    steps since the last such cell are marginalised.
    """

    nudges: Nudges | None = None

    @property
    def context(self) -> int:
        return self._past.n_lags

    def carry_into(self, steps: Array) -> dict[str, Array]:
        return self._past.carried(self.panel, steps)

    def predict(self, cells: Array, horizon: int = 1) -> Categorical:
        return Categorical(self._filter.predict(cells, horizon), self.states)

    def forecast(self, origins: Array, n_steps: int) -> Distribution:
        check_simulated_steps(n_steps)
        return super().forecast(origins, n_steps)

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        check_simulated_steps(n_steps)
        return self._filter.hitting(self.panel.cells(origins), n_steps, is_target)

    def nudged(self, nudges: Nudges) -> Process | None:
        return replace(self, nudges=nudges) if all(x.nudged for x in self.regimes) else None

    def log_proba(self) -> Array:
        out = np.full(self.panel.values.shape, np.nan)
        out[self.panel.values != MISSING] = self._log_proba(
            np.flatnonzero(self.panel.flat != MISSING)
        )
        return out

    def scores_at(self, cells: Array) -> Array:
        return np.maximum(self._log_proba(cells), LOG_EPSILON)

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        return self._filter.simulate(self.panel.cells(origins), n_steps, n_draws, rng)

    def posterior(self) -> Posterior:
        series = replace(self._filter, branching=Branching(has_links=True), may_skip=False)
        return Posterior(StateSummaryBridge(series), [self.states])

    def mixed_by_step(self, processes: list[Any], weights: Array, panel: Panel) -> Process:
        parts = [each.rule for each in processes]
        past = Past.covering([part.past for part in parts])

        def proba(pasts: Array, steps: Array, *nudges: Nudges) -> Any:
            if len(parts) == 1:
                return parts[0].given(past, pasts, steps, *nudges)
            pairs = zip(weights, parts, strict=True)
            return sum(weight * part.given(past, pasts, steps, *nudges) for weight, part in pairs)

        nudged = proba if all(part.nudged for part in parts) else None
        rule = Conditional(past, proba, *_shared_by(parts), nudged)
        return StateSummaryProcess(panel, [rule], self.states)

    @property
    def rule(self) -> Conditional:
        return self.regimes[0]

    @cached_property
    def _past(self) -> Past:
        return Past.covering([each.past for each in self.regimes])

    @cached_property
    def _filter(self) -> StateSummaryFilter:
        panel, past = self.panel, self._past
        codes = np.asarray(panel.flat, code_dtype(len(self.states)))
        return StateSummaryFilter(
            past, self._conditional, codes, panel.offsets, past.openings(panel), self._branching
        )

    @property
    def _branching(self) -> Branching:
        absorbing, may_merge = _shared_by(self.regimes)
        if not may_merge and self.nudges is None:
            return Branching()
        # Without running shares the chain is finite, and is worth following exactly.
        is_rough = self._past.rates and len(self.states) <= _FEW_STATES
        branching = Branching(_GRAIN if is_rough else 0.0, absorbing)
        if (nudges := self.nudges) is None:
            return branching
        return branching._replace(
            nudged=lambda pasts, cells: self._conditional(pasts, cells, nudges),
            n_scenarios=nudges.n_scenarios,
        )

    def _log_proba(self, cells: Array) -> Array:
        codes, out = self.panel.flat[cells], np.full(len(cells), np.nan)
        for places, proba in self._filter.predictions(cells):
            out[places] = Categorical(proba, self.states).log_proba(codes[places])
        return out

    def _conditional(self, pasts: Array, cells: Array, *nudges: Nudges) -> Array:
        groups, steps = groups_of(self.regimes_at(cells)), cells % self.panel.layout.n_steps
        parts = [
            self.regimes[i].given(self._past, pasts[at], steps[at], *nudges) for i, at in groups
        ]
        return gather(parts, [at for _, at in groups])


def _shared_by(parts: list[Conditional]) -> tuple[tuple[int, ...], bool]:
    """The states that all of them absorb, and whether all may merge pasts."""
    absorbing = set.intersection(*(set(part.absorbing) for part in parts))
    return tuple(sorted(absorbing)), all(part.may_merge for part in parts)
