"""Samples and holdouts inside a fit.

A cell's luck is a hash of its sequence's name and its place in that sequence. So a sample neither
aliases with a season, as every k-th row does, nor depends on the order of a table's rows.
"""

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array

_MANY_SEQUENCES = 20


def sampled(panel: Panel, cells: Array, size: int, stretch: int = 1) -> Array:
    """At most about `size` of the ascending cells. Each `stretch` of steps stays together."""
    if len(cells) <= size:
        return cells
    return cells[_luckiest(luck_of(panel, cells, stretch), size)]


def luck_of(panel: Panel, cells: Array, stretch: int = 1) -> Array:
    """From 0 to 1. A sample takes the lowest."""
    columns, steps = np.divmod(cells, panel.layout.n_steps)
    places = panel.layout.depths()[steps] // stretch * panel.n_columns + columns
    keys = _sequence_keys(panel.layout, steps) + places.astype(np.uint64)
    return pd.util.hash_array(keys) / 2.0**64


def scattered(n_items: int, size: int) -> Array:
    """As `sampled`, for the positions of items that have no sequences."""
    positions = np.arange(n_items)
    return (
        positions[_luckiest(pd.util.hash_array(positions), size)] if n_items > size else positions
    )


def by_time(panel: Panel, cells: Array) -> Array:
    """The cells from the earliest to the latest. The sequences' names break ties."""
    layout = panel.layout
    if layout.n_sequences == panel.n_columns == 1:
        return cells
    columns, steps = np.divmod(cells, layout.n_steps)
    times = clock.ticks_of(layout.stamps())[steps]
    return cells[np.lexsort([steps, columns, _sequence_keys(layout, steps), times])]


def for_holdout(panel: Panel, cells: Array) -> Array:
    """The cells in an order whose end is fit to hold out: whole sequences, or the latest times.

    Many sequences go by name, so that both parts have rows of every age. Where names are serial
    numbers, the newest are then held out.
    """
    cells, layout = by_time(panel, cells), panel.layout
    if layout.n_sequences < _MANY_SEQUENCES:
        return cells
    owners = layout.owners[layout.segments_at(cells % layout.n_steps)]
    names = layout.sequence_names if layout.has_names else [np.arange(layout.n_sequences)]
    ranks = [pd.factorize(np.asarray(level), sort=True)[0][owners] for level in names]
    return cells[np.lexsort(ranks[::-1])]


def _sequence_keys(layout: Layout, steps: Array) -> Array:
    owners = layout.owners[layout.segments_at(steps)]
    if not layout.has_names:
        return pd.util.hash_array(owners)
    # As text, a name is the same in any frame library.
    names = pd.DataFrame(dict(enumerate(layout.sequence_names))).astype(str)
    return pd.util.hash_pandas_object(names, index=False).to_numpy()[owners]


def _luckiest(luck: Array, size: int) -> Array:
    return luck <= np.partition(luck, size - 1)[size - 1]
