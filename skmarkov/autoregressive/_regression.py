"""What BiCNAR and CountCNAR share: a regression on a basis of the history and on covariates."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._number_methods import NumberMethods
from skmarkov._base._setting import SettingModel
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._inference.counting import Windows
from skmarkov._inference.state_summary.past import read_rates
from skmarkov._regression.design import Design
from skmarkov._regression.families import Family, Outcomes
from skmarkov._regression.glm import Fit, Settings, frequencies_based, maximum_likelihood
from skmarkov._regression.solve import root_of
from skmarkov._series.covariates import as_names
from skmarkov._series.cycles import read_periods
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import (
    Array,
    check_bounded,
    check_integer,
    check_number,
    check_option,
    warn,
)
from skmarkov.autoregressive._bases import (
    Basis,
    basis_order,
    is_function,
    make_basis,
    term_name,
)
from skmarkov.autoregressive._reading import listed_windows
from skmarkov.autoregressive._stepwise import select_terms
from skmarkov.autoregressive._transitions import Regression
from skmarkov.autoregressive._typing import Information


class RegressionMixin(SettingModel, NumberMethods):
    calendar: Any = None  # for a pickle that lacks these two
    memory: Any = None
    _rates: tuple[float, ...] = ()
    _own_terms: tuple[str, ...] = ()  # of the calendar, then of the running averages
    order: int
    basis: Any
    method: str
    weights: str
    select: str | None
    ridge: float
    max_iter: int
    tol: float
    _typical_terms: Array = np.empty(0)  # the means of those
    _basis_fields: Basis
    coef_: Array
    terms_: list[Any]
    _uncertainty: tuple[Array, Array, Array] | None  # observed variances, redundant, unbounded

    def summary(
        self, confidence_level: float = 0.95, *, information: Information = "observed"
    ) -> pd.DataFrame:
        """The estimates with standard errors and normal intervals.

        They take no account of the search made by `select`.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.
        information : {"observed", "expected"}, default="observed"
            "expected" takes the coefficients' errors from `covariance_`. The two are equal for the
            logit link, the Poisson family and identity weights.

        Returns
        -------
        DataFrame
            One row per term, and one for an estimated dispersion, with the columns ``estimate``,
            ``std_error``, ``lower``, ``upper`` and ``boundary``. Errors are NaN for a redundant
            term and at the boundary, which is where separation sends a coefficient.
        """
        check_is_fitted(self)
        check_option("information", information, get_args(Information))
        if self._uncertainty is None:
            raise no_data_error(self)
        return self._summary_table(confidence_level, information)

    def _summary_table(self, confidence_level: float, information: str) -> pd.DataFrame:
        assert self._uncertainty is not None
        observed, redundant, unbounded = self._uncertainty
        variances = np.diag(self.covariance_) if information == "expected" else observed
        variances = np.where(redundant, np.nan, variances[: len(redundant)])
        index = pd.Index([term_name(term) for term in self.terms_], name="term")
        return wald_table(index, self.coef_, variances, confidence_level, boundary=unbounded)

    @property
    def _basis(self) -> Basis:
        return self._basis_fields

    @property
    def _traits(self) -> Traits:
        traits = super()._traits
        return traits._replace(varies=traits.varies or bool(self._rates))

    @property
    def _has_terms(self) -> bool:
        """Besides the basis."""
        return bool(self._exog_names or self._own_terms)

    def _regression(self, panel: Panel | None, *law: Any) -> Regression:
        """Its shifts leave out the running averages, but for a typical step."""
        lag_coef, slopes = np.split(self.coef_[1:], [len(self._basis.terms)])
        setting = None if panel is None or not self._has_terms else self._setting(panel)

        def shifts(steps: Any) -> Array:
            if steps is None or setting is None:
                typical = np.append(self._typical_covariates, self._typical_terms) @ slopes
                exposure = np.log(self._exog_means[-1]) if self._has_exposure else 0.0
                return np.full((1, 1), self.coef_[0] + typical + exposure)
            effects = Design.linear(setting, steps) @ slopes[: len(slopes) - len(self._rates)]
            return (self.coef_[0] + effects + self._log_exposure(setting.panel)[steps])[:, None]

        return Regression(self._basis, lag_coef, shifts, self._has_terms, *law)

    @property
    def _fit_traits(self) -> FitTraits:
        # Products of lags mean the same under any basis; a function's columns only under that one.
        source = self._basis.coding, id(self.basis) if is_function(self.basis) else None
        lagged = [(source, term) for term in self._basis.terms]
        return super()._fit_traits._replace(
            is_regular=self.method == "ml" and not self.ridge and not self.select,
            search_depth=self._order if self.select else 0,
            terms=frozenset([*lagged, *self._exog_names, *self._own_terms]),
        )

    def _check_params(self) -> None:
        check_bounded("order", self.order, 0)
        basis_order(self.basis, self.order)
        check_option("method", self.method, ["ml", "fbe"])
        check_option("weights", self.weights, ["efficient", "identity"])
        if self.select is not None:
            check_option("select", self.select, ["bic", "aic"])
        check_solver(self.ridge, self.max_iter, self.tol)
        read_rates(self.memory)
        read_periods(self.calendar)

    def _window_order(self) -> int:
        return basis_order(self.basis, self.order)

    def _prepare(self, panel: Panel) -> None:
        """Learn the terms besides the basis."""
        order = self._window_order()
        cells = None if panel.exog is None else np.flatnonzero(self._complete(panel, order))
        self._learn_setting(panel, cells)
        self._rates = read_rates(self.memory)
        own = self._linear_labels[len(self._covariate_labels) :]
        self._own_terms = (*own, *(f"average_{x:g}" for x in self._rates))
        self._typical_terms = np.empty(0)

    @abstractmethod
    def _averages(self, panel: Panel, cells: Array) -> Array:
        """The terms of `memory` before each of the ascending cells."""

    def _regress_rows(self, panel: Panel, family: Family, coding: str) -> tuple[Fit, Windows]:
        """One group for each complete window."""
        cells = np.flatnonzero(self._complete(panel, self._order))
        windows = listed_windows(panel, cells, self._order)
        steps = cells % panel.layout.n_steps
        covariates = Design.linear(self._setting(panel), steps)
        if self._rates:
            covariates = Design.joined(covariates, self._averages(panel, cells))
        means = covariates.totals(windows.counts / windows.total)
        self._typical_terms = means[len(self._covariate_labels) :]
        offsets = self._log_exposure(panel)[steps] if self._has_exposure else 0.0
        return self._regress(windows, covariates, family, coding, offsets), windows

    def _regress(
        self,
        windows: Windows,
        covariates: Design | None,
        family: Family,
        coding: str,
        offsets: Any = 0.0,
    ) -> Fit:
        """Fit and store the coefficients. Without covariates, equal contexts form one group."""
        starts = windows.context_starts()[:-1] if covariates is None else None
        histories = windows.contexts[slice(None) if starts is None else starts, ::-1]
        others = [] if covariates is None else [covariates]
        seen = Outcomes.of(windows.targets, windows.counts, starts)._replace(offsets=offsets)
        settings = Settings(self.ridge, self.max_iter, self.tol)
        basis = make_basis(self.basis, self._order, coding, histories, seen.counts)
        terms = Design.joined(lagged := basis.evaluate(histories), *others)
        if self.select is not None:
            chosen = select_terms(terms, len(basis.terms), seen, family, settings, self.select)
            terms, basis = Design.joined(lagged[:, chosen], *others), basis.subset(chosen)
        if self.method == "ml":
            fit = maximum_likelihood(terms, seen, family, settings)
        else:
            efficient = self.weights == "efficient"
            fit = frequencies_based(terms, seen, family, self.ridge, efficient=efficient)
        self._store(basis, fit.coef)
        self.covariance_, self.log_likelihood_ = fit.covariance, fit.log_likelihood
        self.n_parameters_ = fit.n_parameters
        self.n_iter_, self.converged_ = fit.n_iter, fit.converged
        self._uncertainty = fit.observed_variances, fit.redundant, fit.unbounded
        warn_of_trouble([fit], [[term_name(term) for term in self.terms_]], self.max_iter)
        self._check_fit(fit, fit.coef[0] + terms @ fit.coef[1:] + offsets, seen)
        return fit

    def _error_root(self) -> Array | None:
        size = len(self.coef_)
        return None if self._uncertainty is None else root_of(self.covariance_[:size, :size])

    def _move_coefficients(self, step: Array) -> None:
        self.coef_ = self.coef_ + step

    def _check_fit(self, fit: Fit, eta: Array, seen: Outcomes) -> None:
        """Warn if the family does not suit the data."""

    def _store(self, basis: Basis, coef: Array) -> None:
        self._basis_fields, self.coef_ = basis, coef
        self.terms_ = [(), *basis.terms, *self._covariate_terms, *self._own_terms]
        self.order_ = self._order

    def _adopt(self, coef: Array, order: int, coding: str, terms: Any = None) -> None:
        """Take known coefficients, in the order of any `terms`, in place of a fit."""
        self._check_params()
        self._adopt_exog()
        self._order, self._uncertainty = order, None
        # A function shows its columns on some histories that every model allows.
        histories = np.random.default_rng(0).integers(2, size=(64, order))
        basis = make_basis(self.basis, order, coding, histories, None)
        self._store(basis, coef)
        if len(coef) != len(self.terms_):
            raise ValueError(
                f"coef must have {len(self.terms_)} entries, for the terms "
                f"{[term_name(term) for term in self.terms_]}; got {len(coef)}."
            )
        if terms is not None:
            given = [tuple(sorted(x)) if isinstance(x, tuple | list) else x for x in terms]
            given = given if () in given else [(), *given]
            self.coef_ = coef[[given.index(term) for term in self.terms_]]
        self.n_parameters_ = len(coef)


def known_structure(
    coef: Array, terms: Any, order: int | None, basis: Any, exog: Any
) -> dict[str, Any]:
    """The parameters `order`, `basis` and `exog` that the arguments of `from_params` imply."""
    if terms is not None:
        basis = [term for term in terms if isinstance(term, tuple | list) and term]
        exog = [term for term in terms if not isinstance(term, tuple | list)] or None
    if order is None and is_function(basis):
        raise ValueError("order must be given when basis is a callable or a transformer.")
    if order is None and isinstance(basis, str):
        n_terms = max(len(coef) - 1 - len(as_names(exog)), 0)
        order = int(np.sqrt(2 * n_terms)) if basis == "bilinear" else n_terms
    return {
        "order": basis_order(basis, 0) if order is None else order,
        "basis": basis,
        "exog": exog,
    }


def check_coef(coef: Any, ndim: int = 1, name: str = "coef") -> Array:
    try:
        values = np.array(coef, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != ndim or not np.isfinite(values).all():
        raise ValueError(f"{name} must be a {ndim}-D array of finite numbers; got {coef!r}.")
    return values


def check_solver(ridge: Any, max_iter: Any, tol: Any) -> None:
    check_number("ridge", ridge, 0)
    check_integer("max_iter", max_iter, 1)
    check_number("tol", tol, 0)


def warn_of_trouble(fits: Sequence[Fit], names: Sequence[Sequence[str]], max_iter: int) -> None:
    """Warn once of each kind of trouble; `names` are those of each fit's coefficients."""

    def listed(field: str) -> str:
        flagged = [
            terms[i]
            for fit, terms in zip(fits, names, strict=True)
            for i in np.flatnonzero(getattr(fit, field)).tolist()
        ]
        return ", ".join(flagged[:5]) + (f" and {len(flagged) - 5} more" if flagged[5:] else "")

    if redundant := listed("redundant"):
        warn(
            f"The terms are collinear on these data: earlier ones determine {redundant}, whose "
            "coefficients are set to 0. Remove such terms, or set ridge > 0."
        )
    if unbounded := listed("unbounded"):
        warn(
            "Perfect separation: some histories are always followed by the same extreme value, so "
            f"the likelihood has no maximum in {unbounded}. A very weak penalty keeps the "
            "estimates finite. Set ridge > 0, use fewer terms, or supply more varied data.",
            ConvergenceWarning,
        )
    if any(not fit.converged and not fit.unbounded.any() for fit in fits):
        warn(
            f"The fit did not converge in max_iter={max_iter} steps. Raise max_iter, or set "
            "ridge > 0.",
            ConvergenceWarning,
        )
    if any(fit.sparse for fit in fits):
        warn(
            "The frequencies-based estimate is unreliable here: too many histories occur only a "
            "few times, or the model fits them badly. Use method='ml', or fewer terms."
        )
