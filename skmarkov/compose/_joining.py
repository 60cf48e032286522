"""Fitting one model to each season, and choosing how the models are run together."""

from copy import copy
from typing import Any

from skmarkov._base._states import StateModel
from skmarkov._inference.sparse.chain import InitialLaw
from skmarkov._series.panel import Panel
from skmarkov._utils.parallel import run_jobs
from skmarkov._utils.validation import Array, warn
from skmarkov.compose._splice import ChainSplice, RainSplice, Splice
from skmarkov.weather._precipitation import PrecipitationModel


def fit_seasons(
    reader: Any, panel: Panel, seasons: Array, names: list[Any], n_jobs: int | None
) -> tuple[list[Any], list[Panel], list[int]]:
    """Each season's model, the panel that it was fitted to, and the seasons that were pooled."""

    def attempt(part: Panel) -> Any:
        model = copy(reader)
        try:
            model._fit(part)
        except ValueError as error:
            return error
        return model

    parts = [panel.restricted(seasons == season) for season in range(len(names))]
    models = run_jobs(attempt, parts, n_jobs, prefer="threads")
    failed = [season for season, model in enumerate(models) if isinstance(model, ValueError)]
    if failed:
        pooled = copy(reader)
        pooled._fit(panel)
        for season in failed:
            if pooled._complete(parts[season], pooled._order).any():
                warn(
                    f"Season {names[season]} cannot be fitted alone, so it takes the model of all "
                    f"the seasons together. Use longer seasons. The cause: {models[season]}"
                )
            models[season], parts[season] = pooled, panel
    for model in models:
        if isinstance(model, PrecipitationModel) and not model._n_wet:
            model._fit_amounts(panel)
    return models, parts, failed


def common_initial_laws(models: list[Any], parts: list[Panel] | None = None) -> list[Any]:
    """The chains' initial laws at their largest order: from `parts`, or else stationary."""
    if isinstance(models[0], PrecipitationModel):
        wet_days = parts and [models[0]._wet_days(part) for part in parts]
        return common_initial_laws([model.occurrence_ for model in models], wet_days)
    if _tables_of(models) is None:
        return []
    order, laws = max(1, *(model._order for model in models)), []
    for season, model in enumerate(models):
        if InitialLaw(*model._initial_law).contexts.shape[1] < order:
            model = _with_longer_memory(model, order, parts and parts[season])
        laws.append(model._initial_law)
    return laws


def splice(models: list[Any], initial_laws: list[Any], panel: Panel, seasons: Array) -> Splice:
    if isinstance(models[0], PrecipitationModel):
        chains, wet_days = [model.occurrence_ for model in models], models[0]._wet_days(panel)
        return RainSplice(models, panel, seasons, splice(chains, initial_laws, wet_days, seasons))
    if (tables := _tables_of(models)) is None:
        return Splice(models, panel, seasons)
    return ChainSplice(models, panel, seasons, tables, [InitialLaw(*law) for law in initial_laws])


def _tables_of(models: list[Any]) -> list[Any] | None:
    if not isinstance(models[0], StateModel) or len({model._width for model in models}) > 1:
        return None
    try:
        return [model._tables() for model in models]
    except ValueError:  # the law depends on covariates, or is too large to tabulate
        return None


def _with_longer_memory(model: Any, order: int, part: Any) -> Any:
    longer, tables = copy(model), model._tables()
    longer._order, longer._tables = order, lambda: tables
    if part is None:
        return longer._ready()
    longer._fit_initial_law(part, alpha=getattr(model, "alpha", 0.0))
    return longer
