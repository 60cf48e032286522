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


def surprise(panel: Panel, starts: Array, scores: Array) -> Array:
    """Minus the last score that is not NaN, or 0."""
    values = -np.broadcast_to(scores, panel.values.shape)
    if (carried := panel.carried.get("surprise")) is not None:
        values = np.where(np.isnan(carried), values, carried)
    steps = latest(~np.isnan(values), starts)
    last = np.take_along_axis(values, np.maximum(steps, 0), axis=-1)
    return np.where(steps >= starts, last, 0.0)[:, None]


def run_length(panel: Panel, starts: Array) -> Array:
    """How many steps in a row have had the current value; 0 where it is unknown."""
    steps = np.arange(panel.layout.n_steps)
    opens = (panel.values != np.roll(panel.values, 1, axis=1)) | (steps == starts)
    lengths = np.where(panel.known, steps - latest(opens, starts) + 1, 0)
    return _continued(lengths[:, None], panel, starts, "run_length")


def time_since(panel: Panel, starts: Array, n_states: int) -> Array:
    """The steps since each state was last observed, or since just before the segment."""
    steps = np.arange(panel.layout.n_steps)
    waits = [steps - latest(panel.values == state, starts) for state in range(n_states)]
    return _continued(np.stack(waits, axis=1), panel, starts, "time_since")


def _continued(counts: Array, panel: Panel, starts: Array, name: str) -> Array:
    """Counts that reach back to the start of a segment go on from what was remembered there."""
    if name not in panel.carried:
        return counts
    earlier = np.nan_to_num(panel.carried[name] - 1).reshape(*counts.shape[:2], -1)
    earlier = earlier.repeat(np.diff(panel.layout.offsets), axis=2)
    return counts + earlier * (counts == np.arange(len(starts)) - starts + 1)
