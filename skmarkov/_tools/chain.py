"""Reading a fitted model or a plain matrix as one labelled first-order chain."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import chain_of, is_model, traits_of
from skmarkov._base._estimator import unfreeze
from skmarkov._linalg.reduction import Sparse, off_diagonal, row_numbers
from skmarkov._linalg.stationary import Classes
from skmarkov._series.matrices import spelled_as
from skmarkov._utils.validation import Array, check_probabilities, check_size, show, warn


class NodeChain(NamedTuple):
    """A first-order chain between nodes: states, or the contexts of a longer memory."""

    matrix: Sparse  # our own CSR copy, with no stored zeros
    labels: pd.Index
    newest: pd.Index  # the newest state of each node
    start: Array | None = None  # only models have an initial distribution
    hidden: bool = False
    rates: Array | None = None  # in continuous time; `matrix` is then of one unit of it

    def moves(self) -> tuple[Sparse, float]:
        """The probabilities of changing node in a step, and how long that step is on average."""
        if self.rates is None:
            return off_diagonal(self.matrix), 1.0
        fastest = float(self.rates.sum(axis=1).max()) or 1.0
        return off_diagonal(self.rates / fastest), 1 / fastest

    @property
    def time_name(self) -> str:
        return "steps" if self.rates is None else "time"

    def class_names(self, classes: Classes) -> pd.Index:
        """Each class goes by its first node, so an absorbing state keeps its own name."""
        names = self.labels[classes.first]
        return names if names.nlevels > 1 else names.rename("class")

    def select(self, name: str, wanted: Any) -> Array:
        """A mask of the nodes that a state, a context or a list of either stands for."""
        nodes: dict[Any, list[int]] = {}
        for node, keys in enumerate(zip(self.labels, self.newest, strict=True)):
            for key in keys:
                nodes.setdefault(key, []).append(node)
        several = pd.api.types.is_list_like(wanted) and not isinstance(wanted, tuple)
        mask = np.zeros(len(self.labels), dtype=bool)
        for key in wanted if several else [wanted]:
            if not pd.api.types.is_hashable(key) or key not in nodes:
                raise ValueError(
                    f"{name} holds {show(key)}, which is not a state of the chain. "
                    f"Its states include {self.newest.unique()[:10].tolist()}."
                )
            mask[nodes[key]] = True
        if not mask.any():
            raise ValueError(f"{name} is empty. Name at least one state.")
        return mask

    def check_square_tables(self, n_tables: int, instead: str) -> None:
        size = len(self.labels)
        check_size(f"Dense tables between {size} states", (n_tables, size, size), instead)


def as_model(chain: Any) -> Any:
    """The fitted model that `chain` is or wraps; None if it is no estimator."""
    chain = unfreeze(chain)
    if not hasattr(chain, "fit"):
        return None
    if is_finite := is_model(chain) and traits_of(chain).is_finite:
        check_is_fitted(chain)
    if not is_finite or traits_of(chain).states is None:
        raise ValueError(
            f"{type(chain).__name__} is not a model with finitely many states. Pass such a model "
            "or a transition matrix; from a pipeline take pipeline[-1], and from a search "
            "search.best_estimator_."
        )
    return chain


def as_chain(chain: Any) -> NodeChain:
    model = as_model(chain)
    if model is not None:
        fixed = chain_of(model)
        if fixed.guessed:
            warn(
                f"The data hold no step after {list(fixed.guessed[:8])}, so the model makes up "
                "what follows, and this result may rest on that. If such states are final, "
                "fit with absorbing=[...] or 'never_left'; otherwise drop them, or lower the order."
            )
        nodes = fixed.expanded()
        newest = pd.Index(model.states_, tupleize_cols=False)[nodes.states]
        return NodeChain(
            _own_copy(nodes.matrix), nodes.labels, newest, nodes.start, nodes.hidden, fixed.rates
        )
    if sparse.issparse(chain):
        matrix = _check_sparse(chain)
    else:
        matrix = sparse.csr_array(check_probabilities("chain", chain, ndim=2))
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"chain must be a square transition matrix; got shape {matrix.shape}. For an order "
            "above 1, pass the model itself."
        )
    labels = pd.RangeIndex(matrix.shape[0])
    if isinstance(chain, pd.DataFrame):
        labels = chain.index
        matrix = _own_copy(matrix[:, _column_order(chain)])
    return NodeChain(matrix, labels, labels.to_flat_index())


def _own_copy(matrix: Any) -> Sparse:
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _check_sparse(chain: Any) -> Sparse:
    if chain.ndim != 2 or 0 in chain.shape:
        raise ValueError(f"chain must have 2 non-empty dimension(s); got {chain.shape}.")
    matrix = _own_copy(chain)
    invalid = ~(np.isfinite(matrix.data) & (matrix.data > 0))
    if invalid.any():
        raise ValueError(f"chain must hold probabilities in [0, 1]; got {matrix.data[invalid][0]}.")
    totals = matrix.sum(axis=1)
    check_probabilities("chain", totals[:, None], ndim=2)
    matrix.data /= totals[row_numbers(matrix)]
    return matrix


def _column_order(table: pd.DataFrame) -> Array:
    """The position of each row's state among the columns."""
    columns = spelled_as(table.columns, table.index)
    column_of = {label: position for position, label in enumerate(columns)}
    order = np.array([column_of.pop(label, -1) for label in table.index])
    if (order < 0).any():
        raise ValueError(
            f"Row {show(table.index[order.argmin()])} of chain has no column of its own. Label "
            "rows and columns with the same distinct states, or pass chain.to_numpy()."
        )
    return order
