"""The probability of a count so surprising that few particles, or none, lead to it.

The last steps before the count are simulated again, from laws *tilted* towards it, and each path
is weighted by its likelihood ratio. The tilts climb the natural gradient of the mean log weight.
Each count has tilts of its own and the random numbers are fixed, so no row depends on a later one.

`series` is a `ParticleFilter`, or a filter of summaries that presents itself as one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from skmarkov._distributions.count_limits import LARGEST_MEAN
from skmarkov._distributions.counts import Counts
from skmarkov._inference.count_lags.particles import batches
from skmarkov._inference.resampling import FEW_PARTICLES, N_PARTICLES, picks_by, uniforms
from skmarkov._utils.groups import distinct, groups_of
from skmarkov._utils.validation import Array

_HIDDEN, _IGNORED = -1, -2  # in place of a count
_MOST_CELLS = 32  # steps times sites that are simulated again
_MOST_TILTS = 128  # a regression on the particles cannot find many more
_RARE = -9.0  # the log probability, for each standard deviation, that may need a rare past
_MOST_ROUNDS = 30
_SETTLED = 0.2  # a move of fewer standard deviations ends the search
_RAREST = 0.02  # a rarer event is drawn this often, or no path would show what it leads to


class HiddenRuns(NamedTuple):
    """Runs of rows that hide the same cells, with the particles before them."""

    windows: Array  # (n, N_PARTICLES, order + 1, n_sites)
    firsts: Array
    values: Array  # (n, n_steps, n_sites)

    def take(self, index: Array) -> "HiddenRuns":
        return HiddenRuns(*(field[index] for field in self))


def doubtful_log_proba(law: Counts, values: Array) -> Array:
    """Two columns: the log probability, and whether it is in doubt."""
    log_pmf, out = law.log_pmf(values[:, None]), np.zeros((len(values), 2))
    if log_pmf.shape[1] == 1:
        out[:, 0] = log_pmf[:, 0]
        return out
    largest = log_pmf.max(axis=1)
    weights = np.exp(log_pmf - np.maximum(largest, -1e300)[:, None])
    totals = np.maximum(weights.sum(axis=1), 1)
    out[:, 0] = largest + np.log(totals / weights.shape[1])
    is_rare = out[:, 0] + np.log1p(law.take(np.s_[:, -1]).variances.sum(axis=1)) / 2 < _RARE
    out[:, 1] = is_rare | (totals**2 < FEW_PARTICLES * np.einsum("nm,nm->n", weights, weights))
    return out


def tail_log_proba(
    series: Any, rows: Array, sites: Array, values: Array, horizon: int, joint: bool
) -> Array:
    """The log probability of each value at its row and site, given what `blocks` gives it."""
    origins, out = series.origins(rows, horizon), np.empty(len(rows))
    firsts = _first_rows(series, rows, origins)
    for members, cloud in series.clouds_before(firsts):
        for length, alike in groups_of(rows[members] - firsts[members]):
            here, nodes = members[alike], cloud.nodes[alike]
            steps = firsts[here, None] + np.arange(length + 1)
            shown = _shown(series, steps, origins[here] + joint, sites[here], values[here])
            settings = [each.reshape(len(here), -1) for each in series.settings(steps.ravel())]
            kept, copies = distinct(
                np.column_stack([nodes, shown.reshape(len(here), -1), *settings])
            )
            stretches = HiddenRuns(cloud.windows[nodes[kept]], firsts[here[kept]], shown[kept])
            out[here] = _last_given_rest(series, stretches, sites[here[kept]])[copies]
    return out


def _first_rows(series: Any, rows: Array, origins: Array) -> Array:
    """Far enough back for a few observed rows to screen off what came before."""
    known = np.append(np.full(series.order + 1, -1), np.flatnonzero(series.is_known))
    screened = known[np.searchsorted(known, origins) - series.order - 1] + 1
    reach = max(_MOST_CELLS // series.values.shape[1], series.order)
    firsts = np.maximum(np.maximum(screened, rows - reach), series.anchors(origins)[0])
    return np.minimum(firsts, origins)


def _shown(series: Any, steps: Array, stops: Array, sites: Array, last: Array) -> Array:
    """The counts of the steps before `stops`, and then `last` at its site."""
    shown = np.nan_to_num(series.values[steps], nan=_HIDDEN)
    shown[steps >= stops[:, None]] = _HIDDEN
    shown[:, -1][(np.arange(shown.shape[2]) > sites[:, None]) | (len(series.stages) == 1)] = (
        _IGNORED
    )
    shown[np.arange(len(shown)), -1, sites] = last
    return shown


def _last_given_rest(series: Any, stretches: HiddenRuns, sites: Array) -> Array:
    out, rest = np.empty(len(sites)), stretches._replace(values=stretches.values.copy())
    rest.values[np.arange(len(sites)), -1, sites] = _IGNORED
    for _, alike in groups_of(distinct(np.minimum(stretches.values, 0))[1]):
        size = N_PARTICLES * stretches.values[0].size * stretches.windows.shape[2]
        for part in batches(np.arange(len(sites))[alike], size):
            out[part] = _log_likelihood(series, stretches.take(part))
            if (rest.values[part[0]] >= 0).any():
                before = _log_likelihood(series, rest.take(part))
                out[part] -= np.where(np.isfinite(before), before, 0)
    return np.minimum(out, 0)


def _log_likelihood(series: Any, stretches: HiddenRuns) -> Array:
    """Of all that each stretch shows, under the best of the tilts that were tried."""
    going, tilts = np.arange(len(stretches.firsts)), np.zeros((len(stretches.firsts), 0))
    out, best = np.empty(len(going)), np.full(len(going), -np.inf)
    for _ in range(_MOST_ROUNDS):
        log_weights, scores = _simulate(series, stretches.take(going), tilts)
        # A few hopeless paths must not steer the rest.
        floor = np.sort(log_weights, axis=1)[:, [N_PARTICLES // 50]]
        gains = np.maximum(log_weights, np.maximum(floor, -1e100))
        is_better = gains.mean(axis=1) > best[going]
        best[going[is_better]] = gains.mean(axis=1)[is_better]
        out[going[is_better]] = logsumexp(log_weights, axis=1)[is_better] - np.log(N_PARTICLES)
        moves, distances = _moves(gains, scores)
        tilts = (tilts + moves if tilts.size else moves)[distances > _SETTLED]
        if not len(going := going[distances > _SETTLED]):
            break
    return out


def _simulate(series: Any, stretches: HiddenRuns, tilts: Array) -> tuple[Array, Array]:
    """The log weights of paths, and the derivatives of their log probabilities in the tilts.

    The first tilt favours large or small particles to set out from. Each part of each hidden
    count has one of the others. No columns stand for no tilt.
    """
    windows, firsts, values = stretches
    sizes = windows[:, :, 1:].sum(axis=(2, 3))
    sizes = (sizes - sizes.mean(axis=1, keepdims=True)) / (sizes.std(axis=1, keepdims=True) + 1e-9)
    log_shares = log_softmax(sizes * (tilts[:, :1] if tilts.size else 0), axis=1)
    picks = np.arange(len(firsts))[:, None], picks_by(log_shares)
    windows, log_weights = windows[picks], -np.log(N_PARTICLES) - log_shares[picks]
    scores, used = [sizes[picks][..., None]], 1
    for step in range(values.shape[1]):
        for stage in series.stages:
            shown, present = values[:, step, None, stage], windows[:, :, 0, stage]
            hidden, seen = shown[0, 0] == _HIDDEN, shown[0, 0] >= 0
            if not (hidden.any() or seen.any()):
                continue
            law = series.conditional(windows, firsts + step, stage)
            present[:] = np.maximum(shown, 0)
            if seen.any():
                log_weights += _log_pmf(law.take(np.s_[:, :, seen]), shown[..., seen]).sum(axis=2)
            if hidden.any():
                law = law.take(np.s_[:, :, hidden])
                shape, size = law.means.shape[2:], law.means[0, 0].size
                own = tilts[:, used : used + size].reshape(-1, 1, *shape) if tilts.size else 0.0
                parts, log_ratios, score = _draw(law, own, uniforms(step, used, shape))
                present[..., hidden] = np.minimum(parts.sum(axis=3), LARGEST_MEAN)
                log_weights += log_ratios.sum(axis=(2, 3))
                scores.append(score.reshape(*log_weights.shape, size))
                used += size
        windows = series.shifted(windows, firsts + step)
    return log_weights, np.concatenate(scores, axis=2)


def _draw(law: Counts, tilts: Array | float, levels: Array) -> tuple[Array, Array, Array]:
    """Each part with its mean, or a binomial's odds, times exp(tilt); log ratios; and scores."""
    means, d = law.means, np.where(law.dispersions == 0, 1e-30, law.dispersions)
    tilted, factors = means.copy(), np.exp(np.clip(tilts, -30, 30))
    highest = np.where(d[..., -1] < 0, -1 / d[..., -1] - _RAREST, np.inf)
    tilted[..., -1] = np.clip(means[..., -1], _RAREST, highest)
    tilted *= factors / np.maximum(1 + np.minimum(d, 0) * tilted * (1 - factors), 1e-13)
    tilted = np.minimum(tilted, np.where(d < 0, (1e-14 - 1) / d, LARGEST_MEAN))
    parts = Counts(tilted[..., None], law.dispersions[..., None]).draw(levels[..., None])
    log_ratios = parts * np.log(np.maximum(means, 1e-305) / np.maximum(tilted, 1e-305))
    log_ratios -= (parts + 1 / d) * (
        np.log1p(np.maximum(d * means, 1e-14 - 1)) - np.log1p(d * tilted)
    )
    return parts, log_ratios, (parts - tilted) / (1 + np.maximum(d, 0) * tilted)


def _log_pmf(law: Counts, values: Array) -> Array:
    """Sums of parts cost much, and the kernel works out equal neighbours once."""
    if law.means.shape[-1] == 1:
        return law.log_pmf(values)
    keys = (law.means * np.sqrt(np.arange(law.means.shape[-1]) + np.pi)).sum(axis=(2, 3))
    by_law, out = (np.arange(len(keys))[:, None], keys.argsort(axis=1)), np.empty(law.mean.shape)
    out[by_law] = law.take(by_law).log_pmf(values)
    return out


def _moves(gains: Array, scores: Array) -> tuple[Array, Array]:
    """Changes of the tilts, each at most 1, and the standard deviations left to go."""
    moves = np.zeros((len(gains), scores.shape[2]))
    scores = scores[..., -_MOST_TILTS:] - scores[..., -_MOST_TILTS:].mean(axis=1, keepdims=True)
    gains = gains - gains.mean(axis=1, keepdims=True)
    slopes = _regress(scores, gains)
    along = (scores @ slopes[..., None])[..., 0]
    # Where all paths agree only rounding is left, which a spread of 0 would blow up.
    along -= along.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.mean(along**2, axis=1)) + 1e-100
    along /= spread[:, None]
    # The likelihood bends along the gradient, so a whole step would overshoot.
    bend = -2 * _regress(np.stack([along, along**2 - 1], axis=2), gains)[:, 1]
    damping = 1 + np.maximum(bend, 0)
    moves[:, -_MOST_TILTS:] = slopes / np.maximum(damping, np.abs(slopes).max(axis=1))[:, None]
    return moves, spread / damping


def _regress(columns: Array, targets: Array) -> Array:
    across = columns.swapaxes(1, 2)
    products = across @ columns
    products += np.eye(columns.shape[2]) * (1e-6 * products + 1e-3)  # a column may be constant
    return np.linalg.solve(products, across @ targets[..., None])[..., 0]
