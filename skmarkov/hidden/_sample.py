"""A panel as the fit of hidden states sees it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skmarkov._inference.dense.learning import Stretches, spread_weights
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._utils.groups import evenly_spaced
from skmarkov._utils.segments import complete_steps
from skmarkov._utils.validation import Array

_TYPICAL = 512  # windows
_SORTED = 2**16


class Sample(NamedTuple):
    """Only complete windows are evidence. One that is not counted is history alone."""

    values: Array  # (n_steps, width); parallel series come one after another
    order: int
    is_complete: Array
    stretches: Stretches  # without evidence as yet
    total: float  # the weight of the windows
    unit: float  # their mean weight, if below 1: small weights do not make a prior strong

    @classmethod
    def of(cls, panel: Panel, order: int, *, as_vectors: bool) -> "Sample":
        if as_vectors:
            values, known, offsets = panel.values.T, panel.known.all(axis=0), panel.layout.offsets
        else:
            values, known, offsets = panel.flat[:, None], panel.known.ravel(), panel.offsets
        is_complete = complete_steps(np.asarray(known), offsets, range(1, order + 1))
        starts, stops, weights = offsets[:-1], offsets[1:], np.empty(0)
        n_counted = total = np.count_nonzero(is_complete)
        if panel.counted is not None and total:
            weights = panel.counted * (1.0 if panel.weights is None else panel.weights)
            weights = np.broadcast_to(weights, panel.values.shape)
            weights = weights.min(axis=0) if as_vectors else weights.ravel()
            weights = spread_weights(weights, is_complete, offsets)
            n_counted, total = np.count_nonzero(weights[is_complete]), weights[is_complete].sum()
            is_used = np.maximum.reduceat(weights, starts) > 0
            starts, stops = starts[is_used], stops[is_used]
        if not total:
            raise no_window_error(panel, order)
        stretches = Stretches(starts.astype(int), stops.astype(int), np.empty(0, np.int32), weights)
        unit = min(total / n_counted, 1.0)
        return cls(values, order, is_complete, stretches, float(total), float(unit))

    def weights_at(self, steps: Array) -> Array:
        weights = self.stretches.weights
        return weights[steps] if len(weights) else np.ones(len(steps))

    def windows_at(self, steps: Array) -> Array:
        """Of shape (n, order + 1, width), the oldest step first."""
        return self.values[steps[:, None] + np.arange(-self.order, 1)]

    def distinct(self) -> tuple[Array, Array, Array]:
        """The distinct windows in order, the weight of each, and each step's window or -1."""
        steps, kinds = np.flatnonzero(self.is_complete), np.zeros(1, int)
        for lag in range(self.order, -1, -1):
            for column in self.values.T:
                codes, levels = pd.factorize(column[steps - lag], sort=True)
                is_first = not kinds.any()
                kinds = codes if is_first else pd.factorize(kinds * len(levels) + codes, True)[0]
        examples, evidence = np.empty(kinds.max() + 1, int), np.full(len(self.values), -1, np.int32)
        examples[kinds], evidence[steps] = steps, kinds
        return self.windows_at(examples), np.bincount(kinds, self.weights_at(steps)), evidence

    def typical(self) -> Array:
        """Equally likely windows in ascending order, whatever the order of the sequences."""
        steps = np.flatnonzero(self.is_complete)
        if len(self.stretches.weights):
            steps = steps[self.stretches.weights[steps] > 0]
        if len(steps) > _SORTED:
            steps = np.random.default_rng(0).choice(steps, _SORTED)
        windows = self.windows_at(steps)
        order = np.lexsort(windows[:, :, ::-1].reshape(len(steps), -1).T)
        return windows[order[evenly_spaced(self.weights_at(steps[order]), _TYPICAL)]]
