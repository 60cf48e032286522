"""Weather generators: wet days with their amounts. `Seasonal` gives them an annual cycle."""

from skmarkov.compose._seasonal import Seasonal
from skmarkov.weather._glm import PrecipitationGLM
from skmarkov.weather._precipitation import PrecipitationModel

__all__ = ["PrecipitationGLM", "PrecipitationModel", "Seasonal"]
