"""The predictive laws of counts: even mixtures of the exact laws given each particle."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skmarkov._distributions.base import Distribution
from skmarkov._distributions.categorical import Categorical
from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._distributions.count_mixture import CountMixture
from skmarkov._distributions.counts import Counts, explosion_error
from skmarkov._inference.count_lags.particles import ParticleFilter
from skmarkov._inference.count_lags.tails import doubtful_log_proba, tail_log_proba
from skmarkov._utils.groups import alike, distinct
from skmarkov._utils.validation import Array, check_size

_MANY_ROWS = 2000

# From mixtures of shape (n, n_components) and a value for each, to n results.
Measure = Callable[[Counts, Array], Array]


@dataclass(frozen=True)
class Mixtures(Distribution):
    """Each method runs the filter again, so that the particles are never all in memory."""

    series: ParticleFilter
    rows: Array
    sites: Array
    horizon: int = 1
    joint: bool = False
    must_be_stable: bool = False  # a forecast that explodes is refused; a score never is
    for_means: bool = False

    def mean(self) -> Array:
        return replace(self, for_means=True)._measure(self._mean)

    def log_proba(self, values: Array) -> Array:
        """Of the mixtures, except where the particles barely reach the value."""
        out, is_doubtful = self._measure(doubtful_log_proba, values, (2,), marks_depleted=True).T
        if len(far := np.flatnonzero(is_doubtful > 0)):
            cells = self.rows[far], self.sites[far], values[far]
            out[far] = tail_log_proba(self.series, *cells, self.horizon, self.joint)
        return np.ascontiguousarray(out)

    def quantiles(self, levels: Array) -> Array:
        return self._measure(
            lambda law, _: CountMixture(law).quantiles(levels), shape=(len(levels),)
        )

    def cdf(self, values: Array) -> tuple[Array, Array]:
        both = self._measure(lambda law, x: np.c_[CountMixture(law).cdf(x)], values, (2,))
        return both[:, 0], both[:, 1]

    def cdf_at(self, points: Array) -> Array:
        return self._measure(lambda law, x: CountMixture(law).cdf_at(x), points, points.shape[1:])

    def crps(self, values: Array) -> Array:
        return self._measure(lambda law, x: CountMixture(law).crps(x), values)

    def entropy(self) -> Array:
        return self._measure(lambda law, _: CountMixture(law).entropy())

    def count_proba(self, size: int) -> Array:
        return self._measure(lambda law, _: CountMixture(law).count_proba(size), shape=(size,))

    def _mean(self, law: Counts, values: Array) -> Array:
        if self.must_be_stable and law.mean.max() > RUNAWAY:
            raise explosion_error("in this forecast")
        return law.mean.mean(axis=1)

    def _measure(
        self,
        measure: Measure,
        values: Array | None = None,
        shape: tuple[int, ...] = (),
        *,
        marks_depleted: bool = False,
    ) -> Array:
        """Once for each kind of row: most rows of a long series have the past of some other."""
        is_long = len(self.rows) >= max(_MANY_ROWS, len(self.series.values) // 16)
        if not is_long or (keys := self.series.history_keys()) is None:
            return self._measure_rows(measure, values, shape, marks_depleted)
        check_size("These predictions", [len(self.rows), *shape], "Ask for fewer rows at a time.")
        columns = [] if values is None else list(values.reshape(len(values), -1).T)
        if self.horizon == 1:
            columns += [keys[self.rows]]
        else:
            origins = self.series.origins(self.rows, self.horizon)
            columns += [keys[origins], self.rows - origins]
        kept, kinds = alike(columns)
        few = replace(self, rows=self.rows[kept], sites=self.sites[kept])
        values = None if values is None else values[kept]
        return few._measure_rows(measure, values, shape, marks_depleted).take(kinds, axis=0)

    def _measure_rows(
        self, measure: Measure, values: Array | None, shape: tuple[int, ...], marks_depleted: bool
    ) -> Array:
        rows, places = np.unique(self.rows, return_inverse=True)
        each = () if values is None else values.shape[1:]
        given = np.zeros((len(rows), self.series.values.shape[1], *each))
        if values is not None:
            given[places, self.sites] = values
        check_size("These predictions", [*given.shape[:2], *shape], "Ask for fewer rows at a time.")
        out = np.empty((*given.shape[:2], *shape))
        for block in self.series.blocks(
            rows, self.horizon, joint=self.joint, for_means=self.for_means
        ):
            here, n_components = given[block.places, block.sites], block.law.means.shape[1]
            firsts = kinds = np.arange(len(here))
            if n_components > 1:
                firsts, kinds = distinct(np.c_[block.nodes, here.reshape(len(here), -1)])
            law = Counts(*(each.swapaxes(1, 2) for each in block.law.take(block.nodes[firsts])))
            results = measure(law.reshaped(-1, n_components), here[firsts].reshape(-1, *each))
            out[block.places, block.sites] = results.reshape(len(firsts), -1, *shape)[kinds]
            # Many sites deplete the particles at most steps, and a second simulation no less.
            if marks_depleted and given.shape[1] == 1 and n_components > 1:
                out[block.places[block.is_depleted], :, -1] = True
        return out[places, self.sites]


@dataclass(frozen=True)
class BoundedMixtures(Mixtures):
    """Mixtures on the counts from 0 to `n_trials`, whose point prediction is the mode."""

    n_trials: int = 1

    @property
    def states(self) -> Array:
        return np.arange(self.n_trials + 1)

    @property
    def proba(self) -> Array:
        return self.count_proba(self.n_trials + 1)

    def point(self) -> Array:
        return Categorical(self.proba, self.states).point()
