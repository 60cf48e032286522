"""The binomial conditionally nonlinear autoregression."""

from typing import Any, Literal, Self, TypeAlias

import numpy as np
from scipy.special import softmax

from skmarkov._base._number_summary import observed_mean
from skmarkov._base._states import StateModel
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Criterion, Remember
from skmarkov._inference.counting import distinct_rows
from skmarkov._inference.process import Process, Regime
from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.process import SparseProcess
from skmarkov._inference.state_summary.past import LEAST_LAGS, Past
from skmarkov._inference.state_summary.process import Conditional, StateSummaryProcess
from skmarkov._inference.tables import LagTable
from skmarkov._regression.families import Binomial
from skmarkov._regression.links import LINKS
from skmarkov._series.labels import Factors, encode, factorize
from skmarkov._series.numbers import check_extremes
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, check_flag, check_integer, check_option
from skmarkov.autoregressive._reading import check_trials, read_count_table, warn_above_trials
from skmarkov.autoregressive._regression import RegressionMixin, check_coef, known_structure
from skmarkov.autoregressive._transitions import Regression
from skmarkov.autoregressive._typing import BasisLike, Method, Weighting

LinkName: TypeAlias = Literal["logit", "probit", "cauchy"]

_MOST_TRIALS = 100_000
_MOST_SIMULATED = 10**6  # trials times the order, to simulate the stationary distribution


class BiCNAR(RegressionMixin, StateModel):
    r"""Binomial conditionally nonlinear autoregression, for counts from 0 to `n_trials`.

    .. math::
        x_t \mid \text{past} \sim \operatorname{Bin}(n, \theta_t), \qquad
        \theta_t = F\big(a_0 + a' \Psi(x_{t-1}, \dots, x_{t-s}) + b' z_t\big)

    with the inverse link :math:`F`, terms :math:`\Psi` built from the last s counts (the *basis*),
    and covariates :math:`z_t`. It is a binomial regression on the past. One trial gives a binary
    chain of high order with few parameters. The first s rows of a sequence have no full history, so
    they follow the frequencies of s consecutive values in the training data, whatever their
    covariates.

    Parameters
    ----------
    order : int, default=1
        The number of past steps s. It is raised to the largest lag in `basis`, and to 1 if there
        are covariates.
    n_trials : int, optional
        The largest possible count; by default the largest seen, and at least 1.
    basis : str, list of tuples, callable or transformer, default="linear"
        - "linear": each lag. "log1p": the log of 1 plus each lag.
        - "bilinear": each lag, and the product of each pair of lags.
        - Tuples of lags to multiply, such as ``[(1,), (3,), (3, 6)]``; ``(1, 1)`` is a square.
        - A function or transformer from histories of shape (n, order), lag 1 first, to terms of
          shape (n, n_terms). A leading column of ones is taken as the intercept. It is evaluated
          at all ``(n_trials + 1) ** order`` histories, which may number up to 2**22.
    link : {"logit", "probit", "cauchy"}, default="logit"
        The link between the probability of success and the linear predictor.
    method : {"ml", "fbe"}, default="ml"
        Maximum likelihood, or the explicit frequencies-based estimator: least squares of
        :math:`F^{-1}` of each history's frequency on its terms. Histories with equal terms are
        pooled, and half a success and half a failure are added to each.
    exog : list of column names, optional
        The columns of X that are covariates (positions, for an array), numeric or categorical. Row
        t is known when row t is predicted. A row with a missing covariate is not fitted, and is
        predicted with that covariate's training mean.
    past_exog : list of columns, optional
        Covariates that are known only with or after their row's value, such as usage. Each row
        uses the latest value before it. In a forecast, a number follows an autoregression of its
        own, and a category is held.
    static_exog : list of columns, optional
        Covariates with one value for each sequence, on any of its rows. They are remembered.
    calendar : "auto", None or list of periods, optional
        Seasonal terms, as in `INGARCH`; by default none.
    memory : list of float, optional
        Decay rates, such as ``[0.7, 0.98]``. Each adds as a term an exponentially weighted average
        of the earlier counts, which starts at the training mean. Missing steps are then handled as
        in `LogisticChain`.
    signed : bool, default=False
        Code a binary lag x as :math:`(-1)^x` before the basis sees it: the binary conditionally
        nonlinear autoregression of Kharin and others.
    select : {"bic", "aic"}, optional
        Keep only the terms of `basis` that a stepwise search by maximum likelihood chooses, under
        the Bayesian or Akaike's information criterion. Covariates always stay.
    weights : {"efficient", "identity"}, default="efficient"
        The least-squares weights of ``method="fbe"``. Efficient ones are followed by one
        Fisher-scoring step, which removes the bias from rare histories.
    ridge : float, default=0.0
        Subtract ``ridge / 2`` times the sum of the squared coefficients, except the intercept, from
        the log-likelihood.
    max_iter : int, default=100
        The most iterations of the optimiser.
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
        The intercept, the basis, the covariates, the calendar and the running averages. A
        redundant term gets 0.
    terms_ : list
        What each coefficient multiplies: ``()`` for the intercept, a tuple of lags, or a name.
    covariance_ : ndarray of shape (n_terms, n_terms)
        The inverse of the expected information, as in most software for generalised linear models;
        with identity weights, the sandwich covariance. `summary` uses the observed information.
    order_ : int
        The number of past steps that the fitted model uses.
    n_trials_ : int
        The largest possible count.
    states_ : ndarray of shape (n_trials + 1,)
        The counts from 0 to `n_trials_`.
    log_likelihood_ : float
        The log-likelihood of the training data.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        False also under perfect separation, where the likelihood has no maximum.

    See Also
    --------
    CountCNAR : The same regression for counts with no upper limit.
    SpatioTemporalCNAR : Counts at many sites that influence each other.

    References
    ----------
    Kharin, Yu. and Voloshko, V. (2019). Binomial conditionally nonlinear autoregressive model of
    discrete-valued time series and its probabilistic and statistical properties. *Transactions of
    the Institute of Mathematics of NAS Belarus* 26(1), 95-105.

    Examples
    --------
    >>> from skmarkov import BiCNAR
    >>> truth = BiCNAR.from_params([-1.0, 1.5, 1.0], basis=[(1,), (2, 4)])
    >>> x = truth.sample(20_000, random_state=0)
    >>> model = BiCNAR(order=5, basis="bilinear", select="bic").fit(x)
    >>> model.terms_
    [(), (1,), (2, 4)]
    >>> model.coef_.round(1)
    array([-1. ,  1.5,  1. ])
    """

    n_trials_: int

    def __init__(
        self,
        order: int = 1,
        *,
        n_trials: int | None = None,
        basis: BasisLike = "linear",
        link: LinkName = "logit",
        method: Method = "ml",
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = None,
        memory: Any = None,
        signed: bool = False,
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
        self.n_trials = n_trials
        self.basis = basis
        self.link = link
        self.method = method
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.calendar = calendar
        self.memory = memory
        self.signed = signed
        self.select = select
        self.weights = weights
        self.ridge = ridge
        self.max_iter = max_iter
        self.tol = tol
        self._store_keys(sequence, time, target, freq, remember)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.positive_only = True
        return tags

    @classmethod
    def from_params(
        cls,
        coef: Any,
        *,
        terms: Any = None,
        n_trials: int = 1,
        order: int | None = None,
        basis: BasisLike = "linear",
        link: LinkName = "logit",
        signed: bool = False,
        exog: Any = None,
        initial_distribution: Any = None,
    ) -> Self:
        """Build a model from known coefficients.

        Parameters
        ----------
        coef : array-like of shape (n_terms,)
            The intercept, then the basis, then the covariates.
        terms : list, optional
            Lag tuples and names of covariates, as in `terms_`, in place of `basis` and `exog`.
        n_trials : int, default=1
            The largest possible count.
        order : int, optional
            The number of past steps. It follows from the other arguments unless `basis` is a
            function.
        basis : str, list of tuples or callable, default="linear"
            The terms built from the past counts, as in the constructor.
        link : {"logit", "probit", "cauchy"}, default="logit"
            The link function.
        signed : bool, default=False
            Whether a binary lag is coded as 1 and -1 in place of 0 and 1.
        exog : list of column names, optional
            The covariates. A missing value of one counts as 0.
        initial_distribution : array-like of shape ((n_trials + 1) ** order,), optional
            The distribution of a sequence's first `order` counts; by default the stationary
            distribution with all covariates at 0.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        coef = check_coef(coef)
        check_integer("n_trials", n_trials, 1)
        structure = known_structure(coef, terms, order, basis, exog)
        model = cls(n_trials=n_trials, link=link, signed=signed, **structure)
        model._check_params()
        model._set_states(n_trials)
        model._adopt(coef, model._window_order(), model._coding(), terms)
        model._finish()
        is_simulated = initial_distribution is None and min(n_trials, model._order) > 1
        if is_simulated and int(n_trials) * model._order > _MOST_SIMULATED:
            raise ValueError(
                f"n_trials times the order must be at most {_MOST_SIMULATED}, to simulate the "
                "stationary distribution. For more trials, use SpatioTemporalCNAR.from_params."
            )
        return model._ready(initial_distribution)

    @property
    def _family(self) -> Binomial:
        return Binomial(self.n_trials_, LINKS[self._link])

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(kind="counts")

    @property
    def _fit_traits(self) -> FitTraits:
        return super()._fit_traits._replace(form=("binomial", self._link, self.n_trials_))

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_trials", self.n_trials, 1, optional=True)
        check_option("link", self.link, LINKS)
        check_flag("signed", self.signed)
        if self.signed and isinstance(self.basis, str) and self.basis == "log1p":
            raise ValueError("signed=True cannot be combined with basis='log1p'. Use 'linear'.")

    def _coding(self) -> str:
        return "signed" if self.signed else "plain"

    def _window_order(self) -> int:
        # A first row follows the initial distribution, which knows no covariates.
        return max(super()._window_order(), int(bool(self._declared_exog() or self._own_terms)))

    def _encode(self, table: Table, *, reset: bool) -> Array:
        columns = _factorize_counts(table)
        largest = max((int(label) for each in columns for label in each.present), default=0)
        if reset:
            if self.n_trials is not None and largest > self.n_trials:
                check_trials(read_count_table(table), self.n_trials)
            self._set_states(self.n_trials or max(largest, 1))
        elif largest > self.n_trials_:
            warn_above_trials(read_count_table(table), self.n_trials_)
        return encode(columns, self.states_, warn_unseen=False)

    def _set_states(self, n_trials: int) -> None:
        if n_trials > _MOST_TRIALS:
            raise ValueError(
                f"Counts up to {n_trials} are more states than the limit of {_MOST_TRIALS}. Use "
                "CountCNAR."
            )
        if self.signed and n_trials > 1:
            raise ValueError(
                f"signed=True needs a series of 0 and 1, but the counts go up to {n_trials}. Set "
                "signed=False, or make the series binary."
            )
        self.n_trials_, self.states_ = int(n_trials), np.arange(n_trials + 1)
        self._link = self.link

    def _fit(self, panel: Panel) -> None:
        self._prepare(panel)
        self._order = self._window_order()
        if not self._has_terms:
            windows = self._windows(panel, range(1, self._order + 1))
            self._regress(windows, None, self._family, self._coding())
        else:
            self._level = observed_mean(panel)
            _, windows = self._regress_rows(panel, self._family, self._coding())
            windows = distinct_rows(*windows, len(self.states_))
        self._finish()
        if self._order:
            # The pseudo-count lets a sequence start with a count that was never seen.
            self._fit_initial_law(panel, windows, alpha=1 / len(self.states_))
        else:
            law = np.exp(self._family.log_pmf(self.coef_)[0])
            self._initial_law = initial.from_dense(law, 1, len(law))

    def _finish(self) -> None:
        """Tabulate a basis that is a function, since the kernels cannot call it."""
        basis, self._predictors = self._basis, None
        if basis.function is not None:
            self._predictors = basis.tabulate(self._transition().lag_coef, len(self.states_))

    def _move_coefficients(self, step: Array) -> None:
        super()._move_coefficients(step)
        self._finish()

    def _transition(self, panel: Panel | None = None) -> Regression:
        return self._regression(panel, self._family, 0.0, self._predictors)

    @property
    def _past(self) -> Past:
        return Past(len(self.states_), self._rates, max(self._order, LEAST_LAGS))

    def _averages(self, panel: Panel, cells: Array) -> Array:
        return np.vstack(
            [self._past.means(x, self._level) for _, x in self._past.over(panel, cells)]
        )

    def _process(self, panel: Panel) -> Process:
        regression = self._transition(panel)
        if not self._rates:
            return SparseProcess(panel, [Regime(self._opening(), regression)], self.states_)
        past, coef = self._past, self.coef_[-len(self._rates) :]
        shifts = regression.shifts(slice(None))[:, 0]

        def proba(pasts: Array, steps: Array) -> Array:
            lags = past.lags(pasts)[:, : self._order]
            terms = self._basis.evaluate(np.where(lags < 0, round(self._level), lags))
            eta = (terms * regression.lag_coef).sum(axis=1) + shifts[steps]
            return softmax(
                self._family.log_pmf(eta + (past.means(pasts, self._level) * coef).sum(axis=1)),
                axis=1,
            )

        rule = Conditional(past, proba, may_merge=not self._is_format_2)
        return StateSummaryProcess(panel, [rule], self.states_)

    def _tables(self) -> list[LagTable]:
        return self._transition().tables(len(self.states_))


def _factorize_counts(table: Table) -> list[Factors]:
    """Only the distinct values are checked, which keeps a long series quick to read."""
    columns = [factorize(column) for column in table.columns]
    labels = [label for each in columns for label in each.present]
    if not all(isinstance(x, int | float) and x >= 0 and x % 1 == 0 for x in labels):
        return [factorize(each) for each in read_count_table(table)]  # names the offending row
    if labels:
        check_extremes(np.array(labels, float))
    return columns
