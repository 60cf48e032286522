"""The scale of a sequence: the running average size of its values other than zero."""

import numpy as np

from skmarkov._inference.number_summary.dynamics import Rows
from skmarkov._utils.validation import Array

N_TOTALS = 6
_RATE = 0.98
_CHANCE_TO_END = 0.01  # that a run of zeros is the end of the sequence, before its length is known
_TINY = 1e-300


def scale_totals(rows: Rows, openings: Array) -> Array:
    """After each row. A drawn value counts only where nothing else has given a scale."""
    is_held = rows.is_drawn & (openings[:, 0] > 0).repeat(np.diff(rows.offsets))
    sizes = np.where(is_held, np.nan, np.abs(rows.values))
    return np.hstack(
        [
            rows.totals(np.where(sizes > 0, sizes, np.nan), [_RATE], openings[:, :2]),
            rows.totals(np.sign(sizes), [0.5, 1.0], openings[:, 2:]),
        ]
    )


def scales_from(totals: Array, usual: float) -> Array:
    """It fades over a run of zeros that is too long for the sequence's own share of them."""
    size, weight, n_recent, n_nonzero, recent_rows, n_rows = totals.T
    run = -np.log2((n_recent + _TINY) / (recent_rows + _TINY))  # each zero halves that share
    by_chance = np.maximum(1 - n_nonzero / np.maximum(n_rows, 1), 0.5) ** run
    goes_on = by_chance / (by_chance + _CHANCE_TO_END * (1 - by_chance))
    own = size / np.maximum(weight, _TINY) * np.maximum(goes_on, 1 / (1 + n_rows) ** 2)
    return np.where(size > 0, own, usual / (1 + n_rows) ** 2)
