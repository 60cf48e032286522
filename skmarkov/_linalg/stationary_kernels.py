"""The sequential loop of the iterative stationary solver."""

import numpy as np

from skmarkov._utils.jit import allocating_kernel
from skmarkov._utils.validation import Array


@allocating_kernel
def balance(
    indptr: Array, targets: Array, moves: Array, exits: Array, law: Array, n_sweeps: int
) -> None:
    """Gauss-Seidel sweeps in place: give each state the mass at which outflow equals inflow."""
    # A state's inbox collects the flow sent to it since its own last update.
    inbox = np.zeros(len(law))
    for state in range(len(law)):
        for entry in range(indptr[state], indptr[state + 1]):
            if targets[entry] < state:
                inbox[targets[entry]] += law[state] * moves[entry]
    for _ in range(n_sweeps):
        for state in range(len(law)):
            # Keeping a little of the old mass stops the sweeps from cycling.
            mass = 0.0625 * law[state] + 0.9375 * inbox[state] / exits[state]
            inbox[state] = 0.0
            for entry in range(indptr[state], indptr[state + 1]):
                inbox[targets[entry]] += mass * moves[entry]
            law[state] = mass
