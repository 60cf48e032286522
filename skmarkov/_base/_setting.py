"""Models with a calendar, and covariates that may be categorical."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._regression.levels import grouped
from skmarkov._regression.seasonality import find_periods, supported_calendar
from skmarkov._regression.terms import labels_of, linear_terms, typical_row
from skmarkov._series.covariates import with_means
from skmarkov._series.cycles import Calendar, has_numbered_times, read_periods
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Covariate, Setting, describe_covariates, only_seen
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array


class SettingModel(SeriesModel):
    """The class's values stand in for state that an older pickle lacks."""

    _calendar: Calendar = Calendar()
    _covariates: Sequence[Covariate] = ()
    _most_levels = 500.0  # of a covariate, with a coefficient each
    _is_frugal = True  # whether a short record gets fewer harmonics
    _has_exposure = False  # if so, it is read as one more covariate

    @property
    def _traits(self) -> Traits:
        calendar = self._calendar
        return super()._traits._replace(
            varies=bool(calendar.cycles or calendar.n_positions),
            needs_clock=bool(calendar.cycles), start=calendar.start, zone=calendar.zone,
        )  # fmt: skip

    @property
    def _periods(self) -> Any:
        return getattr(self, "calendar", None)

    def _keep_reading(self, layout: Layout) -> None:
        super()._keep_reading(layout)
        self._calendar = Calendar.of(self._periods, layout, is_frugal=self._is_frugal)
        self._has_exposure = getattr(self, "exposure", None) is not None

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        panel = super()._read_table(table, layout, reset=reset)
        if reset and read_periods(self._periods) is None and has_numbered_times(panel.layout):
            found = Calendar.of(find_periods(panel), panel.layout, is_frugal=self._is_frugal)
            self._calendar = self._calendar._replace(cycles=found.cycles)
        return panel

    def _adopt_exog(self) -> None:
        super()._adopt_exog()
        self._covariates = [Covariate(name, None, 0.0) for name in self._exog_names]

    def _fit_screened(self, panel: Panel) -> None:
        names = self._exog_names[: len(self._exog_names) - self._has_exposure]
        levels = self._exog_levels or [None] * len(names)
        self._covariates = found = describe_covariates(panel, names, levels, self._exog_means)
        wide = [i for i, x in enumerate(found) if np.count_nonzero(x.typical) > self._most_levels]
        if not wide:
            self._fit(panel)
            return
        panel, groups = grouped(self._setting(panel), wide, in_logs=self._traits.kind != "real")
        assert panel.exog is not None
        sizes = {i: int(np.nanmax(panel.exog[i])) + 1 for i in wide}
        titles = np.array([f"group {i}" for i in range(max(sizes.values()))])
        levels = [titles[: sizes[i]] if i in wide else x for i, x in enumerate(levels)]
        self._covariates = describe_covariates(panel, names, levels, self._exog_means)
        self._fit(panel)
        fitted = list(self._covariates)
        for i in wide:  # a group that had no row to fit joins the next
            seen = np.flatnonzero(fitted[i].typical)
            places = np.minimum(np.searchsorted(seen, groups[i]), len(seen) - 1)
            fitted[i] = found[i]._replace(groups=places, n_groups=len(seen))
        self._covariates = fitted

    def _learn_setting(self, panel: Panel, cells: Array | None = None) -> Setting:
        """A level that none of the fitted `cells` has would take the effect of another."""
        if cells is not None:
            self._covariates = only_seen(self._setting(panel), cells % panel.layout.n_steps)
        if read_periods(self._periods) is None and self._traits.kind != "labels":
            # Models of labels shrink a cycle by the evidence for it, and need no test.
            self._calendar = supported_calendar(self._setting(panel))
        return self._setting(panel)

    def _setting(self, panel: Panel) -> Setting:
        return Setting(panel, self._calendar, self._covariates)

    @property
    def _linear_labels(self) -> list[str]:
        """Of the columns of `Design.linear`, which begin with the `_covariate_labels`."""
        return labels_of(linear_terms(self._calendar, self._covariates))

    @property
    def _covariate_labels(self) -> list[str]:
        return labels_of(linear_terms(Calendar(), self._covariates))

    @property
    def _covariate_terms(self) -> list[Any]:
        """As their labels, but a number keeps its name whatever the type."""
        pairs = zip(self._covariates, linear_terms(Calendar(), self._covariates), strict=True)
        return [
            name for x, term in pairs for name in ([x.name] if x.levels is None else term.labels)
        ]

    @property
    def _typical_covariates(self) -> Array:
        return typical_row(linear_terms(Calendar(), self._covariates), self._covariates)

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        super()._migrate(state, version)
        if "_exog_means" in state and "_covariates" not in state:
            pairs = zip(state.get("_exog_names", ()), state["_exog_means"], strict=True)
            state["_covariates"] = [(name, None, mean) for name, mean in pairs]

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
