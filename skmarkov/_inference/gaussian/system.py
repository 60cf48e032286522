"""A vector autoregression laid over pieces of a series, as the kernels read it."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._utils.validation import Array

_VALUES_PER_LINK = 20  # for a lag of another column, if gaps let the fit flatter itself
_LONGEST_WINDOW = 160  # values, in a search for the order


class LinearDynamics(NamedTuple):
    """A step is ``lags @ window + terms @ effects`` and noise. A window has its oldest step first.

    The window that opens a piece is normal too, with a mean from the terms of the step after it.
    """

    lags: Array  # (n_columns, order * n_columns)
    effects: Array  # (n_terms, n_columns)
    noise: Array  # a covariance
    opening_effects: Array  # (n_terms, order * n_columns)
    opening_noise: Array

    @property
    def order(self) -> int:
        return self.lags.shape[1] // len(self.lags)

    def lengthened(self, order: int) -> "LinearDynamics":
        """With idle lags, which open as independent copies of the oldest step."""
        width, extra = len(self.lags), order - self.order
        effects, noise = self[3:] if self.order else self[1:3]
        opening = np.kron(np.eye(order), noise[:width, :width])
        opening[extra * width :, extra * width :] = self.opening_noise
        return self._replace(
            lags=np.pad(self.lags, [(0, 0), (extra * width, 0)]),
            opening_effects=np.hstack([*[effects[:, :width]] * extra, self.opening_effects]),
            opening_noise=opening,
        )


class System(NamedTuple):
    """Independent pieces, each of an opening window and at least one more step."""

    values: Array  # (n_steps, n_columns), with NaN where unknown
    offsets: Array
    order: int
    shifts: Array  # what the terms add to each step
    opening_means: Array  # by piece
    regimes: Array  # of each step; an opening takes that of the step after it
    lags: Array  # these three by regime
    noises: Array
    opening_noises: Array

    @classmethod
    def of(
        cls,
        values: Array,
        offsets: Array,
        shifts: Array,
        opening_means: Array,
        regimes: Array,
        each: list[LinearDynamics],
    ) -> "System":
        def plain(array: Any, dtype: type = float) -> Array:  # so that kernels compile once
            return np.require(array, dtype, ["C", "W"])

        return cls(
            plain(values), plain(offsets, np.int64), each[0].order, plain(shifts),
            plain(opening_means), plain(regimes, np.int32), plain([x.lags for x in each]),
            plain([x.noise for x in each]), plain([x.opening_noise for x in each]),
        )  # fmt: skip

    @property
    def width(self) -> int:
        return int(self.values.shape[1])


class Filtered(NamedTuple):
    """Of each step given those before it. Openings are left as 0."""

    means: Array
    variances: Array
    log_densities: Array  # of all that is known of the step


def filtered(system: System, horizon: int = 1) -> Filtered:
    from skmarkov._inference.gaussian.filter_kernels import filter_pieces

    shape = system.values.shape
    result = Filtered(np.zeros(shape), np.zeros(shape), np.zeros(shape[0]))
    filter_pieces(system, min(horizon, shape[0]), np.empty((shape[0], 0)), *_room(system), *result)
    return result


def drawn_in_turn(system: System, shocks: Array) -> Array:
    """The values, with each unknown one drawn at its standard normal shock, given earlier steps."""
    from skmarkov._inference.gaussian.filter_kernels import filter_pieces

    values, variances = np.zeros((2, *shocks.shape))
    filter_pieces(system, 1, shocks, *_room(system), values, variances, np.zeros(len(shocks)))
    return values


def continue_from(system: System, origins: Array, paths: Array) -> None:
    """Turn standard normal shocks (origin, draw, step, column) into paths, in place."""
    from skmarkov._inference.gaussian.filter_kernels import continue_pieces

    pieces = np.searchsorted(system.offsets, origins, side="right") - 1
    continue_pieces(system, np.argsort(origins), origins, pieces, *_room(system), paths)


def _room(system: System) -> tuple[Any, Any, Array]:
    """For the filter's belief, and a copy of it; and a step of which nothing is known."""
    size = (system.order + 1) * system.width
    beliefs = [(np.zeros(size), np.zeros(size, np.int64), np.zeros((size, size))) for _ in range(2)]
    return beliefs[0], beliefs[1], np.full(system.width, np.nan)


def affordable_order(width: int, count: float) -> int:
    """The highest worth trying across gaps, if the sparsest column has `count` values."""
    by_count = (count + 1e-6) / (_VALUES_PER_LINK * (width - 1)) if width > 1 else np.inf
    return max(int(min(_LONGEST_WINDOW // width - 1, by_count)), 1)
