"""Features that summarise the past. Entry t of each result uses the steps up to t."""

import numpy as np

from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array


def segment_starts(panel: Panel) -> Array:
    """For each step, the step that opens its segment."""
    offsets = panel.layout.offsets
    return np.repeat(offsets[:-1], np.diff(offsets))


def latest(marked: Array, starts: Array) -> Array:
    """The last marked step of the segment so far, or the step just before the segment."""
    steps = np.where(marked, np.arange(marked.shape[-1]), starts - 1)
    return np.maximum.accumulate(steps, axis=-1)


def last_observed(values: Array, starts: Array) -> Array:
    """The last value that is not NaN, or 0."""
    steps = latest(~np.isnan(values), starts)
    return np.where(steps >= starts, np.take_along_axis(values, np.maximum(steps, 0), axis=-1), 0.0)


def run_length(panel: Panel, starts: Array) -> Array:
    """How many steps in a row have had the current value; 0 where it is unknown."""
    steps = np.arange(panel.layout.n_steps)
    opens = (panel.values != np.roll(panel.values, 1, axis=1)) | (steps == starts)
    return np.where(panel.known, steps - latest(opens, starts) + 1, 0)


def time_since(panel: Panel, starts: Array, state: int) -> Array:
    """The steps since the state was last observed, or since just before the segment."""
    return np.arange(panel.layout.n_steps) - latest(panel.values == state, starts)
