"""The likelihood of a chain in continuous time, with its exact gradient, and its maximum."""

from collections.abc import Sequence

import numpy as np

from skmarkov._linalg.exponential import exponential, pulled_back
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Covariate
from skmarkov._utils import ascent
from skmarkov._utils.groups import alike
from skmarkov._utils.segments import list_ranges
from skmarkov._utils.validation import Array, check_size
from skmarkov.continuous._steps import ENTRY, JUMP, Transitions
from skmarkov.continuous._timing import design_of

_FASTEST = 1e12  # jumps in a typical wait
_FIRST_ROUND = 30  # iterations that every start gets


class RateLikelihood:
    """Of the intervals that end at `cells`, each given the state before it.

    `theta` has a column for each allowed move: the root of its typical rate, then its coefficients.
    Time and covariates are in standard units.
    """

    def __init__(
        self,
        panel: Panel,
        steps: Transitions,
        cells: Array,
        allowed: Array,
        covariates: Sequence[Covariate],
    ) -> None:
        self._allowed, size = allowed, len(allowed)
        weights, manners = panel.weights_at(cells).astype(float), steps.manners[cells]
        sources, targets = (panel.flat[each].astype(int) for each in (steps.previous[cells], cells))
        lengths = cells - steps.previous[cells]
        pieces = list_ranges(steps.previous[cells] + 1, lengths)
        spans = np.add.reduceat(steps.waits[pieces], np.cumsum(lengths) - lengths)
        self.total, self._least = weights.sum(), 0.1 * min(weights.mean(), 1)
        self._time = float(weights @ spans / self.total) or 1.0
        examples, patterns = alike([np.zeros(len(pieces)), *steps.exog[:, pieces]])
        design = design_of(covariates, steps.exog[:, pieces[examples]])
        check_size("The rates of these rows", [4, len(design), size, size], "Round the covariates.")
        waits, shares = steps.waits[pieces] / self._time, weights.repeat(lengths)
        centres, spreads = design.centres_and_spreads(np.bincount(patterns, shares))
        spreads = np.hypot(centres, np.where(np.isinf(spreads), 0, spreads))
        self._spreads = np.where(spreads > 0, spreads, 1)
        self._design = design.standardised(0.0, self._spreads)

        # What all would add up to if each change were one jump at the end of its interval.
        self._exposures = np.bincount(sources, weights * spans / self._time, size)
        self.changes = np.bincount(sources * size + targets, weights, size**2).reshape(size, size)
        self._n_densities = weights @ (
            (manners == ENTRY) | ((manners == JUMP) & (sources != targets))
        )

        is_jump = manners == JUMP
        in_jump = is_jump.repeat(lengths)
        places = patterns[in_jump] * size + sources[is_jump]
        self._stays = np.bincount(places, (shares * waits)[in_jump], len(design) * size).reshape(
            -1, size, 1
        )
        jumps = np.bincount(
            places * size + targets[is_jump], weights[is_jump], len(design) * size**2
        )
        self._jumps = jumps.reshape(-1, size, size) * allowed

        owners = np.arange(np.count_nonzero(~is_jump)).repeat(lengths[~is_jump])
        waits, patterns = waits[~in_jump], patterns[~in_jump]
        opens = np.flatnonzero(
            (np.diff(owners, prepend=-1) != 0) | (np.diff(patterns, prepend=-1) != 0)
        )
        waits, patterns = np.add.reduceat(waits, opens), patterns[opens]
        examples, self._kinds = alike([waits, patterns])
        check_size(
            "The matrices of these waits", [6, len(examples), size, size], "Round the times."
        )
        self._waits, self._patterns = waits[examples, None, None], patterns[examples]
        self._offsets = np.append(0, np.cumsum(np.bincount(owners[opens]))).astype(int)
        self._ends = np.column_stack([sources, targets, manners == ENTRY])[~is_jump]
        self._weights = weights[~is_jump]

    @property
    def has_visits(self) -> bool:
        return bool(len(self._weights))

    @property
    def is_plain(self) -> bool:
        """Whether the rates are counts over exposure."""
        return not self._allowed.any() or not (self.has_visits or self._design.width)

    def maximum(self, n_init: int, max_iter: int, tol: float) -> ascent.Run:
        """From counts over exposure, which is the answer for a plain log, and from faster rates."""
        exposures = np.maximum(self._exposures, 1e-3 * self._least)[:, None]
        zeros = np.zeros((self._design.width, self._allowed.sum()))
        rng = np.random.default_rng(0)
        if self.is_plain:
            theta = np.sqrt(self.changes / exposures)[self._allowed]
            return ascent.Run(theta, self.slope(theta)[0], 1, True)
        rates = (self.changes + 0.01 * exposures + self._least) / (exposures + self._least)
        runs = []
        for start in range(n_init if self.has_visits else 1):
            roots = np.sqrt(rates[self._allowed])
            roots = roots * rng.lognormal(0.4, 0.7, len(roots)) if start else roots
            run = ascent.Run(np.append(roots, zeros))
            runs.append(ascent.ascend(self, run, min(max_iter, _FIRST_ROUND), tol * self.total))
        best = ascent.first_of_best(runs, 1000 * tol * self.total)
        return best if best.converged else ascent.ascend(self, best, max_iter, tol * self.total)

    def slope(self, theta: Array) -> tuple[float, Array]:
        from skmarkov.continuous._kernels import add_intervals

        table, size = self.table(theta), len(self._allowed)
        factors = np.exp(self._design @ table[1:])
        rates = np.zeros((len(factors), size, size))
        rates[:, self._allowed] = (table[0] ** 2 + 1e-30) * factors
        if not rates.max() < _FASTEST:
            return -np.inf, np.zeros(len(theta))
        value = np.sum(self._jumps * np.log(rates + 1e-300)) - np.sum(self._stays * rates)
        slopes = self._jumps / (rates + 1e-300) - self._stays
        if self.has_visits:
            own = rates[self._patterns]
            matrices = exponential(own * self._waits)
            by_matrix, by_rate = np.zeros((2, *own.shape))
            value += add_intervals(
                self._offsets, self._kinds, self._ends, self._weights, matrices,
                own, np.empty((np.diff(self._offsets).max() + 1, size)), np.empty((2, size)),
                by_matrix, by_rate,
            )  # fmt: skip
            by_rate += self._waits * pulled_back(own * self._waits, by_matrix)
            for i, j in np.argwhere(self._allowed):
                slopes[:, i, j] += np.bincount(self._patterns, by_rate[:, i, j], len(slopes))
        slopes = slopes[:, self._allowed] * factors
        gradient = np.append(
            2 * table[0] * slopes.sum(axis=0), self._design.totals(slopes) * table[0] ** 2
        )
        return float(value - self._n_densities * np.log(self._time)), gradient

    def metric(self, theta: Array) -> ascent.Metric:
        table = self.table(theta)
        exposures = self._exposures[np.nonzero(self._allowed)[0]] + self._least
        of_coef = np.tile(1 / (exposures * table[0] ** 2 + self._least), len(table) - 1)
        return np.append(1 / (4 * exposures), of_coef).__mul__

    def cleaned(self, theta: Array) -> Array:
        """With exactly 0 for the rates that were only approaching it."""
        table = self.table(theta).copy()
        exposures = self._exposures[np.nonzero(self._allowed)[0]] + self._least
        largest = np.exp(self._design @ table[1:]).max(axis=0)
        table[:, table[0] ** 2 * largest * exposures < 1e-5 * self._least] = 0
        is_harmless = self.slope(table.ravel())[0] > self.slope(theta)[0] - 1e-3 * self._least
        return table.ravel() if is_harmless else theta

    def in_units(self, theta: Array) -> Array:
        """The rates and coefficients in the user's units, laid out as `theta`."""
        table = self.table(theta)
        return np.append(table[0] ** 2 / self._time, table[1:] / self._spreads[:, None])

    def table(self, theta: Array) -> Array:
        """By term and move."""
        return theta.reshape(self._design.width + 1, self._allowed.sum())
