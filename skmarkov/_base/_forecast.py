"""Forecasts in the shape that the caller's series has."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.labels import state_index
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, check_levels


@dataclass(frozen=True)
class Forecast:
    """The laws of the steps after a panel, in the order (column, sequence, step)."""

    law: Any
    history: Panel
    n_steps: int

    def points(self) -> Any:
        return self.arrange(self.law.point())

    def probabilities(self) -> Any:
        return self.arrange(self.law.proba, state_index(self.law.states))

    def quantiles(self, q: Any) -> Any:
        levels = check_levels(q)
        values = self.law.quantiles(levels)
        return self.arrange(values, pd.Index(levels)) if np.ndim(q) else self.arrange(values[:, 0])

    def arrange(self, values: Array, labels: pd.Index | None = None) -> Any:
        """An array shaped as a prediction is, or pandas on the future index."""
        panel, values = self.history, self.history.by_row(values)
        if panel.layout.index is None:
            return values
        index = panel.layout.future_index(self.n_steps)
        if labels is None and panel.n_columns == 1:
            return pd.Series(values, index, name=panel.names[0] or None)
        columns = pd.Index(panel.names)
        if labels is not None:
            several = panel.n_columns > 1
            columns = pd.MultiIndex.from_product([columns, labels]) if several else labels
        return pd.DataFrame(values.reshape(len(index), -1), index, columns)
