"""A forest whose leaves each hold a regression and the distribution of its errors."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._utils.groups import groups_of, weighted_quantiles
from skmarkov._utils.validation import Array

N_ERRORS = 25  # that a leaf keeps; each tree's lie at other levels
_SPLIT_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_SUBSAMPLE, _MOST_ROWS = 0.6, 40_000  # of a tree
_LEAF = 0.86  # its least rows, over the root of all
_RIDGE = 20.0  # in rows
_HUBER = 1.0  # typical errors, beyond which one counts by its size and not its square


class Forest(NamedTuple):
    """A negative node stands for the leaf -1 - node."""

    roots: Array
    features: Array
    thresholds: Array
    children: Array  # (n_nodes, 2)
    coef: Array  # (n_leaves, 1 + n_regressors), for the first inputs
    errors: Array  # (n_leaves, N_ERRORS)

    def leaves(self, inputs: Array, trees: Array | None = None) -> tuple[Array, Array]:
        """The leaves of the rows and their regressions: in every tree, or in one for each row."""
        from skmarkov.nonparametric._forest_kernels import descend

        nodes = np.tile(self.roots, (len(inputs), 1)) if trees is None else self.roots[trees, None]
        out, arrays = np.empty(nodes.shape), (np.require(x, requirements="W") for x in self[1:5])
        descend(np.ascontiguousarray(inputs), nodes, *arrays, out)
        return nodes, out


def grow(
    inputs: Array, n_regressors: int, targets: Array, weights: Array, keys: Array, salts: Array
) -> Forest:
    """A tree for each salt. A row's key decides its subsamples, so copies stay together."""
    from sklearn.tree import DecisionTreeRegressor  # slow to import

    total = weights.sum()
    share, least = min(_SUBSAMPLE, _MOST_ROWS / total), max(_LEAF * total**0.5, 12)
    exceeds = targets[:, None] > weighted_quantiles(targets, weights, _SPLIT_LEVELS)
    narrow, parts, n_nodes, n_leaves = inputs.astype(np.float32), [], 0, 0
    for number, salt in enumerate(salts):
        draws = (keys * salt >> np.uint64(11)) / 2**53
        at = np.flatnonzero((draws < share) | (draws == draws.min()))
        fraction = min(least * share / _SUBSAMPLE / weights[at].sum(), 0.5)
        tree = DecisionTreeRegressor(
            min_weight_fraction_leaf=fraction, min_impurity_decrease=1e-9, random_state=0
        ).fit(narrow[at], exceeds[at], weights[at])
        is_leaf = tree.tree_.children_left < 0
        names = np.where(is_leaf, -np.cumsum(is_leaf) - n_leaves, np.arange(len(is_leaf)) + n_nodes)
        levels = (np.arange(N_ERRORS) + (number + 0.5) / len(salts)) / N_ERRORS
        leaves = [
            _leaf(inputs[own, :n_regressors], targets[own], weights[own], levels)
            for _, own in groups_of(tree.apply(narrow))
        ]
        children = names[np.c_[tree.tree_.children_left, tree.tree_.children_right]]
        splits = np.maximum(tree.tree_.feature, 0), tree.tree_.threshold, children
        parts.append((names[:1], *splits, *map(np.stack, zip(*leaves, strict=True))))
        n_nodes, n_leaves = n_nodes + len(is_leaf), n_leaves + len(leaves)
    return Forest(*map(np.concatenate, zip(*parts, strict=True)))


def robust_ridge(
    terms: Array, targets: Array, weights: Array, ridge: Any, n_rounds: int, bend: float = _HUBER
) -> tuple[Array, Array]:
    """Huber's regression, the intercept first, and each row's error when it is left out."""
    shares = weights / weights.sum()
    centres = shares @ terms
    scales = np.sqrt(shares @ (terms - centres) ** 2)
    scales[scales <= 1e-9 * (np.abs(centres) + np.abs(targets).max())] = np.inf
    design, trust = np.c_[np.ones(len(terms)), (terms - centres) / scales], np.ones(len(terms))
    penalty = np.diag(np.append(0, ridge * np.ones(terms.shape[1])))
    for _ in range(n_rounds):
        weighted = design.T * (weights * trust)
        inverse = np.linalg.inv(weighted @ design + penalty * (shares @ trust))
        coef, used = inverse @ (weighted @ targets), trust
        errors = targets - design @ coef
        edge = bend * (shares @ np.abs(errors)) + 1e-300
        trust = edge / np.maximum(np.abs(errors), edge)
    leverages = np.einsum("nj,nj->n", design @ inverse, design) * used
    slopes = coef[1:] / scales
    return np.append(coef[0] - slopes @ centres, slopes), errors / np.maximum(1 - leverages, 0.25)


def _leaf(terms: Array, targets: Array, weights: Array, levels: Array) -> tuple[Array, Array]:
    # The first regressor is a forecast of the target, which the ridge must not shrink away.
    coef, errors = robust_ridge(terms, targets - terms[:, 0], weights, _RIDGE, 3)
    coef[1] += 1
    return coef, weighted_quantiles(errors, weights, levels)
