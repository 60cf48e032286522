"""The default classifier of `LearnedChain`."""

from copy import deepcopy
from typing import Any

import numpy as np

from skmarkov._utils.validation import Array

_ROUNDS = (5, 12, 22, 36, 56, 84, 125, 185, 270, 400)
_HELD_OUT = 0.2
_FEWEST_ROWS = 100  # from which to choose a number of rounds


def stopped_early(inputs: Array, targets: Array, weights: Array, n_categorical: int) -> Any:
    """Boosting with the rounds that best predict the last rows, fitted to the others if enough.

    A random split would reward it for recognising a stretch of time by its running shares.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier  # slow to import

    model = HistGradientBoostingClassifier(
        learning_rate=0.15, max_iter=_ROUNDS[2], l2_regularization=3.0, max_bins=64,
        max_leaf_nodes=int(np.clip(len(targets) ** 0.5 / 15, 4, 31)), early_stopping=False,
        categorical_features=list(range(n_categorical)) or None, random_state=0,
    )  # fmt: skip
    cut = int(len(targets) * (1 - _HELD_OUT))
    classes = np.unique(targets[:cut])
    held = cut + np.flatnonzero(np.isin(targets[cut:], classes))
    if len(targets) < _FEWEST_ROWS or len(classes) < 2 or not held.size:
        return model
    best, own = (-np.inf, model), np.searchsorted(classes, targets[held])
    for n_rounds in _ROUNDS:
        model.set_params(max_iter=n_rounds, warm_start=True)
        model.fit(inputs[:cut], targets[:cut], None if (weights == 1).all() else weights[:cut])
        proba = model.predict_proba(inputs[held])[np.arange(len(held)), own]
        fitness = np.average(np.log(np.maximum(proba, 1e-15)), weights=weights[held])
        gain = fitness - best[0]
        best = max(best, (fitness, deepcopy(model)), key=lambda pair: pair[0])
        if gain < 1e-3 * abs(fitness):
            break
    return best[1].set_params(warm_start=False)
