"""Names for the models in a list."""

from collections.abc import Collection, Mapping
from typing import Any


def by_name(models: Any, parameter: str) -> dict[Any, Any]:
    if not isinstance(models, Collection) or hasattr(models, "fit") or not len(models):
        raise ValueError(f"{parameter} must be a non-empty list or dict of models; got {models!r}.")
    if isinstance(models, Mapping):
        return dict(models)
    named: dict[str, Any] = {}
    for model in models:
        name = " ".join(repr(model).split())
        named[f"{name} #{len(named) + 1}" if name in named else name] = model
    return named
