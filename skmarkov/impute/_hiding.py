"""Which observed values to hide, so that the trial's gaps look like the real ones."""

from collections.abc import Iterator

import numpy as np

from skmarkov._utils.segments import list_ranges
from skmarkov._utils.validation import Array

_SHARE = 0.15  # of a column's observed values, in one round
_ENOUGH_GAPS, _MOST_ROUNDS, _MOST_VALUES = 150, 4, 2**17
_N_STRETCHES, _MOST_SHIFTS = 32, 300
_USUAL_LENGTHS = np.array([1, 1, 1, 3, 3, 10])  # for a column that has no gaps to imitate


def rounds(known: Array, is_row: Array) -> Iterator[Array]:
    """Masks like `known` (n_columns, n_steps), until every column has had enough gaps."""
    rng, n_gaps = np.random.default_rng(0), np.zeros(len(known))
    for _ in range(min(_MOST_VALUES // known.size + 1, _MOST_ROUNDS)):
        hidden = _hidden(known, ~known & is_row, rng)
        yield hidden
        n_gaps += openings(hidden).sum(axis=1)
        if np.median(n_gaps) >= _ENOUGH_GAPS:
            return


def openings(mask: Array) -> Array:
    """Where each run along the last axis begins."""
    return mask & np.diff(mask, prepend=False)


def _hidden(known: Array, missing: Array, rng: np.random.Generator) -> Array:
    """The real gaps, moved in time. They keep their lengths, and any that coincide still do."""
    n_steps, wanted = known.shape[1], _SHARE * known.sum(axis=1)
    missing = missing.copy()
    for i in np.flatnonzero(~missing.any(axis=1)):
        lengths = rng.choice(_USUAL_LENGTHS, n_steps // 40 + 1)
        missing[i, list_ranges(rng.integers(n_steps, size=len(lengths)), lengths) % n_steps] = True
    hidden, counts = np.zeros_like(known), np.zeros(len(known))
    columns, steps = np.nonzero(missing)
    for shift in rng.integers(n_steps, size=_MOST_SHIFTS):
        moved = (steps + shift) % n_steps
        is_new = known[columns, moved] & ~hidden[columns, moved]
        # Stretches of time are taken in a random order, until a column has its share.
        turns = rng.permutation(_N_STRETCHES)[moved * _N_STRETCHES // n_steps]
        gains = np.bincount(columns * _N_STRETCHES + turns, is_new, len(known) * _N_STRETCHES)
        gains = gains.reshape(len(known), -1)
        is_taken = counts[:, None] + gains.cumsum(axis=1) - gains < wanted[:, None]
        is_new &= is_taken[columns, turns]
        hidden[columns[is_new], moved[is_new]] = True
        counts += (gains * is_taken).sum(axis=1)
        is_short = (counts < wanted)[columns]
        columns, steps = columns[is_short], steps[is_short]
        if not columns.size:
            break
    return hidden
