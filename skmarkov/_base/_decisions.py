"""The public methods that give each sequence's risk and value."""

from collections.abc import Mapping
from typing import Any, overload

import numpy as np
import pandas as pd

from skmarkov._base._model import SeriesModel
from skmarkov._base._number_methods import only_for
from skmarkov._base._typing import Plain
from skmarkov._series.labels import state_codes
from skmarkov._utils.validation import Array, check_number, show

_if_states = only_for(lambda traits: traits.is_finite and not traits.reads_vectors)


class DecisionMethods(SeriesModel):
    @overload
    def forecast_hitting_proba(
        self, X: Plain, states: Any, steps: int, *, exog: Any = ..., start: None = ...
    ) -> Array: ...
    @overload
    def forecast_hitting_proba(
        self, X: Any, states: Any, steps: int, *, exog: Any = ..., start: Any = ...
    ) -> Any: ...
    @_if_states
    def forecast_hitting_proba(
        self, X: Any, states: Any, steps: int, *, exog: Any = None, start: Any = None
    ) -> Any:
        """The probability of being in one of some states at any step so far, for each step ahead.

        Only the steps to come count. So a sequence that is now in such a state counts once it stays
        there or returns; in an absorbing state, that is certain. In continuous time, a visit that
        begins and ends between two steps is not seen.

        Parameters
        ----------
        X : Series, DataFrame, array-like or None
            The history, as in `forecast`.
        states : list of labels
            The states to reach, such as ``["late", "churned"]``.
        steps : int
            How many time steps to forecast.
        exog : DataFrame or array-like of shape (steps, n_exog), optional
            The covariates of the future steps, if the model has any, as in `forecast`.
        start : date or Period, optional
            The date of the first forecast step, if X is one series without dates.

        Returns
        -------
        ndarray, Series or DataFrame
            Laid out as the result of `forecast`, under the name ``hitting_proba``. It never falls
            from one step to the next.
        """
        future, traits = self._future(X, steps, exog, start), self._traits
        assert traits.states is not None
        codes, process = state_codes("states", states, traits.states), self._predictor(future.panel)
        is_target = np.isin(np.arange(len(traits.states)), codes)
        if set(codes) <= set(traits.absorbing):
            law: Any = process.forecast(future.origins, future.n_steps)
            proba = law.proba[:, is_target].sum(axis=1).reshape(-1, future.n_steps)
        else:
            proba = process.hitting(future.origins, future.n_steps, is_target)
        proba = np.minimum(np.maximum.accumulate(proba, axis=1), 1)
        return future.arrange(proba.ravel(), name="hitting_proba")

    @overload
    def forecast_reward(
        self,
        X: Plain,
        rewards: Any,
        steps: int,
        *,
        discount: float = ...,
        exog: Any = ...,
        start: None = ...,
    ) -> Array: ...
    @overload
    def forecast_reward(
        self,
        X: Any,
        rewards: Any,
        steps: int,
        *,
        discount: float = ...,
        exog: Any = ...,
        start: Any = ...,
    ) -> Any: ...
    @_if_states
    def forecast_reward(
        self,
        X: Any,
        rewards: Any,
        steps: int,
        *,
        discount: float = 1.0,
        exog: Any = None,
        start: Any = None,
    ) -> Any:
        r"""The expected running total of a reward for each state, such as a customer's value.

        .. math:: V_h = \sum_{k=1}^{h} \text{discount}^k \, E[\text{reward}(x_{t+k})]

        Parameters
        ----------
        X : Series, DataFrame, array-like or None
            The history, as in `forecast`. Its own rows earn nothing.
        rewards : dict or Series
            What a step in each state earns, or costs if it is negative. Other states earn 0.
        steps : int
            How many time steps to forecast.
        discount : float, default=1.0
            What a reward is worth one step earlier, from 0 to 1: 0.99 for a rate of 1% a step.
        exog : DataFrame or array-like of shape (steps, n_exog), optional
            The covariates of the future steps, if the model has any, as in `forecast`.
        start : date or Period, optional
            The date of the first forecast step, if X is one series without dates.

        Returns
        -------
        ndarray, Series or DataFrame
            Laid out as the result of `forecast`, under the name ``reward``. A sequence's last row
            holds its total.
        """
        check_number("discount, a factor such as 0.99,", discount, 0, 1)
        if not isinstance(rewards, Mapping | pd.Series):
            raise ValueError(
                "rewards must be a dict from states to numbers, such as {'active': 30}; got "
                f"{rewards!r:.60}."
            )
        for state, reward in (rewards := dict(rewards)).items():
            check_number(f"The reward of {show(state)}", reward)
        future, states = self._future(X, steps, exog, start), self._traits.states
        assert states is not None
        by_state = np.zeros(len(states))
        by_state[state_codes("rewards", list(rewards), states)] = list(rewards.values())
        law: Any = self._predictor(future.panel).forecast(future.origins, future.n_steps)
        means = (law.proba * by_state).sum(axis=1).reshape(-1, future.n_steps)
        totals = np.cumsum(means * float(discount) ** np.arange(1, future.n_steps + 1), axis=1)
        return future.arrange(totals.ravel(), name="reward")
