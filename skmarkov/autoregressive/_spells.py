"""How long a new level holds. Some last for good; the others, such as stock-outs, end at random."""

from typing import Any

import numpy as np

from skmarkov._utils.validation import Array

USUAL = (0.25, 5.0)  # the share that last, and the mean steps of the others
_PRIOR_SPELLS = 4.0  # that this share counts for; the span is uncertain by a factor of e
_SHORTEST = 2  # of the spells that can be found


def survival(ages: Array, lasting: Any, span: Any) -> Array:
    return lasting + (1 - lasting) * np.exp(-ages / span)


def fit_spells(ended: Array, running: Array) -> tuple[float, float]:
    """The most probable share and span, given the lengths of spells that ended and that run on."""
    lasting, span = np.meshgrid(np.linspace(0.02, 0.98, 49), np.geomspace(0.5, 500, 61))
    logs = _PRIOR_SPELLS * (USUAL[0] * np.log(lasting) + (1 - USUAL[0]) * np.log1p(-lasting))
    logs -= np.log(span / USUAL[1]) ** 2 / 2
    logs += len(ended) * np.log((1 - lasting) * -np.expm1(-1 / span)) - ended.sum() / span
    for age, count in zip(*np.unique(running, return_counts=True), strict=True):
        logs += count * np.log(survival(age, lasting, span))
    logs -= (len(ended) + len(running)) * np.log(survival(np.array(_SHORTEST), lasting, span))
    return float(lasting.flat[logs.argmax()]), float(span.flat[logs.argmax()])
