"""The conditionally nonlinear autoregression of unbounded counts."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skmarkov._base._recurrent import observed_mean, summaries_before
from skmarkov._base._summary import wald_table
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._inference.process import Process
from skmarkov._inference.recurrent.process import RecurrentProcess
from skmarkov._inference.running.past import read_rates
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, check_flag, check_number, check_option, warn
from skmarkov.autoregressive._averaging import Averaging
from skmarkov.autoregressive._bases import basis_order
from skmarkov.autoregressive._count_model import CountModel
from skmarkov.autoregressive._families import COUNT_FAMILIES, NegativeBinomial, Outcomes
from skmarkov.autoregressive._glm import Fit
from skmarkov.autoregressive._reading import distinct_windows
from skmarkov.autoregressive._regression import RegressionMixin, check_coef, known_structure
from skmarkov.autoregressive._transitions import Regression

_EXCESS = 3.0  # a variance this much above the mean must fit better by half a nat a step


class CountCNAR(RegressionMixin, CountModel):
    r"""Conditionally nonlinear autoregression of unbounded counts.

    .. math::
        \log \mu_t = a_0 + a' \Psi(x_{t-1}, \dots, x_{t-s}) + b' z_t, \qquad
        \operatorname{Var}(x_t \mid \text{past}) = \mu_t + d \mu_t^2

    where :math:`\mu_t` is the conditional mean, :math:`\Psi` a basis, :math:`z_t` the covariates
    and :math:`d` the dispersion. The law is exact where the history is known. After a gap, at the
    start of a sequence and several steps ahead, it is the mean of the exact laws given 512
    histories from a seeded simulation. An explosive fit warns, and its simulation stops with an
    error.

    Parameters
    ----------
    order : int, default=1
        The memory s. It is raised to the largest lag in `basis`.
    family : {"poisson", "geometric", "negative_binomial"}, default="poisson"
        The dispersion is 0, 1, or estimated.
    basis : str, list of tuples, callable or transformer, default="log1p"
        The log of 1 plus each lag, or any basis of `BiCNAR`. The others see raw counts unless
        `log_lags` is set. A function is simulated step by step in Python, which is slow.
    method : {"ml", "fbe"}, default="ml"
        Maximum likelihood, or the explicit frequencies-based estimator: least squares of the log
        of each history's mean successor on its terms. Histories with equal terms are pooled, and
        half a count is added to each. The dispersion is the likeliest one given the means.
    exog : list of column names, optional
        The covariates, as in `BiCNAR`.
    calendar : "auto", None or list of periods, optional
        Harmonics, as in `INGARCH`.
    memory : list of float, optional
        Decay rates, such as ``[0.5, 0.9]``. Each adds the log of a half plus the running average of
        the observed counts. The rate 1 gives each sequence's own mean so far, and so its level.
    exposure : column, optional
        Positive sizes, such as a population, by which the mean is multiplied. Forecasts take it
        among their `exog`.
    log_lags : bool, default=False
        Code a lag x as log(1 + x) before the basis sees it; ``basis="log1p"`` implies it.
        Positive feedback on raw counts can explode.
    select, weights, ridge, max_iter, tol
        As in `BiCNAR`.
    sequence, time, target : column or index level, optional
        For a long table: what names each sequence, its times, and the modelled column. The first
        and last may be lists. With `time`, rows may come in any order.
    freq : offset, number, "auto" or "event", default="auto"
        The step of the times. With "event" each row is a step, whatever the wait.
    remember : "auto" or bool, default="auto"
        Whether later rows continue the sequences of `fit` and `update`; "auto" does this for named
        sequences.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
        The intercept, the basis, the covariates, the calendar and the running averages.
    terms_ : list
        What each coefficient multiplies: ``()`` for the intercept, a tuple of lags, or a name.
    dispersion_ : float
    covariance_ : ndarray of shape (n_terms, n_terms)
        The inverse of the expected information, as in most GLM software; with identity weights,
        the sandwich covariance. `summary` uses the observed information.
    order_ : int
    log_likelihood_ : float
    n_parameters_ : int
    n_iter_ : int
    converged_ : bool

    References
    ----------
    Kharin, Yu. Statistical analysis of discrete-valued time series by parsimonious high-order
    Markov chains, section 4.3.

    Kedem, B. and Fokianos, K. (2002). *Regression Models for Time Series Analysis*. Wiley.

    Examples
    --------
    >>> from skmarkov import CountCNAR
    >>> truth = CountCNAR.from_params([0.5, 0.6], family="negative_binomial", dispersion=0.3)
    >>> x = truth.sample(20_000, random_state=0)
    >>> model = CountCNAR(family="negative_binomial").fit(x)
    >>> model.coef_.round(1), round(model.dispersion_, 1)
    (array([0.5, 0.6]), 0.3)
    >>> truth.forecast([3, 15]).round(2)
    array([8.7])
    """

    exposure: Any = None

    def __init__(
        self,
        order: int = 1,
        *,
        family: str = "poisson",
        basis: Any = "log1p",
        method: str = "ml",
        exog: Any = None,
        calendar: Any = None,
        memory: Any = None,
        exposure: Any = None,
        log_lags: bool = False,
        select: str | None = None,
        weights: str = "efficient",
        ridge: float = 0.0,
        max_iter: int = 100,
        tol: float = 1e-10,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Any = "auto",
    ) -> None:
        self.order = order
        self.family = family
        self.basis = basis
        self.method = method
        self.exog = exog
        self.calendar = calendar
        self.memory = memory
        self.exposure = exposure
        self.log_lags = log_lags
        self.select = select
        self.weights = weights
        self.ridge = ridge
        self.max_iter = max_iter
        self.tol = tol
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls,
        coef: Any,
        *,
        terms: Any = None,
        dispersion: float | None = None,
        family: str | None = None,
        order: int | None = None,
        basis: Any = "log1p",
        log_lags: bool = False,
        exog: Any = None,
    ) -> Self:
        """A ready model from known coefficients.

        Sequences open from the stationary law with all covariates at 0, as a seeded simulation
        finds it, or from zeros if that explodes.

        Parameters
        ----------
        coef : array of shape (n_terms,)
            The intercept, then the basis, then the covariates.
        terms : list, optional
            Lag tuples and names of covariates, as in `terms_`, in place of `exog` and the terms of
            `basis`. The lags are still in logs if `basis` is "log1p".
        dispersion : float, optional
        family : {"poisson", "geometric", "negative_binomial"}, optional
            By default negative binomial if `dispersion` is positive, else Poisson.
        order, basis, log_lags, exog
            As in the constructor. `order` follows from the others unless `basis` is a function.
            A missing covariate counts as 0.
        """
        coef = check_coef(coef)
        family = family or ("negative_binomial" if dispersion else "poisson")
        check_option("family", family, COUNT_FAMILIES)
        law = COUNT_FAMILIES[family]
        if law.free or dispersion is not None:
            bounds = (0, np.inf) if law.free else (law.dispersion, law.dispersion)
            check_number(f"dispersion of the {family} family", dispersion, *bounds)
        if terms is not None and isinstance(basis, str) and basis == "log1p":
            log_lags = True
        structure = known_structure(coef, terms, order, basis, exog)
        model = cls(family=family, log_lags=log_lags, **structure)
        model._check_params()
        model._adopt(coef, basis_order(model.basis, model.order), model._coding(), terms)
        model.dispersion_ = law.dispersion if dispersion is None else float(dispersion)
        model.n_parameters_ += law.free
        return model._ready()

    def _summary_table(self, confidence_level: float, information: str) -> pd.DataFrame:
        table = super()._summary_table(confidence_level, information)
        assert self._uncertainty is not None
        variance = self._uncertainty[0][len(table) :]
        if not len(variance):
            return table
        index, estimate = pd.Index(["dispersion"], name="term"), np.array([self.dispersion_])
        row = wald_table(index, estimate, variance, confidence_level, (0, np.inf), estimate == 0)
        return pd.concat([table, row])

    @property
    def _fit_traits(self) -> FitTraits:
        return super()._fit_traits._replace(form=self.family)

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(mixes_by_step=bool(read_rates(self.memory)))

    def _check_params(self) -> None:
        super()._check_params()
        check_option("family", self.family, COUNT_FAMILIES)
        check_flag("log_lags", self.log_lags)
        if self.exposure is not None and self.method == "fbe":
            raise ValueError("method='fbe' pools rows whatever their exposure. Use method='ml'.")

    def _coding(self) -> str:
        return "log1p" if self.log_lags else "plain"

    def _fit(self, panel: Panel) -> None:
        self._order = basis_order(self.basis, self.order)
        family, coding = COUNT_FAMILIES[self.family], self._coding()
        if not self._prepare(panel):
            windows = distinct_windows(panel, self._order)
            fit = self._regress(windows, None, family, coding)
        else:
            self._level = observed_mean(panel)
            fit, _ = self._regress_rows(panel, family, coding)
            windows = distinct_windows(
                panel.restricted(self._complete(panel, self._order)), self._order
            )
        assert isinstance(fit.family, NegativeBinomial)
        self.dispersion_ = fit.family.dispersion
        self._fit_openings(windows)
        self._warn_if_explosive(self._basis.coding == "log1p")

    def _runs_away(self, start: float) -> bool:
        is_linear = self._basis.coding == "log1p" and all(len(x) == 1 for x in self._basis.terms)
        if not self._rates or not is_linear:
            return super()._runs_away(start)
        # A mean over the whole sequence moves too slowly to run away.
        moving = self.coef_[-len(self._rates) :][np.less(self._rates, 1)]
        return bool(self._transition().lag_coef.sum() + moving.sum() > 1)

    def _check_fit(self, fit: Fit, eta: Array, seen: Outcomes) -> None:
        if self.family != "poisson" or seen.counts.sum() < 30:
            return
        mean = seen.totals.sum() / seen.counts.sum()
        wider = NegativeBinomial(_EXCESS / mean) if mean else fit.family
        if wider.log_likelihood(eta, seen) > fit.log_likelihood + 0.5 * seen.counts.sum():
            warn(
                "The counts vary several times as much as family='poisson' allows, so intervals "
                "are too narrow and scores poor. Use family='negative_binomial'."
            )

    def _transition(self) -> Regression:
        return Regression(self._basis, self._all_coef, self._typical_step, None, self.dispersion_)

    def _averages(self, panel: Panel, cells: Array) -> Array:
        dynamics = Averaging(0, self._rates, self._level)
        return dynamics.terms(summaries_before(dynamics, panel, cells))

    def _process(self, panel: Panel) -> Process:
        design = self._design(panel)
        if design is None or not self._rates:
            return replace(super()._process(panel), design=design)
        regression, coef = self._transition(), self.coef_[-len(self._rates) :]
        shifts = regression.shifts(design)[:, 0]
        dynamics = Averaging(self._order, self._rates, self._level, regression, shifts, coef)
        return RecurrentProcess(panel, [dynamics])
