"""A forest whose leaves each hold a regression and the distribution of its errors."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skmarkov._utils.groups import groups_of
from skmarkov._utils.validation import Array
from skmarkov._utils.weighted import centres_and_spreads, weighted_quantiles
from skmarkov.nonparametric._autoregression import robust_ridge

N_ERRORS = 25  # that a leaf keeps; each tree's lie at other levels
_SPLIT_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_SUBSAMPLE, _MOST_ROWS = 0.6, 40_000  # of a tree
_LEAF = 0.86  # its least rows, over the root of all
_COMMON_RIDGE, _RIDGES = 100.0, (1e4, 200.0, 20.0)  # in rows
_TRIED_TREES = 8
_LEAST_SPREAD = 0.05  # of a term in a leaf, as a share of its spread in all the rows


class Forest(NamedTuple):
    """A negative node stands for the leaf -1 - node."""

    roots: Array
    features: Array
    thresholds: Array
    children: Array  # (n_nodes, 2)
    coef: Array  # (n_leaves, 1 + n_regressors), for the first inputs
    errors: Array  # (n_leaves, N_ERRORS)

    def leaves(self, inputs: Array, trees: Array | None = None) -> tuple[Array, Array]:
        """The leaves of the rows and their regressions: in every tree, or in each row's own."""
        from skmarkov.nonparametric._forest_kernels import descend

        nodes = np.tile(self.roots, (len(inputs), 1)) if trees is None else self.roots[trees]
        out = np.empty(nodes.shape)
        descend(*(np.require(x, requirements=["C", "W"]) for x in (inputs, nodes, *self[1:5], out)))
        return nodes, out


class _Tree(NamedTuple):
    fitted: Any  # scikit-learn's
    is_used: Array  # the rows that it was grown on
    leaves: list[Any]  # all the rows in each


def grow(
    inputs: Array, n_regressors: int, targets: Array, weights: Array, keys: Array, salts: Array
) -> Forest:
    """A tree for each salt. A row's key decides its subsamples, so copies stay together."""
    # The first regressor is a forecast of the target, which no ridge may shrink away.
    terms = inputs[:, :n_regressors]
    common = robust_ridge(terms, targets - terms[:, 0], weights, _COMMON_RIDGE, 3)[0]
    common[1] += 1
    errors, parts, n_nodes, n_leaves = targets - common[0] - terms @ common[1:], [], 0, 0
    trees = list(_trees(inputs.astype(np.float32), errors, weights, keys, salts))
    # A term that barely varies in a leaf would get a huge slope there, which a draw can set off.
    least = _LEAST_SPREAD * np.nan_to_num(centres_and_spreads(terms, weights)[1], posinf=0)
    ridge = _best_ridge(trees[:_TRIED_TREES], terms, errors, weights, least)
    for number, (tree, _, leaves) in enumerate(trees):
        is_leaf = tree.children_left < 0
        names = np.where(is_leaf, -np.cumsum(is_leaf) - n_leaves, np.arange(len(is_leaf)) + n_nodes)
        levels = (np.arange(N_ERRORS) + (number + 0.5) / len(trees)) / N_ERRORS
        fits = [
            robust_ridge(terms[at], errors[at], weights[at], ridge, 3, least=least) for at in leaves
        ]
        kept = [
            weighted_quantiles(x[1], weights[at], levels)
            for x, at in zip(fits, leaves, strict=True)
        ]
        children = names[np.c_[tree.children_left, tree.children_right]]
        splits = np.maximum(tree.feature, 0), tree.threshold, children
        parts.append((names[:1], *splits, [common + coef for coef, _ in fits], kept))
        n_nodes, n_leaves = n_nodes + len(is_leaf), n_leaves + len(leaves)
    return Forest(*map(np.concatenate, zip(*parts, strict=True)))


def _trees(
    inputs: Array, errors: Array, weights: Array, keys: Array, salts: Array
) -> Iterator[_Tree]:
    """They split where the errors' distribution differs, in place or in size."""
    from sklearn.tree import DecisionTreeRegressor  # slow to import

    total = weights.sum()
    share, least = min(_SUBSAMPLE, _MOST_ROWS / total), max(_LEAF * total**0.5, 12)
    exceeds = errors[:, None] > weighted_quantiles(errors, weights, _SPLIT_LEVELS)
    for salt in salts:
        draws = (keys * salt >> np.uint64(11)) / 2**53
        at = (draws < share) | (draws == draws.min())
        fraction = min(least * share / _SUBSAMPLE / weights[at].sum(), 0.5)
        tree = DecisionTreeRegressor(
            min_weight_fraction_leaf=fraction, min_impurity_decrease=1e-12, random_state=0
        ).fit(inputs[at], exceeds[at], weights[at])
        leaves = [np.arange(len(at))[own] for _, own in groups_of(tree.apply(inputs))]
        yield _Tree(tree.tree_, at, leaves)


def _best_ridge(
    trees: list[_Tree], terms: Array, errors: Array, weights: Array, least: Array
) -> float:
    """Of the leaves' regressions: the one whose mean best predicts the rows that they lack."""
    limit = 3 * np.average(np.abs(errors), weights=weights)
    sums = np.zeros((len(_RIDGES), len(errors)))
    for _, is_used, leaves in trees:
        for at in leaves:
            used, left = at[is_used[at]], at[~is_used[at]]
            for ridge, own in zip(_RIDGES, sums, strict=True):
                coef, _ = robust_ridge(
                    terms[used],
                    errors[used].clip(-limit, limit),
                    weights[used],
                    ridge,
                    1,
                    least=least,
                )
                own[left] += coef[0] + terms[left] @ coef[1:]
    counts = np.maximum(np.sum([~tree.is_used for tree in trees], axis=0), 1)
    return _RIDGES[np.argmin(np.abs(errors - sums / counts) @ weights)]
