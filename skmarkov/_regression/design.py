"""A design matrix in blocks. A category stays a column of codes, however many levels it has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._regression.terms import Cases, Term, linear_terms
from skmarkov._series.setting import Setting
from skmarkov._utils.validation import Array, check_size
from skmarkov._utils.weighted import centres_and_spreads

_FEW_COLUMNS = 8  # of a category, which are then quicker written out


class Columns(NamedTuple):
    """Rows of numbers, or the rows of `table` at the codes, less `shift`."""

    values: Array
    table: Any = None
    shift: Any = 0.0

    @property
    def width(self) -> int:
        return int((self.values if self.table is None else self.table).shape[1])

    def dense(self) -> Array:
        return self.values if self.table is None else _dense(self.table[self.values]) - self.shift

    def times(self, coef: Array) -> Array:
        if self.table is None:  # unlike a matrix product, this rounds each row alike in any company
            return np.einsum("nj,j...->n...", self.values, coef)
        return (self.table @ coef - (self.shift + np.zeros(self.width)) @ coef)[self.values]

    def totals(self, weights: Any) -> Array:
        """The transpose times `weights`, which may be a sparse matrix."""
        if self.table is None:
            return self.values.T @ weights
        sums = self.indicators(np.ones(len(self.values))).T @ weights
        shifts = np.multiply.outer(self.shift + np.zeros(self.width), sums.sum(axis=0))
        return _dense(self.table.T @ sums) - shifts

    def indicators(self, weights: Array) -> Any:
        starts, shape = np.arange(len(weights) + 1), (len(weights), self.table.shape[0])
        return sparse.csr_array((weights, self.values, starts), shape)


@dataclass(frozen=True)
class Design:
    blocks: list[Columns]

    @classmethod
    def of(cls, terms: Sequence[Term], cases: Cases) -> "Design":
        narrow = sum(len(x.labels) for x in terms if x.table is None)
        check_size("The terms", [len(cases.steps), narrow], "Use fewer covariates or rows.")
        blocks = (Columns(term.values(cases), term.table) for term in terms)
        return cls.joined(np.empty((len(cases.steps), 0)), *blocks)

    @classmethod
    def linear(cls, setting: Setting, steps: Any = slice(None)) -> "Design":
        """Of the `linear_terms`."""
        steps = np.arange(setting.panel.layout.n_steps)[steps] if type(steps) is slice else steps
        return cls.of(linear_terms(setting.calendar, setting.covariates), Cases(setting, steps))

    @classmethod
    def joined(cls, *parts: "Array | Columns | Design") -> "Design":
        """Side by side."""
        blocks: list[Columns] = []
        each = [x if isinstance(x, Columns | Design) else Columns(x) for x in parts]
        flat = [block for x in each for block in (x.blocks if isinstance(x, Design) else [x])]
        for is_coded, run in groupby(
            flat, lambda x: x.table is not None and x.width > _FEW_COLUMNS
        ):
            own = list(run)
            if is_coded or (len(own) == 1 and own[0].table is None):
                blocks += own
            else:
                blocks.append(Columns(np.hstack([x.dense() for x in own], dtype=float)))
        return cls(blocks)

    def __len__(self) -> int:
        return len(self.blocks[0].values)

    @property
    def width(self) -> int:
        return sum(block.width for block in self.blocks)

    def __getitem__(self, rows: Any) -> "Design":
        return Design([block._replace(values=block.values[rows]) for block in self.blocks])

    def __matmul__(self, coef: Array) -> Any:
        return sum(block.times(own) for block, own in self._with(coef))

    def dense(self) -> Array:
        check_size("The terms", [len(self), self.width], "Use fewer levels or rows.")
        parts = [block.dense() for block in self.blocks]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def totals(self, weights: Any) -> Array:
        """The transpose times `weights`."""
        return np.concatenate([block.totals(weights) for block in self.blocks])

    def gram(self, weights: Array) -> Array:
        """The weighted sums of the products of the columns."""
        if len(self.blocks) == 1 and self.blocks[0].table is None:
            return gram(self.blocks[0].values, weights)
        parts = []
        for block in self.blocks:
            if block.table is None:
                parts.append(self.totals(block.values * weights[:, None]))
            else:
                rows = _dense(block.table) - block.shift
                parts.append(self.totals(block.indicators(weights)) @ rows)
        return np.hstack(parts)

    def centres_and_spreads(self, weights: Array) -> tuple[Array, Array]:
        """Of each column. A constant one has an infinite spread, so that it standardises to 0."""
        found = []
        for values, table, shift in self.blocks:
            if table is None:
                found.append(centres_and_spreads(values, weights))
                continue
            shares = np.bincount(values, weights, table.shape[0]) / weights.sum()
            means = shares @ table
            variances = shares @ table**2 - means**2
            found.append((means - shift, np.sqrt(np.where(variances > 1e-14, variances, np.inf))))
        centres, spreads = map(np.concatenate, zip(*found, strict=True))
        return centres, spreads

    def standardised(self, centres: Any, spreads: Any = 1.0) -> "Design":
        blocks = []
        units = np.column_stack(np.broadcast_arrays(centres, spreads, np.ones(self.width)))
        for (values, table, shift), own in self._with(units):
            if table is None:
                blocks.append(Columns((values - own[:, 0]) / own[:, 1]))
            else:
                scaled = table / own[:, 1]
                scaled = sparse.csr_array(scaled) if sparse.issparse(table) else scaled
                blocks.append(Columns(values, scaled, (shift + own[:, 0]) / own[:, 1]))
        return Design(blocks)

    def subset(self, kept: Array) -> "Design":
        """The columns of a mask."""
        return Design(
            [
                Columns(x.values[:, own])
                if x.table is None
                else Columns(x.values, x.table[:, own], (x.shift + np.zeros(x.width))[own])
                for x, own in self._with(kept)
            ]
        )

    def keys(self) -> list[Array]:
        """Columns that are all equal where the rows are."""
        return [each for block in self.blocks for each in np.atleast_2d(block.values.T)]

    def _with(self, by_column: Array) -> Iterator[tuple[Columns, Array]]:
        first = 0
        for block in self.blocks:
            yield block, by_column[first : first + block.width]
            first += block.width


def gram(design: Array, weights: Array) -> Array:
    if weights.min() < 0:
        return (design.T * weights) @ design
    scaled = design.T * np.sqrt(weights)
    return scaled @ scaled.T  # NumPy sees the symmetry, and does half the work


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
