"""A hidden Markov model by its definition: a sum over every path."""

import itertools

import numpy as np


class Enumerated:
    """`emit(state, values, t)` is the probability of `values[t]`; NaN is summed over `choices`."""

    def __init__(self, model, emit, choices=()):
        self.initial, self.matrix = model.initial_distribution_, model.transition_matrix_
        self.emit, self.choices = emit, choices

    def paths(self, x):
        """Every hidden path with every filling of the gaps, and their probabilities."""
        options = [self.choices if len(self.choices) and np.isnan(v) else [v] for v in x]
        hidden = itertools.product(range(len(self.matrix)), repeat=len(x))
        pairs = list(itertools.product(hidden, itertools.product(*options)))
        weights = [
            self.initial[z[0]]
            * np.prod(self.matrix[z[:-1], z[1:]])
            * np.prod([self.emit(z[t], values, t) for t in range(len(x))])
            for z, values in pairs
        ]
        return *map(np.array, zip(*pairs, strict=True)), np.array(weights)

    def hidden(self, x, t):
        z, _, weights = self.paths(x)
        return np.bincount(z[:, t], weights, len(self.matrix)) / weights.sum()

    def label(self, x, t):
        _, values, weights = self.paths(x)
        return np.bincount(values[:, t].astype(int), weights, len(self.choices)) / weights.sum()

    def likelihood(self, x):
        return self.paths(x)[2].sum() if len(x) else 1.0
