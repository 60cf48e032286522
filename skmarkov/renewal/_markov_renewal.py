"""The Markov renewal model of daily rainfall occurrences."""

from collections.abc import Callable
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy.special import xlog1py
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._binary import EventModel
from skmarkov._base._estimator import all_or_nothing
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._typing import Remember
from skmarkov._inference.dense.passes import smoothed
from skmarkov._inference.dense.process import DenseProcess
from skmarkov._inference.dense.trellis import Trellis, make_trellis
from skmarkov._inference.process import Process, Regime
from skmarkov._inference.sparse import initial
from skmarkov._inference.tables import LagTable
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_bounded,
    check_flag,
    check_integer,
    check_number,
    check_option,
    check_size,
    warn,
)
from skmarkov.chains import MarkovChain
from skmarkov.renewal import _estimation
from skmarkov.renewal._properties import RenewalProperties
from skmarkov.renewal._spells import Spells, intervals_of_days, read_intervals

Method: TypeAlias = Literal["ml", "moments"]


class MarkovRenewal(RenewalProperties, EventModel):
    r"""A model of clustered events, such as wet days, whose intervals are of a short or long type.

    An *interval* is the number of days from one event to the next. One of type j lasts x days with
    probability :math:`p_j (1 - p_j)^{x - 1}`, and the next one is of the same type with probability
    :math:`a_j`. The types are hidden. With :math:`B_x = \mathrm{diag}(p_j (1 - p_j)^{x - 1})`, the
    types' transition matrix P and its stationary distribution e, the likelihood of the intervals is

    .. math:: L = e B_{x_1} P B_{x_2} P \cdots B_{x_n} \mathbf{1}.

    `fit` reads the daily series and maximises the same likelihood day by day, so that missing days
    and the unfinished intervals at both ends count exactly. `fit_intervals` reads the intervals.

    Parameters
    ----------
    method : {"ml", "moments"}, default="ml"
        Maximum likelihood, or matching three moments and the lag-1 covariance of the complete
        intervals. Moments are less accurate, and raise an error when no model has them.
    renewal : bool, default=False
        Make the types independent, :math:`a_1 + a_2 = 1`: a plain renewal process.
    threshold : float, default=0.0
        Numbers above it are events, state 1; the others are state 0.
    inclusive : bool, default=False
        Whether a number equal to `threshold` is an event.
    event : label, optional
        For a series of two labels, the one that counts; by default the second of `states_`.
    states : list, optional
        The two labels, in order.
    n_init : int, default=6
        The number of starts, which are the same in every fit. From 6 on, a record of up to 200
        intervals gets four more.
    max_iter : int, default=500
        The most updates from each start.
    tol : float, default=1e-7
        A run stops when the gradient of the log-likelihood per interval is below this.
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
    stay_proba_ : ndarray of shape (2,)
        :math:`(a_1, a_2)`, the probabilities that the next interval is of the same type.
    event_proba_ : ndarray of shape (2,)
        :math:`(p_1, p_2)`, the daily probabilities of an event, the short type first. Estimates
        stay 1e-9 inside [0, 1].
    type_distribution_ : ndarray of shape (2,)
        The long-run share of the intervals of each type.
    rate_, interval_mean_, interval_variance_, interval_skewness_ : float
        The long-run share of days with an event, and the moments of an interval.
    covariance_ : ndarray of shape (4, 4)
        The covariance of the estimates of :math:`(a_1, a_2, p_1, p_2)`; NaN where `summary` gives
        no error.
    states_ : ndarray of shape (2,)
        The labels of the states, in the order that every result follows.
    event_ : label
        The state that counts as the event.
    log_likelihood_ : float
        The log-likelihood of every observed day, or after `fit_intervals` of the intervals.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    BinaryMarkovChain : The simpler model, in which only yesterday matters.
    PrecipitationModel : Adds the amounts of rain.
    skmarkov.plot.log_survivor : Checks the intervals against the data.

    References
    ----------
    Foufoula-Georgiou, E. and Lettenmaier, D. P. (1987). A Markov renewal model for rainfall
    occurrences. *Water Resources Research* 23.

    Examples
    --------
    >>> from skmarkov import MarkovRenewal
    >>> truth = MarkovRenewal.from_params(stay_proba=(0.4, 0.3), event_proba=(0.8, 0.2))
    >>> round(truth.rate_, 4), truth.conditional_intensity([1, 2]).round(4)
    (0.3355, array([0.5231, 0.4068]))
    >>> model = MarkovRenewal().fit(truth.sample(50_000, random_state=0))
    >>> model.stay_proba_.round(1), model.event_proba_.round(1)
    (array([0.4, 0.3]), array([0.8, 0.2]))
    """

    _order = 0  # the hidden type carries the past, so a day needs no observed history to count
    _width = 2  # a symbol is a day's state and the type that governs the next day

    def __init__(
        self,
        method: Method = "ml",
        *,
        renewal: bool = False,
        threshold: float = 0.0,
        inclusive: bool = False,
        event: Any = None,
        states: Any = None,
        n_init: int = 6,
        max_iter: int = 500,
        tol: float = 1e-7,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.method = method
        self.renewal = renewal
        self.threshold = threshold
        self.inclusive = inclusive
        self.event = event
        self.states = states
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(cls, stay_proba: Any, event_proba: Any, **params: Any) -> Self:
        """Build a model from known parameters.

        Parameters
        ----------
        stay_proba : pair of float
            For each type, the probability that the next interval is of that type too.
        event_proba : pair of float
            For each type, the daily probability of an event; the larger first.
        **params
            Other parameters of the constructor.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        (a1, a2), (p1, p2) = _pair("stay_proba", stay_proba), _pair("event_proba", event_proba)
        if a1 == a2 == 1:
            raise ValueError("stay_proba=(1, 1) never changes type. Put one of them below 1.")
        if not p1 >= p2 > 0:
            raise ValueError(
                f"event_proba must be positive, the larger one first; got ({p1}, {p2}). To "
                "exchange the types, reverse stay_proba too."
            )
        model = cls(**params)
        model._check_params()
        if model.renewal and abs(a1 + a2 - 1) > 1e-9:
            raise ValueError(f"With renewal=True, stay_proba must sum to 1; got ({a1}, {a2}).")
        model._declare_states()
        model._adopt(np.array([a1, a2, p1, p2]))
        model.freq_ = None
        return model

    def fit_intervals(self, intervals: Any) -> Self:
        """Fit the model to the numbers of days from each event to the next.

        Parameters
        ----------
        intervals : series of whole numbers
            1 for events on consecutive days, and NaN for one interval of unknown length. The
            leading levels of a ``MultiIndex`` name separate sequences; dates are ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        with all_or_nothing(self):
            self._check_params()
            read = read_intervals(intervals)
            self._declare_states()
            runs = np.insert(read.lengths, read.offsets, np.nan)
            self._estimate(
                Spells.from_intervals(read), lambda: (runs, np.ones(len(runs)), np.ones(len(runs)))
            )
            self._keep_reading(Layout.plain(1))
            self._memory = None
            for name in ("n_features_in_", "feature_names_in_"):  # of an earlier daily fit
                self.__dict__.pop(name, None)
        return self

    def interval_log_likelihood(self, intervals: Any) -> float:
        """The log-likelihood of a series of intervals.

        Parameters
        ----------
        intervals : array-like or Series of int
            The days from each event to the next, as in `fit_intervals`.

        Returns
        -------
        float
            The total over all the intervals.
        """
        theta = np.clip(self._theta, 1e-150, np.nextafter(1, 0))
        return Spells.from_intervals(read_intervals(intervals)).log_likelihood(theta)[0]

    def interval_type_proba(self, intervals: Any) -> Array:
        """The probability of each interval's type, given all the intervals of its sequence.

        Parameters
        ----------
        intervals : array-like or Series of int
            The days from each event to the next, as in `fit_intervals`.

        Returns
        -------
        ndarray of shape (n, 2)
            The short type first; NaN in a sequence that the model finds impossible.
        """
        shares, read = self.type_distribution_, read_intervals(intervals)
        lengths, kinds = np.unique(read.lengths, return_inverse=True)
        logs = np.log(self.event_proba_) + xlog1py(lengths[:, None] - 1, -self.event_proba_)
        logs[np.isnan(lengths)] = 0
        chances = np.exp(logs - logs.max(axis=1, keepdims=True, initial=-1e300))
        laws = _smooth(
            make_trellis(shares[None], self._type_matrix[None], chances, kinds, read.offsets)
        )
        return laws[np.argsort(read.rows)]

    def type_proba(self, X: Any) -> Array:
        """The probability of the type of the interval around each day, given all the days of X.

        An event lies in the interval that it ends. Unlike `predict_proba`, this looks ahead.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n, 2) or (n, n_columns, 2)
            The short type first.
        """
        check_is_fitted(self)
        panel, p = self._read_table(self._select(X)), self.event_proba_
        # The type changes only after an event. An unknown day may have been one.
        by_state = slice(None, None, 1 if self._event_code == 1 else -1)
        matrices = [*[np.eye(2), self._type_matrix][by_state], self._day_matrices.sum(axis=0)]
        moves = np.roll(np.where(panel.flat < 0, 2, panel.flat), 1)
        chances = np.array([1 - p, p])[by_state]
        laws = _smooth(
            make_trellis(
                self._daily_types[None],
                np.array(matrices),
                chances,
                panel.flat,
                panel.offsets,
                moves=moves,
            )
        )
        return panel.by_row(laws[panel.cells(panel.layout.row_steps)])

    def sample_intervals(self, n_samples: int = 1, *, random_state: Seed = None) -> Array:
        """Simulate consecutive intervals, starting at an arbitrary event.

        Parameters
        ----------
        n_samples : int, default=1
            The number of intervals.
        random_state : int, RandomState or Generator, optional
            Seeds the random draws. Pass an int for the same result in every call.

        Returns
        -------
        ndarray of shape (n_samples,)
            The days from each event to the next.
        """
        shares, rng = self.type_distribution_, as_generator(random_state)
        check_integer("n_samples", n_samples, 1)
        check_size("This sample", [n_samples], "Ask for fewer intervals.")
        types = MarkovChain.from_params(self._type_matrix, initial_distribution=shares)
        return rng.geometric(self.event_proba_[types.sample(n_samples, random_state=rng)])

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The four parameters, with errors and intervals from the observed information.

        An estimate of 0 or 1 is marked ``boundary`` and has no error, and the other errors treat
        it as known. There are none if the data do not tell two types apart, nor for
        ``method="moments"``: use `skmarkov.stats.bootstrap` there.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            One row per parameter, with the columns ``estimate``, ``std_error``, ``lower``,
            ``upper`` and ``boundary``, which marks an estimate at the edge of its range.
        """
        theta = self._theta
        if not hasattr(self, "covariance_"):
            raise no_data_error(self)
        index = pd.Index(["a1", "a2", "p1", "p2"], name="parameter")
        variances, boundary = np.diag(self.covariance_), _estimation.on_boundary(theta)
        return wald_table(index, theta, variances, confidence_level, (0, 1), boundary)

    @property
    def _theta(self) -> Array:
        check_is_fitted(self)
        return np.concatenate([self.stay_proba_, self.event_proba_])

    @property
    def _type_matrix(self) -> Array:
        a1, a2 = self.stay_proba_
        return np.array([[a1, 1 - a1], [1 - a2, a2]])

    @property
    def _day_matrices(self) -> Array:
        """For each state, its probability together with the next type, from each type."""
        p = self.event_proba_
        matrices = np.stack([np.diag(1 - p), p[:, None] * self._type_matrix])
        return matrices if self._event_code == 1 else matrices[::-1]

    @property
    def _daily_types(self) -> Array:
        """The distribution of the type on an arbitrary day, which favours the long intervals."""
        return self.rate_ * self.type_distribution_ / self.event_proba_

    def _check_params(self) -> None:
        check_option("method", self.method, get_args(Method))
        check_flag("renewal", self.renewal)
        check_bounded("n_init", self.n_init, 1)
        check_integer("max_iter", self.max_iter, 1)
        check_number("tol", self.tol, 0)

    @property
    def _symbol_matrix(self) -> Array:
        return np.tile(np.hstack(list(self._day_matrices)), (2, 1))

    def _tables(self) -> list[LagTable]:
        return [LagTable.from_matrix((1,), self._symbol_matrix)]

    def _process(self, panel: Panel) -> Process:
        opening = initial.to_dense(self._initial_law)
        return DenseProcess(panel, [Regime(opening, self._symbol_matrix)], self.states_)

    def _fit(self, panel: Panel) -> None:
        if not panel.complete(()).any():
            raise no_window_error(panel, 0)
        event = self._event_code
        self._estimate(Spells.from_days(panel, event), lambda: intervals_of_days(panel, event))

    def _estimate(
        self, spells: Spells, intervals: Callable[[], tuple[Array, Array, Array]]
    ) -> None:
        if self.method == "moments":
            estimate = _estimation.match_moments(*intervals(), self.renewal)
            self.covariance_ = np.full((4, 4), np.nan)
        else:
            estimate = _estimation.maximise(
                spells, self.renewal, self.n_init, self.max_iter, self.tol
            )
            self.covariance_ = _estimation.covariance(spells, estimate.theta, self.renewal)
        theta, self.n_iter_, self.converged_ = estimate
        self._adopt(theta)
        self.log_likelihood_ = spells.log_likelihood(theta)[0]
        if not self.converged_:
            warn(
                f"MarkovRenewal did not converge in max_iter={self.max_iter} updates. Raise "
                "max_iter or tol.",
                ConvergenceWarning,
            )

    def _adopt(self, theta: Array) -> None:
        self.stay_proba_, self.event_proba_ = theta[:2].copy(), theta[2:].copy()
        self.n_parameters_ = 3 if self.renewal else 4
        first_day = (self._daily_types @ self._day_matrices).ravel()
        self._initial_law = initial.from_dense(first_day, 1, 4)


def _pair(name: str, values: Any) -> tuple[float, float]:
    if np.shape(values) != (2,):
        raise ValueError(f"{name} must be two probabilities, one for each type; got {values!r}.")
    first, second = values
    check_number(name, first, 0, 1)
    check_number(name, second, 0, 1)
    return float(first), float(second)


def _smooth(trellis: Trellis) -> Array:
    laws, chances = smoothed(trellis)
    is_impossible = np.minimum.reduceat(chances, trellis.offsets[:-1]) == 0
    laws[is_impossible.repeat(np.diff(trellis.offsets))] = np.nan
    return laws
