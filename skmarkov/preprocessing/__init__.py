"""Preparing a series for a model."""

from skmarkov.preprocessing._discretizer import Discretizer

__all__ = ["Discretizer"]
