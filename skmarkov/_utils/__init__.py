"""Checks, codes, Numba and joblib: helpers that import nothing else of the package."""
