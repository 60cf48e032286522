"""Blank covariates that give the target away, as in a row that was added for each leaver."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, xlogy

from skmarkov._series.panel import Panel
from skmarkov._series.timing import LASTING, PAST, STATIC, last_known
from skmarkov._utils.validation import Array, show, warn

_CHANCE = 1e-6
_LEAST_SHARE = 0.1  # of what there is to know
_MOST_CLASSES = 16
_STEADY = 0.8  # the share of its steps at which a covariate must change as usual
_LEAST_CASES = 20


def carried_changes(panel: Panel, roles: Sequence[str]) -> Array:
    """For `Recorded.changes`, from a panel whose covariates are still as they were recorded.

    A covariate is carried on if it is given only at the start, or if its blanks foretell the target
    where they end it.
    """
    assert panel.exog is not None
    layout, changes = panel.layout, np.where(np.equal(roles, LASTING), 0.0, np.nan)
    starts, steps = layout.offsets[layout.first_segments], np.arange(layout.n_steps)
    for i in np.flatnonzero(~np.isin(roles, [LASTING, PAST, STATIC])):
        values = panel.exog[i]
        if not (np.isnan(values) & panel.known.any(axis=0)).any():
            continue
        sources = last_known(values, starts)
        lasts, is_lost = (
            sources[layout.last_ranges[1] - 1],
            np.isnan(values) > np.isnan(values[sources]),
        )
        has_ended = is_lost & (steps == (lasts + 1).repeat(layout.sequence_lengths))
        is_once = layout.n_sequences > 1 and (lasts == starts).all()
        if is_once or (_foretells(is_lost, panel) and _foretells(has_ended, panel)):
            changes[i] = _usual_change(values, starts)[0]
    return changes


def check_blanks(panel: Panel, names: Sequence[Any], final: Sequence[int]) -> None:
    """Warn of what a fit would learn from the way that X was made. `final` states absorb."""
    if panel.exog is None:
        return
    starts = panel.layout.offsets[panel.layout.first_segments]
    for i, (name, values) in enumerate(zip(map(show, names), panel.exog, strict=True)):
        is_blank, recorded = np.isnan(values), panel.recorded
        role = None if recorded is None else recorded.roles[i]
        is_guessed = recorded is not None and role != LASTING and not np.isnan(recorded.changes[i])
        if is_blank.any() and _foretells(is_blank, panel):
            warn(
                f"Whether the covariate {name} is blank says much about the target, so the fit and "
                "its scores may be far off. Fill the blanks with what was known at the time, as by "
                "ffill within each sequence; if they do mean something, give them a value of their "
                "own."
            )
        elif recorded is not None and is_guessed:
            if _usual_change(recorded.values[i], starts)[1] < _STEADY:
                warn(
                    f"The covariate {name} is blank where sequences end, so it keeps its last "
                    "value there. But it usually changes, so its effect comes out too small. If it "
                    "is known only with or after its row's value, move it to past_exog. Otherwise "
                    "fill those blanks."
                )
        elif final and role != PAST and _marks_the_end(values, panel, final):
            warn(
                f"The covariate {name} has one value in the rows that enter an absorbing state, "
                "and never elsewhere, so it gives the outcome away. Unless that is known in "
                "advance, move it to past_exog."
            )


def _usual_change(values: Array, starts: Array) -> tuple[float, float]:
    """From one step to the next, as of an age; 0 if there is none. And the share that have it."""
    changes = np.delete(np.diff(values), starts[1:] - 1)
    if not (changes := changes[~np.isnan(changes)]).size:
        return 0.0, 1.0
    usual = float(np.median(changes))
    share = float(np.isclose(changes, usual, 1e-6, 0).mean())
    return usual if share > 0.5 else 0.0, share


def _foretells(is_marked: Array, panel: Panel) -> bool:
    """Whether the marked steps tell much of their values, beyond what the values before do."""
    cells = np.flatnonzero(panel.complete((1,)))
    marks = is_marked[cells % panel.layout.n_steps]
    if marks.all() or not marks.any():
        return False
    classes, size = _classes(panel), _MOST_CLASSES
    keys = (classes[cells - 1] * size + classes[cells]) * 2 + marks
    counts = np.bincount(keys, None, 2 * size**2).reshape(size, size, 2)
    both, by_value, by_mark, by_last = (
        np.sum(xlogy(x, x)) for x in (counts, counts.sum(2), counts.sum(1), counts.sum((1, 2)))
    )
    shared, most = both - by_value - by_mark + by_last, by_last - max(by_value, by_mark)
    mixed = counts[np.min(counts.sum(1), axis=1) > 0]
    n_free = np.count_nonzero(mixed.sum(2)) - len(mixed)
    return bool(shared > _LEAST_SHARE * most and chdtrc(n_free, 2 * shared) < _CHANCE)


def _classes(panel: Panel) -> Array:
    """Of each cell: its state, the rarest as one; or 0 for a zero, and else its number's third."""
    values, known = panel.flat, panel.known.ravel()
    if values.dtype.kind == "f":
        others = values[known & (values != 0)]
        cuts = np.quantile(others, [1 / 3, 2 / 3]) if others.size else others
        return (1 + np.searchsorted(cuts, values)) * (values != 0)
    ranks = np.argsort(np.argsort(-np.bincount(values[known]), kind="stable"))
    return np.minimum(ranks, _MOST_CLASSES - 1)[np.maximum(values, 0)]


def _marks_the_end(values: Array, panel: Panel, final: Sequence[int]) -> bool:
    cells = np.flatnonzero(panel.complete((1,)))
    cells = cells[~np.isin(panel.flat[cells - 1], final)]
    values, enters = values[cells % len(values)], np.isin(panel.flat[cells], final)
    if min(enters.sum(), (~enters).sum()) < _LEAST_CASES:
        return False
    return bool(np.array_equal(values == values[enters.argmax()], enters))
