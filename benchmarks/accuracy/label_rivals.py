"""Three rivals on series of labels. Each returns the probabilities of the scored rows' states.

A rival with settings chooses them on the last quarter of the training rows, and is then refitted.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, gammaln, softmax
from sklearn.linear_model import LogisticRegression

from benchmarks.accuracy.records import Task


def lags_of(task: Task, n_lags: int) -> np.ndarray:
    """Codes, with one more for what is missing or lies before the sequence."""
    codes, unknown = task.values.cat.codes.to_numpy(int), len(task.values.cat.categories)
    lags = np.column_stack([np.roll(codes, lag) for lag in range(1, n_lags + 1)])
    return np.where((lags < 0) | (task.positions[:, None] <= np.arange(n_lags)), unknown, lags)


def phases_of(task: Task) -> np.ndarray:
    """Where each row lies in the year, or for steps of under a day, in the day and the week."""
    dates = task.values.index
    if not isinstance(dates, pd.DatetimeIndex):
        return np.empty((len(dates), 0))
    if (dates == dates.normalize()).all():
        return dates.day_of_year.to_numpy()[:, None] / 365.25
    day = (dates.hour + dates.minute / 60) / 24
    return np.column_stack([day, (dates.day_of_week + day) / 7])


def training_rows(task: Task) -> np.ndarray:
    return np.flatnonzero(task.is_train & task.values.notna().to_numpy() & (task.positions > 0))


def context_tree(task: Task) -> np.ndarray:
    """Context-tree weighting with Dirichlet(1/2) leaves, its counts frozen after training."""
    codes = task.values.cat.codes.to_numpy()
    k = len(task.values.cat.categories)
    rows = training_rows(task)
    nodes = [np.zeros(len(codes), int)]
    for lag in lags_of(task, 10 if k <= 12 else 6).T:
        nodes.append(pd.factorize(nodes[-1] * (k + 1) + lag)[0])
    weighted = proba = below = None
    for node in reversed(nodes):
        counts = np.zeros((node.max() + 1, k))
        np.add.at(counts, (node[rows], codes[rows]), 1)
        totals = counts.sum(axis=1) + k / 2
        own = (gammaln(counts + 0.5) - gammaln(0.5)).sum(axis=1) + gammaln(k / 2) - gammaln(totals)
        here = node[task.is_scored]
        estimate = (counts[here, codes[task.is_scored]] + 0.5) / totals[here]
        if below is None:
            weighted, proba = own, estimate
        else:
            split = np.bincount(node[np.unique(below, return_index=True)[1]], weighted)
            trust = expit(own - split)[here]
            weighted = np.logaddexp(own, split) - np.log(2)
            proba = trust * estimate + (1 - trust) * proba
        below = node
    return proba


def logistic(task: Task) -> np.ndarray:
    """One-hot lags, and three harmonics of each cycle."""
    codes = task.values.cat.codes.to_numpy()
    k = len(task.values.cat.categories)
    rows = training_rows(task)
    angles = np.kron(phases_of(task), 2 * np.pi * np.arange(1, 4))
    lags = [sparse.eye_array(k + 1, format="csr")[lag] for lag in lags_of(task, 10).T]

    def predict(n_lags: int, C: float, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        X = sparse.hstack([*lags[:n_lags], np.sin(angles), np.cos(angles)], format="csr")
        with warnings.catch_warnings(action="ignore"):
            model = LogisticRegression(C=C, max_iter=300).fit(X[train], codes[train])
        proba = np.full((len(test), k), 1e-6)
        proba[:, model.classes_] = model.predict_proba(X[test])
        return proba[np.arange(len(test)), codes[test]]

    parts = np.split(rows, [len(rows) * 3 // 4])
    best = max(product([2, 5, 10], [0.03, 0.3, 3]), key=lambda x: np.log(predict(*x, *parts)).sum())
    return predict(*best, rows, np.flatnonzero(task.is_scored))


def boosting(
    task: Task, features: pd.DataFrame | None = None, start: np.ndarray | None = None
) -> np.ndarray:
    """LightGBM with early stopping; by default on ten categorical lags and the calendar.

    `start` holds probabilities for it to correct.
    """
    import lightgbm

    codes = task.values.cat.codes.to_numpy()
    k = len(task.values.cat.categories)
    rows = training_rows(task)
    X = np.c_[lags_of(task, 10), phases_of(task)] if features is None else features.to_numpy(float)
    categorical = list(range(10 if features is None else 0))
    is_text = k > 20
    options = {"learning_rate": 0.1 if is_text else 0.05, "verbose": -1, "seed": 0}
    options |= {"objective": "binary"} if k == 2 else {"objective": "multiclass", "num_class": k}

    logs = np.zeros((len(X), k)) if start is None else np.log(start)
    logs = np.diff(logs) if k == 2 else logs

    def data(at: np.ndarray) -> lightgbm.Dataset:
        first = None if start is None else logs[at].squeeze()
        return lightgbm.Dataset(X[at], codes[at], init_score=first, categorical_feature=categorical)

    def stopped(leaves: int) -> tuple[float, int, int]:
        train, held = map(data, np.split(rows, [len(rows) * 3 // 4]))
        stop = [lightgbm.early_stopping(20, verbose=False)]
        model = lightgbm.train(
            options | {"num_leaves": leaves}, train, 1000, [held], callbacks=stop
        )
        return min(model.best_score["valid_0"].values()), leaves, model.best_iteration

    _, leaves, n_rounds = min(map(stopped, [31] if is_text else [4, 15]))
    model = lightgbm.train(options | {"num_leaves": leaves}, data(rows), n_rounds)
    scores = logs[task.is_scored] + np.c_[model.predict(X[task.is_scored], raw_score=True)]
    proba = softmax(np.c_[0 * scores, scores] if k == 2 else scores, axis=1)
    return proba[np.arange(len(proba)), codes[task.is_scored]]
