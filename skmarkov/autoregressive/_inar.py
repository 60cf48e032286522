"""The integer-valued autoregression by binomial thinning."""

from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._typing import Remember
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import (
    Array,
    check_bounded,
    check_integer,
    check_number,
    check_option,
    warn,
)
from skmarkov.autoregressive._count_model import CountModel
from skmarkov.autoregressive._reading import distinct_windows
from skmarkov.autoregressive._regression import check_coef
from skmarkov.autoregressive._thinning import ThinningLikelihood
from skmarkov.autoregressive._transitions import Thinning

Innovation: TypeAlias = Literal["poisson", "negative_binomial"]


class INAR(CountModel):
    r"""Integer-valued autoregression: survivors of the earlier counts, plus new arrivals.

    .. math::
        x_t = \alpha_1 \circ x_{t-1} + \dots + \alpha_p \circ x_{t-p} + \varepsilon_t

    Each :math:`\alpha \circ x` is an independent :math:`\operatorname{Bin}(x, \alpha)` count, the
    *thinning* of x, which makes the model a Markov chain of order p. The innovation
    :math:`\varepsilon_t`, the number of arrivals, has mean :math:`\lambda` and variance
    :math:`\lambda + d \lambda^2`. The fit maximises the conditional likelihood from the Yule-Walker
    estimates and from any other peak that a scan of the thinning finds. It warns if the
    probabilities sum to 1 or more.

    The predicted distribution is exact where the history is known. After a gap, at the start of a
    sequence and several steps ahead, it is the mean of the exact distributions given 512 histories
    from a seeded simulation. A forecast's mean is exact.

    Parameters
    ----------
    order : int, default=1
        The number of past steps p; 0 means independent draws.
    innovation : {"poisson", "negative_binomial"}, default="poisson"
        The distribution of the arrivals. Their dispersion d is 0, or estimated up to 100.
    max_iter : int, default=100
        The most iterations of the optimiser.
    tol : float, default=1e-8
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
    thinning_ : ndarray of shape (order,)
        The probabilities of survival, lag 1 first.
    innovation_mean_ : float
        The mean number of arrivals in a step.
    dispersion_ : float
        The dispersion d; 0 for Poisson counts.
    covariance_ : ndarray of shape (n_parameters, n_parameters)
        The inverse of the observed information, in the order of `summary`. A parameter on a bound
        is held there, and has variance 0.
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
    INGARCH : Counts with a long memory, covariates and seasons.
    CountCNAR : A regression on past counts and covariates.

    References
    ----------
    Alzaid, A. and Al-Osh, M. (1990). An integer-valued pth-order autoregressive structure (INAR(p))
    process. *Journal of Applied Probability* 27, 314-324. Their thinnings of one count are
    dependent; for p = 1 the models are the same.

    Examples
    --------
    >>> from skmarkov import INAR
    >>> truth = INAR.from_params(thinning=[0.5], innovation_mean=2.0)
    >>> truth.forecast([3, 12], steps=3).round(1)
    array([8., 6., 5.])
    >>> model = INAR().fit(truth.sample(20_000, random_state=0))
    >>> model.thinning_.round(1), round(model.innovation_mean_, 1)
    (array([0.5]), 2.0)
    """

    _on_bound: Array | None

    def __init__(
        self,
        order: int = 1,
        *,
        innovation: Innovation = "poisson",
        max_iter: int = 100,
        tol: float = 1e-8,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.innovation = innovation
        self.max_iter = max_iter
        self.tol = tol
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(cls, thinning: Any, innovation_mean: float, *, dispersion: float = 0.0) -> Self:
        """Build a model from known parameters.

        A sequence starts from the stationary distribution, which a seeded simulation estimates, or
        from zeros if there is none.

        Parameters
        ----------
        thinning : array-like of shape (order,)
            The probabilities of survival, each below 1, lag 1 first.
        innovation_mean : float
            The mean number of arrivals in a step; positive.
        dispersion : float, default=0.0
            A positive value makes the innovations negative binomial.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        thinning = check_coef(thinning, name="thinning")
        if not ((thinning >= 0) & (thinning < 1)).all():
            raise ValueError(f"thinning must hold probabilities in [0, 1); got {thinning}.")
        check_number("innovation_mean", innovation_mean, 0, strict=True)
        check_number("dispersion", dispersion, 0)
        model = cls(len(thinning), innovation="negative_binomial" if dispersion else "poisson")
        model._store(np.array([*thinning, innovation_mean, *([dispersion] if dispersion else [])]))
        model._on_bound = None
        if thinning.sum() < 1:
            return model._ready(float(round(innovation_mean / (1 - thinning.sum()))))
        model._open_from(np.zeros((model.order + 1, 1)), np.array([model.order]), np.ones(1))
        model.freq_ = None
        return model

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The estimates, with standard errors and normal intervals by the observed information.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            One row per parameter, with the columns ``estimate``, ``std_error``, ``lower``,
            ``upper`` and ``boundary``. Errors and intervals are NaN on a bound.
        """
        check_is_fitted(self)
        if self._on_bound is None:
            raise no_data_error(self)
        size = self.n_parameters_
        names = [f"thinning_{lag}" for lag in range(1, self._order + 1)]
        index = pd.Index([*names, "innovation_mean", "dispersion"][:size], name="parameter")
        estimates = np.array([*self.thinning_, self.innovation_mean_, self.dispersion_][:size])
        bounds = (0, np.where(np.arange(size) < self._order, 1, np.inf))
        variances = np.diag(self.covariance_)
        return wald_table(index, estimates, variances, confidence_level, bounds, self._on_bound)

    def _check_params(self) -> None:
        check_bounded("order", self.order, 0)
        check_option("innovation", self.innovation, get_args(Innovation))
        check_integer("max_iter", self.max_iter, 1)
        check_number("tol", self.tol, 0)

    def _fit(self, panel: Panel) -> None:
        windows = distinct_windows(panel, self.order)
        likelihood = ThinningLikelihood.of(windows, self.innovation == "negative_binomial")
        best = likelihood.maximise(self.max_iter, self.tol)
        self._store(best.params)
        self.log_likelihood_, self.covariance_ = best.log_likelihood, best.covariance
        self.n_iter_, self.converged_, self._on_bound = best.n_iter, best.converged, best.on_bound
        self._fit_openings(windows)
        if not best.converged:
            warn(
                f"The fit did not converge in max_iter={self.max_iter} steps. Raise max_iter.",
                ConvergenceWarning,
            )
        if self.thinning_.sum() > 1 - 1e-5 and np.ptp(windows.rows):
            warn(
                f"The fitted model is explosive: its thinning probabilities sum to "
                f"{self.thinning_.sum():.4g}, so its mean grows without bound. If the counts are "
                "cumulative, take differences; for a trend, use CountCNAR with a covariate."
            )

    def _store(self, params: Array) -> None:
        self._order, self.n_parameters_ = int(self.order), len(params)
        self.thinning_, self.innovation_mean_ = params[: self.order], float(params[self.order])
        self.dispersion_ = float(params[-1]) if len(params) > self.order + 1 else 0.0

    def _transition(self, panel: Panel | None = None) -> Thinning:
        return Thinning(
            self.thinning_, self.innovation_mean_, self.dispersion_, not self._is_format_2
        )
