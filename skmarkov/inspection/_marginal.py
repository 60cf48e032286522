"""The average effect of each covariate on the prediction."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base import _access as access
from skmarkov._base._effects import Comparison, excerpts_at, open_steps
from skmarkov._base._pipelines import final_model, transformed
from skmarkov._base._summary import effects_index, normal_quantile, wald_table
from skmarkov._series.panel import is_missing
from skmarkov._series.sampling import sampled

_MOST_PREDICTIONS, _MOST_FOR_ERRORS = 10**7, 10**6
_FEWEST_ROWS = 200  # in a sample
_STEP = 1e-5  # of a standard error


def marginal_effects(model: Any, X: Any, *, confidence_level: float = 0.95) -> pd.DataFrame:
    """The average change of the next step's prediction with each covariate, all else being equal.

    Unlike a coefficient, this is in the units of the prediction, and its sign says whether a
    state becomes more or less probable. For a number it is the slope, for each unit of it. For a
    category it is the change from its first level to each other one, and for a boolean that from
    False to True.

    The average is over the rows of X that follow an observed value, other than an absorbing state;
    for a plain regression, over those whose lags are all observed. Beyond ten million predictions,
    a seeded sample of the rows serves. The slope of a model without standard errors, such as one of
    trees, is taken over a quarter of the covariate's standard deviation to each side.

    Parameters
    ----------
    model : fitted model, pipeline or search
        It must have covariates. After a pipeline's earlier steps, their units are the model's.
    X : Series, DataFrame or array-like
        The rows to average over, as for `predict`.
    confidence_level : float, default=0.95
        The coverage of the intervals, between 0 and 1.

    Returns
    -------
    DataFrame
        Indexed by ``term``, and for labels by ``state``, with the columns ``estimate``,
        ``std_error``, ``lower`` and ``upper``. The errors come from the covariance of the
        coefficients, by the delta method, and on a sample of the rows if there are many of both.
        They are NaN for a model that has none: trees, pools, seasons and clusters.

    See Also
    --------
    explain : What each input adds to each row's prediction.
    skmarkov.plot.effects : Draws the result.

    Examples
    --------
    >>> from skmarkov import LogisticChain
    >>> from skmarkov.datasets import load_seattle_weather
    >>> from skmarkov.inspection import marginal_effects
    >>> days = load_seattle_weather().assign(wet=lambda table: table["precipitation"] > 0)
    >>> model = LogisticChain(exog=["wind"], target="wet").fit(days)
    >>> marginal_effects(model, days).round(2)
                estimate  std_error  lower  upper
    term state
    wind False     -0.05       0.01  -0.07  -0.04
         True       0.05       0.01   0.04   0.07
    """
    normal_quantile(confidence_level)
    fitted = final_model(model)
    if not (traits := access.traits_of(fitted)).exog:
        raise ValueError(
            f"This {type(fitted).__name__} has no covariates. Name some with exog=, past_exog= or "
            "static_exog=; for the part of the past and the calendar, use explain."
        )
    panel = access.read_rows(fitted, transformed(model, X))
    process, root = access.predictor_of(fitted, panel), access.error_root_of(fitted)
    order = traits.order if access.fit_traits_of(fitted).is_regular else min(traits.order, 1)
    if not (steps := open_steps(process.history, traits, order)).size:
        raise ValueError(
            f"No row of X follows {order} observed one(s) of its sequence without having ended. "
            "Pass the earlier rows too."
        )
    rows = excerpts_at(process, traits, steps)
    contrasts = access.contrasts_for(fitted, rows)

    def comparison(n_predictions: int, is_rough: bool = False) -> Comparison:
        size, picks = (
            max(n_predictions // (2 * len(contrasts)), _FEWEST_ROWS),
            np.arange(len(steps)),
        )
        if is_rough and size < len(steps):  # a row after a gap costs as much as many others
            n_gaps = np.add.reduceat(
                is_missing(rows.by_step["values"]).any(axis=0), rows.stops - rows.lengths, dtype=int
            )
            picks = np.flatnonzero(n_gaps <= np.median(n_gaps))
        picks = np.searchsorted(steps, sampled(panel, steps[picks], size))
        return Comparison(rows.take(picks), panel.layout, traits, contrasts)

    effects = comparison(_MOST_PREDICTIONS).effects(partial(access.process_of, fitted))
    variances = np.full(effects.shape, np.nan)
    if root is not None:
        sample = comparison(_MOST_FOR_ERRORS // max(root.shape[1], 1), is_rough=True)
        centre, variances[:] = sample.effects(partial(access.process_of, fitted)), 0
        for direction in root.T:
            moved = access.with_coefficients_moved(fitted, _STEP * direction)
            variances += ((sample.effects(partial(access.process_of, moved)) - centre) / _STEP) ** 2
    index = effects_index([each.term for each in contrasts], panel.names, traits.states)
    table = wald_table(index, effects.ravel(), variances.ravel(), confidence_level)
    return table.drop(columns="boundary")
