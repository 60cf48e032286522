"""The steps across gaps, as layers of edges between histories."""

from typing import NamedTuple

import numpy as np

from skmarkov._utils.validation import Array


class Edges(NamedTuple):
    """Steps from a context to the next one, each numbered within its layer."""

    sources: Array
    targets: Array
    states: Array
    weights: Array


class Lattice(NamedTuple):
    edges: Edges
    starts: Array  # layer i owns the edges starts[i] to starts[i + 1], ordered by source
    gaps: Array  # the number of each layer's cell among the unknown ones, or -1
    opens: Array  # whether the layer has a single source and owes nothing to earlier layers
    sizes: Array  # the number of each layer's targets

    def head(self, n_layers: int) -> "Lattice":
        edges, starts, *by_layer = self
        return Lattice(edges, starts[: n_layers + 1], *(each[:n_layers] for each in by_layer))


def new_edges(capacity: int) -> Edges:
    sources, targets, states = (np.empty(capacity, np.int32) for _ in range(3))
    return Edges(sources, targets, states, np.empty(capacity))


def new_lattice(n_edges: int, n_cells: int) -> Lattice:
    edges, n_layers = new_edges(n_edges), min(n_edges, n_cells) + 1
    starts, gaps = np.zeros(n_layers + 1, int), np.empty(n_layers, int)
    return Lattice(edges, starts, gaps, np.empty(n_layers, bool), np.empty(n_layers, np.int32))
