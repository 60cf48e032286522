"""The next real value as the last one plus a change, which a forest predicts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.atoms import Atoms
from skmarkov._inference.recurrent.dynamics import Dynamics, Rows, averages, spread_out
from skmarkov._series.setting import Setting
from skmarkov._utils.validation import Array
from skmarkov.nonparametric._trees import N_ERRORS, Forest

# Of the running averages of the changes' size, the values and the autoregression's errors.
_SIZE_RATES, _LEVEL_RATE, _BIAS_RATE = (0.6, 0.95), 0.9, 0.97
N_REGRESSORS = 8  # the first inputs
_LEAST_SIZE = 0.05  # of the typical change, so that a still stretch has a logarithm


class Reading(NamedTuple):
    """How values become inputs. They are standardised first."""

    centre: float
    unit: float  # the typical size of a change
    floor: float
    lag_coef: Array  # of the autoregression, from lag 1; at least three
    setting_coef: Array  # its intercept first
    power: float = 0.0  # the errors' size goes with this power of the recent changes' size
    bounds: Any = (-np.inf, np.inf)  # of each input in training


@dataclass
class ForestDynamics(Dynamics):
    reading: Reading
    setting: Setting
    forest: Forest
    first: Array  # the equally likely values of a sequence's first step, as many as the forest has

    context, n_guesses = 3, 1

    def __post_init__(self) -> None:
        widths = [len(self.reading.lag_coef), 2 * len(_SIZE_RATES), 2, 2]
        self.opening, self._cuts = np.repeat([np.nan, 0, 0, 0], widths), np.cumsum(widths[:-1])

    def run(self, openings: Array, rows: Rows) -> Array:
        values = (rows.values - self.reading.centre) / self.reading.unit
        lags, sizes, levels, errors = np.hsplit(openings, self._cuts)
        after = rows._replace(values=values).lagged(
            lags, self.reading.lag_coef, self._shifts[rows.steps]
        )
        before = rows.before(after, lags)
        return np.hstack(
            [
                after,
                rows.totals(np.abs(values - before[:, 0]), _SIZE_RATES, sizes),
                rows.totals(after[:, 0], [_LEVEL_RATE], levels),
                rows.totals(values - self._forecast(before, rows.steps), [_BIAS_RATE], errors),
            ]
        )

    def inputs(self, summaries: Array, steps: Array) -> tuple[Array, Array]:
        """For the forest, and the scale of the change that it predicts."""
        lags, sizes, levels, errors = np.hsplit(summaries, self._cuts)
        last, forecast = lags[:, 0], self._forecast(lags, steps)
        sizes = np.log(averages(sizes, 1.0, 0.5) + _LEAST_SIZE)
        scales = np.exp(self.reading.power * sizes[:, -1])
        moves = [forecast - last, last - lags[:, 1], lags[:, 1] - lags[:, 2]]
        moves += [last - averages(levels, last[:, None])[:, 0], averages(errors, 0.0, 3.0)[:, 0]]
        inputs = np.column_stack([*(np.stack(moves) / scales), forecast, sizes, self._known[steps]])
        inputs[np.isnan(last)] = 0.0
        return np.clip(inputs, *self.reading.bounds, out=inputs), scales

    def distribution(self, summaries: Array, steps: Array, uniforms: Array) -> Atoms:
        n, m, width = summaries.shape
        if m > 1:
            levels = spread_out(uniforms.ravel())
            return Atoms.of(
                self._at(summaries.reshape(-1, width), steps.repeat(m), levels).reshape(n, -1)
            )
        inputs, scales = self.inputs(summaries[:, 0], steps)
        leaves, centres = self.forest.leaves(inputs)
        changes = (centres[..., None] + self.forest.errors[leaves]).reshape(n, -1)
        return Atoms.of(self._values(summaries[:, 0, :1], scales[:, None] * changes, self.first))

    def draw(self, summaries: Array, steps: Array, uniforms: Array) -> Array:
        return self._at(summaries, steps, uniforms[:, None])[:, 0]

    def log_density(self, summaries: Array, steps: Array, values: Array) -> Array:
        """Of Student's t with 4 degrees of freedom, placed and scaled as the leaves' errors."""
        inputs, scales = self.inputs(summaries, steps)
        leaves, centres = self.forest.leaves(inputs)
        low, middle, high = (
            self.forest.errors[leaves, N_ERRORS * i // 6].mean(axis=1) for i in (1, 3, 5)
        )
        widths = scales * np.maximum((high - low) / 2.2, _LEAST_SIZE)
        changes = (values - self.reading.centre) / self.reading.unit - summaries[:, 0]
        distances = (changes - scales * (centres.mean(axis=1) + middle)) / widths
        return np.nan_to_num(
            -2.5 * np.log1p(distances**2 / 4) - np.log(widths * self.reading.unit * 8 / 3)
        )

    def _at(self, summaries: Array, steps: Array, levels: Array) -> Array:
        """For a row of levels for each summary: each picks a tree, and one of its leaf's errors."""
        picks = np.minimum(levels * len(self.first), len(self.first) - 1).astype(int)
        ranks, trees = np.divmod(picks, len(self.forest.roots))
        inputs, scales = self.inputs(summaries, steps)
        leaves, centres = self.forest.leaves(inputs, trees)
        changes = scales[:, None] * (centres + self.forest.errors[leaves, ranks])
        return self._values(summaries[:, :1], changes, self.first[picks])

    def _forecast(self, lags: Array, steps: Array) -> Array:
        used = np.flatnonzero(self.reading.lag_coef)
        return self._shifts[steps] + (lags[:, used] * self.reading.lag_coef[used]).sum(axis=1)

    def _values(self, last: Array, changes: Array, first: Array) -> Array:
        values = self.reading.centre + self.reading.unit * (last + changes)
        return np.where(np.isnan(last), first, np.maximum(values, self.reading.floor))

    @cached_property
    def _shifts(self) -> Array:
        return self.reading.setting_coef[0] + self.setting.effects(self.reading.setting_coef[1:])

    @cached_property
    def _known(self) -> Array:
        """The covariates, and where each step lies in each cycle and in its sequence."""
        setting, waves = self.setting, [len(cycle.waves) for cycle in self.setting.calendar.each]
        is_kept = np.ones(len(setting.names), bool)
        first = setting.n_covariate_terms
        for n in waves:
            is_kept[first + 2 : first + n], first = False, first + n
        return np.c_[setting.design[:, is_kept], setting.phases.T]
