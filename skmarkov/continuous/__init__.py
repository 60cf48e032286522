"""Chains in continuous time."""

from skmarkov.continuous._chain import ContinuousTimeChain

__all__ = ["ContinuousTimeChain"]
