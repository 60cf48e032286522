"""Scores of how well an imputer recovers values that were hidden from it."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from skmarkov._base._access import keys_of
from skmarkov._base._columnwise import as_matrix
from skmarkov._series import clock
from skmarkov._series.keys import modelled_positions, with_keys
from skmarkov._series.labels import missing_rows
from skmarkov._series.numbers import is_numeric, read_numbers
from skmarkov._series.placing import Reading, layout_of
from skmarkov._series.table import Table, split_columns
from skmarkov._tools.following import source_columns
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_integer,
    check_number,
    check_option,
)

Metric: TypeAlias = Literal["accuracy", "mae", "rmse"]


def imputation_scorer(
    metric: Metric = "accuracy",
    *,
    fraction: float = 0.1,
    block_length: int = 3,
    random_state: Seed = 0,
) -> "ImputationScorer":
    """A scorer that hides blocks of observed values and measures how well they come back.

    It takes `MarkovImputer`, scikit-learn's imputers, and pipelines of transformers that hold
    one; values are compared as the last step returns them. Every candidate meets the same blocks.

    Parameters
    ----------
    metric : {"accuracy", "mae", "rmse"}, default="accuracy"
        The share recovered exactly, the mean absolute error, or the root mean squared error.
    fraction : float, default=0.1
        About which share of each column is hidden.
    block_length : int, default=3
        The rows in a block. Blocks never touch; choose the length of the gaps that you must fill.
    random_state : int, RandomState or Generator, default=0
        Seeds the choice of blocks.

    Returns
    -------
    callable
        ``scorer(imputer, X)``, for ``scoring=``. Errors are negated, so greater is better.

    Examples
    --------
    >>> from skmarkov import MarkovChain, MarkovImputer
    >>> from skmarkov.metrics import imputation_scorer
    >>> x = [0, 0, 1, 1] * 50
    >>> imputation_scorer()(MarkovImputer(MarkovChain(order=2)).fit(x), x)
    1.0
    """
    check_option("metric", metric, get_args(Metric))
    check_number("fraction", fraction, 0, 1, strict=True)
    check_integer("block_length", block_length, 1)
    seed = (
        random_state
        if isinstance(random_state, int)
        else as_generator(random_state).integers(2**32)
    )
    return ImputationScorer(metric, fraction, int(block_length), int(seed))


@dataclass(frozen=True)
class ImputationScorer:
    metric: str
    fraction: float
    block_length: int
    random_state: int

    def __reduce__(self) -> Any:
        return partial(imputation_scorer, **asdict(self)), ()

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        raw, rng = split_columns(X), as_generator(self.random_state)
        keys = keys_of(estimator)
        raw, ranks = with_keys(raw, keys), np.arange(raw.n_rows)
        if raw.keys is not None:  # a block is of neighbours in time, wherever their rows are
            ranks = np.argsort(np.argsort(layout_of(raw, Reading(clock.EVENT)).row_steps))
        hidden = [np.zeros(raw.n_rows, bool)] * len(raw.columns)
        for i in modelled_positions(raw, keys.target, ()):
            hidden[i] = self._blocks(raw.n_rows, rng)[ranks] & ~missing_rows(raw.columns[i])
        truth = split_columns(estimator.transform(X))
        filled = split_columns(estimator.transform(_hide(raw, hidden)))
        sources = source_columns(raw, truth)
        results = [
            self._measure(truth.columns[i][hidden[source]], filled.columns[i][hidden[source]])
            for i, source in enumerate(sources)
            if source is not None and hidden[source].any()
        ]
        if not results:
            raise ValueError(
                "No hidden value could be scored. X needs observed values, and the imputer must "
                "keep its columns' names or positions."
            )
        mean = float(np.concatenate(results).mean())
        return (
            mean if self.metric == "accuracy" else -(mean**0.5 if self.metric == "rmse" else mean)
        )

    def _blocks(self, n_rows: int, rng: np.random.Generator) -> Array:
        """Blocks placed uniformly at random, with a row before, between and after them."""
        length = min(self.block_length, max(n_rows - 2, 1))
        n_blocks = max(min(round(self.fraction * n_rows / length), (n_rows - 1) // (length + 1)), 1)
        slots = np.sort(rng.choice(max(n_rows - n_blocks * length - 1, 1), n_blocks, replace=False))
        starts = slots + (n_rows > 1) + length * np.arange(n_blocks)
        hidden = np.zeros(n_rows, bool)
        hidden[starts[:, None] + np.arange(length)] = True
        return hidden

    def _measure(self, truth: Any, filled: Any) -> Array:
        if self.metric != "accuracy":
            errors = read_numbers(filled) - read_numbers(truth)
            return errors**2 if self.metric == "rmse" else np.abs(errors)
        if is_numeric(truth) and len(pd.unique(truth)) > 20 and (read_numbers(truth) % 1).any():
            raise ValueError("Measurements never come back exactly. Use metric='mae' or 'rmse'.")
        return np.asarray(truth, dtype=object) == np.asarray(filled, dtype=object)


def _hide(raw: Table, hidden: list[Array]) -> Any:
    """A copy of the table with these cells missing, in a form that the fitted steps accept."""
    columns = [raw.to_pandas(i).mask(rows) for i, rows in enumerate(hidden)]
    if raw.is_named:
        return columns[0] if raw.is_flat else pd.concat(columns, axis=1).set_axis(raw.names, axis=1)
    arrays = [
        each.to_numpy(float, na_value=np.nan) if each.dtype.kind in "iuf" else each
        for each in columns
    ]
    return as_matrix(arrays)[:, 0] if raw.is_flat else as_matrix(arrays)
