"""Clusters of whole sequences."""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from skmarkov._base import _access as access
from skmarkov._base._future import as_given
from skmarkov._base._methods import ProbaMethods
from skmarkov._base._summary import flat_names
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Remember, only_if
from skmarkov._distributions.base import floor_impossible
from skmarkov._inference.mixture import member_panel
from skmarkov._series.layout import Layout
from skmarkov._series.matrices import check_distribution
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._series.table import Table
from skmarkov._utils import validation as check
from skmarkov._utils.validation import Seed, held_warnings, warn
from skmarkov.chains import MarkovChain
from skmarkov.hidden._cluster_process import ClusterProcess
from skmarkov.hidden._clustering import Clustering, Clusters, as_one_column

_MOST_CLUSTERS = 1000


class ChainMixture(ProbaMethods):
    r"""Clusters of whole sequences, each cluster with a model of its own.

    .. math:: P(x_1, \dots, x_n) = \sum_c w_c \prod_t P_c(x_t \mid x_1, \dots, x_{t-1})

    A prediction weighs the clusters by their probability given the sequence so far. The fit is by
    expectation-maximisation (EM): each model is fitted to all the sequences, weighted by their
    probability of being its own.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters.
    estimator : model, optional
        Any skmarkov model; by default ``MarkovChain(alpha=0.1, initial="first")``. Its methods of
        prediction are available. It is refitted for each cluster at each step of EM.
    n_init : int, default=10
        The number of starts. The search ends early once a third of them have reached the best
        maximum.
    max_iter : int, default=500
        The most iterations from each start.
    tol : float, default=1e-8
        Stop when an iteration gains less log-likelihood per row than this.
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
    estimators_ : list of models
        One for each cluster, the largest first.
    weights_ : ndarray of shape (n_clusters,)
        The share of the sequences in each cluster.
    labels_ : ndarray of shape (n_sequences,)
        The most probable cluster of each sequence in `fit`, in the order of `cluster_proba`.
    states_ : ndarray
        The labels of the states, if the estimator has any.
    log_likelihood_ : float
        The log-likelihood of the rows with a full observed history, each given all the rows before
        it.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    HiddenMarkovModel : A hidden class that changes within a sequence.
    SequenceClassifier : Classes that are known in training.

    References
    ----------
    Cadez, I., Heckerman, D., Meek, C., Smyth, P. and White, S. (2003). Model-based clustering and
    visualization of navigation patterns on a web site. *Data Mining and Knowledge Discovery* 7.

    Examples
    --------
    >>> from skmarkov import ChainMixture, stack_sequences
    >>> X = stack_sequences({"u": "aaaabbbb", "v": "abababab", "w": "bbbbbaaa"})
    >>> model = ChainMixture(2).fit(X)
    >>> model.labels_
    array([0, 1, 0])
    >>> model.cluster_proba(X).idxmax(axis=1).to_dict()
    {'u': 0, 'v': 1, 'w': 0}
    """

    if TYPE_CHECKING:  # with seasonal members, simulations are a Series or DataFrame
        sample: Callable[..., Any]

    def __init__(
        self,
        n_clusters: int = 2,
        estimator: Any = None,
        *,
        n_init: int = 10,
        max_iter: int = 500,
        tol: float = 1e-8,
        random_state: Seed = 0,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.n_clusters = n_clusters
        self.estimator = estimator
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self._store_keys(sequence, time, target, freq, remember)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if access.is_model(self._template):
            tags.input_tags = get_tags(self._template).input_tags
            tags.input_tags.categorical |= self.estimator is None
        return tags

    @classmethod
    def from_params(cls, estimators: Sequence[Any], weights: Any = None) -> Self:
        """Build a mixture from one fitted or hand-built model for each cluster.

        Parameters
        ----------
        estimators : list of models
            Of one class, with the same states, columns and covariates.
        weights : array-like of shape (n_clusters,), optional
            The probabilities of the clusters; by default equal.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        members = [deepcopy(access.check_model(each, "Each of estimators")) for each in estimators]
        for each in members:
            check_is_fitted(each)
        ways = list(map(access.way_of_reading, members))
        if not ways or any(way != ways[0] for way in ways):
            raise ValueError(
                "estimators must be some models of one class, with the same states, threshold, "
                f"columns and covariates; got {ways[:3]}."
            )
        model, size = cls(len(members), clone(members[0])), len(members)
        model._read_as(members[0])
        model.freq_ = members[0].freq_
        shares = np.full(size, 1 / size) if weights is None else weights
        model._adopt(members, check_distribution("weights", shares, range(size)))
        return model

    def cluster_proba(self, X: Any) -> Any:
        """The probability of each cluster for each sequence of X, given all its rows.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        DataFrame or ndarray of shape (n_sequences, n_clusters)
            Indexed by the sequences' names, in order of first appearance; parallel series add their
            column as a first level. If the names are columns, a table with them in the library of
            X. An array for one unnamed series.
        """
        panel = self._read(X)
        layout, proba = panel.layout, self._process(panel).clusters()
        names = layout.names_at(layout.last_rows())
        if len(proba) > 1:
            columns = pd.Index(panel.names, name="column").repeat(layout.n_sequences)
            names = [columns, *(each.append([each] * (len(proba) - 1)) for each in names)]
        if not names:
            return proba[0]
        index = names[0] if len(names) == 1 else pd.MultiIndex.from_arrays(names)
        return as_given(pd.DataFrame(proba.reshape(len(index), -1), index), layout)

    @only_if(lambda self: hasattr(self._template, "summary"))
    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The summary of each cluster's model, in one table.

        The errors take each sequence's weight in a cluster as known, so they are too small where
        clusters overlap.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            The estimator's own ``summary``, under a first index level that numbers the cluster.
        """
        check_is_fitted(self)
        tables = [model.summary(confidence_level) for model in self.estimators_]
        if len({tuple(table.index.names) for table in tables}) > 1:
            tables = [t.set_axis(pd.Index(flat_names(t.index), name="parameter")) for t in tables]
        return pd.concat(tables, keys=range(len(tables)), names=["cluster"])

    @property
    def _template(self) -> Any:
        return MarkovChain(alpha=0.1, initial="first") if self.estimator is None else self.estimator

    @property
    def _traits(self) -> Traits:
        is_fitted = hasattr(self, "estimators_")
        member = self.estimators_[0] if is_fitted else getattr(self, "_reader", self._template)
        return access.traits_of(access.check_model(member))._replace(
            order=super()._traits.order, has_hidden_state=True,
            mixes_by_step=False,
            absorbing=access.shared_absorbing(getattr(self, "estimators_", [])),
            n_hidden=len(self.estimators_) if is_fitted else self.n_clusters,
        )  # fmt: skip

    def _check_params(self) -> None:
        check.check_bounded("n_clusters", self.n_clusters, 1)
        if self.n_clusters > _MOST_CLUSTERS:
            raise ValueError(f"n_clusters must be at most {_MOST_CLUSTERS}; got {self.n_clusters}.")
        check.check_bounded("n_init", self.n_init, 1)
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_number("tol", self.tol, 0)
        if access.check_model(self._template) is not self.estimator and self.estimator is not None:
            raise ValueError(
                "estimator is frozen, so no cluster could differ. For fitted models use "
                "ChainMixture.from_params, and freeze that."
            )

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        """One clone reads for all the clusters, so that they share states and warn once."""
        if not reset:
            return access.read_as(self._reader, table, layout)
        reader, panel = access.learn_to_read(self._template, table, layout, self._keys)
        self.__dict__.pop("estimators_", None)
        self._read_as(reader)
        self._keep_reading(panel.layout)
        return panel

    def _encode(self, table: Table, *, reset: bool) -> Any:
        return access.encode_as(self._reader, table)

    def _read_as(self, reader: Any) -> None:
        self._reader = reader
        access.take_reading(self, reader)

    def _complete(self, panel: Panel, order: int) -> Any:
        return access.complete_cells(self._reader, panel, order)

    def _fit(self, panel: Panel) -> None:
        rng, as_vectors = check.as_generator(self.random_state), self._traits.reads_vectors
        if not panel.complete(()).any():
            raise no_window_error(panel, 0)
        whole = panel if as_vectors else as_one_column(panel)
        clustering = Clustering(self._reader, whole)
        if (n_sequences := np.count_nonzero(clustering.sizes)) < self.n_clusters:
            warn(
                f"X holds {n_sequences} sequence(s), too few for n_clusters={self.n_clusters}, so "
                "some clusters are alike. Name the sequences with sequence=, or use "
                "HiddenMarkovModel for regimes within one.",
                ConvergenceWarning,
            )
        if min(n_sequences, self.n_clusters) == 1:
            pooled = access.fitted_on(self._reader, panel)
            self._adopt([pooled] * self.n_clusters, np.full(self.n_clusters, 1 / self.n_clusters))
            self.n_iter_, self.converged_ = 1, True
        else:
            with held_warnings():  # only the last fits matter
                run = self._search(clustering, whole, rng)
            last = clustering.step(run, is_trial=panel.is_trial)
            self._adopt(last.members, last.weights)
            self.n_iter_, self.converged_ = run.n_iter, run.converged
        if not self.converged_:
            warn(
                f"ChainMixture did not converge in max_iter={self.max_iter} steps. Raise max_iter "
                "or tol, or lower n_clusters.",
                ConvergenceWarning,
            )
        process, cells = self._process(panel), np.flatnonzero(self._complete(panel, self._order))
        self.labels_ = process.clusters().argmax(axis=2).ravel()
        logs = floor_impossible(process.log_proba().ravel()[cells])
        self.log_likelihood_ = float(logs @ panel.weights_at(cells))

    def _search(self, clustering: Clustering, panel: Panel, rng: np.random.Generator) -> Clusters:
        """Rows that are history alone help to find the clusters, so seasons number them alike."""
        limits = self.max_iter, self.tol
        owners = panel.layout.owners.repeat(np.diff(panel.layout.offsets))
        is_used = clustering.sizes[owners] > 0
        if panel.counted is None or not (panel.known & is_used & ~panel.counted).any():
            return clustering.best(self.n_clusters, self.n_init, *limits, rng)
        weights = None if panel.weights is None else clustering.sizes[owners]
        wider = replace(panel, counted=is_used, weights=weights)
        run = Clustering(self._reader, wider).best(self.n_clusters, self.n_init, *limits, rng)
        return clustering.climb(replace(run, n_iter=0, converged=False), *limits)

    def _adopt(self, members: list[Any], weights: Any) -> None:
        self.estimators_, self.weights_ = members, weights
        self._order = max(access.traits_of(each).order for each in members)
        self.n_parameters_ = sum(each.n_parameters_ for each in members) + len(members) - 1

    def _lengthened(self, order: int, panel: Panel | None) -> Self:
        longer = copy(self)
        longer.estimators_ = [access.lengthened(each, order, panel) for each in self.estimators_]
        return longer

    def _process(self, panel: Panel) -> ClusterProcess:
        traits = self._traits
        members = [
            access.process_of(each, member_panel(panel, i))
            for i, each in enumerate(self.estimators_)
        ]
        return ClusterProcess(panel, [self.weights_], members, traits.kind, traits.reads_vectors)
