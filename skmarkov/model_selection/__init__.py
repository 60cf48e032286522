"""Choosing among models."""

from skmarkov.model_selection._compare import compare_models

__all__ = ["compare_models"]
