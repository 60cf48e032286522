"""X as a panel, with or without a model to read it."""

from copy import copy
from numbers import Integral
from typing import Any

from skmarkov._base._access import (
    fitted_on,
    is_model,
    learn_to_read,
    read,
    table_for,
    with_table_keys,
)
from skmarkov._base._estimator import unfreeze
from skmarkov._base._model import SeriesModel
from skmarkov._series.keys import Keys
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._series.table import Table
from skmarkov._utils.codes import UNSEEN
from skmarkov._utils.validation import Array
from skmarkov.chains import MarkovChain


def read_labels(X: Any, keys: Keys, states: Any, order: int = 1) -> tuple[MarkovChain, Panel]:
    """X as codes, and an unfitted chain that has learnt to read it."""
    chain = with_table_keys(MarkovChain(order, states=states), keys)
    return learn_to_read(chain, table_for(chain, X))


def read_states(X: Any, keys: Keys, states: Any) -> tuple[Panel, Array]:
    """X as codes, and the labels that they stand for."""
    reader, panel = read_labels(X, keys, states)
    if not panel.known.any():
        raise no_window_error(panel, 0)
    return panel, reader.states_


def as_model(model: Any, name: str = "model") -> Any:
    """The model itself, out of any ``FrozenEstimator``."""
    inner = unfreeze(model)
    if not is_model(inner):
        raise ValueError(
            f"{name} must be a skmarkov model, such as MarkovChain(); got {model!r:.60}. For a "
            "pipeline, pass its last step and the transformed X."
        )
    return inner


def is_ready(model: Any) -> bool:
    return hasattr(model, "n_parameters_")


def read_afresh(model: Any, table: Table) -> tuple[Any, Panel]:
    """An unfitted clone that has learnt to read the table, and the table as it reads it."""
    return learn_to_read(repeatable(model), table)


def repeatable(model: Any) -> Any:
    """A copy whose fits show no progress bar and do not vary from one run to the next."""
    model = copy(model)
    for name, value in list(vars(model).items()):
        if isinstance(value, SeriesModel):
            setattr(model, name, repeatable(value))
        elif name == "random_state" and not isinstance(value, Integral):
            model.random_state = 0
        elif name == "verbose":
            model.verbose = False
    return model


def ready_on(model: Any, X: Any) -> tuple[Any, Panel]:
    """The model, or a clone fitted to X if it is not ready, and X as that reads it."""
    model = as_model(model)
    if is_ready(model):
        return model, read(model, X)
    reader, panel = read_afresh(model, table_for(model, X))
    return fitted_on(reader, panel), panel


def check_no_strangers(model: Any, panel: Panel) -> None:
    """A label outside the null's states would drop out of the windows, and the evidence too."""
    if panel.values.dtype.kind != "f" and (panel.values == UNSEEN).any():
        row = panel.layout.to_rows(panel.values == UNSEEN).any(axis=0).argmax()
        raise ValueError(
            f"Row {row} of X is not among the null's states, {model.states_[:8].tolist()}. Give "
            "the null all the labels in `states`."
        )
