"""Counts or real values that depend on a hidden state, and on earlier values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._inference.dense import passes
from skmarkov._inference.process import Process, Schedule
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size
from skmarkov.hidden._number_filter import NumberFilter, explosion_error
from skmarkov.hidden._number_gaps import NumberPosterior
from skmarkov.hidden._number_series import Series
from skmarkov.hidden._regimes import check_alike, depths_of, kinds_of, stacked


@dataclass(frozen=True)
class NumberProcess(Process):
    """An emission is the intercepts, slopes and noises of a `Series`. Columns are one vector."""

    is_count: bool

    @property
    def context(self) -> int:
        return 0

    def hidden(self, cells: Array, horizon: int = 1) -> Array:
        """The hidden state at each cell, given the steps at least `horizon` before it."""
        origins, steps, places = self._journeys(cells, horizon)
        return self._filter.run(origins, targets=steps).proba[places]

    def filtered(self, cells: Array) -> Array:
        """The hidden state at each cell, given the steps up to it."""
        steps, _, places = self._journeys(cells, 1)
        return self._filter.run(steps, is_weighed=True).proba[places]

    def smoothed(self, cells: Array) -> Array:
        """The hidden state at each cell, given all the steps."""
        return passes.smoothed(self._filter.trellis)[0][cells % self.panel.layout.n_steps]

    def likeliest_path(self, cells: Array) -> Array:
        trellis = self._filter.trellis
        path = passes.likeliest_path(trellis, *passes.filtered(trellis))
        return path[cells % self.panel.layout.n_steps]

    def carry_into(self, steps: Array) -> dict[str, Array]:
        beliefs = self._filter.beliefs_at(steps).reshape(len(steps), -1).T
        return {"belief": beliefs, "depth": depths_of(self)[None, steps].astype(float)}

    def predict(self, cells: Array, horizon: int = 1) -> Any:
        origins, steps, places = self._journeys(cells, horizon)
        out = self._filter.run(origins, targets=steps, with_moments=True)
        at = cells // self.panel.layout.n_steps, places
        return self._filter.mixture(out.proba[places], out.means[at], out.variances[at])

    def log_proba(self) -> Array:
        """Each value is also given the earlier columns of its step, so that the logs add up."""
        return self._filter.run(log_proba=np.full(self.panel.values.shape, np.nan)).log_proba

    def scores(self) -> Array:
        return super().scores() if self.is_count else self._minus_crps()

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        from skmarkov.hidden._number_kernels import continue_paths

        beliefs, width = self._filter.beliefs_at(origins), self.panel.n_columns
        n_lags, owners = beliefs.shape[2] - 1, np.arange(len(origins)).repeat(n_draws)
        shape = (len(owners), n_lags + n_steps * width)
        check_size("These paths", shape, "Ask for fewer at a time.")
        ends = np.cumsum(beliefs[:, :, 0, 0], axis=1)[owners]
        states = (ends[:, :-1] <= rng.random((len(owners), 1)) * ends[:, -1:]).sum(axis=1)
        paths = np.zeros(shape)
        paths[:, :n_lags] = self._draw_lags(beliefs, owners, states, rng)
        continue_paths(self._filter.series, origins[owners], states, rng, paths)
        if not np.isfinite(paths).all():
            raise explosion_error()
        by_column = np.moveaxis(paths[:, n_lags:].reshape(-1, n_draws, n_steps, width), 3, 0)
        return by_column.reshape(-1, n_draws, n_steps)

    def posterior(self) -> Any:
        return NumberPosterior(self._filter, np.flatnonzero(~self.panel.known))

    def switching(self, processes: list[Any], schedule: Schedule) -> Process:
        check_alike(processes)
        return super().switching(processes, schedule)

    @cached_property
    def _filter(self) -> NumberFilter:
        panel, order = self.panel, self.regimes[0].order
        offsets, kinds = np.array(panel.layout.offsets, int), kinds_of(self)
        size, openings = 1 + order * panel.n_columns, kinds[offsets[:-1]].astype(int) // (order + 1)
        beliefs = np.zeros((len(self.regimes), len(self.regimes[0].matrix), size, size))
        beliefs[:, :, 0, 0] = [each.initial for each in self.regimes]
        if (carried := panel.carried.get("belief")) is not None:
            continued = np.flatnonzero(~np.isnan(carried[0]))
            openings[continued] = len(beliefs) + np.arange(len(continued))
            beliefs = np.vstack([beliefs, carried.T[continued].reshape(-1, *beliefs.shape[1:])])
        matrices = np.stack([each.matrix for each in self.regimes]).repeat(order + 1, axis=0)
        intercepts, slopes, noises = stacked(self.regimes)
        if slopes.shape[2] != panel.n_columns:
            raise ValueError(
                f"The model is of {slopes.shape[2]} column(s), but X has {panel.n_columns}. Name "
                "them with target=."
            )
        series = Series(
            panel.values.T.flatten(), offsets, kinds, beliefs, openings, matrices, intercepts,
            slopes, noises, self.is_count,
        )  # fmt: skip
        return NumberFilter(series)

    def _journeys(self, cells: Array, horizon: int) -> tuple[Array, Array, Array]:
        """For the distinct steps, where the known past ends; those steps; and each cell's."""
        steps, places = cells % self.panel.layout.n_steps, np.arange(len(cells))
        if (np.diff(steps) <= 0).any():
            steps, places = np.unique(steps, return_inverse=True)
        if horizon == 1:
            return steps, steps, places
        starts = starts_of(self.panel.layout.offsets, steps)
        return np.maximum(steps - (horizon - 1), starts), steps, places

    def _draw_lags(
        self, beliefs: Array, owners: Array, states: Array, rng: np.random.Generator
    ) -> Array:
        """They are only the mean of what follows, so a count need not be whole."""
        lags = beliefs[owners, states, 0, 1:]
        if not beliefs[..., 1:, 1:].any():
            return lags
        if self.is_count:
            variances = np.diagonal(beliefs, axis1=2, axis2=3)[owners, states, 1:]
            vary = (variances > 1e-12) & (lags > 0)
            lags[vary] = rng.gamma(lags[vary] ** 2 / variances[vary], variances[vary] / lags[vary])
            return lags
        spreads, axes = np.linalg.eigh(beliefs[..., 1:, 1:])
        roots = axes * np.sqrt(np.maximum(spreads, 0))[..., None, :]
        for column in np.moveaxis(roots, 3, 0):
            lags += column[owners, states] * rng.standard_normal((len(lags), 1))
        return lags
