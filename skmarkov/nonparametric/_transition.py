"""Yakowitz's estimator of the transition function of a chain on real values."""

import math
from typing import Any, Literal, Self, TypeAlias, get_args, overload

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._number_methods import NumberMethods
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Fittable, Remember, Scalar, Several
from skmarkov._inference.process import Regime
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_bounded,
    check_flag,
    check_integer,
    check_option,
    check_probabilities,
    check_size,
)
from skmarkov.nonparametric import _representatives as choose
from skmarkov.nonparametric._cells import Cells, histories
from skmarkov.nonparametric._process import CellProcess
from skmarkov.nonparametric._successors import Successors

Placement: TypeAlias = Literal["kmeans", "grid"]

Conditional: TypeAlias = Literal["empirical", "normal"]

_MOST_DEFAULT_STATES = 256


class NonparametricTransition(NumberMethods):
    r"""A Markov chain on real numbers or vectors, with no assumed form.

    A few typical histories, the *representatives*, are chosen from the data. Each history
    :math:`z_t = (x_{t-s}, \dots, x_{t-1})` belongs to the cell :math:`c(z_t)` of its nearest
    representative, and the next value is distributed as those that followed that cell:

    .. math::
        F(y \mid z) = \frac{\#\{t : c(z_t) = c(z),\ x_t \le y\}}{\#\{t : c(z_t) = c(z)\}}.

    Several columns are modelled jointly, as one vector. After a gap, and several steps ahead, the
    cell is uncertain, so the prediction is a mixture of the cells' distributions. The cells'
    probabilities evolve by `transition_matrix_`, and each observed value reweights them by its
    normal density in each cell, until the history is complete again.

    `score` is minus the mean continuous ranked probability score (CRPS), in the units of X. For
    vectors it is minus the energy score of the rows that have every column; beyond 8,192 training
    rows, that uses an evenly spaced subset of them.

    Parameters
    ----------
    n_states : int, optional
        The number of representatives that "kmeans" and "grid" start from; by default the square
        root of the number n of rows with a full observed history, at most 256.
    order : int, default=1
        The number of past steps s.
    representatives : {"kmeans", "grid"}, array or clusterer, default="kmeans"
        "kmeans" uses a subsample of a long series, and "grid" is evenly spaced on each axis. An
        array is shaped as `representatives_`. A scikit-learn clusterer is cloned and fitted to
        the histories.
    min_count : int, optional
        Cells with fewer members are dropped one at a time, emptiest first, and the members join
        the nearest other cells. By default the cube root of n for cells found by clustering, and
        1 for a grid or an array.
    conditional : {"empirical", "normal"}, default="empirical"
        "normal" replaces the values that followed each cell by the normal distribution with their
        mean and variance. It takes one column only.
    scale : bool, default=False
        Measure nearness in each column's standard deviations, for columns in different units.
    random_state : int, RandomState, Generator or None, default=0
        Seeds "kmeans".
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
    representatives_ : ndarray of shape (n_states, order * n_features_in)
        Sorted histories in the units of X, oldest step first.
    n_states_ : int
        The number of cells that are left.
    transition_matrix_ : ndarray of shape (n_states, n_states)
        The distribution of the next history's cell.
    initial_distribution_ : ndarray of shape (n_states,)
        The distribution of the cell before a sequence: the cells' shares of the training windows.
    scale_ : ndarray of shape (n_features_in,)
        What each column is divided by to measure nearness.
    n_parameters_ : int
        The representatives' coordinates and the free transition probabilities.
    freq_ : str, int or None
        The frequency of the time index.

    See Also
    --------
    ForestTransition : Usually more accurate for one column, and takes covariates and seasons.
    Discretizer : Bins the values, for a model of labels.

    References
    ----------
    Yakowitz, S. (1979). Nonparametric estimation of Markov transition functions. *The Annals of
    Statistics* 7.

    Examples
    --------
    >>> from skmarkov import NonparametricTransition
    >>> series = [0, 0.9, 0.2, 1, 0.4, 0.7, 0.1, 0.8]
    >>> model = NonparametricTransition(2, representatives="grid").fit(series)
    >>> model.representatives_.ravel()
    array([0.5, 1. ])
    >>> model.forecast([0.3], steps=2)
    array([0.7 , 0.46])
    >>> print(model.cdf(0.8, given=0.3).round(6))
    0.6
    """

    _earlier: Array | None = None  # unknown after `from_params`, and in pickles of format 1
    _successors: Successors

    def __init__(
        self,
        n_states: int | None = None,
        order: int = 1,
        *,
        representatives: Placement | Several[Any] | Fittable = "kmeans",
        min_count: int | None = None,
        conditional: Conditional = "empirical",
        scale: bool = False,
        random_state: Seed = 0,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.n_states = n_states
        self.order = order
        self.representatives = representatives
        self.min_count = min_count
        self.conditional = conditional
        self.scale = scale
        self.random_state = random_state
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls,
        representatives: Any,
        transition_matrix: Any,
        *,
        order: int = 1,
        initial_distribution: Any = None,
    ) -> Self:
        """Build a chain whose only values are its representatives.

        Parameters
        ----------
        representatives : array-like of shape (n_states,) or (n_states, order * n_columns)
            Distinct histories, oldest step first. They are sorted, and the probabilities with them.
        transition_matrix : array-like of shape (n_states, n_states)
            The probabilities of moving between cells. The series takes the newest value of the
            representative that it moves to.
        order : int, default=1
            The number of past steps in a history.
        initial_distribution : array-like of shape (n_states,), optional
            The distribution of the cell before a sequence; by default the stationary distribution.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        check_bounded("order", order, 1)
        given = choose.check_points(representatives)
        centres, places = np.unique(given, axis=0, return_index=True)
        matrix = check_probabilities("transition_matrix", transition_matrix, 2)
        size, (n_columns, excess) = len(given), divmod(given.shape[1], order)
        if matrix.shape != (size, size) or len(centres) < size or excess:
            raise ValueError(
                "representatives must be distinct, one for each row and column of "
                f"transition_matrix, with a multiple of order={order} coordinates; got "
                f"{len(centres)} distinct in shape {given.shape}, and a {matrix.shape} matrix."
            )
        cells = sparse.csr_array(matrix[np.ix_(places, places)])
        if initial_distribution is None:
            opening = limiting_distribution(cells, np.full(size, 1 / size))
        else:
            opening = check_probabilities("initial_distribution", initial_distribution, 1)
            if len(opening) != size:
                raise ValueError(f"initial_distribution must have {size} entries, one per state.")
            opening = opening[places]
        model = cls(size, order, representatives=given)
        model.n_features_in_, model.freq_, model.scale_ = n_columns, None, np.ones(n_columns)
        values, targets = centres[cells.indices, -n_columns:], cells.indices.astype(np.int32)
        starts = cells.indptr.astype(int)
        model._adopt(centres, Successors(starts, values, cells.data, targets, np.diff(starts)))
        model.initial_distribution_ = opening
        return model

    @overload
    def cdf(self, y: Scalar, given: Scalar) -> float: ...
    @overload
    def cdf(self, y: Any, given: Any) -> Any: ...
    def cdf(self, y: Any, given: Any) -> Any:
        """The probability that the value after the history `given` is at most `y`.

        Parameters
        ----------
        y : float or array
            The upper limit. For vectors the last axis holds the columns, which must all be at most
            `y`.
        given : float or array
            The last axis holds a history, laid out as a row of `representatives_`; there is no such
            axis for one column at order 1. A NaN is marginalised.

        Returns
        -------
        float or ndarray
            The probabilities, shaped as the other axes of `y` and `given`, broadcast together.
        """
        from skmarkov.nonparametric._law_kernels import joint_cdf

        check_is_fitted(self)
        order, n_columns = self._order, len(self.scale_)
        points = _with_last_axis("y", y, n_columns)
        pasts = _with_last_axis("given", given, order * n_columns)
        if np.isnan(points).any() or np.isinf(pasts).any():
            raise ValueError("y must not be NaN, and given must not be infinite.")
        # Each history is a sequence of its own, with a blank step to predict.
        steps = pasts.reshape(-1, order, n_columns)
        steps = np.pad(steps, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        layout = Layout(
            len(steps) * (order + 1), np.arange(len(steps) + 1) * (order + 1), np.arange(len(steps))
        )
        process = self._process(
            Panel(layout, steps.reshape(-1, n_columns).T, list(range(n_columns)))
        )
        shape = np.broadcast_shapes(points.shape[:-1], pasts.shape[:-1])
        blanks = np.broadcast_to((layout.offsets[1:] - 1).reshape(pasts.shape[:-1]), shape).ravel()
        points = np.broadcast_to(points, (*shape, n_columns)).reshape(-1, n_columns).copy()
        if n_columns == 1:
            return process.predict(blanks).cdf(points[:, 0])[1].reshape(shape)[()]
        table, rows = process.weights(blanks)
        proba = np.empty(len(rows))
        joint_cdf(self._successors, table, rows, points, proba)
        return np.minimum(proba, 1).reshape(shape)[()]

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The mean of the value after each cell, with the standard error of that mean.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by the row of `representatives_` and the column.
        """
        check_is_fitted(self)
        if not hasattr(self, "_has_data"):
            raise no_data_error(self)
        successors = self._successors
        (means, variances), counts = successors.moments(), successors.sizes[:, None]
        variances = variances / np.where(counts > 1, counts - 1, np.nan)
        index = pd.MultiIndex.from_product(list(map(range, means.shape)), names=["cell", "column"])
        table = wald_table(index, means.ravel(), variances.ravel(), confidence_level)
        return table.assign(count=counts.repeat(means.shape[1]))

    @property
    def _traits(self) -> Traits:
        width = getattr(self, "n_features_in_", 1)
        return super()._traits._replace(kind="real", reads_vectors=True, width=width)

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        super()._migrate(state, version)
        if version < 2 and "_successors" in state:
            state["_successors"] += (np.diff(state["_successors"][0]),)

    def _check_params(self) -> None:
        check_bounded("n_states", self.n_states, 1, optional=True)
        check_bounded("order", self.order, 1)
        check_integer("min_count", self.min_count, 1, optional=True)
        check_option("conditional", self.conditional, get_args(Conditional))
        check_flag("scale", self.scale)
        if isinstance(self.representatives, str):
            check_option("representatives", self.representatives, get_args(Placement))

    def _fit(self, panel: Panel) -> None:
        order, n_columns = int(self.order), panel.n_columns
        if self.conditional == "normal" and n_columns > 1:
            raise ValueError(
                f"conditional='normal' takes one column, but X has {n_columns}. Use 'empirical'."
            )
        steps = np.flatnonzero(self._complete(panel, order)[0])
        if not steps.size:
            raise no_window_error(panel, order)
        windows = histories(panel.values, steps, order + 1)
        values, weights = windows[:, -n_columns:], panel.weights_at(steps)
        spread = np.ones(n_columns)
        if self.scale:
            spread = np.average((values - np.average(values, 0, weights)) ** 2, 0, weights) ** 0.5
        self.scale_ = np.where(np.ptp(values, axis=0) > 0, spread, 1)
        units = np.tile(self.scale_, order)
        points = windows[:, :-n_columns] / units
        # Small weights say which windows matter most, not that there are too few for any cell.
        members = weights / weights.mean() if weights.mean() < 1 else weights
        centres, min_count = self._candidates(windows, points, members, units)
        centres = np.unique(centres, axis=0)
        kept, sources = choose.drop_sparse(
            points, members, centres / units, self.min_count or min_count
        )
        check_size("The transition matrix", [kept.sum()] * 2, "Use fewer states.")
        targets = choose.nearest(windows[:, n_columns:] / units, centres[kept] / units)
        grouped = Successors.group(sources, windows[:, n_columns:], targets, weights)
        earlier, values = map(np.ascontiguousarray, np.hsplit(grouped.values, [-n_columns]))
        self._adopt(centres[kept], grouped._replace(values=values))
        self._earlier = earlier
        self.initial_distribution_ = np.bincount(sources, weights) / weights.sum()
        self._has_data = True

    def _candidates(
        self, windows: Array, points: Array, weights: Array, units: Array
    ) -> tuple[Array, int]:
        """Representatives in the units of X, and the default of `min_count` that suits them."""
        method, n_columns = self.representatives, len(self.scale_)
        n_windows = round(weights.sum().item())
        n_states = int(self.n_states or min(math.isqrt(n_windows), _MOST_DEFAULT_STATES))
        occupancy = choose.integer_root(n_windows, 3)
        if hasattr(method, "fit_predict"):
            return choose.by_clusterer(points, weights, method) * units, occupancy
        if not isinstance(method, str):
            return choose.check_points(method, len(units)), 1
        if method == "kmeans":
            rng = as_generator(self.random_state)
            return choose.by_kmeans(points, weights, n_states, rng) * units, occupancy
        values = windows.reshape(-1, n_columns)
        lowest, highest = np.tile([values.min(axis=0), values.max(axis=0)], self.order)
        return choose.by_grid(lowest, highest, n_states), 1

    def _adopt(self, centres: Array, successors: Successors) -> None:
        self._order, self._is_normal = int(self.order), self.conditional == "normal"
        self._successors = successors
        self.representatives_, self.n_states_ = centres, len(centres)
        self.transition_matrix_ = successors.transition_matrix(len(centres))
        self.n_parameters_ = centres.size + len(centres) * (len(centres) - 1)

    def _process(self, panel: Panel) -> CellProcess:
        successors = self._successors
        cells = Cells(
            self.representatives_,
            self.scale_,
            successors,
            self.transition_matrix_,
            self._is_normal,
            self._earlier,
        )
        return CellProcess(panel, [Regime(self.initial_distribution_, cells)])


def _with_last_axis(name: str, values: Any, size: int) -> Array:
    array = np.asarray(values, dtype=float)
    if size == 1:
        return array[..., None]
    if array.shape[-1:] != (size,):
        raise ValueError(f"The last axis of {name} must hold {size} values; got {array.shape}.")
    return array
