"""Which ways of filling suit a model."""

from typing import Any

from skmarkov._base._access import predictor_of, traits_of
from skmarkov._base._model import SeriesModel
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._tools.gaps.states import StateGaps
from skmarkov._tools.gaps.values import ValueGaps

RESCALED = "normal_score"  # names a column that a model reads in place of the values


def gaps_of(
    model: SeriesModel, panel: Panel, causal: bool, layout: Layout | None = None
) -> StateGaps | ValueGaps:
    """`layout` says which steps are rows, if not the panel's own."""
    process, layout = predictor_of(model, panel), layout or panel.layout
    posterior = process.posterior()
    if isinstance(posterior, ValuePosterior):
        return ValueGaps(process, layout, posterior, traits_of(model).kind, causal)
    return StateGaps(process.panel, layout, posterior, causal)


def is_rescaled(model: Any) -> bool:
    """Whether a fitted model reads normal scores in place of some column."""
    return any(name.startswith(f"{RESCALED}(") for name in getattr(model, "feature_names_in_", []))
