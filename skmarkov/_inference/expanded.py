"""A chain of any order as a first-order chain on its contexts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._inference.tables import LagTable, rows_of
from skmarkov._utils.validation import Array, check_size


class Expanded(NamedTuple):
    matrix: sparse.csr_array
    labels: pd.Index
    states: Array  # the code of each node's newest state
    start: Array  # the initial law
    hidden: bool  # whether nodes carry a hidden type


def expanded_matrix(tables: list[LagTable], order: int, n_symbols: int) -> sparse.csr_array:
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
    sources = np.repeat(np.arange(n_contexts), np.diff(law.indptr))
    targets = sources * n_symbols % n_contexts + law.indices
    return sparse.csr_array((law.data, (sources, targets)), shape=(n_contexts, n_contexts))
