"""A chain that interpolates all its orders."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._implicit import ImplicitModel
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Absorbing, Initial, Remember
from skmarkov._distributions.base import floor_impossible
from skmarkov._inference.sparse.trie import Interpolation, Trie, TrieProcess
from skmarkov._series.labels import check_poolable, factorize, find_states
from skmarkov._series.panel import Panel
from skmarkov._series.rare import check_min_frequency, pool_rare, pooled_codes
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, check_bounded
from skmarkov.chains._interpolation import DEPTH, smooth


class SmoothedChain(ImplicitModel):
    r"""A chain in which every order is interpolated with the one below, with nothing to tune.

    If the last d states were followed N times, :math:`c_j` of them by state j and T distinct states
    in all, then

    .. math::
        p_d(j) = \frac{c_j - \delta_d [c_j > 0] + (\alpha_d + \delta_d T) \, p_{d-1}(j)}
        {N + \alpha_d},

    and :math:`p_{-1}` is uniform. So a history that was never seen falls back on the longest recent
    part of it that was, and no state is impossible. Each :math:`\delta_d` and :math:`\alpha_d`
    maximises the leave-one-out likelihood, under a weak prior. Only the contexts seen are stored.

    Parameters
    ----------
    max_order : int, default=8
        The highest order tried. Orders that gain less than one standard error of that likelihood
        are dropped.
    min_frequency : int or float, optional
        Labels seen fewer times, or in a smaller fraction of the rows, become one last state,
        ``"infrequent"``. So does any label that `fit` did not see; with 1, only those do. Such a
        label is scored by an equal share of that state's probability, so that scores compare across
        values of `min_frequency`.
    states : list, optional
        The labels of the states, in order. By default the sorted values seen, or a categorical's
        categories.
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
    order_ : int
        The length of the longest context.
    discounts_, strengths_ : ndarray of shape (``order_`` + 1,)
        :math:`\delta_d` and :math:`\alpha_d`, from order 0.
    transition_matrix_ : ndarray of shape (n_states ** max(``order_``, 1), n_states)
        The distribution of the next state after each context, laid out as in `MarkovChain`.
    states_ : ndarray of shape (n_states,)
        The labels of the states, in the order that every result follows.
    infrequent_states_ : ndarray
        The labels that were pooled.
    log_likelihood_ : float
        The log-likelihood of the rows whose last `order_` steps are observed.
    n_parameters_ : float
        The effective number: how much the log-likelihood falls when each row is left out in turn.

    See Also
    --------
    LogisticChain : Builds on this chain, with the calendar and covariates.
    VLMC : Cuts each context at one length instead.

    References
    ----------
    Teh, Y. W. (2006). A hierarchical Bayesian language model based on Pitman-Yor processes.
    *Proceedings of COLING/ACL*, 985-992.

    Examples
    --------
    >>> from skmarkov import SmoothedChain
    >>> words = "the cat sat on the mat and the cat sat on the hat".split() * 3
    >>> model = SmoothedChain(min_frequency=1).fit(words)
    >>> model.forecast(["a", "dog", "sat"], 2).tolist()
    ['on', 'the']
    """

    _trie: Trie

    def __init__(
        self,
        max_order: int = DEPTH,
        *,
        min_frequency: float | None = None,
        states: Any = None,
        absorbing: Absorbing = None,
        initial: Initial = "contexts",
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.max_order = max_order
        self.min_frequency = min_frequency
        self.states = states
        self.absorbing = absorbing
        self.initial = initial
        self._store_keys(sequence, time, target, freq, remember)

    @property
    def order_(self) -> int:
        """The length of the longest context."""
        return self._order

    @property
    def discounts_(self) -> Array:
        """What each order takes off every count."""
        return self._trie.discounts[0].copy()

    @property
    def strengths_(self) -> Array:
        """How many observations the order below is worth to each order."""
        return self._trie.strengths[0].copy()

    @property
    def transition_matrix_(self) -> Array:
        """The distribution of the next state after each context, in lexicographic order."""
        check_is_fitted(self)
        return self._tables()[0].to_dense(len(self.states_))

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(mixes_by_step=self.min_frequency is None)

    @property
    def _fit_traits(self) -> FitTraits:
        return super()._fit_traits._replace(search_depth=int(self.max_order))

    def _check_params(self) -> None:
        super()._check_params()
        check_bounded("max_order", self.max_order, 0)
        check_min_frequency(self.min_frequency)

    def _encode(self, table: Table, *, reset: bool) -> Array:
        if reset:
            self.infrequent_states_ = np.empty(0, object)
            self._is_pooled = self.min_frequency is not None
        if not self._is_pooled:
            return super()._encode(table, reset=reset)
        columns = [factorize(column) for column in table.columns]
        if reset:
            labels = find_states(columns, self.states)
            check_poolable(columns, table.names)
            self.states_, self.infrequent_states_ = pool_rare(columns, labels, self.min_frequency)
        return pooled_codes(columns, self.states_)

    def _fit(self, panel: Panel) -> None:
        cells, opens = self._training_cells(panel, 0), self.initial == "first"
        trie, self.n_parameters_ = smooth(panel, cells, len(self.states_), self.max_order, opens)
        self._trie, self._order = trie, trie.depth
        whole = self._complete(panel, self._order)
        log_proba = floor_impossible(self._process(panel).log_proba_of_windows(whole))
        self.log_likelihood_ = float(log_proba @ panel.weights_at(np.flatnonzero(whole)))

    def _process(self, panel: Panel) -> TrieProcess:
        regime = Interpolation(self._trie, self._absorbing)
        return TrieProcess(
            panel, [regime], self.states_, len(self.infrequent_states_) + 1, not self._is_format_2
        )
