"""Models of numbers on running summaries of the past."""

from abc import abstractmethod
from typing import Any

import numpy as np

from skmarkov._base._number_methods import NumberMethods
from skmarkov._base._setting import SettingModel
from skmarkov._base._traits import Traits
from skmarkov._inference.number_summary.dynamics import Dynamics, Rows
from skmarkov._inference.number_summary.process import NumberSummaryProcess
from skmarkov._series.cycles import read_periods
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._utils.validation import Array


class NumberSummaryModel(SettingModel, NumberMethods):
    """A subclass fits itself to `_training_cells`, and supplies `_dynamics`."""

    calendar: Any

    @abstractmethod
    def _dynamics(self, panel: Panel) -> Dynamics: ...

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(varies=True, mixes_by_step=True)

    def _check_params(self) -> None:
        read_periods(self.calendar)

    def _process(self, panel: Panel) -> NumberSummaryProcess:
        dynamics = self._dynamics(panel)
        return NumberSummaryProcess(panel, [dynamics], dynamics.is_whole and not self._is_format_2)

    def _training_cells(self, panel: Panel, order: int) -> Array:
        cells = np.flatnonzero(self._complete(panel, order))
        if not cells.size:
            raise no_window_error(panel, order)
        return cells


def summaries_before(dynamics: Dynamics, panel: Panel, cells: Array) -> Array:
    """Of the observed values before each of the ascending cells."""
    return NumberSummaryProcess(panel, [dynamics]).series.before(cells)


def rows_of(panel: Panel) -> Rows:
    return Rows(panel.flat, np.arange(panel.values.size) % panel.layout.n_steps, panel.offsets)


def observed_mean(panel: Panel) -> float:
    """Of the values that a fit counts."""
    cells = np.flatnonzero(panel.complete(()))
    return float(np.average(panel.flat[cells], weights=panel.weights_at(cells)))
