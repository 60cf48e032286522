"""The types of public signatures that several packages share.

A string option is a ``Literal``, and validation reads its values from there with ``get_args``.

Where the kind of result follows the input, overloads say so. Their last case is ``Any``, not a
union that correct programs would have to narrow. Without pandas-stubs, pandas's classes are ``Any``
too, so mypy takes an overload after one for pandas to be unreachable.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from sklearn.utils.metaestimators import available_if

from skmarkov._utils.validation import Array

_Item = TypeVar("_Item")
_Item_co = TypeVar("_Item_co", covariant=True)
Method = TypeVar("Method", bound=Callable[..., Any])


class _NotText(Protocol[_Item_co]):
    """``str`` does not match, since only a string can be looked up in it."""

    def __iter__(self) -> Iterator[_Item_co]: ...

    def __contains__(self, item: object, /) -> bool: ...


class _ArrayLike(Protocol):
    def __array__(self) -> Any: ...


class Fittable(Protocol):
    """Any estimator."""

    def fit(self, *args: Any, **kwargs: Any) -> Any: ...


# Beside a Literal, Iterable or a class of an untyped library would let any string pass.
Several: TypeAlias = _NotText[_Item] | _ArrayLike
Plain: TypeAlias = list[Any] | tuple[Any, ...] | Array  # a series with no index
Scalar: TypeAlias = float | np.integer[Any] | np.floating[Any]

Absorbing: TypeAlias = Literal["never_left"] | Several[Any] | None
Criterion: TypeAlias = Literal["bic", "aic"]
Dof: TypeAlias = Literal["full", "observed"]
Initial: TypeAlias = Literal["contexts", "first"]
RankBy: TypeAlias = Literal["score", "bic", "aic"]
Remember: TypeAlias = Literal["auto"] | bool


def only_if(check: Callable[[Any], bool]) -> Callable[[Method], Method]:
    """scikit-learn's ``available_if``, which alone would hide the signature from a checker."""
    return available_if(check)


Scale: TypeAlias = Literal["common", "sequence"]


Metric: TypeAlias = Literal[
    "log_loss", "brier", "accuracy", "top_k_accuracy", "roc_auc", "rps", "crps", "mae", "rmse",
    "pinball", "mase",
]  # fmt: skip
