"""Gaps given both their sides, from a lattice.

A filter records its steps from the last known context before a gap to the first one after it.
That *lattice* has one layer of edges per cell. A backward pass turns it into a Markov chain that
is conditioned on all the data, and every way of filling gaps is then a forward walk.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from skmarkov._inference.lattice import Lattice
from skmarkov._inference.posterior import Bridge
from skmarkov._inference.visits import draw_likeliest_count
from skmarkov._utils.validation import Array, check_size


class LatticeBridge(Bridge):
    """`series` is a filter, with `codes`, `offsets`, `predict` and `fill`."""

    def __init__(self, series: Any) -> None:
        self.series, self.offsets = series, series.offsets
        self.unknown = np.flatnonzero(series.codes < 0)

    @property
    @abstractmethod
    def n_states(self) -> int: ...

    @abstractmethod
    def _lattices(self, cells: Array, *, maximise: bool) -> Iterator[Lattice]:
        """The steps across these unknown cells, in batches."""

    def codes(self) -> Array:
        return self.series.codes

    def predict(self, cells: Array) -> Array:
        return self.series.predict(cells)

    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        return self.series.fill(cells, uniforms)

    def first_order(self) -> tuple[Array, Array] | None:
        return None

    def best_path(self) -> Array:
        from skmarkov._inference.lattice_kernels import walk

        cells, copies = self._distinct()
        out = np.empty((1, len(cells)), self.series.codes.dtype)
        for lattice, _ in self._conditioned(cells, maximise=True):
            walk(lattice, np.empty((1, 0)), out)
        return out[0][copies]

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        from skmarkov._inference.lattice_kernels import walk

        out = np.empty((n_draws, len(self.unknown)), self.series.codes.dtype)
        for lattice, _ in self._conditioned(self.unknown):
            batch = max(2**22 // len(lattice.gaps), 1)
            for draws in np.split(out, np.arange(batch, n_draws, batch)):
                walk(lattice, rng.random((len(draws), len(lattice.gaps))), draws)
        return out

    def marginals(self) -> Array:
        from skmarkov._inference.lattice_kernels import add_marginals

        shape = (len(self.unknown), self.n_states)
        check_size("The posterior", shape, "Use strategy='path' or 'sample'.")
        cells, copies = self._distinct()
        out = np.zeros((len(cells), shape[1]))
        for lattice, scratch in self._conditioned(cells):
            add_marginals(lattice, scratch, out)
        return out[copies]

    def sample_likeliest_count(self, counted: Array, rng: np.random.Generator) -> Array:
        out = np.empty(len(self.unknown), self.series.codes.dtype)
        for lattice, scratch in self._conditioned(self.unknown):
            draw_likeliest_count(lattice, scratch, counted, rng, out)
        return out

    def _distinct(self) -> tuple[Array, Any]:
        """The unknown cells less those whose surroundings recur, and which one each cell copies."""
        return self.unknown, slice(None)

    def _conditioned(
        self, cells: Array, *, maximise: bool = False
    ) -> Iterator[tuple[Lattice, Array]]:
        """Each lattice given all its data, with scratch space for two layers of nodes."""
        from skmarkov._inference.lattice_kernels import condition

        for lattice in self._lattices(cells, maximise=maximise):
            scratch = np.empty((2, lattice.sizes.max()))
            condition(lattice, maximise, scratch)
            yield lattice, scratch
