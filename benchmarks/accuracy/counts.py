"""Log score on 13 sets of counts. The rivals are negative binomial, with two harmonics."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit
from scipy.stats import nbinom

import skmarkov as skm
from benchmarks.accuracy.records import COUNTS, Task
from benchmarks.accuracy.scoring import log_loss, race

# From counts (n_series, n_steps), each series' training mean, a seasonal factor and three numbers.
Mean = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def smoothed(values: np.ndarray, first: np.ndarray, rate: float) -> np.ndarray:
    """The running average before each step."""
    return first + lfilter([0, 1 - rate], [1, -rate], values - first)


def ingarch(y: np.ndarray, level: np.ndarray, season: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.exp(x[0]) * level * season + expit(x[1]) * smoothed(y, level, expit(x[2]))


def log_ingarch(y: np.ndarray, level: np.ndarray, season: np.ndarray, x: np.ndarray) -> np.ndarray:
    anomaly = smoothed(np.log1p(y), np.log1p(level), expit(x[2])) - np.log1p(level)
    return np.exp(x[0] + x[1] * anomaly) * level * season


def endemic(y: np.ndarray, level: np.ndarray, season: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.exp(x[0]) * level * season + np.exp(x[1]) * season ** x[2] * smoothed(y, level, 0)


def smoothing(y: np.ndarray, level: np.ndarray, season: np.ndarray, x: np.ndarray) -> np.ndarray:
    own = smoothed(y / season, level, expit(x[2]))
    return season * (np.exp(x[0]) * level + expit(x[1]) * own)


def rival(mean: Mean, task: Task) -> float:
    y = task.values.to_numpy(float).reshape(np.count_nonzero(task.positions == 0), -1)
    n_train = np.count_nonzero(task.is_train) // len(y)
    level = y[:, :n_train].mean(axis=1, keepdims=True) + 0.05
    angles = np.outer(
        [1, 2] if task.period else [], 2 * np.pi * np.arange(y.shape[1]) / (task.period or 1)
    )
    waves = np.vstack([np.cos(angles), np.sin(angles)])

    def losses(x: np.ndarray, steps: slice) -> float:
        means, size = mean(y, level, np.exp(x[4:] @ waves), x)[:, steps], np.exp(x[3])
        return -nbinom.logpmf(y[:, steps], size, size / (size + means)).mean()

    start = np.append([-1, 0, 0, 1], np.zeros(len(waves)))
    best = minimize(losses, start, (slice(1, n_train),), "L-BFGS-B", bounds=[(-9, 9)] * len(start))
    return losses(best.x, slice(n_train, None))


def ours(kind: type, task: Task) -> float:
    return log_loss(kind(calendar=task.period and [task.period]), task)


def run() -> None:
    rivals = {
        "INGARCH": ingarch,
        "Log INGARCH": log_ingarch,
        "Endemic-epidemic": endemic,
        "Smoothing": smoothing,
    }
    kinds = [skm.INGARCH, skm.AdaptiveCounts, skm.AutoMarkov]
    race(
        COUNTS,
        {name: partial(rival, mean) for name, mean in rivals.items()},
        {f"`{kind.__name__}`": partial(ours, kind) for kind in kinds},
    )
    print()
    for title in ["Car parts", "Hospital"]:
        task = COUNTS[title]()
        train, test = task.values[task.is_train], task.values[task.is_scored].unstack().iloc[:, :8]
        forecast = skm.AutoMarkov(calendar=[task.period]).fit(train).forecast(train, 8).unstack()
        errors = [test - forecast, test.sub(train.unstack().mean(axis=1), axis=0)]
        own, plain = (np.sqrt((each.iloc[:, -1] ** 2).mean()) for each in errors)
        print(f"{title}, RMSE eight steps ahead: {own:.3g}; by each series' mean, {plain:.3g}.")
