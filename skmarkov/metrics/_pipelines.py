"""Following raw data through a pipeline, to tell observed values from filled ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import check_model, process_of, read_as, traits_of
from skmarkov._base._estimator import unfreeze
from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._inference.process import Process
from skmarkov._series.covariates import positions_of
from skmarkov._series.labels import missing_rows
from skmarkov._series.panel import Panel, is_missing
from skmarkov._series.table import Table, read_table, split_columns
from skmarkov._utils.validation import Array
from skmarkov.impute import MarkovImputer


@dataclass(frozen=True)
class Scored:
    """What the final model of a pipeline reads."""

    model: SeriesModel
    table: Table  # the modelled columns
    panel: Panel
    observed: Array  # shaped as `panel.values`: which cells the raw data held

    @property
    def traits(self) -> Traits:
        return traits_of(self.model)

    @property
    def process(self) -> Process:
        return process_of(self.model, self.panel)


def follow(estimator: Any, X: Any) -> Scored:
    """Run X through the pipeline's transformers, if there are any."""
    transformed, looks_ahead, final = X, False, _unwrap(estimator)
    while isinstance(final, Pipeline):
        for _, step in final.steps[:-1]:
            if step is not None and step != "passthrough":
                transformed, looks_ahead = (
                    step.transform(transformed),
                    looks_ahead or _looks_ahead(step),
                )
        final = _unwrap(final.steps[-1][1])
    model = check_model(final, "The estimator, or the last step of its pipeline,")
    check_is_fitted(model)
    table = read_table(transformed)
    panel = read_as(model, table)
    exog = positions_of(traits_of(model).exog, table)
    modelled = [i for i in range(len(table.columns)) if i not in exog]
    raw = table if transformed is X else split_columns(X)
    held = np.array([~missing_rows(column) for column in raw.columns])
    sources = source_columns(raw, table)
    rows = np.array(
        [held.all(axis=0) if sources[i] is None else held[sources[i]] for i in modelled]
    )
    observed = panel.layout.to_grid(rows, False)
    if looks_ahead:
        # A value filled from both sides gives away the row after it.
        panel = panel.hiding(~observed)
    return Scored(model, table.select(modelled), panel, observed & ~is_missing(panel.values))


def source_columns(raw: Table, result: Table) -> list[int | None]:
    """The raw column behind each column of the result: by name, else by position, else None."""
    if raw.n_rows != result.n_rows:
        raise ValueError(
            f"The pipeline turned {raw.n_rows} rows into {result.n_rows}, so they cannot be "
            "matched. Resample before the pipeline."
        )
    places = {name: i for i, name in enumerate(raw.names) if isinstance(name, str)}
    by_name = [places.get(name, places.get(str(name).rpartition("__")[2])) for name in result.names]
    if any(place is not None for place in by_name):
        return by_name
    n_raw, n_columns = len(raw.columns), len(result.columns)
    return [i if i < n_raw <= n_columns else None for i in range(n_columns)]


def _unwrap(estimator: Any) -> Any:
    estimator = unfreeze(estimator)
    return (
        _unwrap(estimator.best_estimator_) if hasattr(estimator, "best_estimator_") else estimator
    )


def _looks_ahead(step: Any) -> bool:
    step = unfreeze(step)
    parts = [step, *(step.get_params().values() if hasattr(step, "get_params") else [])]
    return any(isinstance(part, MarkovImputer) and not part.causal for part in map(unfreeze, parts))
