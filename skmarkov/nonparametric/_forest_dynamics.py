"""The next real value as the last one plus a change, which a forest predicts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.atoms import Atoms
from skmarkov._inference.number_summary.dynamics import Dynamics, Rows, averages, spread_out
from skmarkov._regression.design import Design
from skmarkov._regression.terms import linear_terms
from skmarkov._series.setting import Setting
from skmarkov._utils.validation import Array
from skmarkov.nonparametric._scales import N_TOTALS, scale_totals, scales_from
from skmarkov.nonparametric._trees import N_ERRORS, Forest

# Of the running averages of the changes' size, the values and the autoregression's errors.
_SIZE_RATES, _LEVEL_RATE, _BIAS_RATE = (0.6, 0.95), 0.9, 0.97
N_REGRESSORS = 8  # the first inputs
_LEAST_SIZE = 0.05  # of the typical change, so that a still stretch has a logarithm


class ForestReading(NamedTuple):
    """How values become inputs, standardised first. Format 2 lacks the fields after `bounds`."""

    centre: float
    unit: float  # the typical size of a change
    floor: float
    lag_coef: Array  # of the autoregression, from lag 1; at least three
    setting_coef: Array  # its intercept first
    power: float = 0.0  # the errors' size goes with this power of the recent changes' size
    bounds: Any = (-np.inf, np.inf)  # of each input in training
    terms: Any = (0.0, 1.0)  # the centre and the spread of each term of the setting
    first_coef: Array | None = None  # of those terms, in a sequence's first value
    largest_change: float = np.inf  # that a drawn one counts for in the recent changes' size
    usual_scale: float | None = None  # of a sequence, if each is divided by its own


class Inputs(NamedTuple):
    """The forest sees nothing beyond the training range. What lies beyond is added afterwards."""

    rows: Array
    scales: Array  # of the change that it predicts; these three are columns
    moves: Array  # the part of the autoregression's forecast that was cut off
    stretches: Array  # of the errors, after changes larger than any in training

    def changes(self, centres: Array, errors: Array) -> Array:
        return self.scales * (centres + self.moves + self.stretches * errors)


@dataclass
class ForestDynamics(Dynamics):
    reading: ForestReading
    setting: Setting
    forest: Forest
    first: Array  # the equally likely values of a sequence's first step, as many as the forest has

    context, n_guesses = 3, 1

    def __post_init__(self) -> None:
        has_scale = self.reading.usual_scale is not None
        widths = [len(self.reading.lag_coef), 2 * len(_SIZE_RATES), 2, 2, N_TOTALS * has_scale]
        self.opening, self._cuts = np.repeat([np.nan, 0, 0, 0, 0], widths), np.cumsum(widths[:-1])

    def run(self, openings: Array, rows: Rows) -> Array:
        lags, sizes, levels, errors, scales = np.hsplit(openings, self._cuts)
        scales = scale_totals(rows, scales) if scales.size else np.empty((len(rows.values), 0))
        values = (rows.values / self.scales_of(scales) - self.reading.centre) / self.reading.unit
        after = rows._replace(values=values).lagged(
            lags, self.reading.lag_coef, self._shifts[rows.steps]
        )
        before = rows.before(after, lags)
        changes = np.abs(values - before[:, 0])
        # Otherwise a large draw would widen the next ones, and those the next, without end.
        changes = np.minimum(changes, np.where(rows.is_drawn, self.reading.largest_change, np.inf))
        return np.hstack(
            [
                after,
                rows.totals(changes, _SIZE_RATES, sizes),
                rows.totals(after[:, 0], [_LEVEL_RATE], levels),
                rows.totals(values - self._forecast(before, rows.steps), [_BIAS_RATE], errors),
                scales,
            ]
        )

    def scales_of(self, summaries: Array) -> Array:
        usual = self.reading.usual_scale
        if usual is None:
            return np.ones(len(summaries))
        return scales_from(summaries[:, -N_TOTALS:], usual)

    def inputs(self, summaries: Array, steps: Array) -> Inputs:
        lags, sizes, levels, errors, _ = np.hsplit(summaries, self._cuts)
        last, forecast = lags[:, 0], self._forecast(lags, steps)
        sizes = np.log(averages(sizes, 1.0, 0.5) + _LEAST_SIZE)
        scales = np.exp(self.reading.power * sizes[:, -1])
        moves = [forecast - last, last - lags[:, 1], lags[:, 1] - lags[:, 2]]
        moves += [last - averages(levels, last[:, None])[:, 0], averages(errors, 0.0, 3.0)[:, 0]]
        raw = np.column_stack([*(np.stack(moves) / scales), forecast, sizes, self._known[steps]])
        raw[np.isnan(last)] = 0.0
        inputs = np.clip(raw, *self.reading.bounds)
        move, size = ((raw[:, i] - inputs[:, i])[:, None] for i in (0, N_REGRESSORS - 2))
        # Together with the scale, errors must grow more slowly than the changes, or they explode.
        stretches = np.exp(np.maximum(size, 0) * (1 - self.reading.power) / 2)
        return Inputs(inputs, scales[:, None], move, stretches)

    def distribution(self, summaries: Array, steps: Array, uniforms: Array) -> Atoms:
        n, m, width = summaries.shape
        if m > 1:
            levels = spread_out(uniforms.ravel())
            return Atoms.of(
                self._at(summaries.reshape(-1, width), steps.repeat(m), levels).reshape(n, -1)
            )
        inputs = self.inputs(summaries[:, 0], steps)
        leaves, centres = self.forest.leaves(inputs.rows)
        changes = inputs.changes(
            centres.repeat(N_ERRORS, axis=1), self.forest.errors[leaves].reshape(n, -1)
        )
        return Atoms.of(self._values(summaries[:, 0], steps, changes, self.first))

    def draw(self, summaries: Array, steps: Array, uniforms: Array) -> Array:
        return self._at(summaries, steps, uniforms[:, None])[:, 0]

    def log_density(self, summaries: Array, steps: Array, values: Array) -> Array:
        """Of Student's t with 4 degrees of freedom, placed and scaled as the leaves' errors."""
        inputs = self.inputs(summaries, steps)
        leaves, centres = self.forest.leaves(inputs.rows)
        errors = self.forest.errors[leaves[..., None], N_ERRORS * np.array([1, 3, 5]) // 6]
        low, middle, high = inputs.changes(centres.mean(axis=1)[:, None], errors.mean(axis=1)).T
        widths = np.maximum((high - low) / 2.2, _LEAST_SIZE * inputs.scales[:, 0])
        scales = self.scales_of(summaries)
        changes = (values / scales - self.reading.centre) / self.reading.unit - summaries[:, 0]
        logs = -2.5 * np.log1p(((changes - middle) / widths) ** 2 / 4)
        return np.nan_to_num(logs - np.log(widths * scales * self.reading.unit * 8 / 3))

    def _at(self, summaries: Array, steps: Array, levels: Array) -> Array:
        """For a row of levels for each summary: each picks a tree, and one of its leaf's errors."""
        picks = np.minimum(levels * len(self.first), len(self.first) - 1).astype(int)
        ranks, trees = np.divmod(picks, len(self.forest.roots))
        inputs = self.inputs(summaries, steps)
        leaves, centres = self.forest.leaves(inputs.rows, trees)
        changes = inputs.changes(centres, self.forest.errors[leaves, ranks])
        return self._values(summaries, steps, changes, self.first[picks])

    def _forecast(self, lags: Array, steps: Array) -> Array:
        used = np.flatnonzero(self.reading.lag_coef)
        return self._shifts[steps] + (lags[:, used] * self.reading.lag_coef[used]).sum(axis=1)

    def _values(self, summaries: Array, steps: Array, changes: Array, first: Array) -> Array:
        last, coef = summaries[:, :1], self.reading.first_coef
        values = self.reading.centre + self.reading.unit * (last + changes)
        values *= self.scales_of(summaries)[:, None]
        if (is_first := np.isnan(last)).any():
            effects = 0.0 if coef is None else (self._design[steps] @ coef)[:, None]
            values = np.where(is_first, first + effects, values)
        return np.maximum(values, self.reading.floor)

    @cached_property
    def _design(self) -> Design:
        """Standardised, since the trees work in single precision."""
        return Design.linear(self.setting).standardised(*self.reading.terms)

    @cached_property
    def _shifts(self) -> Array:
        return self.reading.setting_coef[0] + self._design @ self.reading.setting_coef[1:]

    @cached_property
    def _known(self) -> Array:
        """The covariates, and where each step lies in each cycle and in its sequence."""
        terms = linear_terms(self.setting.calendar, self.setting.covariates)
        kept = [i < 2 or "cycle" not in x.name for x in terms for i in range(len(x.labels))]
        return np.c_[self._design.subset(np.array(kept, bool)).dense(), self.setting.phases.T]
