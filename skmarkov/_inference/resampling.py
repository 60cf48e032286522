"""What both particle filters share: their size, their random numbers and their resampling."""

import numpy as np
from scipy.special import softmax

from skmarkov._utils.validation import Array

N_PARTICLES = 512
_LATTICE_STRIDE = 189  # i * stride modulo N_PARTICLES spreads evenly against i
FEW_PARTICLES = 32  # a probability that rests on fewer is unreliable


def uniforms(depth: int, first_site: int, shape: tuple[int, ...]) -> Array:
    """A Latin hypercube for the draws of one stage."""
    rng, ranks = np.random.default_rng([depth, first_site]), np.arange(N_PARTICLES)
    strata = rng.permuted(np.tile(ranks[:, None], np.prod(shape)), axis=0)
    if not first_site:
        # A lattice gains from the particles' order. A second one would move in step with it.
        strata[:, 0] = (ranks * _LATTICE_STRIDE + strata[0, 0]) % N_PARTICLES
    return ((strata + rng.random(strata.shape)) / N_PARTICLES).reshape(-1, *shape)


def picks_by(log_weights: Array) -> Array:
    from skmarkov._distributions.count_kernels import resample

    out = np.empty(log_weights.shape, int)
    resample(softmax(np.maximum(log_weights, -1e300), axis=1), out)
    return out
