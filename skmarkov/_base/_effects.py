"""How a model's prediction of some rows changes with each covariate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmarkov._base._traits import Traits
from skmarkov._inference.process import Process
from skmarkov._series.endings import after_states
from skmarkov._series.excerpts import Excerpts
from skmarkov._series.layout import Layout
from skmarkov._series.memory import MARGIN
from skmarkov._series.panel import Panel
from skmarkov._series.sampling import by_time, sampled
from skmarkov._series.timing import EXPOSURE, LASTING
from skmarkov._utils.validation import Array

N_EXAMPLES = 128
_BATCH = 2**17  # steps
_SLIGHT, _BROAD = 1e-4, 0.25  # of a covariate's standard deviation, to each side


class Effects(NamedTuple):
    terms: list[str]
    values: Array  # by term, modelled column, and state or else the mean alone


class Contrast(NamedTuple):
    """From the first level of a category to another; or across a number, by `half` to each side."""

    term: str
    covariate: int
    level: int | None = None
    half: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def ends(self, values: Array) -> tuple[Any, Any, Any]:
        """The covariate's two values, and what their difference is divided by."""
        if self.level is not None:
            return 0.0, float(self.level), 1.0
        centres = np.clip(values, *self.bounds)
        low, high = (np.clip(centres + sign * self.half, *self.bounds) for sign in (-1, 1))
        return low, high, np.where(high > low, high - low, 1.0)


def open_steps(panel: Panel, traits: Traits, order: int) -> Array:
    """The rows that follow `order` known steps, and whose value is not settled by absorption."""
    layout, is_open = panel.layout, panel.layout.is_row & (panel.layout.depths() >= order)
    for lag in range(1, order + 1):
        is_open &= np.roll(panel.known.all(axis=0), lag)
    if traits.absorbing:
        is_open &= ~after_states(panel, traits.absorbing).all(axis=0)
    is_open[layout.offsets[:-1]] &= not order
    return np.flatnonzero(is_open)


def excerpts_at(process: Process, traits: Traits, steps: Array) -> Excerpts:
    """Each step, without its value, after its past."""
    return Excerpts.of(
        process.history, process.context, process.carry_into, steps, 1,
        with_times=traits.needs_clock,
    )  # fmt: skip


def training_rows(
    process: Process, traits: Traits, counted: Array | None, size: int
) -> tuple[Excerpts, Excerpts] | None:
    """A sample of them, and `N_EXAMPLES` of that. None follows a long gap, which would be dear."""
    panel = process.history
    steps = open_steps(panel, traits, 1)
    steps = steps[panel.known[:, steps].all(axis=0) & (counted is None or counted[steps])]
    if not steps.size:
        return None
    rows = excerpts_at(process, traits, steps := sampled(panel, steps, size))
    brief = np.flatnonzero(rows.lengths <= max(rows.lengths.min(), process.context + 1) + MARGIN)
    kept = by_time(panel, sampled(panel, steps[brief], N_EXAMPLES))
    return rows.take(brief), rows.take(np.searchsorted(steps, kept))


def predictions(build: Callable[[Panel], Process], rows: Excerpts, like: Layout) -> Array:
    """Of each excerpt's last step: by column, excerpt, and state or else the mean alone."""
    panel = rows.panel(like)
    has_states = panel.values.dtype.kind != "f"
    law: Any = build(panel).predict(panel.cells(rows.stops - 1))
    values = law.proba if has_states else law.mean()
    return values.reshape(panel.n_columns, len(rows.lengths), -1)


def contrasts_of(
    traits: Traits, seen: Array, ranges: Array | None, flags: Sequence[int], is_smooth: bool
) -> list[Contrast]:
    """`seen` has some values of each covariate. Across trees a slope needs a broad stretch."""
    found = []
    for i, (name, values) in enumerate(zip(traits.exog, seen, strict=True)):
        if (levels := traits.exog_levels[i] if traits.exog_levels else None) is not None:
            found += [Contrast(f"{name}={x}", i, j) for j, x in enumerate(levels.tolist()) if j]
            continue
        values = values[~np.isnan(values)]
        spread = (values.std() or np.abs(values[0]) if values.size else 0.0) or 1.0
        if i in flags:
            found.append(Contrast(str(name), i, 1))
        elif traits.roles[i] == EXPOSURE:
            found.append(Contrast(str(name), i, half=_SLIGHT * values.min(initial=spread)))
        elif is_smooth or ranges is None:
            found.append(Contrast(str(name), i, half=_SLIGHT * spread))
        else:
            gaps = np.diff(np.unique(values))
            half = max(_BROAD * spread, np.median(gaps) if gaps.size else 0)
            found.append(Contrast(str(name), i, None, half, tuple(ranges[:, i, 0])))
    return found


@dataclass(frozen=True)
class Comparison:
    """Rows, each to be predicted at both ends of every contrast."""

    rows: Excerpts
    like: Layout
    traits: Traits
    contrasts: list[Contrast]

    def effects(self, build: Callable[[Panel], Process]) -> Array:
        """The average change, as in `Effects`. A row whose number is blank has no slope in it."""
        totals = []
        size = max(_BATCH // (2 * self.rows.lengths.sum()), 1)
        for first in range(0, len(self.contrasts), size):
            own = self.contrasts[first : first + size]
            parts = [self._changes(build, picks, own) for picks in self.rows.batches(_BATCH)]
            changes, counts = map(sum, zip(*parts, strict=True))
            totals.append(changes / np.where(counts, counts, np.nan)[:, None, None])
        return np.concatenate(totals)

    def _changes(
        self, build: Callable[[Panel], Process], picks: Array, contrasts: list[Contrast]
    ) -> tuple[Array, Array]:
        rows = self.rows.take(np.tile(picks, 2 * len(contrasts)))
        exog, lasts = rows.by_step["exog"], (rows.stops - 1).reshape(len(contrasts), 2, -1)
        weights = np.empty((len(contrasts), len(picks)))
        for each, steps, own in zip(contrasts, lasts, weights, strict=True):
            steps = steps - (self.traits.roles[each.covariate] == LASTING)
            low, high, widths = each.ends(exog[each.covariate, steps[0]])
            exog[each.covariate, steps[0]], exog[each.covariate, steps[1]] = low, high
            own[:] = np.where(np.isnan(low), 0, 1 / widths)
        found = predictions(build, rows, self.like)
        found = found.reshape(len(found), *lasts.shape, -1)
        changes = np.einsum("ctnk,tn->tck", found[:, :, 1] - found[:, :, 0], weights)
        return changes, np.count_nonzero(weights, axis=1)
