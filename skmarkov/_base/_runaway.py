"""Whether a fitted model's forecasts run away from the very sequences that it was fitted to."""

from collections.abc import Callable

import numpy as np

from skmarkov._inference.process import Process
from skmarkov._series.layout import Layout, Recalled
from skmarkov._series.panel import Panel
from skmarkov._utils.segments import list_ranges
from skmarkov._utils.validation import Array, show

EXPLOSIVE = "The fitted model is explosive"  # how every warning of it begins
_STEPS, _FACTOR = 52, 4.0
_FEWEST_VALUES = 20  # a shorter sequence among long ones is rightly drawn towards them
_N_EACH, _TAIL = 2, 256  # the sequences tried for each reason, and their steps


def explosion_among(warnings: list[tuple[str, type[Warning]]]) -> str | None:
    return next((message for message, _ in warnings if message.startswith(EXPLOSIVE)), None)


def runaway(
    build: Callable[[Panel], Process], panel: Panel, share: float, *, is_whole: bool
) -> str | None:
    """A warning, if a forecast soon passes several times the largest value of its sequence.

    Of a peak that passes, such as a strong season's, there counts only what it adds to a pool in
    which the model has this `share`.
    """
    layout = panel.layout
    starts, sizes = layout.offsets[layout.first_segments], np.abs(panel.values)
    largest = np.fmax(np.fmax.reduceat(sizes, starts, axis=1), is_whole)
    counts = np.add.reduceat(panel.known, starts, axis=1, dtype=int)
    largest[(counts < min(_FEWEST_VALUES, counts.max())) | ~(largest > 0)] = np.inf
    lasts = np.nan_to_num(sizes[:, layout.last_ranges[1] - 1]) / largest
    ranks = [largest.min(axis=0), -np.nan_to_num(largest, posinf=0).max(axis=0), -lasts.max(axis=0)]
    chosen = np.unique([np.argsort(each, kind="stable")[:_N_EACH] for each in ranks])
    ends = _ends(panel, chosen)
    held = None if ends.exog is None else ends.exog[:, ends.offsets[1 : len(chosen) + 1] - 1]
    longer, origins = ends.extended(_STEPS, None if held is None else held.repeat(_STEPS, axis=1))
    try:
        means = build(longer).predict(longer.cells_from(origins, _STEPS)).mean()
    except ValueError:  # too large to try, or the times of the steps to come are unknown
        return None
    means = np.nan_to_num(np.abs(means), nan=1e300).reshape(panel.n_columns, -1, _STEPS)
    ratios = means / largest[:, chosen, None]
    peaks = ratios.max(axis=2)
    peaks = np.where(ratios[..., -1] < 1, (peaks - 1) * share, peaks)
    if peaks.max() <= _FACTOR:
        return None
    column, place = np.unravel_index(peaks.argmax(), peaks.shape)
    peak, limit = means[column, place].max(), largest[column, chosen[place]]
    names = [x[0] for x in layout.names_at(layout.last_rows()[chosen[[place]]])]
    names += [panel.names[column]] * (panel.n_columns > 1)
    cure = "Look only a few steps ahead, or try another model in a backtest."
    if layout.n_sequences * panel.n_columns > 1:
        cure += " AutoMarkov gives series of unlike size their own levels."
    return (
        f"{EXPLOSIVE}: within {_STEPS} steps its forecast of {', '.join(map(show, names)) or 'X'} "
        f"reaches {peak:.3g}, though no value there is beyond {limit:.3g}. {cure}"
    )


def _ends(panel: Panel, sequences: Array) -> Panel:
    """The last steps of some sequences, with their times and their ages."""
    layout = panel.layout
    starts, stops = (each[sequences] for each in layout.last_ranges)
    row_steps = np.flatnonzero(layout.is_row)  # an absent step takes its time from the row before
    firsts = row_steps[np.searchsorted(row_steps, np.maximum(starts, stops - _TAIL))]
    steps = list_ranges(firsts, stops - firsts)
    rows = layout.rows_at(steps)
    positions, rows = np.flatnonzero(rows >= 0), rows[rows >= 0]
    ages = firsts - layout.offsets[layout.first_segments[sequences]]
    own = Layout(
        len(rows), np.append(0, np.cumsum(stops - firsts)), np.arange(len(sequences)), positions,
        layout.index[rows] if layout.is_ordered and layout.index is not None else None,
        layout.times_at(rows) if layout.has_times else None, layout.step, layout.time_level,
        is_events=layout.is_events, recalled=Recalled(steps[:0], None, ages, np.inf),
    )  # fmt: skip
    exog = None if panel.exog is None else panel.exog[:, steps]
    return Panel(own, panel.values[:, steps], panel.names, exog)
