"""One window of a backtest: its forecasts, beside what came and what a naive forecast said."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._access import encode_as, predictor_of, read_as, recall, table_for, traits_of
from skmarkov._base._ahead import target_columns, transformed_ahead
from skmarkov._base._pipelines import final_model, layout_for, steps_of, transformed
from skmarkov._base._traits import Traits
from skmarkov._series.covariates import positions_of
from skmarkov._series.panel import Panel
from skmarkov._series.rows import blanked, joined, take_rows
from skmarkov._series.table import Table, split_columns
from skmarkov._series.timing import PAST, STATIC
from skmarkov._tools.following import actual_values, held_rows, numbers_of
from skmarkov._tools.naive import DECILES, Naive, changes_at, latest_known
from skmarkov._utils.segments import list_ranges
from skmarkov._utils.validation import Array, check_size
from skmarkov.model_selection._windows import Window


def forecast_window(
    fitted: Any, X: Any, window: Window, levels: Array | None
) -> tuple[Window, pd.DataFrame]:
    """The window as it was scored; and its rows for each modelled column in turn, by its name."""
    model, shown = final_model(fitted), np.union1d(window.past, window.test)
    traits, X = traits_of(model), take_rows(X, shown)
    if levels is not None and not traits.is_numeric:
        raise ValueError("Quantiles need numbers, but this model predicts labels. Leave q out.")
    past, test = (np.searchsorted(shown, rows) for rows in (window.past, window.test))
    truth = table_for(model, transformed(fitted, X))
    exog = positions_of(traits.exog, truth)
    modelled = [i for i in range(len(truth.columns)) if i not in exog]
    panel, values = _blinded(fitted, X, truth, past), truth.select(modelled)
    origins = panel.layout.row_steps[test] - (window.horizons - 1)
    if traits.absorbing and len(modelled) == 1:
        has_ended = np.isin(encode_as(model, values.take(test))[0], traits.absorbing)
        owners = panel.layout.sequences_of_rows()[test]
        window, picks = window.continued(has_ended, owners)
        origins, test = (origins + window.n_steps * owners)[picks], test[picks]
        panel = panel.extended(window.n_steps)[0]
    is_held = held_rows(split_columns(X), truth, modelled)[:, test].ravel()
    actual, codes = actual_values(model, values.take(test))
    is_ahead = np.zeros(panel.layout.n_steps, bool)
    is_ahead[list_ranges(origins, window.horizons)] = True
    panel, cells = replace(panel, is_ahead=is_ahead), panel.cells(origins + window.horizons - 1)
    law: Any = predictor_of(model, panel).predict(cells)
    columns = {"actual": _masked(actual, is_held), "forecast": law.point()}
    if levels is None and traits.states is not None:
        columns["likelihood"] = np.where(is_held, np.exp(law.log_proba(codes)), np.nan)
        columns |= _naive_labels(panel, cells, np.tile(window.horizons, len(modelled)), traits)
    else:
        naive = Naive.of(numbers_of(panel, traits), panel.layout)
        columns["naive"], columns["naive_std"] = naive.forecast(cells)
        columns["scale"] = naive.scales[naive.series_at(cells)]
        levels = DECILES if levels is None else levels
        quantiles = law.quantiles(levels).T if levels.size else []
        columns |= {f"q{x:.12g}": each for x, each in zip(levels, quantiles, strict=True)}
    if traits.states is not None:
        check_size("These probabilities", [len(cells), len(traits.states)], "Use fewer windows.")
        names = [f"proba_{state}" for state in traits.states.tolist()]
        columns |= dict(zip(names, law.proba.T, strict=True))
    return window, pd.DataFrame(columns).set_axis(np.repeat([*map(str, panel.names)], len(test)))


def _blinded(fitted: Any, X: Any, truth: Table, past: Array) -> Panel:
    """The panel of X with values in the `past` rows alone, which owe nothing to the later ones."""
    model, later = final_model(fitted), np.delete(np.arange(truth.n_rows), past)
    history, has_steps = take_rows(X, past), len(steps_of(fitted)) > 1
    before, ahead = table_for(model, transformed(fitted, history)), truth
    known = positions_of(traits_of(model).exog_to_come, truth)
    if known and has_steps:
        ahead = transformed_ahead(fitted, X, past, target_columns(fitted, history))
    places = np.argsort(np.append(past, later))
    columns = [
        joined(own, ahead.columns[i][later] if i in known else own[0 * later])[places]
        for i, own in enumerate(before.columns)
    ]
    for i in positions_of(traits_of(model).names_of(PAST, STATIC), truth):
        columns[i] = blanked(columns[i], places >= len(past))
    panel = read_as(model, replace(truth, columns=columns))
    if has_steps:
        _check_same_rows(layout_for([fitted], X), panel.layout)
    return recall(model, panel.hiding(panel.layout.to_grid(places >= len(past), False)))


def _check_same_rows(given: Any, read: Any) -> None:
    is_same_order = np.array_equal(np.argsort(given.row_steps), np.argsort(read.row_steps))
    if given.n_sequences != read.n_sequences or not is_same_order:
        raise ValueError(
            "The pipeline changes the order of the rows, or loses their sequences and times. Sort "
            "X beforehand, and let each step hand on the keys: set_output(transform='pandas')."
        )


def _naive_labels(panel: Panel, cells: Array, horizons: Array, traits: Traits) -> dict[str, Any]:
    """The last state, and how often the state was the same so many steps later."""
    assert traits.states is not None
    codes = np.where(panel.known, panel.values, np.nan)
    sources, shares = latest_known(codes, panel.layout, cells, 1), np.empty(len(cells))
    for horizon in np.unique(horizons):
        changes = changes_at(codes, panel.layout, horizon)
        n_same, n_pairs = np.count_nonzero(changes == 0), np.count_nonzero(~np.isnan(changes))
        shares[horizons == horizon] = (n_same + 1) / (n_pairs + len(traits.states))
    last = traits.states[np.maximum(panel.flat[sources], 0)]
    return {"naive": _masked(last, sources >= 0), "naive_proba": shares}


def _masked(values: Array, is_kept: Array) -> Any:
    """Whole numbers and booleans keep their type beside missing values."""
    if is_kept.all():
        return values
    return pd.Series(pd.array(values) if values.dtype.kind in "biu" else values).where(is_kept)
