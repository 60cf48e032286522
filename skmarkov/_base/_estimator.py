"""The root of every estimator: tags, pickling, and fits that succeed or change nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pandas.tseries import offsets
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from skmarkov._base._records import restored, saved
from skmarkov._series.clock import fields_of

# Raise this when fitted state changes shape, and migrate older states in `_migrate`.
PICKLE_FORMAT = 3

_LOCKS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # a lock cannot be pickled or cloned


class Estimator(BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = saved(type(self), super().__getstate__())
        # An offset that one pandas has pickled may not load in another.
        steps = {
            name: fields_of(value)
            for name, value in state.items()
            if isinstance(value, offsets.BaseOffset) and hasattr(offsets, type(value).__name__)
        }
        return {**state, **steps, "_offsets": list(steps), "_pickle_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_pickle_format")) > PICKLE_FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version} by a later skmarkov, "
                f"but this one reads formats up to {PICKLE_FORMAT}. Upgrade skmarkov."
            )
        for name in state.pop("_offsets", ()):
            state[name] = getattr(offsets, state[name][0])(**state[name][1])
        self._migrate(state, version)
        super().__setstate__(restored(type(self), state))

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        """Bring the state that a pickle of this format holds up to date, in place."""


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Change the estimator in one thread at a time, and undo the block's assignments if it fails.

    The block must not write into existing arrays, which other threads may be reading.
    """
    with _LOCKS.setdefault(estimator, RLock()):
        before = dict(vars(estimator))
        narrow = widen_integers(estimator)
        try:
            yield
            vars(estimator).update(narrow)
        except BaseException:
            estimator.__dict__ = before  # in one move, for the threads that are predicting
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
