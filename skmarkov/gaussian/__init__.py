"""Real values with normal errors."""

from skmarkov.gaussian._chain import GaussianChain

__all__ = ["GaussianChain"]
