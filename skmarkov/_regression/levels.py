"""Categories with too many levels for a coefficient each: those of like effect share one."""

from dataclasses import replace

import numpy as np

from skmarkov._regression.design import Design
from skmarkov._series.setting import Covariate, Setting
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array

_MOST_GROUPS = 48


def with_groups(setting: Setting, most_levels: float, *, in_logs: bool) -> list[Covariate]:
    """The covariates. A level's effect is what the last value and the other terms leave over."""
    panel, covariates = setting.panel, list(setting.covariates)
    wide = [i for i, x in enumerate(covariates) if np.count_nonzero(x.typical) > most_levels]
    if not wide:
        return covariates
    cells = np.flatnonzero(panel.complete(()))
    values = np.where(panel.known, panel.values, np.nan).astype(float)
    values = np.log1p(values) if in_logs else values
    values -= np.nanmean(values, axis=1, keepdims=True)
    values = np.nan_to_num(values / np.maximum(np.nanstd(values, axis=1, keepdims=True), 1e-300))
    steps, weights = cells % panel.layout.n_steps, panel.weights_at(cells).astype(float)
    last = values.ravel()[cells - 1] * (cells > starts_of(panel.offsets, cells))
    others = [Covariate(x.name, None, 0.0) if i in wide else x for i, x in enumerate(covariates)]
    design = Design.joined(last[:, None], Design.linear(replace(setting, covariates=others), steps))
    design = design.standardised(*design.centres_and_spreads(weights))
    errors = values.ravel()[cells]
    slopes = np.linalg.lstsq(design.gram(weights), design.totals(weights * errors), rcond=1e-9)[0]
    for i in wide:
        codes = setting.values(i, steps)
        groups = _grouped(codes, errors - design @ slopes, weights, len(covariates[i].typical))
        covariates[i] = covariates[i]._replace(groups=groups)
    return covariates


def _grouped(codes: Array, errors: Array, weights: Array, n_levels: int) -> Array:
    """The column of each level, or -1. There are as many groups as the rows can tell apart."""
    sizes, sums = (np.bincount(codes, x, n_levels + 1) for x in (weights, weights * errors))
    means, seen = sums / np.maximum(sizes, 1e-300), np.flatnonzero(sizes[:-1])
    noise = weights @ (errors - means[codes]) ** 2 / max(weights.sum() - len(seen), 1) / sizes[seen]
    signal = max(np.var(means[seen]) - noise.mean(), 0) * (weights.sum() > 1.1 * len(seen))
    effects = means[seen] * signal / (signal + noise + 1e-300)
    n_groups = min(8 * np.sqrt(signal / (np.median(noise) + 1e-300)) // 1, _MOST_GROUPS - 1)
    # Equal shares of the levels would blur the tails, and equal widths the middle.
    ranks = np.searchsorted(np.sort(effects), effects) / len(seen)
    places = (ranks + (effects - effects.min()) / (np.ptp(effects) or 1)) / 2
    columns = np.full(n_levels, -1)
    columns[seen] = np.unique(np.rint(places * n_groups), return_inverse=True)[1] - 1
    return columns
