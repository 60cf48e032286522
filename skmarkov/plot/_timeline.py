"""The time axis, and the two ways to draw a distribution at each of its steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array
from skmarkov.plot._canvas import (
    BLUE,
    COLORS,
    INK,
    RED,
    SHADES,
    Axes,
    as_text,
    label_cells,
    legend_beside,
    matplotlib_module,
    whole_ticks,
)

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_STRIP = (1.06, 1.16)  # the band of observed states, clear of the probability axis


@dataclass(frozen=True)
class Timeline:
    """Where consecutive steps lie on the x axis."""

    places: Array
    name: Any = None
    has_dates: bool = False
    zone: Any = None

    @classmethod
    def of(cls, layout: Layout, start: int, stop: int) -> "Timeline":
        """The steps from `start` up to `stop`, which may lie beyond the end of the series."""
        steps, stamps = np.arange(start, stop), _stamps(layout)
        if stamps is None:
            return cls(steps.astype(float))
        stamped, n_ahead = layout.row_steps, stop - layout.n_steps
        if n_ahead > 0:
            stamps = stamps.append(layout.future_index(n_ahead).get_level_values(layout.time_level))
            stamped = np.append(stamped, np.arange(layout.n_steps, stop))
        if isinstance(stamps, pd.PeriodIndex):
            stamps = stamps.to_timestamp()
        numbers = days_of(stamps) if layout.has_dates else stamps.to_numpy(float)
        places = np.interp(steps, stamped, numbers)
        assert layout.index is not None
        name = layout.index.names[layout.time_level]
        return cls(places, name, layout.has_dates, getattr(stamps, "tz", None))

    @property
    def edges(self) -> Array:
        """Each step reaches halfway to its neighbours."""
        if len(self.places) == 1:
            return self.places + np.array([-0.5, 0.5])
        padded = np.pad(self.places, 1, "reflect", reflect_type="odd")
        return (padded[1:] + padded[:-1]) / 2

    def place_of(self, label: Any) -> float:
        if not self.has_dates:
            return float(label)
        if isinstance(label, int | float | np.number):
            raise TypeError("A number is not a date.")
        stamp = label.to_timestamp() if isinstance(label, pd.Period) else pd.Timestamp(label)
        stamp = stamp if stamp.tz else stamp.tz_localize(self.zone)
        return float(days_of(pd.DatetimeIndex([stamp]))[0])

    def label(self, ax: Axes) -> None:
        default = "Date" if self.has_dates else "Step"
        ax.set_xlabel(default if self.name is None else as_text([self.name])[0])
        if self.has_dates:
            dates = matplotlib_module("dates")
            ax.xaxis_date(self.zone)
            ticks = dates.AutoDateLocator(self.zone, minticks=3, maxticks=8)
            ax.xaxis.set_major_locator(ticks)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, self.zone))
        else:
            whole_ticks(ax.xaxis)
            ax.ticklabel_format(axis="x", style="plain", useOffset=False)
        ax.set_xlim(self.edges[[0, -1]])


def draw_states(ax: Axes, timeline: Timeline, codes: Array, laws: Array, names: list[str]) -> None:
    """`codes` are negative, and `laws` have a row that is not NaN, where the state is unknown."""
    if len(names) > len(COLORS):
        _draw_state_map(ax, timeline, codes, laws, names)
        return
    # Stacked downwards, so that the first state is on top, as in every table and legend.
    floors, edges, keys = 1 - np.cumsum(laws, axis=1), timeline.edges, []
    for code, color in enumerate(COLORS[: len(names)]):
        style = {"fill": True, "color": color, "linewidth": 0}
        floor = floors[:, code]
        keys.append(ax.stairs(floor + laws[:, code], edges, baseline=floor, **style))
        ax.stairs(np.where(codes == code, _STRIP[1], _STRIP[0]), edges, baseline=_STRIP[0], **style)
    if len(codes) <= 80:
        ax.vlines(edges, 0, _STRIP[1], color="white", linewidth=0.8)
    legend_beside(ax, handles=keys, labels=names)
    ax.set(ylim=(0, 1), ylabel="Probability")
    if (codes >= 0).any():
        _open_band(ax, edges)


def _open_band(ax: Axes, edges: Array) -> None:
    """Frame the probabilities alone, and name the band above them."""
    ax.set_ylim(0, _STRIP[1])
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.spines["top"].set_position(("data", 1))
    for side in "left", "right":
        ax.spines[side].set_bounds(0, 1)
    ax.hlines(_STRIP, edges[0], edges[-1], color="0.7", linewidth=0.8, clip_on=False)
    ax.yaxis.label.set_y(0.5 / _STRIP[1])
    place = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
    ax.annotate("Observed", (0, sum(_STRIP) / 2), (-4, 0), ha="right", va="center", **place)


def draw_fan(ax: Axes, timeline: Timeline, values: Array, quantiles: Array) -> None:
    """`quantiles` has a column for each of `FAN_LEVELS`, and is NaN where `values` is not."""
    edges = timeline.edges
    if not np.isnan(values).all():
        ax.plot(timeline.places, values, ".-", color=INK, linewidth=1, label="Observed")
    ax.plot(timeline.places, quantiles[:, 2], ".-", color=BLUE, label="Median")
    for low, high, alpha in [(1, 3, 0.35), (0, 4, 0.15)]:
        label = f"{FAN_LEVELS[high] - FAN_LEVELS[low]:.0%} interval"
        style = {"fill": True, "color": BLUE, "alpha": alpha, "linewidth": 0, "label": label}
        band = ax.stairs(quantiles[:, high], edges, baseline=quantiles[:, low], **style)
        band.sticky_edges.y.clear()
    ax.autoscale_view()
    legend_beside(ax)


def _draw_state_map(
    ax: Axes, timeline: Timeline, codes: Array, laws: Array, names: list[str]
) -> None:
    """Too many states for a colour each: a row for each, shaded by its probability."""
    rows, seen = np.arange(len(names) + 1) - 0.5, codes >= 0
    mesh = ax.pcolormesh(timeline.edges, rows, np.ma.masked_invalid(laws.T), cmap=SHADES, vmin=0)
    ax.figure.colorbar(mesh, ax=ax, label="Probability", aspect=30)
    ax.plot(timeline.places[seen], codes[seen], "o", color=RED, markersize=4)
    ax.set_ylim(rows[-1], rows[0])
    label_cells(ax, "y", names)
    ax.set_ylabel("State (dots: observed)" if seen.any() else "State")


def _stamps(layout: Layout) -> pd.Index | None:
    """The rows' dates or whole numbers, if these rise and can be continued; else None."""
    if layout.has_dates:
        return None if layout.step is None else layout.times
    stamps = layout.index if layout.times is None else layout.times
    if stamps is None or stamps.dtype.kind not in "iu":
        return None
    return stamps if stamps.is_monotonic_increasing and stamps.is_unique else None


def days_of(stamps: pd.DatetimeIndex) -> Array:
    utc = stamps if stamps.tz is None else stamps.tz_convert(None)
    return matplotlib_module("dates").date2num(utc.to_numpy())
