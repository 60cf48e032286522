"""Whether a day is wet, and its amount, each by a regression on the same terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_expit

from skmarkov._distributions.atoms import Atoms
from skmarkov._inference.number_summary.dynamics import Dynamics, Rows, averages, spread_out
from skmarkov._regression.design import Design
from skmarkov._regression.terms import Cases, Term, harmonics, labels_of
from skmarkov._series.setting import Setting
from skmarkov._utils.validation import Array


class Wetness(NamedTuple):
    """How amounts become terms. A day's *size* is log(1 + amount / unit), or 0 if it is dry."""

    order: int
    rates: tuple[float, ...]
    threshold: float
    unit: float
    usual: Array  # the mean size, by the intercept and the setting
    share: float  # of wet days


class Regressions(NamedTuple):
    coef: Array  # (2, n_terms): of the logit of a wet day, and the log of its mean excess
    largest: float  # that the latter may be
    ratios: Array  # equally likely, of an excess to its mean


@dataclass
class RainDynamics(Dynamics):
    """A summary holds the wet indicator at each lag, the size at each, and the totals."""

    wetness: Wetness
    setting: Setting
    fitted: Regressions

    def __post_init__(self) -> None:
        order, rates, _, _, _, share = self.wetness
        self.context = order
        self.opening = np.repeat([share, share * np.log(2), 0.0], [order, order, 2 * len(rates)])

    @property
    def names(self) -> list[str]:
        """Of the `terms`."""
        lags = range(1, self.context + 1)
        names = [f"{name}_lag_{lag}" for name in ("wet", "amount") for lag in lags]
        names += [f"anomaly_{rate:g}" for rate in self.wetness.rates]
        return names + [f"wet_lag_1:{label}" for label in labels_of(self._crossed)]

    def sizes(self, values: Array) -> Array:
        is_dry = values <= self.wetness.threshold
        return np.log1p(np.where(is_dry, 0, values) / self.wetness.unit)

    def run(self, openings: Array, rows: Rows) -> Array:
        wet, lags, totals = np.hsplit(openings, [self.context, 2 * self.context])
        sizes, usual = self.sizes(rows.values), self._usual[rows.steps]
        is_wet = np.where(np.isnan(sizes), self.wetness.share, sizes > 0)
        return np.hstack(
            [
                rows._replace(values=is_wet).lagged(wet),
                rows._replace(values=np.where(np.isnan(sizes), usual, sizes)).lagged(lags),
                rows.totals(sizes - usual, self.wetness.rates, totals),
            ]
        )

    def terms(self, summaries: Array, steps: Array) -> Array:
        """Those of the past. A young average is shrunk as if the days before it had been usual."""
        lags, totals = np.hsplit(summaries, [2 * self.context])
        n_rates = len(self.wetness.rates)
        spans = 1 / np.maximum(1 - np.array(self.wetness.rates), 1e-3)
        anomalies = averages(totals, 0.0, np.maximum(spans - totals[:, n_rates:], 0))
        return np.hstack([lags, anomalies, lags[:, :1] * self._waves[steps]])

    def distribution(self, summaries: Array, steps: Array, uniforms: Array) -> Atoms:
        n, m, width = summaries.shape
        logits, means = (
            x.reshape(n, m) for x in self._predicted(summaries.reshape(-1, width), steps.repeat(m))
        )
        ratios = self.fitted.ratios if m == 1 else self._ratios_at(spread_out(uniforms))
        excess = means[..., None] * ratios
        wet = np.broadcast_to(expit(logits)[..., None] / excess[0].size, excess.shape)
        values = np.c_[np.zeros(n), self.wetness.threshold + excess.reshape(n, -1)]
        weights = np.c_[expit(-logits).mean(axis=1), wet.reshape(n, -1)]
        return Atoms(values, weights) if m == 1 else Atoms.of(values, weights)

    def draw(self, summaries: Array, steps: Array, uniforms: Array) -> Array:
        logits, means = self._predicted(summaries, steps)
        within = 1 - (1 - uniforms) / expit(logits)
        return (within >= 0) * (self.wetness.threshold + means * self._ratios_at(within))

    def log_density(self, summaries: Array, steps: Array, values: Array) -> Array:
        """With a gamma distribution for the ratios."""
        (logits, means), excess = self._predicted(summaries, steps), values - self.wetness.threshold
        shape = 1 / max(self.fitted.ratios.var(), 0.1)
        ratios = np.where(excess > 0, excess, 1) / means
        amounts = (
            shape * (np.log(shape * ratios) - ratios) - gammaln(shape) - np.log(ratios * means)
        )
        return np.where(excess > 0, log_expit(logits) + amounts, log_expit(-logits))

    def _predicted(self, summaries: Array, steps: Array) -> tuple[Array, Array]:
        terms = self.terms(summaries, steps)
        own = self.fitted.coef[:, 1 : 1 + terms.shape[1]]
        logits, logs = self._shifts[:, steps] + np.einsum("nj,kj->kn", terms, own)
        return np.clip(logits, -700, 700), np.exp(np.clip(logs, -700, self.fitted.largest))

    def _ratios_at(self, levels: Array) -> Array:
        ratios = self.fitted.ratios
        return ratios[np.clip(levels * len(ratios), 0, len(ratios) - 1).astype(int)]

    @cached_property
    def _shifts(self) -> Array:
        first = self.fitted.coef.shape[1] - self._design.width
        return np.stack([x[0] + self._design @ x[first:] for x in self.fitted.coef])

    @cached_property
    def _usual(self) -> Array:
        return self.wetness.usual[0] + self._design @ self.wetness.usual[1:]

    @cached_property
    def _design(self) -> Design:
        return Design.linear(self.setting)

    @property
    def _crossed(self) -> list[Term]:
        """With yesterday's wetness: the first harmonic of each cycle."""
        calendar = self.setting.calendar
        return [harmonics(calendar, i, 2) for i in range(len(calendar.cycles)) if self.context]

    @cached_property
    def _waves(self) -> Array:
        return Design.of(self._crossed, Cases(self.setting, np.arange(len(self._design)))).dense()
