"""The root of every estimator: tags, pickling, and fits that succeed or change nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

# Raise this when fitted state changes shape, and migrate older states in `_migrate`.
PICKLE_FORMAT = 3


class Estimator(BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pickle_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_pickle_format")) > PICKLE_FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version} by a later skmarkov, "
                f"but this one reads formats up to {PICKLE_FORMAT}. Upgrade skmarkov."
            )
        self._migrate(state, version)
        super().__setstate__(state)

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        """Bring the state that a pickle of this format holds up to date, in place."""


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Undo the block's assignments if it fails. The block must not write into existing arrays."""
    before = dict(vars(estimator))
    narrow = widen_integers(estimator)
    try:
        yield
        vars(estimator).update(narrow)
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def widen_integers(estimator: Any) -> dict[str, Any]:
    """Make Python's of NumPy's integer parameters, which overflow; return them as they were."""
    narrow = {
        name: value
        for name, value in vars(estimator).items()
        if isinstance(value, np.integer) and "_" not in (name[0], name[-1])
    }
    vars(estimator).update({name: int(value) for name, value in narrow.items()})
    return narrow


def is_frozen(estimator: Any) -> bool:
    return isinstance(estimator, FrozenEstimator)


def unfreeze(estimator: Any) -> Any:
    while is_frozen(estimator):
        estimator = estimator.estimator
    return estimator
