"""What kind of values a series holds, where the user does not say."""

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from skmarkov._series.layout import Layout
from skmarkov._series.numbers import is_numeric, read_each, read_numbers
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array
from skmarkov.compose._defaults import MOST_STATES, RECURRENCE

_FEW_CODES = 12
_DRY_SHARE = 0.1
_LARGE = 1000  # a typical value from which the steps between whole numbers no longer matter
_CODE_GAIN = 0.1  # of the log loss, that a table must save on a count model


def kind_of(table: Table, layout: Layout) -> str:
    """ "labels", "counts", "rain" or "real"."""
    if any(isinstance(x, pd.Categorical) or not is_numeric(x) for x in table.columns):
        return "labels"
    if any(column.dtype.kind in "mM" for column in table.columns):
        return "labels"
    grid = layout.to_grid(read_each(table, read_numbers), np.nan)
    values = grid[~np.isnan(grid)]
    distinct, counts = np.unique(values, return_counts=True)
    is_whole = not (distinct % 1).any()
    if len(distinct) <= 2 and (is_whole or len(values) >= RECURRENCE * len(distinct)):
        return "labels"
    if not is_whole and distinct[0] == 0 and counts[0] >= _DRY_SHARE * len(values):
        is_set = len(distinct) <= _FEW_CODES and counts.min() >= RECURRENCE
        return "labels" if is_set else "rain"
    if not is_whole or distinct[0] < 0:
        recurs = len(distinct) <= MOST_STATES and len(values) >= RECURRENCE * len(distinct)
        return "labels" if recurs else "real"
    if len(distinct) <= _FEW_CODES and counts[-1] >= max(0.02 * len(values), 2 * RECURRENCE):
        return "labels"  # counts thin out towards their largest value
    is_pair = np.ones(layout.n_steps, bool)
    is_pair[layout.offsets[:-1]] = False
    is_pair = is_pair[1:] & ~np.isnan(grid[:, 1:] + grid[:, :-1])
    return _kind_of_whole(grid[:, :-1][is_pair], grid[:, 1:][is_pair], distinct)


def _kind_of_whole(before: Array, after: Array, distinct: Array) -> str:
    if len(after) < 2 * RECURRENCE or not np.ptp(before):
        return "counts"
    slope = np.clip(np.cov(before, after, bias=True)[0, 1] / before.var(), 0, 0.99)
    means = np.maximum(after.mean() + slope * (before - before.mean()), 0.05 * after.mean() + 1e-9)
    squares = (after - means) ** 2
    if np.median(after) > MOST_STATES and np.median(squares / means) < 0.2:
        return "real"  # far smoother than counts, like whole degrees
    if _table_loss(before, after, distinct) < (1 - _CODE_GAIN) * _count_loss(after, means):
        # Rounded measurements move to nearby values, and codes to any.
        moves = np.abs(after - before)[after != before]
        if (
            len(distinct) <= MOST_STATES
            or np.median(moves) > np.median(np.abs(after - np.median(after))) / 2
        ):
            return "labels"
    return "real" if np.median(after) > _LARGE else "counts"


def _table_loss(before: Array, after: Array, distinct: Array) -> float:
    """Of a first-order table, each pair left out in turn."""
    sources, targets = (np.searchsorted(distinct, each) for each in (before, after))
    pairs = pd.factorize(sources * len(distinct) + targets)[0]
    others = [np.bincount(each)[each] - 1 for each in (targets, sources, pairs)]
    shares = (others[0] + 1 / (distinct[-1] + 1)) / len(after)
    return float(-np.log((others[2] + 10 * shares) / (others[1] + 10)).mean())


def _count_loss(values: Array, means: Array) -> float:
    """Of negative binomial counts with these means, at the best of a few dispersions."""
    kept = slice(None, None, len(values) // 20_000 + 1)
    values, means, sizes = values[kept], means[kept], np.geomspace(0.05, 1e4, 12)[:, None]
    logs = gammaln(values + sizes) - gammaln(sizes) - gammaln(values + 1)
    logs += xlogy(values, means / (means + sizes)) - sizes * np.log1p(means / sizes)
    return float(-logs.mean(axis=1).max())
