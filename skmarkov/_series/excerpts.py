"""Stretches of a panel as sequences of their own, each with all that matters of its past."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.layout import Layout, Recalled
from skmarkov._series.memory import tail_starts
from skmarkov._series.panel import Panel
from skmarkov._utils.segments import batches_of, list_ranges, starts_of
from skmarkov._utils.validation import Array


class Excerpts(NamedTuple):
    """As plain arrays, whose last axis is by excerpt or by step. They hold no names."""

    lengths: Array
    ages: Array  # the steps of its sequence before each
    by_step: dict[str, Array]  # "values", and any "exog" and "times"
    carried: dict[str, Array]

    @classmethod
    def of(
        cls,
        panel: Panel,
        context: int,
        carry_into: Callable[[Array], dict[str, Array]],
        origins: Array,
        n_steps: Any,
        *,
        with_times: bool,
    ) -> "Excerpts":
        """The context before each origin, and `n_steps` steps from it on, without their values."""
        layout = panel.layout
        firsts = tail_starts(panel, context, 0, (starts_of(layout.offsets, origins), origins))
        lengths, (distinct, copies) = origins + n_steps - firsts, np.unique(firsts, False, True)
        steps = list_ranges(firsts, lengths)
        by_step = {"values": panel.values.take(steps, axis=1)}
        by_step["values"][:, steps >= origins.repeat(lengths)] = panel.blank
        if panel.exog is not None:
            by_step["exog"] = panel.exog.take(steps, axis=1)
        if with_times or layout.is_events:
            by_step["times"] = clock.to_plain(layout.stamps())[None, steps]
        carried = {name: each[:, copies] for name, each in carry_into(distinct).items()}
        return cls(lengths, layout.depths()[firsts], by_step, carried)

    @property
    def stops(self) -> Array:
        return np.cumsum(self.lengths)

    def take(self, picks: Array) -> "Excerpts":
        steps = list_ranges((self.stops - self.lengths)[picks], self.lengths[picks])
        by_step = {name: each.take(steps, axis=1) for name, each in self.by_step.items()}
        carried = {name: each.take(picks, axis=1) for name, each in self.carried.items()}
        return Excerpts(self.lengths[picks], self.ages[picks], by_step, carried)

    def followed_by(self, others: "Excerpts") -> "Excerpts":
        by_step, carried = (
            {name: np.hstack([each, theirs[name]]) for name, each in own.items()}
            for own, theirs in zip(self[2:], others[2:], strict=True)
        )
        lengths, ages = np.append(self.lengths, others.lengths), np.append(self.ages, others.ages)
        return Excerpts(lengths, ages, by_step, carried)

    def batches(self, n_steps: int) -> list[Array]:
        return batches_of(self.lengths, n_steps)

    def with_exog(self, exog: Array) -> "Excerpts":
        return self._replace(by_step=self.by_step | {"exog": exog})

    def panel(self, like: Layout) -> Panel:
        """Its times are of the type, and its steps of the length, that `like` has."""
        index = times = None
        if (stamps := self.by_step.get("times")) is not None:
            times = clock.from_plain(stamps[0], like.shared_times)
            index, times = (None, times) if like.has_times else (pd.Index(stamps[0]), None)
        offsets, values = np.append(0, self.stops), self.by_step["values"]
        layout = Layout(
            int(offsets[-1]), offsets, np.arange(len(self.lengths)), None, index, times, like.step,
            is_events=like.is_events, recalled=Recalled(offsets[:0], None, self.ages, np.inf),
        )  # fmt: skip
        names = list(range(len(values)))
        return Panel(layout, values, names, self.by_step.get("exog"), carried=self.carried)
