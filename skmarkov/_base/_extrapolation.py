"""Covariates on which `fit` says nothing: numbers far outside their range, and unseen levels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skmarkov._base._traits import Traits
from skmarkov._inference.process import Process
from skmarkov._series.panel import Panel
from skmarkov._series.timing import EXPOSURE
from skmarkov._utils.validation import Array, show, warn

_FARTHEST = 10.0  # widths of the range, beyond it
_MOST_FACTOR = 20.0  # by which a covariate over one width beyond may raise a positive mean


def covariate_ranges(panel: Panel, traits: Traits) -> Array | None:
    """The least and greatest value of each. Categories, exposures and constants have no limit."""
    if panel.exog is None:
        return None
    ranges = np.stack([each.reduce(panel.exog, axis=1) for each in (np.fmin, np.fmax)])
    levels = traits.exog_levels or [None] * len(traits.exog)
    is_free = [x is not None or y == EXPOSURE for x, y in zip(levels, traits.roles, strict=True)]
    ranges[:, is_free | (ranges[0] == ranges[1])] = [[-np.inf], [np.inf]]
    return ranges[..., None]


def within_reach(
    panel: Panel, ranges: Array | None, traits: Traits, build: Callable[[Panel], Process]
) -> Panel:
    """The panel with each such covariate at the nearest value in `fit`, and a warning."""
    if ranges is None or panel.exog is None:
        return panel
    lows, highs = (each.reduce(panel.exog, axis=1) for each in (np.fmin, np.fmax))
    if not ((lows < ranges[0, :, 0]) | (highs > ranges[1, :, 0])).any():
        return panel
    nearest = np.clip(panel.exog, *ranges)
    distances = np.abs(panel.exog - nearest) / (ranges[1] - ranges[0])
    is_wild, is_far = distances > _FARTHEST, distances > 1
    if traits.is_unbounded and traits.kind != "real" and (is_far & ~is_wild).any():
        # Under a log link, a covariate need not go nearly as far to give an absurd mean.
        steps = np.flatnonzero(is_far.any(axis=0))
        given, near = (
            build(replace(panel, exog=np.where(is_moved, nearest, panel.exog)))
            .predict(panel.cells(steps))
            .mean()
            for is_moved in (is_wild, is_far)
        )
        is_absurd = (given > _MOST_FACTOR * near).reshape(-1, len(steps)).any(axis=0)
        is_wild[:, steps[is_absurd]] = is_far[:, steps[is_absurd]]
    if not is_wild.any():
        return panel
    covariate, step = np.argwhere(is_wild)[0]
    low, high = ranges[:, covariate, 0]
    warn(
        f"The covariate {traits.exog[covariate]!r} is {panel.exog[covariate, step]:g}, far outside "
        f"its range in fit ({low:g} to {high:g}), so the nearest value in that range takes its "
        f"place, in {np.count_nonzero(is_wild[covariate])} row(s). Check its units, or fit on rows "
        "that cover it."
    )
    return replace(panel, exog=np.where(is_wild, nearest, panel.exog))


def unseen_levels(panel: Panel, traits: Traits) -> list[tuple[int, Array]]:
    """The codes of each category that no fitted value comes with, although it has them."""
    found = []
    for i, levels in enumerate(traits.exog_levels):
        if levels is not None and panel.exog is not None:
            codes = panel.exog[i, panel.complete(()).any(axis=0)]
            sizes = np.bincount(codes[~np.isnan(codes)].astype(int), None, len(levels))
            found += [] if sizes.all() else [(i, np.flatnonzero(sizes == 0))]
    return found


def check_levels_seen(panel: Panel, steps: Any, unseen: Any, traits: Traits) -> None:
    for i, codes in unseen:
        assert panel.exog is not None
        if (met := np.intersect1d(panel.exog[i, steps], codes)).size:
            warn(
                f"The covariate {traits.exog[i]!r} is {show(traits.exog_levels[i][int(met[0])])}, "
                "which it never was where this model, or this season's, had a value to fit. So "
                "that level has no effect of its own. Fit on rows that have it."
            )
