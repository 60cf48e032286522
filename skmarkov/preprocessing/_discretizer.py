"""Values to ordered states."""

from typing import Any, Literal, Self, TypeAlias, TypeVar, get_args, overload

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._columnwise import SeriesTransformer, as_matrix
from skmarkov._base._typing import Plain, Remember
from skmarkov._series.covariates import positions_of
from skmarkov._series.frames import with_columns
from skmarkov._series.labels import check_states, encode, factorize, find_states
from skmarkov._series.numbers import in_precision_of, read_numbers
from skmarkov._series.sampling import scattered
from skmarkov._series.table import Table, as_objects, check_columns, check_not_empty, split_columns
from skmarkov._utils.validation import (
    Array,
    check_bounded,
    check_option,
    naming,
    warn,
)

PandasT = TypeVar("PandasT", pd.Series, pd.DataFrame)

Strategy: TypeAlias = Literal["quantile", "uniform"]

_MEDIAN_OF = 50_000  # values at most, evenly spaced


class Discretizer(SeriesTransformer):
    """Bin numbers into the states 0 to k - 1, and let missing values pass.

    A value's state is the number of edges below it. Scores of models do not compare across
    binnings: coarser bins are always easier to predict.

    Parameters
    ----------
    edges : list of float, or one such list per column, optional
        The k - 1 inner edges, increasing. By default they are learned from each column.
    n_bins : int, default=3
        The number of bins k, when the edges are learned. Edges that tie are merged, with a warning.
    strategy : {"quantile", "uniform"}, default="quantile"
        Bins of equal frequency, or of equal width.
    right : bool, or one bool per edge, default=True
        Whether a value on an edge falls in the lower bin, which then includes its right end.
    labels : list, optional
        A name for each bin, lowest first, in place of 0 to k - 1.
    sequence : column name or list of them, optional
        The column or index level that tells a table's sequences apart, such as a customer ID.
    time : column name, optional
        The column or index level of dates or numbers. With it, rows may come in any order.
    target : column name or list of them, optional
        The column that holds the series. By default, all that no other parameter names.
    freq : str, offset or number, default="auto"
        It does not affect the bins. Every step of a pipeline can thus take the same parameters.
    remember : "auto" or bool, default="auto"
        It does not affect the bins either.

    Attributes
    ----------
    edges_ : list of ndarray
        The inner edges of each column.
    n_bins_ : ndarray of shape (n_columns,)
        The number of bins of each column.
    typical_values_ : list of ndarray
        For each column, the median of each bin's values in `fit`; of 50,000 evenly spaced rows if
        there are more.

    See Also
    --------
    MarkovChain : Models the bins.
    skmarkov.pipeline.forecast : Forecasts through a pipeline that bins first.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmarkov import Discretizer
    >>> rain = pd.Series([0.0, 2.5, None, 12.0], name="rain")
    >>> Discretizer(edges=[0, 5]).fit_transform(rain)
      rain
    0    0
    1    1
    2  NaN
    3    2
    """

    labels: Any = None  # for an older pickle

    _reads_past = False

    def __init__(
        self,
        edges: Any = None,
        n_bins: int = 3,
        strategy: Strategy = "quantile",
        right: Any = True,
        *,
        labels: Any = None,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.edges = edges
        self.n_bins = n_bins
        self.strategy = strategy
        self.right = right
        self.labels = labels
        self._store_keys(sequence, time, target, freq, remember)

    @property
    def n_bins_(self) -> Array:
        """The number of bins of each column."""
        return np.array([len(edges) + 1 for edges in self.edges_])

    def transform(self, X: Any) -> Any:
        """Replace each number by its bin.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        DataFrame or ndarray of shape (n, n_columns)
            For pandas input, a DataFrame of ordered categoricals that list all the bins. For an
            array, floats or `labels`. Missing values stay missing, and other columns are unchanged.
        """
        table, columns = self._read(X), {}
        for position, edges, right in zip(self._needed(), self.edges_, self._right, strict=True):
            values, column = self._numbers(table, position), table.columns[position]
            codes = np.where(
                np.isnan(values), -1, _bins(values, in_precision_of(column, edges), right)
            )
            names = self._names(len(edges) + 1)
            if table.index is not None or (self.labels is not None and table.is_named):
                columns[position] = pd.Categorical.from_codes(codes, names, ordered=True)
            elif self.labels is not None:
                columns[position] = as_objects([*names, None])[codes]
            elif table.keys is not None and table.frame is not None:
                columns[position] = pd.arrays.IntegerArray(codes, codes < 0)
            else:
                columns[position] = np.where(codes < 0, np.nan, codes)
        return self._assemble(table, columns)

    @overload
    def inverse_transform(self, X: Plain) -> Array: ...
    @overload
    def inverse_transform(self, X: PandasT) -> PandasT: ...
    @overload
    def inverse_transform(self, X: Any) -> Any: ...  # type: ignore[overload-cannot-match]
    def inverse_transform(self, X: Any) -> Any:
        """Replace each bin by a typical value.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            Bins, from `transform` or from a model's forecast.

        Returns
        -------
        Series, DataFrame or ndarray
            X with `typical_values_` in place of the bins. One series stays one-dimensional.
        """
        check_is_fitted(self)
        table, needed, columns = check_not_empty(split_columns(X), X), self._needed(), {}
        if table.is_named and not table.is_flat and hasattr(self, "feature_names_in_"):
            needed = positions_of(self.feature_names_in_[needed].tolist(), table, role="of bins")
        elif len(table.columns) == len(needed):
            needed = list(range(len(needed)))
        else:
            check_columns(self, table, reset=False, univariate=False)
        for position, typical in zip(needed, self.typical_values_, strict=True):
            bins = factorize(table.columns[position])
            names = find_states([bins], self._names(len(typical)))
            columns[position] = np.append(typical, np.nan)[encode([bins], names)[0]]
        if isinstance(X, pd.Series):
            return pd.Series(columns[0], X.index, name=X.name)
        if isinstance(X, pd.DataFrame):
            result = X.copy()
            for position, values in columns.items():
                result.isetitem(position, values)
            return result
        if table.frame is not None:
            new = {table.names[position]: values for position, values in columns.items()}
            return with_columns(table.frame, new, table.names, keep_types=False)
        matrix = as_matrix([columns.get(i, column) for i, column in enumerate(table.columns)])
        return matrix[:, 0] if table.is_flat else matrix

    def update(self, X: Any) -> Self:
        """Do nothing, since a bin depends on no other row.

        It exists so that every skmarkov step of a pipeline can be updated alike.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            Later rows.

        Returns
        -------
        self
            The transformer, unchanged.
        """
        check_is_fitted(self)
        self._check_has_target(X)
        return self

    def _output_names(self, names: list[str]) -> list[str]:
        return names

    def _fit(self, table: Table) -> None:
        check_bounded("n_bins", self.n_bins, 2)
        check_option("strategy", self.strategy, get_args(Strategy))
        positions = self._choose(table)
        columns = [self._numbers(table, position) for position in positions]
        if self.edges is None:
            fitted = [
                self._learn(table.names[i], each)
                for i, each in zip(positions, columns, strict=True)
            ]
        else:
            fitted = [(edges, self._sides(len(edges))) for edges in self._given(len(columns))]
        self.edges_ = [edges for edges, _ in fitted]
        self._right = [right for _, right in fitted]
        self.typical_values_ = []
        for position, values, (edges, right) in zip(positions, columns, fitted, strict=True):
            with naming(table.names[position], len(positions) > 1):
                self._names(len(edges) + 1)
            edges = in_precision_of(table.columns[position], edges)
            self.typical_values_.append(_typical_values(values, edges, right))

    def _numbers(self, table: Table, position: int) -> Array:
        name = table.names[position]
        with naming(name, len(table.columns) > 1 or isinstance(name, str)):
            return read_numbers(table.columns[position])

    def _names(self, n_bins: int) -> Any:
        if self.labels is None:
            return range(n_bins)
        try:
            return check_states(self.labels, n_bins).tolist()
        except ValueError:
            raise ValueError(
                f"labels must be {n_bins} distinct names, one for each bin; got {self.labels!r}. "
                "If tied edges were merged, pass `edges`."
            ) from None

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        if version < 2 and "edges_" in state:
            pairs = zip(state["edges_"], state["_right"], strict=True)
            state["typical_values_"] = [_typical_values(np.empty(0), *pair) for pair in pairs]

    def _given(self, n_columns: int) -> list[Array]:
        problem = ValueError(
            "edges must be a list of finite, increasing numbers (the inner edges only), or one "
            f"such list for each of the {n_columns} column(s); got {self.edges!r}."
        )
        try:
            nested = np.ndim(next(iter(self.edges))) > 0
            lists = [
                np.array(each, float)
                for each in (self.edges if nested else [self.edges] * n_columns)
            ]
        except (TypeError, ValueError, StopIteration):
            raise problem from None
        valid = (e.ndim == 1 and np.isfinite(e).all() and (np.diff(e) > 0).all() for e in lists)
        if len(lists) != n_columns or not all(valid):
            raise problem
        return lists

    def _sides(self, n_edges: int) -> Array:
        right = np.asarray(self.right)
        if right.dtype != bool or right.shape not in [(), (n_edges,)]:
            raise ValueError(
                f"right must be a boolean, or one for each of the {n_edges} edges; "
                f"got {self.right!r}."
            )
        return np.full(n_edges, right)

    def _learn(self, name: Any, values: Array) -> tuple[Array, Array]:
        values = values[~np.isnan(values)]
        if not values.size:
            raise ValueError(
                f"All of column {name!r} is missing, but a run of at least 1 value is needed to "
                "learn edges. Drop the column or pass `edges`."
            )
        shares, low, high = np.arange(1, self.n_bins) / self.n_bins, values.min(), values.max()
        edges = (
            np.quantile(values, shares)
            if self.strategy == "quantile"
            else low + shares * (high - low)
        )
        right = self._sides(len(edges))
        useful = (np.diff(edges, prepend=-np.inf) > 0) & np.where(right, edges < high, edges > low)
        if not useful.any() and low < high:  # all edges sit on an extreme: split it off
            right[0], useful[0] = not right[0], True
        if not useful.all():
            warn(
                f"Column {name!r} repeats the value {edges[~useful][0]:g} so often that tied edges "
                f"were merged, leaving {useful.sum() + 1} of {self.n_bins} bins. Lower n_bins or "
                "pass `edges`."
            )
        return edges[useful], right[useful]


def _bins(values: Array, edges: Array, right: Array) -> Array:
    return np.searchsorted(np.where(right, edges, np.nextafter(edges, -np.inf)), values)


def _typical_values(values: Array, edges: Array, right: Array) -> Array:
    """Each bin's median. An empty one takes its middle, or the value nearest to its one edge."""
    sample = np.sort(values[scattered(len(values), _MEDIAN_OF)])
    sample = sample[~np.isnan(sample)]
    starts = np.searchsorted(_bins(sample, edges, right), np.arange(len(edges) + 2))
    typical = np.zeros(len(edges) + 1)
    if len(edges):
        typical[0] = edges[0] if right[0] else np.nextafter(edges[0], -np.inf)
        typical[-1] = np.nextafter(edges[-1], np.inf) if right[-1] else edges[-1]
        typical[1:-1] = (edges[:-1] + edges[1:]) / 2
    held = np.flatnonzero(np.diff(starts))
    low, high = starts[held], starts[held + 1]
    typical[held] = (sample[(low + high - 1) // 2] + sample[(low + high) // 2]) / 2
    return typical
