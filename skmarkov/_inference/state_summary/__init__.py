"""Chains whose next state depends on running summaries of the whole past."""
