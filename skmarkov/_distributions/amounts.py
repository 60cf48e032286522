"""Laws of the amount by which a wet day exceeds the threshold."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import integrate, optimize, special, stats

from skmarkov._utils.optimisation import best_of_starts, covariance_from_gradient
from skmarkov._utils.validation import Array

_LARGEST_SHAPE = 1e4  # equal amounts would send a shape to infinity
_SMALLEST_SHAPE = 1e-2
# The logit of the weight and the logarithms of the rates, for amounts of mean 1.
_MIXTURE_STARTS = np.array([(0, 1, -0.5), (-2, 2.5, -0.1), (2, 0.2, -1)])
_MANY_VALUES, _BIN_WIDTH = 2**14, 1 / 256
_N_RATES = 32  # scanned for further starts


class AmountSample(NamedTuple):
    """Gauges round, so the distinct values are few however long the record is."""

    values: Array  # positive and ascending
    counts: Array

    def average(self, terms: Array) -> Any:
        return terms @ self.counts / self.counts.sum()

    def condensed(self) -> "AmountSample":
        """Two values for each narrow bin of many, with its weight, mean and variance.

        Averages of functions that are smooth in the logarithm change by about 1e-10.
        """
        if len(self.values) <= _MANY_VALUES:
            return self
        low, high = np.log(self.values[[0, -1]])
        edges = np.exp(np.arange(low, high, _BIN_WIDTH))
        starts = np.unique(np.append(0, np.searchsorted(self.values, edges)))
        starts = starts[starts < len(self.values)]
        counts = np.add.reduceat(self.counts, starts)
        means = np.add.reduceat(self.counts * self.values, starts) / counts
        ratios = self.values / means.repeat(np.diff(starts, append=len(self.values))) - 1
        spreads = np.sqrt(np.add.reduceat(self.counts * ratios**2, starts) / counts)
        values = np.concatenate([means * (1 - spreads), means * (1 + spreads)])
        order = np.argsort(values)
        return AmountSample(values[order], np.tile(counts / 2, 2)[order])


@dataclass(frozen=True)
class AmountLaw(ABC):
    """A law on the positive numbers; a subclass's fields are its parameters."""

    upper_bounds: ClassVar[Any] = np.inf

    @classmethod
    @abstractmethod
    def exponential(cls, mean: float) -> Self: ...

    @classmethod
    @abstractmethod
    def fit(cls, sample: AmountSample, max_iter: int, tol: float) -> tuple[Self, int, bool]:
        """The maximum-likelihood law, the number of updates, and whether they converged."""

    @abstractmethod
    def moment(self, order: int) -> float: ...

    @abstractmethod
    def log_density(self, y: Array) -> Array: ...

    @abstractmethod
    def scores(self, y: Array) -> Array:
        """The derivatives of `log_density`, one row for each parameter."""

    @abstractmethod
    def survival(self, y: Array) -> Array: ...

    @abstractmethod
    def inverse_survival(self, tail: Array) -> Array: ...

    @abstractmethod
    def capped_mean(self, cap: Array) -> Array:
        """E min(Y, cap)."""

    @abstractmethod
    def mean_of_lesser(self) -> float:
        """E min(Y, Y') for two independent amounts."""

    @abstractmethod
    def entropy(self) -> float: ...

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def on_boundary(self) -> Array: ...

    def covariance(self, sample: AmountSample) -> Array:
        """The inverse observed information; NaN on the boundary, where it has no meaning."""
        params = np.array(astuple(self))
        if self.on_boundary().any():
            return np.full((len(params), len(params)), np.nan)
        return covariance_from_gradient(
            lambda move: type(self)(*(params + move)).scores(sample.values) @ sample.counts,
            1e-6 * np.minimum(params, self.upper_bounds - params),
        )


def _rare_components(sample: AmountSample) -> list[tuple[float, float, float]]:
    """Starts that add a second exponential to that of mean 1, wherever one gains most locally.

    A few tiny or huge amounts can make a maximum of their own, far from the fixed starts.
    """
    log_rates = -np.linspace(np.log(sample.values[-1]), np.log(sample.values[0]), _N_RATES)
    weights, gains = np.zeros((2, _N_RATES))
    for at, log_rate in enumerate(log_rates):
        # The gain is concave in the weight: the mean of log(1 + weight * excess).
        excess = np.expm1(np.minimum(log_rate - np.expm1(log_rate) * sample.values, 100))
        if sample.average(excess) > 1e-12:
            # Newton's step from 0 falls short where one amount dominates.
            newton = sample.average(excess) / sample.average(excess**2)
            tried = np.minimum([newton, max(newton, 1 / sample.counts.sum())], 0.5)
            found = sample.average(np.log1p(np.outer(tried, excess)))
            weights[at], gains[at] = tried[found.argmax()], found.max()
    beside = np.pad(gains, 1)
    peaks = np.flatnonzero((gains > beside[:-2]) & (gains >= beside[2:]))
    return [(special.logit(weights[at]), log_rates[at], 0.0) for at in peaks]


@dataclass(frozen=True)
class MixedExponential(AmountLaw):
    weight: float
    rate1: float
    rate2: float

    upper_bounds: ClassVar[Any] = np.array([1, np.inf, np.inf])

    @classmethod
    def exponential(cls, mean: float) -> Self:
        return cls(0.0, 1 / mean, 1 / mean)

    @classmethod
    def fit(cls, sample: AmountSample, max_iter: int, tol: float) -> tuple[Self, int, bool]:
        sample = sample.condensed()
        mean = sample.average(sample.values)
        scaled = sample.values / mean

        # Each component's mean is a weighted mean of the amounts, so it lies well inside these.
        lowest, highest = -np.log(scaled[[-1, 0]]) + np.array([-5, 5])
        bounds = np.array([[-30, lowest, lowest], [30, highest, highest]])

        def loss(x: Array) -> tuple[float, Array]:
            inside = np.clip(x, *bounds)
            law = cls(special.expit(inside[0]), *np.exp(inside[1:]))
            slopes = (x == inside) * [law.weight * (1 - law.weight), law.rate1, law.rate2]
            gradient = sample.average(law.scores(scaled)) * slopes
            return -sample.average(law.log_density(scaled)), -gradient

        starts = np.vstack(
            [_MIXTURE_STARTS, *_rare_components(AmountSample(scaled, sample.counts))]
        )
        best = best_of_starts(loss, starts, max_iter, tol)
        if best.loss > 1 - 1e-12:  # no better than one exponential, whose loss is 1
            return cls.exponential(mean), best.n_iter, best.converged
        x = np.clip(best.x, *bounds)
        sign = 1 if x[1] >= x[2] else -1
        law = cls(special.expit(sign * x[0]), *np.exp(x[1:][::sign]) / mean)
        return law, best.n_iter, best.converged

    def covariance(self, sample: AmountSample) -> Array:
        return super().covariance(sample.condensed())

    @property
    def _weights(self) -> Array:
        return np.array([self.weight, 1 - self.weight])

    @property
    def _rates(self) -> Array:
        return np.array([self.rate1, self.rate2])

    def moment(self, order: int) -> float:
        return float(special.factorial(order) * self._weights @ self._rates**-order)

    def log_density(self, y: Array) -> Array:
        return np.logaddexp(*self._log_terms(self._weights * self._rates, y))

    def scores(self, y: Array) -> Array:
        first, second = self._log_terms(self._weights * self._rates, y)
        share1, share2 = special.expit(first - second), special.expit(second - first)
        of_weight = share1 / self.weight - share2 / (1 - self.weight)
        return np.stack([of_weight, share1 * (1 / self.rate1 - y), share2 * (1 / self.rate2 - y)])

    def survival(self, y: Array) -> Array:
        return self._weights @ np.exp(-np.outer(self._rates, y))

    def inverse_survival(self, tail: Array) -> Array:
        """Newton's method, which cannot overshoot since the log survival is convex."""
        y, target = np.zeros(len(tail)), np.log(tail)
        for _ in range(100):
            log_survival = np.logaddexp(*self._log_terms(self._weights, y))
            error = np.where(log_survival - target > 1e-15 * (1 - target), log_survival - target, 0)
            if not error.any():
                break
            y += error * np.exp(log_survival - self.log_density(y))
        return y

    def capped_mean(self, cap: Array) -> Array:
        return -(self._weights / self._rates) @ np.expm1(-np.outer(self._rates, cap))

    def mean_of_lesser(self) -> float:
        return float(self._weights @ (1 / np.add.outer(self._rates, self._rates)) @ self._weights)

    def entropy(self) -> float:
        def integrand(log_z: float) -> float:  # each component's amount is z / rate
            z = np.exp(log_z)
            return -z * np.exp(-z) * self._weights @ self.log_density(z / self._rates)

        return float(integrate.quad(integrand, -40, 4, limit=200)[0])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        rates = np.where(rng.random(size) < self.weight, self.rate1, self.rate2)
        return rng.standard_exponential(size) / rates

    def on_boundary(self) -> Array:
        return np.array([min(self._weights) < 1e-7, False, False])

    def _log_terms(self, factors: Array, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(factors)[:, None] - np.outer(self._rates, y)


@dataclass(frozen=True)
class _ShapeAndScale(AmountLaw):
    shape: float
    scale: float

    family: ClassVar[Any]

    @classmethod
    def exponential(cls, mean: float) -> Self:
        return cls(1.0, mean)

    @classmethod
    @abstractmethod
    def _profile(cls, sample: AmountSample) -> Callable[[float], tuple[float, float]]:
        """From a shape to the likelihood equation for it, which falls, and to the best scale."""

    @classmethod
    def fit(cls, sample: AmountSample, max_iter: int, tol: float) -> tuple[Self, int, bool]:
        profile = cls._profile(sample)
        for bound, sign in [(_LARGEST_SHAPE, 1), (_SMALLEST_SHAPE, -1)]:
            if sign * profile(bound)[0] >= 0:
                return cls(bound, profile(bound)[1]), 1, True
        root, result = optimize.brentq(
            lambda log_shape: profile(np.exp(log_shape))[0],
            *np.log([_SMALLEST_SHAPE, _LARGEST_SHAPE]),
            xtol=max(tol, 1e-15),
            maxiter=max_iter,
            full_output=True,
            disp=False,
        )
        return cls(np.exp(root), profile(np.exp(root))[1]), result.iterations, result.converged

    def log_density(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.family.logpdf(y, self.shape, scale=self.scale)

    def survival(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.family.sf(y, self.shape, scale=self.scale)

    def inverse_survival(self, tail: Array) -> Array:
        return self.family.isf(tail, self.shape, scale=self.scale)

    def entropy(self) -> float:
        return float(self.family.entropy(self.shape, scale=self.scale))

    def on_boundary(self) -> Array:
        return np.array([self.shape in (_SMALLEST_SHAPE, _LARGEST_SHAPE), False])


class Gamma(_ShapeAndScale):
    family = stats.gamma

    @classmethod
    def _profile(cls, sample: AmountSample) -> Callable[[float], tuple[float, float]]:
        mean = sample.average(sample.values)
        gap = sample.average(np.log(sample.values / mean))
        return lambda shape: (np.log(shape) - special.digamma(shape) + gap, mean / shape)

    def moment(self, order: int) -> float:
        return float(special.poch(self.shape, order) * self.scale**order)

    def scores(self, y: Array) -> Array:
        z = y / self.scale
        return np.stack([np.log(z) - special.digamma(self.shape), (z - self.shape) / self.scale])

    def capped_mean(self, cap: Array) -> Array:
        below = self.moment(1) * special.gammainc(self.shape + 1, cap / self.scale)
        return below + cap * self.survival(cap)

    def mean_of_lesser(self) -> float:
        return float(self.moment(1) - self.scale / special.beta(0.5, self.shape))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.shape, self.scale, size)


class Weibull(_ShapeAndScale):
    family = stats.weibull_min

    @classmethod
    def _profile(cls, sample: AmountSample) -> Callable[[float], tuple[float, float]]:
        logs = np.log(sample.values / sample.values[-1])  # at most 0, so powers cannot overflow

        def profile(shape: float) -> tuple[float, float]:
            powers = np.exp(shape * logs)
            mean_power = sample.average(powers)
            equation = 1 / shape + sample.average(logs * (1 - powers / mean_power))
            return equation, sample.values[-1] * mean_power ** (1 / shape)

        return profile

    def moment(self, order: int) -> float:
        return float(special.gamma(1 + order / self.shape) * self.scale**order)

    def scores(self, y: Array) -> Array:
        z = y / self.scale
        excess = z**self.shape - 1
        return np.stack([1 / self.shape - np.log(z) * excess, excess * self.shape / self.scale])

    def capped_mean(self, cap: Array) -> Array:
        with np.errstate(over="ignore"):
            hazard = (cap / self.scale) ** self.shape
        below = self.moment(1) * special.gammainc(1 + 1 / self.shape, hazard)
        return below + cap * np.exp(-hazard)

    def mean_of_lesser(self) -> float:
        return float(self.moment(1) * 2 ** (-1 / self.shape))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.scale * rng.weibull(self.shape, size)


AMOUNT_LAWS: dict[str, type[AmountLaw]] = {
    "mixed_exponential": MixedExponential,
    "gamma": Gamma,
    "weibull": Weibull,
}
