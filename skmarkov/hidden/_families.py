"""What a fit needs of the distribution of a value given its hidden state."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import xlogy

from skmarkov._distributions.counts import Counts
from skmarkov._inference.counting import run_starts
from skmarkov._inference.dense.learning import Stretches
from skmarkov._utils import ascent
from skmarkov._utils.codes import context_numbers
from skmarkov._utils.validation import Array, check_size
from skmarkov.hidden._sample import Sample


class Family(ABC):
    """`theta` has a first axis for the hidden states. `stats` is what `statistics` returns."""

    stretches: Stretches

    @abstractmethod
    def start(self, n_hidden: int, rng: np.random.Generator | None) -> Array:
        """Without `rng`, states from low values to high ones."""

    @abstractmethod
    def table(self, theta: Array, stretches: Stretches) -> tuple[Array, Any]:
        """Likelihoods, each row up to a factor; and what `statistics` needs to know of those."""

    @abstractmethod
    def statistics(
        self, theta: Array, stretches: Stretches, visits: Array, scales: Any
    ) -> tuple[Any, float]:
        """`stats`, and what the factors and any prior add to the objective."""

    @abstractmethod
    def maximum(self, theta: Array, stats: Any) -> Array:
        """The M step."""

    @abstractmethod
    def slope(self, theta: Array, stats: Any) -> Array: ...

    @abstractmethod
    def metric(self, theta: Array, stats: Any) -> ascent.Metric: ...

    @abstractmethod
    def levels(self, stats: Any) -> Array:
        """The mean of each state's values, in the first column."""

    @abstractmethod
    def parameters(self, theta: Array) -> dict[str, Array]:
        """In the user's units."""

    def log_prior(self, theta: Array) -> float:
        return 0.0

    def revived(self, theta: Array, least: float) -> Array:
        """With room for what EM took to 0 to come back."""
        return np.hypot(theta, least)

    def cleaned(self, theta: Array, stats: Any) -> Array:
        """With exactly 0 for what was only approaching it."""
        return theta


class Labels(Family):
    """`theta` holds the roots of the next label's probabilities after each context seen."""

    def __init__(self, sample: Sample, n_states: int, alpha: float) -> None:
        windows, counts, evidence = sample.distinct()
        is_used = counts > 0  # any other window says nothing of the hidden state
        numbers = np.append(np.where(is_used, np.cumsum(is_used) - 1, -1), -1).astype(np.int32)
        self.stretches = sample.stretches._replace(evidence=numbers[evidence])
        self.windows, self.counts = windows[is_used, :, 0], counts[is_used]
        firsts = run_starts(self.windows[:, :-1])
        self._contexts = context_numbers(self.windows[firsts, :-1], n_states)
        self._rows = np.searchsorted(firsts, np.arange(len(self.windows)), side="right") - 1
        self._shape = len(firsts), n_states
        self._alpha, self._unit, self._order = alpha, sample.unit, sample.order

    def start(self, n_hidden: int, rng: np.random.Generator | None) -> Array:
        pooled = ascent.roots_of(self._spread(self.counts[:, None])) ** 2
        if rng is not None:
            sharpness = rng.choice([0.3, 1.0, 3.0])
            tilts = rng.gamma(sharpness, size=(n_hidden, *self._shape)) + 0.01
            return ascent.roots_of(pooled ** rng.uniform(0.3, 1) * tilts)
        ranks, centres = np.cumsum(pooled, -1) - pooled / 2, middles(n_hidden)[:, None, None]
        return ascent.roots_of(pooled * (np.exp(-2 * (n_hidden * (ranks - centres)) ** 2) + 0.05))

    def table(self, theta: Array, stretches: Stretches) -> tuple[Array, Any]:
        table = np.ones((len(self._rows) + 1, len(theta)))
        table[:-1] = ascent.shares(theta)[:, self._rows, self.windows[:, -1]].T
        return table, None

    def statistics(
        self, theta: Array, stretches: Stretches, visits: Array, scales: Any
    ) -> tuple[Any, float]:
        return self._spread(visits[:-1]), self.log_prior(theta)

    def log_prior(self, theta: Array) -> float:
        return float(self._alpha and self._alpha * np.log(ascent.shares(theta)).sum())

    def maximum(self, theta: Array, stats: Any) -> Array:
        return ascent.roots_of(stats)

    def slope(self, theta: Array, stats: Any) -> Array:
        return ascent.slope_of_roots(theta, stats)

    def metric(self, theta: Array, stats: Any) -> ascent.Metric:
        return ascent.scale_of_roots(theta, stats, self._unit).__mul__

    def levels(self, stats: Any) -> Array:
        return ascent.roots_of(stats.sum(axis=1)) ** 2 @ np.arange(self._shape[1])

    def cleaned(self, theta: Array, stats: Any) -> Array:
        return theta if self._alpha else ascent.without_traces(theta, stats, self._unit)

    def parameters(self, theta: Array) -> dict[str, Array]:
        n_states = self._shape[1]
        matrices = np.full((len(theta), n_states**self._order, n_states), 1 / n_states)
        matrices[:, self._contexts] = ascent.shares(theta, 0)
        return {"emission": matrices}

    def _spread(self, visits: Array) -> Array:
        counts = np.full((visits.shape[1], *self._shape), float(self._alpha))
        counts[:, self._rows, self.windows[:, -1]] += visits.T
        return counts


class Poisson(Family):
    """Each column's mean is linear in its own lags. `theta` holds the coefficients' roots."""

    def __init__(self, sample: Sample) -> None:
        windows, self._counts, evidence = sample.distinct()
        self.stretches, self._unit = sample.stretches._replace(evidence=evidence), sample.unit
        self._typical, self._values = sample.typical()[:, -1], windows[:, -1].T.copy()
        # By column, term and window. The terms are 1 and the lags from the newest on.
        self._terms = np.insert(windows[:, -2::-1] if sample.order else windows[:, :0], 0, 1, 1).T
        self._saturated = Counts.single(self._values, 0).log_pmf(self._values).sum(axis=0)
        self._divisors = np.maximum(self._values, 1)

    def start(self, n_hidden: int, rng: np.random.Generator | None) -> Array:
        centres = self._typical[centres_among(np.sqrt(self._typical), n_hidden, rng)]
        centres = centres + (middles(n_hidden) if rng is None else rng.random(n_hidden))[:, None]
        n_terms = self._terms.shape[1]
        parts = np.full((*centres.shape, n_terms), 0.3 / n_terms)
        if rng is not None:
            parts = rng.dirichlet(np.ones(n_terms), centres.shape)
        parts[..., 0] = centres * (1 - parts[..., 1:].sum(axis=-1))
        return np.sqrt(parts)

    def table(self, theta: Array, stretches: Stretches) -> tuple[Array, Any]:
        shape = [len(theta), *self._values.shape]
        check_size("The means of these counts", [4, *shape], "Use fewer hidden states.")
        means = np.einsum("kcj,cjr->kcr", theta**2, self._terms) + ascent.FLOOR
        # Beside the best possible mean, so that large counts do not cancel.
        logs = (xlogy(self._values, means / self._divisors) + (self._values - means)).sum(axis=1)
        table, highest = np.ones((logs.shape[1] + 1, len(theta))), logs.max(axis=0)
        table[:-1] = np.exp(logs - highest).T
        return table, (means, highest + self._saturated)

    def statistics(
        self, theta: Array, stretches: Stretches, visits: Array, scales: Any
    ) -> tuple[Any, float]:
        (means, logs), visits = scales, visits[:-1].T
        ratios = np.einsum("kcr,cjr->kcj", visits[:, None] * self._values / means, self._terms)
        exposures = np.einsum("kr,cjr->kcj", visits, self._terms)
        return (ratios, exposures, visits @ self._values[0]), float(visits.sum(axis=0) @ logs)

    def maximum(self, theta: Array, stats: Any) -> Array:
        ratios, exposures, _ = stats
        return np.sqrt((theta**2 + ascent.FLOOR) * ratios / (exposures + 1e-300))

    def slope(self, theta: Array, stats: Any) -> Array:
        return 2 * theta * (stats[0] - stats[1])

    def metric(self, theta: Array, stats: Any) -> ascent.Metric:
        return (1 / (4 * stats[1].ravel() + 0.1 * self._unit)).__mul__

    def levels(self, stats: Any) -> Array:
        return stats[2] / (stats[1][:, 0, 0] + 1e-300)

    def cleaned(self, theta: Array, stats: Any) -> Array:
        return np.where((theta**2 * stats[1] < 1e-5 * self._unit) & (theta**2 < 1e-6), 0.0, theta)

    def parameters(self, theta: Array) -> dict[str, Array]:
        own = (theta[..., 1:] ** 2).swapaxes(1, 2)
        return {"intercept": theta[..., 0] ** 2, "coef": own[..., None] * np.eye(theta.shape[1])}


def middles(n_hidden: int) -> Array:
    """Of equal parts of the unit interval."""
    return (np.arange(n_hidden) + 0.5) / n_hidden


def centres_among(points: Array, n_hidden: int, rng: np.random.Generator | None) -> Array:
    """Places among ascending points: evenly spaced, or drawn, often far apart as in k-means++."""
    if rng is None:
        return (middles(n_hidden) * len(points)).astype(int)
    places, distances, power = [], np.full(len(points), 1e100), rng.choice([0.0, 1.0])
    for uniform in rng.random(n_hidden):
        reached = np.cumsum(distances**power + 1e-9)
        places.append(np.searchsorted(reached, uniform * reached[-1]))
        distances = np.minimum(distances, ((points - points[places[-1]]) ** 2).sum(axis=1))
    return np.array(places)
