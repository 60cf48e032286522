"""A model as the kernels see it: a next-symbol law and the way a sequence opens.

Laws and openings come in one version per season; most models have one season.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.tables import LagTable, dense_law
from skmarkov._utils.codes import code_dtype, context_keys, key_base
from skmarkov._utils.validation import Array

EXACT_CONTEXTS = 65_536  # up to here, unknown history is summed out exactly
KEPT_CONTEXTS = 1024  # beyond, this many histories are carried
_DENSE_CELLS = 2**20


class DenseLaw(NamedTuple):
    table: Array  # (n_seasons, n_contexts, n_symbols)


class SparseLaw(NamedTuple):
    """The tables of all seasons, end to end. Each `*_starts` cuts the arrays named after it."""

    table_starts: Array  # by season
    bases: Array
    defaults: Array
    lag_starts: Array  # by table
    lags: Array  # descending
    row_starts: Array  # by table
    keys: Array  # ascending within a table
    floors: Array
    cell_starts: Array  # by row
    cell_stops: Array
    targets: Array
    mass: Array
    absorbing: Array  # (n_seasons, n_symbols): the symbols that stay, whatever the tables say


class InitialLaw(NamedTuple):
    """The law of the first `order` symbols of a sequence."""

    contexts: Array  # distinct, in lexicographic order
    weights: Array
    escape: Array  # the weight of each symbol after a prefix that it never followed


class Opening(NamedTuple):
    starts: Array  # by season
    contexts: Array
    cumulative: Array
    first: Array  # (n_seasons, n_symbols)
    escape: Array
    absorbing: Array  # (n_seasons, n_symbols)


class Chain(NamedTuple):
    law: Any  # a tuple for which `law_kernels.probability` and `successors` are implemented
    opening: Any  # one with `first`, for which `law_kernels.opening_row` is
    seasons: Array  # of each cell; empty when there is one season
    order: int  # at least 1
    n_symbols: int
    base: np.uint64
    oldest: np.uint64  # the weight of a context's oldest symbol in its key

    @property
    def is_one_table(self) -> bool:
        """Whether a context has the same successors everywhere, at one look-up."""
        return isinstance(self.law, DenseLaw) and not self.seasons.size

    @property
    def n_contexts(self) -> int:
        return int(self.n_symbols**self.order)


def make_chain(
    law: Any,
    initial_laws: list[InitialLaw],
    seasons: Array | None = None,
    absorbing: list[Sequence[int]] | None = None,
) -> Chain:
    order, n_symbols = initial_laws[0].contexts.shape[1], len(initial_laws[0].escape)
    opening = _make_opening(initial_laws, absorbing or [()] * len(initial_laws))
    return chain_with(law, opening, order, n_symbols, seasons)


def chain_with(law: Any, opening: Any, order: int, n_symbols: int, seasons: Array | None) -> Chain:
    base = key_base(n_symbols, order)
    return Chain(
        law,
        opening,
        np.empty(0, np.int16) if seasons is None else np.ascontiguousarray(seasons, np.int16),
        order,
        n_symbols,
        np.uint64(base),
        np.uint64(pow(base, order - 1, 2**64)),
    )


def make_law(
    seasons: list[list[LagTable]], order: int, n_symbols: int, absorbing: list[Sequence[int]]
) -> DenseLaw | SparseLaw:
    """The law of each season's tables: one look-up where that is small, else the tables."""
    if n_symbols ** (order + 1) <= _DENSE_CELLS:
        pairs = zip(seasons, absorbing, strict=True)
        return DenseLaw(np.stack([dense_law(each, order, n_symbols, held) for each, held in pairs]))
    tables = [table for season in seasons for table in season]
    bases = [key_base(n_symbols, len(table.lags)) for table in tables]
    keys = [context_keys(table.contexts, base) for table, base in zip(tables, bases, strict=True)]
    row_starts = _starts([len(each) for each in keys])
    cells = _starts([len(table.mass) for table in tables])
    by_key = np.concatenate([start + np.argsort(each, kind="stable")
                             for start, each in zip(row_starts, keys, strict=False)])  # fmt: skip
    bounds = [start + table.starts for start, table in zip(cells, tables, strict=False)]
    return SparseLaw(
        _starts([len(season) for season in seasons]),
        np.array(bases, np.uint64),
        np.array([table.default for table in tables], float),
        _starts([len(table.lags) for table in tables]),
        np.array([lag for table in tables for lag in reversed(table.lags)], int),
        row_starts,
        np.concatenate(keys)[by_key],
        np.concatenate([table.floor for table in tables])[by_key],
        np.concatenate([each[:-1] for each in bounds])[by_key],
        np.concatenate([each[1:] for each in bounds])[by_key],
        np.concatenate([table.targets for table in tables]),
        np.concatenate([table.mass for table in tables]),
        state_masks(absorbing, n_symbols),
    )


def linear_law(seasons: list[list[LagTable]], order: int, n_symbols: int) -> Array | None:
    """One matrix per season and lag, if no table looks at two lags: marginals are then linear."""
    several_lags = any(len(table.lags) > 1 for tables in seasons for table in tables)
    if order == 1 or several_lags or len(seasons) * order * n_symbols**2 > 2**24:
        return None
    matrices = np.zeros((len(seasons), order, n_symbols, n_symbols))
    for season, tables in enumerate(seasons):
        for table in tables:
            matrices[season, max(table.lags, default=1) - 1] += table.to_dense(n_symbols)
    return matrices


def _make_opening(laws: list[InitialLaw], absorbing: list[Sequence[int]]) -> Opening:
    n_symbols = len(laws[0].escape)
    first = np.stack([np.bincount(law.contexts[:, 0], law.weights, n_symbols) for law in laws])
    escape = np.stack([law.escape for law in laws])
    first = np.where(first > 0, first, escape)
    return Opening(
        _starts([len(law.weights) for law in laws]),
        np.ascontiguousarray(np.concatenate([law.contexts for law in laws]), code_dtype(n_symbols)),
        np.cumsum(np.concatenate([[0.0], *(law.weights for law in laws)])),
        first / first.sum(axis=1, keepdims=True),
        escape,
        state_masks(absorbing, n_symbols),
    )


def state_masks(seasons: list[Sequence[int]], n_symbols: int) -> Array:
    masks = np.zeros((len(seasons), n_symbols), bool)
    for mask, symbols in zip(masks, seasons, strict=True):
        mask[list(symbols)] = True
    return masks


def _starts(lengths: list[int]) -> Array:
    return np.cumsum([0, *lengths])
