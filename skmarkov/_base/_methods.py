"""The public methods that only some kinds of value allow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._series.labels import state_index
from skmarkov._utils.codes import decode
from skmarkov._utils.validation import Array, check_integer, check_levels


def _only_if(condition: Callable[[Traits], bool]) -> Any:
    return available_if(lambda self: condition(self._traits))


def _has_two_sorted_states(traits: Traits) -> bool:
    states = traits.states
    return states is not None and len(states) == 2 and state_index(states).is_monotonic_increasing


_if_finite = _only_if(lambda traits: traits.is_finite)
_if_numeric = _only_if(lambda traits: traits.kind in ("counts", "rain", "real"))
_if_rain = _only_if(lambda traits: traits.kind == "rain")


class ProbaMethods(SeriesModel):
    @property
    def classes_(self) -> Array:
        """`states_`, under scikit-learn's name."""
        if (states := self._traits.states) is None:
            raise AttributeError("classes_ belongs to fitted models with finitely many states.")
        return states

    @_if_finite
    def predict_top_k(self, X: Any, k: int) -> Array:
        """The k most probable states of each row of X given the rows before it, the best first.

        Ties go to the earlier state. No table of all the probabilities is built.

        Returns
        -------
        ndarray of shape (n, k) or (n, n_columns, k)
        """
        panel = self._read(X, needs_values=False)
        check_integer("k", k, 1)
        codes = self._process(panel).likeliest(panel.cells(panel.layout.row_steps), int(k))
        states = self._traits.states
        return panel.by_row(codes if states is None else decode(codes, states))

    @_only_if(_has_two_sorted_states)
    def decision_function(self, X: Any) -> Array:
        """For two states in sorted order, the log odds of the second, as "roc_auc" wants them.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
        """
        logs = np.log(np.maximum(self.predict_proba(X), np.finfo(float).eps))
        return logs[..., 1] - logs[..., 0]

    @_if_finite
    def predict_proba(self, X: Any) -> Array:
        """The distribution of each row of X given the rows before it, over what is unknown too.

        Returns
        -------
        ndarray of shape (n, n_states) or (n, n_columns, n_states)
            The last axis follows `states_`, or the counts from 0.
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(law.proba)

    @_if_finite
    def forecast_proba(self, X: Any, steps: int = 1, *, exog: Any = None, start: Any = None) -> Any:
        """The marginal distribution of each step of `forecast`, which has the same parameters.

        Returns
        -------
        ndarray of shape (steps, n_states) or (steps, n_columns, n_states)
            For pandas input, a DataFrame on the future index with a column for each state.
        """
        future, law = self._forecast(X, steps, exog, start)
        return future.arrange(law.proba, state_index(law.states))


class NumberMethods(SeriesModel):
    @_if_numeric
    def predict_mean(self, X: Any) -> Array:
        """The mean of each row of X given the rows before it and its own covariates.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(law.mean())

    @_if_numeric
    def predict_quantiles(self, X: Any, q: Any = (0.05, 0.5, 0.95)) -> Array:
        """Quantiles of each row of X given the rows before it.

        Returns
        -------
        ndarray of shape (n, len(q)) or (n, n_columns, len(q))
            Without the last axis if `q` is a single number.
        """
        levels = check_levels(q)
        panel, law = self._predict_rows(X)
        quantiles = panel.by_row(law.quantiles(levels))
        return quantiles if np.ndim(q) else quantiles[..., 0]

    @_if_numeric
    def forecast_quantiles(
        self,
        X: Any,
        steps: int = 1,
        q: Any = (0.05, 0.5, 0.95),
        *,
        exog: Any = None,
        start: Any = None,
    ) -> Any:
        """Quantiles of each step of `forecast`, which has the same other parameters.

        Returns
        -------
        ndarray of shape (steps, len(q)) or (steps, n_columns, len(q))
            For pandas input, a DataFrame on the future index with a column for each level.
        """
        levels = check_levels(q)
        future, law = self._forecast(X, steps, exog, start)
        values = law.quantiles(levels)
        return (
            future.arrange(values, pd.Index(levels)) if np.ndim(q) else future.arrange(values[:, 0])
        )


class RainMethods(SeriesModel):
    @_if_rain
    def predict_wet_proba(self, X: Any) -> Array:
        """The probability that each row of X is wet, given the rows before it."""
        panel = self._read(X, needs_values=False)
        process: Any = self._process(panel)
        law = process.underlying.predict(panel.cells(panel.layout.row_steps))
        return panel.by_row(law.proba[:, 1])

    @_if_rain
    def forecast_wet_proba(self, X: Any, steps: int = 1, *, start: Any = None) -> Any:
        """The probability that each step of `forecast` is wet."""
        future = self._future(X, steps, None, start)
        process: Any = self._process(future.panel)
        return future.arrange(
            process.underlying.forecast(future.origins, future.n_steps).proba[:, 1]
        )
