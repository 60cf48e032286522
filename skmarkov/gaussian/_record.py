"""The training data of a vector autoregression: standardised, and cut into independent pieces."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.gaussian.system import LinearDynamics, System
from skmarkov._regression.design import Design
from skmarkov._series.panel import Panel
from skmarkov._utils.segments import list_ranges, starts_of, within_segments
from skmarkov._utils.validation import Array, check_size


class Record(NamedTuple):
    """A piece is a run of counted steps, after the window that opens it."""

    values: Array  # (n_steps, n_columns)
    terms: Any  # a `Design`, or its array in a fitted model
    weights: Array  # 0 in the openings
    offsets: Array
    order: int

    @property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.values).any())

    @property
    def counts(self) -> Array:
        """Of each column's observed values."""
        return self.weights @ ~np.isnan(self.values)

    def system(self, dynamics: LinearDynamics) -> System:
        opening_means = self.terms[self.offsets[:-1] + self.order] @ dynamics.opening_effects
        shifts, regimes = self.terms @ dynamics.effects, np.zeros(len(self.values), np.int32)
        return System.of(self.values, self.offsets, shifts, opening_means, regimes, [dynamics])


class Units(NamedTuple):
    centres: Array
    scales: Array

    @classmethod
    def of(cls, columns: Array, weights: Array) -> "Units":
        """From (n_columns, n_steps) values."""
        centres, scales = np.empty((2, len(columns)))
        for i, column in enumerate(columns):
            used = (weights > 0) & ~np.isnan(column)
            values, own = column[used], weights[used]
            if values.min() == values.max():
                centres[i], scales[i] = values[0], abs(values[0]) or 1.0
            else:
                centres[i] = np.average(values, weights=own)
                scales[i] = np.average((values - centres[i]) ** 2, weights=own) ** 0.5
        return cls(centres, scales)


class Steps(NamedTuple):
    """Which steps of a panel a fit predicts."""

    weights: Array  # 0 for those that it does not
    depths: Array  # how many steps of the segment lie before, from its first observed one
    is_seen: Array  # in some column

    @classmethod
    def of(cls, panel: Panel) -> "Steps":
        offsets, is_seen = panel.layout.offsets, np.logical_or.reduce(panel.known)
        steps = np.arange(len(is_seen))
        seen, starts = np.append(np.flatnonzero(is_seen), len(steps)), starts_of(offsets, steps)
        weights = np.ones(len(steps)) if panel.weights is None else panel.weights
        counted = weights > 0 if panel.counted is None else np.atleast_2d(panel.counted).any(axis=0)
        # A blank step is part of the transition into the next observed one.
        following = np.minimum(seen[np.searchsorted(seen, steps)], len(steps) - 1)
        counted = np.where(weights > 0, counted, np.take(counted, following))
        if panel.exog is not None:
            counted &= ~np.isnan(panel.exog).any(axis=0)
        depths = steps - seen[np.searchsorted(seen, starts)]
        return cls(weights[following] * counted, depths, is_seen)

    def runs(self, order: int) -> tuple[Array, Array]:
        """The first step and the length of each, up to its last observed step."""
        is_counted = (self.weights > 0) & (self.depths >= order)
        opens = is_counted & ((self.depths == order) | ~np.append(False, is_counted[:-1]))
        seen, firsts = np.flatnonzero(is_counted & self.is_seen), np.flatnonzero(opens)
        owners = np.cumsum(opens)[seen] - 1
        is_last = np.diff(owners, append=-1) != 0
        firsts = firsts[owners[is_last]]
        return firsts, seen[is_last] + 1 - firsts

    def record(self, values: Array, terms: Design, order: int) -> Record:
        firsts, lengths = self.runs(order)
        offsets = np.append(0, np.cumsum(lengths + order))
        size = [offsets[-1], values.shape[1]]
        check_size("The windows of this fit", size, "Use a lower order.")
        steps = list_ranges(firsts - order, lengths + order)
        weights = self.weights[steps] * (within_segments(offsets) >= order)
        return Record(values[steps], terms[steps], weights, offsets, order)
