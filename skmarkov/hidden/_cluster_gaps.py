"""Gaps in sequences of uncertain cluster: the members' answers, weighed for each sequence."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmarkov._distributions.atoms import Atoms
from skmarkov._distributions.base import Distribution
from skmarkov._inference.mixture import MixedBridge
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._utils.validation import Array, check_size

_N_DRAWS = 512


@dataclass(frozen=True)
class Membership:
    unknown: Array
    sequences: Array  # of each unknown cell
    weights: Array  # of the clusters, for each sequence given all of it
    past: Array  # for each unknown cell, given the steps before it

    def likeliest(self, results: list[Array]) -> Array:
        return _chosen(results, self.weights.argmax(axis=1)[self.sequences])

    def drawn(self, results: list[Array], rng: np.random.Generator) -> Array:
        """From results of shape (n_draws, n_unknown): one member for each draw and sequence."""
        uniforms = rng.random((len(results[0]), len(self.weights)))
        return _chosen(results, _picks(self.weights, uniforms)[:, self.sequences])

    def causally(self, results: list[Array], cells: Array, uniforms: Array | None) -> Array:
        """A whole gap is one member's, by the weights where it begins."""
        places = np.searchsorted(self.unknown, cells)
        opens = (np.diff(cells, prepend=-2) > 1) | (
            np.diff(self.sequences[places], prepend=-1) != 0
        )
        weights = self.past[places[opens]]
        # The members use the leading bits of the uniforms.
        picks = (
            weights.argmax(1) if uniforms is None else _picks(weights, uniforms[opens] * 2**40 % 1)
        )
        return _chosen(results, picks[np.cumsum(opens) - 1])


def posterior_of(
    each: list[Any], unknown: Array, sequences: Array, weights: Array, past: Array
) -> Posterior | ValuePosterior:
    membership = Membership(unknown, sequences, weights, past)
    if all(
        isinstance(one, Posterior)
        and one.kinds is None
        and not one.is_real
        and np.array_equal(one.values[0], each[0].values[0])
        and np.array_equal(one.bridge.unknown, unknown)
        for one in each
    ):
        return Posterior(ClusterBridge([one.bridge for one in each], membership), each[0].values)
    return ClusterValues(each, membership)


class ClusterBridge(MixedBridge):
    """A likeliest path, or number of visits, is that of the sequence's likeliest cluster."""

    def __init__(self, bridges: list[Any], membership: Membership) -> None:
        super().__init__(bridges, membership.weights.mean(axis=0))
        self._membership = membership

    def marginals(self) -> Array:
        weights = self._membership.weights[self._membership.sequences]
        return np.einsum("nk,kns->ns", weights, [each.marginals() for each in self._bridges])

    def best_path(self) -> Array:
        path = self._membership.likeliest([each.best_path() for each in self._bridges])
        if all(each.first_impossible is not None for each in self._bridges):
            self.first_impossible = self._chief.first_impossible
        return path

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        return self._membership.drawn([each.sample(n_draws, rng) for each in self._bridges], rng)

    def sample_likeliest_count(self, counted: Array, rng: np.random.Generator) -> Array:
        paths = [each.sample_likeliest_count(counted, rng) for each in self._bridges]
        return self._membership.likeliest(paths)

    def predict(self, cells: Array) -> Array:
        weights = self._membership.past[np.searchsorted(self.unknown, cells)]
        return np.einsum("nk,kns->ns", weights, [each.predict(cells) for each in self._bridges])

    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        paths = [each.fill(cells, uniforms) for each in self._bridges]
        return self._membership.causally(paths, cells, uniforms)


class ClusterValues(ValuePosterior):
    """For members whose states stand for unlike numbers. Marginals are those of seeded draws."""

    def __init__(self, posteriors: list[Any], membership: Membership) -> None:
        self._posteriors, self._membership = posteriors, membership
        self.unknown = membership.unknown

    def marginals(self) -> Distribution:
        shape = [len(self._posteriors), len(self.unknown), _N_DRAWS]
        check_size("The posterior", shape, "Fill a part at a time.")
        return Atoms.of(self.sample(_N_DRAWS, np.random.default_rng(0)).T)

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        draws = []
        for each in self._posteriors:
            if isinstance(each, ValuePosterior):
                draws.append(each.sample(n_draws, rng))
                continue
            places = np.searchsorted(each.bridge.unknown, self.unknown)
            codes = each.bridge.sample(n_draws, rng)[:, places].ravel()
            draws.append(each.draw(codes, np.tile(self.unknown, n_draws), rng).reshape(n_draws, -1))
        return self._membership.drawn(draws, rng).astype(float)

    def sample_causally(self, uniforms: Array) -> Array:
        draws = [
            each.sample_causally(uniforms)
            if isinstance(each, ValuePosterior)
            else each.draw(
                each.bridge.fill(self.unknown, uniforms), self.unknown, _Given(uniforms * 2**20 % 1)
            )
            for each in self._posteriors
        ]
        return self._membership.causally(draws, self.unknown, uniforms).astype(float)


@dataclass(frozen=True)
class _Given:
    """Stands in for a generator, with uniforms that are already drawn."""

    uniforms: Array

    def random(self, size: int) -> Array:
        return self.uniforms


def _picks(weights: Array, uniforms: Array) -> Array:
    return (np.cumsum(weights, axis=1)[:, :-1] <= uniforms[..., None]).sum(axis=-1)


def _chosen(results: list[Array], members: Array) -> Array:
    return np.take_along_axis(np.stack(results), members[None], axis=0)[0]
