"""Estimators built from other models."""

from skmarkov.compose._auto import AutoMarkov
from skmarkov.compose._classifier import SequenceClassifier
from skmarkov.compose._seasonal import Seasonal

__all__ = ["AutoMarkov", "Seasonal", "SequenceClassifier"]
