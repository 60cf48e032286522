"""Scores on the held-out rows, and tables of them."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy.records import Task
from benchmarks.measure import duration, print_header, print_row
from skmarkov._base._access import process_of, read

LEVELS = (np.arange(50) + 0.5) / 50


def log_loss(model: Any, task: Task, X: Any = None) -> float:
    X = task.values if X is None else X
    return float(-model.fit(X[task.is_train]).score_samples(X)[task.is_scored].mean())


def quantiles(model: Any, task: Task, horizon: int, levels: np.ndarray) -> np.ndarray:
    """Of the scored rows, by a fitted model that sees the rows at least `horizon` before each."""
    panel = read(model, task.values)
    return (
        process_of(model, panel)
        .predict(panel.layout.row_steps[task.is_scored], horizon)
        .quantiles(levels)
    )


def crps(predicted: np.ndarray, task: Task) -> float:
    """Twice the mean pinball loss of quantiles at `LEVELS`."""
    errors = task.values.to_numpy()[task.is_scored, None] - predicted
    return float(2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean())


def race(
    tasks: dict[str, Callable[[], Task]],
    rivals: dict[str, Callable[[Task], float]],
    ours: dict[str, Callable[[Task], float]],
) -> pd.DataFrame:
    """Print each loss, its ratio to the best rival's, and the time of fitting and scoring."""
    entrants, losses, seconds = rivals | ours, {}, dict.fromkeys(rivals | ours, 0.0)
    print_header("Series", *entrants)
    for title, load in tasks.items():
        task, losses[title] = load(), {}
        for name, loss in entrants.items():
            began = time.process_time()
            losses[title][name] = loss(task)
            seconds[name] += time.process_time() - began
        print_row(title, *(f"{each:#.4g}" for each in losses[title].values()))
    table = pd.DataFrame(losses).T
    ratios = table.div(table[list(rivals)].min(axis=1), axis=0)
    print_row("Ratio to the best rival", *(f"{each:.3f}" for each in np.exp(np.log(ratios).mean())))
    print_row("At worst", *(f"{each:.3f}" for each in ratios.max()))
    print_row("Time", *map(duration, seconds.values()))
    return table
