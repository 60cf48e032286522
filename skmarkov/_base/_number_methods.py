"""The public methods that need the values to be numbers."""

from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Method, Plain, only_if
from skmarkov._distributions.base import Distribution
from skmarkov._inference.totals import total_quantiles
from skmarkov._utils.validation import (
    Array,
    check_flag,
    check_levels,
    check_number,
)


def only_for(condition: Callable[[Traits], bool]) -> Callable[[Method], Method]:
    def check(model: SeriesModel) -> bool:
        if not condition(model._traits):
            raise AttributeError(
                f"The method has no meaning for this model of {model._traits.kind}. If AutoMarkov "
                "took the values for another kind than they are, pass it kind=."
            )
        return True

    return only_if(check)


_if_numeric = only_for(lambda traits: traits.is_numeric)
_if_rain = only_for(lambda traits: traits.kind == "rain")


class NumberMethods(SeriesModel):
    @_if_numeric
    def predict_mean(self, X: Any) -> Array:
        """The mean of each row of X given the rows before it and its own covariates.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
            The conditional means.
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(law.mean())

    @_if_numeric
    def predict_quantiles(self, X: Any, q: Any = (0.05, 0.5, 0.95)) -> Array:
        """Quantiles of each row of X given the rows before it.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        q : float or list of float, default=(0.05, 0.5, 0.95)
            The quantile levels, between 0 and 1.

        Returns
        -------
        ndarray of shape (n, len(q)) or (n, n_columns, len(q))
            Without the last axis if `q` is a single number.
        """
        levels = check_levels(q)
        panel, law = self._predict_rows(X)
        quantiles = panel.by_row(law.quantiles(levels))
        return quantiles if np.ndim(q) else quantiles[..., 0]

    @overload
    def forecast_quantiles(
        self,
        X: Plain,
        steps: int = ...,
        q: Any = ...,
        *,
        exog: Any = ...,
        start: None = ...,
        cumulative: bool = ...,
    ) -> Array: ...
    @overload
    def forecast_quantiles(
        self,
        X: pd.Series | pd.DataFrame,
        steps: int = ...,
        q: Sequence[float] | Array = ...,
        *,
        exog: Any = ...,
        start: None = ...,
        cumulative: bool = ...,
    ) -> pd.DataFrame: ...
    @overload
    def forecast_quantiles(
        self,
        X: Any,
        steps: int = ...,
        q: Any = ...,
        *,
        exog: Any = ...,
        start: Any = ...,
        cumulative: bool = ...,
    ) -> Any: ...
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
        """Quantiles of each time step after the end of X, for prediction intervals.

        Parameters
        ----------
        X : Series, DataFrame, array-like or None
            The history, as in `forecast`.
        steps : int, default=1
            How many time steps to forecast.
        q : float or list of float, default=(0.05, 0.5, 0.95)
            The quantile levels, between 0 and 1.
        exog : DataFrame or array-like of shape (steps, n_exog), optional
            The covariates of the future steps, if the model has any, as in `forecast`.
        start : date or Period, optional
            The date of the first forecast step, if X is one series without dates.
        cumulative : bool, default=False
            Give quantiles of the running total of the future steps, such as the demand over a lead
            time. Beyond the first step they come from 4,000 seeded simulations of each sequence, or
            as few as 500 if the sequences times the steps exceed 2,500.

        Returns
        -------
        ndarray of shape (steps, len(q)) or (steps, n_columns, len(q))
            For pandas input, a DataFrame on the future index with a column for each level.
        """
        levels = check_levels(q)
        check_flag("cumulative", cumulative)
        future = self._future(X, steps, exog, start)
        process = self._predictor(future.panel)
        if cumulative:
            values = total_quantiles(
                process, future.origins, future.n_steps, levels, self._traits.states
            )
        else:
            values = process.forecast(future.origins, future.n_steps).quantiles(levels)
        return (
            future.arrange(values, pd.Index(levels)) if np.ndim(q) else future.arrange(values[:, 0])
        )

    @overload
    def forecast_interval(
        self, X: Plain, steps: int = ..., level: float = ..., *, exog: Any = ..., start: None = ...
    ) -> Array: ...
    @overload
    def forecast_interval(
        self,
        X: pd.Series | pd.DataFrame,
        steps: int = ...,
        level: float = ...,
        *,
        exog: Any = ...,
        start: None = ...,
    ) -> pd.DataFrame: ...
    @overload
    def forecast_interval(
        self, X: Any, steps: int = ..., level: float = ..., *, exog: Any = ..., start: Any = ...
    ) -> Any: ...
    @_if_numeric
    def forecast_interval(
        self, X: Any, steps: int = 1, level: float = 0.8, *, exog: Any = None, start: Any = None
    ) -> Any:
        """Forecast each time step after the end of X, with a central prediction interval.

        Counts come in whole steps, so their interval holds at least `level`, and may hold more.

        Parameters
        ----------
        X : Series, DataFrame, array-like or None
            The history, as in `forecast`.
        steps : int, default=1
            How many time steps to forecast.
        level : float, default=0.8
            The probability of the interval, between 0 and 1.
        exog : DataFrame or array-like of shape (steps, n_exog), optional
            The covariates of the future steps, if the model has any, as in `forecast`.
        start : date or Period, optional
            The date of the first forecast step, if X is one series without dates.

        Returns
        -------
        ndarray of shape (steps, 3) or (steps, n_columns, 3)
            The result of `forecast`, then the quantiles at ``(1 - level) / 2`` and
            ``(1 + level) / 2``. For a table, these are the columns ``forecast``, ``lower`` and
            ``upper``.
        """
        check_number("level, a probability such as 0.8,", level, 0, 1, strict=True)
        future, law = self._forecast(X, steps, exog, start)
        levels = np.round([(1 - level) / 2, (1 + level) / 2], 15)  # as a user would type them
        values = np.column_stack([law.point(), law.quantiles(levels)]).astype(float)
        return future.arrange(values, pd.Index(["forecast", "lower", "upper"]))


class RainMethods(SeriesModel):
    @_if_rain
    def predict_wet_proba(self, X: Any) -> Array:
        """The probability that each row of X is wet, given the rows before it.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
            The probabilities.
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(_wet_proba(law, panel.n_columns * panel.layout.n_rows))

    @overload
    def forecast_wet_proba(
        self, X: Plain, steps: int = ..., *, exog: Any = ..., start: None = ...
    ) -> Array: ...
    @overload
    def forecast_wet_proba(
        self, X: pd.Series, steps: int = ..., *, exog: Any = ..., start: None = ...
    ) -> pd.Series: ...
    @overload
    def forecast_wet_proba(
        self, X: Any, steps: int = ..., *, exog: Any = ..., start: Any = ...
    ) -> Any: ...
    @_if_rain
    def forecast_wet_proba(
        self, X: Any, steps: int = 1, *, exog: Any = None, start: Any = None
    ) -> Any:
        """The probability that each time step after the end of X is wet.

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

        Returns
        -------
        ndarray, Series or DataFrame
            The probabilities, laid out as the result of `forecast`.
        """
        future, law = self._forecast(X, steps, exog, start)
        return future.arrange(_wet_proba(law, future.n_cells))


def _wet_proba(law: Distribution, n_cells: int) -> Array:
    """Every model predicts a dry day as 0."""
    return 1 - law.cdf(np.zeros(n_cells))[1]
