"""The public methods that give the probabilities of states or counts."""

from typing import Any, overload

import numpy as np
import pandas as pd

from skmarkov._base._decisions import DecisionMethods
from skmarkov._base._number_methods import NumberMethods, only_for
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Plain
from skmarkov._base._wrappers import check_order_unused
from skmarkov._series.labels import are_sorted, state_index
from skmarkov._utils.codes import decode
from skmarkov._utils.validation import Array, check_integer, check_size


def _has_two_sorted_states(traits: Traits) -> bool:
    return traits.states is not None and len(traits.states) == 2 and are_sorted(traits.states)


_if_finite = only_for(lambda traits: traits.is_finite)


class ProbaMethods(NumberMethods, DecisionMethods):
    """Labels that are numbers have means and quantiles too."""

    @property
    def classes_(self) -> Array:
        """`states_`, under scikit-learn's name."""
        if (states := self._traits.states) is None:
            raise AttributeError("classes_ belongs to fitted models with finitely many states.")
        return states

    @_if_finite
    def predict_top_k(self, X: Any, k: int) -> Array:
        """The k most probable states of each row of X given the rows before it, the best first.

        Ties go to the state that comes first in `states_`. No table of all the probabilities is
        built.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        k : int
            How many states to give for each row.

        Returns
        -------
        ndarray of shape (n, k) or (n, n_columns, k)
            The labels of the states.
        """
        panel = self._read(X, needs_values=False)
        check_integer("k", k, 1)
        codes = self._predictor(panel).likeliest(panel.cells(panel.layout.row_steps), int(k))
        states = self._traits.states
        return panel.by_row(codes if states is None else decode(codes, states))

    @only_for(_has_two_sorted_states)
    def decision_function(self, X: Any) -> Array:
        """The log odds of the second of two states, for each row of X given the rows before it.

        scikit-learn's "roc_auc" scorer calls this. It exists only if `states_` is in sorted order.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
            Positive where the second state is the more probable.
        """
        logs = np.log(np.maximum(self.predict_proba(X), np.finfo(float).eps))
        return logs[..., 1] - logs[..., 0]

    @_if_finite
    def predict_proba(self, X: Any) -> Array:
        """The probability of each state at each row of X, given the rows before it.

        Missing values among the earlier rows are marginalised.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n, n_states) or (n, n_columns, n_states)
            The last axis follows `states_`, or the counts from 0.
        """
        panel, law = self._predict_rows(X)
        check_order_unused(law.states)
        return panel.by_row(law.proba)

    @overload
    def forecast_proba(
        self,
        X: Plain,
        steps: int = ...,
        *,
        exog: Any = ...,
        start: None = ...,
        max_count: int | None = ...,
    ) -> Array: ...
    @overload
    def forecast_proba(
        self,
        X: pd.Series | pd.DataFrame,
        steps: int = ...,
        *,
        exog: Any = ...,
        start: None = ...,
        max_count: int | None = ...,
    ) -> pd.DataFrame: ...
    @overload
    def forecast_proba(
        self,
        X: Any,
        steps: int = ...,
        *,
        exog: Any = ...,
        start: Any = ...,
        max_count: int | None = ...,
    ) -> Any: ...
    @only_for(lambda traits: traits.is_finite or traits.kind == "counts")
    def forecast_proba(
        self,
        X: Any,
        steps: int = 1,
        *,
        exog: Any = None,
        start: Any = None,
        max_count: int | None = None,
    ) -> Any:
        """The probability of each state, or count, at each time step after the end of X.

        Parameters
        ----------
        X : Series, DataFrame, array-like or None
            The history, as in `forecast`.
        steps : int, default=1
            How many time steps to forecast.
        exog : DataFrame or array-like of shape (steps, n_exog), optional
            The covariates of the future steps, if the model has any, as in `forecast`.
        start : date or Period, optional
            The date of the first forecast step, if X is one series without dates.
        max_count : int, optional
            For unbounded counts, the highest one whose probability is given; by default the highest
            in training. A row then sums to 1 less the probability of any higher count.

        Returns
        -------
        ndarray of shape (steps, n_states) or (steps, n_columns, n_states)
            For pandas input, a DataFrame on the future index with a column for each state or count.
        """
        future, law = self._forecast(X, steps, exog, start)
        if self._traits.is_finite:
            if max_count is not None:
                raise ValueError("This model has finitely many states. Leave max_count out.")
            return future.arrange(law.proba, state_index(law.states))
        check_integer("max_count", max_count, 0, optional=True)
        size = 1 + int(self._traits.largest_count if max_count is None else max_count)
        check_size("These probabilities", [future.n_cells, size], "Lower max_count.")
        return future.arrange(law.count_proba(size), pd.RangeIndex(size))
