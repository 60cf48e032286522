"""The changes that a forest learns from."""

from typing import NamedTuple

import numpy as np

from skmarkov._base._number_summary import rows_of
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array
from skmarkov._utils.weighted import weighted_quantiles
from skmarkov.nonparametric._scales import N_TOTALS, scale_totals, scales_from

_JUMP_SHARE, _JUMP_GAP = 0.02, 3.0  # of the changes, at most; and their size over the next


class Changes(NamedTuple):
    cells: Array
    weights: Array
    sizes: Array  # signed; in the scale of the sequence, if it has one
    usual_scale: float | None

    @classmethod
    def of(cls, panel: Panel, cells: Array, *, by_sequence: bool) -> "Changes":
        usual, scales = _scales(panel, cells - 1) if by_sequence else (None, 1.0)
        sizes = (panel.flat[cells] - panel.flat[cells - 1]) / scales
        is_kept = ~_are_jumps(np.abs(sizes), weights_in_rows(panel, cells), by_sequence)
        return cls(cells[is_kept], weights_in_rows(panel, cells[is_kept]), sizes[is_kept], usual)


def weights_in_rows(panel: Panel, cells: Array) -> Array:
    """Leaves and ridges are sized in rows, so small weights are scaled up."""
    weights = panel.weights_at(cells).astype(float)
    return weights / weights.mean() if weights.mean() < 0.9 else weights


def _scales(panel: Panel, cells: Array) -> tuple[float, Array]:
    """That of the usual sequence, and the one after each cell."""
    totals = scale_totals(rows_of(panel), np.zeros((len(panel.offsets) - 1, N_TOTALS)))[cells]
    own, usual = scales_from(totals, 0.0), 1.0
    if own.any():
        usual = float(weighted_quantiles(own[own > 0], panel.weights_at(cells[own > 0] + 1), 0.5))
    return usual, scales_from(totals, usual)


def _are_jumps(sizes: Array, weights: Array, by_sequence: bool) -> Array:
    """A few changes apart from all the rest, as at a launch. Their leaf would expect them often."""
    order, total = np.argsort(-sizes, kind="stable"), weights.sum()
    n_few = np.searchsorted(
        np.cumsum(weights[order]), min(_JUMP_SHARE * total + 2, total / 4), "right"
    )
    largest = sizes[order[: n_few + 1]]
    gaps = np.flatnonzero((largest[:-1] > _JUMP_GAP * largest[1:]) & (largest[1:] > 0))
    limit = largest[gaps[-1] + 1] if gaps.size else np.inf
    if by_sequence and largest[-1]:  # a value after a run of zeros can be any multiple of its scale
        limit = min(limit, _JUMP_GAP**2 * largest[-1])
    return sizes > limit
