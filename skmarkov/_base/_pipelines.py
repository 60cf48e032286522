"""Looking inside scikit-learn's pipelines and searches."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import check_model
from skmarkov._base._estimator import unfreeze
from skmarkov._base._tables import TableReader


def steps_of(estimator: Any) -> list[Any]:
    """What X passes through, in order, out of any pipelines, searches and frozen wrappers."""
    estimator = unfreeze(estimator)
    if hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_)
    if not isinstance(estimator, Pipeline):
        return [] if estimator is None or isinstance(estimator, str) else [estimator]
    return [step for _, part in estimator.steps for step in steps_of(part)]


def final_model(estimator: Any) -> Any:
    if hasattr(estimator, "scoring") and hasattr(estimator, "refit"):
        check_is_fitted(estimator, "best_estimator_", msg="Fit the %(name)s first, with refit.")
    last = (steps_of(estimator) or [None])[-1]
    model = check_model(last, "The estimator, or the last step of its pipeline,")
    check_is_fitted(model)
    return model


def transformed(estimator: Any, X: Any) -> Any:
    """X as the last step gets it."""
    for step in steps_of(estimator)[:-1]:
        if isinstance(step, TableReader):
            step._check_has_target(X)
        X = step.transform(X)
    return X
