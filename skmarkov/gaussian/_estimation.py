"""From a panel to a fitted vector autoregression, in the units of the data."""

from typing import NamedTuple

import numpy as np

from skmarkov._inference.gaussian.system import LinearDynamics, affordable_order
from skmarkov._regression.design import Design
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._utils.validation import Array, check_size, show, warn
from skmarkov.gaussian._likelihood import GaussianLikelihood, Maximum
from skmarkov.gaussian._record import Record, Steps, Units
from skmarkov.gaussian._regression import LeastSquares

VALUES_PER_TERM = 4  # in the sparsest column, for a term that nobody asked for
_ROUGH, _FINAL = (1e-6, 40), (1e-11, 500)  # the tolerance of EM, and its most steps
_MOST_KEPT, _MOST_WORK = 2**22, 2 * 10**11  # numbers and operations, for errors across gaps


class GaussianEstimate(NamedTuple):
    """All that a fit finds, on the standardised scale."""

    moments: Array
    value_units: Units
    term_units: Units
    counts: Array  # of each column's observed values
    has_gaps: bool
    record: Record | None  # kept if standard errors need it, and can afford it

    @property
    def regression(self) -> LeastSquares:
        return LeastSquares.of(self.moments, len(self.term_units[0]), len(self.counts))

    def dynamics(self) -> LinearDynamics:
        regression = self.regression
        standard, (centres, scales) = regression.dynamics(), self.value_units
        old_centres, old_scales = (np.tile(each, regression.order) for each in (centres, scales))
        table = self._unscaling() @ np.vstack([standard.effects, standard.lags.T]) * scales
        table[0] += centres
        n_terms, spread = regression.n_terms, scales * self._inflation(regression)
        opening = self._unscaling()[:n_terms, :n_terms] @ standard.opening_effects * old_scales
        opening[0] += old_centres
        return LinearDynamics(
            table[n_terms:].T, table[:n_terms], standard.noise * np.outer(spread, spread),
            opening, standard.opening_noise * np.outer(old_scales, old_scales),
        )  # fmt: skip

    def variances(self) -> Array | None:
        """Of the effects and lags, (n_regressors, n_columns); NaN for a regressor left out."""
        regression, width = self.regression, len(self.counts)
        taken = regression.taken
        unscaling = self._unscaling()[:, taken]
        if not self.has_gaps:
            roots = np.linalg.solve(regression.factor[taken], unscaling.T)
            noise = np.diag(regression.noise(regression.order))
            variances = np.outer((roots**2).sum(axis=0), noise / self.counts)
        elif self.record is None:
            return None
        else:
            record = self.record._replace(terms=Design.joined(self.record.terms))
            covariance = GaussianLikelihood(record).covariance(regression)
            each = [unscaling @ covariance[i::width, i::width] * unscaling for i in range(width)]
            variances = np.sum(each, axis=2).T
        variances[np.setdiff1d(np.arange(len(variances)), taken)] = np.nan
        return variances * (self.value_units[1] * self._inflation(regression)) ** 2

    def _inflation(self, regression: LeastSquares) -> float:
        """For the degrees of freedom. One factor for all the deviations keeps their relations."""
        count = self.counts.mean()
        left = count - len(regression.taken)
        return float(np.sqrt(count / left)) if left > 0 else 1.0

    def _unscaling(self) -> Array:
        """From the coefficients of standardised regressors to those of the given ones."""
        order = (len(self.moments) - len(self.term_units[0])) // len(self.counts) - 1
        centres, scales = (
            np.append(of_terms, np.tile(of_values, order))
            for of_terms, of_values in zip(self.term_units, self.value_units, strict=True)
        )
        matrix = np.diag(1 / scales)
        matrix[0] -= centres / scales
        return matrix


def sparsest_count(panel: Panel, steps: Steps, order: int) -> float:
    """The fewest values that a column has to be predicted; there must be some."""
    counts = panel.known @ (_as_counts(steps).weights * (steps.depths >= order))
    if not counts.any():
        raise no_window_error(panel, order)
    if not counts.all():
        raise ValueError(
            f"Column {show(panel.names[counts.argmin()])} has no observed value to fit"
            f"{f' after the first {order} step(s)' if order else ''}. Leave it out."
        )
    return float(counts.min())


def estimate(
    panel: Panel, steps: Steps, terms: Design, order: int | None
) -> tuple[GaussianEstimate, Maximum, float]:
    """The estimate, how EM fared, and the log-likelihood."""
    weights = steps.weights * steps.is_seen
    centres, spreads = terms[weights > 0].centres_and_spreads(weights[weights > 0])
    spreads = np.where(np.isinf(spreads), np.where(centres, np.abs(centres), 1), spreads)
    centres[0] = 0  # the intercept stays 1
    value_units, term_units = Units.of(panel.values, weights), Units(centres, spreads)
    values = (panel.values.T - value_units.centres) / value_units.scales
    terms = terms.standardised(*term_units)
    start = None
    if order is None:
        most = _highest_order(panel, _as_counts(steps), terms.width)
        search = GaussianLikelihood(_as_counts(steps).record(values, terms, most))
        regression = search.maximise(None, *_ROUGH).regression
        order = search.best_order(regression)
        start = regression.shortened(order)
        del search
    size = terms.width + (order + 1) * panel.n_columns
    check_size("The moments of this fit", [16, size, size], "Use a lower order, or fewer columns.")
    record = steps.record(values, terms, order)
    likelihood = GaussianLikelihood(record)
    maximum = likelihood.maximise(start, *(_ROUGH if panel.is_trial else _FINAL))
    maximum = maximum if panel.is_trial else likelihood.or_alternating(maximum, *_FINAL)
    regression, counts = maximum.regression, record.counts
    _warn_if_few(panel, sparsest_count(panel, steps, order), counts, regression, record.has_gaps)
    work = size**2 * len(record.values) * size * panel.n_columns
    is_small = (
        len(record.values) * (panel.n_columns + terms.width) <= _MOST_KEPT and work <= _MOST_WORK
    )
    is_kept = likelihood.has_gaps and is_small and not panel.is_trial
    found = GaussianEstimate(
        regression.moments, value_units, term_units, counts, likelihood.has_gaps,
        record._replace(terms=record.terms.dense()) if is_kept else None,
    )  # fmt: skip
    reached = np.nan if panel.is_trial else likelihood.at(regression, order)
    return found, maximum, reached - counts @ np.log(value_units.scales)


def _as_counts(steps: Steps) -> Steps:
    """Small weights say which steps matter most, not that there are too few for any lag."""
    used = steps.weights[steps.is_seen & (steps.weights > 0)]
    mean = used.mean() if used.size else 1
    return steps._replace(weights=steps.weights / mean) if mean < 1 - 1e-9 else steps


def _highest_order(panel: Panel, steps: Steps, n_terms: int) -> int:
    """Schwert's rule, unless the sequences are too short or the columns too many or sparse."""
    width, totals = panel.n_columns, panel.known @ steps.weights
    most = round(12 * (float(steps.weights @ steps.is_seen) / 100) ** 0.25)
    fewest = totals.min() if totals.min() < steps.weights.sum() - 1e-6 else np.inf
    for order in range(min(most, affordable_order(width, fewest)), 0, -1):
        counts = panel.known @ (steps.weights * (steps.depths >= order)) + 1e-6
        needed = (VALUES_PER_TERM if order > 1 else 2) * (n_terms + (order + 1) * width - 1)
        if counts.min() >= needed and (order == 1 or (2 * counts >= totals).all()):
            return order
    return 0


def _warn_if_few(
    panel: Panel, fewest: float, counts: Array, regression: LeastSquares, has_gaps: bool
) -> None:
    # Across gaps, a column is in effect regressed on the others of its own step too.
    n_terms = len(regression.taken) + (panel.n_columns - 1) * has_gaps
    if fewest < 2 * n_terms - 1e-6:
        warn(
            f"Column {show(panel.names[counts.argmin()])} has {fewest:g} value(s) to fit "
            f"{n_terms} coefficient(s), so its predictions and intervals are unreliable. Use a "
            "lower order, fewer columns or calendar=None."
        )
