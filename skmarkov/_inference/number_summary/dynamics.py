"""What a model of numbers supplies: a summary of the past, and the next value given it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.base import Distribution, by_group
from skmarkov._distributions.count_mixture import CountMixture
from skmarkov._distributions.counts import Counts
from skmarkov._distributions.mixture import mixed, mixed_logs
from skmarkov._utils.groups import gather, groups_of
from skmarkov._utils.validation import Array

_N_LEVELS = 6
_FAINT = 0.01  # the weight of a running average's prior, in rows


class Rows(NamedTuple):
    """Consecutive steps in several segments. A value may be NaN."""

    values: Array
    steps: Array
    offsets: Array
    is_drawn: Any = False  # of each row, or of all: whether a simulation made its value up

    def lagged(self, openings: Array, coef: Array | None = None, shifts: Any = 0.0) -> Array:
        """The last values after each row, the newest first; NaN until one fills them all.

        A missing value is taken as `shifts` plus `coef` times its lags, by default as the last one.
        """
        from skmarkov._inference.number_summary.kernels import shift

        out = np.empty((len(self.values), openings.shape[1]))
        coef, shifts = np.ones(1) if coef is None else coef, np.broadcast_to(shifts, len(out))
        if out.size:
            shift(
                plain(self.values),
                plain(coef),
                plain(shifts),
                self.offsets,
                plain(openings),
                out,
            )
        return out

    def decayed(self, inputs: Array, rates: Any, openings: Array) -> Array:
        """After each row, the sum of each column of inputs so far, decayed at its rate."""
        from skmarkov._inference.number_summary.kernels import decay

        out = np.empty((len(self.values), openings.shape[1]))
        inputs = np.broadcast_to(inputs, out.shape)
        decay(plain(inputs), plain(rates), self.offsets, plain(openings), out)
        return out

    def totals(self, signal: Array, rates: Any, openings: Array, weights: Any = 1.0) -> Array:
        """For `averages`: the decayed sums of a signal, then of its weights, where it is known."""
        is_known = ~np.isnan(signal)
        pairs = np.column_stack([np.where(is_known, signal, 0), is_known * weights])
        return self.decayed(pairs.repeat(len(rates), axis=1), np.tile(rates, 2), openings)

    def before(self, after: Array, openings: Array) -> Array:
        """From what holds after each row."""
        if len(openings) == len(after):
            return openings
        out = np.roll(after, 1, axis=0)
        out[self.offsets[:-1]] = openings
        return out


def averages(totals: Array, prior: Any, weight: Any = _FAINT) -> Array:
    """Running averages, one for each rate, from `Rows.totals`."""
    n_rates = totals.shape[-1] // 2
    return (totals[..., :n_rates] + weight * prior) / (totals[..., n_rates:] + weight)


def spread_out(uniforms: Array) -> Array:
    """A few levels for each uniform, on a last axis: one in each equal part of the unit range."""
    return (uniforms[..., None] + np.arange(_N_LEVELS)) / _N_LEVELS


class Dynamics(ABC):
    """A model on the steps of one panel. A summary has the width of `opening`."""

    opening: Array  # the summary before a sequence
    context: int  # how many known steps make the uncertainty of an earlier gap negligible
    is_whole = False
    is_linear = False  # whether the mean is linear in the drawn values, and so needs no simulation
    n_guesses = 512  # steps that a simulation tries at a time; 1 if a guess seldom holds

    @abstractmethod
    def run(self, openings: Array, rows: Rows) -> Array:
        """The summary after each row, from that before each segment."""

    @abstractmethod
    def distribution(self, summaries: Array, steps: Array, uniforms: Array) -> Distribution:
        """The even mixture over summaries (n, m, width). If m > 1, it may draw at `uniforms`."""

    @abstractmethod
    def draw(self, summaries: Array, steps: Array, uniforms: Array) -> Array: ...

    @abstractmethod
    def log_density(self, summaries: Array, steps: Array, values: Array) -> Array:
        """What weighs possible pasts. For real values it may be smoothed."""

    def law(self, summaries: Array, steps: Array) -> Counts:
        """For counts: their distribution after each summary."""
        raise NotImplementedError


class CountDynamics(Dynamics):
    is_whole = True

    @abstractmethod
    def law(self, summaries: Array, steps: Array) -> Counts: ...

    def distribution(self, summaries: Array, steps: Array, uniforms: Array) -> Distribution:
        n, m, width = summaries.shape
        return CountMixture(
            self.law(summaries.reshape(n * m, width), steps.repeat(m)).reshaped(n, m)
        )

    def draw(self, summaries: Array, steps: Array, uniforms: Array) -> Array:
        return self.law(summaries, steps).draw(uniforms[:, None])

    def log_density(self, summaries: Array, steps: Array, values: Array) -> Array:
        return self.law(summaries, steps).log_pmf(values)


@dataclass
class Blend(Dynamics):
    """Each step mixes the parts by the weights of its regime. All parts follow every step."""

    parts: list[Dynamics]
    weights: Array  # (n_regimes, n_parts)
    regimes: Array | None  # of each step

    def __post_init__(self) -> None:
        self.opening = np.concatenate([part.opening for part in self.parts])
        self.context = max(part.context for part in self.parts)
        self.is_whole = self.parts[0].is_whole
        self.is_linear = all(part.is_linear for part in self.parts)
        self.n_guesses = min(part.n_guesses for part in self.parts)
        ends = np.cumsum([len(part.opening) for part in self.parts])
        self._columns = [
            slice(end - len(x.opening), end) for x, end in zip(self.parts, ends, strict=True)
        ]

    def run(self, openings: Array, rows: Rows) -> Array:
        pairs = zip(self.parts, self._columns, strict=True)
        return np.hstack([part.run(openings[:, own], rows) for part, own in pairs])

    def distribution(self, summaries: Array, steps: Array, uniforms: Array) -> Distribution:
        def of_regime(regime: int, at: Any) -> Distribution:
            used = np.flatnonzero(self.weights[regime])
            parts = [
                self.parts[i].distribution(
                    summaries[at][..., self._columns[i]], steps[at], uniforms[at]
                )
                for i in used
            ]
            return mixed(parts, self.weights[regime, used, None], is_whole=self.is_whole)

        return by_group(None if self.regimes is None else self.regimes[steps], of_regime)

    def draw(self, summaries: Array, steps: Array, uniforms: Array) -> Array:
        weights, rows = self._weights_at(steps), np.arange(len(steps))
        ends = np.cumsum(weights, axis=1)
        chosen = (ends[:, :-1] <= uniforms[:, None] * ends[:, -1:]).sum(axis=1)
        within = np.clip(1 - (ends[rows, chosen] - uniforms) / weights[rows, chosen], 0, 1 - 1e-16)
        out = np.empty(len(steps))
        for i, at in groups_of(chosen):
            out[at] = self.parts[i].draw(summaries[at, self._columns[i]], steps[at], within[at])
        return out

    def log_density(self, summaries: Array, steps: Array, values: Array) -> Array:
        weights, logs = self._weights_at(steps).T, np.zeros((len(self.parts), len(steps)))
        for part, own, at, row in zip(self.parts, self._columns, weights > 0, logs, strict=True):
            if at.any():
                row[at] = part.log_density(summaries[at, own], steps[at], values[at])
        return mixed_logs(list(logs), weights)

    def law(self, summaries: Array, steps: Array) -> Counts:
        """Where each regime is one part."""
        groups = groups_of(self._weights_at(steps).argmax(axis=1))
        laws = [self.parts[i].law(summaries[at, self._columns[i]], steps[at]) for i, at in groups]
        places = [at for _, at in groups]
        return Counts(*(gather(list(field), places) for field in zip(*laws, strict=True)))

    def _weights_at(self, steps: Array) -> Array:
        return self.weights[0 * steps if self.regimes is None else self.regimes[steps]]


def plain(values: Any) -> Array:
    """As every kernel takes its floats, so that one compiled version serves."""
    return np.require(values, float, ["C", "W"])
