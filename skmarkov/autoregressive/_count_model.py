"""What the models of counts share: how their sequences start, and whether they explode."""

from abc import abstractmethod
from contextlib import suppress
from typing import Any, Self

import numpy as np

from skmarkov._base._methods import ProbaMethods
from skmarkov._base._traits import Traits
from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._inference.count_lags.particles import Recursion, Stepping, choose_openings
from skmarkov._inference.count_lags.process import CountLagProcess, Openings, continue_paths
from skmarkov._inference.counting import Windows
from skmarkov._inference.process import Process, Regime
from skmarkov._inference.resampling import N_PARTICLES
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, check_size, warn
from skmarkov.autoregressive._reading import read_count_table

_BURN_IN = (64, 512)  # paths and steps; their second halves stand for the long run


class CountReader(ProbaMethods):
    _largest_count: float  # in the training data

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.positive_only = True
        return tags

    @property
    def _traits(self) -> Traits:
        largest = int(getattr(self, "_largest_count", 0))
        return super()._traits._replace(kind="counts", largest_count=largest)

    def _encode(self, table: Table, *, reset: bool) -> Array:
        return read_count_table(table)


class CountModel(CountReader):
    """A subclass fits itself, calls `_fit_openings`, and supplies `_transition`."""

    _openings: Array
    _n_sites = 1

    @abstractmethod
    def _transition(self, panel: Panel | None = None) -> Recursion: ...

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(width=self._n_sites)

    def _process(self, panel: Panel) -> Process:
        openings = Openings(self._openings, self._largest_count)
        return CountLagProcess(panel, [Regime(openings, self._transition(panel))])

    def _fit_openings(self, windows: Windows) -> None:
        """Start sequences as if one of these contexts came before them."""
        rows, counts = windows
        self._largest_count = float(rows.max())
        self._openings = choose_openings(
            lambda picks: rows[picks, ::-1, None], windows.contexts.sum(axis=1), counts
        )

    def _ready(self, level: float = 0.0) -> Self:
        """Finish `from_params`: start from a seeded run that starts at `level`, if it is stable."""
        (n_paths, n_steps), order = _BURN_IN, self._order
        # A filter holds several copies of the particles.
        check_size(
            "The histories of this order",
            [8, N_PARTICLES, order, self._n_sites],
            "Use shorter lags.",
        )
        paths = np.full((n_paths, order + n_steps, self._n_sites), level)
        each = self._transition()
        stepping = Stepping([each], np.zeros(1, np.int16), each.shifts(None))
        if (
            continue_paths(stepping, order, paths, np.zeros(n_paths, int), np.random.default_rng(0))
            >= 0
        ):
            paths[:] = level
        flat = paths.reshape(-1, self._n_sites)
        ends = np.flatnonzero(np.arange(len(flat)) % (order + n_steps) >= order + n_steps // 2)
        self._open_from(flat, ends, np.ones(len(ends)))
        self.freq_ = None
        return self

    def _open_from(self, values: Array, rows: Array, weights: Array) -> None:
        """Start sequences as if the context of one of these rows came before them."""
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
        each = self._transition()
        shifts = each.shifts(None)
        # A function given as the basis may not be defined so far out.
        with suppress(ValueError), np.errstate(all="ignore"):
            for _ in range(200 * self._order):
                for sites in each.stages(self._n_sites):
                    law = each.conditional(windows, shifts, sites)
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
                "bound, so long forecasts, simulations and filled gaps fail. "
                + ("Add covariates for a trend" if log_lags else "Set log_lags=True")
                + ", set ridge > 0, or use a binomial model if the counts have an upper limit. For "
                "several series of unlike size, use AdaptiveCounts."
            )
