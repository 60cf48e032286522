"""The conditional likelihood of an INAR model, and its maximum.

Parameters are the thinning probabilities, the innovations' mean and, if free, their dispersion.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmarkov._distributions.counts import Counts
from skmarkov._inference.counting import Windows
from skmarkov._utils.validation import Array

_HIGHEST_THINNING = 1 - 1e-6
_LOWEST_MEAN = 1e-8
_HIGHEST_DISPERSION = 100.0
_SCANNED = (0.0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.96)
_NEAR = 5.0  # in log-likelihood
_MOST_STARTS = 4


def thinned(histories: Array, thinning: Array, mean: float, dispersion: float) -> Counts:
    """The law after histories whose last axis ascends from lag 1; the innovation is last."""
    ones = np.ones((*histories.shape[:-1], 1))
    return Counts(
        np.concatenate([histories * thinning, mean * ones], axis=-1),
        np.concatenate([-1 / np.maximum(histories, 1), dispersion * ones], axis=-1),
    )


class ThinningMaximum(NamedTuple):
    params: Array
    log_likelihood: float
    covariance: Array  # 0 for the parameters on a bound
    on_bound: Array
    n_iter: int
    converged: bool


@dataclass(frozen=True)
class ThinningLikelihood:
    histories: Array
    targets: Array
    counts: Array
    free: bool  # whether the dispersion is a parameter

    @classmethod
    def of(cls, windows: Windows, free: bool) -> "ThinningLikelihood":
        return cls(windows.contexts[:, ::-1], windows.targets, windows.counts, free)

    @property
    def order(self) -> int:
        return int(self.histories.shape[1])

    def bounds(self) -> tuple[Array, Array]:
        lower = [0.0] * self.order + [_LOWEST_MEAN] + [0.0] * self.free
        upper = [_HIGHEST_THINNING] * self.order + [np.inf] + [_HIGHEST_DISPERSION] * self.free
        return np.array(lower), np.array(upper)

    def yule_walker(self) -> Array:
        """The moment estimates from the windows' autocovariances, moved inside the bounds."""
        columns, shares = np.c_[self.histories, self.targets], self.counts / self.counts.sum()
        means = shares @ columns
        covariance = ((columns - means).T * shares) @ (columns - means)
        slopes = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1], rcond=None)[0]
        thinning = np.maximum(slopes, 0)
        thinning /= max(thinning.sum() / 0.99, 1)
        return self.matched(thinning)

    def matched(self, thinning: Array) -> Array:
        """The parameters with this thinning whose innovations give the observed moments."""
        shares = self.counts / self.counts.sum()
        means = shares @ np.c_[self.histories, self.targets]
        mean = max(means[-1] - thinning @ means[:-1], 0.01 * means[-1])
        unexplained = shares @ (self.targets - self.histories @ thinning - mean) ** 2
        excess = unexplained - (thinning * (1 - thinning)) @ means[:-1] - mean
        dispersion = [min(excess / max(mean, _LOWEST_MEAN) ** 2, 10)] * self.free
        return np.clip([*thinning, mean, *dispersion], *self.bounds())

    def law(self, params: Array) -> Counts:
        dispersion = params[-1] if self.free else 0.0
        return thinned(self.histories, params[: self.order], params[self.order], dispersion)

    def value(self, params: Array) -> float:
        return float(self.counts @ self.law(params).log_pmf(self.targets))

    def scores(self, params: Array) -> Array:
        """The gradient of each window's log probability."""
        law, scores = self.law(params), np.empty((len(self.targets), len(params)))
        log_pmf, positive = law.log_pmf(self.targets), self.targets > 0
        for part in range(self.order + 1):
            # k P(k) is the part's mean times the probability of k - 1 under a law of its own kind.
            mean, dispersion = law.means[:, part], law.dispersions[:, part]
            biased, ratios = law.take(positive), np.zeros(len(mean))
            growth = 1 + dispersion[positive]
            biased.means[:, part] *= growth
            biased.dispersions[:, part] /= np.where(growth > 0, growth, 1)
            ratios[positive] = np.exp(
                biased.log_pmf(self.targets[positive] - 1) - log_pmf[positive]
            )
            scores[:, part] = (ratios - 1) / (1 + dispersion * mean)
        scores[:, : self.order] *= self.histories
        if self.free:
            step = 1e-4 * (params[-1] + 1 / max(params[-2], 1))
            low, high = self._around(params, -1, step)
            change = self.law(high).log_pmf(self.targets) - self.law(low).log_pmf(self.targets)
            scores[:, -1] = change / (high[-1] - low[-1])
        return scores

    def information(self, params: Array, scales: Array, movable: Array) -> Array:
        """The observed information of the movable parameters, in units of their `scales`."""
        rows = []
        for i in np.flatnonzero(movable).tolist():
            low, high = self._around(params, i, 1e-4 * scales[i])
            change = self.counts @ (self.scores(low) - self.scores(high))
            rows.append((change * scales)[movable] * scales[i] / (high[i] - low[i]))
        matrix = np.array(rows).reshape(len(rows), len(rows))
        return (matrix + matrix.T) / 2

    def maximise(self, max_iter: int, tol: float) -> ThinningMaximum:
        """Newton's method from the Yule-Walker estimates, then from any other likely peak."""
        best = self._climb(self.yule_walker(), max_iter, tol)
        for start in self._other_starts(*best[:2]):
            run = self._climb(start, max_iter, tol)
            best = run if run[1] > best[1] + 1e-6 else best
        (params, value, n_iter, converged), (lower, upper) = best, self.bounds()
        inside, scales = (lower < params) & (params < upper), self._scales(self.scores(params))
        covariance = np.zeros((len(params), len(params)))
        inverse = np.linalg.pinv(self.information(params, scales, inside), hermitian=True)
        covariance[np.ix_(inside, inside)] = inverse * np.outer(scales[inside], scales[inside])
        return ThinningMaximum(params, value, covariance, ~inside, n_iter, converged)

    def _other_starts(self, params: Array, value: float) -> list[Array]:
        """Thinning also lowers the variance, so the likelihood may peak far from the correlations.

        It is scanned along each lag alone, and along all alike.
        """
        law, n = self.law(params), self.counts.sum()
        spread = self.counts @ (self.targets - law.mean) ** 2
        is_narrow = spread < (1 - 1 / np.sqrt(n)) * (self.counts @ law.variances.sum(axis=1))
        directions = [
            *np.eye(self.order),
            *[np.ones(self.order) / max(self.order, 1)] * (self.order > 1),
        ]
        peaks = []
        for direction in directions:
            starts = [self.matched(total * direction) for total in _SCANNED]
            values = np.array([-np.inf, *map(self.value, starts), -np.inf])
            for i in np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:])):
                is_far = np.abs(starts[i] - params)[: self.order].max() > 0.1
                if values[i + 1] > value - (0 if not is_far else np.inf if is_narrow else _NEAR):
                    peaks.append((values[i + 1], starts[i]))
        return [start for _, start in sorted(peaks, key=lambda peak: -peak[0])[:_MOST_STARTS]]

    def _climb(self, params: Array, max_iter: int, tol: float) -> tuple[Array, float, int, bool]:
        lower, upper = self.bounds()
        value, n_iter, converged = self.value(params), 0, False
        while n_iter < max_iter and not converged:
            step, gain = self._newton_step(params)
            moving = np.flatnonzero(step)
            walls = np.where(step > 0, upper, lower)[moving]
            room = (walls - params[moving]) / step[moving]
            n_iter, converged = n_iter + 1, gain <= max(tol, 1e-14 * abs(value))
            for length in room.min(initial=1.0) / 2.0 ** np.arange(1 if converged else 40):
                trial = np.clip(params + length * step, lower, upper)
                trial[moving[room <= length]] = walls[room <= length]
                # Each probability carries a rounding error in proportion to its count.
                if (reached := self.value(trial)) >= value - 1e-14 * (self.counts @ self.targets):
                    params, value = trial, reached
                    break
        return params, value, n_iter, bool(converged)

    def _newton_step(self, params: Array) -> tuple[Array, float]:
        """An ascent step that leaves no bound outwards, and the gain that it promises."""
        (lower, upper), scores = self.bounds(), self.scores(params)
        gradient, scales = self.counts @ scores, self._scales(scores)

        def blocked(direction: Array) -> Array:
            return ((params <= lower) & (direction <= 0)) | ((params >= upper) & (direction >= 0))

        movable = ~blocked(gradient)
        information = np.zeros((len(params), len(params)))
        information[np.ix_(movable, movable)] = self.information(params, scales, movable)
        while True:
            curvatures, axes = np.linalg.eigh(information[np.ix_(movable, movable)])
            along = (gradient * scales)[movable] @ axes / np.maximum(np.abs(curvatures), 1e-9)
            step = np.zeros(len(params))
            step[movable] = axes @ along * scales[movable]
            if not (movable & blocked(step)).any():
                return step, float(step @ gradient) / 2
            movable &= ~blocked(step)

    def _scales(self, scores: Array) -> Array:
        """The change in each parameter that one window can detect."""
        spread = np.sqrt(self.counts @ scores**2 / self.counts.sum())
        return 1 / np.where(spread > 1e-9, spread, 1)

    def _around(self, params: Array, position: int, step: float) -> tuple[Array, Array]:
        change = np.zeros(len(params))
        change[position] = step
        return np.clip(params - change, *self.bounds()), np.clip(params + change, *self.bounds())
