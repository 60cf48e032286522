"""A vector autoregression with normal errors."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_lyapunov
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._number_methods import NumberMethods
from skmarkov._base._setting import SettingModel
from skmarkov._base._summary import no_data_error, normal_quantile, wald_table
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Remember
from skmarkov._inference.gaussian.process import GaussianProcess, Linear
from skmarkov._inference.gaussian.system import LinearDynamics
from skmarkov._regression.design import Design
from skmarkov._series.cycles import Calendar, read_periods
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Setting
from skmarkov._utils.validation import Array, check_bounded, check_size, warn
from skmarkov.gaussian._estimation import (
    VALUES_PER_TERM,
    GaussianEstimate,
    estimate,
    sparsest_count,
)
from skmarkov.gaussian._record import Steps


class GaussianChain(SettingModel, NumberMethods):
    r"""A vector autoregression: each column is linear in the last steps of all the columns.

    .. math:: x_t = c + \sum_{l=1}^{p} A_l x_{t-l} + B z_t + e_t, \qquad e_t \sim N(0, \Sigma)

    The terms :math:`z_t` are the calendar and the covariates. Any value may be missing. The fit
    maximises the likelihood of all the observed values after the first p steps, by least squares if
    there are no gaps and else by expectation-maximisation (EM). Predictions, forecasts and filled
    gaps are exact for the fitted parameters. The score is minus the continuous ranked probability
    score (CRPS) of each value.

    Parameters
    ----------
    order : int, optional
        The number of lags. By default it is chosen by Akaike's information criterion (AIC), up to
        ``12 (n / 100) ** 0.25`` for n steps, or fewer if the columns are many or the sequences
        short.
    exog : list of columns, optional
        The columns of X that are covariates, numeric or categorical. A row's covariates must be
        known before its value is, as a price is. A forecast must be given them.
    past_exog : list of columns, optional
        Covariates that are known only with or after their row's value, such as usage. Each row
        uses the latest value before it. In a forecast, a number follows an autoregression of its
        own, and a category is held.
    static_exog : list of columns, optional
        Covariates with one value for each sequence, on any of its rows. They are remembered.
    calendar : "auto", None or list of periods, default="auto"
        Seasonal terms, as in `LogisticChain`. "auto" takes none if there are fewer than 4 values
        for each term.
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
    order_ : int
        The number of past steps that the fitted model uses.
    coef_ : ndarray of shape (``order_``, n_columns, n_columns)
        ``coef_[l - 1, i, j]`` is the effect on column i of column j, l steps earlier. `summary` has
        the effects of the calendar and the covariates too.
    intercept_ : ndarray of shape (n_columns,)
        The constant c.
    covariance_ : ndarray of shape (n_columns, n_columns)
        The covariance of the errors, corrected for the degrees of freedom that the coefficients
        take.
    log_likelihood_ : float
        The maximum of the log-likelihood, which is reached before that correction.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    MarkovImputer : With ``"auto"``, uses this model to fill related columns from each other.
    NonparametricTransition : Real values with no assumption of linearity or normality.

    Examples
    --------
    >>> from skmarkov import GaussianChain
    >>> from skmarkov.datasets import load_seattle_weather
    >>> days = load_seattle_weather()[["temp_max", "temp_min"]]
    >>> GaussianChain().fit(days).forecast(days, 2).round(1)
                temp_max  temp_min
    date
    2016-01-01       6.0      -0.6
    2016-01-02       6.6       0.5
    """

    _is_frugal = False
    _dynamics: LinearDynamics
    _estimate: GaussianEstimate | None = None

    def __init__(
        self,
        order: int | None = None,
        *,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = "auto",
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.calendar = calendar
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls, coef: ArrayLike, covariance: ArrayLike = 1.0, intercept: ArrayLike = 0.0
    ) -> Self:
        """Build a model from known coefficients.

        A sequence starts from the stationary distribution.

        Parameters
        ----------
        coef : array-like of shape (order, n_columns, n_columns), or (order,) for one column
            Laid out as `coef_`. The model must be stationary.
        covariance : array-like of shape (n_columns, n_columns) or float, default=1.0
            The covariance of the errors. A number is the variance of independent ones.
        intercept : array-like of shape (n_columns,) or float, default=0.0
            The constant of each column's equation.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        dynamics = _stationary(*_checked(coef, covariance, intercept))
        model = cls(dynamics.order, calendar=None)
        model.n_features_in_, model.freq_ = len(dynamics.noise), None
        model._adopt(dynamics, 1 + dynamics.lags.shape[1])
        return model

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The coefficients, with standard errors and normal intervals.

        Across gaps the errors come from the observed information, which is computed here and takes
        a step of expectation-maximisation (EM) for each parameter. A term that adds nothing to
        those before it has the coefficient 0, and is on the ``boundary``, with no standard error.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by the column that is predicted and the term, with the columns ``estimate``,
            ``std_error``, ``lower``, ``upper`` and ``boundary``.
        """
        check_is_fitted(self)
        normal_quantile(confidence_level)
        if self._estimate is None:
            raise no_data_error(self)
        found, dynamics = self._estimate, self._dynamics
        table, variances = np.vstack([dynamics.effects, dynamics.lags.T]), found.variances()
        if variances is None:
            warn(
                f"With {table.size} coefficients and gaps in so long a record, the standard errors "
                "were not computed. Fit fewer columns, a lower order or a part of the record.",
                UserWarning,
            )
            variances = np.full(table.shape, np.nan)
        terms, columns = list(self._terms), list(self._names)
        lags = np.arange(len(terms), len(table)).reshape(-1, len(columns))[::-1]
        rows = np.append(np.arange(len(terms)), lags)
        terms += [f"{name}_lag_{lag + 1}" for lag in range(self.order_) for name in columns]
        index = pd.MultiIndex.from_product([columns, terms], names=["column", "term"])
        is_idle = np.tile(~np.isin(rows, found.regression.taken), len(columns))
        estimates, variances = table[rows].T.ravel(), variances[rows].T.ravel()
        return wald_table(index, estimates, variances, confidence_level, boundary=is_idle)

    @property
    def _traits(self) -> Traits:
        width = len(getattr(self, "intercept_", self._names)) or 1
        return super()._traits._replace(
            kind="real", reads_vectors=True, needs_all_columns=True, width=width
        )

    def _check_params(self) -> None:
        check_bounded("order", self.order, 0, optional=True)
        read_periods(self.calendar)

    def _fit(self, panel: Panel) -> None:
        order, steps = None if self.order is None else int(self.order), Steps.of(panel)
        fewest = sparsest_count(panel, steps, order or 0)
        self._learn_setting(panel)
        n_terms = len(self._linear_labels) + 2 * panel.n_columns
        if read_periods(self.calendar) is None and fewest < VALUES_PER_TERM * n_terms:
            self._calendar = Calendar()
        setting = self._setting(panel)
        self._terms = ["intercept", *self._linear_labels]
        check_size(
            "This regression", [8, n_terms, n_terms], "Leave out covariates with many labels."
        )
        terms = _terms_at(setting, np.arange(len(steps.depths)))
        found, maximum, log_likelihood = estimate(panel, steps, terms, order)
        self._estimate, self.log_likelihood_ = found, float(log_likelihood)
        self.n_iter_, self.converged_ = maximum.n_iter, maximum.converged
        self._adopt(found.dynamics(), len(maximum.regression.taken))
        if not self.converged_:
            warn(
                f"GaussianChain did not converge in {self.n_iter_} steps of EM. Leave out columns "
                "that are mostly missing, or lower the order.",
                ConvergenceWarning,
            )

    def _adopt(self, dynamics: LinearDynamics, n_regressors: int) -> None:
        width = len(dynamics.noise)
        self._dynamics, self._order, self.order_ = dynamics, dynamics.order, dynamics.order
        by_lag = dynamics.lags.reshape(width, dynamics.order, width)
        self.coef_ = by_lag.swapaxes(0, 1)[::-1].copy()
        self.intercept_, self.covariance_ = dynamics.effects[0].copy(), dynamics.noise.copy()
        self.n_parameters_ = width * n_regressors + width * (width + 1) // 2

    def _error_root(self) -> Array | None:
        """Of the covariates' coefficients. Each effect is one of them, so no covariance matters."""
        if (variances := self._estimate and self._estimate.variances()) is None:
            return None
        errors = np.sqrt(np.nan_to_num(variances[: len(self._dynamics.effects)]))
        errors[0] = errors[1 + len(self._covariate_labels) :] = 0
        return np.diag(errors.ravel())[:, errors.ravel() > 0]

    def _move_coefficients(self, step: Array) -> None:
        effects = self._dynamics.effects
        self._dynamics = self._dynamics._replace(effects=effects + step.reshape(effects.shape))

    def _process(self, panel: Panel) -> GaussianProcess:
        terms = partial(_terms_at, self._setting(panel))
        return GaussianProcess(panel, [Linear(self._dynamics, terms)])


def _terms_at(setting: Setting, steps: Array) -> Design:
    return Design.joined(np.ones((len(steps), 1)), Design.linear(setting, steps))


def _checked(coef: Any, covariance: Any, intercept: Any) -> tuple[Array, Array, Array]:
    coef, covariance, intercept = (np.array(x, float) for x in (coef, covariance, intercept))
    coef = coef.reshape(-1, 1, 1) if coef.ndim < 2 else coef
    if coef.ndim != 3 or not 0 < coef.shape[1] == coef.shape[2] or not np.isfinite(coef).all():
        raise ValueError(
            "coef must hold finite numbers, in the shape (order, n_columns, n_columns), or "
            f"(order,) for one column; got shape {coef.shape}."
        )
    width = coef.shape[1]
    covariance = covariance if covariance.ndim else np.diag(covariance.repeat(width))
    if not (
        covariance.shape == (width, width)
        and np.isfinite(covariance).all()
        and np.allclose(covariance, covariance.T, 1e-9, 0)
        and np.linalg.eigvalsh(covariance)[0] > 0
    ):
        raise ValueError(
            f"covariance must be a positive number, or a symmetric, positive definite matrix of "
            f"shape {(width, width)}; got {covariance.tolist()}."
        )
    if intercept.shape not in [(), (width,)] or not np.isfinite(intercept).all():
        raise ValueError(
            f"intercept must be a number or {width} of them; got {intercept.tolist()}."
        )
    return coef, covariance, intercept + np.zeros(width)


def _stationary(coef: Array, covariance: Array, intercept: Array) -> LinearDynamics:
    order, width = coef.shape[:2]
    lags, size = coef[::-1].swapaxes(0, 1).reshape(width, order * width), order * width
    companion, shocks = np.eye(size, k=width), np.zeros((size, size))
    if order:
        companion[-width:], shocks[-width:, -width:] = lags, covariance
        if (radius := np.abs(np.linalg.eigvals(companion)).max()) > 1 - 1e-9:
            raise ValueError(
                f"coef gives a root of modulus {radius:.4g}, so the model has no stationary "
                "distribution to start from. Keep the roots below 1, or fit the model to data."
            )
        shocks = solve_discrete_lyapunov(companion, shocks)
    mean = np.linalg.solve(np.eye(width) - coef.sum(axis=0), intercept)
    opening = np.tile(mean, order)[None], (shocks + shocks.T) / 2
    return LinearDynamics(lags, intercept[None], covariance, *opening)
