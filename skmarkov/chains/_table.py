"""Chains with one free row of probabilities for each context of some lags."""

from typing import Any, get_args

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._labels import LabelModel
from skmarkov._base._summary import no_data_error, wilson_table
from skmarkov._base._traits import FitTraits
from skmarkov._base._typing import Dof
from skmarkov._inference.counting import Windows, distinct_rows
from skmarkov._inference.expanded import FixedChain
from skmarkov._inference.tables import LagTable, absorb
from skmarkov._series.labels import check_states, state_index
from skmarkov._utils.codes import all_contexts, context_numbers
from skmarkov._utils.validation import (
    Array,
    check_number,
    check_option,
    check_size,
)

_LISTED_CELLS = 10**6


class TableModel(LabelModel):
    alpha: float
    dof: Dof
    _table: LagTable
    _counts: Windows | None

    @property
    def transition_matrix_(self) -> Array:
        """The distribution of the next state after each context, in lexicographic order."""
        table, n_states = self._tables()[0], len(self.states_)
        matrix = table.to_dense(n_states)
        return absorb(matrix, np.arange(len(matrix)) % n_states, self._certain(table.lags))

    @property
    def counts_(self) -> Array:
        """How often each transition was seen, laid out as `transition_matrix_`."""
        n_states, windows = len(self.states_), self._fitted_windows()
        shape = (n_states ** windows.contexts.shape[1], n_states)
        check_size("The dense table", shape, "Use summary(), which lists the transitions seen.")
        counts = np.zeros(shape, windows.counts.dtype)
        counts[context_numbers(windows.contexts, n_states), windows.targets] = windows.counts
        return counts

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The transition probabilities with binomial standard errors and Wilson intervals.

        Errors and intervals come from the counts, without `alpha`. A table of over a million
        cells lists only the transitions seen.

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
        check_is_fitted(self)
        if self._counts is None:
            raise no_data_error(self)
        table, n_states = self._tables()[0], len(self.states_)
        if n_states ** (len(table.lags) + 1) <= _LISTED_CELLS:
            rows, dense = all_contexts(n_states, len(table.lags) + 1), self.counts_
            estimates, counts = self.transition_matrix_.ravel(), dense.ravel()
            totals = np.repeat(dense.sum(axis=1), n_states)
        else:
            rows, counts = windows = self._fitted_windows()
            estimates = np.where(self._is_free(table.lags, windows), table.cell_probabilities(), 1)
            totals = np.repeat(windows.context_counts()[1], np.diff(table.starts))
        names = [*(f"lag_{lag}" for lag in reversed(table.lags)), "state"]
        index = pd.MultiIndex([state_index(self.states_)] * len(names), list(rows.T), names=names)
        return wilson_table(index, estimates, counts, totals, confidence_level)

    @property
    def _fit_traits(self) -> FitTraits:
        return super()._fit_traits._replace(is_free_table=True, is_regular=not self.alpha)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("alpha", self.alpha, 0)
        check_option("dof", self.dof, get_args(Dof))

    def _chain(self) -> FixedChain:
        """Without smoothing, a context that is entered but never left has a made-up row too."""
        chain, n_states = super()._chain(), len(self.states_)
        is_full = len(chain.tables[0].lags) == self._order > 1
        if chain.guessed or self.alpha or self._counts is None or not is_full:
            return chain
        windows = self._fitted_windows()
        both = np.vstack([windows.contexts, windows.rows[:, 1:]])
        rows, n_left = distinct_rows(both, np.repeat([1.0, 1e-300], len(windows.rows)), n_states)
        entered = rows[(n_left < 1) & ~np.isin(rows[:, -1], self._absorbing)]
        return chain._replace(guessed=list(map(tuple, self.states_[entered].tolist())))

    def _tables(self) -> list[LagTable]:
        return [self._table]

    def _fitted_windows(self) -> Windows:
        if self._counts is None:
            raise AttributeError(str(no_data_error(self)))
        return self._counts

    def _estimate(self, lags: tuple[int, ...], windows: Windows) -> None:
        n_states = len(self.states_)
        table = LagTable.from_windows(lags, windows, n_states, self.alpha)
        self._order, self._table, self._counts = max(lags, default=0), table, windows
        logs = np.log(table.cell_probabilities()) * self._is_free(lags, windows)
        self.log_likelihood_ = float(np.sum(windows.counts * logs))
        n_rows = n_states ** len(lags)
        self.n_parameters_ = (n_rows - n_rows // n_states * len(self._certain(lags))) * (
            n_states - 1
        )
        if self.dof == "observed":
            self.n_parameters_ = windows.n_observed_parameters()

    def _certain(self, lags: tuple[int, ...]) -> tuple[int, ...]:
        """The absorbing states, if a table of these lags shows them."""
        return self._absorbing if 1 in lags else ()

    def _is_free(self, lags: tuple[int, ...], windows: Windows) -> Any:
        return ~np.isin(windows.contexts[:, -1], held) if (held := self._certain(lags)) else True

    def _adopt(self, lags: tuple[int, ...], matrix: Any, states: Any) -> None:
        n_states = matrix.shape[1]
        if matrix.shape[0] != n_states ** len(lags):
            raise ValueError(
                f"transition_matrix must have {n_states}**{len(lags)} rows, one for each context "
                f"of the lags {lags}; got {matrix.shape[0]}."
            )
        self.states_ = check_states(states, n_states)
        self._order, self._counts = max(lags, default=0), None
        self._table = LagTable.from_matrix(lags, matrix)
        self.n_parameters_ = matrix.shape[0] * (n_states - 1)
