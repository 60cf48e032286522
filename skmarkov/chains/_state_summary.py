"""What the chains on running summaries share: their parameters, rows and process."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from skmarkov._base._implicit import ImplicitModel
from skmarkov._base._setting import SettingModel
from skmarkov._base._traits import Traits
from skmarkov._inference.state_summary.past import LEAST_LAGS, Past, read_rates
from skmarkov._inference.state_summary.process import Conditional, StateSummaryProcess
from skmarkov._inference.tables import absorb
from skmarkov._regression.terms import Cases
from skmarkov._series import endings
from skmarkov._series.cycles import read_periods
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Setting
from skmarkov._utils.codes import START
from skmarkov._utils.groups import few_kinds
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_bounded, check_size
from skmarkov.chains._nudged import NudgedConditional


class StateSummaryModel(SettingModel, ImplicitModel):
    """A subclass fits itself in `_fit_rows`, and supplies `_conditional`."""

    _is_additive = False  # whether a covariate's effect on the odds depends on the last state alone
    order: int
    calendar: Any
    memory: Any
    _is_frugal = False
    _first_model: Any = None  # of order 0, if covariates bear on a sequence's first state

    @abstractmethod
    def _fit_rows(self, setting: Setting, cells: Array) -> None: ...

    @abstractmethod
    def _conditional(self, setting: Setting) -> Callable[[Array, Array], Array]:
        """From the pasts before some steps, and those steps, to their distributions."""

    @property
    def _past(self) -> Past:
        return Past(len(self.states_), self._rates, self._n_lags)

    def _cases(self, setting: Setting, pasts: Array, cells: Array) -> Cases:
        steps = cells % setting.panel.layout.n_steps
        return Cases(setting, steps, self._past, pasts, self._overall)

    @property
    def _traits(self) -> Traits:
        traits = super()._traits
        varies = traits.varies or bool(getattr(self, "_rates", ()))
        return traits._replace(varies=varies, mixes_by_step=True)

    @property
    def _needs_whole_windows(self) -> bool:
        return False

    def _check_params(self) -> None:
        super()._check_params()
        check_bounded("order", self.order, 0)
        read_rates(self.memory)
        read_periods(self.calendar)

    def _fit(self, panel: Panel) -> None:
        self._order, self._rates = int(self.order), read_rates(self.memory)
        self._n_lags = max(self._order, LEAST_LAGS if self._rates else 1)
        if self._needs_whole_windows:
            cells = self._training_cells(panel.restricted(self._complete(panel, 0)), self._order)
        else:
            cells = self._training_cells(panel, min(self._order, 1))
        if self._order > max(np.diff(panel.offsets).max(), 100):
            raise ValueError(f"order={self._order} is longer than any sequence of X. Lower it.")
        check_size("The terms of one row", [64, self._order, len(self.states_)], "Lower the order.")
        self._overall, self._first = self._shares(panel)
        self._fit_rows(setting := self._learn_setting(panel), cells)
        self.log_likelihood_ = np.nan
        if not panel.is_trial:
            whole, counts = self._distinct(
                setting, np.flatnonzero(self._complete(panel, self._order))
            )
            self.log_likelihood_ = float(self._process(panel).scores_at(whole) @ counts)

    def _distinct(self, setting: Setting, cells: Array) -> tuple[Array, Array]:
        """Ascending cells that stand for all with the same terms and state, and their counts."""
        panel, counts = setting.panel, setting.panel.weights_at(cells).astype(float)
        if self._rates:
            return cells, counts
        steps, depths = cells % panel.layout.n_steps, cells - starts_of(panel.offsets, cells)
        keys = [each[steps] for each in setting.phases]
        codes = panel.flat.astype(np.int32) - START
        keys += [
            codes.take(cells - k, mode="wrap") * (k <= depths) for k in range(self._n_lags + 1)
        ]
        keys += [setting.positions[steps]] if self._calendar.n_positions else []
        if not (few := few_kinds(keys + ([] if panel.exog is None else [*panel.exog[:, steps]]))):
            return cells, counts
        order = np.argsort(few[0])
        return cells[few[0][order]], np.bincount(few[1], counts)[order]

    def _shares(self, panel: Panel) -> tuple[Array, Array]:
        """Of the states: overall, and at the start of a sequence."""
        cells, n_states = np.flatnonzero(panel.complete(())), len(self.states_)
        overall = np.bincount(panel.flat[cells], panel.weights_at(cells), n_states) + 0.5
        overall /= overall.sum()
        if self.initial != "first":
            return overall, overall
        rows, weights = endings.openings(panel, 1, np.arange(n_states))
        first = np.bincount(rows[:, 0], weights, n_states) + overall
        return overall, first / first.sum()

    def _process(self, panel: Panel) -> StateSummaryProcess:
        past, conditional = self._past, self._conditional(setting := self._setting(panel))

        def first(steps: Array) -> Array:
            if (model := self._first_model) is None:
                return self._first
            blank = np.zeros((len(steps), model._past.width))
            return model._conditional(model._setting(panel))(blank, steps)

        def proba(pasts: Array, steps: Array) -> Array:
            rows, newest = conditional(pasts, steps), past.newest(pasts)
            if self._order and (is_first := newest == START).any():
                rows[is_first] = first(steps[is_first])
            return absorb(rows, newest, self._absorbing) if self._absorbing else rows

        nudged = NudgedConditional(self._conditional, setting, past, proba, self._is_additive)
        rule = Conditional(past, proba, self._absorbing, not self._is_format_2, nudged)
        return StateSummaryProcess(panel, [rule], self.states_)
