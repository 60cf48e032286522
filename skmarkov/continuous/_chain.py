"""A Markov chain in continuous time."""

from collections.abc import Sequence
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._states import BY_SEQUENCE, StateModel
from skmarkov._base._summary import no_data_error
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Remember
from skmarkov._inference.expanded import FixedChain
from skmarkov._inference.process import Regime
from skmarkov._inference.sparse import initial
from skmarkov._inference.tables import LagTable
from skmarkov._linalg.exponential import exponential, with_diagonal
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._regression.terms import labels_of
from skmarkov._series import clock
from skmarkov._series.covariates import aligned, read_future
from skmarkov._series.keys import Keys
from skmarkov._series.labels import check_states
from skmarkov._series.layout import Layout
from skmarkov._series.matrices import check_distribution
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._series.placing import Reading, layout_of
from skmarkov._series.setting import Covariate, describe_covariates
from skmarkov._series.table import Table
from skmarkov._series.timing import KNOWN, LASTING
from skmarkov._utils import validation as check
from skmarkov._utils.codes import decode
from skmarkov._utils.validation import Array, Seed, warn
from skmarkov.continuous import _moves, _results, _timing
from skmarkov.continuous._jumps import simulate_jumps
from skmarkov.continuous._likelihood import RateLikelihood
from skmarkov.continuous._process import RateProcess, Rates
from skmarkov.continuous._steps import Transitions

Observed: TypeAlias = Literal["visits", "jumps"]


class ContinuousTimeChain(StateModel):
    r"""A Markov chain in continuous time, seen at irregular visits or logged at every jump.

    .. math:: P(x_{t+u} = j \mid x_t = i) = (e^{uQ})_{ij}, \qquad
        q_{ij} = \bar q_{ij} \exp(\beta_{ij} \cdot (z - \bar z))

    Q holds the rates of moving between states, and z the covariates. `predict_proba` gives the
    state's distribution at each row's time, so add a row with a missing state to ask about any
    time. `score_samples` gives each row's term of the likelihood, which is a density where the time
    of a jump is known.

    Parameters
    ----------
    allowed : list of pairs of states, optional
        The (from, to) moves that can happen directly. By default all, except out of a state that
        the data never leave.
    exact_entry : list of states, optional
        States, such as death, whose time of entry is known exactly: that of their first row.
    observed : {"visits", "jumps"}, default="visits"
        With "visits", any moves may have happened between rows. With "jumps", every move has a row,
        and a repeated state means that it lasted until then. End each sequence of jumps with such a
        row at the last time it was observed, or the rates come out too high.
    exog : list of columns, optional
        Numeric or categorical covariates z. Each row's values hold until the next row, and through
        any blanks.
    past_exog : list of columns, optional
        Covariates that are known only with or after their row's value, such as usage. Each row
        uses the latest value before it. In a forecast, a number follows an autoregression of its
        own, and a category is held.
    static_exog : list of columns, optional
        Covariates with one value for each sequence, on any of its rows. They are remembered.
    time_unit : str or Timedelta, default="D"
        The unit of rates and durations when the times are dates; "365.25D" for years. Numbers are
        their own unit, and rows without times are one unit apart.
    states : list, optional
        The labels of the states, in order. By default the sorted values seen, or a categorical's
        categories.
    n_init : int, default=3
        The number of starting points of the optimiser; the best fit is kept.
    max_iter : int, default=500
        The most iterations of the optimiser.
    tol : float, default=1e-10
        Stop when an iteration gains less log-likelihood per row than this.
    sequence : column name or list of them, optional
        The column or index level that tells a table's sequences apart, such as a customer ID.
    time : column name, optional
        The column or index level of dates or numbers. With it, rows may come in any order.
    target : column name or list of them, optional
        The column that holds the series. By default, all that no other parameter names.
    freq : offset, number or "auto", default="auto"
        The step of `forecast` and `sample`: by default that of regular times, else one unit.
    remember : "auto" or bool, default="auto"
        Whether to store how each sequence ended in `fit` or `update`, as the history of later rows.
        "auto" does so for sequences that have names and times.

    Attributes
    ----------
    states_ : ndarray of shape (n_states,)
        The labels of the states, in the order that every result follows.
    rate_matrix_ : ndarray of shape (n_states, n_states)
        Q at the mean covariates. Its rows sum to 0.
    coef_ : ndarray of shape (n_terms, n_states, n_states)
        The log hazard ratios of each of `terms_`.
    terms_ : list of str
        The numeric covariates, and each level but the first of the others.
    initial_distribution_, stationary_distribution_ : ndarray of shape (n_states,)
        The distribution of a sequence's first state, and the long-run share of time in each.
    log_likelihood_ : float
        The log-likelihood given the first state of each sequence.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    MarkovChain : For regular steps.
    skmarkov.analysis.sojourn_times : How long a stay lasts.

    References
    ----------
    Kalbfleisch, J. D. and Lawless, J. F. (1985). The analysis of panel data under a Markov
    assumption. *Journal of the American Statistical Association* 80.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmarkov import ContinuousTimeChain
    >>> log = pd.DataFrame({"hour": [0, 8, 8.5, 20.5, 22], "is": ["up", "down"] * 2 + ["up"]})
    >>> model = ContinuousTimeChain(observed="jumps", time="hour", target="is").fit(log)
    >>> model.rate_matrix_
    array([[-1. ,  1. ],
           [ 0.1, -0.1]])
    >>> model.transition_matrix(2).round(3)
    array([[0.192, 0.808],
           [0.081, 0.919]])
    """

    _order = 1
    _covariates: Sequence[Covariate] = ()
    _root: Array | None = None  # of the covariance of the estimates

    def __init__(
        self,
        allowed: Any = None,
        *,
        exact_entry: Any = None,
        observed: Observed = "visits",
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        time_unit: Any = "D",
        states: Any = None,
        n_init: int = 3,
        max_iter: int = 500,
        tol: float = 1e-10,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.allowed = allowed
        self.exact_entry = exact_entry
        self.observed = observed
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.time_unit = time_unit
        self.states = states
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self._store_keys(sequence, time, target, freq, remember)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags

    @classmethod
    def from_params(
        cls,
        rate_matrix: Any,
        *,
        states: Any = None,
        initial_distribution: Any = None,
        **params: Any,
    ) -> Self:
        """Build a chain from known rates.

        Parameters
        ----------
        rate_matrix : array-like or DataFrame of shape (n_states, n_states)
            The rate from the row's state to the column's. The diagonal may be left at 0.
        states : list, optional
            The labels of the states, in order. By default a DataFrame's columns, else 0, 1, ...
        initial_distribution : array-like of shape (n_states,), optional
            The distribution of a sequence's first state; by default the stationary distribution.
        **params
            Other parameters of the constructor, except `exog`.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        rates, states = _moves.read_rates(rate_matrix, states)
        model, size = cls(states=states, **params), len(rates)
        model._check_params()
        if model._declared_exog():
            raise ValueError("from_params takes the rates of one case, so leave exog out.")
        model.states_, model.freq_ = check_states(states, size), clock.step_name(model._step)
        if initial_distribution is None:
            first = limiting_distribution(exponential(rates[None])[0], np.full(size, 1 / size))
        else:
            first = check_distribution("initial_distribution", initial_distribution, model.states_)
        model._adopt(rates, np.empty((0, size, size)), first, np.count_nonzero(rates))
        return model

    def transition_matrix(self, t: Any = 1.0) -> Array:
        """The transition probabilities over a time `t`, at the mean covariates.

        Parameters
        ----------
        t : float, duration or a list of these, default=1.0
            The elapsed time: a number in the model's unit of time, or a duration such as "30D".

        Returns
        -------
        ndarray of shape (n_states, n_states), or (len(t), n_states, n_states)
            Row i is the distribution of the state a time `t` after being in state i.
        """
        check_is_fitted(self)
        times = _timing.read_durations("t", t, self._unit)
        matrices = exponential(self.rate_matrix_ * times[:, None, None])
        return matrices if np.ndim(t) else matrices[0]

    def given(self, exog: Any) -> "ContinuousTimeChain":
        """Fix the covariates at given values, to get a chain that `skmarkov.analysis` takes.

        Parameters
        ----------
        exog : dict or Series
            A value for each covariate; one that is left out takes its mean.

        Returns
        -------
        ContinuousTimeChain
            A chain without covariates, whose rates are those at `exog`.
        """
        check_is_fitted(self)
        names, values = list(self._exog_names), dict(exog) if hasattr(exog, "keys") else None
        if values is None or not values.keys() <= set(names):
            raise ValueError(f"exog must be a dict with keys among {names}; got {exog!r:.60}.")
        row = pd.DataFrame({str(name): [values.get(name, np.nan)] for name in names})
        table = aligned(row, Layout.plain(1), pd.Index) if names else None
        coded = read_future(table, names, self._exog_levels, 1, 1)
        params = {k: v for k, v in self.get_params().items() if not k.endswith(("exog", "states"))}
        return self.from_params(
            self._rates.at(np.empty((0, 1)) if coded is None else coded)[0],
            states=self.states_.tolist(),
            initial_distribution=self.initial_distribution_,
            **params,
        )

    def sample_jumps(
        self, duration: Any, *, n_sequences: int = 1, random_state: Seed = None
    ) -> pd.DataFrame:
        """Simulate every jump, from the initial distribution and at the mean covariates.

        Parameters
        ----------
        duration : float or duration
            How long to simulate: a number in the model's unit of time, or a duration such as "30D".
        n_sequences : int, default=1
            The number of independent simulations.
        random_state : int, RandomState or Generator, optional
            Seeds the random draws. Pass an int for the same result in every call.

        Returns
        -------
        DataFrame
            A log with the columns ``sequence``, ``time`` and ``state``. Each sequence has a row at
            time 0, one for each jump, and one at the end unless it was absorbed.
        """
        check_is_fitted(self)
        check.check_integer("n_sequences", n_sequences, 1)
        length, *others = _timing.read_durations("duration", duration, self._unit)
        if others:
            raise ValueError("duration must be one length of time, for all the sequences.")
        sequences, times, codes = simulate_jumps(
            self._rates.typical, self.initial_distribution_, length, int(n_sequences),
            check.as_generator(random_state),
        )  # fmt: skip
        return pd.DataFrame(
            {"sequence": sequences, "time": times, "state": decode(codes, self.states_)}
        )

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The rates and log hazard ratios, with errors from the observed information.

        A rate is at the mean covariates, and its interval is symmetric in its logarithm. There is
        no standard error for a rate of 0, which is on the ``boundary``, or one that the data do not
        determine.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by the term, which is "rate" or a covariate's, and the states before and after.
        """
        check_is_fitted(self)
        if not hasattr(self, "log_likelihood_"):
            raise no_data_error(self)
        return _results.table(*self._estimates, self.terms_, self.states_, confidence_level)

    @property
    def _traits(self) -> Traits:
        rates = getattr(self, "rate_matrix_", np.empty((0, 0)))
        absorbing = tuple(np.flatnonzero(~rates.any(axis=1)).tolist())
        return super()._traits._replace(varies=True, absorbing=absorbing)

    @property
    def _fit_traits(self) -> FitTraits:
        """Fits of the same moves are nested where their covariates are."""
        if (traits := super()._fit_traits).is_stated:
            return traits
        moves, values, _ = self._estimates
        entered = frozenset([] if self.exact_entry is None else self.exact_entry)
        return traits._replace(
            is_regular=bool(values[0].all()),
            form=("rates", self.observed, entered, self._unit, moves.tobytes()),
            terms=frozenset(self.terms_),
        )

    @property
    def _keys(self) -> Keys:
        """Each row is a step, also for any estimator that takes its keys from this one."""
        return super()._keys._replace(freq=clock.EVENT)

    @property
    def _step(self) -> Any:
        step = Keys(freq=self.freq).declared_step()
        return None if step == clock.EVENT else step

    @property
    def _unit(self) -> pd.Timedelta:
        return _timing.read_unit(self.time_unit)

    @property
    def _rates(self) -> Rates:
        return Rates(np.maximum(self.rate_matrix_, 0), self.coef_, self._covariates)

    def _check_params(self) -> None:
        _moves.check_listing("allowed", self.allowed, "[('well', 'ill')]", of_pairs=True)
        _moves.check_listing("exact_entry", self.exact_entry, "['dead']")
        check.check_option("observed", self.observed, get_args(Observed))
        check.check_bounded("n_init", self.n_init, 1)
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_number("tol", self.tol, 0)
        _timing.read_unit(self.time_unit)
        Keys(freq=self.freq).checked()

    def _declared_roles(self) -> dict[Any, str]:
        roles = super()._declared_roles()
        return {name: LASTING if role == KNOWN else role for name, role in roles.items()}

    def _layout(self, table: Table, *, reset: bool) -> Layout:
        layout = layout_of(table, Reading(clock.EVENT, True, None if reset else self._time_code))
        if layout.times is None and (self.target is not None or self.sequence is not None):
            warn("X has no times, so its rows are taken as one unit apart. Name them with time=.")
        step = self._step if reset else clock.step_from_name(self.freq_)
        layout = _timing.with_step(layout, step, self._unit)
        if self.observed == "visits":
            _timing.check_distinct(layout, _timing.waits_of(layout, self._unit, step))
        return layout

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        """A grid of steps that another estimator made would lose the waits."""
        return super()._read_table(table, None, reset=reset)

    def _keep_reading(self, layout: Layout) -> None:
        super()._keep_reading(layout)
        self.freq_ = clock.step_name(self._step if layout.step is None else layout.step)

    def _steps(self, panel: Panel) -> Transitions:
        step = clock.step_from_name(self.freq_)
        named = [] if self.exact_entry is None else self.exact_entry
        entered = _moves.codes_of("exact_entry", named, self.states_)
        waits = _timing.waits_of(panel.layout, self._unit, step)
        return Transitions.of(
            panel, waits, entered, self.observed == "jumps", self._traits.rows_of(LASTING)
        )

    def _complete(self, panel: Panel, order: int) -> Array:
        is_complete = self._steps(panel).complete(panel)
        return is_complete & panel.complete(range(1, order + 1)) if order > 1 else is_complete

    def _fit(self, panel: Panel) -> None:
        if not panel.known.any():
            raise no_window_error(panel, 1)
        steps, size = self._steps(panel), len(self.states_)
        if not (cells := np.flatnonzero(steps.complete(panel))).size:
            raise no_window_error(panel, 1)
        allowed = _moves.allowed_moves(self.allowed, self.states_, panel, steps, cells)
        covariates = describe_covariates(
            panel, self._exog_names, self._exog_levels, self._exog_means
        )
        self._covariates = covariates
        likelihood = RateLikelihood(panel, steps, cells, allowed, covariates)
        run = likelihood.maximum(self.n_init, self.max_iter, self.tol)
        self.n_iter_ = run.n_iter
        self.converged_ = run.converged
        self.log_likelihood_ = run.objective
        self._estimates, self._root = _results.estimates(
            likelihood, run.theta, allowed, self.states_, panel.is_trial
        )
        matrices = np.zeros((len(self._estimates[1]), size, size))
        matrices[:, allowed] = self._estimates[1]
        first = _results.opening(panel, steps, size)
        self._adopt(matrices[0], matrices[1:], first, len(run.theta))
        if not run.converged:
            warn(
                f"ContinuousTimeChain did not converge in max_iter={self.max_iter} steps. List "
                "fewer moves in allowed, or raise max_iter.",
                ConvergenceWarning,
            )

    def _adopt(self, rates: Array, coef: Array, first: Array, n_parameters: Any) -> None:
        self.rate_matrix_, self.coef_ = with_diagonal(rates), coef
        self.terms_ = labels_of(_timing.terms_of(self._covariates))
        self.n_parameters_ = int(n_parameters)
        self._initial_law = initial.from_dense(first, 1, len(first))

    def _error_root(self) -> Array | None:
        return None if self._root is None else np.nan_to_num(self._root)

    def _move_coefficients(self, step: Array) -> None:
        moves, values, _ = self._estimates
        matrices = np.zeros((len(values), *self.rate_matrix_.shape))
        matrices[:, moves[:, 0], moves[:, 1]] = values + step.reshape(values.shape)
        self.rate_matrix_, self.coef_ = with_diagonal(matrices[0]), matrices[1:]

    def _lengthened(self, order: int, panel: Panel | None) -> Self:
        return self

    def _tables(self) -> list[LagTable]:
        return [LagTable.from_matrix((1,), self.transition_matrix())]

    def _chain(self) -> FixedChain:
        check_is_fitted(self)
        if self._exog_names:
            raise ValueError(
                f"The rates depend on the covariates {self._exog_names}. Choose a case with "
                f"model.given({{...}}); an empty dict takes their means. {BY_SEQUENCE}"
            )
        return FixedChain(
            self._tables(), self._opening(), self.states_, 1, rates=self._rates.typical
        )

    def _process(self, panel: Panel) -> RateProcess:
        regime = Regime(self.initial_distribution_, self._rates)
        return RateProcess(panel, [regime], self.states_, self._steps(panel))
