"""Information criteria."""

import math
from typing import Any


def information_criterion(
    name: str, log_likelihood: Any, n_parameters: Any, n_windows: float
) -> Any:
    if isinstance(n_parameters, int):
        n_parameters = float(min(n_parameters, 10**300))
    return -2 * log_likelihood + n_parameters * (
        math.log(max(n_windows, 1)) if name == "bic" else 2
    )
