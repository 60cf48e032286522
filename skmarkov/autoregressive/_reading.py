"""Counts and their windows, out of a table and a panel."""

from dataclasses import replace

import numpy as np

from skmarkov._inference.counting import Windows, windows_of
from skmarkov._series.numbers import read_amounts, read_counts, read_each
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._series.table import Table
from skmarkov._utils.codes import as_codes
from skmarkov._utils.validation import Array, check_size, warn


def read_count_table(table: Table) -> Array:
    """Of shape (n_columns, n_rows). A negative value anywhere is named before a fraction."""
    amounts = read_each(table, read_amounts)
    if (amounts > np.floor(amounts)).any():
        read_each(table, read_counts)  # raises, and names the row
    return amounts


def _first_above(values: Array, n_trials: int) -> str | None:
    """A phrase that names the first row of (n_columns, n_rows) counts to exceed `n_trials`."""
    above = values > n_trials
    if not above.any():
        return None
    row = above.any(axis=0).argmax()
    return f"Row {row} is {values[above[:, row], row][0]:g}, above n_trials={n_trials}"


def check_trials(values: Array, n_trials: int) -> None:
    if excess := _first_above(values, n_trials):
        raise ValueError(f"{excess}. Raise n_trials, or leave it as None.")


def warn_above_trials(values: Array, n_trials: int) -> None:
    if excess := _first_above(values, n_trials):
        warn(f"{excess}. It scores as impossible and is unknown as history. Raise n_trials.")


def listed_windows(panel: Panel, cells: Array, order: int) -> Windows:
    """The window that ends at each of the cells, counted by that cell's weight."""
    if not len(cells):
        raise no_window_error(panel, order)
    check_size("These windows", [len(cells), order + 1], "Use a lower order.")
    return Windows(panel.flat[cells[:, None] + np.arange(-order, 1)], panel.weights_at(cells))


def distinct_windows(panel: Panel, order: int) -> Windows:
    """The complete windows of a panel of counts, with equal ones merged."""
    n_states = int(np.fmax.reduce(panel.flat, initial=0)) + 1
    if n_states >= 2**31:  # too large for codes, and unlikely to repeat
        return listed_windows(panel, np.flatnonzero(panel.complete(range(1, order + 1))), order)
    coded = replace(panel, values=as_codes(panel.values, n_states))
    rows, counts = windows_of(coded, range(1, order + 1), n_states)
    if not len(rows):
        raise no_window_error(panel, order)
    return Windows(rows.astype(float), counts)
