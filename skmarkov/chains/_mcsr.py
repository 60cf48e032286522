"""The Markov chain with partial connections."""

from typing import Any, Literal, Self, TypeAlias, get_args

import pandas as pd

from skmarkov._base._traits import FitTraits
from skmarkov._base._typing import Absorbing, Criterion, Dof, Initial, Remember
from skmarkov._series.matrices import check_matrix
from skmarkov._series.panel import Panel
from skmarkov._utils.parallel import check_n_jobs
from skmarkov._utils.validation import (
    check_bounded,
    check_flag,
    check_lags,
    check_option,
)
from skmarkov.chains._table import TableModel
from skmarkov.chains._templates import Lags, RankedTemplate, TemplateSearch, describe

Search: TypeAlias = Literal["auto", "exhaustive", "greedy"]


class MCsr(TableModel):
    r"""MC(s, r): a chain of order s that depends on only r of its lags.

    .. math::
        P(x_t \mid x_{t-1}, \dots, x_{t-s}) = Q(x_t \mid x_{t-g_r}, \dots, x_{t-g_1}),
        \qquad g_1 < \dots < g_r = s

    Whichever of `order`, `n_connections` and `lags` is None is chosen by a search over *templates*,
    which are sets of lags. Every candidate is scored on the same rows, those with no missing value
    up to the largest order. The winner is then refitted on all the rows whose own lags are
    observed.

    Parameters
    ----------
    order : int, optional
        The largest lag s.
    n_connections : int, optional
        The number of lags r.
    lags : tuple of int, optional
        The lags themselves; nothing is searched then.
    max_order : int, default=7
        The largest order searched.
    max_connections : int, optional
        The largest number of lags searched.
    criterion : {"bic", "aic"}, default="bic"
        The information criterion to minimise: Bayesian, or Akaike's, which favours larger models.
    dof : {"full", "observed"}, default="full"
        How the criterion counts parameters. "observed" leaves out the transitions never seen, as
        Kharin does. Sparse tables of high order then escape the penalty.
    search : {"auto", "exhaustive", "greedy"}, default="auto"
        "greedy" adds the best lag, swaps single lags while that helps, and stops when two additions
        in a row bring no gain; it can miss lags that matter only together. "auto" is exhaustive
        while the number of templates times that of distinct histories stays under about 1e10.
        Beyond that it enumerates the smallest sizes and goes on greedily.
    alpha : float, default=0.0
        A pseudo-count added to every transition count, after the search.
    states : list, optional
        The labels of the states, in order. By default the sorted values seen, or a categorical's
        categories.
    n_jobs : int, optional
        Threads for the search.
    verbose : bool, default=False
        Show a progress bar on a long search.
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
    order_, n_connections_ : int
        The largest lag, and the number of lags.
    lags_ : tuple of int
        The chosen lags, ascending.
    template_ : tuple of int
        The lags in Kharin's notation: position m is lag ``order_ - m + 1``.
    transition_matrix_, counts_ : ndarray of shape (n_states ** n_connections, n_states)
        The probabilities and counts of the next state. Rows are the states at `lags_`, in
        lexicographic order, oldest first.
    selection_ : DataFrame
        The best template scored for each order and number of connections.
    states_ : ndarray of shape (n_states,)
        The labels of the states, in the order that every result follows.
    log_likelihood_ : float
        The log-likelihood of the training data.
    n_parameters_ : int
        The number of free parameters.

    See Also
    --------
    MarkovChain : All the lags up to the order.
    MTD : Many lags with few parameters.
    skmarkov.plot.selection_grid : Draws the search.

    References
    ----------
    Kharin, Yu. Statistical analysis of discrete-valued time series by parsimonious high-order
    Markov chains, section 3.1.

    Examples
    --------
    >>> from skmarkov import MCsr
    >>> table = [[0.8, 0.2], [0.4, 0.6], [0.7, 0.3], [0.1, 0.9]]
    >>> x = MCsr.from_params((1, 3), table).sample(5000, random_state=0)
    >>> MCsr().fit(x).lags_
    (1, 3)
    """

    _selection: list[RankedTemplate]

    def __init__(
        self,
        order: int | None = None,
        n_connections: int | None = None,
        *,
        lags: Any = None,
        max_order: int = 7,
        max_connections: int | None = None,
        criterion: Criterion = "bic",
        dof: Dof = "full",
        search: Search = "auto",
        alpha: float = 0.0,
        states: Any = None,
        n_jobs: int | None = None,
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
        self.n_connections = n_connections
        self.lags = lags
        self.max_order = max_order
        self.max_connections = max_connections
        self.criterion = criterion
        self.dof = dof
        self.search = search
        self.alpha = alpha
        self.states = states
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.absorbing = absorbing
        self.initial = initial
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls,
        lags: Any,
        transition_matrix: Any,
        *,
        states: Any = None,
        initial_distribution: Any = None,
    ) -> Self:
        """Build a chain from known lags and transition probabilities.

        Parameters
        ----------
        lags : tuple of int
            The lags that the next state depends on.
        transition_matrix : array-like or DataFrame of shape (n_states ** len(lags), n_states)
            The distribution of the next state given the states at `lags`, as in
            `transition_matrix_`.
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
        matrix, states = check_matrix(transition_matrix, states)
        model = cls(lags=check_lags(lags), states=states)
        model._adopt(model.lags, matrix, states)
        model._selection = []
        return model._ready(initial_distribution)

    @property
    def lags_(self) -> Lags:
        """The lags, ascending."""
        return self._tables()[0].lags

    @property
    def order_(self) -> int:
        """The largest lag."""
        return self._order

    @property
    def n_connections_(self) -> int:
        """The number of lags."""
        return len(self.lags_)

    @property
    def template_(self) -> Lags:
        """The lags as positions in a window of `order_` values, the oldest being 1."""
        return tuple(self._order - lag + 1 for lag in reversed(self.lags_))

    @property
    def selection_(self) -> pd.DataFrame:
        """The best template scored for each order and number of connections."""
        return pd.DataFrame(self._selection, columns=list(RankedTemplate._fields))

    @property
    def _fit_traits(self) -> FitTraits:
        if self.lags is not None:
            return super()._fit_traits
        depth = int(self.order or self.max_order)
        return super()._fit_traits._replace(is_regular=False, search_depth=depth)

    def _check_params(self) -> None:
        super()._check_params()
        for name in ("order", "n_connections", "max_connections"):
            check_bounded(name, getattr(self, name), 1, optional=True)
        check_bounded("max_order", self.max_order, 1)
        check_option("criterion", self.criterion, get_args(Criterion))
        check_option("search", self.search, get_args(Search))
        check_n_jobs(self.n_jobs)
        check_flag("verbose", self.verbose)
        if self.lags is not None:
            lags = check_lags(self.lags)
            if self.order not in (None, lags[-1]) or self.n_connections not in (None, len(lags)):
                raise ValueError(
                    f"lags={lags} imply order={lags[-1]} and n_connections={len(lags)}. Leave "
                    "order and n_connections as None."
                )
        elif (self.n_connections or 1) > (self.order or self.max_order):
            raise ValueError(
                f"n_connections must be at most the order, {self.order or self.max_order}; got "
                f"{self.n_connections}."
            )

    def _fit(self, panel: Panel) -> None:
        depth = int(self.order or self.max_order)
        least = depth if self.order or self.lags is not None else self.n_connections or 1
        self._fit_to_depth(panel, range(least, depth + 1), self.criterion, MCsr._fit_lags)

    def _fit_lags(self, panel: Panel, depth: int) -> None:
        candidates = self._search(panel, depth) if self.lags is None else []
        if candidates:
            lags = min(
                candidates, key=lambda each: (round(getattr(each, self.criterion), 7), each[1])
            ).lags
        else:
            lags = check_lags(self.lags)
        windows = self._windows(panel, lags)
        self._estimate(lags, windows)
        given = describe(lags, windows.log_likelihood(), self.n_parameters_, windows.total)
        self._selection = candidates or [given]
        escape = self.alpha > 0 or len(lags) < self._order
        self._fit_initial_law(panel, windows, alpha=self.alpha, escape=escape)

    def _search(self, panel: Panel, depth: int) -> list[RankedTemplate]:
        search = TemplateSearch(
            self._windows(panel, range(1, depth + 1)),
            len(self.states_),
            self.criterion,
            self.dof,
            (depth,) if self.order else (),
            self.n_jobs,
            self.verbose,
        )
        largest = self.n_connections or min(self.max_connections or depth, depth)
        return search.run(range(self.n_connections or 1, largest + 1), self.search)
