"""What the imputer asks of the gaps of a panel, whatever its posterior."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel, is_missing
from skmarkov._utils.validation import Array


class Gaps(ABC):
    """The missing values of a panel. Results have one entry for each of `cells`."""

    def __init__(self, panel: Panel, layout: Layout, unknown: Array, causal: bool) -> None:
        self.panel, self.layout, self.causal = panel, layout, causal
        # Skipped steps and unseen labels are summed over, but there is nothing to fill there.
        rows = self.layout.rows_at(unknown % self.layout.n_steps)
        fillable = (rows >= 0) & is_missing(panel.flat[unknown])
        self._wanted: Any = slice(None) if fillable.all() else fillable
        self.rows, self.cells = rows[self._wanted], unknown[self._wanted]

    @abstractmethod
    def fill(self, strategy: str, count_state: Any, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Of shape (n_draws, n_cells)."""

    @abstractmethod
    def quantiles(self, levels: Array) -> Array:
        """Of shape (n_cells, n_levels)."""

    @abstractmethod
    def tables(self) -> Iterator[tuple[Array, Array]]:
        """For each column, the probabilities of all its rows, and the labels that they are of."""

    def settled_values(self) -> Any:
        """What the causal path takes each gap to be when it fills the next, in a panel's units."""
        return self.panel.blank  # medians do not build on each other

    def columns(self) -> list[slice]:
        """Where each column of the panel lies in `cells`."""
        firsts = np.arange(self.panel.n_columns + 1) * self.layout.n_steps
        cuts = np.searchsorted(self.cells, firsts).tolist()
        return list(map(slice, cuts[:-1], cuts[1:]))
