"""A process that, from an origin on, does not see the covariates that are known only afterwards."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution, Pieces, by_group
from skmarkov._distributions.categorical import Categorical
from skmarkov._distributions.mixture import SampledMixture, mixed
from skmarkov._inference.drift import Drift
from skmarkov._inference.process import Nudges, Process, check_simulated_steps
from skmarkov._series.excerpts import Excerpts
from skmarkov._series.panel import Panel
from skmarkov._utils.segments import after_last_known, batches_of, starts_of, within_segments
from skmarkov._utils.validation import Array

_N_SCENARIOS, _N_DEAR_SCENARIOS = 32, 16  # for states, and for numbers
_BATCH = 2**17  # steps


@dataclass(frozen=True)
class DriftingProcess(Process):
    """Such a category is held, and such a number follows its `drift`.

    Each origin gets an excerpt of its own, since the forecasts from several may overlap. The steps
    from it on have the *leads* 0, 1, ...; at lead 0 the covariates are still known.
    """

    build: Callable[[Panel], Process]
    names: Sequence[Any]  # of all the covariates
    late: Array  # the rows of those that are known only afterwards
    drift: Drift | None
    kind: str
    with_times: bool
    _departures: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _seeing(self) -> Any:
        return self.build(self.panel)

    @property
    def states(self) -> Array:
        return self._seeing.states

    @property
    def context(self) -> int:
        return self._seeing.context

    def carry_into(self, steps: Array) -> dict[str, Array]:
        return self._seeing.carry_into(steps)

    def log_proba(self) -> Array:
        return self._seeing.log_proba()

    def scores(self) -> Array:
        return self._seeing.scores()

    def posterior(self) -> Any:
        return self._seeing.posterior()

    def predict(self, cells: Array, horizon: int = 1) -> Distribution:
        columns, steps = np.divmod(cells, self.panel.layout.n_steps)
        origins = np.maximum(steps - (horizon - 1), starts_of(self.panel.layout.offsets, steps))
        if (is_ahead := self.panel.is_ahead) is not None:
            firsts = np.where(is_ahead[steps], after_last_known(is_ahead, steps), steps)
            origins = np.minimum(origins, firsts)
        leads = steps - origins
        if not (is_later := leads > 0).any():
            return self._seeing.predict(cells)
        distinct, owners = np.unique(origins[is_later], return_inverse=True)
        n_steps, places = np.zeros(len(distinct), int), np.zeros(len(cells), int)
        np.maximum.at(n_steps, owners, leads[is_later] + 1)
        excerpts, places[is_later] = self._excerpts(distinct, n_steps), owners
        batches = 1 + excerpts.stops // _BATCH

        def of_batch(batch: int, at: Any) -> Distribution:
            if not batch:
                return self._seeing.predict(cells[at])
            picks = np.flatnonzero(batches == batch)
            own, ahead = excerpts.take(picks), n_steps[picks]
            wanted = (own.stops - ahead)[places[at] - picks[0]] + leads[at]
            wanted += columns[at] * own.stops[-1]
            return self._mixed([each.predict(wanted) for each in self._scenarios(own, ahead)])

        law = by_group(batches[places] * is_later, of_batch)
        if isinstance(law, Pieces) and isinstance(law.parts[0], Categorical):
            return replace(law.parts[0], proba=law.proba)
        return law

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        excerpts, parts = self._excerpts(origins, n_steps), []
        for picks in excerpts.batches(_BATCH):
            own = excerpts.take(picks)
            each = self._scenarios(own, np.full(len(picks), n_steps))
            found = np.mean([x.hitting(own.stops - n_steps, n_steps, is_target) for x in each], 0)
            parts.append(found.reshape(self.panel.n_columns, -1, n_steps))
        return np.hstack(parts).reshape(-1, n_steps)

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        excerpts, parts = self._excerpts(origins, n_steps), []
        owners = np.arange(len(origins)).repeat(n_draws)
        for picks in batches_of(excerpts.lengths[owners], _BATCH):
            own = excerpts.take(owners[picks])
            if self.drift is not None:
                steps = (own.stops[:, None] - np.arange(n_steps, 0, -1)).ravel()
                departures = self.drift.drawn(len(picks), n_steps, rng)
                own.by_step["exog"][np.ix_(self.drift.rows, steps)] += departures.reshape(
                    -1, len(steps)
                )
            paths = self._built(own).simulate(own.stops - n_steps, n_steps, 1, rng)
            parts.append(paths.reshape(self.panel.n_columns, -1, n_steps))
        return np.hstack(parts).reshape(-1, n_draws, n_steps)

    def _excerpts(self, origins: Array, n_steps: Any) -> Excerpts:
        """With the late covariates at their means."""
        excerpts = Excerpts.of(
            self.panel, self.context, self.carry_into, origins, n_steps, with_times=self.with_times
        )
        exog, leads = excerpts.by_step["exog"], _leads(excerpts, n_steps)
        exog[self.late] = exog[np.ix_(self.late, np.arange(len(leads)) - leads)]
        if self.drift is not None:
            exog[self.drift.rows] = self.drift.expected(exog[self.drift.rows], leads)
        return excerpts

    def _scenarios(self, excerpts: Excerpts, n_steps: Array) -> Iterator[Process]:
        """Equally likely processes; a single one, if it can follow all the scenarios itself."""
        central, drift = self._built(excerpts), self.drift
        if drift is None or not drift.shocks.any():
            yield central
            return
        check_simulated_steps(n_steps.max())
        size = _N_SCENARIOS if hasattr(central, "states") else _N_DEAR_SCENARIOS
        if (n_leads := int(n_steps.max())) not in self._departures:
            self._departures[n_leads] = drift.scenarios(n_leads, size)
        leads, departures = _leads(excerpts, n_steps), self._departures[n_leads]
        by_name = {self.names[row]: each for row, each in zip(drift.rows, departures, strict=True)}
        if (whole := central.nudged(Nudges(leads, by_name))) is not None:
            yield whole
            return
        for scenario in range(size):
            exog = excerpts.by_step["exog"].copy()
            exog[drift.rows] += departures[:, leads, scenario]
            yield self._built(excerpts.with_exog(exog))

    def _built(self, excerpts: Excerpts) -> Process:
        return self.build(excerpts.panel(self.panel.layout))

    def _mixed(self, parts: list[Any]) -> Distribution:
        weights = np.full((len(parts), 1), 1 / len(parts))
        if len(parts) == 1 or isinstance(parts[0], Categorical):
            return mixed(parts, weights)
        return SampledMixture(parts, weights, self.kind == "counts")


def _leads(excerpts: Excerpts, n_steps: Any) -> Array:
    """Of every step; 0 for those of the context too."""
    depths = within_segments(np.append(0, excerpts.stops))
    return np.maximum(depths - (excerpts.lengths - n_steps).repeat(excerpts.lengths), 0)
