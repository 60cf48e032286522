"""Following raw data through a pipeline, to tell observed values from filled ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._base._access import encode_as, predictor_of, read_as, recall, table_for, traits_of
from skmarkov._base._estimator import unfreeze
from skmarkov._base._model import SeriesModel
from skmarkov._base._pipelines import final_model, steps_of, transformed
from skmarkov._base._traits import Traits
from skmarkov._inference.process import Process
from skmarkov._series.covariates import positions_of
from skmarkov._series.endings import after_states
from skmarkov._series.labels import as_labels, missing_rows
from skmarkov._series.numbers import read_each, read_numbers
from skmarkov._series.panel import Panel, is_missing
from skmarkov._series.table import Table, split_columns
from skmarkov._utils.codes import UNSEEN
from skmarkov._utils.segments import starts_of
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

    @cached_property
    def process(self) -> Process:
        return predictor_of(self.model, self.panel)

    @cached_property
    def stops_when_absorbed(self) -> bool:
        """Whether the model has absorbing states, and no row of X follows one."""
        absorbing = self.traits.absorbing
        return bool(absorbing) and not (after_states(self.panel, absorbing) & self.observed).any()

    def predict(self, cells: Array, horizon: int) -> Any:
        """Given also, if only such sequences have a row, that none was absorbed a step earlier."""
        law: Any = self.process.predict(cells, horizon)
        if horizon == 1 or not self.stops_when_absorbed:
            return law
        absorbing, proba = np.array(self.traits.absorbing), law.proba.copy()
        if (later := np.flatnonzero(cells > starts_of(self.panel.offsets, cells))).size:
            before: Any = self.process.predict(cells[later] - 1, horizon - 1)
            proba[np.ix_(later, absorbing)] -= before.proba[:, absorbing]
        totals = np.maximum(proba, 0, out=proba).sum(axis=1, keepdims=True)
        return replace(law, proba=np.divide(proba, totals, out=law.proba.copy(), where=totals > 0))

    @property
    def numbers(self) -> Array:
        return numbers_of(self.panel, self.traits)


def follow(estimator: Any, X: Any, horizon: int = 1) -> Scored:
    """Run X through any transformers, and recall enough of its past for this horizon."""
    model, result = final_model(estimator), transformed(estimator, X)
    table = table_for(model, result)
    panel = recall(model, read_as(model, table), horizon)
    exog = positions_of(traits_of(model).exog, table)
    modelled = [i for i in range(len(table.columns)) if i not in exog]
    rows = held_rows(table if result is X else split_columns(X), table, modelled)
    observed = panel.layout.to_grid(rows, False)
    if any(map(_looks_ahead, steps_of(estimator)[:-1])):
        # A value filled from both sides gives away the row after it.
        panel = panel.hiding(panel.layout.to_grid(~rows, False))
    return Scored(model, table.select(modelled), panel, observed & ~is_missing(panel.values))


def held_rows(raw: Table, result: Table, columns: list[int]) -> Array:
    """For each of these columns of the result, the rows in which the raw data held a value."""
    held, sources = np.array([~missing_rows(x) for x in raw.columns]), source_columns(raw, result)
    return np.array([held.all(axis=0) if sources[i] is None else held[sources[i]] for i in columns])


def actual_values(model: SeriesModel, table: Table) -> tuple[Array, Array]:
    """One modelled column after another: the values as the model predicts them, and their codes."""
    if (states := traits_of(model).states) is None:
        numbers = read_each(table, read_numbers).ravel()
        return numbers, numbers
    codes = encode_as(model, table).ravel()
    labels = states[np.maximum(codes, 0)]
    if (is_new := codes == UNSEEN).any():
        raw = np.concatenate([np.asarray(column, object) for column in table.columns])
        labels = as_labels(np.where(is_new, raw, labels.astype(object)).tolist())
    return labels, codes


def numbers_of(panel: Panel, traits: Traits) -> Array:
    """The values as floats: labels that are numbers as themselves, and others as their codes."""
    values = panel.values
    if traits.states is not None and traits.states.dtype.kind in "biuf":
        values = traits.states[np.maximum(values, 0)]
    return np.where(panel.known, values, np.nan)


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


def _looks_ahead(step: Any) -> bool:
    parts = [step, *(step.get_params().values() if hasattr(step, "get_params") else [])]
    return any(isinstance(part, MarkovImputer) and not part.causal for part in map(unfreeze, parts))
