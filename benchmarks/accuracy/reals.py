"""CRPS on six real-valued series, one and seven steps ahead."""

from functools import partial

import numpy as np
from scipy.interpolate import interp1d
from scipy.special import ndtri

from benchmarks.accuracy.label_rivals import phases_of
from benchmarks.accuracy.records import REALS, Task
from benchmarks.accuracy.scoring import LEVELS, crps, quantiles, race
from skmarkov import AutoMarkov

FITTED_LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])


def boosting(horizon: int, task: Task) -> float:
    """Quantile regression of the change, stopped early on the last quarter and then refitted."""
    import lightgbm

    last = task.values.shift(horizon)
    moves = [
        last - last.shift(lag) for lag in (1, 2, 3, 4, 6, 24 - horizon, 25 - horizon, 48 - horizon)
    ]
    moves += [last - last.rolling(n, 1).mean() for n in (7, 21, 49)]
    sizes = [last.diff().abs().rolling(n, 1).mean() for n in (3, 21)]
    X, y = np.column_stack([last, *moves, *sizes, phases_of(task)]), (task.values - last).to_numpy()
    rows = np.flatnonzero(task.is_train & ~np.isnan(y))
    train, held = np.split(rows, [len(rows) * 3 // 4])

    def predicted(level: float) -> np.ndarray:
        options = {"objective": "quantile", "alpha": level, "num_leaves": 8, "learning_rate": 0.05}
        options |= {"verbose": -1, "seed": 0}
        data = [lightgbm.Dataset(X[at], y[at]) for at in (train, held, rows)]
        stop = [lightgbm.early_stopping(30, verbose=False)]
        n_rounds = lightgbm.train(options, data[0], 1000, [data[1]], callbacks=stop).best_iteration
        return lightgbm.train(options, data[2], n_rounds).predict(X[task.is_scored])

    changes = np.sort(np.column_stack([predicted(level) for level in FITTED_LEVELS]))
    changes = interp1d(ndtri(FITTED_LEVELS), changes, fill_value="extrapolate")(ndtri(LEVELS))
    return crps(last.to_numpy()[task.is_scored, None] + changes, task)


def ours(horizon: int, coverages: list[float], task: Task) -> float:
    model = AutoMarkov().fit(task.values[task.is_train])
    found, truth = quantiles(model, task, horizon, LEVELS), task.values[task.is_scored]
    coverages.append(truth.between(found[:, 2], found[:, -3]).mean())
    return crps(found, task)


def run() -> None:
    for horizon in (1, 7):
        coverages: list[float] = []
        print(f"{horizon} step(s) ahead\n")
        race(
            REALS,
            {"LightGBM": partial(boosting, horizon)},
            {"`AutoMarkov`": partial(ours, horizon, coverages)},
        )
        print(f"\n90% intervals cover {min(coverages):.1%} to {max(coverages):.1%}.\n")
