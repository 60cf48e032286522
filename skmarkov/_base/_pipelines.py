"""Looking inside scikit-learn's pipelines and searches."""

from collections.abc import Iterable
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import check_model, keys_of
from skmarkov._base._estimator import unfreeze
from skmarkov._base._tables import TableReader
from skmarkov._series.keys import Keys, with_keys
from skmarkov._series.layout import Layout
from skmarkov._series.placing import Reading, layout_of
from skmarkov._series.table import check_not_empty, split_columns


def steps_of(estimator: Any) -> list[Any]:
    """What X passes through, in order, out of any pipelines, searches and frozen wrappers."""
    estimator = unfreeze(estimator)
    if hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_)
    if not isinstance(estimator, Pipeline):
        return [] if estimator is None or isinstance(estimator, str) else [estimator]
    return [step for _, part in estimator.steps for step in steps_of(part)]


def last_step(estimator: Any) -> Any:
    """What a pipeline or search ends in, fitted or not."""
    last = (steps_of(estimator) or [None])[-1]
    is_search = hasattr(last, "scoring") and hasattr(last, "estimator")
    return last_step(last.estimator) if is_search else last


def final_model(estimator: Any) -> Any:
    if hasattr(estimator, "scoring") and hasattr(estimator, "refit"):
        check_is_fitted(estimator, "best_estimator_", msg="Fit the %(name)s first, with refit.")
    last = (steps_of(estimator) or [None])[-1]
    model = check_model(last, "The estimator, or the last step of its pipeline,")
    check_is_fitted(model)
    return model


def transformed(estimator: Any, X: Any) -> Any:
    """X as the last step gets it."""
    for step in [] if X is None else steps_of(estimator)[:-1]:
        if isinstance(step, TableReader):
            step._check_has_target(X)
        X = step.transform(X)
    return X


def input_name(name: Any, names: list[Any]) -> Any:
    """A column's name among the `names` of X, before a ``ColumnTransformer`` prefixed it."""
    bare = name.rpartition("__")[2] if isinstance(name, str) else name
    return bare if name not in names and bare in names else name


def input_keys(estimator: Any, names: list[Any]) -> Keys:
    """The estimator's keys, as the columns of X are named."""
    keys = keys_of(estimator).checked()
    sequence, time, target = (
        [input_name(x, names) for x in key] if isinstance(key, list) else input_name(key, names)
        for key in keys[:3]
    )
    return keys._replace(sequence=sequence, time=time, target=target)


def layout_for(estimators: Iterable[Any], X: Any) -> Layout:
    """X as the first of these unfitted estimators that names its columns will read it."""
    table = check_not_empty(split_columns(X), X)
    each = (input_keys(estimator, table.names) for estimator in estimators)
    keys = next((keys for keys in each if keys[:4] != Keys()[:4]), Keys())
    step = keys.declared_step()
    return layout_of(with_keys(table, keys), Reading(step, step is not None))
