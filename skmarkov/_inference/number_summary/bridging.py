"""Gaps given both their sides: the draws of the clouds, resampled by the values that follow."""

from functools import cached_property

import numpy as np

from skmarkov._distributions.atoms import Atoms
from skmarkov._inference.number_summary.filtering import NumberSummaryFilter
from skmarkov._inference.resampling import N_PARTICLES
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._utils.segments import list_ranges, segments_of
from skmarkov._utils.validation import Array, check_size


class CloudPosterior(ValuePosterior):
    """A gap heeds the filter's `reach` of later observed values. More would deplete its draws."""

    def __init__(self, series: NumberSummaryFilter) -> None:
        self.series, self.unknown = series, np.flatnonzero(np.isnan(series.values))

    def marginals(self) -> Atoms:
        return Atoms.of(self._paths)

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        clusters = np.unique(self.series.anchors[self.unknown], return_inverse=True)[1]
        picks = rng.integers(N_PARTICLES, size=(n_draws, clusters.max(initial=0) + 1))
        return self._paths[np.arange(len(clusters)), picks[:, clusters]]

    def sample_causally(self, uniforms: Array) -> Array:
        return self.series.fill(self.unknown, uniforms)

    @cached_property
    def _paths(self) -> Array:
        series, unknown, context = self.series, self.unknown, self.series.reach
        shape = (len(unknown), N_PARTICLES)
        check_size("Bridging these gaps", shape, "Fill them in parts, or use GaussianChain.")
        out, n_known = np.empty(shape), unknown - np.arange(len(unknown))  # before each
        ends = series.offsets[segments_of(series.offsets, unknown) + 1]
        cells = np.union1d(unknown, np.minimum(unknown + context, ends - 1))
        for after, picks in series.steps(cells):
            passed = after.cells - 1
            highs, is_drawn = np.searchsorted(unknown, passed), np.isnan(series.values[passed])
            out[highs[is_drawn]] = after.keys[is_drawn]
            lows = np.searchsorted(n_known, passed - highs - context, "right")
            lows = np.maximum(lows, np.searchsorted(unknown, after.anchors))
            lengths = np.maximum(highs - lows, 0) * ~is_drawn
            live = list_ranges(lows, lengths)
            out[live] = np.take_along_axis(out[live], picks.repeat(lengths, axis=0), axis=1)
        return out
