"""The predictive laws of counts: even mixtures of the exact laws given each particle."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincc, entr, gammaincc

from skmarkov._distributions.base import Distribution
from skmarkov._distributions.categorical import Categorical
from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._distributions.counts import Counts, explosion_error
from skmarkov._inference.particle_tails import tail_log_proba
from skmarkov._inference.particles import FEW_PARTICLES, ParticleFilter
from skmarkov._utils.groups import distinct
from skmarkov._utils.validation import Array, check_size

_WIDEST = 2**24  # counts in the table of one law
_WIDE = 2**16  # from here on a closed form is quicker than a table
_TABLE_CELLS = 2**20
_RARE = (
    -9.0
)  # the log probability, for each standard deviation, of a count that may need a rare past
_MOST_PRODUCTS = 10**10  # in the convolution of one law's parts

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

    def mean(self) -> Array:
        return self._measure(self._mean)

    def log_proba(self, values: Array) -> Array:
        """Of the mixtures, except where the particles barely reach the value."""
        out, is_doubtful = self._measure(_log_proba, values, (2,), marks_depleted=True).T.copy()
        if len(far := np.flatnonzero(is_doubtful)):
            cells = self.rows[far], self.sites[far], values[far]
            out[far] = tail_log_proba(self.series, *cells, self.horizon, self.joint)
        return out

    def quantiles(self, levels: Array) -> Array:
        return self._measure(lambda law, _: _quantiles(law, levels), shape=(len(levels),))

    def cdf(self, values: Array) -> tuple[Array, Array]:
        both = self._measure(_cdf, values, (2,))
        return both[:, 0], both[:, 1]

    def crps(self, values: Array) -> Array:
        return self._measure(_crps, values)

    def entropy(self) -> Array:
        return self._measure(_entropy)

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
        rows, places = np.unique(self.rows, return_inverse=True)
        given = np.zeros((len(rows), self.series.values.shape[1]))
        if values is not None:
            given[places, self.sites] = values
        check_size("These predictions", [*given.shape, *shape], "Ask for fewer rows at a time.")
        out = np.empty((*given.shape, *shape))
        for block in self.series.blocks(rows, self.horizon, joint=self.joint):
            here, n_components = given[block.places, block.sites], block.law.means.shape[1]
            firsts = kinds = np.arange(len(here))
            if n_components > 1:
                firsts, kinds = distinct(np.c_[block.nodes, here])
            law = Counts(*(each.swapaxes(1, 2) for each in block.law.take(block.nodes[firsts])))
            results = measure(law.reshaped(-1, n_components), here[firsts].ravel())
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
        return self._measure(self._table, shape=(self.n_trials + 1,))

    def point(self) -> Array:
        return Categorical(self.proba, self.states).point()

    def _table(self, law: Counts, values: Array) -> Array:
        return law.mixture_table(np.zeros(len(values)), self.n_trials + 1)


def _tables(law: Counts, lows: Array, highs: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Mixtures of like width: their positions, their counts, and the probabilities of these."""
    powers = np.ceil(np.log2(np.maximum(highs - lows, 0) + 1))
    narrower = np.sort(18 * np.sqrt(law.variances), axis=-1)[..., :-1].sum(axis=-1).max()
    if 2 ** powers.max() > min(_WIDEST, _MOST_PRODUCTS / max(narrower, 1)):
        raise ValueError(
            f"A predictive law spreads over {(highs - lows).max():.3g} counts, too many to sum. "
            "If the model is explosive, look fewer steps ahead; for such large counts, use "
            "sample() or NonparametricTransition."
        )
    for power in np.unique(powers):
        members, width = np.flatnonzero(powers == power), int(2**power)
        step = max(_TABLE_CELLS // width, 1)
        for start in range(0, len(members), step):
            part = members[start : start + step]
            table = law.take(part).mixture_table(lows[part], width)
            yield part, lows[part, None] + np.arange(width), table


def _support(law: Counts) -> tuple[Array, Array]:
    lows, highs = law.bounds()
    return lows.min(axis=1), highs.max(axis=1)


def _log_proba(law: Counts, values: Array) -> Array:
    """Two columns: the log probability, and whether it is in doubt."""
    log_pmf, out = law.log_pmf(values[:, None]), np.zeros((len(values), 2))
    if log_pmf.shape[1] == 1:
        out[:, 0] = log_pmf[:, 0]
        return out
    largest = log_pmf.max(axis=1)
    weights = np.exp(log_pmf - np.maximum(largest, -1e300)[:, None])
    totals = np.maximum(weights.sum(axis=1), 1)
    out[:, 0] = largest + np.log(totals / weights.shape[1])
    is_rare = out[:, 0] + np.log1p(law.take(np.s_[:, -1]).variances.sum(axis=1)) / 2 < _RARE
    out[:, 1] = is_rare | (totals**2 < FEW_PARTICLES * np.einsum("nm,nm->n", weights, weights))
    return out


def _quantiles(law: Counts, levels: Array) -> Array:
    lows, highs = law.bounds()
    if law.means.shape[1:] == (1, 1) and (is_wide := (highs - lows)[:, 0] > _WIDE).any():
        out = np.empty((len(highs), len(levels)))
        out[is_wide] = _closed_quantiles(law.take(is_wide), levels)
        if not is_wide.all():
            out[~is_wide] = _quantiles(law.take(~is_wide), levels)
        return out
    # A few runaway components must not widen the table beyond the highest level.
    highs = np.quantile(highs, levels.max(), axis=1, method="higher")
    out = np.empty((len(highs), len(levels)))
    for part, counts, table in _tables(law, lows.min(axis=1), highs):
        cumulative = np.cumsum(table, axis=1)[:, :-1]
        for column, level in enumerate(levels):
            out[part, column] = counts[:, 0] + (cumulative < level * (1 - 1e-12)).sum(axis=1)
    return out


def _closed_quantiles(law: Counts, levels: Array) -> Array:
    """Of laws with one part, by bisection on their distribution functions."""
    (lows, highs), mean, d = law.bounds(), law.means[:, 0], law.dispersions[:, 0]
    if mean.max() > RUNAWAY:
        raise explosion_error("in this forecast")
    size, odds = 1 / np.where(d == 0, 1, np.abs(d)), d * mean
    below, above = (np.tile(each, len(levels)) for each in (lows - 1, highs))
    for _ in range(int(np.log2((highs - lows).max())) + 2):
        k = np.ceil((below + above) / 2)
        cdf = np.where(d == 0, gammaincc(k + 1, mean), betaincc(k + 1, size, odds / (1 + odds)))
        cdf = np.where(odds > 1, betainc(size, k + 1, 1 / (1 + odds)), cdf)
        cdf = np.where(d < 0, np.where(k < size - 0.5, betaincc(k + 1, size - k, -odds), 1), cdf)
        below, above = np.where(cdf < levels, k, below), np.where(cdf < levels, above, k)
    return above


def _cdf(law: Counts, values: Array) -> Array:
    (lows, highs), out = _support(law), np.empty((len(values), 2))
    for part, counts, table in _tables(law, lows, np.minimum(highs, values)):
        out[part, 0] = np.sum(table, axis=1, where=counts < values[part, None])
        out[part, 1] = np.sum(table, axis=1, where=counts <= values[part, None])
    return np.minimum(out, 1)


def _crps(law: Counts, values: Array) -> Array:
    """E|X - y| - E|X - X'| / 2."""
    out = np.empty(len(values))
    for part, counts, table in _tables(law, *_support(law)):
        table /= table.sum(axis=1, keepdims=True)
        cumulative, distances = np.cumsum(table, axis=1), np.abs(counts - values[part, None])
        out[part] = np.sum(table * distances - cumulative * (1 - cumulative), axis=1)
    return out


def _entropy(law: Counts, values: Array) -> Array:
    out = np.empty(len(values))
    for part, _, table in _tables(law, *_support(law)):
        out[part] = entr(table).sum(axis=1)
    return out
