"""Filling gaps with the likeliest number of visits to a state."""

import numpy as np

from skmarkov._inference.lattice import Lattice
from skmarkov._utils.validation import Array, check_size


def draw_likeliest_count(
    lattice: Lattice, scratch: Array, counted: Array, rng: np.random.Generator, out: Array
) -> None:
    """Write a state to `out` for each gap of a conditioned lattice."""
    from skmarkov._inference.lattice_kernels import walk_likeliest_count

    inside = lattice.gaps >= 0
    follows = inside & ~lattice.opens & np.roll(inside, 1)
    longest = np.bincount(np.cumsum(~follows)[inside]).max(initial=0)
    shape = (longest + 1, lattice.sizes.max(), longest + 1)
    check_size(f"Counting visits in a gap of {longest} steps", shape, "Use strategy='sample'.")
    uniforms = rng.random((2, len(inside)))
    walk_likeliest_count(lattice, follows, counted, uniforms, scratch, np.empty(shape), out)
