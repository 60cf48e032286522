"""What the models of counts share: prediction, simulation and a finite view, over one law."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from skmarkov._base._model import FiniteView, NumericModel
from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._distributions.counts import Counts, explosion_error
from skmarkov._inference.counting import Windows, distinct_rows
from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.chain import make_chain
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, check_size, warn
from skmarkov.autoregressive._mixtures import Mixtures
from skmarkov.autoregressive._particles import Dynamics, ParticleFilter, choose_openings
from skmarkov.autoregressive._reading import as_codes, read_count_table

_MOST_STATES = 4096  # in the view that bridges gaps
_BURN_IN = (64, 512)  # paths and steps; their second halves stand for the stationary law


class CountModel(NumericModel):
    """A subclass fits itself, calls `_fit_openings`, and supplies `_conditional` and `_run`."""

    _openings: Array
    _largest_count: float  # in the training data
    _n_sites = 1

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.positive_only = True
        return tags

    @abstractmethod
    def _conditional(self, windows: Array, covariates: Array, sites: slice) -> Counts:
        """The law given whole windows, as `Dynamics` describes it."""

    @abstractmethod
    def _run(self, paths: Array, rows: Array, covariates: Array, rng: np.random.Generator) -> int:
        """Fill paths (n, order + n_steps, n_sites) after their histories.

        Each path's covariates begin at its entry of `rows`. Return the step at which a path
        exploded, or -1.
        """

    @abstractmethod
    def _covariates(self, panel: Panel) -> Array:
        """Of shape (n_steps, n_exog), with nothing missing."""

    def _typical_covariates(self) -> Array:
        return np.asarray(getattr(self, "_exog_means", ()), float)[None]

    def _stages(self) -> list[slice]:
        return [slice(None)]

    def _encode(self, table: Table, *, reset: bool) -> Array:
        return read_count_table(table)

    def _blank_values(self, n_steps: int) -> Array:
        return np.full((self._n_sites, n_steps), np.nan)

    def _fit_openings(self, windows: Windows) -> None:
        """Open sequences as if one of these contexts came before them."""
        rows, counts = windows
        self._largest_count = float(rows.max())
        self._openings = choose_openings(
            lambda picks: rows[picks, ::-1, None], windows.contexts.sum(axis=1), counts
        )

    def _ready(self, level: float = 0.0) -> Self:
        """Finish `from_params`: open from a seeded run that starts at `level`, if it is stable."""
        (n_paths, n_steps), order = _BURN_IN, self._order
        paths = np.full((n_paths, order + n_steps, self._n_sites), level)
        covariates = self._typical_covariates().repeat(n_steps, axis=0)
        if self._run(paths, np.zeros(n_paths, int), covariates, np.random.default_rng(0)) >= 0:
            paths[:] = level
        flat = paths.reshape(-1, self._n_sites)
        ends = np.flatnonzero(np.arange(len(flat)) % (order + n_steps) >= order + n_steps // 2)
        self._open_from(flat, ends, np.ones(len(ends)))
        self.freq_ = None
        return self

    def _open_from(self, values: Array, rows: Array, weights: Array) -> None:
        """Open sequences as if the context of one of these rows came before them."""
        lags = np.arange(self._order + 1)
        self._largest_count = float(values[rows].max())
        self._openings = choose_openings(
            lambda picks: values[rows[picks, None] - lags],
            values.sum(axis=1)[rows - min(self._order, 1)],
            weights,
        )

    def _runs_away(self, start: float) -> bool:
        """Whether the means, fed back as counts, grow without bound from a history at `start`."""
        windows = np.full((1, 1, self._order + 1, self._n_sites), start)
        # A function given as the basis may not be defined so far out.
        with suppress(ValueError), np.errstate(all="ignore"):
            for _ in range(200 * self._order):
                for sites in self._stages():
                    law = self._conditional(windows, self._typical_covariates(), sites)
                    windows[:, :, 0, sites] = np.rint(law.mean)
                if windows[0, 0, 0].max() > max(RUNAWAY, 100 * start):
                    return True
                if windows[0, 0, :-1].max() < start / 2:
                    return False
                windows = np.roll(windows, 1, axis=2)
        return False

    def _warn_if_explosive(self, log_lags: bool) -> None:
        # Any positive feedback on raw counts explodes from far enough out, so look near the data.
        if self._runs_away(max(2 * self._largest_count, 1e9 if log_lags else 2.0)):
            warn(
                "The fitted model is explosive: after a high enough count its mean grows without "
                "bound, so long forecasts and simulations fail. "
                + ("Add covariates for a trend" if log_lags else "Set log_lags=True")
                + ", set ridge > 0, or use a binomial model if the counts have an upper limit."
            )

    def _filter(self, panel: Panel) -> ParticleFilter:
        dynamics = Dynamics(self._conditional, self._stages(), self._openings)
        if self._reads_vectors:
            values, offsets = np.ascontiguousarray(panel.values.T), panel.layout.offsets
        else:
            values, offsets = panel.flat[:, None], panel.offsets
        return ParticleFilter(dynamics, values, self._covariates(panel), offsets)

    def _predictive(self, panel: Panel, cells: Array, horizon: int = 1) -> Mixtures:
        series = self._filter(panel)
        sites, rows = np.divmod(cells, len(series.values))
        return Mixtures(series, rows, sites, horizon)

    def _log_proba(self, panel: Panel) -> Array:
        cells, results = np.flatnonzero(panel.known), np.full(panel.values.size, np.nan)
        law = replace(self._predictive(panel, cells), joint=True)
        results[cells] = law.log_proba(panel.flat[cells])
        return results.reshape(panel.values.shape)

    def _forecast_law(self, panel: Panel, origins: Array, n_steps: int) -> Any:
        law = self._predictive(panel, panel.cells((origins[:, None] + np.arange(n_steps)).ravel()))
        return replace(law, must_be_stable=True)

    def _simulate(
        self, panel: Panel, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        rows = origins if self._reads_vectors else panel.cells(origins)
        shape = (len(rows), n_draws, self._order + n_steps, self._n_sites)
        check_size("This sample", shape, "Continue it in parts with history=.")
        series, paths = self._filter(panel), np.zeros(shape)
        paths[:, :, : self._order] = series.histories(rows, n_draws, rng)
        firsts = (rows % panel.layout.n_steps).repeat(n_draws)
        step = self._run(paths.reshape(-1, *shape[2:]), firsts, series.covariates, rng)
        if step >= 0:
            raise explosion_error(f"at step {step + 1}")
        counts = np.moveaxis(paths[:, :, self._order :], 3, 0).astype(np.int64)
        return counts.reshape(-1, n_draws, n_steps)

    def _view_size(self, panel: Panel) -> int:
        """The number of states of the finite view; the last one stands for all higher counts."""
        largest = max(2 * self._largest_count + 10, np.fmax.reduce(panel.flat, initial=0) + 1)
        if largest >= _MOST_STATES:
            raise ValueError(
                f"Bridging gaps would take the counts 0 to {largest:.0f} as states, over the limit "
                f"of {_MOST_STATES}. Fill such large counts with NonparametricTransition."
            )
        return int(largest) + 1

    def _view_of(self, panel: Panel, law: Any, n_states: int) -> FiniteView:
        openings = distinct_rows(as_codes(self._openings[:, ::-1, 0], n_states), None, n_states)
        chain = make_chain(law, [initial.from_windows(openings, n_states, 1 / n_states, True)])
        series = Filter(chain, as_codes(panel.flat, n_states), panel.offsets)
        return FiniteView(series, np.arange(n_states))
