"""The public methods that only some kinds of value allow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._distributions.base import Distribution
from skmarkov._inference.totals import total_quantiles
from skmarkov._series.labels import state_index
from skmarkov._utils.codes import decode
from skmarkov._utils.validation import Array, check_flag, check_integer, check_levels, check_size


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

    @_only_if(lambda traits: traits.is_finite or traits.kind == "counts")
    def forecast_proba(
        self,
        X: Any,
        steps: int = 1,
        *,
        exog: Any = None,
        start: Any = None,
        max_count: int | None = None,
    ) -> Any:
        """The marginal distribution of each step of `forecast`.

        Parameters
        ----------
        X, steps, exog, start
            As in `forecast`.
        max_count : int, optional
            For counts with no bound, the last one whose probability is given; by default the
            largest in training. A row lacks from 1 the probability of any higher count.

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
        cumulative: bool = False,
    ) -> Any:
        """Quantiles of each step of `forecast`.

        Parameters
        ----------
        X, steps, exog, start
            As in `forecast`.
        q : float or list of float, default=(0.05, 0.5, 0.95)
        cumulative : bool, default=False
            Give those of the total up to each step, such as the demand over a lead time. Beyond the
            first step they come from 4,000 seeded simulations of each sequence.

        Returns
        -------
        ndarray of shape (steps, len(q)) or (steps, n_columns, len(q))
            For pandas input, a DataFrame on the future index with a column for each level.
        """
        levels = check_levels(q)
        check_flag("cumulative", cumulative)
        future = self._future(X, steps, exog, start)
        process = self._process(future.panel)
        if cumulative:
            values = total_quantiles(process, future.origins, future.n_steps, levels)
        else:
            values = process.forecast(future.origins, future.n_steps).quantiles(levels)
        return (
            future.arrange(values, pd.Index(levels)) if np.ndim(q) else future.arrange(values[:, 0])
        )


class RainMethods(SeriesModel):
    @_if_rain
    def predict_wet_proba(self, X: Any) -> Array:
        """The probability that each row of X is wet, given the rows before it."""
        panel, law = self._predict_rows(X)
        return panel.by_row(_wet_proba(law, panel.n_columns * panel.layout.n_rows))

    @_if_rain
    def forecast_wet_proba(
        self, X: Any, steps: int = 1, *, exog: Any = None, start: Any = None
    ) -> Any:
        """The probability that each step of `forecast` is wet."""
        future, law = self._forecast(X, steps, exog, start)
        return future.arrange(_wet_proba(law, future.n_cells))


def _wet_proba(law: Distribution, n_cells: int) -> Array:
    """Every model predicts a dry day as 0."""
    return 1 - law.cdf(np.zeros(n_cells))[1]
