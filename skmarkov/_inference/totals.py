"""Running totals of the steps to come."""

import numpy as np

from skmarkov._inference.process import Process
from skmarkov._utils.validation import Array, check_size

_N_DRAWS, _BUDGET = (500, 4000), 10**7  # for each series, and the values that they may come to
_BATCH = 2**23  # simulated values


def total_quantiles(
    process: Process, origins: Array, n_steps: int, levels: Array, states: Array | None
) -> Array:
    """A row for each (column, origin, step). The first step's are exact."""
    n_columns, rng = process.panel.n_columns, np.random.default_rng(0)
    n_draws = int(np.clip(_BUDGET // (n_columns * len(origins) * n_steps), *_N_DRAWS))
    check_size("These simulations", [n_columns, n_draws, n_steps, 4], "Ask for fewer steps.")
    out = np.empty((n_columns, len(origins), n_steps, len(levels)))
    size, ranks = max(_BATCH // (n_columns * n_draws * n_steps), 1), np.ceil(levels * n_draws) - 1
    for first in range(0, len(origins) if n_steps > 1 else 0, size):
        paths = process.simulate(origins[first : first + size], n_steps, n_draws, rng)
        paths = paths if states is None else states[paths]
        totals = np.sort(np.cumsum(paths, axis=2, dtype=float).swapaxes(1, 2))
        out[:, first : first + size] = totals[..., ranks.astype(int)].reshape(
            n_columns, -1, *out.shape[2:]
        )
    out[:, :, 0] = process.forecast(origins, 1).quantiles(levels).reshape(out[:, :, 0].shape)
    return out.reshape(-1, len(levels))
