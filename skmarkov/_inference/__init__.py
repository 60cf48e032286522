"""Counting, and the processes that run a model over a panel. No estimator is known here."""
