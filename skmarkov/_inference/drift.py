"""The future of the covariates that are known only afterwards: an autoregression for each number.

A forecast must average over their errors. A risk is not linear in them, so at their means it would
be too low. The average is over a few *scenarios*, whose errors are spread evenly, not at random.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from skmarkov._utils.validation import Array
from skmarkov._utils.weighted import slice_means

_N_SHOCKS = 256
_FEWEST_PAIRS = 10  # with fewer, a number is held


class Drift(NamedTuple):
    """Each field has a row for each number."""

    rows: Array  # among the covariates
    means: Array  # where one sets out that is not known
    intercepts: Array
    slopes: Array
    shocks: Array  # equally likely errors, in ascending order
    correlations: Array  # of the errors

    @classmethod
    def of(cls, rows: Array, means: Array, before: Array, after: Array, weights: Array) -> "Drift":
        """By least squares, from the values at pairs of successive steps."""
        coef, shocks = np.tile([0.0, 1.0], (len(rows), 1)), np.zeros((len(rows), _N_SHOCKS))
        errors = np.zeros(after.shape)
        for i, is_paired in enumerate(~np.isnan(before + after)):
            if is_paired.sum() < _FEWEST_PAIRS:
                continue
            x, y, own = before[i, is_paired], after[i, is_paired], weights[is_paired]
            centre, shares = np.average(x, weights=own), own / own.sum()
            spread = shares @ (x - centre) ** 2
            slope = np.clip(shares @ ((x - centre) * (y - centre)) / spread, -1, 1) if spread else 1
            coef[i] = shares @ (y - slope * x), slope
            errors[i, is_paired] = found = y - slope * x - coef[i, 0]
            shocks[i] = _slices(found, _N_SHOCKS, shares)
        products = (errors * weights) @ errors.T
        sizes = np.sqrt(np.where(np.diag(products) > 0, np.diag(products), 1))
        correlations = products / np.outer(sizes, sizes)
        np.fill_diagonal(correlations, 1)
        return cls(rows, means[rows], coef[:, 0], coef[:, 1], shocks, correlations)

    def expected(self, latest: Array, leads: Array) -> Array:
        """The means, `leads` steps after the `latest` values."""
        powers = self.slopes[:, None] ** np.arange(leads.max() + 1)
        totals = np.cumsum(powers, axis=1) - powers
        starts = np.where(np.isnan(latest) & (leads > 0), self.means[:, None], latest)
        return starts * powers[:, leads] + self.intercepts[:, None] * totals[:, leads]

    def scenarios(self, n_leads: int, size: int) -> Array:
        """Departures from the means, by number, lead and scenario.

        At each lead every number gets each slice of its errors once. They are dealt out in the
        order whose correlations with the other errors and the departures so far are the truest.
        The departures then move, in their order, to the slices of their own distribution.
        """
        out, orders = np.zeros((len(self.rows), n_leads, size)), _orders(size)
        slices = np.array([_slices(each, size) for each in self.shocks])
        spreads = np.zeros((len(slices), _N_SHOCKS // 2))  # equally likely departures
        for lead in range(1, n_leads):
            others = _standardised(np.vstack([out[:, lead - 1], out[:, :lead].sum(axis=1)]))
            for i, tries in enumerate(_standardised(slices)[:, orders]):
                wanted = np.append(np.zeros(2 * len(slices)), self.correlations[i, :i])
                best = np.sum((tries @ others.T / size - wanted) ** 2, axis=1).round(9).argmin()
                sums = (self.slopes[i] * spreads[i, :, None] + self.shocks[i]).ravel()
                spreads[i] = _slices(sums, spreads.shape[1])
                moved = self.slopes[i] * out[i, lead - 1] + slices[i, orders[best]]
                out[i, lead, np.argsort(moved, kind="stable")] = _slices(spreads[i], size)
                others = np.vstack([others, tries[best]])
        return out

    def drawn(self, n_paths: int, n_leads: int, rng: np.random.Generator) -> Array:
        """Random departures from the means, by number, path and lead."""
        from scipy.signal import lfilter  # slow to import

        normals = rng.multivariate_normal(
            0 * self.slopes, self.correlations, (n_paths, n_leads), "ignore", method="eigh"
        )
        ranks = np.minimum(ndtr(normals) * _N_SHOCKS, _N_SHOCKS - 1).astype(int)
        errors = self.shocks[np.arange(len(self.rows)), ranks] * (np.c_[:n_leads] > 0)
        return np.stack([lfilter([1], [1, -x], errors[..., i]) for i, x in enumerate(self.slopes)])


def _slices(errors: Array, size: int, weights: Array | None = None) -> Array:
    """Their means, stretched to have the variance of all."""
    means = slice_means(errors, np.ones(len(errors)) if weights is None else weights, size)
    return _standardised(means[None])[0] * np.sqrt(np.average(errors**2, weights=weights))


def _standardised(rows: Array) -> Array:
    spreads = rows.std(axis=1, keepdims=True)
    return (rows - rows.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1)


@cache
def _orders(size: int) -> Array:
    """Permutations of many degrees of disorder, so that any correlation is among them."""
    noise = np.random.RandomState(0).normal(size=(2048, size))  # this stream never changes
    trends = np.linspace(-1, 1, len(noise))[:, None] ** 5 * np.linspace(-8, 8, size)
    return np.argsort(np.argsort(noise + trends))
