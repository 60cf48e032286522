"""How each sequence ended, so that later rows can continue it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.key_form import KeyForm
from skmarkov._series.layout import LONGEST_SKIP, Layout, Recalled
from skmarkov._series.names import check_strangers, joined_names, match_names
from skmarkov._series.panel import Panel
from skmarkov._series.timing import STATIC
from skmarkov._utils.segments import complete_steps, list_ranges, mark_ranges, take_ranges
from skmarkov._utils.validation import Array, show, warn

MARGIN = 6  # steps kept beyond the last context: for rows passed again, and for longer horizons


class Memory(NamedTuple):
    """The last steps of each sequence, its *tail*, as plain arrays.

    A tail goes back to `context` known steps, before which nothing matters. What does matter from
    before it, such as a hidden state or the length of a run, is carried in `by_sequence`.
    """

    names: list[Array]  # one array for each level that names the sequences
    begins: Array  # each sequence's first time
    ends: Array
    ages: Array  # its steps before the tail
    lengths: Array
    context: int
    by_step: dict[
        str, Array
    ]  # "values", and any "exog", "times" and others; steps are the last axis
    by_sequence: dict[str, Array]
    form: KeyForm | None = None  # format 2 lacks it

    def take(self, sequences: Array) -> "Memory":
        steps = list_ranges(self.starts()[sequences], self.lengths[sequences])
        return Memory(
            [level[sequences] for level in self.names],
            self.begins[sequences],
            self.ends[sequences],
            self.ages[sequences],
            self.lengths[sequences],
            self.context,
            {name: each[:, steps] for name, each in self.by_step.items()},
            {name: each[:, sequences] for name, each in self.by_sequence.items()},
            self.form,
        )

    def without(self, names: list[Array]) -> "Memory | None":
        """Less these sequences; None if none is left."""
        kept = np.flatnonzero(match_names(names, self.names) < 0)
        return self.take(kept) if kept.size else None

    def starts(self) -> Array:
        return np.cumsum(self.lengths) - self.lengths


def tail_starts(
    panel: Panel, context: int, margin: int = MARGIN, ranges: tuple[Array, Array] | None = None
) -> Array:
    """The first step to keep of each sequence, or of each of these beginnings of segments."""
    layout = panel.layout
    starts, stops = ranges or layout.last_ranges
    firsts = np.maximum(stops - margin - max(context, 1), starts)
    if not context:
        return firsts
    known, open_ = np.logical_and.reduce(panel.known), np.flatnonzero(firsts > starts)
    for _ in range(8):  # most are settled at once, and cost no pass over the panel
        is_whole = known[np.arange(context)[:, None] + firsts[open_]].all(axis=0)
        open_ = open_[~is_whole]
        firsts[open_] -= 1
        open_ = open_[firsts[open_] > starts[open_]]
    if open_.size:
        ends = np.flatnonzero(complete_steps(known, layout.offsets, range(1, context)))
        before = np.append(-1, ends)[np.searchsorted(ends, firsts[open_] + context)]
        firsts[open_] = np.maximum(before - context + 1, starts[open_])
    return firsts


def remember(
    panel: Panel,
    context: int,
    *,
    margin: int = MARGIN,
    with_times: bool = False,
    by_step: dict[str, Array] | None = None,
    by_sequence: Callable[[Array], dict[str, Array]] = lambda firsts: {},
) -> Memory:
    """The memory of a panel. `by_sequence` gives what is carried into the tails' first steps."""
    layout = panel.layout
    firsts, stops = tail_starts(panel, context, margin), layout.last_ranges[1]
    grids = {"values": panel.values} | (by_step or {})
    if panel.exog is not None:
        grids["exog"] = panel.exog
    if panel.recorded is not None:
        grids["recorded"] = panel.recorded.values
    if with_times or layout.is_events:
        grids["times"] = clock.to_plain(layout.stamps())[None]
    ages = firsts - layout.offsets[layout.first_segments]
    ages += 0 if layout.recalled is None else layout.recalled.ages[layout.first_segments]
    # A sequence that opens with recalled steps gets its beginning from the memory that it joins.
    begins = clock.to_plain(layout.times_at(layout.first_rows()))
    return Memory(
        layout.sequence_names, begins, layout.last_times, ages, stops - firsts, context,
        {name: take_ranges(grid, firsts, stops) for name, grid in grids.items()},
        by_sequence(firsts), KeyForm.of(layout, panel.names),
    )  # fmt: skip


def merge(old: Memory | None, new: Memory, *, warn_if_late: bool = True) -> Memory:
    """Of each sequence, whichever tail ends later."""
    if old is None:
        return new
    if len(old.names) != len(new.names) or (
        old.ends.dtype.kind != new.ends.dtype.kind
        and "M" in old.ends.dtype.kind + new.ends.dtype.kind
    ):
        raise ValueError(
            "X names its sequences or times in another way than the remembered rows did. Give it "
            "the same keys, or fit again."
        )
    matches = _match(old, new.names)
    is_known = matches >= 0
    is_later = ~is_known | (new.ends >= old.ends[matches])
    begins = np.where(is_known, np.minimum(old.begins[matches], new.begins), new.begins)
    if warn_if_late and not is_later.all():
        warn(
            f"The rows of {np.count_nonzero(~is_later)} sequence(s) end before the remembered "
            "ones, and change nothing. To add a late row, pass it with all the rows after it."
        )
    stays = np.ones(len(old.ends), bool)
    stays[matches[is_known & is_later]] = False
    a = old.take(np.flatnonzero(stays))
    b = new._replace(begins=begins).take(np.flatnonzero(is_later))

    def joined(first: dict[str, Array], second: dict[str, Array]) -> dict[str, Array]:
        return {name: np.hstack([first[name], second[name]]) for name in first if name in second}

    return Memory(
        joined_names(a.names, b.names),
        np.append(a.begins, b.begins),
        np.append(a.ends, b.ends),
        np.append(a.ages, b.ages),
        np.append(a.lengths, b.lengths),
        new.context,
        joined(a.by_step, b.by_step),
        joined(a.by_sequence, b.by_sequence),
        new.form,
    )


def recall(memory: Memory, panel: Panel, *, is_history: bool = False) -> Panel:
    """The panel with each remembered sequence's tail before its rows.

    Rows that begin within the tail take its place from there on. Earlier ones start afresh.
    """
    layout = panel.layout
    if not layout.is_ordered or len(memory.by_step["values"]) != panel.n_columns:
        return panel
    if layout.has_names != bool(memory.names):
        return panel
    rows = layout.first_rows()
    times = layout.times_at(rows)
    firsts = clock.to_plain(times)
    if (firsts.dtype.kind in "Mm") != (memory.ends.dtype.kind in "Mm"):
        warn("The times of X are of another type than those in fit, so no sequence is continued.")
        return panel
    has_events = layout.is_events and "times" in memory.by_step
    if firsts.max() <= memory.begins.min() and not has_events:
        return panel
    matches = _match(memory, layout.sequence_names)
    is_later = firsts > memory.begins[matches]
    own = np.flatnonzero(
        (matches >= 0) & (is_later | has_events & (firsts == memory.ends[matches]))
    )
    if not own.size:
        return panel
    tails = matches[own]
    if has_events:
        leads = _events_before(memory, tails, panel, own)
        own, tails, leads = (each[is_later[own] | (leads > 0)] for each in (own, tails, leads))
    else:
        leads = memory.lengths[tails] - 1 + steps_after(memory.ends[tails], times[own], layout)
    least = np.where(memory.ages[tails] > 0, max(memory.context, 1), 1)
    if not is_history:
        _check_not_stranded(layout, own[leads < least])
    fits = (leads >= least) & (leads <= memory.lengths[tails] + LONGEST_SKIP)
    return _joined(memory, panel, own[fits], tails[fits], leads[fits]) if fits.any() else panel


def recall_all(memory: Memory, layout: Layout, names: list[Any], recorded: Any) -> Panel:
    """Every tail. The layout has a row for the last step of each, and `recorded` has no values."""
    tails, lasts = np.arange(len(memory.ends)), np.cumsum(memory.lengths) - 1
    rows = {name: each.take(lasts, axis=1) for name, each in memory.by_step.items()}
    recorded = recorded and recorded._replace(values=rows["recorded"])
    last = Panel(layout, rows["values"], names, rows.get("exog"), recorded=recorded)
    return _joined(memory, last, tails, tails, memory.lengths - 1)


def is_stale(panel: Panel) -> bool:
    """Whether unknown steps lie between the memory and the rows of most sequences."""
    layout = panel.layout
    if layout.recalled is None:
        return False
    rows = np.flatnonzero(layout.is_row)
    starts = layout.offsets[layout.first_segments]
    heads = rows[np.searchsorted(rows, starts)]
    return bool(np.mean(~panel.known[0, heads[heads > starts] - 1]) > 0.5)


def steps_after(ends: Array, firsts: pd.Index, layout: Layout) -> Array:
    """The steps from each remembered end to a first row, which may also lie before it."""
    ends_, n = clock.from_plain(ends, firsts), len(firsts)
    places, stamps = pd.factorize(ends_.append(firsts), sort=True)
    kinds, pairs = pd.factorize(places[:n] * len(stamps) + places[n:])
    pairs = np.column_stack(np.divmod(pairs, len(stamps)))
    signs = np.sign(pairs[:, 1] - pairs[:, 0])
    if not layout.has_times:  # plain row numbers have no gaps
        return np.minimum(np.diff(stamps.to_numpy()[pairs])[:, 0], 1)[kinds]
    times, within = stamps[np.sort(pairs).ravel()], np.arange(pairs.size - 1) % 2 == 0
    if layout.step is None:
        counts = clock.find_step(times, within, None)[1]
    elif (counts := clock.count_steps(times, within, layout.step)) is None:
        warn(
            f"The times of X are not whole steps of {clock.step_name(layout.step)!r} after the "
            "remembered ones, so each later row is taken as the next step. Round them to that step."
        )
    counts = np.where(signs < 0, LONGEST_SKIP, 1) if counts is None else counts
    return (signs * counts)[kinds]


def _events_before(memory: Memory, tails: Array, panel: Panel, sequences: Array) -> Array:
    """How many events of each tail precede the first row of its sequence.

    Rows at the time of the last remembered events follow them, unless they repeat them.
    """
    layout, lengths, starts = panel.layout, memory.lengths[tails], memory.starts()[tails]
    stamps = clock.to_plain(layout.stamps())
    heads = layout.offsets[layout.first_segments[sequences]]
    times = memory.by_step["times"][0, list_ranges(starts, lengths)]
    is_earlier = times < stamps[heads].repeat(lengths)
    leads = np.add.reduceat(is_earlier, np.cumsum(lengths) - lengths, dtype=int)
    for i in np.flatnonzero(stamps[heads] == memory.ends[tails]):
        kept = memory.by_step["values"][:, starts[i] + leads[i] : starts[i] + lengths[i]]
        steps = np.arange(
            heads[i], heads[i] + min(kept.shape[1], layout.sequence_lengths[sequences[i]])
        )
        given = panel.values[:, steps[stamps[steps] == stamps[heads[i]]]]
        if not leads[i] and memory.ages[tails[i]] and given.shape == kept.shape:
            continue  # these may repeat events from before the tail
        while kept.size and not np.array_equal(kept, given[:, : kept.shape[1]], equal_nan=True):
            kept, leads[i] = kept[:, 1:], leads[i] + 1
    return leads


def _joined(memory: Memory, panel: Panel, own: Array, tails: Array, leads: Array) -> Panel:
    layout, segments = panel.layout, panel.layout.first_segments[own]
    added, ages = np.zeros((2, len(layout.owners)), int)
    added[segments], ages[segments] = leads, memory.ages[tails]
    offsets = layout.offsets + np.append(0, np.cumsum(added))
    old = np.flatnonzero(mark_ranges(offsets[-1], offsets[:-1] + added, offsets[1:]))
    lengths = np.minimum(leads, memory.lengths[tails])
    steps = list_ranges(offsets[segments], lengths)
    sources = list_ranges(memory.starts()[tails], lengths)

    def longer(name: str, grid: Array | None, blank: float) -> Array:
        kept = memory.by_step[name]
        result = np.full(
            (len(kept), offsets[-1]), blank, kept.dtype if grid is None else grid.dtype
        )
        result[:, steps] = kept[:, sources]
        if grid is not None:
            result[:, old] = grid
        return result

    carried = {
        name: longer(name, None, np.nan)
        for name in memory.by_step.keys() - {"values", "exog", "recorded", "times"}
    }
    for name, each in memory.by_sequence.items():
        carried[name] = np.full((len(each), len(added)), np.nan)
        carried[name][:, segments] = each[:, tails]
    times = memory.by_step.get("times")
    stamps = None if times is None else clock.from_plain(times[0, sources], layout.shared_times)
    spare = (leads - max(memory.context, 1))[memory.ages[tails] > 0]
    recalled = Recalled(
        steps if times is not None else steps[:0],
        stamps,
        ages,
        spare.min() + 1 if spare.size else np.inf,
    )
    layout = replace(layout, offsets=offsets, positions=old[layout.row_steps], recalled=recalled)
    exog = None if panel.exog is None else longer("exog", panel.exog, np.nan)
    if (recorded := panel.recorded) is not None:
        recorded = recorded._replace(values=longer("recorded", recorded.values, np.nan))
        exog = recorded.in_force(layout, exog)
    values = longer("values", panel.values, panel.blank)
    return Panel(layout, values, panel.names, exog, carried=carried, recorded=recorded)


def with_static(memory: Memory, panel: Panel, names: Sequence[Any]) -> Panel:
    """The panel with the remembered static covariates of the sequences that lack them."""
    layout, recorded = panel.layout, panel.recorded
    if recorded is None or panel.exog is None or layout.has_names != bool(memory.names):
        return panel
    starts = layout.offsets[layout.first_segments]
    is_lacking = np.isnan(panel.exog[:, starts]) & (recorded.roles == STATIC)[:, None]
    if not is_lacking.any():
        return panel
    matches, exog = match_names(memory.names, layout.sequence_names), panel.exog.copy()
    kept = np.where(matches < 0, np.nan, memory.by_step["exog"][:, memory.starts()[matches]])
    if (matches < 0).any() and (is_absent := is_lacking.all(axis=1)).any():
        warn(
            f"X has no value of {show(names[is_absent.argmax()])}, and {np.sum(matches < 0)} of "
            "its sequences are new, so they are taken to be typical. Give it on one of their rows."
        )
    exog[:, starts] = np.where(is_lacking, kept, exog[:, starts])
    return replace(panel, exog=recorded.in_force(layout, exog))


def _match(memory: Memory, names: list[Array]) -> Array:
    """The tail of each named sequence, or -1."""
    matches = match_names(memory.names, names)
    if len(names) == len(memory.names) and (matches < 0).any():
        for kept, given in zip(memory.names, names, strict=True):
            check_strangers(kept, given[matches < 0])
    return matches


def _check_not_stranded(layout: Layout, sequences: Array) -> None:
    lengths = layout.sequence_lengths
    if 2 * np.count_nonzero(lengths[sequences] <= 2) > len(lengths):
        warn(
            "X holds a row or two of sequences whose memory has moved far past them, so they have "
            "no past and all get the same result. Pass their earlier rows too."
        )
