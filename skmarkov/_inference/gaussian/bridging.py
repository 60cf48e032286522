"""The unknown values of a system, given all the known ones.

They are jointly normal, and two of them share a term of the density only if one window holds both.
So their precision is a band, and one Cholesky factor gives means, covariances and draws.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skmarkov._inference.gaussian.system import System
from skmarkov._utils.segments import starts_of, within_segments
from skmarkov._utils.validation import Array, check_size

_BATCH = 2**23  # entries of the band, unless gaps that depend on each other have more


class UnknownCells(NamedTuple):
    """Unknown cells that are independent of all others, numbered from 0."""

    at: slice  # among all the unknown cells
    starts: Array
    reach: Array
    steps: Array  # the windows that end in a step, as `add_windows` takes them
    openings: Array


class Pattern(NamedTuple):
    """Where values are unknown; it serves any parameters of the same order."""

    cells: Array  # in the flattened values
    pieces: Array
    batches: list[UnknownCells]

    @classmethod
    def of(cls, system: System) -> "Pattern":
        order, width, offsets = system.order, system.width, system.offsets
        cells = np.flatnonzero(np.isnan(system.values))
        rows = cells // width
        before = np.searchsorted(rows, np.arange(offsets[-1] + 1))
        reach = before[np.maximum(rows - order, starts_of(offsets, rows))]
        starts = np.append(0, np.cumsum(np.arange(1, len(cells) + 1) - reach))

        def windows(firsts: Array, length: int, numbers: Array) -> Array:
            fields = [firsts * width, before[firsts], before[firsts + length]]
            table = np.column_stack([*fields, system.regimes[firsts + order], numbers])
            return table[table[:, 2] > table[:, 1]]

        steps = np.flatnonzero(within_segments(offsets) >= order)
        both = [
            windows(steps - order, order + 1, steps),
            windows(offsets[:-1], order, np.arange(len(offsets) - 1)),
        ]
        free = np.flatnonzero(reach == np.arange(len(cells)))
        cuts = free[np.diff(starts[free] // _BATCH, prepend=-1) > 0].tolist()
        batches = []
        for low, high in pairwise([*cuts, len(cells)]):
            own = [x[slice(*np.searchsorted(x[:, 1], [low, high]))] for x in both]
            own = [each - [0, low, low, 0, 0] for each in own]
            rows_of_band = starts[low : high + 1] - starts[low], reach[low:high] - low
            batches.append(UnknownCells(slice(low, high), *rows_of_band, *own))
        return cls(cells, np.searchsorted(offsets, rows, side="right") - 1, batches)


def smooth(system: System, pattern: Pattern, weights: Array) -> tuple[Array, Array, Array]:
    """The mean and variance of each unknown cell, and the summed covariance of the windows.

    `weights` are those of the steps that the windows end in; without any, that sum is left out.
    """
    from skmarkov._inference.gaussian.band_kernels import invert, solve, sum_windows

    size = (system.order + 1) * system.width
    means, variances = _guesses(system, pattern), np.empty(len(pattern.cells))
    total = np.zeros((size, size))
    for batch, band, pull in _factors(system, pattern, means):
        solve(*band, pull[None])
        means[batch.at] += pull
        invert(*band, np.empty(size))
        variances[batch.at] = band[0][batch.starts[1:] - 1]
        if len(weights):
            sum_windows(*band, pattern.cells[batch.at], batch.steps, weights, total)
    return means, variances, total + np.tril(total, -1).T


def draw(system: System, pattern: Pattern, n_draws: int, rng: np.random.Generator) -> Array:
    """Of shape (n_draws, n_unknown)."""
    from skmarkov._inference.gaussian.band_kernels import solve

    check_size("These draws", [n_draws, len(pattern.cells)], "Ask for fewer draws at a time.")
    guesses, draws = _guesses(system, pattern), np.empty((n_draws, len(pattern.cells)))
    for batch, band, pull in _factors(system, pattern, guesses):
        moves = rng.standard_normal((n_draws, len(pull))) + pull
        solve(*band, moves)
        draws[:, batch.at] = guesses[batch.at] + moves
    return draws


def _guesses(system: System, pattern: Pattern) -> Array:
    """Solving for a correction to these loses no digits to values that lie far from 0."""
    rows, columns = np.divmod(pattern.cells, system.width)
    return (
        system.opening_means[pattern.pieces, columns]
        if system.order
        else system.shifts[rows, columns]
    )


def _factors(
    system: System, pattern: Pattern, guesses: Array
) -> Iterator[tuple[UnknownCells, tuple[Array, Array, Array], Array]]:
    from skmarkov._inference.gaussian.band_kernels import add_windows, factorise

    values = system.values.flatten()
    values[pattern.cells] = guesses
    of_steps = _whitened(system.lags, system.noises)
    of_openings = _whitened(system.opening_noises[:, :, :0], system.opening_noises)
    for batch in pattern.batches:
        check_size("Bridging these gaps", batch.starts[-1:], "Use a lower order, or fewer columns.")
        band = np.zeros(batch.starts[-1]), batch.starts, batch.reach
        pull = np.zeros(len(batch.reach))
        given = (*band, pull, pattern.cells[batch.at], values)
        add_windows(*given, batch.steps, system.shifts, *of_steps)
        add_windows(*given, batch.openings, system.opening_means, *of_openings)
        if not factorise(*band, pull):
            raise ValueError(
                "The gaps cannot be bridged in floating point, because the model has next to no "
                "noise or is explosive. Leave out columns that others determine, or lower the "
                "order."
            )
        yield batch, band, pull


def _whitened(lags: Array, noises: Array) -> tuple[Array, Array, Array]:
    """What makes a window's residual standard normal, the window's precision, and some room."""
    size = noises.shape[1]
    design = np.concatenate([-lags, np.broadcast_to(np.eye(size), noises.shape)], axis=2)
    scales = np.sqrt(np.diagonal(noises, axis1=1, axis2=2))[:, :, None]
    roots = np.linalg.cholesky(noises / scales / scales.swapaxes(1, 2))
    whitened = np.ascontiguousarray(np.linalg.solve(roots, design / scales).swapaxes(1, 2))
    return whitened, whitened @ whitened.swapaxes(1, 2), np.empty(size)
