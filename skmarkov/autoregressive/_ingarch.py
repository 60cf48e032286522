"""Counts whose mean feeds back."""

from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._number_summary import NumberSummaryModel, observed_mean, rows_of
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._typing import Remember
from skmarkov._regression.design import Design
from skmarkov._regression.families import COUNT_FAMILIES, Outcomes
from skmarkov._regression.glm import independent_terms
from skmarkov._regression.solve import root_of
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import (
    Array,
    check_bounded,
    check_number,
    check_option,
    check_size,
    warn,
)
from skmarkov.autoregressive._count_model import CountReader
from skmarkov.autoregressive._feedback import (
    MOST_PERSISTENCE,
    Feedback,
    FeedbackEstimate,
    FeedbackLikelihood,
)
from skmarkov.autoregressive._regression import check_coef
from skmarkov.autoregressive._typing import CountFamily

LinkName: TypeAlias = Literal["identity", "log"]

_MOST_LAGS = 400


class INGARCH(CountReader, NumberSummaryModel):
    r"""Counts whose mean follows the last counts and its own last values.

    The name stands for integer-valued generalised autoregressive conditional heteroscedasticity.
    With covariates and calendar terms :math:`z_t` and an exposure :math:`e_t`, the mean is

    .. math::
        \mu_t = e_t \, \omega \exp(b \cdot z_t) + \sum_i \alpha_i x_{t-i}
        + \sum_j \beta_j \mu_{t-j}

    under the identity link. Under the log link, :math:`\mu_t = e_t \exp(\nu_t)` with

    .. math::
        \nu_t = \omega + b \cdot z_t + \sum_i \alpha_i \log(1 + x_{t-i})
        + \sum_j \beta_j \nu_{t-j}.

    The variance is :math:`\mu_t + d \mu_t^2`. The fit maximises the likelihood of the rows whose
    `order` lags are observed, and keeps the sum of all :math:`\alpha` and :math:`\beta` below 1.
    Before a sequence, counts and means are at the training mean, and in the recursion a missing
    count is replaced by its mean. Beyond one step and directly after a gap, a prediction is the
    mean of the exact distributions given 512 seeded simulations. With the identity link, a
    forecast's mean is exact.

    Parameters
    ----------
    order : int, default=1
        The number of lagged counts.
    mean_order : int, default=1
        The number of lagged means. With 0 the model is a generalised linear model on the lagged
        counts.
    family : {"negative_binomial", "poisson", "geometric"}, default="negative_binomial"
        The distribution of a count. The dispersion d is, in that order, estimated, 0 or 1.
    link : {"identity", "log"}, default="identity"
        Which of the two equations holds. "log" also allows negative dependence.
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
        Seasonal terms, as in `LogisticChain`, but fewer on a short record.
    exposure : column, optional
        A column of positive sizes, such as a population, that the counts scale with. Pass its
        future values to `forecast` in `exog`.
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
        :math:`\omega`, then :math:`\alpha`, :math:`\beta` and b.
    terms_ : list of str
        What each coefficient multiplies.
    dispersion_ : float
        The dispersion d; 0 for Poisson counts.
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
    AdaptiveCounts : For many series of different magnitudes.
    CountCNAR : A regression on any function of the past counts, without lagged means.

    References
    ----------
    Ferland, R., Latour, A. and Oraichi, D. (2006). Integer-valued GARCH process. *Journal of Time
    Series Analysis* 27.

    Fokianos, K. and Tjøstheim, D. (2011). Log-linear Poisson autoregression. *Journal of
    Multivariate Analysis* 102.

    Examples
    --------
    >>> from skmarkov import INGARCH
    >>> x = INGARCH.from_params(1.0, [0.3], [0.5]).sample(50_000, random_state=1)
    >>> INGARCH(family="poisson").fit(x).coef_.round(1)
    array([1. , 0.3, 0.5])
    """

    _root: Array | None = None  # of the covariance of `_coef`
    _coef: Array

    def __init__(
        self,
        order: int = 1,
        mean_order: int = 1,
        *,
        family: CountFamily = "negative_binomial",
        link: LinkName = "identity",
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = "auto",
        exposure: Any = None,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.mean_order = mean_order
        self.family = family
        self.link = link
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.calendar = calendar
        self.exposure = exposure
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls,
        intercept: float,
        alpha: Any,
        beta: Any = (),
        *,
        dispersion: float = 0.0,
        link: LinkName = "identity",
    ) -> Self:
        r"""Build a model from known coefficients.

        A sequence starts at the level that they imply.

        Parameters
        ----------
        intercept : float
            The constant :math:`\omega`; positive under the identity link.
        alpha : array-like
            The coefficients of the lagged counts, lag 1 first.
        beta : array-like, default=()
            The coefficients of the lagged means. With `alpha` they must sum to less than 1.
        dispersion : float, default=0.0
            A positive value makes the counts negative binomial, and 0 Poisson.
        link : {"identity", "log"}, default="identity"
            Whether the recursion is on the mean or on its logarithm.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        alpha, beta = check_coef(alpha, name="alpha"), check_coef(beta, name="beta")
        check_number("dispersion", dispersion, 0)
        family: CountFamily = "negative_binomial" if dispersion else "poisson"
        model = cls(len(alpha), len(beta), family=family, link=link, calendar=None)
        model._check_params()
        lags, in_logs = np.append(alpha, beta), link == "log"
        check_number("intercept", intercept, -np.inf if in_logs else 0, strict=True)
        if abs(lags.sum()) >= 1 or (not in_logs and (lags < 0).any()):
            raise ValueError(
                "alpha and beta must together sum to between -1 and 1, and only link='log' allows "
                f"negative ones; got {lags.tolist()}."
            )
        level = intercept / (1 - lags.sum())
        model._level = (float(np.exp(level) if in_logs else level), 0.0)
        model._order, model._in_logs, model.dispersion_ = len(alpha), in_logs, float(dispersion)
        model._adopt(np.append(intercept if in_logs else np.log(intercept), lags), [])
        model._largest_count = 3 * model._level[0] * (1 + dispersion) + 10
        model.n_parameters_, model.freq_ = len(model.coef_) + bool(dispersion), None
        return model

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The estimates, with normal intervals by the expected information.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            One row per term, and one for an estimated dispersion, with the columns ``estimate``,
            ``std_error``, ``lower``, ``upper`` and ``boundary``. An estimate on the boundary has no
            standard error.
        """
        check_is_fitted(self)
        if not hasattr(self, "_variances"):
            raise no_data_error(self)
        size = len(self._variances)
        index = pd.Index([*self.terms_, "dispersion"][:size], name="term")
        estimates, lows = np.append(self.coef_, self.dispersion_)[:size], np.zeros(size)
        lows[0 if self._in_logs else 1 + self._n_lags : len(self.coef_)] = -np.inf
        at_bound = np.isnan(self._variances)
        return wald_table(
            index, estimates, self._variances, confidence_level, (lows, np.inf), at_bound
        )

    def _check_params(self) -> None:
        super()._check_params()
        for name in ("order", "mean_order"):
            check_bounded(name, getattr(self, name), 0)
            if getattr(self, name) > _MOST_LAGS:
                raise ValueError(f"{name} must be at most {_MOST_LAGS}; got {getattr(self, name)}.")
        check_option("family", self.family, COUNT_FAMILIES)
        check_option("link", self.link, get_args(LinkName))
        if self.mean_order and not self.order:
            raise ValueError("With order=0 no count reaches the mean. Set mean_order=0 too.")

    def _dynamics(self, panel: Panel) -> Feedback:
        design, log_exposures = Design.linear(self._setting(panel)), self._log_exposure(panel)
        return Feedback(
            self._coef,
            self._order,
            self._in_logs,
            self.dispersion_,
            *self._level,
            design,
            log_exposures,
            is_linear=not (self._in_logs or self._is_format_2),
        )

    def _fit(self, panel: Panel) -> None:
        self._order, self._in_logs = int(self.order), self.link == "log"
        cells = self._training_cells(panel, self._order)
        setting = self._learn_setting(panel, cells)
        n_lags, steps = self._order + self.mean_order, cells % panel.layout.n_steps
        check_size("The derivatives", [panel.values.size, n_lags], "Use fewer lags.")
        seen = Outcomes.of(panel.flat[cells], panel.weights_at(cells))
        log_exposures = self._log_exposure(panel)
        typical = np.log(np.average(np.exp(log_exposures[steps]), weights=seen.counts))
        self._level = (max(observed_mean(panel), 1e-3), float(typical))
        self._largest_count = float(seen.values[-1])
        # On standardised terms, a start and a step mean the same in any units.
        design, to_original = independent_terms(
            Design.linear(setting), steps, seen.counts, self._linear_labels,
            len(self._covariate_labels),
        )  # fmt: skip
        blank = np.zeros(1 + design.width + n_lags)
        model = Feedback(
            blank, self._order, self._in_logs, 0.0, *self._level, design, log_exposures
        )
        likelihood = FeedbackLikelihood(model, rows_of(panel), cells, seen)
        found = likelihood.maximum(COUNT_FAMILIES[self.family])
        self._store(likelihood, found, block_diag(to_original, np.eye(n_lags)), self._linear_labels)

    def _store(
        self, likelihood: FeedbackLikelihood, found: FeedbackEstimate, back: Array, names: list[str]
    ) -> None:
        self.dispersion_, self.log_likelihood_ = found.family.dispersion, found.log_likelihood
        self.n_iter_, self.converged_ = max(found.n_iter, 1), found.converged
        self.n_parameters_ = len(found.coef) + found.family.free
        places = self._adopt(back @ found.coef, names)
        is_lag = np.arange(len(found.coef)) >= len(found.coef) - self._n_lags
        is_free = ~is_lag | self._in_logs | (found.coef > 1e-7)
        covariance, of_dispersion = likelihood.variances(found, is_free)
        self._root = back @ root_of(covariance) if self._covariates else None
        variances = np.sum(back @ np.nan_to_num(covariance) * back, axis=1)
        variances[variances <= 0] = np.nan
        variances[0] *= 1 if self._in_logs else self.coef_[0] ** 2
        if found.coef[is_lag].sum() > MOST_PERSISTENCE - 1e-7:
            variances[len(variances) - self._n_lags :] = np.nan
        self._variances = np.append(variances[places], [of_dispersion] * found.family.free)
        if not found.converged:
            warn(
                "INGARCH did not converge. Use fewer terms, or the other link.", ConvergenceWarning
            )

    def _error_root(self) -> Array | None:
        return self._root

    def _move_coefficients(self, step: Array) -> None:
        self._coef = self._coef + step

    def _adopt(self, coef: Array, names: list[str]) -> Array:
        """Take the coefficients of a `Feedback`, and return the place there of each in `coef_`."""
        self._coef, self._n_lags = coef, len(coef) - 1 - len(names)
        places = np.r_[0, 1 + len(names) : len(coef), 1 : 1 + len(names)]
        self.coef_ = np.append(coef[0] if self._in_logs else np.exp(coef[0]), coef[places[1:]])
        self.terms_ = ["intercept", *(f"lag_{i + 1}" for i in range(self._order))]
        self.terms_ += [*(f"mean_lag_{i + 1}" for i in range(self._n_lags - self._order)), *names]
        return places
