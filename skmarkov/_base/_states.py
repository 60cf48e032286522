"""Models on finitely many states, which the engine runs."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._model import FiniteView, SeriesModel, no_window_error
from skmarkov._distributions.base import LOG_EPSILON
from skmarkov._distributions.categorical import Categorical
from skmarkov._inference.counting import Windows, windows_of
from skmarkov._inference.expanded import Expanded, expanded_matrix
from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.chain import (
    EXACT_CONTEXTS,
    Chain,
    InitialLaw,
    linear_law,
    make_chain,
    make_law,
)
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._inference.tables import LagTable
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._series.labels import (
    check_poolable,
    encode,
    factorize,
    find_states,
    state_index,
)
from skmarkov._series.matrices import check_distribution
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.codes import MISSING, code_dtype, decode
from skmarkov._utils.validation import Array, check_size


class StateModel(SeriesModel):
    """A subclass fits itself from `_windows`, calls `_fit_initial_law`, and supplies `_tables`."""

    states: Any
    states_: Array
    _initial_law: tuple[Array, Array, Array]
    _width = 1  # hidden types behind each state

    @abstractmethod
    def _tables(self) -> list[LagTable]:
        """The terms whose sum is the next-symbol law."""

    def predict_proba(self, X: Any) -> Array:
        """The law of each row of X given the rows before it; what is unknown is summed out.

        Returns
        -------
        ndarray of shape (n, n_states) or (n, n_columns, n_states)
            The last axis follows `states_`.
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(law.proba)

    def forecast_proba(self, X: Any, steps: int = 1) -> Any:
        """The marginal law of each of the `steps` steps after the end of each sequence of X.

        Returns
        -------
        ndarray of shape (steps, n_states) or (steps, n_columns, n_states)
            For pandas input, a DataFrame on the future index with a column for each state.
        """
        return self._forecast(X, steps).probabilities()

    @property
    def initial_distribution_(self) -> Array:
        """The law of the first context of a sequence, oldest state most significant."""
        law = initial.to_dense(InitialLaw(*self._initial_law))
        return law if self._width == 1 else law.reshape(-1, self._width).sum(axis=1)

    @property
    def stationary_distribution_(self) -> Array:
        """The long-run share of each state, starting from the initial law."""
        chain = self._expanded()
        return np.bincount(chain.states, limiting_distribution(chain.matrix, chain.start))

    def __dir__(self) -> list[str]:
        # A notebook's display evaluates every listed attribute, and so does scikit-learn's
        # `__dir__`. Dense tables of a large model would take seconds, or be refused.
        if not hasattr(self, "_initial_law") or self._has_small_tables:
            return list(super().__dir__())
        computed = {name for name in dir(type(self)) if name.endswith("_") and name[0] != "_"}
        return [
            name for name in object.__dir__(self) if name not in computed and hasattr(self, name)
        ]

    @property
    def _has_small_tables(self) -> bool:
        return bool(self._n_symbols ** (max(self._order, 1) + 1) <= 2**12)

    @property
    def _n_symbols(self) -> int:
        return len(self.states_) * self._width

    def _encode(self, table: Table, *, reset: bool) -> Array:
        columns = [factorize(column) for column in table.columns]
        if reset:
            self.states_ = find_states(columns, self.states)
            check_poolable(columns, table.names)
        return encode(columns, self.states_)

    def _windows(self, panel: Panel, lags: Any) -> Windows:
        """The distinct complete windows of these ascending lags; there is at least one."""
        windows = windows_of(panel, lags, max(len(self.states_), 1))
        if not windows.total:
            raise no_window_error(panel, max(lags, default=0))
        return windows

    def _fit_initial_law(
        self,
        panel: Panel,
        windows: Windows | None = None,
        *,
        alpha: float = 0.0,
        escape: bool = True,
    ) -> None:
        """Open sequences as the contexts of the panel, or of its `windows` if these are at hand.

        With `escape`, an opening is not impossible merely because it was never seen.
        """
        n_states = len(self.states_)
        if windows is None or windows.rows.shape[1] != self._order + 1:
            windows = windows_of(panel, range(1, self._order + 1), n_states)
        if windows.total:
            law = initial.from_windows(windows, n_states, alpha, escape)
        else:
            law = initial.from_frequencies(
                windows_of(panel, (), n_states), self._order, n_states, alpha
            )
        self._initial_law = law[:]

    def _ready(self, initial_distribution: Any = None) -> Self:
        """Finish `from_params`: open sequences from the given law, else from the stationary one."""
        order, n_symbols = max(self._order, 1), self._n_symbols
        self.freq_ = None
        if initial_distribution is not None:
            check_size("initial_distribution", [n_symbols] * order, "Leave it out.")
            given = check_distribution(
                "initial_distribution", initial_distribution, self._node_labels()
            )
            law = initial.from_dense(given, order, n_symbols)
        elif n_symbols**order <= EXACT_CONTEXTS or order == 1:
            matrix = expanded_matrix(self._tables(), order, n_symbols)
            uniform = np.full(matrix.shape[0], 1 / matrix.shape[0])
            law = initial.from_dense(limiting_distribution(matrix, uniform), order, n_symbols)
        else:
            law = initial.by_simulation(self._law(None), order, self._marginal_guess())
        self._initial_law = law[:]
        return self

    def _marginal_guess(self) -> Array:
        """The stationary law of one symbol if the law is linear, else the uniform law."""
        uniform = np.full(self._n_symbols, 1 / self._n_symbols)
        linear = self._linear_law()
        return uniform if linear is None else limiting_distribution(linear[0].sum(axis=0), uniform)

    def _law(self, panel: Panel | None) -> Any:
        """What the kernels evaluate. Only laws that vary in time look at the panel."""
        return make_law([self._tables()], max(self._order, 1), self._n_symbols)

    def _chain(self, panel: Panel) -> Chain:
        return make_chain(self._law(panel), [InitialLaw(*self._initial_law)], self._width)

    def _linear_law(self) -> Array | None:
        return linear_law([self._tables()], max(self._order, 1), self._n_symbols)

    def _filter(self, panel: Panel) -> Filter:
        dtype = code_dtype(self._n_symbols)
        return Filter(self._chain(panel), np.asarray(panel.flat, dtype), panel.offsets)

    def _predictive(self, panel: Panel, cells: Array, horizon: int = 1) -> Categorical:
        linear = self._linear_law() if horizon > 1 else None
        return Categorical(self._filter(panel).predict(cells, horizon, linear), self.states_)

    def _forecast_law(self, panel: Panel, origins: Array, n_steps: int) -> Categorical:
        laws = self._filter(panel).forecast(panel.cells(origins), n_steps, self._linear_law())
        return Categorical(laws.reshape(-1, len(self.states_)), self.states_)

    def _log_proba(self, panel: Panel) -> Array:
        return self._filter(panel).log_proba().reshape(panel.values.shape)

    def _score_cells(self, panel: Panel) -> Array:
        scores = self._log_proba(panel)
        return np.maximum(scores, LOG_EPSILON, out=scores)

    def _total_score(self, panel: Panel) -> tuple[float, float]:
        return self._filter(panel).total_log_proba(LOG_EPSILON)

    def _blank_values(self, n_steps: int) -> Array:
        return np.full((1, n_steps), MISSING, code_dtype(len(self.states_)))

    def _simulate(
        self, panel: Panel, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        codes = self._filter(panel).simulate(panel.cells(origins), n_steps, n_draws, rng)
        return decode(codes, self.states_)

    def _finite_view(self, panel: Panel) -> FiniteView:
        return FiniteView(self._filter(panel), self.states_)

    def _expanded(self) -> Expanded:
        """The model as a first-order chain on its contexts."""
        check_is_fitted(self)
        order, n_symbols = max(self._order, 1), self._n_symbols
        matrix = expanded_matrix(self._tables(), order, n_symbols)
        newest = np.arange(matrix.shape[0]) % n_symbols // self._width
        start = initial.to_dense(InitialLaw(*self._initial_law))
        return Expanded(matrix, self._node_labels(), newest, start, self._width > 1)

    def _node_labels(self) -> pd.Index:
        """The contexts, in the order of a dense table's rows."""
        states = state_index(self.states_)
        if self._width > 1:
            return pd.MultiIndex.from_product([states, range(self._width)], names=["state", "type"])
        if self._order <= 1:
            return states
        names = [f"lag_{lag}" for lag in range(self._order, 0, -1)]
        return pd.MultiIndex.from_product([states] * self._order, names=names)
