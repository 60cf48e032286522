"""Gaps in numbers with hidden states, given both their sides."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack
from scipy.special import ndtri

from skmarkov._distributions.atoms import Atoms
from skmarkov._distributions.base import Distribution
from skmarkov._inference.dense import passes
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._utils.segments import complete_steps, starts_of
from skmarkov._utils.validation import Array, check_size
from skmarkov.hidden._number_filter import NumberFilter
from skmarkov.hidden._number_series import Series

_N_DRAWS = 512
_N_SWEEPS = 20
_BATCH = 2**22  # hidden states drawn at a time


class NumberPosterior(ValuePosterior):
    """At order 0 all is exact. Above it, hidden paths are drawn by the filter's likelihoods.

    Given a path, real values are jointly normal. Counts start from such a draw, which Metropolis
    steps then correct.
    """

    def __init__(self, series: NumberFilter, unknown: Array) -> None:
        self._filter, self.unknown = series, unknown
        self._width, size = series.series.slopes.shape[2:]
        self._order = size // self._width - 1
        self._columns, self._steps = np.divmod(unknown, len(series.series.kinds))
        self._places = self._steps * self._width + self._columns  # among the series' values

    def marginals(self) -> Distribution:
        if self._order:
            check_size("The posterior", [len(self.unknown), _N_DRAWS], "Fill a part at a time.")
            draws = self._draws(_N_DRAWS, np.random.default_rng(0), in_pairs=True)
            return Atoms.of(np.column_stack(list(draws)))
        steps, rows = np.unique(self._steps, return_inverse=True)
        out = self._filter.run(steps, with_moments=True, is_weighed=True)
        proba, at = passes.smoothed(self._filter.trellis)[0][self._steps], (self._columns, rows)
        return self._filter.mixture(proba, out.means[at], out.variances[at])

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        return np.stack(list(self._draws(n_draws, rng, in_pairs=False)))

    def sample_causally(self, uniforms: Array) -> Array:
        series = self._filter.series
        levels = np.clip(
            uniforms * 2**24 % 1, 1e-9, 1 - 1e-9
        )  # the later bits are a second uniform
        noise, values = np.zeros((len(series.values), 2)), series.values.copy()
        noise[self._places] = np.c_[uniforms, levels if series.is_count else ndtri(levels)]
        NumberFilter(series._replace(values=values)).run(noise=noise)
        return values[self._places]

    def _draws(self, n_draws: int, rng: np.random.Generator, *, in_pairs: bool) -> Iterator[Array]:
        """Opposite noise `in_pairs` leaves none in the mean given a hidden path."""
        from skmarkov.hidden._number_kernels import add_equations, stir_counts

        series, is_unknown = self._with_lags_known(), np.isnan(self._filter.series.values)
        steps, numbers = (
            self._touched(is_unknown),
            np.where(is_unknown, is_unknown.cumsum() - 1, -1),
        )
        size = series.slopes.shape[3]
        levels = self._filter.run(steps, with_moments=True).means
        n_unknown, signs = len(self.unknown), [1, -1][: 1 + in_pairs]
        for states in self._paths(steps, n_draws // len(signs), rng):
            series.values[self._places] = 0
            band, pulls = np.zeros((min(size, n_unknown), n_unknown)), np.zeros(n_unknown)
            add_equations(series, steps, states, numbers, levels, band, pulls)
            root = cholesky_banded(band, lower=True, check_finite=False)
            means = cho_solve_banded((root, True), pulls, check_finite=False)
            noise = lapack.dtbtrs(root, rng.standard_normal(n_unknown), uplo="L", trans="T")[0]
            for sign in signs:
                values = (means + sign * noise)[numbers[self._places]]
                if series.is_count:
                    series.values[self._places] = np.maximum(np.rint(values), 0)
                    stir_counts(
                        series, steps, states, numbers, _N_SWEEPS if self._order else 1, rng
                    )
                    values = series.values[self._places]
                yield values

    def _paths(self, steps: Array, n_paths: int, rng: np.random.Generator) -> Iterator[Array]:
        trellis = self._filter.trellis
        filtered, size = passes.filtered(trellis), max(_BATCH // len(steps), 1)
        for done in range(0, n_paths, size):
            yield from passes.drawn_paths(trellis, *filtered, steps, min(size, n_paths - done), rng)

    def _touched(self, is_unknown: Array) -> Array:
        """The steps whose windows hold an unknown value."""
        is_whole, offsets = (
            ~is_unknown.reshape(-1, self._width).any(axis=1),
            self._filter.series.offsets,
        )
        steps = np.flatnonzero(
            ~complete_steps(np.asarray(is_whole), offsets, range(1, self._order + 1))
        )
        firsts, totals = (
            np.maximum(steps - self._order, starts_of(offsets, steps)),
            np.cumsum(~is_whole),
        )
        return steps[totals[steps] > np.append(0, totals)[firsts]]

    def _with_lags_known(self) -> Series:
        """A copy in which no window reaches before its segment.

        Where remembered steps lead up to one, the means of those that were not kept stand in.
        """
        series, order, width = self._filter.series, self._order, self._width
        starts, lengths = series.offsets[:-1], np.diff(series.offsets)
        parts = [[series.intercepts], [series.slopes], [series.noises]]
        kinds, n_kinds = series.kinds.copy(), len(series.slopes)
        for depth in range(order):
            own = np.flatnonzero(lengths > depth)
            own = own[series.kinds[starts[own]] % (order + 1) > 0]
            steps, beliefs = starts[own] + depth, series.beliefs[series.openings[own]]
            lags = (beliefs[:, :, :1, 0] * beliefs[:, :, 0, 1 + depth * width :]).sum(axis=1)
            slopes = series.slopes[kinds[steps]]
            shifts = np.einsum("nkcq,nq->nkc", slopes[..., : lags.shape[1]], lags)
            slopes[..., : lags.shape[1]] = 0
            added = series.intercepts[kinds[steps]] + shifts, slopes, series.noises[kinds[steps]]
            for part, each in zip(parts, added, strict=True):
                part.append(each)
            kinds[steps], n_kinds = n_kinds + np.arange(len(steps)), n_kinds + len(steps)
        intercepts, slopes, noises = map(np.concatenate, parts)
        return series._replace(
            values=np.nan_to_num(series.values), kinds=kinds, intercepts=intercepts, slopes=slopes,
            noises=noises,
        )  # fmt: skip
