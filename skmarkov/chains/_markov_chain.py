"""The full Markov chain of any order."""

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._estimator import all_or_nothing
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._tables import READING
from skmarkov._base._traits import FitTraits
from skmarkov._base._typing import Absorbing, Dof, Initial, Remember
from skmarkov._inference.counting import (
    Windows,
    distinct_rows,
    merge_windows,
    some_windows,
    windows_of,
)
from skmarkov._series import clock
from skmarkov._series.chunks import Tails, join, tails_of
from skmarkov._series.labels import factorize, find_states
from skmarkov._series.layout import Layout
from skmarkov._series.matrices import check_matrix
from skmarkov._series.memory import Memory, merge
from skmarkov._series.panel import Panel
from skmarkov._series.transition_counts import read_transition_counts
from skmarkov._series.weights import read_weights
from skmarkov._utils.codes import MISSING, UNSEEN, code_dtype
from skmarkov._utils.validation import Array, check_bounded, check_option, show, warn
from skmarkov.chains._across_gaps import fit_across_gaps
from skmarkov.chains._table import TableModel

Missing: TypeAlias = Literal["drop", "em"]

_NO_SERIES = Panel(Layout.plain(1), np.full((1, 1), MISSING, np.int8), [0])


class MarkovChain(TableModel):
    r"""A Markov chain of any order, with one free row of probabilities for each context.

    .. math::
        P(x_t = j \mid x_{t-s}, \dots, x_{t-1} = c) = \frac{n_{cj} + \alpha}{n_c + N \alpha}

    A *context* c is the last s states, :math:`n_{cj}` is how often state j followed it, and
    :math:`N` is the number of states. Only *complete windows* are counted: s + 1 consecutive steps
    with no missing value. After a context that was never seen, all states are equally probable.

    Parameters
    ----------
    order : int, default=1
        The number of past steps s that the next state depends on; 0 means independent draws.
    alpha : float, default=0.0
        A pseudo-count added to every transition count. With 0, a transition never seen is
        impossible, which ruins a held-out score if it then occurs.
    states : list, optional
        The labels of the states, in order. By default a categorical's categories, else the sorted
        values seen.
    dof : {"full", "observed"}, default="full"
        Whether `n_parameters_` counts all free parameters or leaves out the transitions never seen.
    absorbing : list or "never_left", optional
        The states that are never left once entered, such as churn. "never_left" finds them in the
        data.
    initial : {"contexts", "first"}, default="contexts"
        The initial distribution. With "contexts" a sequence starts like any stretch of the training
        data; with "first", as the training sequences started.
    missing : {"drop", "em"}, default="drop"
        Whether the fit counts complete windows alone, or maximises the likelihood of all observed
        values by expectation-maximisation (EM) across the gaps. "em" suits records where few
        windows are complete; its counts are expected ones.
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
    states_ : ndarray of shape (n_states,)
        The labels of the states, in the order that every result follows.
    transition_matrix_ : ndarray of shape (n_states ** order, n_states)
        The distribution of the next state after each context. The contexts are in lexicographic
        order, oldest state first: aa, ab, ba, bb.
    counts_ : ndarray of shape (n_states ** order, n_states)
        The transition counts, laid out likewise. Integers, unless the fit was weighted or by EM.
    stationary_distribution_ : ndarray of shape (n_states,)
        The long-run share of each state.
    initial_distribution_ : ndarray of shape (n_states ** order,)
        The distribution of a sequence's first context.
    log_likelihood_ : float
        The log-likelihood of the complete windows, each given its context. With "em", that of all
        the values after each sequence's first `order` steps.
    n_parameters_ : int
        The number of free parameters.
    freq_ : str, int or None
        The frequency of the time index.

    See Also
    --------
    SmoothedChain : A high order with nothing to tune, which usually predicts better.
    LogisticChain : A chain with covariates and seasons.
    skmarkov.stats.order_test : Tests whether the order is high enough.

    References
    ----------
    Billingsley, P. (1961). *Statistical Inference for Markov Processes*. University of Chicago
    Press.

    Examples
    --------
    >>> from skmarkov import MarkovChain
    >>> days = ["dry", "dry", "wet", None, "wet", "wet", "dry", "dry"]
    >>> model = MarkovChain().fit(days)
    >>> model.counts_
    array([[2, 1],
           [1, 1]])
    >>> model.forecast_proba(days, steps=2).round(3)
    array([[0.667, 0.333],
           [0.611, 0.389]])
    """

    missing: Missing = "drop"
    _tails: Tails | None
    _variances: Array | None = None  # of the probabilities, if the counts are expected ones
    __metadata_request__partial_fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

    def __init__(
        self,
        order: int = 1,
        *,
        alpha: float = 0.0,
        states: Any = None,
        dof: Dof = "full",
        absorbing: Absorbing = None,
        initial: Initial = "contexts",
        missing: Missing = "drop",
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.alpha = alpha
        self.states = states
        self.dof = dof
        self.absorbing = absorbing
        self.initial = initial
        self.missing = missing
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls, transition_matrix: Any, *, states: Any = None, initial_distribution: Any = None
    ) -> Self:
        """Build a chain from known transition probabilities.

        Parameters
        ----------
        transition_matrix : array-like, DataFrame or sparse matrix
            Of shape (n_states ** order, n_states), which gives the order. Each row is the
            distribution of the next state after one context, as in `transition_matrix_`.
        states : list, optional
            The labels of the states, in order. By default a DataFrame's columns, else 0, 1, ...
        initial_distribution : array-like of shape (n_states ** order,), optional
            The distribution of a sequence's first context; by default the stationary distribution.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        matrix, states = check_matrix(transition_matrix, states)
        n_rows, n_states = matrix.shape
        order = 1 if n_states == 1 else round(np.log(n_rows) / np.log(n_states))
        model = cls(order, states=states)
        model._adopt(tuple(range(1, order + 1)), matrix, states)
        model._tails = None
        return model._ready(initial_distribution)

    @classmethod
    def from_counts(
        cls, counts: Any, *, states: Any = None, alpha: float = 0.0, dof: Dof = "full"
    ) -> Self:
        """Fit a chain to a table of transition counts, in place of a series.

        Parameters
        ----------
        counts : array, sparse matrix, DataFrame or Series
            How often each state followed each context; fractions are allowed. An array has the
            shape (n_states ** order, n_states). A DataFrame, such as ``pd.crosstab`` gives, has the
            contexts as its index, oldest state first, and the next states as its columns. A Series,
            such as ``value_counts`` gives, has the next state as its last index level. These two
            are matched by label, and an absent or blank count is 0.
        states : list, optional
            By default the labels of a DataFrame or Series, else 0, 1, ...
        alpha : float, default=0.0
            A pseudo-count added to every transition count.
        dof : {"full", "observed"}, default="full"
            Whether `n_parameters_` counts all free parameters or leaves out the transitions never
            seen.

        Returns
        -------
        MarkovChain
            The fitted chain, which has `summary` and a likelihood.

        Examples
        --------
        >>> import pandas as pd
        >>> from skmarkov import MarkovChain
        >>> counts = pd.DataFrame({"dry": [6, 3], "wet": [4, 7]}, index=["dry", "wet"])
        >>> MarkovChain.from_counts(counts).transition_matrix_
        array([[0.6, 0.4],
               [0.3, 0.7]])
        """
        rows, amounts, labels = read_transition_counts(counts, states)
        model = cls(rows.shape[1] - 1, alpha=alpha, states=states, dof=dof)
        model._check_params()
        model.states_, model.freq_, model._tails = labels, None, None
        model._fit_windows(_NO_SERIES, distinct_rows(rows, amounts, len(labels)))
        return model

    @classmethod
    def merge(cls, models: Iterable["MarkovChain"]) -> "MarkovChain":
        """Add up chains of one order that were fitted on separate partitions of the data.

        The result is the chain fitted on the partitions as separate sequences. It takes its
        parameters from the first model, and its states and stored histories from all.

        Parameters
        ----------
        models : iterable of MarkovChain
            The fitted chains. They are not changed.

        Returns
        -------
        MarkovChain
            A new chain, fitted to the sum of their counts.
        """
        parts = list(models)
        if not parts or not all(isinstance(part, MarkovChain) for part in parts):
            raise ValueError("models must be a non-empty list of fitted MarkovChain models.")
        for part in parts:
            part._check_continuable(parts[0].order)
        steps = list(dict.fromkeys(part.freq_ for part in parts if part.freq_ is not None))
        if len(steps) > 1:
            warn(f"The models were fitted on different steps, {steps}. Resample to a common one.")
        merged = clone(parts[0])
        merged._check_additive()
        labels = [factorize(part.states_) for part in parts]
        same = all(np.array_equal(part.states_, parts[0].states_) for part in parts)
        merged.states_ = (
            parts[0].states_ if same else find_states(labels, merged.states, check=False)
        )
        merged.freq_, merged._tails = steps[0] if steps else None, None
        for name in {"n_features_in_", "feature_names_in_", *READING} & vars(parts[0]).keys():
            setattr(merged, name, getattr(parts[0], name))
        windows = [merged._translate(part._fitted_windows(), part.states_) for part in parts]
        merged._find_absorbing(_NO_SERIES)
        merged._fit_windows(_NO_SERIES, merge_windows(windows, len(merged.states_)))
        memories = [merged._recoded(part._memory, part.states_) for part in parts if part._memory]
        if memories and merged.remember:
            try:
                merged._memory = reduce(partial(merge, warn_if_late=False), memories)
            except ValueError:
                warn(
                    "The models name their sequences or times in different ways, so the merged "
                    "chain remembers no rows. Fit them with the same keys, or call update."
                )
        return merged

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add a chunk of data; the result equals one `fit` on all the chunks.

        A chunk continues the one before unless its index says otherwise: skipped dates are a gap,
        dates that go back start a new sequence, and in a ``MultiIndex`` each name continues its own
        sequence. New labels become new states. The frequency is inferred from the first chunks, so
        set `freq` if they are short.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The next chunk, in any form that `fit` takes.
        y : None
            Ignored; it is there for scikit-learn's interface.
        sample_weight : array-like of shape (n,) or Series, optional
            The weight of each row, or of each sequence, as in `fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        with all_or_nothing(self):
            table = self._select(X, reset=True)
            self._check_params()
            self._check_additive()
            if not hasattr(self, "states_"):
                panel = self._read_table(table, reset=True)
                panel = panel.weighted(read_weights(sample_weight, panel.layout))
                if not len(self.states_):  # nothing but missing values so far
                    del self.states_
                    return self
                windows, tails, step = windows_of(panel, self._lags, len(self.states_)), None, None
            else:
                self._check_continuable(self.order)
                before = self.states_
                columns = [factorize(column) for column in table.columns]
                self.states_ = find_states(columns, self.states, known=before.tolist())
                panel = self._read_table(table)
                panel = panel.weighted(read_weights(sample_weight, panel.layout))
                windows, tails, step = self._continue(panel, before)
                if self._memory is not None:
                    self._memory = self._recoded(self._memory, before)
            self._find_absorbing(panel)
            self._fit_windows(panel, windows)
            self._tails = tails or tails_of(panel, self._order)
            self.freq_ = self.freq_ if step is None else clock.step_name(step)
            if self._remembers(panel.layout):
                whole = self._recalled(self._memory, panel, self._traits, is_history=True)
                self._memory = self._memory_of(
                    self._process(whole), self._traits, self._memory, warn_if_late=False
                )
        return self

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The transition probabilities with binomial standard errors and Wilson intervals.

        Errors and intervals come from the counts, without `alpha`. A table of over a million cells
        lists only the transitions seen. With ``missing="em"`` they come from the observed
        information, and there are none on a boundary, where the gaps leave a probability
        undetermined, or in a table of over 1,000 cells.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by the lagged states and the next one, with the columns ``estimate``,
            ``std_error``, ``lower``, ``upper``, ``boundary`` and ``count``.
        """
        table = super().summary(confidence_level)
        if self._variances is None:
            return table
        variances = (
            self._variances if len(self._variances) == len(table) else np.full(len(table), np.nan)
        )
        normal = wald_table(
            table.index, table["estimate"].to_numpy(), variances, confidence_level, (0, 1)
        )
        return normal.assign(count=table["count"])

    @property
    def _fit_traits(self) -> FitTraits:
        traits = super()._fit_traits
        return traits if self._variances is None else FitTraits(traits.is_stated)

    @property
    def _lags(self) -> tuple[int, ...]:
        return tuple(range(1, self.order + 1))

    @property
    def _keeps_every_window(self) -> bool:
        """An absorbing state has rows of its own here, so its counts do no harm."""
        return self.order > 0

    def _forget(self, names: list[Array]) -> None:
        super()._forget(names)
        if tails := vars(self).get("_tails"):
            self._tails = tails.without(names)

    def _check_params(self) -> None:
        super()._check_params()
        check_bounded("order", self.order, 0)
        check_option("missing", self.missing, get_args(Missing))

    def _fit(self, panel: Panel) -> None:
        self.__dict__.pop("_variances", None)
        bridged, is_em = None, self.missing == "em" and self.order
        if is_em:
            bridged = fit_across_gaps(
                panel, self.order, len(self.states_), self.alpha, self._absorbing
            )
        if bridged is not None:
            self._fit_windows(panel, bridged.windows)
            self.log_likelihood_, self._variances = bridged.log_likelihood, bridged.variances
        elif self._keeps_every_window:
            self._fit_windows(panel, some_windows(panel, self._lags, len(self.states_)))
        else:
            self._fit_windows(panel, self._windows(panel, self._lags))
        self._tails = tails_of(panel, self._order)

    def _fit_windows(self, panel: Panel, windows: Windows) -> None:
        if self._absorbing and self.order:
            sources = windows.contexts[:, -1]
            if (left := np.isin(sources, self._absorbing) & (sources != windows.targets)).any():
                raise ValueError(
                    f"{show(self.states_[sources[left][0]])} is absorbing, but the data leave it. "
                    "Take it out of absorbing."
                )
        self._estimate(self._lags, windows)
        self._fit_initial_law(panel, windows, alpha=self.alpha, escape=self.alpha > 0)

    def _check_additive(self) -> None:
        if self.missing == "em":
            raise ValueError("missing='em' needs all the sequences at once. Use fit.")
        is_found = isinstance(self.absorbing, str)
        if is_found or self.initial == "first" or (self.absorbing is not None and not self.order):
            raise ValueError(
                "initial='first', absorbing='never_left' and absorbing states at order 0 need "
                "whole sequences, not counts in parts. Use fit, or list the absorbing states."
            )

    def _check_continuable(self, order: int) -> None:
        check_is_fitted(self)
        if self._counts is None:
            raise no_data_error(self)
        if self._variances is not None:
            raise ValueError("The expected counts of missing='em' do not add up. Use fit.")
        if self._order != order:
            raise ValueError(f"Counts of order {self._order} and {order} do not add up. Fit again.")

    def _continue(self, panel: Panel, states: Array) -> tuple[Windows, Tails | None, clock.Step]:
        """All the windows so far, the new tails and the step; the past is coded by `states`."""
        n_states, tails, step = len(self.states_), None, panel.layout.step
        parts = [
            self._translate(self._fitted_windows(), states),
            windows_of(panel, self._lags, n_states),
        ]
        if self._tails is not None and len(self._tails[0]) == panel.n_columns and self.order:
            old = self._tails
            seams, tails, step = join(old._replace(codes=self._recoding(states)[old.codes]), panel)
            parts.append(windows_of(seams, self._lags, n_states))
        return merge_windows(parts, n_states), tails, step

    def _translate(self, windows: Windows, states: Array) -> Windows:
        if np.array_equal(states, self.states_):
            return windows
        return distinct_rows(
            self._recoding(states)[windows.rows], windows.counts, len(self.states_)
        )

    def _recoded(self, memory: Memory, states: Array) -> Memory:
        codes = self._recoding(states)
        values = np.insert(codes, -1, UNSEEN)[memory.by_step["values"]]
        return memory._replace(by_step=memory.by_step | {"values": values})

    def _recoding(self, states: Array) -> Array:
        """Our code for each code of `states`, and for `MISSING` at the end."""
        code_of = {label: code for code, label in enumerate(self.states_.tolist())}
        if dropped := [label for label in states.tolist() if label not in code_of]:
            raise ValueError(
                f"states must include the label {dropped[0]!r}, which was seen before."
            )
        codes = [*(code_of[label] for label in states.tolist()), MISSING]
        return np.array(codes, code_dtype(len(self.states_)))
