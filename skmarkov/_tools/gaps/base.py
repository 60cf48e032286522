"""What the imputer asks of the gaps in the columns of one model, whatever its posterior."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel, is_missing
from skmarkov._utils.validation import Array


class Gaps(ABC):
    """Each result has an item for each column, about the missing rows in `rows_by_column`."""

    rows_by_column: list[Array]

    @abstractmethod
    def fills(self, strategy: str, count_state: Any, rng: np.random.Generator) -> list[Array]: ...

    @abstractmethod
    def draws(self, n_draws: int, rng: np.random.Generator) -> list[Array]:
        """Of shape (n_draws, n_missing)."""

    @abstractmethod
    def tables(self) -> Iterator[tuple[Array, Array]]:
        """The probabilities of all the rows, and the labels that they are of."""


class PanelGaps(Gaps):
    """The missing values of a panel. A subclass answers for all of `cells` at once."""

    def __init__(self, panel: Panel, layout: Layout, unknown: Array, causal: bool) -> None:
        self.panel, self.layout, self.causal = panel, layout, causal
        # Skipped steps and unseen labels are marginalised, but there is nothing to fill there.
        rows = layout.rows_at(unknown % layout.n_steps)
        fillable = (rows >= 0) & is_missing(panel.flat[unknown])
        self._wanted: Any = slice(None) if fillable.all() else fillable
        self.rows, self.cells = rows[self._wanted], unknown[self._wanted]
        self.rows_by_column = self.by_column(self.rows)

    @abstractmethod
    def fill(self, strategy: str, count_state: Any, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def sample(self, n_draws: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def quantiles(self, levels: Array) -> Array: ...

    def settled_values(self) -> Any:
        """What the causal path takes each gap to be when it fills the next, in a panel's units."""
        return self.panel.blank  # medians do not build on each other

    def fills(self, strategy: str, count_state: Any, rng: np.random.Generator) -> list[Array]:
        return self.by_column(self.fill(strategy, count_state, rng))

    def draws(self, n_draws: int, rng: np.random.Generator) -> list[Array]:
        return self.by_column(self.sample(n_draws, rng), axis=1)

    def by_column(self, results: Array, axis: int = 0) -> list[Array]:
        firsts = np.arange(1, self.panel.n_columns) * self.layout.n_steps
        return np.split(results, np.searchsorted(self.cells, firsts), axis)
