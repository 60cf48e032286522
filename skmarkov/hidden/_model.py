"""Hidden Markov models."""

from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._methods import ProbaMethods
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Remember
from skmarkov._series.labels import check_poolable, check_states, encode, factorize, find_states
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import read_counts, read_each, read_numbers
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils import validation as check
from skmarkov._utils.validation import Array, Seed, warn
from skmarkov.hidden import _emissions, _estimation, _stated
from skmarkov.hidden._fitting import HiddenLikelihood, maximise
from skmarkov.hidden._label_process import LabelProcess
from skmarkov.hidden._number_process import NumberProcess
from skmarkov.hidden._regimes import HiddenRegime
from skmarkov.hidden._sample import Sample

Emission: TypeAlias = Literal["auto", "categorical", "poisson", "gaussian"]

HiddenInitial: TypeAlias = Literal["auto", "stationary", "free"]

Given: TypeAlias = Literal["all", "present", "past"]

_KINDS = {"categorical": "labels", "poisson": "counts", "gaussian": "real"}
_SHOWN = ("emission_matrix_", "means_", "intercept_", "coef_", "covariances_")
_MANY_SEQUENCES = 10
_MOST_HIDDEN = 1000


class HiddenMarkovModel(ProbaMethods):
    r"""A hidden Markov model: unobserved regimes that follow a Markov chain and govern the values.

    .. math:: P(z_t = j \mid z_{t-1} = i) = A_{ij}, \qquad
        x_t \sim f_{z_t}(\,\cdot \mid x_{t-s}, \dots, x_{t-1})

    `decode` and `hidden_proba` infer the hidden states z. Every other method is about the values x
    given earlier rows, so cross-validation can choose `n_hidden`. The hidden states are numbered
    from low values to high ones, by the first column or the order of `states_`.

    Parameters
    ----------
    n_hidden : int, default=2
        The number of hidden states.
    emission : {"auto", "categorical", "poisson", "gaussian"}, default="auto"
        The distribution f of a value given the hidden state. "auto" takes "categorical" for labels
        and for up to 10 distinct whole numbers, "poisson" for other counts, and else "gaussian".
        Several columns of numbers are one vector; columns of labels are parallel series.
    order : int, default=0
        The number s of earlier values on which f also depends: through a table for labels (the
        double chain Markov model), and through a mean that is linear in them for numbers (a
        switching autoregression).
    initial : {"auto", "stationary", "free"}, default="auto"
        The distribution of a sequence's first hidden state. "free" estimates it, and "stationary"
        takes that of the transition matrix. "auto" is "free" from 10 sequences on.
    n_init : int, default=12
        The number of starts. As many more are then made around the best.
    max_iter : int, default=1000
        The most iterations from each start: of expectation-maximisation (EM), then of a
        quasi-Newton method.
    tol : float, default=1e-10
        Stop when an iteration gains less log-likelihood per row than this.
    alpha : float, default=0.0
        A pseudo-count for each label in each hidden state and context.
    states : list, optional
        The labels, in order.
    random_state : int, RandomState or Generator, default=0
        Seeds the starts.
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
    emission_ : str
        The distribution that was used: "categorical", "poisson" or "gaussian".
    transition_matrix_ : ndarray of shape (n_hidden, n_hidden)
        The probabilities of moving from the row's hidden state to the column's.
    initial_distribution_ : ndarray of shape (n_hidden,)
        The distribution of a sequence's first hidden state.
    states_ : ndarray of shape (n_states,)
        The observed labels, for "categorical".
    emission_matrix_ : ndarray of shape (n_hidden, n_states)
        The distribution of the label in each hidden state. Above order 0 a middle axis holds the
        earlier labels, ordered as the rows of a `MarkovChain`'s matrix.
    means_ : ndarray of shape (n_hidden, n_columns)
        The mean in each hidden state, for numbers at order 0.
    intercept_ : ndarray of shape (n_hidden, n_columns)
        The constant of each hidden state's autoregression, for numbers above order 0.
    coef_ : ndarray of shape (n_hidden, order, n_columns, n_columns)
        For numbers above order 0. ``coef_[k, 0] @ previous_row`` is the term of lag 1.
    covariances_ : ndarray of shape (n_hidden, n_columns, n_columns)
        For "gaussian".
    log_likelihood_ : float
        The log-likelihood of the rows whose last `order` steps are observed.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    ChainMixture : One hidden class for a whole sequence.
    Seasonal : Regimes that follow the calendar.

    References
    ----------
    Zucchini, W., MacDonald, I. L. and Langrock, R. (2016). *Hidden Markov Models for Time Series*,
    2nd edition. CRC Press.

    Examples
    --------
    >>> from skmarkov import HiddenMarkovModel
    >>> calls = [1, 0, 2, 1, None, 9, 12, 8, 11, 1, 0, 1]
    >>> model = HiddenMarkovModel(2, emission="poisson").fit(calls)
    >>> model.means_.round(1).tolist()
    [[0.9], [10.0]]
    >>> model.decode([0, 1, 10, None, 9, 2])
    array([0, 0, 1, 1, 1, 0])
    """

    emission_: str
    transition_matrix_: Array
    initial_distribution_: Array
    _largest_count = 0

    def __init__(
        self,
        n_hidden: int = 2,
        *,
        emission: Emission = "auto",
        order: int = 0,
        initial: HiddenInitial = "auto",
        n_init: int = 12,
        max_iter: int = 1000,
        tol: float = 1e-10,
        alpha: float = 0.0,
        states: Any = None,
        random_state: Seed = 0,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.n_hidden = n_hidden
        self.emission = emission
        self.order = order
        self.initial = initial
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.alpha = alpha
        self.states = states
        self.random_state = random_state
        self._store_keys(sequence, time, target, freq, remember)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.emission == "poisson"
        return tags

    @classmethod
    def from_params(
        cls,
        transition_matrix: Any,
        emission_matrix: Any = None,
        *,
        means: Any = None,
        covariances: Any = None,
        intercept: Any = None,
        coef: Any = None,
        states: Any = None,
        initial_distribution: Any = None,
    ) -> Self:
        """Build a model from known values, shaped as the attributes of the same names.

        Parameters
        ----------
        transition_matrix : array-like of shape (n_hidden, n_hidden)
            The probabilities of moving from the row's hidden state to the column's.
        emission_matrix : array-like, optional
            For labels, their distribution in each hidden state.
        means, covariances, intercept, coef : array-like, optional
            For numbers: `means`, or else `intercept` and `coef`. They are Gaussian with
            `covariances`, and Poisson without. With one column, the axes for columns may be left
            out.
        states : list, optional
            The observed labels. By default the columns of a DataFrame `emission_matrix`, else 0, 1,
            ...
        initial_distribution : array-like of shape (n_hidden,), optional
            The distribution of the first hidden state; by default the stationary distribution.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        parameters = _stated.read_chain(transition_matrix, initial_distribution)
        size, is_free = len(parameters["matrix"]), initial_distribution is not None
        _stated.check_one_family(emission_matrix, means, covariances, intercept, coef)
        if emission_matrix is not None:
            own, order, states = _stated.read_labels(emission_matrix, states, size)
            model = cls(size, emission="categorical", order=order, states=states)
            model.states_ = check_states(states, own["emission"].shape[2])
        else:
            own, order = _stated.read_numbers(means, intercept, coef, covariances, size)
            emission: Emission = "poisson" if covariances is None else "gaussian"
            model = cls(size, emission=emission, order=order, states=states)
            model.n_features_in_ = own["intercept"].shape[1]
        model._check_params()
        model.emission_, model.freq_ = model.emission, None
        model._adopt(parameters | own, None, is_free=is_free)
        if order:
            sample = _stated.late_windows(model._process, model._traits)
            model._adopt(parameters | own, sample, is_free=is_free)
        return model

    def decode(self, X: Any) -> Array:
        """The most probable path of hidden states given all of X, by Viterbi's algorithm.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n,)
            The number of each row's hidden state. Of shape (n, n_columns) for parallel series of
            labels.
        """
        return self._of_rows(X, "likeliest_path")

    def hidden_proba(self, X: Any, *, given: Given = "all") -> Array:
        """The distribution of each row's hidden state.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        given : {"all", "present", "past"}, default="all"
            What to condition on: all the rows of the sequence (smoothing), those up to and
            including the row (filtering), or those before it. "all" looks ahead, so it must not be
            a feature for prediction.

        Returns
        -------
        ndarray of shape (n, n_hidden)
            Of shape (n, n_columns, n_hidden) for parallel series of labels.
        """
        methods = {"all": "smoothed", "present": "filtered", "past": "hidden"}
        check.check_option("given", given, get_args(Given))
        return self._of_rows(X, methods[given])

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The parameters, with errors and intervals from the observed information.

        There is no standard error for an estimate on a ``boundary`` or one that the data do not
        determine, nor in a very large fit: over 1,000 parameters, or 10⁹ for parameters times rows
        times `n_hidden` squared.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by the parameter, the hidden state and the term.
        """
        check_is_fitted(self)
        if not hasattr(self, "log_likelihood_"):
            raise no_data_error(self)
        labels = self.states_.tolist() if self.emission_ == "categorical" else list(self._names)
        rows = _estimation.described(self._parameters, labels)
        values = _estimation.listed(self._parameters)
        (low, high) = rows[["low", "high"]].to_numpy().T
        names = ["parameter", "hidden", "term"]  # levels in their order here keep `loc` quick
        codes, levels = zip(*(rows[name].factorize() for name in names), strict=True)
        index = pd.MultiIndex(levels, codes, names=names)
        boundary = (values <= low) | (values >= high)
        table = wald_table(index, values, self._variances, confidence_level, (low, high), boundary)
        return table[rows["is_shown"].to_numpy()]

    @property
    def _traits(self) -> Traits:
        is_known = hasattr(self, "emission_")
        kind = _KINDS.get(self.emission_ if is_known else str(self.emission), "labels")
        is_numeric, width = kind != "labels", getattr(self, "n_features_in_", 1)
        return super()._traits._replace(
            kind=kind, is_finite=not is_numeric, states=getattr(self, "states_", None),
            reads_vectors=is_numeric, needs_all_columns=is_numeric and (width > 1 or not is_known),
            width=width if is_numeric else 1, has_hidden_state=True, has_density=kind == "real",
            largest_count=self._largest_count,
            n_hidden=len(self.transition_matrix_) if hasattr(self, "_order") else self.n_hidden,
        )  # fmt: skip

    def _check_params(self) -> None:
        check.check_bounded("n_hidden", self.n_hidden, 1)
        if self.n_hidden > _MOST_HIDDEN:
            raise ValueError(f"n_hidden must be at most {_MOST_HIDDEN}; got {self.n_hidden}.")
        check.check_option("emission", self.emission, get_args(Emission))
        check.check_bounded("order", self.order, 0)
        check.check_option("initial", self.initial, get_args(HiddenInitial))
        check.check_bounded("n_init", self.n_init, 1)
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_number("tol", self.tol, 0)
        check.check_number("alpha", self.alpha, 0)
        if self.states is not None and self.emission in ("poisson", "gaussian"):
            raise ValueError(f"states lists labels, which emission={self.emission!r} has none of.")

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        if reset:  # the emission decides how several columns are read
            self.emission_ = self.emission if self.states is None else "categorical"
            if self.emission_ == "auto":
                layout = layout or self._layout(table, reset=True)
                self.emission_ = _emissions.emission_for(table, layout)
            self.__dict__.pop("states_", None)
        return super()._read_table(table, layout, reset=reset)

    def _encode(self, table: Table, *, reset: bool) -> Array:
        if self.emission_ != "categorical":
            return read_each(table, read_counts if self.emission_ == "poisson" else read_numbers)
        columns = [factorize(column) for column in table.columns]
        if reset:
            self.states_ = find_states(columns, self.states)
            check_poolable(columns, table.names)
        return encode(columns, self.states_)

    def _fit(self, panel: Panel) -> None:
        sample = Sample.of(panel, self.order, as_vectors=self.emission_ != "categorical")
        family = _estimation.family_for(
            self.emission_, sample, self.n_hidden, self._traits.states, self.alpha
        )
        n_sequences = panel.layout.n_sequences * panel.n_columns // sample.values.shape[1]
        is_free = self.initial == "free" or (
            self.initial == "auto" and n_sequences >= _MANY_SEQUENCES
        )
        shape = family.start(self.n_hidden, None).shape
        problem = HiddenLikelihood(family, family.stretches, shape, not is_free, sample.unit)
        rng = check.as_generator(self.random_state)
        run = maximise(problem, self.n_init, self.max_iter, self.tol * sample.total, rng)
        parameters, self.log_likelihood_, self._variances = _estimation.estimate_at(
            problem, run.theta, with_errors=not panel.is_trial
        )
        self._adopt(parameters, sample, is_free=is_free)
        self.n_iter_, self.converged_ = run.n_iter, run.converged
        if not run.converged:
            warn(
                f"HiddenMarkovModel did not converge in max_iter={self.max_iter} steps. Raise "
                "max_iter or tol, or lower n_hidden.",
                ConvergenceWarning,
            )
        if self.emission == "auto" and self.emission_ == "poisson":
            _estimation.check_dispersion(self._process(panel), self._complete(panel, self.order))

    def _adopt(self, parameters: dict[str, Array], sample: Sample | None, *, is_free: bool) -> None:
        """Sequences start like the windows of the `sample`."""
        self._parameters, self._order = parameters, int(self.order)
        self._emission = _emissions.emission_of(parameters, sample, self.alpha)
        self.transition_matrix_ = parameters["matrix"]
        self.initial_distribution_ = parameters["initial"]
        for name in _SHOWN:
            self.__dict__.pop(name, None)
        self.__dict__.update(_emissions.shown(parameters))
        if self.emission_ == "poisson":  # how far `forecast_proba` lists counts by default
            seen = 3 * parameters["intercept"] + 10 if sample is None else sample.values
            self._largest_count = int(np.nanmax(seen))
        size = len(self.transition_matrix_)
        self.n_parameters_ = (size + is_free) * (size - 1) + _emissions.n_free(parameters)

    def _process(self, panel: Panel) -> Any:
        regime = HiddenRegime(self.initial_distribution_, self.transition_matrix_, self._emission)
        if self.emission_ == "categorical":
            return LabelProcess(panel, [regime], self.states_)
        return NumberProcess(panel, [regime], self.emission_ == "poisson")

    def _of_rows(self, X: Any, method: str) -> Array:
        panel = self._read(X, needs_values=method != "hidden")
        results, steps = getattr(self._process(panel), method), panel.layout.row_steps
        return (
            results(steps)
            if self._traits.reads_vectors
            else panel.by_row(results(panel.cells(steps)))
        )
