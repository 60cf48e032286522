"""Gaps in counts at many sites, given all that is observed, by Metropolis's algorithm."""

from functools import cached_property

import numpy as np

from skmarkov._distributions.atoms import Atoms
from skmarkov._distributions.counts import Counts
from skmarkov._inference.count_lags.particles import ParticleFilter, batches
from skmarkov._inference.resampling import N_PARTICLES
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._utils.groups import groups_of
from skmarkov._utils.segments import segments_of
from skmarkov._utils.validation import Array, check_size

_N_CHAINS, _BURN_IN, _N_KEPT = 8, 20, 32  # and sweeps of each chain


class SitePosterior(ValuePosterior):
    """Each chain sets out from a forward simulation. A typical context precedes every sequence."""

    def __init__(self, series: ParticleFilter) -> None:
        self.series, self.unknown = series, np.flatnonzero(np.isnan(series.values.T))
        self._sites, self._rows = np.divmod(self.unknown, len(series.values))

    def marginals(self) -> Atoms:
        return Atoms.of(self._run(np.random.default_rng(0), _N_KEPT).T)

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        draws = self._run(rng, max(-(-n_draws // _N_CHAINS), 1))
        return draws[len(draws) - n_draws :]

    def sample_causally(self, uniforms: Array) -> Array:
        return self._forward(uniforms[None])[0, self._rows, self._sites]

    def _run(self, rng: np.random.Generator, n_kept: int) -> Array:
        check_size("These draws", [n_kept, _N_CHAINS, len(self.unknown)], "Fill them in parts.")
        values, kept = self._forward(rng.random((_N_CHAINS, len(self.unknown)))), []
        # Cells of one site that lie further apart than the order can move together.
        span = self.series.order + 1
        groups = [at for _, at in groups_of(self._sites * span + self._rows % span)]
        size = _N_CHAINS * span * span * values.shape[2]
        for sweep in range(_BURN_IN + n_kept):
            for at in groups:
                for rows in batches(self._rows[at], size):
                    self._move(values, rows, self._sites[at][0], sweep % 2 == 0, rng)
            kept += [values[:, self._rows, self._sites]] * (sweep >= _BURN_IN)
        return np.vstack(kept)

    def _move(
        self, values: Array, rows: Array, site: int, is_far: bool, rng: np.random.Generator
    ) -> None:
        """Propose a draw given the past, or else a step of about that distribution's spread."""
        law, old = self._laws(values, rows).take(np.s_[:, :, site]), values[:, rows, site]
        if is_far:
            new = law.draw(rng.random(law.means.shape))
            odds = law.log_pmf(old) - law.log_pmf(new)
        else:
            new = old + np.rint(rng.normal(0, 0.5 + np.sqrt(law.variances.sum(axis=-1))))
            new, odds = np.where((new < 0) | (new > self._largest), old, new), np.zeros(old.shape)
        odds -= self._log_likelihood(values, rows)
        values[:, rows, site] = new
        odds += self._log_likelihood(values, rows)
        values[:, rows, site] = np.where(np.log1p(-rng.random(old.shape)) <= odds, new, old)

    def _log_likelihood(self, values: Array, rows: Array) -> Array:
        """Of each row and those that have it as a lag, for each chain."""
        offsets, later = self.series.offsets, rows[:, None] + np.arange(self.series.order + 1)
        ends = offsets[segments_of(offsets, rows) + 1, None]
        own = np.minimum(later, ends - 1).ravel()
        logs = self._laws(values, own).log_pmf(values[:, own]).sum(axis=2)
        return np.sum(logs.reshape(-1, *later.shape), axis=2, where=later < ends)

    def _laws(self, values: Array, rows: Array) -> Counts:
        """Of shape (n_chains, n_rows, n_sites)."""
        offsets, lags = self.series.offsets, np.arange(self.series.order + 1)
        depths = (rows - offsets[segments_of(offsets, rows)])[:, None]
        sources = np.where(lags <= depths, rows[:, None] - lags, offsets[-1] + lags - depths)
        law = self.series.stepping.conditional(values[:, sources].swapaxes(0, 1), rows, slice(None))
        return Counts(*(field.swapaxes(0, 1) for field in law))

    def _forward(self, uniforms: Array) -> Array:
        """The completed values of each chain, followed by the typical context."""
        series = self.series
        values = np.vstack([np.nan_to_num(series.values), series.openings[0, N_PARTICLES // 2]])
        check_size("These chains", [len(uniforms), values.size], "Fill the gaps in parts.")
        values, rows = np.tile(values, (len(uniforms), 1, 1)), np.unique(self._rows)
        is_free = np.diff(rows, prepend=-series.order - 1) > series.order
        waves = np.arange(len(rows)) - np.maximum.accumulate(np.arange(len(rows)) * is_free)
        turns = waves[np.searchsorted(rows, self._rows)]
        if len(series.stages) > 1:
            turns = turns * len(series.stages) + self._sites
        for _, group in groups_of(turns):
            for at in batches(
                np.arange(len(turns))[group], len(values) * series.openings[0, 0].size
            ):
                rows, sites = self._rows[at], self._sites[at]
                law = self._laws(values, rows).take(np.s_[:, np.arange(len(at)), sites])
                values[:, rows, sites] = law.draw(uniforms[:, at, None])
        return values

    @cached_property
    def _largest(self) -> float:
        return max(each.n_trials or np.inf for each in self.series.stepping.recursions)
