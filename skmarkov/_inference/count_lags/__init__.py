"""Counts whose next value depends on the last few alone. Particles carry them across gaps."""
