"""Each row's prediction as a sum over its inputs."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._access import examples_of, predictor_of, process_of, read_rows, traits_of
from skmarkov._base._effects import N_EXAMPLES, excerpts_at, open_steps, predictions
from skmarkov._base._pipelines import final_model, transformed
from skmarkov._base._traits import Traits
from skmarkov._inference.process import Process
from skmarkov._series.excerpts import Excerpts
from skmarkov._series.frames import new_frame
from skmarkov._series.labels import state_codes
from skmarkov._series.sampling import sampled
from skmarkov._series.table import split_columns
from skmarkov._utils.validation import Array, show, warn
from skmarkov.inspection._shapley import shapley_values

_OTHERS = ["calendar", "last_value", "longer_past"]
_FEWEST_EXAMPLES = 20


def explain(model: Any, X: Any, *, state: Any = None) -> pd.DataFrame | Any:
    """Split each row's prediction into a baseline and what each of its inputs adds.

    The parts are Shapley values: an input is credited with the change that it makes, on average
    over orders in which the inputs of a typical training row are replaced by this row's. They tell
    how the model uses its inputs, not what would follow from changing one in the world.

    The typical rows and the orders are a seeded sample, the same in every call. So the parts add up
    exactly, and an unused input gets 0, but the split among inputs that interact is approximate.

    Parameters
    ----------
    model : fitted model, pipeline or search
        A model with covariates, a calendar or `memory` keeps some of its training rows to compare
        with. For any other, the rows of X serve.
    X : Series, DataFrame or array-like
        The rows to explain, as for `predict`. To explain the coming step, pass a row for each
        remembered sequence, with its keys and any `exog`.
    state : label or list of labels, optional
        Explain the probability of this state, or of any of these. By default the mean is explained,
        which needs values that are numbers.

    Returns
    -------
    DataFrame
        A row for each row of X, on its index or in its library. The columns add up to the
        prediction, in its own units. With several modelled columns, each has its own.

        - ``baseline``: the average prediction for typical rows.
        - One column for each covariate, under its name.
        - ``calendar``: the row's date, and how long its sequence has lasted. In continuous time,
          the wait since the row before.
        - ``last_value``, ``longer_past``: the step before the row, and all the earlier ones.

    See Also
    --------
    marginal_effects : The average effect of each covariate.
    skmarkov.plot.explanation : Draws the result.

    Examples
    --------
    >>> from skmarkov import LogisticChain
    >>> from skmarkov.datasets import load_seattle_weather
    >>> from skmarkov.inspection import explain
    >>> days = load_seattle_weather().assign(wet=lambda table: table["precipitation"] > 0)
    >>> model = LogisticChain(exog=["wind"], target="wet").fit(days)
    >>> explain(model, days, state=True).loc[["2015-12-10"]].round(1)
                baseline  wind  calendar  last_value  longer_past
    date
    2015-12-10       0.4   0.2       0.0         0.2          0.1
    """
    fitted, X = final_model(model), transformed(model, X)
    panel, traits = read_rows(fitted, X), traits_of(fitted)
    names = ["baseline", *map(str, traits.exog), *_OTHERS]
    if len(set(names)) < len(names):
        taken = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{show(taken)} names a covariate and a part of the result. Rename it.")
    worths, process = _worths(traits, state), predictor_of(fitted, panel)

    def predict(rows: Excerpts) -> Array:
        return predictions(partial(process_of, fitted), rows, panel.layout) @ worths

    steps, copies = np.unique(panel.layout.row_steps, return_inverse=True)
    rows, examples = excerpts_at(process, traits, steps), examples_of(fitted)
    if examples is None or _form_of(examples) != _form_of(rows):
        examples = _examples_in(process, traits)
    baselines, parts = shapley_values(predict, rows, examples)
    parts = np.insert(parts, 0, baselines[:, None], axis=2)
    # An excerpt lacks what its process knows of old outliers and of very long gaps.
    law: Any = process.predict(panel.cells(steps))
    wholes = law.mean() if traits.states is None else law.proba @ worths
    parts[..., -1] += wholes.reshape(parts.shape[:2]) - parts.sum(axis=2)
    if panel.n_columns > 1:
        names = [f"{column}_{name}" for column in panel.names for name in names]
    table, columns = (
        split_columns(X),
        dict(zip(names, np.hstack(list(parts[:, copies])).T, strict=True)),
    )
    if table.frame is None:
        return pd.DataFrame(columns, table.index)
    return new_frame(table.frame.implementation, columns)


def _worths(traits: Traits, state: Any) -> Array:
    """What each of a model's `predictions` counts for."""
    if traits.states is None:
        if state is not None:
            raise ValueError(
                "This model predicts numbers, whose mean is explained. Leave state out."
            )
        return np.ones(1)
    if state is not None:
        return 1.0 * np.isin(
            np.arange(len(traits.states)), state_codes("state", state, traits.states)
        )
    if traits.states.dtype.kind not in "biuf":
        raise ValueError(
            "Say which state's probability to explain, with state=. The states are "
            f"{traits.states[:12].tolist()}."
        )
    return traits.states.astype(float)


def _form_of(rows: Excerpts) -> dict[str, tuple[int, bool]]:
    """X may have other columns than the training data, or another kind of times."""
    return {name: (len(each), each.dtype.kind == "M") for name, each in rows.by_step.items()}


def _examples_in(process: Process, traits: Traits) -> Excerpts:
    panel = process.history
    steps = open_steps(panel, traits, 1)
    if len(steps) < _FEWEST_EXAMPLES:
        warn(
            f"This model keeps no training rows to compare with, and X has only {len(steps)} that "
            "follow an observed one, so the baseline is not typical. Pass more rows as X."
        )
    steps = steps if steps.size else np.unique(panel.layout.row_steps)
    return excerpts_at(process, traits, sampled(panel, steps, N_EXAMPLES))
