"""The fit of `AdaptiveCounts`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import betaln, digamma

from skmarkov._distributions.count_limits import LARGEST_MEAN
from skmarkov._inference.number_summary.dynamics import Rows, averages
from skmarkov._regression.solve import inverse_of, root_of
from skmarkov._utils.segments import list_ranges, segments_of
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._level_kernels import CORNER
from skmarkov.autoregressive._levels import Levels, Parameters
from skmarkov.autoregressive._spells import fit_spells

_ANCHOR = 0.02  # the precision of a weak prior that keeps every log finite
_SHARE_PRIOR = 0.5  # pseudo-counts that keep a short record from trusting one average alone
_SPREAD_PRIOR = 10.0  # likewise for the spreads: a calm record is no promise of a calm future
_NUDGE = 1e-5  # of a parameter, to find the curvature from the slopes
_MANY_ROWS = 10_000
_JUMP = 1e-7  # the chance of a count that owes nothing to the past, such as a launch's first
# Of the evidence for a change of level. A count that is far to one side adds 2.
THRESHOLD, _UNTRIED_THRESHOLD = 9.0, 40.0
# Of the strength of changes. One step ahead the likelihood hardly tells a launch from a series that
# wanders, so plain changes need no gain in it, and faint ones a clear one.
_FAINT, _PLAIN, _CLEAR_GAIN = 20.0, 100.0, 3.0


class Stage(NamedTuple):
    model: Levels
    run: Any  # the optimiser's
    error_root: Callable[[], Array]  # for the steps of `Parameters.moved`


@dataclass(frozen=True)
class LevelFit:
    """The mean and the excess variance are fitted given the spreads, and these in turn."""

    rows: Rows
    cells: Array
    weights: Array
    ridges: Array  # of the design's coefficients
    start: Parameters

    def maximum(self, model: Levels) -> Stage:
        """Changes of level count if the data bear them out; if none came, only long ones."""
        openings = np.zeros((len(self.rows.offsets) - 1, len(model.opening)))
        model = self._fit_mean(model, openings, np.ones(1)).model
        watchful = replace(model, fitted=model.fitted._replace(threshold=THRESHOLD))
        changes = watchful.follow(openings, self.rows)[1]
        strength = self._strength(model, changes) if changes.any() else 0.0
        if strength > _PLAIN:
            best = self._without_runs(changes)._fit_given(watchful, openings, changes)
        else:
            best = self._fit_given(model, openings, np.zeros_like(changes))
        if changes.any() and strength <= _PLAIN:
            other = self._fit_given(watchful, openings, changes)
            gain = (best.run.fun - other.run.fun) * self.weights.sum()
            best = other if gain > (_CLEAR_GAIN if strength < _FAINT else 0) else best
        threshold = best.model.fitted.threshold if changes.any() else _UNTRIED_THRESHOLD
        spells = fit_spells(*watchful.spells(openings, self.rows))
        fitted = best.model.fitted._replace(threshold=threshold, spells=spells)
        return best._replace(model=replace(best.model, fitted=fitted))

    @property
    def _tolerances(self) -> dict[str, float]:
        """Of the loss for each row. Many rows make the last digits dear."""
        return {"ftol": 1e-14 if len(self.cells) < _MANY_ROWS else 1e-8, "gtol": 1e-8}

    def _without_runs(self, changes: Array) -> "LevelFit":
        """The rows that proved a change would make the fit trust nothing but the last count."""
        proofs = np.flatnonzero(changes)
        runs = list_ranges(proofs + 1 - changes[proofs], changes[proofs])
        is_kept = ~np.isin(self.cells, runs)
        return (
            replace(self, cells=self.cells[is_kept], weights=self.weights[is_kept])
            if is_kept.any()
            else self
        )

    def _fit_given(self, model: Levels, openings: Array, changes: Array) -> Stage:
        terms, shares = self._fit_spread(model, openings, is_free=False)
        cut = self._cut_at(changes)
        blanks = openings[np.zeros(len(cut.rows.offsets) - 1, int)]
        model, run, error_root = cut._fit_mean(model, blanks, terms @ shares)
        shares = self._fit_spread(model, openings, is_free=True)[1]
        return Stage(
            replace(model, fitted=model.fitted._replace(spread_shares=shares)), run, error_root
        )

    def _strength(self, model: Levels, changes: Array) -> float:
        """The variance that each change explains, over the long-run variance between changes."""
        roots = np.sqrt(self.rows.values / model.factors[self.rows.steps])
        known, proofs = np.flatnonzero(~np.isnan(roots)), np.flatnonzero(changes)
        starts = np.union1d(self.rows.offsets, proofs + 1 - changes[proofs])
        segments, levels = (segments_of(each, known) for each in (self.rows.offsets, starts))
        is_changed = np.isin(segments, segments_of(self.rows.offsets, proofs))
        roots = pd.Series(roots[known][is_changed])
        whole, within = (
            (roots - roots.groupby(each[is_changed]).transform("mean")).to_numpy()
            for each in (segments, levels)
        )
        squares = within @ within + 1e-9
        lasting = np.clip(within[1:] @ within[:-1] / squares, 0, 0.99)
        variance = squares / len(within) * (1 + lasting) / (1 - lasting)
        return float((whole @ whole - squares) / len(proofs) / variance)

    def _cut_at(self, changes: Array) -> "LevelFit":
        """With a segment for each new level. It opens with copies of the rows that proved it."""
        proofs = np.flatnonzero(changes)
        cuts = np.sort(np.append(self.rows.offsets[:-1], proofs + 1), kind="stable")
        # A proof in a segment's last row ties with the start of the next, and must come first.
        order = np.argsort(np.append(proofs + 1, self.rows.offsets[:-1]), kind="stable")
        starts = np.append(proofs + 1 - changes[proofs], self.rows.offsets[:-1])[order]
        lengths = np.append(cuts[1:], len(changes)) - starts
        kept, offsets = list_ranges(starts, lengths), np.append(0, np.cumsum(lengths))
        owners = np.searchsorted(cuts, self.cells, "right") - 1
        rows = Rows(self.rows.values[kept], self.rows.steps[kept], offsets)
        return replace(self, rows=rows, cells=self.cells + (offsets[:-1] - starts)[owners])

    def _fit_mean(self, model: Levels, openings: Array, spreads: Array) -> Stage:
        own, n_shares, total = model.fitted, len(model.fitted.shares), self.weights.sum()

        def unpacked(x: Array) -> Levels:
            positive, coef = np.exp(x[: n_shares + 4]), x[n_shares + 4 :]
            shares, (level, trust), excess = np.split(positive, [n_shares, n_shares + 2])
            fitted = own._replace(
                shares=shares / shares.sum(), level=level, trust=trust, coef=coef, excess=excess
            )
            return replace(model, fitted=fitted)

        def loss(x: Array) -> tuple[float, Array]:
            each, coef = unpacked(x), x[n_shares + 4 :]
            value, gradient = self._slopes(each, openings, spreads)
            shares = each.fitted.shares
            value += _SHARE_PRIOR / n_shares * np.log(shares).sum() - self.ridges @ coef**2 / 2
            gradient[:n_shares] += _SHARE_PRIOR * (1 / n_shares - shares)
            gradient[n_shares + 4 :] -= self.ridges * coef
            moves = x[: n_shares + 4] - self.start.logs
            gradient[: n_shares + 4] -= _ANCHOR * moves
            value -= _ANCHOR * moves @ moves / 2
            return -value / total, -gradient / total

        start = np.append(own.logs, own.coef)
        bounds = [(-25, 5)] * n_shares + [(-14, 36), (-12, 4), (-14, 14), (-25, 5)]
        bounds += [(-20, 20)] * len(own.coef)
        options = {"maxiter": 500, "maxcor": 30} | self._tolerances
        units = _units(loss, start, n_shares + 4, _ANCHOR / total)

        def in_units(z: Array) -> tuple[float, Array]:
            value, gradient = loss(z * units)
            return value, gradient * units

        run = minimize(
            in_units, start / units, jac=True, method="L-BFGS-B", bounds=bounds / units[:, None],
            options=options,
        )  # fmt: skip

        def error_root() -> Array:
            bends = (
                np.array([in_units(run.x + x)[1] for x in _NUDGE * np.eye(len(start))]) - run.jac
            )
            return units[:, None] * root_of(inverse_of((bends + bends.T) * total / (2 * _NUDGE)))

        return Stage(unpacked(run.x * units), run, error_root)

    def _slopes(self, model: Levels, openings: Array, spreads: Array) -> tuple[float, Array]:
        """The log-likelihood, and its derivatives in the logs of the parameters and in `coef`."""
        rows, cells = self.rows, self.cells
        rates, shares, level, trust, _, (linear, square), *_ = model.fitted
        factors, openings = model.factors[rows.steps], openings[:, : 2 * len(rates)]
        totals = rows.before(rows.totals(rows.values, rates, openings, factors), openings)[cells]
        each = averages(totals, level, trust)
        means = _means(model, each, rows.steps[cells])
        dispersions = _dispersions(means, linear, square, spreads)
        value, by_mean, slopes = _log_likelihood(
            rows.values[cells], means, dispersions, self.weights
        )
        by_linear, by_square = (
            slopes * spreads / dispersions * x for x in (linear / means, square)
        )
        by_log_mean = by_mean - slopes + by_square
        by_level = by_log_mean * factors[cells] / means
        by_total = by_level[:, None] * shares[1:] / (totals[:, len(rates) :] + trust)
        by_share = shares * np.append(by_level.sum() * level, by_level @ each)

        # A step's factor is also in the averages of all later steps.
        later = np.zeros((len(factors), len(rates)))
        later[cells] = -by_total * each
        back = Rows(rows.values, rows.steps, len(factors) - rows.offsets[::-1])
        blank = openings[:, : len(rates)]
        later = back.before(back.decayed(later[::-1], rates, blank), blank)[::-1]
        by_log_factor = later.sum(axis=1) * factors * ~np.isnan(rows.values)
        by_log_factor[cells] += by_log_mean
        others = [
            by_share[0] + level * trust * by_total.sum(), trust * np.sum(by_total * (level - each)),
            by_linear.sum(), by_square.sum(),
        ]  # fmt: skip
        by_coef = model.design.totals(np.bincount(rows.steps, by_log_factor, len(model.design)))
        return value, np.r_[by_share - shares * by_share.sum(), others, by_coef]

    def _fit_spread(self, model: Levels, openings: Array, *, is_free: bool) -> tuple[Array, Array]:
        """The terms and their shares, which unless free leave the scale to the excess."""
        before = self.rows.before(model.run(openings, self.rows), openings)[self.cells]
        cut = 2 * len(model.fitted.rates)
        each = averages(before[:, :cut], model.fitted.level, model.fitted.trust)
        means = _means(model, each, self.rows.steps[self.cells])
        terms = np.c_[np.ones(len(before)), averages(before[:, cut : cut + 4], 1.0, 1.0)]
        values, (linear, square) = self.rows.values[self.cells], model.fitted.excess

        def loss(x: Array) -> tuple[float, Array]:
            spreads = terms @ np.exp(x)
            dispersions = _dispersions(means, linear, square, spreads)
            value, _, slopes = _log_likelihood(values, means, dispersions, self.weights)
            rising = (1 + (spreads - 1) / np.sqrt((spreads - 1) ** 2 + CORNER**2)) / 2
            slopes *= ((linear + rising) / means + square) / dispersions
            value += _SPREAD_PRIOR * np.sum(x / len(x) - np.exp(x))
            gradient = slopes @ terms * np.exp(x) + _SPREAD_PRIOR * (1 / len(x) - np.exp(x))
            return -value / self.weights.sum(), -gradient / self.weights.sum()

        start = np.full(terms.shape[1], -np.log(terms.shape[1]))
        run = minimize(
            loss, start, jac=True, bounds=[(-20, 5)] * len(start), options=self._tolerances
        )
        shares = np.exp(run.x)
        return terms, shares if is_free else shares / shares.sum()


def _means(model: Levels, each: Array, steps: Array) -> Array:
    """From each running average."""
    own = model.fitted.shares[0] * model.fitted.level + each @ model.fitted.shares[1:]
    return np.clip(model.factors[steps] * own, 1e-12, LARGEST_MEAN)


def _units(loss: Any, start: Array, n_own: int, least: float) -> Array:
    """Steps that bend the loss alike. The standardised coefficients after `n_own` share one."""
    groups = np.minimum(np.arange(len(start)), n_own)
    slopes, bends = loss(start)[1], np.empty(len(start))
    for group in np.unique(groups):
        is_own = groups == group
        bends[is_own] = np.mean((loss(start + 1e-3 * is_own)[1] - slopes)[is_own]) / 1e-3
    return np.maximum(np.abs(bends), 50 * least) ** -0.5


def _log_likelihood(
    values: Array, means: Array, dispersions: Array, weights: Array
) -> tuple[float, Array, Array]:
    """Of negative binomial counts or jumps, and their slopes in the log mean and log dispersion."""
    sizes = 1 / np.maximum(dispersions, 1e-7 / np.maximum(means, 1))
    odds = np.log1p(means / sizes)
    logs, rises, some = -sizes * odds, np.zeros(len(values)), np.flatnonzero(values)
    counts, own = values[some], sizes[some]
    logs[some] -= (
        counts * np.log1p(own / means[some]) + np.log(counts + own) + betaln(own, counts + 1)
    )
    rises[some] = digamma(counts + own) - digamma(own)
    by_mean = (values - means) / (1 + means / sizes)
    by_dispersion = by_mean + sizes * (odds - rises)
    with_jumps = np.logaddexp(logs, np.log(_JUMP) - np.log1p(values) - np.log(2 + values))
    kept = weights * np.exp(logs - with_jumps)
    return float(weights @ with_jumps), kept * by_mean, kept * by_dispersion


def _dispersions(means: Array, linear: float, square: float, spreads: Array) -> Array:
    """As `predict_levels` has them."""
    above = (spreads - 1 + np.sqrt((spreads - 1) ** 2 + CORNER**2)) / 2
    return (linear * spreads + above) / means + square * spreads
