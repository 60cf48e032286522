"""Forecasts, simulations and updates through a fitted pipeline or search.

scikit-learn's ``Pipeline`` hands on `predict` and `score`, but none of these.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._ahead import exog_for_model
from skmarkov._base._estimator import all_or_nothing, is_frozen, unfreeze
from skmarkov._base._pipelines import final_model, steps_of, transformed
from skmarkov._base._tables import TableReader
from skmarkov._series.frames import as_frame

__all__ = [
    "forecast",
    "forecast_hitting_proba",
    "forecast_interval",
    "forecast_proba",
    "forecast_quantiles",
    "forecast_reward",
    "forget",
    "sample",
    "sample_paths",
    "update",
]

_Estimator = TypeVar("_Estimator")


def forecast(estimator: Any, X: Any, steps: int = 1, **params: Any) -> Any:
    """Transform X by the pipeline's steps, and forecast with the model that ends it.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    X : Series, DataFrame, array-like or None
        The history, as the pipeline's first step takes it; None for the model's memory.
    steps : int, default=1
        How many time steps to forecast.
    **params
        For the model's `forecast`. Give `exog` the columns and units of X: it passes through the
        earlier steps too. Columns with names that only the model sees go to it as they are.

    Returns
    -------
    ndarray, Series or DataFrame
        In the model's units: bins stay bins.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline
    >>> rain = [0, 0, 7, 3, 9, 0, 0, 0, 4, 6]
    >>> pipe = make_pipeline(Discretizer([0], labels=["dry", "wet"]), MarkovChain()).fit(rain)
    >>> pipeline.forecast(pipe, rain, steps=2).tolist()
    ['wet', 'wet']
    """
    return _call("forecast", estimator, X, steps, **params)


def forecast_proba(estimator: Any, X: Any, steps: int = 1, **params: Any) -> Any:
    """Forecast the probability of each state with the model that ends a pipeline.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    X : Series, DataFrame, array-like or None
        The history, as the pipeline's first step takes it; None for the model's memory.
    steps : int, default=1
        How many time steps to forecast.
    **params
        For the model's `forecast_proba`, such as `exog`, which is given as in `forecast`.

    Returns
    -------
    ndarray or DataFrame
        A row for each future step, and a column for each of the model's states.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline
    >>> rain = [0, 0, 7, 3, 9, 0, 0, 0, 4, 6]
    >>> pipe = make_pipeline(Discretizer([0]), MarkovChain()).fit(rain)
    >>> pipeline.forecast_proba(pipe, rain)
    array([[0.25, 0.75]])
    """
    return _call("forecast_proba", estimator, X, steps, **params)


def forecast_quantiles(
    estimator: Any, X: Any, steps: int = 1, q: Any = (0.05, 0.5, 0.95), **params: Any
) -> Any:
    """Forecast quantiles with the model that ends a pipeline.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    X : Series, DataFrame, array-like or None
        The history, as the pipeline's first step takes it; None for the model's memory.
    steps : int, default=1
        How many time steps to forecast.
    q : float or list of float, default=(0.05, 0.5, 0.95)
        The quantile levels, between 0 and 1.
    **params
        For the model's `forecast_quantiles`, such as `cumulative` and `exog`.

    Returns
    -------
    ndarray or DataFrame
        A row for each future step, and a column for each level, in the model's units.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import INAR, MarkovImputer, pipeline
    >>> beds = [3, 4, None, 5, 4, 2, 3, 3, 5, 6]
    >>> pipe = make_pipeline(MarkovImputer(INAR()), INAR()).fit(beds)
    >>> pipeline.forecast_quantiles(pipe, beds, steps=2).shape
    (2, 3)
    """
    return _call("forecast_quantiles", estimator, X, steps, q=q, **params)


def forecast_interval(
    estimator: Any, X: Any, steps: int = 1, level: float = 0.8, **params: Any
) -> Any:
    """Forecast, with a prediction interval, by the model that ends a pipeline.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    X : Series, DataFrame, array-like or None
        The history, as the pipeline's first step takes it; None for the model's memory.
    steps : int, default=1
        How many time steps to forecast.
    level : float, default=0.8
        The probability of the interval, between 0 and 1.
    **params
        For the model's `forecast_interval`, such as `exog`, which is given as in `forecast`.

    Returns
    -------
    ndarray or DataFrame
        A row for each future step, and the columns ``forecast``, ``lower`` and ``upper``.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import INAR, MarkovImputer, pipeline
    >>> beds = [3, 4, None, 5, 4, 2, 3, 3, 5, 6]
    >>> pipe = make_pipeline(MarkovImputer(INAR()), INAR()).fit(beds)
    >>> pipeline.forecast_interval(pipe, beds, steps=2).shape
    (2, 3)
    """
    return _call("forecast_interval", estimator, X, steps, level=level, **params)


def forecast_hitting_proba(estimator: Any, X: Any, states: Any, steps: int, **params: Any) -> Any:
    """The probability of having reached some states, by the model that ends a pipeline.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    X : Series, DataFrame, array-like or None
        The history, as the pipeline's first step takes it; None for the model's memory.
    states : list of labels
        The states to reach, as the model names them.
    steps : int
        How many time steps to forecast.
    **params
        For the model's `forecast_hitting_proba`, such as `exog`, which is given as in `forecast`.

    Returns
    -------
    ndarray, Series or DataFrame
        A probability for each future step.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline
    >>> rain = [0, 0, 7, 3, 9, 0, 0, 0, 4, 6]
    >>> pipe = make_pipeline(Discretizer([0], labels=["dry", "wet"]), MarkovChain()).fit(rain)
    >>> pipeline.forecast_hitting_proba(pipe, rain, ["dry"], steps=2)
    array([0.25  , 0.4375])
    """
    return _call("forecast_hitting_proba", estimator, X, steps, states=states, **params)


def forecast_reward(estimator: Any, X: Any, rewards: Any, steps: int, **params: Any) -> Any:
    """The expected running total of a reward for each state, by the model that ends a pipeline.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    X : Series, DataFrame, array-like or None
        The history, as the pipeline's first step takes it; None for the model's memory.
    rewards : dict or Series
        What a step in each of the model's states earns.
    steps : int
        How many time steps to forecast.
    **params
        For the model's `forecast_reward`, such as `discount` and `exog`.

    Returns
    -------
    ndarray, Series or DataFrame
        The total up to each future step.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline
    >>> rain = [0, 0, 7, 3, 9, 0, 0, 0, 4, 6]
    >>> pipe = make_pipeline(Discretizer([0], labels=["dry", "wet"]), MarkovChain()).fit(rain)
    >>> pipeline.forecast_reward(pipe, rain, {"dry": 100}, steps=2)
    array([25.  , 58.75])
    """
    return _call("forecast_reward", estimator, X, steps, rewards=rewards, **params)


def sample_paths(estimator: Any, X: Any, steps: int, n_paths: int, **params: Any) -> Any:
    """Simulate futures of every sequence, with the model that ends a pipeline.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    X : Series, DataFrame, array-like or None
        The history, as the pipeline's first step takes it; None for the model's memory.
    steps : int
        How many time steps each path has.
    n_paths : int
        How many paths to draw for each sequence.
    **params
        For the model's `sample_paths`, such as `random_state` and `exog`.

    Returns
    -------
    DataFrame
        A row for each sequence, path and step, in the model's units.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline
    >>> rain = [0, 0, 7, 3, 9, 0, 0, 0, 4, 6]
    >>> pipe = make_pipeline(Discretizer([0], labels=["dry", "wet"]), MarkovChain()).fit(rain)
    >>> pipeline.sample_paths(pipe, rain, steps=3, n_paths=10).shape
    (30, 2)
    """
    return _call("sample_paths", estimator, X, steps, n_paths=n_paths, **params)


def sample(
    estimator: Any,
    n_samples: Any = 1,
    steps: int | None = None,
    *,
    history: Any = None,
    **params: Any,
) -> Any:
    """Simulate the model that ends a pipeline, after a history that the steps transform.

    Call it as the model's own method, ``sample(estimator, n_samples, history=X)``, or as
    `forecast`, ``sample(estimator, X, steps)``.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        A skmarkov model, or a ``Pipeline`` or search such as ``GridSearchCV`` that ends in one.
    n_samples : int, or the history, default=1
        The number of time steps to simulate. In the second form of the call, the history.
    steps : int, optional
        The number of steps, if the history comes first.
    history : Series, DataFrame or array-like, optional
        The rows to continue, as the pipeline's first step takes them.
    **params
        For the model's `sample`, such as `random_state`, and `exog`, given as in `forecast`.

    Returns
    -------
    ndarray, Series or DataFrame
        The simulation, in the model's units: bins stay bins.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline
    >>> pipe = make_pipeline(Discretizer([0], labels=["dry", "wet"]), MarkovChain()).fit([0, 5] * 4)
    >>> pipeline.sample(pipe, 3, history=[0, 8]).tolist()
    ['dry', 'wet', 'dry']
    """
    if hasattr(n_samples, "__len__"):
        history, n_samples = n_samples, 1
    steps = n_samples if steps is None else steps
    past = transformed(estimator, history)
    exog = exog_for_model(estimator, history, steps, params.pop("exog", None))
    return final_model(estimator).sample(steps, history=past, exog=exog, **params)


def update(estimator: _Estimator, X: Any) -> _Estimator:
    """Add new rows to the stored history of every skmarkov step of a pipeline, without refitting.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        It may end in any estimator. Steps inside a ``ColumnTransformer``, ``FeatureUnion``,
        ``CalibratedClassifierCV`` or threshold classifier are updated too.
    X : Series, DataFrame or array-like
        Later rows, as the first step takes them.

    Returns
    -------
    estimator
        The same object, updated in place.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline
    >>> rain = pd.Series([0, 5, 0, 5, 0, 5, 0], pd.date_range("2026-01-01", periods=7))
    >>> pipe = make_pipeline(Discretizer([0]), MarkovChain(remember=True)).fit(rain[:5])
    >>> pipeline.update(pipe, rain[5:6]).predict(rain[6:])
    array([0])
    """
    if not hasattr(estimator, "response_method"):  # a threshold on a fitted model needs no fit
        check_is_fitted(estimator)
    moves = {id(step): (step, rows) for step, rows in _moves(estimator, X)}.values()
    if not moves:
        raise ValueError("estimator has no skmarkov step, and so no memory to move on.")
    with ExitStack() as stack:
        for step, rows in moves:
            stack.enter_context(all_or_nothing(step))
            step.update(rows)
    return estimator


def forget(estimator: _Estimator, sequences: Any) -> _Estimator:
    """Drop sequences from the stored history of every skmarkov step of a pipeline.

    Parameters
    ----------
    estimator : fitted pipeline, search or model
        As in `update`.
    sequences : list of names
        As in a model's `forget`.

    Returns
    -------
    estimator
        The same object, changed in place.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmarkov import Discretizer, MarkovChain, pipeline, stack_sequences
    >>> rain = stack_sequences({"north": [0, 5, 0], "south": [5, 0, 5]})
    >>> pipe = make_pipeline(Discretizer([0]), MarkovChain()).fit(rain)
    >>> pipeline.forecast(pipeline.forget(pipe, ["north"]), None).index.tolist()
    [('south', 3)]
    """
    steps = {id(step): step for step, _ in _moves(estimator, None) if hasattr(step, "forget")}
    if not steps:
        raise ValueError("estimator has no skmarkov step with a memory, and so nothing to forget.")
    for step in steps.values():
        step.forget(sequences)
    return estimator


def _call(method: str, estimator: Any, X: Any, steps: int, exog: Any = None, **params: Any) -> Any:
    forecaster = getattr(final_model(estimator), method)
    history = transformed(estimator, X)
    return forecaster(
        history, steps=steps, exog=exog_for_model(estimator, X, steps, exog), **params
    )


def _moves(estimator: Any, X: Any) -> Iterator[tuple[Any, Any]]:
    """Each skmarkov step with its input; without X, with None."""
    steps = steps_of(estimator)
    for i, step in enumerate(steps):
        if isinstance(step, TableReader):
            yield step, X
        for _, part in getattr(step, "transformer_list", []):
            yield from _moves(part, X)
        for _, part, columns in getattr(step, "transformers_", []):
            if X is None:
                yield from _moves(part, None)
            elif _has_memory(part) and (rows := _columns(X, columns)).shape[1:] != (0,):
                yield from _moves(part, rows)
        for calibrated in getattr(step, "calibrated_classifiers_", []):
            yield from _moves(calibrated.estimator, X)
        if hasattr(step, "response_method"):  # a threshold, whose estimator may have come fitted
            yield from _moves(getattr(step, "estimator_", step.estimator), X)
        if X is not None and any(map(_has_memory, steps[i + 1 :])):
            X = step.transform(X)


def _has_memory(step: Any) -> bool:
    parts = [step, *step.get_params().values()] if hasattr(step, "get_params") else []
    return any(
        _has_memory(unfreeze(part)) if is_frozen(part) else isinstance(part, TableReader)
        for part in parts
    )


def _columns(X: Any, columns: Any) -> Any:
    frame = X if isinstance(X, pd.DataFrame) else as_frame(X)
    if frame is None:
        return X[:, columns]
    names = pd.Series(list(frame.columns), list(frame.columns))
    ends = [columns.start, columns.stop] if isinstance(columns, slice) else np.ravel(columns)
    by_name = any(isinstance(each, str) for each in ends)
    chosen = names.loc[columns] if by_name else names.iloc[columns]
    part = frame[chosen.tolist() if isinstance(chosen, pd.Series) else chosen]
    return part if frame is X else part.to_native()
