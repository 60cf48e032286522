"""The seasons' models run as one, over a panel."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._model import FiniteView
from skmarkov._distributions.base import LOG_EPSILON, Distribution
from skmarkov._distributions.categorical import Categorical
from skmarkov._distributions.daily import DailyLaw
from skmarkov._inference.sparse.chain import InitialLaw, linear_law, make_chain, make_law
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._inference.tables import LagTable
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._utils.codes import code_dtype, decode
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array
from skmarkov.compose._spliced_gaps import splice_views


@dataclass(frozen=True)
class SplicedLaw(Distribution):
    """Each season's laws, put back in the order of the cells."""

    parts: list[Any]
    places: list[Array]

    def gather(self, result: Callable[[Any, Array], Array]) -> Array:
        results = np.concatenate(list(map(result, self.parts, self.places)))
        ordered = np.empty_like(results)
        ordered[np.concatenate(self.places)] = results
        return ordered

    @property
    def proba(self) -> Array:
        return self.gather(lambda law, _: law.proba)

    @property
    def states(self) -> Array:
        return self.parts[0].states

    @property
    def wet(self) -> Array:
        return self.gather(lambda law, _: law.wet)

    def point(self) -> Array:
        return self.gather(lambda law, _: law.point())

    def mean(self) -> Array:
        return self.gather(lambda law, _: law.mean())

    def quantiles(self, levels: Array) -> Array:
        return self.gather(lambda law, _: law.quantiles(levels))

    def cdf(self, values: Array) -> tuple[Array, Array]:
        both = self.gather(lambda law, at: np.column_stack(law.cdf(values[at])))
        return both[:, 0], both[:, 1]

    def crps(self, values: Array) -> Array:
        return self.gather(lambda law, at: law.crps(values[at]))

    def entropy(self) -> Array:
        return self.gather(lambda law, _: law.entropy())

    def log_proba(self, values: Array) -> Array:
        return self.gather(lambda law, at: law.log_proba(values[at]))


@dataclass(frozen=True)
class Splice:
    """Any models: a step's own season answers for it, as if that season had always held.

    That is exact whenever the step's history is observed, and so in simulation.
    """

    models: list[Any]
    panel: Panel
    seasons: Array  # of each step

    def predictive(self, cells: Array, horizon: int) -> Distribution:
        return self._by_season(
            cells, lambda model, at: model._predictive(self.panel, cells[at], horizon)
        )

    def forecast_law(self, origins: Array, n_steps: int) -> Distribution:
        return self.predictive(self._cells_from(origins, n_steps), 1)

    def log_proba(self) -> Array:
        return self._by_step(lambda model: model._log_proba(self.panel))

    def score_cells(self) -> Array:
        return self._by_step(lambda model: model._score_cells(self.panel))

    def finite_view(self) -> FiniteView:
        present, seasons = np.unique(self.seasons, return_inverse=True)
        return splice_views([self.models[i]._finite_view(self.panel) for i in present], seasons)

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Sequences whose futures pass through the same seasons are continued together."""
        ahead = self._seasons_from(origins, n_steps)
        groups = np.unique(ahead.view(f"V{ahead[0].nbytes}").ravel(), return_inverse=True)[1]
        members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
        parts = [self._continue(origins[each], ahead[each[0]], n_draws, rng) for each in members]
        paths = np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(members))]
        return paths.reshape(-1, n_draws, n_steps)

    def _continue(
        self, origins: Array, seasons: Array, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """One stretch of a season at a time, each from the last values of the one before."""
        panel, order = self.panel, max(model._order for model in self.models)
        steps = origins.repeat(n_draws)[:, None] + np.arange(-order, len(seasons))
        offsets = panel.layout.offsets
        starts = starts_of(offsets, steps[:, order])
        values = panel.values.take(steps, axis=1, mode="clip")
        values[:, (steps < starts[:, None]) | (steps >= steps[:, order, None])] = panel.blank
        exog = None if panel.exog is None else panel.exog.take(steps, axis=1, mode="clip")

        stretches = []
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(seasons)) + 1), len(seasons)]):
            model, length = self.models[seasons[first]], int(stop - first)
            if first:
                recent = self._windows(values, exog, slice(first, order + stop))
                drawn = model._simulate(recent, recent.layout.offsets[:-1] + order, length, 1, rng)
            else:
                whole = self._pieces(starts[::n_draws], origins + length)
                drawn = model._simulate(
                    whole, whole.layout.offsets[1:] - length, length, n_draws, rng
                )
            stretches.append(drawn.reshape(panel.n_columns, len(origins), n_draws, length))
            if values.dtype.kind != "f":
                drawn = pd.Index(model.states_).get_indexer(drawn.ravel())
            values[..., order + first : order + stop] = drawn.reshape(panel.n_columns, -1, length)
        return np.concatenate(stretches, axis=3)

    def _pieces(self, starts: Array, stops: Array) -> Panel:
        """These ranges of steps, each as a sequence."""
        panel, offsets = self.panel, np.append(0, np.cumsum(stops - starts))
        steps = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], stops - starts)
        exog = None if panel.exog is None else panel.exog.take(steps, axis=1, mode="clip")
        layout = Layout(len(steps), offsets, np.arange(len(starts)))
        return Panel(layout, panel.values.take(steps, axis=1, mode="clip"), panel.names, exog)

    def _windows(self, values: Array, exog: Array | None, window: slice) -> Panel:
        """The same steps of every path, each as a sequence."""
        n_paths, length = values[0, :, window].shape
        layout = Layout(n_paths * length, np.arange(n_paths + 1) * length, np.arange(n_paths))
        exog = None if exog is None else exog[..., window].reshape(len(exog), -1).copy()
        values = values[..., window].reshape(len(values), -1).copy()
        return Panel(layout, values, self.panel.names, exog)

    def _cells_from(self, origins: Array, n_steps: int) -> Array:
        return self.panel.cells((origins[:, None] + np.arange(n_steps)).ravel())

    def _seasons_from(self, origins: Array, n_steps: int) -> Array:
        return self.seasons.take(origins[:, None] + np.arange(n_steps), mode="clip")

    def _by_season(self, cells: Array, law_of: Callable[[Any, Array], Any]) -> Distribution:
        seasons = self.seasons[cells % len(self.seasons)]
        present = np.unique(seasons) if len(cells) else [0]
        places = [np.flatnonzero(seasons == season) for season in present]
        law = SplicedLaw(list(map(law_of, [self.models[i] for i in present], places)), places)
        first = law.parts[0]
        return Categorical(law.proba, first.states) if isinstance(first, Categorical) else law

    def _by_step(self, result: Callable[[Any], Array]) -> Array:
        first, *others = np.unique(self.seasons)
        results = result(self.models[first])
        for season in others:
            results = np.where(self.seasons == season, result(self.models[season]), results)
        return results


@dataclass(frozen=True)
class ChainSplice(Splice):
    """Models of finitely many states, as one chain whose table changes with the season: exact."""

    tables: list[list[LagTable]]
    initial_laws: list[InitialLaw]  # of one common order

    def predictive(self, cells: Array, horizon: int) -> Categorical:
        linear = linear_law(*self._law_inputs) if horizon > 1 else None
        return Categorical(self._filter().predict(cells, horizon, linear), self._states)

    def forecast_law(self, origins: Array, n_steps: int) -> Categorical:
        cells, linear = self.panel.cells(origins), linear_law(*self._law_inputs)
        laws = self._filter().forecast(cells, n_steps, linear)
        return Categorical(laws.reshape(-1, len(self._states)), self._states)

    def log_proba(self) -> Array:
        return self._filter().log_proba().reshape(self.panel.values.shape)

    def score_cells(self) -> Array:
        return np.maximum(self.log_proba(), LOG_EPSILON)

    def finite_view(self) -> FiniteView:
        return FiniteView(self._filter(), self._states)

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        series = self._filter(overrun=max(origins.max() + n_steps - len(self.seasons), 0))
        codes = series.simulate(self.panel.cells(origins), n_steps, n_draws, rng)
        return decode(codes, self._states)

    @property
    def _states(self) -> Array:
        return self.models[0].states_

    @property
    def _law_inputs(self) -> tuple[list[list[LagTable]], int, int]:
        return self.tables, self.initial_laws[0].contexts.shape[1], self.models[0]._n_symbols

    def _filter(self, overrun: int = 0) -> Filter:
        """Paths of one length after unequal sequences can `overrun` the panel."""
        seasons = np.pad(np.tile(self.seasons, self.panel.n_columns), (0, overrun), mode="edge")
        law = make_law(*self._law_inputs)
        chain = make_chain(law, self.initial_laws, self.models[0]._width, seasons)
        codes = np.asarray(self.panel.flat, code_dtype(chain.n_symbols))
        return Filter(chain, codes, self.panel.offsets)


@dataclass(frozen=True)
class RainSplice(Splice):
    """Precipitation models: their spliced occurrences, with each season's amounts."""

    occurrence: Splice

    def predictive(self, cells: Array, horizon: int) -> Distribution:
        return self._with_amounts(cells, self.occurrence.predictive(cells, horizon))

    def forecast_law(self, origins: Array, n_steps: int) -> Distribution:
        cells = self._cells_from(origins, n_steps)
        return self._with_amounts(cells, self.occurrence.forecast_law(origins, n_steps))

    def log_proba(self) -> Array:
        return self._at_known_cells(lambda law, values: law.log_proba(values))

    def score_cells(self) -> Array:
        return self._at_known_cells(lambda law, values: -law.crps(values))

    def finite_view(self) -> FiniteView:
        wet_days = self.occurrence.finite_view()
        views = [model._view_of_amounts(wet_days) for model in self.models]
        return splice_views(views, self.seasons, n_shared=1)

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        wet = self.occurrence.simulate(origins, n_steps, n_draws, rng) == 1
        ahead = np.tile(self._seasons_from(origins, n_steps), (self.panel.n_columns, 1))
        seasons = np.broadcast_to(ahead[:, None], wet.shape)[wet]
        amounts, paths = np.empty(len(seasons)), np.zeros(wet.shape)
        for season, model in enumerate(self.models):
            amounts[seasons == season] = model._wet_day.draw(np.sum(seasons == season), rng)
        paths[wet] = amounts
        return paths

    def _with_amounts(self, cells: Array, occurrence: Any) -> Distribution:
        wet = occurrence.proba[:, 1]
        return self._by_season(cells, lambda model, at: DailyLaw(wet[at], model._wet_day))

    def _at_known_cells(self, measure: Callable[[Distribution, Array], Array]) -> Array:
        known, results = self.panel.known, np.full(self.panel.values.shape, np.nan)
        results[known] = measure(
            self.predictive(np.flatnonzero(known), 1), self.panel.values[known]
        )
        return results
