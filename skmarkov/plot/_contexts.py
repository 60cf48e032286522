"""The rows of a heat map: the contexts worth showing, and what follows each."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._base._access import chain_of, process_of, traits_of
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._tools.chain import as_chain, as_model
from skmarkov._utils.validation import Array
from skmarkov.chains import VLMC, MarkovChain, MCsr, SmoothedChain
from skmarkov.mixtures import MTD

_MOST_CELLS = 4_000_000


class NextStateTable(NamedTuple):
    proba: Array
    contexts: Any
    states: Any
    title: str  # what the rows are
    n_unseen: int = 0  # the contexts left out


def next_state_table(chain: Any) -> NextStateTable:
    model = as_model(chain)
    if isinstance(model, VLMC):
        return _seen_rows(model, model.contexts_, "Context, oldest first")
    if isinstance(model, MTD) and hasattr(model, "transition_matrix_"):
        states = model.states_
        return NextStateTable(model.transition_matrix_, states, states, "State at a lag")
    if isinstance(model, MarkovChain | MCsr):
        lags, labels = chain_of(model).tables[0].lags, model.states_.tolist()
        _check_drawable(len(labels) ** len(lags), len(labels))
        contexts = list(product(labels, repeat=len(lags))) if lags else [("any",)]
        return _seen_rows(model, contexts, _name_of_rows(lags))
    if isinstance(model, SmoothedChain) and model.order_:
        return _stored_rows(model)
    nodes = as_chain(chain)
    if model is None:
        _check_drawable(*nodes.matrix.shape)
        return NextStateTable(nodes.matrix.toarray(), nodes.labels, nodes.labels, "Current state")
    _check_drawable(len(nodes.labels), len(model.states_))
    codes = pd.Index(model.states_, tupleize_cols=False).get_indexer(nodes.newest)
    proba = nodes.matrix @ np.eye(len(model.states_))[codes]
    lags = tuple(range(1, max(traits_of(model).order, 1) + 1))
    title = "Current state, hidden type" if nodes.hidden else _name_of_rows(lags)
    return NextStateTable(proba, nodes.labels, model.states_, title)


def counts_of(model: Any, n_rows: int) -> Array:
    """How often each row's context was seen; 1 for a model that was built from parameters."""
    return model.counts_.sum(axis=1) if hasattr(model, "counts_") else np.ones(n_rows, int)


def _seen_rows(model: Any, contexts: Any, title: str) -> NextStateTable:
    proba, is_shown = model.transition_matrix_, counts_of(model, len(contexts)) > 0
    # Records often end at an absorbing state, whose row is known without being seen.
    for code in chain_of(model).absorbing:
        is_alone = [tuple(each) == (model.states_[code],) for each in contexts]
        is_shown |= is_alone & (proba[:, code] == 1)
    shown = [contexts[row] for row in np.flatnonzero(is_shown)]
    return NextStateTable(proba[is_shown], shown, model.states_, title, len(contexts) - len(shown))


def _stored_rows(model: SmoothedChain) -> NextStateTable:
    """Read off the trie, since the table of all contexts may have billions of rows."""
    states, order = model.states_, model.order_
    process: Any = process_of(model, Panel(Layout.plain(1), np.zeros((1, 1), np.int32), [0]))
    trie, absorbing = process.regimes[0]
    paths: dict[int, tuple[int, ...]] = {trie.roots[0]: ()}
    for _ in range(order):
        paths = {
            child: (trie.symbols[child], *path)
            for node, path in paths.items()
            for child in range(trie.child_starts[node], trie.child_stops[node])
            if 0 <= trie.symbols[child] < len(states)  # not the mark of a sequence's start
        }
    held = {(code,) for code in absorbing if order == 1}
    codes = np.array(sorted(held.union(paths.values())), int).reshape(-1, order)
    if not len(codes):
        raise ValueError(
            f"This SmoothedChain saw no step after {order} whole steps. Lower max_order."
        )
    _check_drawable(len(codes), len(states))
    proba = trie.proba(codes[:, ::-1], len(states))
    for code in absorbing:
        proba[codes[:, -1] == code] = np.arange(len(states)) == code
    contexts = [tuple(states[row].tolist()) for row in codes]
    title = _name_of_rows(tuple(range(1, order + 1)))
    return NextStateTable(proba, contexts, states, title, len(states) ** int(order) - len(codes))


def _name_of_rows(lags: tuple[int, ...]) -> str:
    if len(lags) > 1:
        return "States at lags " + ", ".join(map(str, reversed(lags)))
    return "Current state" if lags in [(), (1,)] else f"State at lag {lags[0]}"


def _check_drawable(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > _MOST_CELLS:
        raise ValueError(
            f"A table of {n_rows} contexts by {n_columns} states is too large to draw. Lower the "
            "order, merge states, or read the model's summary()."
        )
