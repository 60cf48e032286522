"""The parameters of `LogisticChain`: the weights that they make, and how they are reported.

First come those with a value for each next state, then those of a state that repeats a lag, then
those of the shared terms. Without a penalty, the first state and first levels are references.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._regression.terms import Term, indicator_table
from skmarkov._series.table import as_objects
from skmarkov._utils.validation import Array

INTERCEPT = Term("intercept", [""], lambda x: np.ones(len(x.steps)))
_EVERY_STATE = "all"


class Block(NamedTuple):
    """A term, perhaps for each value of a lag. Each kind of parameter names its penalty."""

    term: Term
    lag: int = 0
    by_state: str | None = None  # a parameter for each next state
    repeating: str | None = None  # one for the next state being the lag's

    @property
    def name(self) -> str:
        return f"{self.term.name}:lag_{self.lag}" if self.lag else self.term.name

    @property
    def is_indicator(self) -> bool:
        """Whether each case has a single 1 in it."""
        return self.term.table is not None or (self.term is INTERCEPT and self.lag > 0)

    def n_rows(self, n_states: int) -> int:
        """Of the weights."""
        size = len(self.term.labels) if self.term.table is None else self.term.table.shape[0]
        return size * (n_states + 2 if self.lag else 1)

    @property
    def is_dense(self) -> bool:
        return self.term.table is None and not self.lag


class _Axis(NamedTuple):
    labels: list[str]  # of its parameters
    matrix: Any  # from these to its rows of the weights


@dataclass(frozen=True)
class Coding:
    blocks: list[Block]
    shared_names: list[str]
    states: Array
    overall: Array
    is_penalised: bool

    @cached_property
    def to_weights(self) -> Any:
        """Sparse, from the parameters before the shared ones to the weights, row by row."""
        n_states, by_state, repeating = len(self.states), [], []
        states = sparse.csr_array(sparse.eye_array(n_states))[:, int(not self.is_penalised) :]
        for block in self.blocks:
            inputs, lags = block.term.table, self._lags(block).matrix
            inputs = sparse.eye_array(len(block.term.labels)) if inputs is None else inputs
            none = sparse.csr_array((inputs.shape[0] * lags.shape[0] * n_states, 0))
            same = self._lag_table.reshape((-1, 1))
            by_state.append(_kron(inputs, lags, states) if block.by_state else none)
            repeating.append(_kron(inputs, same) if block.repeating else none)
        return sparse.csr_array(sparse.hstack(list(map(sparse.block_diag, (by_state, repeating)))))

    @cached_property
    def penalties(self) -> tuple[list[str], Array]:
        """The names of the penalties, and each parameter's among them."""
        n_free = len(self.states) - (not self.is_penalised)
        sized = [(x.by_state, len(self._terms(x)) * n_free) for x in self.blocks if x.by_state]
        sized += [(x.repeating, len(x.term.labels)) for x in self.blocks if x.repeating]
        sized += [("memory", len(self.shared_names))] if self.shared_names else []
        names = list(dict.fromkeys(name for name, _ in sized))
        return names, np.repeat([names.index(name) for name, _ in sized], [n for _, n in sized])

    def to_coefficients(self, scaling: dict[str, tuple[Array, Array]]) -> Any:
        """Sparse, from the parameters to contrasts with the first state, in the inputs' units."""
        units, centres, others = [], [], []
        for block in self.blocks:
            ones = np.ones(len(block.term.labels))
            centre, scale = (each * ones for each in scaling.get(block.term.name, (0, 1)))
            n_lags = len(self._lags(block).labels) if block.by_state else 0
            units.append(np.repeat(1 / scale, n_lags))
            centres.append(np.repeat(centre / scale * block.is_dense, n_lags))
            others.append(1 / scale if block.repeating else ones[:0])
        terms = sparse.lil_array(sparse.diags_array(np.concatenate(units)))
        terms[[0]] = terms[[0]].toarray() - np.concatenate(centres)  # the intercept
        against = np.eye(len(self.states) - 1)
        against = np.c_[-np.ones(len(against)), against] if self.is_penalised else against
        rest = np.concatenate([*others, np.ones(len(self.shared_names))])
        return sparse.csr_array(
            sparse.block_diag([_kron(terms, against), sparse.diags_array(rest)])
        )

    def index(self) -> pd.MultiIndex:
        """Of the coefficients."""
        terms = [term for block in self.blocks if block.by_state for term in self._terms(block)]
        shared = [
            _joined(label, f"same_as_lag_{block.lag}")
            for block in self.blocks
            if block.repeating
            for label in block.term.labels
        ]
        pairs = [
            *product(terms, self.states[1:].tolist()),
            *product(shared + self.shared_names, [_EVERY_STATE]),
        ]
        levels = [
            pd.Index(as_objects([pair[i] for pair in pairs]), tupleize_cols=False) for i in (0, 1)
        ]
        return pd.MultiIndex.from_arrays(levels, names=["term", "state"])

    def _terms(self, block: Block) -> list[str]:
        pairs = product(block.term.labels, self._lags(block).labels)
        return [_joined(*pair) or INTERCEPT.name for pair in pairs]

    def _lags(self, block: Block) -> _Axis:
        """After the states come a lag before the sequence, and a missing one."""
        if not block.lag:
            return _Axis([""], sparse.eye_array(1))
        labels = [f"lag_{block.lag}={state}" for state in self.states.tolist()]
        matrix = self._lag_table
        if block.term is not INTERCEPT or (self.is_penalised and block.lag == 1):
            return _Axis(labels, matrix)
        if not self.is_penalised:
            return _Axis(labels[1:], matrix[:, 1:])
        start = sparse.eye_array(matrix.shape[0], 1, k=-len(labels))
        return _Axis([*labels, f"lag_{block.lag}_before_start"], sparse.hstack([matrix, start]))

    @cached_property
    def _lag_table(self) -> Any:
        """An unknown lag has the typical mixture of the states' effects."""
        size = len(self.states)
        return sparse.csr_array(
            indicator_table(np.arange(size), size, np.tile(self.overall, (2, 1)))
        )


def _kron(first: Any, *others: Any) -> Any:
    return (
        sparse.kron(sparse.coo_array(first), _kron(*others), "coo")
        if others
        else sparse.coo_array(first)
    )


def _joined(*labels: str) -> str:
    return ":".join(filter(None, labels))
