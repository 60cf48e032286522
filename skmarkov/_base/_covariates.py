"""A model's covariates by when they are known: their roles, and the future of the late ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skmarkov._base._traits import Traits
from skmarkov._inference.drift import Drift
from skmarkov._inference.drifting import DriftingProcess
from skmarkov._inference.process import Process
from skmarkov._series.covariates import as_names, exposure_names
from skmarkov._series.panel import Panel
from skmarkov._series.timing import EXPOSURE, KNOWN, PAST, STATIC, Recorded, check_static
from skmarkov._utils.validation import Array, show


def roles_of(model: Any, known: list[Any] | None = None) -> dict[Any, str]:
    """Of the covariates that the model's parameters name, in the order in which it reads them."""
    names = {KNOWN: as_names(getattr(model, KNOWN, None)) if known is None else known}
    names |= {role: as_names(getattr(model, role, None), role) for role in (PAST, STATIC)}
    names[EXPOSURE] = exposure_names(getattr(model, EXPOSURE, None))
    return joined_roles([dict.fromkeys(each, role) for role, each in names.items()])


def joined_roles(parts: list[Mapping[Any, str]], *, is_pool: bool = False) -> dict[Any, str]:
    """In a pool, one member's covariate may be another's exposure."""
    roles: dict[Any, str] = {}
    for name, role in (item for part in parts for item in part.items()):
        other = roles.setdefault(name, role)
        if other != role and (not is_pool or {other, role} & {PAST, STATIC}):
            place = "the exposure" if role == EXPOSURE else f"in {role}"
            raise ValueError(f"{show(name)} is both in {other} and {place}. Choose one role.")
        roles[name] = role if role == EXPOSURE else other
    return roles


def timed(panel: Panel, names: Sequence[Any], recording: Recorded | None) -> Panel:
    """From a panel with the covariates as recorded, one with those that each step uses."""
    if panel.exog is None or recording is None:
        return panel
    for i in np.flatnonzero(recording.roles == STATIC).tolist():
        check_static(names[i], panel.exog[i], panel.layout)
    recorded = recording._replace(values=panel.exog)
    return replace(panel, exog=recorded.in_force(panel.layout), recorded=recorded)


def drift_of(panel: Panel, traits: Traits, means: Array) -> Drift | None:
    """Fitted to the steps that count. What a number does once a sequence has ended is no guide."""
    rows = np.array([i for i in traits.rows_of(PAST) if traits.exog_levels[i] is None], int)
    if not rows.size or panel.recorded is None:
        return None
    is_used = np.ones(panel.layout.n_steps, bool)
    is_used[panel.layout.offsets[:-1]] = False
    if panel.counted is not None:
        is_used &= np.atleast_2d(panel.counted).any(axis=0)
    steps = np.flatnonzero(is_used & ~np.isin(panel.values, traits.absorbing).all(axis=0))
    values = panel.recorded.values[rows]
    return Drift.of(rows, means, values[:, steps - 1], values[:, steps], panel.weights_at(steps))


def blind_to_late(
    build: Callable[[Panel], Process], traits: Traits, drift: Drift | None
) -> Callable[[Panel], Process]:
    """As `build`, for processes that read no `past_exog` after an origin."""
    if not (late := traits.rows_of(PAST)):
        return build
    fields = build, traits.exog, np.array(late), drift, traits.kind, traits.needs_clock
    return lambda panel: DriftingProcess(panel, [], *fields)
