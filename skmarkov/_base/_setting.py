"""Models with a calendar, and covariates that may be categorical."""

from typing import Any

import numpy as np

from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._series.covariates import exposure_names, with_means
from skmarkov._series.cycles import Calendar, has_numbered_times, read_periods
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.seasonality import find_periods, supported_calendar
from skmarkov._series.setting import Covariate, Setting, describe_covariates
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array


class SettingModel(SeriesModel):
    """The class's values stand in for parameters that an older pickle lacks."""

    calendar: Any = None
    _calendar: tuple[Any, ...] = ()
    _covariates: tuple[Any, ...] = ()  # the fields of each `Covariate`
    _is_frugal = True  # whether a short record gets fewer harmonics
    _has_exposure = False  # if so, it is read as one more covariate

    @property
    def _traits(self) -> Traits:
        calendar = Calendar(*self._calendar)
        return super()._traits._replace(
            reads_exog_labels=True, varies=bool(calendar.cycles or calendar.n_positions),
            needs_clock=bool(calendar.cycles), start=calendar.start, zone=calendar.zone,
        )  # fmt: skip

    def _declared_exog(self) -> list[Any]:
        names, exposure = super()._declared_exog(), exposure_names(getattr(self, "exposure", None))
        if set(names) & set(exposure):
            raise ValueError(f"{exposure[0]!r} is both in exog and the exposure. Choose one role.")
        return names + exposure

    def _keep_reading(self, layout: Layout) -> None:
        super()._keep_reading(layout)
        self._calendar = Calendar.of(self.calendar, layout, is_frugal=self._is_frugal)[:]
        self._has_exposure = getattr(self, "exposure", None) is not None

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        panel = super()._read_table(table, layout, reset=reset)
        if reset and read_periods(self.calendar) is None and has_numbered_times(panel.layout):
            found = Calendar.of(find_periods(panel), panel.layout, is_frugal=self._is_frugal)
            self._calendar = Calendar(*self._calendar)._replace(cycles=found.cycles)[:]
        return panel

    def _adopt_exog(self) -> None:
        super()._adopt_exog()
        self._covariates = tuple((name, None, 0.0) for name in self._exog_names)

    def _learn_setting(self, panel: Panel) -> Setting:
        names = self._exog_names[: len(self._exog_names) - self._has_exposure]
        levels = self._exog_levels or [None] * len(names)
        found = describe_covariates(panel, names, levels, self._exog_means)
        self._covariates = tuple(each[:] for each in found)
        if read_periods(self.calendar) is None and self._traits.kind != "labels":
            # Models of labels shrink a cycle by the evidence for it, and need no test.
            self._calendar = supported_calendar(self._setting(panel))[:]
        return self._setting(panel)

    def _setting(self, panel: Panel) -> Setting:
        covariates = [Covariate(*fields) for fields in self._covariates]
        return Setting(panel, Calendar(*self._calendar), covariates)

    def _log_exposure(self, panel: Panel) -> Array:
        """Of every step. A missing one is the training mean."""
        if not self._has_exposure or panel.exog is None:
            return np.zeros(panel.layout.n_steps)
        exposure = with_means(panel.exog[-1], self._exog_means[-1])
        if (self._exog_levels and self._exog_levels[-1] is not None) or (exposure <= 0).any():
            raise ValueError(
                f"The exposure {self._exog_names[-1]!r} must hold positive numbers. Leave out the "
                "rows in which nothing was exposed, or make their counts and exposures NaN."
            )
        return np.log(exposure)
