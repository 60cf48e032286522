"""Models on finitely many states."""

from abc import abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._methods import ProbaMethods
from skmarkov._base._traits import Traits
from skmarkov._inference.counting import Windows, some_windows, windows_of
from skmarkov._inference.expanded import FixedChain, expanded_matrix, node_labels
from skmarkov._inference.process import Process, Regime
from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.chain import (
    EXACT_CONTEXTS,
    InitialLaw,
)
from skmarkov._inference.sparse.process import SparseProcess, Tables, Transition, simulated_opening
from skmarkov._inference.tables import LagTable
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._series.labels import (
    check_poolable,
    encode,
    factorize,
    find_states,
)
from skmarkov._series.matrices import check_distribution
from skmarkov._series.panel import Panel
from skmarkov._series.sampling import sampled
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, check_size

_MOST_OPENING_CELLS = 2**28  # beyond, a sample of the contexts stands for all
BY_SEQUENCE = (
    "Or ask of each sequence, with the model's forecast_hitting_proba, forecast_reward or "
    "sample_paths."
)


class StateModel(ProbaMethods):
    """A subclass fits itself from `_windows`, calls `_fit_initial_law`, and supplies `_tables`."""

    states: Any
    states_: Array
    _initial_law: InitialLaw
    _width = 1  # hidden types behind each state
    _absorbing: tuple[int, ...] = ()

    @abstractmethod
    def _tables(self) -> list[LagTable]:
        """The terms whose sum is the next-symbol distribution."""

    @property
    def initial_distribution_(self) -> Array:
        """The distribution of the first context of a sequence, in lexicographic order."""
        law = initial.to_dense(self._opening())
        return law if self._width == 1 else law.reshape(-1, self._width).sum(axis=1)

    @property
    def stationary_distribution_(self) -> Array:
        """The long-run share of each state, starting from the initial distribution."""
        chain = self._chain().expanded()
        return np.bincount(chain.states, limiting_distribution(chain.matrix, chain.start))

    def __dir__(self) -> list[str]:
        # A notebook's display evaluates every listed attribute, and so does scikit-learn's
        # `__dir__`. Dense tables of a large model would take seconds, or be refused.
        if not hasattr(self, "n_parameters_") or self._has_small_tables:
            return list(super().__dir__())
        computed = {name for name in dir(type(self)) if name.endswith("_") and name[0] != "_"}
        return [
            name for name in object.__dir__(self) if name not in computed and hasattr(self, name)
        ]

    @property
    def _has_small_tables(self) -> bool:
        n_cells = (len(self.states_) * self._width) ** (max(self._order, 1) + 1)
        return bool(n_cells <= 2**12) and not (self._exog_names or self._traits.varies)

    @property
    def _traits(self) -> Traits:
        states, is_hidden = getattr(self, "states_", None), self._width > 1
        return super()._traits._replace(
            is_finite=True, states=states, absorbing=self._absorbing, has_hidden_state=is_hidden
        )

    def _opening(self) -> InitialLaw:
        return self._initial_law

    def _transition(self) -> Transition:
        return Tables(self._tables(), self._absorbing)

    def _process(self, panel: Panel) -> Process:
        regime = Regime(self._opening(), self._transition())
        return SparseProcess(panel, [regime], self.states_)

    def _check_has_table(self) -> None:
        check_is_fitted(self)
        if self._exog_names:
            raise ValueError(
                f"This {type(self).__name__} depends on the covariates {self._exog_names}, so it "
                f"has no single transition matrix. Fit it without exog. {BY_SEQUENCE}"
            )
        if self._traits.varies:
            raise ValueError(
                f"This {type(self).__name__} depends on more than its last states, so it has no "
                "single transition matrix. Fit it with memory=None and calendar=None. "
                f"{BY_SEQUENCE}"
            )

    def _chain(self) -> FixedChain:
        self._check_has_table()
        return FixedChain(
            self._tables(), self._opening(), self.states_, self._width, self._absorbing
        )

    def _encode(self, table: Table, *, reset: bool) -> Array:
        columns = [factorize(column) for column in table.columns]
        if reset:
            self.states_ = find_states(columns, self.states)
            check_poolable(columns, table.names)
        return encode(columns, self.states_)

    def _windows(self, panel: Panel, lags: Any) -> Windows:
        """The distinct complete windows of these ascending lags; there is at least one."""
        return some_windows(panel, lags, len(self.states_))

    def _fit_initial_law(
        self,
        panel: Panel,
        windows: Windows | None = None,
        *,
        alpha: float = 0.0,
        escape: bool = True,
    ) -> None:
        """Take the initial distribution from the panel's contexts, or from its `windows`.

        With `escape`, a first context is not impossible merely because it was never seen.
        """
        n_states = len(self.states_)
        if windows is None or windows.rows.shape[1] != self._order + 1:
            lags, sample = range(1, self._order + 1), panel
            if self._order > 64 and panel.values.size * self._order > _MOST_OPENING_CELLS:
                cells = np.flatnonzero(panel.complete(lags))
                kept = np.zeros(panel.values.shape, bool)
                kept.flat[sampled(panel, cells, _MOST_OPENING_CELLS // (16 * self._order) + 1)] = (
                    True
                )
                sample = panel.restricted(kept)
            windows = windows_of(sample, lags, n_states)
        if windows.total:
            law = initial.from_windows(windows, n_states, alpha, escape)
        else:
            law = initial.from_frequencies(
                windows_of(panel, (), n_states), self._order, n_states, alpha
            )
        self._initial_law = law

    def _ready(self, initial_distribution: Any = None) -> Self:
        """Finish `from_params`: the initial distribution is the given or the stationary one."""
        order, n_states = max(self._order, 1), len(self.states_)
        self.freq_ = None
        if initial_distribution is not None:
            check_size("initial_distribution", [n_states] * order, "Leave it out.")
            labels = node_labels(self.states_, order)
            given = check_distribution("initial_distribution", initial_distribution, labels)
            law = initial.from_dense(given, order, n_states)
        elif n_states**order <= EXACT_CONTEXTS or order == 1:
            matrix = expanded_matrix(self._tables(), order, n_states)
            uniform = np.full(matrix.shape[0], 1 / matrix.shape[0])
            law = initial.from_dense(limiting_distribution(matrix, uniform), order, n_states)
        else:
            law = simulated_opening(self._transition(), order, n_states)
        self._initial_law = law
        return self

    def _lengthened(self, order: int, panel: Panel | None) -> Self:
        """Regimes start together, so their initial distributions must be of one length."""
        if self._width > 1 or max(self._order, 1) >= order:
            return self
        longer = copy(self)
        longer._order = order
        if panel is None:
            return longer._ready()
        longer._fit_initial_law(panel, alpha=getattr(self, "alpha", 0.0))
        return longer
