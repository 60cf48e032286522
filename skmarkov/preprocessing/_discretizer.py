"""Values to ordered states."""

from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._columnwise import SeriesTransformer
from skmarkov._series.numbers import in_precision_of, read_numbers
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, check_integer, check_option, warn


class Discretizer(SeriesTransformer):
    """Bin numbers into the states 0 to k - 1, and let missing values pass.

    A value's state is the number of edges below it. Scores of models do not compare across
    binnings: coarser bins are always easier to predict.

    Parameters
    ----------
    edges : list of float, or one such list per column, optional
        The k - 1 inner edges, increasing. By default they are learned from each column.
    n_bins : int, default=3
        k, when the edges are learned. Edges that tie are merged, with a warning.
    strategy : {"quantile", "uniform"}, default="quantile"
        Bins of equal frequency, or of equal width.
    right : bool, or one bool per edge, default=True
        Whether a value on an edge falls in the lower bin, which then includes its right end.

    Attributes
    ----------
    edges_ : list of ndarray
        The inner edges of each column.
    n_bins_ : ndarray of shape (n_columns,)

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

    def __init__(
        self, edges: Any = None, n_bins: int = 3, strategy: str = "quantile", right: Any = True
    ) -> None:
        self.edges = edges
        self.n_bins = n_bins
        self.strategy = strategy
        self.right = right

    @property
    def n_bins_(self) -> Array:
        """The number of bins of each column."""
        return np.array([len(edges) + 1 for edges in self.edges_])

    def transform(self, X: Any) -> Any:
        """The states: ordered categoricals that list every bin for pandas, else floats."""
        table, columns = self._read(X), []
        for column, edges, right in zip(table.columns, self.edges_, self._right, strict=True):
            values, edges = read_numbers(column), in_precision_of(column, edges)
            bins = np.searchsorted(np.where(right, edges, np.nextafter(edges, -np.inf)), values)
            if table.index is None:
                columns.append(np.where(np.isnan(values), np.nan, bins))
            else:
                codes = np.where(np.isnan(values), -1, bins)
                columns.append(
                    pd.Categorical.from_codes(codes, range(len(edges) + 1), ordered=True)
                )
        return self._assemble(table, columns)

    def _output_names(self, names: list[str]) -> list[str]:
        return names

    def _fit(self, table: Table) -> None:
        check_integer("n_bins", self.n_bins, 2)
        check_option("strategy", self.strategy, ["quantile", "uniform"])
        columns = [read_numbers(column) for column in table.columns]
        if self.edges is None:
            fitted = [self._learn(*each) for each in zip(table.names, columns, strict=True)]
        else:
            fitted = [(edges, self._sides(len(edges))) for edges in self._given(len(columns))]
        self.edges_ = [edges for edges, _ in fitted]
        self._right = [right for _, right in fitted]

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
