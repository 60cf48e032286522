"""Counts after the contexts of every length, each interpolated with the next shorter one.

With counts c that sum to N and have T distinct successors, a context of length d gives

    p_d(j) = (c_j - discount [c_j > 0] + (strength + discount T) p_{d-1}(j)) / (N + strength)

with the discount and strength of that length, and p_{-1} is uniform. A weighted count below 1 is
that fraction of a distinct successor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.categorical import Categorical, Pooled
from skmarkov._inference.process import Nudges, Process
from skmarkov._inference.sparse.chain import Chain, chain_with, state_masks
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._inference.sparse.process import SparseProcess
from skmarkov._inference.sparse.trie_flow import Flow
from skmarkov._inference.sparse.trie_law import TrieLaw
from skmarkov._inference.state_summary.past import Past
from skmarkov._inference.state_summary.process import Conditional, StateSummaryProcess
from skmarkov._inference.tables import absorb
from skmarkov._series.panel import Panel
from skmarkov._utils.codes import START, code_dtype
from skmarkov._utils.groups import alike
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size

_MANY_STATES, _FLOW_CELLS = 64, 2**20
_MANY_ROWS = 256  # among which it pays to look for equal ones


class Trie(NamedTuple):
    """A node is a context, whose children reach one step further back. There may be many roots."""

    roots: Array
    symbols: Array  # the oldest state of each node, ascending among siblings
    child_starts: Array  # node i has the children child_starts[i] to child_stops[i]
    child_stops: Array
    cell_starts: Array  # and the cells cell_starts[i] to cell_starts[i + 1]
    totals: Array
    n_distinct: Array
    targets: Array  # of each cell, ascending within a node
    counts: Array
    discounts: Array  # (n_roots, depth + 1)
    strengths: Array

    @property
    def depth(self) -> int:
        return int(self.discounts.shape[1]) - 1

    def proba(self, lags: Array, n_states: int, left_out: Array | None = None) -> Array:
        """The next state's distribution after each row of lags, the newest first.

        `left_out` holds each row's own next state, which is then taken out of the counts.
        """
        from skmarkov._inference.sparse.trie_kernels import interpolate_rows

        own = np.full(len(lags), -1) if left_out is None else left_out.astype(int)
        examples: Any = slice(None)
        copies, base = None, n_states - START
        if len(lags) > _MANY_ROWS and base ** (lags.shape[1] + 1) < 2**53:
            examples, copies = alike(
                [(lags - START) @ base ** np.arange(1.0, lags.shape[1] + 1) + own + 1]
            )
        lags = np.ascontiguousarray(lags[examples], np.int32)
        out = np.empty((len(own[examples]), n_states))
        interpolate_rows(self.frozen(), lags, own[examples], out)
        return out if copies is None else out.take(copies, axis=0)

    def frozen(self) -> "Trie":
        """With read-only arrays, so that one compiled version also serves a memory map."""
        views = [np.asarray(each).view() for each in self]
        for view in views:
            view.flags.writeable = False
        return Trie(*views)


class Interpolation(NamedTuple):
    trie: Trie
    absorbing: Sequence[int]


@dataclass(frozen=True)
class FlowFilter(Filter):
    """It looks ahead by a `Flow`, from every origin whose context is known."""

    rule: Interpolation

    def _look_ahead(self, origins: Array, targets: Array, n_kept: int, linear: Any) -> Array:
        size, reach = self.chain.n_symbols, targets - origins
        if not reach.any() or (flow := Flow.of(self.rule.trie, size)) is None:
            return super()._look_ahead(origins, targets, n_kept, linear)
        check_size("These probabilities", [len(origins), n_kept, size], "Use fewer rows.")
        cells = origins[:, None] - 1 - np.arange(self.chain.order)
        is_start = cells < starts_of(self.offsets, targets)[:, None]
        lags = np.where(is_start, START, self.codes[np.maximum(cells, 0)])
        is_known, out = (is_start | (lags >= 0)).all(axis=1), np.empty((len(origins), n_kept, size))
        if not is_known.all():
            out[~is_known] = super()._look_ahead(
                origins[~is_known], targets[~is_known], n_kept, linear
            )
        n_steps, known = reach.max() + 1, np.flatnonzero(is_known)
        batch = max(_FLOW_CELLS // (len(flow.keys) + n_steps * size), 1)
        for at in (known[first : first + batch] for first in range(0, len(known), batch)):
            ahead = flow.ahead(lags[at], n_steps, list(self.rule.absorbing))
            out[at] = ahead[np.c_[: len(at)], reach[at, None] + np.arange(1 - n_kept, 1)]
        return out


@dataclass(frozen=True)
class TrieProcess(SparseProcess):
    """Each regime is an `Interpolation`, whose short contexts also open a sequence."""

    n_pooled: int = 1  # the labels that share the last state
    may_flow: bool = True  # a model of format 2 keeps its approximate forecasts

    def predict(self, cells: Array, horizon: int = 1) -> Categorical:
        return Pooled(super().predict(cells, horizon).proba, self.states, self.n_pooled)

    def log_proba(self) -> Array:
        return super().log_proba() - np.log(self.n_pooled) * (
            self.panel.values == len(self.states) - 1
        )

    def total_score(self) -> tuple[float, float]:
        total, count = super().total_score()
        return total - np.log(self.n_pooled) * np.count_nonzero(
            self.panel.values == len(self.states) - 1
        ), count

    def log_proba_of_windows(self, is_whole: Array) -> Array:
        """Of the marked cells, whose contexts are known; no time goes on the gaps."""
        filled = replace(self.panel, values=np.maximum(self.panel.values, 0))
        return replace(self, panel=filled).log_proba()[is_whole]

    def mixed_by_step(self, processes: list[Any], weights: Array, panel: Panel) -> Process:
        running = StateSummaryProcess(self.panel, [self.rule], self.states)
        return running.mixed_by_step(processes, weights, panel)

    @property
    def rule(self) -> Conditional:
        (trie, absorbing), past = self.regimes[0], Past(len(self.states), (), self.context)

        def proba(pasts: Array, steps: Array) -> Array:
            lags = past.lags(pasts)
            return absorb(trie.proba(lags, past.n_states), lags[:, 0], absorbing)

        def nudged(pasts: Array, steps: Array, nudges: Nudges) -> Array:
            return proba(pasts, steps)[..., None].repeat(nudges.n_scenarios, axis=2)

        return Conditional(past, proba, tuple(absorbing), self.may_flow, nudged)

    @property
    def context(self) -> int:
        return max(1, *(each.trie.depth for each in self.regimes))

    @cached_property
    def _filter(self) -> Filter:
        codes = np.asarray(self.panel.flat, code_dtype(len(self.states)))
        if self.may_flow and self.schedule is None and len(self.states) > _MANY_STATES:
            return FlowFilter(self._chain(), codes, self.panel.offsets, self.regimes[0])
        return Filter(self._chain(), codes, self.panel.offsets)

    def _chain(self) -> Chain:
        tries, n_states = [each.trie for each in self.regimes], len(self.states)
        first = np.vstack([trie.proba(np.array([[START]]), n_states) for trie in tries])
        absorbing = state_masks([each.absorbing for each in self.regimes], n_states)
        law = TrieLaw(_joined(tries).frozen(), absorbing, first)
        return chain_with(law, law, self.context, n_states, self._regime_of_cells())

    def _linear_law(self) -> None:
        return None


def _joined(tries: list[Trie]) -> Trie:
    if len(tries) == 1:
        return tries[0]
    depth, n_nodes, n_cells, parts = max(trie.depth for trie in tries), 0, 0, []
    for trie in tries:
        padding = [(0, 0), (0, depth - trie.depth)]
        parts.append(
            trie._replace(
                roots=trie.roots + n_nodes,
                child_starts=trie.child_starts + n_nodes,
                child_stops=trie.child_stops + n_nodes,
                cell_starts=trie.cell_starts[:-1] + n_cells,
                discounts=np.pad(trie.discounts, padding),
                strengths=np.pad(trie.strengths, padding),
            )
        )
        n_nodes, n_cells = n_nodes + len(trie.symbols), n_cells + len(trie.counts)
    whole = Trie(*map(np.concatenate, zip(*parts, strict=True)))
    return whole._replace(cell_starts=np.append(whole.cell_starts, n_cells))
