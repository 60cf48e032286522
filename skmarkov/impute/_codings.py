"""How a column enters a `GaussianChain`: numbers on some scale, and labels as numbers."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax

from skmarkov._distributions.normal import Normal
from skmarkov._series.labels import encode, factorize, find_states
from skmarkov._series.numbers import read_numbers
from skmarkov._series.table import Column, Table
from skmarkov._tools.gaps.strategies import RESCALED
from skmarkov._utils.validation import Array, naming

_N_KNOTS, _TAIL = 13, 5  # of normal scores; and how many values lie beyond the outermost knots
_DRY_SHARE = 0.05  # of zeros, from which a column is read as amounts that are often absent
_MOST_ORDERED, _MOST_UNORDERED = 20, 8  # labels


class NumberCoding(NamedTuple):
    """A rising, piecewise linear scale, and the limits that the observed values kept."""

    knots: Array  # none if the values enter as they are
    scores: Array
    floor: float
    ceiling: float
    least: float  # the least positive amount, in a column with many zeros; else 0
    dry_below: float  # then the score under which an amount is 0
    is_whole: bool

    @classmethod
    def of(cls, values: Array) -> "NumberCoding":
        """As they are, from the observed values."""
        floor = 0.0 if values.min() >= 0 else -np.inf
        ceiling = float(values.max()) if floor == 0 and values.max() in (1, 100) else np.inf
        is_dry = floor == 0 and _DRY_SHARE <= np.mean(values == 0) < 1
        least, is_whole = float(values[values > 0].min()) if is_dry else 0.0, not (values % 1).any()
        return cls(np.empty(0), np.empty(0), floor, ceiling, least, least / 2, is_whole)

    def on_normal_scores(self, values: Array) -> "NumberCoding":
        values, reach = np.sort(values), ndtri(min(_TAIL / len(values), 0.1))
        knots = np.quantile(values, ndtr(np.linspace(reach, -reach, _N_KNOTS)), method="nearest")
        knots = np.unique(np.append(knots, [0, self.least] if self.least else []))
        if len(knots) < 2:
            return self
        ranks = (np.searchsorted(values, knots) + np.searchsorted(values, knots, "right")) / 2
        # Zeros enter at their middle rank, but come back from all their ranks.
        dry_below = float(ndtri(np.mean(values == 0)))
        return self._replace(knots=knots, scores=ndtri(ranks / len(values)), dry_below=dry_below)

    def calibrated(self, normal: Normal, values: Array) -> "NumberCoding":
        """So that hidden rows, whose scores are `normal`, get as many zeros as they had."""
        if not (self.least and self.knots.size):
            return self
        share = (np.count_nonzero(values == 0) + 0.5) / (len(values) + 1)
        ends = normal.quantiles(np.array([share / 2, (1 + share) / 2]))
        score = brentq(lambda x: normal.cdf(x)[1].mean() - share, ends.min(), ends.max())
        return self._replace(dry_below=float(score))

    @property
    def width(self) -> int:
        return 1

    def names(self, name: Any) -> list[Any]:
        return [f"{RESCALED}({name})" if self.knots.size else name]

    def encode(self, column: Column) -> list[Array]:
        return [through(read_numbers(column), self.knots, self.scores)]


class LabelCoding(NamedTuple):
    """Ordered labels enter as their ranks, and others as indicators of all but the rarest.

    A logit turns the expected value of those into the probability of each label.
    """

    states: Array
    points: Array  # (n_states, width): what each enters as
    weights: Array  # (1 + width, n_states)

    @classmethod
    def of(cls, column: Column) -> "LabelCoding | None":
        """Not yet calibrated; None if the labels are too many or too few."""
        factors = factorize(column)
        states = find_states([factors], None, check=column.dtype.kind not in "biuf")
        codes = encode([factors], states)[0]
        counts = np.bincount(codes[codes >= 0], minlength=len(states))
        n_seen, is_declared = np.count_nonzero(counts), isinstance(column, pd.Categorical)
        is_ordered = column.ordered if is_declared else states.dtype.kind in "biuf"
        if n_seen < 2 or len(states) > (_MOST_ORDERED if is_ordered else _MOST_UNORDERED):
            return None
        commonest = np.argsort(-counts, kind="stable")[: n_seen - 1]
        ranks = np.arange(len(states), dtype=float)[:, None]
        points = ranks if is_ordered else 1.0 * (ranks == commonest)
        return cls(states, points, np.zeros((1 + points.shape[1], len(states))))

    @property
    def width(self) -> int:
        return int(self.points.shape[1])

    def names(self, name: Any) -> list[Any]:
        if self.points.max() > 1:
            return [f"rank({name})"]
        return [f"{name}={label}" for label in self.states[self.points.argmax(axis=0)].tolist()]

    def codes(self, column: Column, *, warn_unseen: bool = False) -> Array:
        return encode([factorize(column)], self.states, warn_unseen=warn_unseen)[0]

    def encode(self, column: Column) -> list[Array]:
        codes = self.codes(column, warn_unseen=True)
        return list(np.where(codes >= 0, self.points.T[:, np.maximum(codes, 0)], np.nan))

    def calibrated(self, means: Array, codes: Array) -> "LabelCoding":
        """On the expected values of hidden rows; and each label once, as if known for certain."""
        from sklearn.linear_model import LogisticRegression  # slow to import

        rows, codes = np.vstack([means, self.points]), np.append(codes, range(len(self.states)))
        # Heavy rows weaken the penalty, whose argument has another name from scikit-learn 1.10.
        logit = LogisticRegression(solver="newton-cholesky").fit(rows, codes, sample_weight=100)
        weights = np.vstack([logit.intercept_, logit.coef_.T])
        return self._replace(weights=weights * [0, 1] if len(self.states) == 2 else weights)

    def proba(self, means: Array) -> Array:
        return softmax(self.weights[0] + means @ self.weights[1:], axis=1)


Coding: TypeAlias = NumberCoding | LabelCoding


def coded(table: Table, codings: list[Coding]) -> Table:
    """The columns that the chain reads, for a table with one column for each coding."""
    columns, names = [], []
    for name, column, coding in zip(table.names, table.columns, codings, strict=True):
        with naming(name, len(codings) > 1 or isinstance(name, str)):
            columns += coding.encode(column)
        names += coding.names(name)
    if any(isinstance(name, str) for name in names):  # scikit-learn refuses a mixture
        names = list(map(str, names))
    return replace(table, columns=columns, names=names)


def through(x: Array, knots: Array, heights: Array) -> Array:
    """The broken line through the knots, continued straight at both ends."""
    if not knots.size:
        return x
    at = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    return heights[at] + (x - knots[at]) * (np.diff(heights) / np.diff(knots))[at]
