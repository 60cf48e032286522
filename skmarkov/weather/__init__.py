"""Weather generators: wet days with their amounts. `Seasonal` gives them an annual cycle."""

from importlib import import_module
from typing import Any

from skmarkov.weather._glm import PrecipitationGLM
from skmarkov.weather._precipitation import PrecipitationModel

__all__ = ["PrecipitationGLM", "PrecipitationModel", "Seasonal"]


def __getattr__(name: str) -> Any:
    """`Seasonal` is found on demand, since its package imports this one."""
    if name != "Seasonal":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("skmarkov.compose").Seasonal
