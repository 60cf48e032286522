"""The conditionally nonlinear autoregression of unbounded counts."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skmarkov._base._number_summary import observed_mean, summaries_before
from skmarkov._base._summary import wald_table
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Criterion, Remember
from skmarkov._inference.number_summary.process import NumberSummaryProcess
from skmarkov._inference.process import Process
from skmarkov._inference.state_summary.past import read_rates
from skmarkov._regression.families import COUNT_FAMILIES, NegativeBinomial, Outcomes
from skmarkov._regression.glm import Fit
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, check_flag, check_number, check_option, warn
from skmarkov.autoregressive._averaging import Averaging
from skmarkov.autoregressive._bases import basis_order
from skmarkov.autoregressive._count_model import CountModel
from skmarkov.autoregressive._reading import distinct_windows
from skmarkov.autoregressive._regression import RegressionMixin, check_coef, known_structure
from skmarkov.autoregressive._transitions import Regression
from skmarkov.autoregressive._typing import BasisLike, CountFamily, Method, Weighting

_EXCESS = 3.0  # a variance this much above the mean must fit better by half a nat a step


class CountCNAR(RegressionMixin, CountModel):
    r"""Conditionally nonlinear autoregression of unbounded counts.

    .. math::
        \log \mu_t = a_0 + a' \Psi(x_{t-1}, \dots, x_{t-s}) + b' z_t, \qquad
        \operatorname{Var}(x_t \mid \text{past}) = \mu_t + d \mu_t^2

    where :math:`\mu_t` is the conditional mean, :math:`\Psi` the terms built from the last s counts
    (the *basis*), :math:`z_t` the covariates and :math:`d` the dispersion. It is a Poisson or
    negative binomial regression on the past. The predicted distribution is exact where the history
    is known. After a gap, at the start of a sequence and several steps ahead, it is the mean of the
    exact distributions given 512 histories from a seeded simulation. A fit whose mean can grow
    without bound warns, and simulating it raises an error.

    Parameters
    ----------
    order : int, default=1
        The number of past steps s. It is raised to the largest lag in `basis`.
    family : {"poisson", "geometric", "negative_binomial"}, default="poisson"
        The distribution of a count. The dispersion is, in that order, 0, 1 or estimated.
    basis : str, list of tuples, callable or transformer, default="log1p"
        The log of 1 plus each lag, or any basis of `BiCNAR`, such as "linear" or "bilinear". The
        others see raw counts unless `log_lags` is set. A function is simulated step by step in
        Python, which is slow.
    method : {"ml", "fbe"}, default="ml"
        Maximum likelihood, or the explicit frequencies-based estimator: least squares of the log of
        the mean count after each history on its terms. Histories with equal terms are pooled, and
        half a count is added to each. The dispersion is the likeliest one given the means.
    exog : list of column names, optional
        The covariates, as in `BiCNAR`.
    past_exog : list of columns, optional
        Covariates that are known only with or after their row's value, such as usage. Each row
        uses the latest value before it. In a forecast, a number follows an autoregression of its
        own, and a category is held.
    static_exog : list of columns, optional
        Covariates with one value for each sequence, on any of its rows. They are remembered.
    calendar : "auto", None or list of periods, optional
        Seasonal terms, as in `INGARCH`; by default none.
    memory : list of float, optional
        Decay rates, such as ``[0.5, 0.9]``. Each adds the term log(0.5 + m), where m is an
        exponentially weighted average of the earlier counts. The rate 1 gives each sequence's own
        mean so far, and so its level.
    exposure : column, optional
        Positive sizes, such as a population, by which the mean is multiplied. Pass its future
        values to `forecast` in `exog`.
    log_lags : bool, default=False
        Code a lag x as log(1 + x) before the basis sees it; ``basis="log1p"`` implies it.
        Positive feedback on raw counts can explode.
    select : {"bic", "aic"}, optional
        Keep only the terms of `basis` that a stepwise search chooses, under the Bayesian or
        Akaike's information criterion.
    weights : {"efficient", "identity"}, default="efficient"
        The least-squares weights of ``method="fbe"``, as in `BiCNAR`.
    ridge : float, default=0.0
        Subtract ``ridge / 2`` times the sum of the squared coefficients, except the intercept, from
        the log-likelihood.
    max_iter : int, default=100
        The most iterations of Newton's method.
    tol : float, default=1e-10
        Newton's method stops when a step promises less log-likelihood than this.
    sequence : column name or list of them, optional
        The column or index level that tells a table's sequences apart, such as a customer ID.
    time : column name, optional
        The column or index level of dates or numbers. With it, rows may come in any order.
    target : column name or list of them, optional
        The column that holds the series. By default, all that no other parameter names.
    freq : str, offset or number, default="auto"
        The time between steps, such as "D" or 7; a skipped step is a missing value. "auto" infers
        it. With "event" each row is one step, whatever the time between rows.
    remember : "auto" or bool, default="auto"
        Whether to store how each sequence ended in `fit` or `update`, as the history of later rows.
        "auto" does so for sequences that have names and times.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
        The intercept, the basis, the covariates, the calendar and the running averages.
    terms_ : list
        What each coefficient multiplies: ``()`` for the intercept, a tuple of lags, or a name.
    dispersion_ : float
        The dispersion d; 0 for Poisson counts.
    covariance_ : ndarray of shape (n_terms, n_terms)
        The inverse of the expected information, as in most software for generalised linear models;
        with identity weights, the sandwich covariance. `summary` uses the observed information.
    order_ : int
        The number of past steps that the fitted model uses.
    log_likelihood_ : float
        The log-likelihood of the training data.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    INGARCH : The mean also depends on its own past values.
    INAR : Counts as survivors plus new arrivals.
    BiCNAR : Counts with an upper limit.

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
        family: CountFamily = "poisson",
        basis: BasisLike = "log1p",
        method: Method = "ml",
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = None,
        memory: Any = None,
        exposure: Any = None,
        log_lags: bool = False,
        select: Criterion | None = None,
        weights: Weighting = "efficient",
        ridge: float = 0.0,
        max_iter: int = 100,
        tol: float = 1e-10,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.family = family
        self.basis = basis
        self.method = method
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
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
        family: CountFamily | None = None,
        order: int | None = None,
        basis: BasisLike = "log1p",
        log_lags: bool = False,
        exog: Any = None,
    ) -> Self:
        """Build a model from known coefficients.

        A sequence starts from the stationary distribution with all covariates at 0, which a seeded
        simulation estimates, or from zeros if that simulation explodes.

        Parameters
        ----------
        coef : array-like of shape (n_terms,)
            The intercept, then the basis, then the covariates.
        terms : list, optional
            Lag tuples and names of covariates, as in `terms_`, in place of `exog` and the terms of
            `basis`. The lags are still in logs if `basis` is "log1p".
        dispersion : float, optional
            The d in the variance ``mean + d * mean ** 2``. The negative binomial family needs it.
        family : {"poisson", "geometric", "negative_binomial"}, optional
            By default negative binomial if `dispersion` is positive, else Poisson.
        order : int, optional
            The number of past steps. It follows from the other arguments unless `basis` is a
            function.
        basis : str, list of tuples or callable, default="log1p"
            The terms built from the past counts, as in the constructor.
        log_lags : bool, default=False
            Whether a lag x is coded as log(1 + x) before the basis sees it.
        exog : list of column names, optional
            The covariates. A missing value of one counts as 0.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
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
        self._order = self._window_order()
        family, coding = COUNT_FAMILIES[self.family], self._coding()
        self._prepare(panel)
        if not self._has_terms:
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

    def _transition(self, panel: Panel | None = None) -> Regression:
        return self._regression(panel, None, self.dispersion_)

    def _averages(self, panel: Panel, cells: Array) -> Array:
        dynamics = Averaging(0, self._rates, self._level)
        return dynamics.terms(summaries_before(dynamics, panel, cells))

    def _process(self, panel: Panel) -> Process:
        if not self._rates:
            return super()._process(panel)
        regression, coef = self._transition(panel), self.coef_[-len(self._rates) :]
        shifts = regression.shifts(slice(None))[:, 0]
        dynamics = Averaging(self._order, self._rates, self._level, regression, shifts, coef)
        return NumberSummaryProcess(panel, [dynamics], not self._is_format_2)
