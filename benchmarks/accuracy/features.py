"""LightGBM on `MarkovFeatures`, beside LightGBM on ten lags and the calendar."""

import numpy as np

from benchmarks.accuracy.label_rivals import boosting
from benchmarks.accuracy.labels import loss_of
from benchmarks.accuracy.records import LABELS, Task
from benchmarks.accuracy.scoring import race
from benchmarks.measure import print_row
from skmarkov import LogisticChain, MarkovFeatures


def on_probabilities(task: Task) -> np.ndarray:
    maker = MarkovFeatures(LogisticChain()).fit(task.values[task.is_train])
    return boosting(task, maker.transform(task.values))


def from_probabilities(task: Task) -> np.ndarray:
    """Boosting starts from the chain's probabilities, and corrects them by the other features."""
    maker = MarkovFeatures(
        LogisticChain(), ["proba", "lags", "shares", "calendar"], order=2, memory=[0.9]
    )
    features = maker.fit(task.values[task.is_train]).transform(task.values)
    proba = features.filter(like="_proba_")
    return boosting(task, features.drop(columns=proba.columns), proba.to_numpy())


def run() -> None:
    ours = {
        "On the probabilities": loss_of(on_probabilities),
        "Starting from them": loss_of(from_probabilities),
    }
    table = race(LABELS, {"Raw lags": loss_of(boosting)}, ours)
    print_row("Wins", *map(str, table.lt(table["Raw lags"], axis=0).sum()))
