"""Growing a `Trie`, and fitting its smoothing by leave-one-out likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from skmarkov._inference.counting import distinct_rows
from skmarkov._inference.sparse.trie import Trie
from skmarkov._series.panel import Panel
from skmarkov._utils.codes import START, code_dtype
from skmarkov._utils.groups import evenly_spaced
from skmarkov._utils.optimisation import best_of_starts
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size

DEPTH = 8  # by default
_MOST_JUDGES = 2**15  # distinct windows on which the smoothing is fitted
_LONELY = 1e-3  # no longer context is tried once fewer than this share of the rows recur
_ERRORS = 1.0  # longer contexts must gain this many standard errors,
_NEGLIGIBLE = 2e-4  # and this many nats for each row
# Normal priors on the logit of each discount and the log of each strength.
_PRIOR_MEANS, _PRIOR_SCALES = np.array([[0.0], [1.0]]), np.array([[1.5], [3.0]])


class Smoothing(NamedTuple):
    trie: Trie
    optimism: float  # the log-likelihood of the training rows, less that with each left out


class _Level(NamedTuple):
    """The contexts of one length."""

    parents: Array
    symbols: Array
    cell_nodes: Array
    targets: Array
    counts: Array
    totals: Array
    n_distinct: Array
    judged: Array  # count, total and distinct successors at each judge; 0 if it has no such context


def smooth(panel: Panel, cells: Array, n_states: int, max_order: int, opens: bool) -> Smoothing:
    """Interpolate the counts of these cells. With `opens`, contexts know where a sequence began."""
    max_order = min(max_order, int(np.diff(panel.offsets).max()))
    check_size("These contexts", [len(cells), max_order], "Use a lower max_order.", itemsize=4)
    rows, counts = _windows(panel, cells, n_states, max_order, opens)
    judges, weights = np.arange(len(rows)), counts
    if len(rows) > _MOST_JUDGES:
        judges, weights = np.unique(evenly_spaced(counts, _MOST_JUDGES), return_counts=True)
        weights = weights * counts.sum() / _MOST_JUDGES
    levels = _grow(rows, counts, n_states, judges)
    seen = np.stack([level.judged for level in levels], axis=1)
    others = _without_own(seen)
    discounts, strengths = _fit(others, weights, n_states, _PRIOR_MEANS.repeat(len(levels)))
    size = _enough(np.log(_interpolated(others, discounts, strengths, n_states)[1:]), weights)
    if size < len(levels):
        seen, others = seen[:, :size], others[:, :size]
        start = np.append(logit(discounts[:size]), np.log(strengths[:size]))
        discounts, strengths = _fit(others, weights, n_states, start)
    own, held_out = (_interpolated(x, discounts, strengths, n_states)[-1] for x in (seen, others))
    trie = _assemble(levels[:size], discounts, strengths)
    return Smoothing(trie, float(np.log(own / held_out) @ weights))


def _windows(
    panel: Panel, cells: Array, n_states: int, order: int, opens: bool
) -> tuple[Array, Array]:
    """The distinct rows (lag 1, lag 2, ..., state) in order; a negative code ends a context."""
    rows = np.empty((len(cells), order + 1), code_dtype(n_states - START), order="F")
    depths, goes_on = cells - starts_of(panel.offsets, cells), np.ones(len(cells), bool)
    for lag in range(1, order + 1):
        codes = np.maximum(panel.flat[np.maximum(cells - lag, 0)], -1)
        rows[:, lag - 1] = np.where(
            goes_on, np.where(depths < lag, START if opens else -1, codes), -1
        )
        goes_on &= rows[:, lag - 1] >= 0
    rows[:, -1] = panel.flat[cells]
    weights = None if panel.weights is None else panel.weights_at(cells)
    rows, counts = distinct_rows(rows - START, weights, n_states - START)
    return rows + START, counts.astype(float)


def _grow(rows: Array, counts: Array, n_states: int, judges: Array) -> list[_Level]:
    members, nodes, levels = np.arange(len(rows)), np.zeros(len(rows), int), []
    parents, symbols = np.full(1, -1), np.zeros(1, int)
    for depth in range(rows.shape[1]):
        keys, cells = np.unique(nodes * n_states + rows[members, -1], return_inverse=True)
        (cell_nodes, targets), sums = np.divmod(keys, n_states), np.bincount(cells, counts[members])
        totals, n_distinct = (np.bincount(cell_nodes, x) for x in (sums, np.minimum(sums, 1)))
        at = np.minimum(np.searchsorted(members, judges), len(members) - 1)
        judged = np.stack([sums[cells[at]], totals[nodes[at]], n_distinct[nodes[at]]])
        judged *= members[at] == judges
        levels.append(
            _Level(parents, symbols, cell_nodes, targets, sums, totals, n_distinct, judged)
        )
        lags = rows[members, depth]
        members, nodes, lags = (each[lags != -1] for each in (members, nodes, lags))
        recurring = counts[members] @ (np.bincount(nodes)[nodes] > 1)
        if depth == rows.shape[1] - 1 or recurring <= _LONELY * counts.sum():
            break
        is_new = (np.diff(nodes, prepend=-1) != 0) | (np.diff(lags, prepend=0) != 0)
        parents, symbols, nodes = nodes[is_new], lags[is_new], np.cumsum(is_new) - 1
    return levels


def _enough(log_proba: Array, weights: Array) -> int:
    """The fewest levels whose likelihood cannot be told from the best one's."""
    losses = log_proba[np.argmax(log_proba @ weights)] - log_proba
    errors = np.sqrt(losses**2 @ weights)
    return 1 + int(np.argmax(losses @ weights <= _ERRORS * errors + _NEGLIGIBLE * weights.sum()))


def _without_own(seen: Array) -> Array:
    counts, totals, n_distinct = seen
    rest = np.maximum(counts - 1, 0)
    return np.stack(
        [rest, totals - counts + rest, n_distinct - np.minimum(counts, 1) + np.minimum(rest, 1)]
    )


def _interpolated(seen: Array, discounts: Array, strengths: Array, n_states: int) -> Array:
    """The probability of each judge's state under the uniform row, and then at each depth."""
    proba = np.full((seen.shape[1] + 1, seen.shape[2]), 1 / n_states)
    for depth, (counts, totals, n_distinct) in enumerate(seen.swapaxes(0, 1)):
        discount, strength = discounts[depth], strengths[depth]
        handed_down = (strength + discount * n_distinct) * proba[depth]
        proba[depth + 1] = (counts - discount * np.minimum(counts, 1) + handed_down) / (
            totals + strength
        )
    return proba


def _fit(others: Array, weights: Array, n_states: int, start: Array) -> tuple[Array, Array]:
    scale, is_seen = weights.sum(), np.minimum(others[0], 1)

    def natural(z: Array) -> tuple[Array, Array]:
        logits, logs = np.clip(z, -30, 30).reshape(2, -1)
        return expit(logits), np.exp(logs)

    def loss(z: Array) -> tuple[float, Array]:
        discounts, strengths = natural(z)
        proba = _interpolated(others, discounts, strengths, n_states)
        deviations = (z.reshape(2, -1) - _PRIOR_MEANS) / _PRIOR_SCALES
        gradient, pull = deviations / _PRIOR_SCALES, weights / proba[-1]
        for depth in reversed(range(len(discounts))):
            (_, totals, n_distinct), below = others[:, depth], proba[depth]
            discount, strength = discounts[depth], strengths[depth]
            pull = pull / (totals + strength)
            by_discount = pull @ (n_distinct * below) - pull @ is_seen[depth]
            gradient[0, depth] -= by_discount * discount * (1 - discount)
            gradient[1, depth] -= (pull @ below - pull @ proba[depth + 1]) * strength
            pull = pull * (strength + discount * n_distinct)
        value = (deviations**2).sum() / 2 - weights @ np.log(proba[-1])
        return value / scale**0.5, gradient.ravel() / scale**0.5

    return natural(best_of_starts(loss, start[None], 200, 1e-3).x)


def _assemble(levels: list[_Level], discounts: Array, strengths: Array) -> Trie:
    firsts = np.cumsum([0, *(len(level.totals) for level in levels)])
    shifted = [
        level._replace(parents=level.parents + before, cell_nodes=level.cell_nodes + first)
        for level, before, first in zip(levels, [0, *firsts], firsts, strict=False)
    ]
    whole = _Level(*(np.concatenate(parts, axis=-1) for parts in zip(*shifted, strict=True)))
    children, cells = (
        np.searchsorted(each, np.arange(firsts[-1] + 1))
        for each in (whole.parents, whole.cell_nodes)
    )
    return Trie(
        np.zeros(1, int), whole.symbols.astype(np.int32), children[:-1], children[1:], cells,
        whole.totals, whole.n_distinct, whole.targets.astype(np.int32), whole.counts,
        discounts[None], strengths[None],
    )  # fmt: skip
