"""A chain of any order as a first-order chain on its contexts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.chain import InitialLaw
from skmarkov._inference.tables import LagTable, rows_of
from skmarkov._series.labels import state_index
from skmarkov._utils.validation import Array, check_size


class Expanded(NamedTuple):
    matrix: sparse.csr_array
    labels: pd.Index
    states: Array  # the code of each node's newest state
    start: Array  # the initial law
    hidden: bool  # whether nodes carry a hidden type


class FixedChain(NamedTuple):
    """A model with the same tables at every step. Symbol ``state * width + type`` hides a type."""

    tables: list[LagTable]
    opening: InitialLaw
    states: Array
    width: int
    absorbing: Sequence[int] = ()  # these states stay, whatever the tables say
    guessed: Sequence[Any] = ()  # the states, or contexts, after which no step was observed
    rates: Array | None = None  # in continuous time; the tables are then of one unit of it

    def expanded(self) -> Expanded:
        order, n_symbols = self.opening.contexts.shape[1], len(self.states) * self.width
        matrix = expanded_matrix(self.tables, order, n_symbols, self.absorbing)
        newest = np.arange(matrix.shape[0]) % n_symbols // self.width
        labels = node_labels(self.states, order, self.width)
        return Expanded(matrix, labels, newest, initial.to_dense(self.opening), self.width > 1)


def node_labels(states: Array, order: int, width: int = 1) -> pd.Index:
    """The contexts, in the order of a dense table's rows."""
    index = state_index(states)
    if width > 1:
        return pd.MultiIndex.from_product([index, range(width)], names=["state", "type"])
    if order <= 1:
        return index
    names = [f"lag_{lag}" for lag in range(order, 0, -1)]
    return pd.MultiIndex.from_product([index] * order, names=names)


def expanded_matrix(
    tables: list[LagTable], order: int, n_symbols: int, absorbing: Sequence[int] = ()
) -> sparse.csr_array:
    n_contexts = n_symbols**order
    check_size(
        f"The first-order chain on {n_symbols}**{order} contexts",
        [n_contexts, n_symbols if order > 1 else 1],
        "Estimate the quantity from a long sample(), or use a lower order.",
        itemsize=64,
    )
    first, *others = (
        table.to_sparse(n_symbols)[rows_of(table.lags, order, n_symbols)] for table in tables
    )
    law = sum(others, first)
    if absorbing:
        is_held = np.isin(np.arange(n_contexts) % n_symbols, absorbing)
        held = np.flatnonzero(is_held)
        stays = sparse.csr_array((np.ones(len(held)), (held, held % n_symbols)), law.shape)
        law = sparse.csr_array(sparse.diags_array(1.0 - is_held) @ law + stays)
    sources = np.repeat(np.arange(n_contexts), np.diff(law.indptr))
    targets = sources * n_symbols % n_contexts + law.indices
    return sparse.csr_array((law.data, (sources, targets)), shape=(n_contexts, n_contexts))
