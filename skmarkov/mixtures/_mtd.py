"""The mixture transition distribution model."""

from itertools import product
from typing import Any, Self, get_args

import numpy as np
import pandas as pd

from skmarkov._base._summary import wald_table
from skmarkov._base._traits import FitTraits
from skmarkov._base._typing import Absorbing, Dof, Initial, Remember
from skmarkov._inference.tables import LagTable
from skmarkov._series.labels import check_states
from skmarkov._series.matrices import check_matrix
from skmarkov._series.panel import Panel
from skmarkov._utils.parallel import with_progress
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_bounded,
    check_flag,
    check_lags,
    check_option,
    check_probabilities,
)
from skmarkov.mixtures._base import MixtureModel
from skmarkov.mixtures._em import covariance
from skmarkov.mixtures._mtd_problem import MTDLikelihood


class MTD(MixtureModel):
    r"""The mixture transition distribution model: each lag votes through a transition matrix.

    .. math::
        P(x_t = j \mid \text{past}) = \sum_g \lambda_g \, Q^{(g)}_{x_{t-g},\, j},
        \qquad \lambda_g \ge 0, \quad \sum_g \lambda_g = 1

    The likelihood is maximised by accelerated expectation-maximisation (EM). With one matrix it has
    local maxima, so EM starts from a consistent regression estimate, from each single lag, and at
    random. Forecasts from a fully observed history are exact at any order.

    Parameters
    ----------
    order : int, default=2
        Use the lags 1 to `order`.
    lags : tuple of int, optional
        Use these lags instead.
    per_lag : bool, default=False
        Give each lag its own matrix (the MTDg model). The transition probabilities are then
        identified, but not the weights and matrices themselves, and one start is enough.
    alpha : float, default=0.0
        A pseudo-count added to every cell of the matrices.
    states : list, optional
        The labels of the states, in order. By default the sorted values seen, or a categorical's
        categories.
    dof : {"full", "observed"}, default="full"
        Whether `n_parameters_` counts all identifiable parameters or leaves out those at 0.
    n_init : int, default=3
        The number of random starts.
    max_iter : int, default=2000
        The most accelerated iterations from one start.
    tol : float, default=1e-12
        Stop when an iteration gains less log-likelihood per row than this.
    random_state : int, RandomState, Generator or None, default=0
        For the random starts.
    verbose : bool, default=False
        Show a progress bar over the starts.
    absorbing : list or "never_left", optional
        The states that are never left once entered, such as churn. "never_left" finds them in the
        data.
    initial : {"contexts", "first"}, default="contexts"
        The initial distribution. With "contexts" a sequence starts like any stretch of the training
        data; with "first", as the training sequences started.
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
    lags_ : tuple of int
        The lags, ascending.
    weights_ : ndarray of shape (n_lags,)
        The weight of each of `lags_`.
    transition_matrix_ : ndarray of shape (n_states, n_states)
        The matrix that all the lags share, without `per_lag`.
    transition_matrices_ : ndarray of shape (n_lags, n_states, n_states)
        The matrix of each lag.
    states_ : ndarray of shape (n_states,)
        The labels of the states, in the order that every result follows.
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
    JacobsLewis : The special case in which a lag is repeated.
    MCsr : A few lags that interact freely.
    skmarkov.plot.lag_weights : Draws the weights.

    References
    ----------
    Raftery, A. (1985). A model for high-order Markov chains. *Journal of the Royal Statistical
    Society B* 47, 528-539.

    Examples
    --------
    >>> from skmarkov import MTD
    >>> truth = MTD.from_params([0.7, 0.3], [[0.9, 0.1], [0.2, 0.8]])
    >>> model = MTD(order=2).fit(truth.sample(50_000, random_state=0))
    >>> model.weights_.round(1)
    array([0.7, 0.3])
    """

    def __init__(
        self,
        order: int = 2,
        *,
        lags: Any = None,
        per_lag: bool = False,
        alpha: float = 0.0,
        states: Any = None,
        dof: Dof = "full",
        n_init: int = 3,
        max_iter: int = 2000,
        tol: float = 1e-12,
        random_state: Seed = 0,
        verbose: bool = False,
        absorbing: Absorbing = None,
        initial: Initial = "contexts",
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.lags = lags
        self.per_lag = per_lag
        self.alpha = alpha
        self.states = states
        self.dof = dof
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
        self.absorbing = absorbing
        self.initial = initial
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls,
        weights: Any,
        transition_matrix: Any = None,
        *,
        transition_matrices: Any = None,
        lags: Any = None,
        states: Any = None,
        initial_distribution: Any = None,
    ) -> Self:
        """Build a model from the weights of the lags and one matrix, or one matrix for each lag.

        If ``n_states ** order`` exceeds 65,536, the stationary distribution is estimated by a
        seeded simulation.

        Parameters
        ----------
        weights : array-like of shape (n_lags,)
            The weights of the ascending lags, which sum to 1.
        transition_matrix : array-like or DataFrame of shape (n_states, n_states), optional
            The matrix that all the lags share.
        transition_matrices : array-like of shape (n_lags, n_states, n_states), optional
            A matrix for each lag, in place of `transition_matrix`.
        lags : tuple of int, optional
            The lags, ascending; by default 1, 2, ...
        states : list, optional
            The labels of the states, in order. By default a DataFrame's columns, else 0, 1, ...
        initial_distribution : array-like of shape (n_states ** order,), optional
            The distribution of a sequence's first `order` states, listed as the rows of a full
            transition matrix. By default the stationary distribution.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        weights = check_probabilities("weights", weights, 1)
        per_lag = transition_matrices is not None
        if per_lag == (transition_matrix is not None):
            raise ValueError("Give exactly one of transition_matrix and transition_matrices.")
        if per_lag:
            matrices = check_probabilities("transition_matrices", transition_matrices, 3)
        else:
            matrix, states = check_matrix(transition_matrix, states)
            matrices = (matrix if isinstance(matrix, np.ndarray) else matrix.toarray())[None]
        n_lags, n_states = len(weights), matrices.shape[2]
        if matrices.shape != (n_lags if per_lag else 1, n_states, n_states):
            raise ValueError(f"The matrices must be square, and one or {n_lags} in number.")
        chosen = tuple(range(1, n_lags + 1)) if lags is None else check_lags(lags)
        if lags is not None and (tuple(lags) != chosen or len(chosen) != n_lags):
            raise ValueError(f"lags must be {n_lags} ascending lags, one per weight; got {lags}.")
        model = cls(chosen[-1], lags=lags, per_lag=per_lag, states=states)
        model.states_ = check_states(states, n_states)
        model._adopt(chosen, weights, matrices)
        model.n_parameters_ = (n_states - 1) * (1 + len(matrices) * (n_states - 1))
        model.n_parameters_ += 0 if per_lag else n_lags - 1
        return model._ready(initial_distribution)

    @property
    def transition_matrix_(self) -> Array:
        """The matrix that all lags share."""
        if len(self._matrices) > 1:
            raise AttributeError("With per_lag=True, see transition_matrices_.")
        return self._matrices[0]

    @property
    def transition_matrices_(self) -> Array:
        """Each lag's matrix."""
        return np.broadcast_to(self._matrices, (len(self.lags_), *self._matrices.shape[1:])).copy()

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The estimates, with standard errors and intervals from the observed information.

        These are NaN for an estimate on the boundary. With one matrix per lag, the weights and
        matrices are not identified, so the rows are instead ``baseline[j]``, the probability of j
        when every lag is in the first state, and ``effect[g, i, j]``, what is added to it when lag
        g is in state i.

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
        windows, states = self._fitted_windows(), self.states_.tolist()
        per_lag, n_lags = len(self._matrices) > 1, len(self.lags_)
        problem = MTDLikelihood(windows, len(states), per_lag, self.alpha, dense=True)
        theta = problem.pack(self.weights_, self._matrices)
        size = n_lags + self._matrices.size
        spread = covariance(problem.mixture, theta)[:size, :size]
        seen = np.zeros(self._matrices.shape, bool)
        seen[per_lag * np.arange(n_lags), problem.lagged] = True
        if per_lag:
            return self._effects(spread, seen, confidence_level)
        names = [f"weight[{lag}]" for lag in self.lags_]
        names += [f"Q[{i}, {j}]" for i, j in product(states, states)]
        variances = np.where(np.append([True] * n_lags, seen), np.diag(spread), np.nan)
        index = pd.Index(names, name="parameter")
        return wald_table(index, theta[:size], variances, confidence_level, (0, 1))

    def _effects(self, spread: Array, seen: Array, confidence_level: float) -> pd.DataFrame:
        def contrasts(terms: Array) -> Array:
            effects = (terms[:, 1:] - terms[:, :1]).reshape(-1, *terms.shape[3:])
            return np.concatenate([terms[:, 0].sum(axis=0), effects])

        states, n_lags = self.states_.tolist(), len(self.lags_)
        unit = np.eye(len(spread))
        slopes = self._matrices[..., None] * unit[:n_lags, None, None]
        slopes += self.weights_[:, None, None, None] * unit[n_lags:].reshape(slopes.shape)
        slopes = contrasts(slopes)
        variances = ((slopes @ spread) * slopes).sum(axis=1) + contrasts(np.where(seen, 0, np.nan))
        names = [f"baseline[{j}]" for j in states]
        names += [f"effect[{g}, {i}, {j}]" for g, i, j in product(self.lags_, states[1:], states)]
        estimates = contrasts(self.weights_[:, None, None] * self._matrices)
        lowest = np.where(np.arange(len(names)) < len(states), 0, -1)
        index = pd.Index(names, name="parameter")
        return wald_table(
            index, estimates, variances, confidence_level, (lowest, 1), variances < 1e-20
        )

    @property
    def _fit_traits(self) -> FitTraits:
        return super()._fit_traits._replace(lags=() if self.lags is None else self.lags_)

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("per_lag", self.per_lag)
        check_flag("verbose", self.verbose)
        check_option("dof", self.dof, get_args(Dof))
        check_bounded("n_init", self.n_init, 0)

    def _fit(self, panel: Panel) -> None:
        lags = tuple(range(1, self.order + 1)) if self.lags is None else check_lags(self.lags)
        windows = self._windows(panel, lags)
        problem = MTDLikelihood(windows, len(self.states_), self.per_lag, self.alpha)
        starts = problem.starts(self.n_init, as_generator(self.random_state))
        theta = self._maximise(
            problem.mixture, with_progress(starts, "Starts" if self.verbose else None)
        )
        weights, matrices = problem.unpack(theta)
        matrices[~problem.used.any(axis=2)] = 1 / len(self.states_)
        self._absorb_in(matrices)
        self._adopt(lags, weights, matrices)
        self._counts = windows
        self.n_parameters_ = problem.n_parameters(weights, matrices, self.dof)
        if self.dof == "full":
            self.n_parameters_ -= len(matrices) * len(self._absorbing) * (len(self.states_) - 1)
        self._fit_initial_law(panel, windows, alpha=self.alpha)

    def _adopt(self, lags: tuple[int, ...], weights: Array, matrices: Array) -> None:
        self.lags_, self._order, self.weights_, self._matrices = lags, lags[-1], weights, matrices

    def _tables(self) -> list[LagTable]:
        terms = zip(self.lags_, self.weights_, self.transition_matrices_, strict=True)
        return [LagTable.from_matrix((lag,), weight * Q) for lag, weight, Q in terms if weight > 0]
