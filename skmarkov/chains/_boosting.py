"""The default classifier of `LearnedChain`."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from skmarkov._utils.validation import Array

_ROUNDS = (5, 12, 22, 36, 56, 84, 125, 185, 270, 400)
_HELD_OUT = 0.2
_FEWEST_ROWS = 100  # from which to choose a number of rounds
_BLOCK = 128  # rows, whose values at all the nodes of a tree stay in the cache


class Trees(NamedTuple):
    """Fitted boosting as plain data, which outlasts scikit-learn's versions."""

    baseline: Array  # of each class, or of the second of two
    roots: Array  # the classes take turns
    links: Array  # of each node: its input or -1, its row of `sides` or -1, and its children
    numbers: Array  # its threshold, or its value
    sides: Array  # for a categorical input, the codes that go right

    @classmethod
    def of(cls, model: Any, sample: Array, n_codes: int) -> "Trees | None":
        """None unless they predict the sample as the model does, whose insides are private."""
        try:
            trees = cls._copied(model, n_codes)
        except (AttributeError, KeyError, ValueError):
            return None
        is_same = np.allclose(trees.predict_proba(sample), model.predict_proba(sample), 1e-9, 1e-12)
        return trees if is_same else None

    @classmethod
    def _copied(cls, model: Any, n_codes: int) -> "Trees":
        roots, links, numbers, sides = [0], [], [], [np.zeros(n_codes, bool)]
        for tree in (tree for each in model._predictors for tree in each):
            nodes, tables = tree.nodes, np.full(len(tree.nodes), -1)
            for node in np.flatnonzero(nodes["is_categorical"] > nodes["is_leaf"]):
                codes = model._preprocessor.named_transformers_["encoder"].categories_
                codes = codes[nodes["feature_idx"][node]].astype(int)
                bits = tree.raw_left_cat_bitsets[nodes["bitset_idx"][node]].astype("<u4")
                side = np.full(n_codes, not nodes["missing_go_to_left"][node])
                side[codes] = (
                    np.unpackbits(bits.view(np.uint8), bitorder="little")[: len(codes)] == 0
                )
                tables[node] = len(sides)
                sides.append(side)
            children = np.c_[nodes["left"], nodes["right"]].astype(int) + roots[-1]
            links.append(
                np.c_[
                    np.where(nodes["is_leaf"], -1, nodes["feature_idx"].astype(int)),
                    tables,
                    children,
                ]
            )
            numbers.append(np.where(nodes["is_leaf"], nodes["value"], nodes["num_threshold"]))
            roots.append(roots[-1] + len(nodes))
        baseline = np.ravel(model._baseline_prediction)
        return cls(
            baseline,
            np.array(roots[:-1]),
            np.vstack(links),
            np.concatenate(numbers),
            np.array(sides),
        )

    def predict_proba(self, inputs: Array) -> Array:
        from skmarkov.chains._boosting_kernels import add_trees

        scores = self.baseline[:, None].repeat(len(inputs), axis=1)
        bounds = np.append(self.roots, len(self.numbers))
        block, found = (np.empty((n, _BLOCK)) for n in (inputs.shape[1], np.diff(bounds).max()))
        arguments = inputs, bounds, *self[2:], block, found, scores
        add_trees(*(np.require(each, requirements=["C", "W"]) for each in arguments))
        scores = scores.T
        return softmax(np.c_[0 * scores, scores] if len(self.baseline) == 1 else scores, axis=1)


def stopped_early(inputs: Array, targets: Array, weights: Array, n_categorical: int) -> Any:
    """Boosting with the rounds that best predict the last rows, fitted to the others if enough.

    A random split would reward it for recognising a stretch of time by its running shares.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier  # slow to import

    model = HistGradientBoostingClassifier(
        learning_rate=0.15, max_iter=_ROUNDS[2], l2_regularization=3.0, max_bins=127,
        max_leaf_nodes=int(np.clip(len(targets) ** 0.5 / 15, 4, 31)), early_stopping=False,
        categorical_features=list(range(n_categorical)) or None, random_state=0,
    )  # fmt: skip
    cut = int(len(targets) * (1 - _HELD_OUT))
    classes = np.unique(targets[:cut])
    held = cut + np.flatnonzero(np.isin(targets[cut:], classes))
    if len(targets) < _FEWEST_ROWS or len(classes) < 2 or not held.size:
        return model
    best, own = (-np.inf, model), np.searchsorted(classes, targets[held])
    for n_rounds in _ROUNDS:
        model.set_params(max_iter=n_rounds, warm_start=True)
        model.fit(inputs[:cut], targets[:cut], None if (weights == 1).all() else weights[:cut])
        proba = model.predict_proba(inputs[held])[np.arange(len(held)), own]
        fitness = np.average(np.log(np.maximum(proba, 1e-15)), weights=weights[held])
        gain = fitness - best[0]
        best = max(best, (fitness, deepcopy(model)), key=lambda pair: pair[0])
        if gain < 1e-3 * abs(fitness):
            break
    return best[1].set_params(warm_start=False)
