"""Which columns tell something of each other."""

import numpy as np
import pandas as pd

from skmarkov._utils.validation import Array

_LEAST_CORRELATION, _LEAST_Z = 0.1, 4.0
_WIDEST = 64  # coded columns in one model
_VALUES_PER_COLUMN = 8  # that the sparsest member needs, for each coded column of its group


def related(scores: Array, widths: list[int]) -> list[list[int]]:
    """Groups of two or more columns, each of which has `widths` rows of `scores` (n, n_steps).

    The strongest ties are joined first, as far as the data can support one model of them all.
    """
    firsts = np.cumsum(widths) - widths
    ties = np.maximum.reduceat(np.maximum.reduceat(_ties(scores), firsts), firsts, axis=1)
    counts = np.isfinite(scores[firsts]).sum(axis=1)
    owners, sizes = np.arange(len(widths)), np.array(widths)
    pairs = np.argwhere(np.triu(ties, 1))
    for pair in pairs[np.argsort(-ties[*pairs.T], kind="stable")]:
        a, b = owners[pair]
        members = (owners == a) | (owners == b)
        if sizes[members].sum() <= min(_WIDEST, counts[members].min() / _VALUES_PER_COLUMN):
            owners[members] = a
    groups = [np.flatnonzero(owners == owner).tolist() for owner in pd.unique(owners)]
    return [group for group in groups if len(group) > 1]


def _ties(scores: Array) -> Array:
    """The largest correlation of two rows, at most a step apart; 0 if it may be chance.

    Each row loses what its last value predicts, or any two that drift would look related.
    """
    centred = scores - np.nanmean(scores, axis=1, keepdims=True)
    now, before = centred[:, 1:], centred[:, :-1]
    products, squares = np.nansum(now * before, axis=1), np.nansum(before**2 + 0 * now, axis=1)
    news = now - (products / np.where(squares > 0, squares, np.inf))[:, None] * before
    ties = np.maximum(_correlations(news, news), _correlations(news[:, 1:], news[:, :-1]))
    # A column that is seldom seen twice in a row has no news, and is judged by its levels.
    is_sparse = 4 * np.isfinite(news).sum(axis=1) < np.isfinite(scores).sum(axis=1)
    if is_sparse.any():
        ties[is_sparse] = _correlations(centred[is_sparse], centred)
    return np.maximum(ties, ties.T)


def _correlations(first: Array, second: Array) -> Array:
    (a, has_a), (b, has_b) = ((np.nan_to_num(x), 1.0 * np.isfinite(x)) for x in (first, second))
    spread = np.sqrt(a**2 @ has_b.T) * np.sqrt(has_a @ b.T**2)
    sizes = np.abs(a @ b.T) / np.where(spread > 0, spread, np.inf)
    is_real = (sizes >= _LEAST_CORRELATION) & (sizes * np.sqrt(has_a @ has_b.T) >= _LEAST_Z)
    return sizes * is_real
