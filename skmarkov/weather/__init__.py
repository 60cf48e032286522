"""Weather generators: wet days with their amounts. `Seasonal` gives them an annual cycle."""

from typing import Any

from skmarkov.weather._precipitation import PrecipitationModel

__all__ = ["PrecipitationModel", "Seasonal"]


def __getattr__(name: str) -> Any:
    if name == "Seasonal":
        from skmarkov.compose import Seasonal

        return Seasonal
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
