"""Chains on real values, with no parametric form."""

from skmarkov.nonparametric._forest import ForestTransition
from skmarkov.nonparametric._transition import NonparametricTransition

__all__ = ["ForestTransition", "NonparametricTransition"]
