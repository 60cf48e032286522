"""The regressors that are known in advance: an intercept, the calendar and covariates."""

import numpy as np

from skmarkov._series.cycles import Calendar
from skmarkov._series.setting import Covariate, Setting
from skmarkov._utils.validation import Array, check_size


def term_names(calendar: Calendar, covariates: list[Covariate]) -> list[str]:
    names = ["intercept", *(label for cycle in calendar.each for label in cycle.labels)]
    names += ["log_position"] * bool(calendar.n_positions)
    for name, levels, _ in covariates:
        names += [str(name)] if levels is None else [f"{name}={x}" for x in levels[1:].tolist()]
    return names


def terms_at(setting: Setting, steps: Array) -> Array:
    """Of shape (n_steps, n_terms). A categorical covariate is set against its first label."""
    n_terms = len(term_names(setting.calendar, setting.covariates))
    check_size(
        f"A regression on {n_terms} terms", [max(len(steps), 8 * n_terms), n_terms],
        "Leave out covariates with many labels.",
    )  # fmt: skip
    columns = [np.ones(len(steps)), *setting.harmonics(steps)]
    if setting.positions is not None:
        columns.append(np.log1p(setting.positions[steps]))
    for (_, levels, shares), values in zip(setting.covariates, setting.values(steps), strict=True):
        columns.append(
            values if levels is None else np.vstack([np.eye(len(levels)), shares])[values, 1:]
        )
    return np.column_stack(columns)
