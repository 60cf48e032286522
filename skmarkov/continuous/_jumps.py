"""Exact simulation of the jumps of a chain in continuous time."""

import numpy as np

from skmarkov._utils.validation import Array, check_size


def simulate_jumps(
    rates: Array, initial: Array, duration: float, n_sequences: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The sequence, time and state of each row of a log. It opens at 0, and ends at `duration`."""
    from skmarkov.continuous._kernels import write_jumps

    exits = rates.sum(axis=1)
    shape = [3, n_sequences, int(min(exits.max() * duration, 1e30)) + 2]
    check_size("These jumps", shape, "Ask for a shorter duration, or fewer sequences.")
    rows = write_jumps(
        rates / np.maximum(exits, 1e-300)[:, None], exits, initial, duration, n_sequences, rng
    )
    return rows[:, 0].astype(int), rows[:, 1], rows[:, 2].astype(int)
