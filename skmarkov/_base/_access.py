"""All that a tool, or a model made of others, may ask of a model.

The hooks are private so that they stay out of the estimators' public interface. Only these
functions call them from outside.
"""

from collections.abc import Iterable
from copy import copy
from typing import Any, TypeVar

from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._effects import Contrast
from skmarkov._base._estimator import unfreeze, widen_integers
from skmarkov._base._model import SeriesModel
from skmarkov._base._states import BY_SEQUENCE, StateModel
from skmarkov._base._tables import TableReader
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._inference.expanded import FixedChain
from skmarkov._inference.process import Process
from skmarkov._series.excerpts import Excerpts
from skmarkov._series.keys import Keys
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array

Model = TypeVar("Model", bound=SeriesModel)


def is_model(estimator: Any) -> bool:
    return isinstance(unfreeze(estimator), SeriesModel)


def check_model(estimator: Any, name: str = "estimator") -> Any:
    """The skmarkov model that `estimator` is, or has frozen."""
    model = unfreeze(estimator)
    if not is_model(model):
        raise TypeError(f"{name} must be a skmarkov model, such as MarkovChain(); got {model!r}.")
    return model


def traits_of(model: SeriesModel) -> Traits:
    return model._traits


def fit_traits_of(model: SeriesModel) -> FitTraits:
    return model._fit_traits


def shared_absorbing(models: Iterable[SeriesModel]) -> tuple[int, ...]:
    """The states that absorb in all of them."""
    each = [set(model._traits.absorbing) for model in models]
    return tuple(sorted(set.intersection(*each))) if each else ()


def keys_of(estimator: Any) -> Keys:
    """The keys of an estimator, or of the first step of a pipeline or search that has any."""
    estimator = unfreeze(estimator)
    parts = [
        estimator,
        *(estimator.get_params().values() if hasattr(estimator, "get_params") else []),
    ]
    each = (part._keys for part in map(unfreeze, parts) if isinstance(part, TableReader))
    return next((keys for keys in each if keys[:4] != Keys()[:4]), Keys())


def with_table_keys(model: Model, keys: Keys) -> Model:
    """A copy that reads X by these keys, where they say anything."""
    own = copy(model)
    own._store_keys(*keys.or_else(model._keys))
    return own


def table_for(model: SeriesModel, X: Any) -> Table:
    """The columns of X that a model reads, with their keys."""
    return model._select(X, reset=not hasattr(model, "n_parameters_"))


def layout_as(model: SeriesModel, table: Table) -> Layout:
    """Where a fitted model places the rows of a table that has its keys."""
    return model._layout(table, reset=False)


def learn_to_read(
    model: Model, table: Table, layout: Layout | None = None, keys: Keys | None = None
) -> tuple[Model, Panel]:
    """An unfitted clone that has learnt the table's states and frequency, and the table's panel.

    It takes the `keys` of the estimator that it serves, so that it also works on its own.
    """
    reader = clone(model)
    widen_integers(reader)
    if keys is not None:
        reader._store_keys(*keys)
    reader._check_params()
    return reader, reader._read_table(table, layout, reset=True)


def read(model: SeriesModel, X: Any) -> Panel:
    """X alone, as a fitted model reads it."""
    check_is_fitted(model)
    return model._read_table(model._select(X))


def read_rows(model: SeriesModel, X: Any) -> Panel:
    """X after what is remembered, as `predict` reads it."""
    if X is None:
        raise ValueError(
            "X must hold the rows in question. For the coming step, pass a row for each sequence "
            "with its name, the next time and any exog."
        )
    return model._read(X, needs_values=False)


def recall(model: SeriesModel, panel: Panel, horizon: int = 1) -> Panel:
    """The panel after what the model remembers of its sequences, for this many steps ahead."""
    return model._recalled(model._memory_for(horizon), panel, model._traits)


def read_as(model: SeriesModel, table: Table, layout: Layout | None = None) -> Panel:
    """The table as a model reads it, once it has learnt to."""
    return model._read_table(table, layout)


def encode_as(model: SeriesModel, table: Table) -> Array:
    """The modelled columns alone, by row."""
    return model._encode(table, reset=False)


def complete_cells(model: SeriesModel, panel: Panel, order: int) -> Array:
    """The cells whose windows are complete to `order`, in all that the model reads."""
    return model._complete(panel, order)


def fitted_on(reader: Model, panel: Panel) -> Model:
    """A copy of `reader` fitted to the panel. It keeps the states, seen there or not."""
    model = copy(reader)
    model._fit_panel(panel)
    return model


def lengthened(model: Model, order: int, panel: Panel | None) -> Model:
    """The model, ready to take turns with others of up to this order."""
    return model._lengthened(order, panel)


def process_of(model: SeriesModel, panel: Panel) -> Process:
    return model._process(panel)


def predictor_of(model: SeriesModel, panel: Panel) -> Process:
    """As the model's own methods predict. A model that is part of another gives `process_of`."""
    return model._predictor(panel)


def check_levels(model: SeriesModel, panel: Panel, steps: Array) -> None:
    """Warn if a covariate has a level there that the model's fit never saw."""
    model._check_levels(panel, steps)


def examples_of(model: SeriesModel) -> Excerpts | None:
    return model._examples


def contrasts_for(model: SeriesModel, rows: Excerpts) -> list[Contrast]:
    return model._contrasts(rows)


def error_root_of(model: SeriesModel) -> Array | None:
    return model._error_root()


def with_coefficients_moved(model: Any, step: Array) -> Any:
    moved = copy(model)
    moved._move_coefficients(step)
    return moved


def runaway_of(model: SeriesModel, panel: Panel, share: float) -> str | None:
    return model._runaway(panel, share)


def chain_of(model: SeriesModel) -> FixedChain:
    """A fitted model of states as one chain, which it must be."""
    if isinstance(model, StateModel):
        return model._chain()
    traits, name = model._traits, type(model).__name__
    if traits.is_seasonal:
        raise ValueError(
            "A Seasonal model has a different chain in each season. Use one of its estimators_. "
            f"{BY_SEQUENCE}"
        )
    if traits.n_hidden:
        raise ValueError(
            f"This {name} is not one chain on its states. Use one of its estimators_, or the "
            f"transition_matrix_ of its hidden states. {BY_SEQUENCE}"
        )
    raise ValueError(
        f"{name} has no single transition matrix. Fit MarkovChain or SmoothedChain. {BY_SEQUENCE}"
    )


def way_of_reading(model: Any) -> tuple[Any, ...]:
    """What models must share to take turns on one panel."""
    traits = traits_of(model)
    states, rule = [] if traits.states is None else traits.states.tolist(), traits.event_rule
    threshold = rule and (rule.threshold, rule.inclusive)
    return (
        type(model).__name__,
        states,
        threshold,
        f"{traits.width} column(s)",
        [*zip(traits.exog, traits.roles, strict=True)],
    )


def take_reading(model: SeriesModel, reader: SeriesModel) -> None:
    """Give a model made of others what their common reader has learnt of the table."""
    public = "states_", "n_features_in_", "feature_names_in_"
    for name in (*public, "_names", "_exog_names", "_roles", "_flags", "_changes", "_drift"):
        model.__dict__.pop(name, None)
        if hasattr(reader, name):
            setattr(model, name, getattr(reader, name))
