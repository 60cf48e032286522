"""From the normal distribution of coded gaps back to the columns' own values."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from skmarkov._distributions.normal import Normal
from skmarkov._series.numbers import read_numbers
from skmarkov._series.table import Column
from skmarkov._tools.gaps.base import Gaps
from skmarkov._tools.gaps.grid import OUTER_LEVELS, Grid
from skmarkov._tools.gaps.values import ValueGaps, check_has_meaning
from skmarkov._utils.codes import UNSEEN
from skmarkov._utils.validation import Array, check_size
from skmarkov.impute._codings import Coding, LabelCoding, NumberCoding, through

_NODES = np.linspace(-5, 5, 101)  # of a mean; an even grid copes with the kinks of a scale


class CodedGaps(Gaps):
    """`scores` are the gaps of the chain that reads the coded `columns`."""

    def __init__(self, scores: ValueGaps, codings: list[Coding], columns: list[Column]) -> None:
        self._scores, self.parts = scores, list[Any]()
        self._firsts = np.cumsum([0, *(coding.width for coding in codings)])[:-1].tolist()
        normals = [
            Normal(*each) for each in zip(*map(scores.by_column, scores.moments()), strict=True)
        ]
        for coding, column, first in zip(codings, columns, self._firsts, strict=True):
            own = scores.rows_by_column[first], normals[first : first + coding.width]
            if isinstance(coding, LabelCoding):
                self.parts.append(LabelGaps(coding, column, *own))
            else:
                self.parts.append(NumberGaps(coding, column, *own, scores.causal))
        self.rows_by_column = [part.rows for part in self.parts]

    def fills(self, strategy: str, count_state: Any, rng: np.random.Generator) -> list[Array]:
        check_has_meaning(strategy)
        if strategy == "sample":
            return [each[0] for each in self.draws(1, rng)]
        return [part.point(strategy) for part in self.parts]

    def draws(self, n_draws: int, rng: np.random.Generator) -> list[Array]:
        draws = self._scores.draws(n_draws, rng)
        return [part.from_draws(draws[i]) for part, i in zip(self.parts, self._firsts, strict=True)]

    def tables(self) -> Iterator[tuple[Array, Array]]:
        return (part.table() for part in self.parts)


class NumberGaps:
    """The missing `rows` of a column, whose `normals` are on the coding's scale."""

    def __init__(
        self, coding: NumberCoding, column: Column, rows: Array, normals: list[Normal], causal: bool
    ) -> None:
        self.rows, self._coding, self.normal = rows, coding, normals[0]
        self._values = values = read_numbers(column)

        def holds(is_broken: Array) -> Array:
            """A limit of the training data lapses where X itself does not keep it."""
            if not is_broken.any():
                return np.ones((len(rows), 1), bool)
            return (rows[:, None] < is_broken.argmax()) & causal

        has_floor = holds(values < coding.floor)
        self._floor = np.where(has_floor, coding.floor, -np.inf)
        self._may_be_dry = has_floor & (coding.least > 0)
        self._ceiling = np.where(holds(values > coding.ceiling), coding.ceiling, np.inf)
        self._is_whole = holds(values % 1 > 0) & coding.is_whole

    def point(self, strategy: str) -> Array:
        if strategy == "path":
            return self.quantiles(np.array([0.5]))[:, 0]
        normal, weights = self.normal, softmax(-(_NODES**2) / 2)
        means = np.zeros((len(self.rows), 1))
        for node, weight in zip(_NODES, weights, strict=True):
            means += weight * self._unrounded((normal.means + node * normal.deviations)[:, None])
        return self._rounded(np.clip(means, self._floor, self._ceiling))[:, 0]

    def from_draws(self, draws: Array) -> Array:
        return self._rounded(self._unrounded(draws.T)).T

    def quantiles(self, levels: Array) -> Array:
        return self._rounded(self._unrounded(self.normal.quantiles(levels)))

    def table(self) -> tuple[Array, Array]:
        coding = self._coding
        is_rain = coding.least and self._may_be_dry.all()
        kind = (
            "counts" if coding.is_whole and self._is_whole.all() else "rain" if is_rain else "real"
        )
        grid = Grid.of(self._values, self.quantiles(OUTER_LEVELS), kind)
        check_size(
            "The posterior", [4, len(self.rows), len(grid.edges)], "Ask for it on a part of X."
        )
        # The largest values, before rounding, that stay at or below each edge.
        edges = np.where(self._is_whole, np.floor(grid.edges) + 0.5, grid.edges)
        scores = through(edges, coding.knots, coding.scores)
        if_dry = np.maximum(np.where(edges < coding.least, -np.inf, scores), coding.dry_below)
        reached = ndtr(self.normal.standardised(np.where(self._may_be_dry, if_dry, scores).T)).T
        reached = np.where(edges < self._floor, 0, np.where(edges >= self._ceiling, 1, reached))
        return grid.table(self._values, self.rows, reached)

    def _unrounded(self, scores: Array) -> Array:
        coding = self._coding
        values = np.clip(through(scores, coding.scores, coding.knots), self._floor, self._ceiling)
        if not coding.least:
            return values
        amounts = np.maximum(values, coding.least) * (scores >= coding.dry_below)
        return np.where(self._may_be_dry, amounts, values)

    def _rounded(self, values: Array) -> Array:
        return np.where(self._is_whole, np.rint(values) + 0.0, values)


class LabelGaps:
    """The missing `rows` of a column, with `normals` for each column of the coding."""

    def __init__(
        self, coding: LabelCoding, column: Column, rows: Array, normals: list[Normal]
    ) -> None:
        self._coding, self._codes, self.normal = coding, coding.codes(column), normals[0]
        self._kept = self._codes[rows] != UNSEEN
        self.rows = rows[self._kept]
        self.means = np.column_stack([each.means for each in normals])[self._kept]

    def point(self, strategy: str) -> Array:
        return self._coding.states[self._coding.proba(self.means).argmax(axis=1)]

    def from_draws(self, draws: Array) -> Array:
        """Each label keeps its probability, and draws that are high go to labels that are."""
        uniforms = ndtr(self.normal.standardised(draws))[:, self._kept]
        rising = np.argsort(self._coding.points[:, 0], kind="stable")
        cumulative = self._coding.proba(self.means)[:, rising].cumsum(axis=1)
        return self._coding.states[rising[sum(uniforms > each for each in cumulative.T[:-1])]]

    def table(self) -> tuple[Array, Array]:
        states = self._coding.states
        table = (self._codes[:, None] == np.arange(len(states))).astype(float)
        table[self._codes == UNSEEN], table[self.rows] = np.nan, self._coding.proba(self.means)
        return table, states
