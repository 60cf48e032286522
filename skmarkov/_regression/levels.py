"""Categories with too many levels for a coefficient each: those of like effect share one."""

from dataclasses import replace

import numpy as np

from skmarkov._regression.design import Design
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Covariate, Setting
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array
from skmarkov._utils.weighted import weighted_quantiles

_MOST_GROUPS = 48


def grouped(setting: Setting, wide: list[int], *, in_logs: bool) -> tuple[Panel, dict[int, Array]]:
    """The panel to fit, with groups in place of the `wide` covariates; and each level's group.

    A training row takes the group that the *other* rows of its level suggest. Otherwise the groups
    would seem to predict the very noise by which they were chosen.
    """
    panel, covariates = setting.panel, setting.covariates
    assert panel.exog is not None
    cells = np.flatnonzero(panel.complete(()))
    values = np.where(panel.known, panel.values, np.nan).astype(float)
    values = np.log1p(values) if in_logs else values
    values -= np.nanmean(values, axis=1, keepdims=True)
    values = np.nan_to_num(values / np.maximum(np.nanstd(values, axis=1, keepdims=True), 1e-300))
    steps, weights = cells % panel.layout.n_steps, panel.weights_at(cells).astype(float)
    # A level's effect is what the last value and the other terms leave over.
    last = values.ravel()[cells - 1] * (cells > starts_of(panel.offsets, cells))
    others = [x for i, x in enumerate(covariates) if i not in wide]
    rest = replace(
        setting, panel=replace(panel, exog=np.delete(panel.exog, wide, 0)), covariates=others
    )
    design = Design.joined(last[:, None], Design.linear(rest, steps))
    design = design.standardised(*design.centres_and_spreads(weights))
    errors = values.ravel()[cells] - np.average(values.ravel()[cells], weights=weights)
    slopes = np.linalg.lstsq(design.gram(weights), design.totals(weights * errors), 1e-9)[0]
    errors -= design @ slopes
    exog, groups = panel.exog.copy(), {}
    for i in wide:
        codes = setting.values(i, np.arange(panel.layout.n_steps))
        at = np.flatnonzero(codes[steps] < len(covariates[i].typical))
        groups[i], own = _groups(codes[steps[at]], errors[at], weights[at], covariates[i])
        exog[i] = np.append(groups[i], np.nan)[codes]
        exog[i, steps[at]] = own
    return replace(panel, exog=exog), groups


def _groups(codes: Array, errors: Array, weights: Array, each: Covariate) -> tuple[Array, Array]:
    """Of each level and of each row. There are as many as the rows can tell apart."""
    sizes, sums = (np.bincount(codes, x, len(each.typical)) for x in (weights, weights * errors))
    means, seen = sums / np.maximum(sizes, 1e-300), np.flatnonzero(sizes)
    spare = weights.sum() - len(seen) * weights.mean()
    noise = weights @ (errors - means[codes]) ** 2 / max(spare, 1e-300) * weights.mean() + 1e-12
    signal = max(np.var(means[seen]) - np.mean(noise / sizes[seen]), 0) * (
        spare > 0.1 * weights.sum()
    )
    prior = noise / max(signal, 1e-100)  # what the common mean counts for
    own = (sums[codes] - weights * errors) / (sizes[codes] - weights + prior)
    # This many balance what a group blurs against the error of its coefficient.
    most = min(_MOST_GROUPS - 1, len(own) ** 0.5 / 2)  # or the outermost would have under 10 rows
    n_groups = int(min((weights.sum() / prior) ** (1 / 3), most)) + 1
    shares = np.sin(np.linspace(0, np.pi / 2, n_groups + 1)[1:-1]) ** 2  # finer in the tails
    cuts = np.unique(weighted_quantiles(own, weights, shares))
    cuts = cuts[cuts > own.min()]
    return np.searchsorted(cuts, sums / (sizes + prior), "right"), np.searchsorted(
        cuts, own, "right"
    )
