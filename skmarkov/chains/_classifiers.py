"""Fitting the classifier that a user gives to `LearnedChain`."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skmarkov._base._estimator import is_frozen
from skmarkov._utils.validation import Array


def fit_given(
    classifier: Any, inputs: Array, targets: Array, weights: Array, states: Array
) -> tuple[Any, Array]:
    """The fitted classifier, and the state of each column of its probabilities."""
    if is_frozen(classifier):
        return classifier, _states_of(classifier, np.arange(len(states)), states)
    seen, options = np.unique(targets), _weighting(classifier, weights)
    try:
        fitted, codes = clone(classifier).fit(inputs, targets, **options), np.arange(len(states))
    except ValueError:
        if seen[-1] < len(seen):
            raise
        # Some, as XGBoost, need classes from 0 with none left out.
        fitted, codes = clone(classifier).fit(inputs, seen.searchsorted(targets), **options), seen
    return fitted, _states_of(fitted, codes, states)


def _states_of(fitted: Any, codes: Array, states: Array) -> Array:
    """Class k is the state `codes[k]`. A frozen classifier may know the labels instead."""
    classes = np.asarray(fitted.classes_)
    if classes.dtype.kind in "biuf" and np.isin(classes, np.arange(len(codes))).all():
        return codes[classes.astype(int)]
    places = pd.Index(states, tupleize_cols=False).get_indexer(classes)
    if (places < 0).any():
        raise ValueError(
            f"The classifier's classes_ are {classes[:8].tolist()}, which are neither states nor "
            f"places among the {len(states)} of them. List all its labels in states."
        )
    return places


def _weighting(classifier: Any, weights: Array) -> dict[str, Array]:
    """The arguments of `fit` that pass the weights on, in a pipeline to its last step."""
    if (weights == 1).all():
        return {}
    is_routed = get_config()["enable_metadata_routing"]
    if is_routed and isinstance(get_routing_for_object(classifier), MetadataRouter):
        return {"sample_weight": weights}
    final, prefix = classifier, ""
    while hasattr(final, "steps"):
        prefix, final = f"{prefix}{final.steps[-1][0]}__", final.steps[-1][1]
    if not has_fit_parameter(final, "sample_weight"):
        raise ValueError(
            f"{type(final).__name__} takes no sample_weight. Use another classifier, or only the "
            "weights 0 and 1."
        )
    return {f"{prefix}sample_weight": weights}
