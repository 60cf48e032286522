"""LightGBM on `MarkovFeatures`, beside LightGBM on ten lags and the calendar."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.label_rivals import boosting
from benchmarks.accuracy.labels import loss_of
from benchmarks.accuracy.records import LABELS, Task
from benchmarks.accuracy.scoring import race
from benchmarks.measure import print_row
from skmarkov import LogisticChain, MarkovFeatures


def features_of(task: Task, kinds: list[str]) -> pd.DataFrame:
    """The training rows are cross-fitted, so that boosting meets them as it will new ones."""
    maker = MarkovFeatures(LogisticChain(), kinds, cv=5, order=2, memory=[0.9])
    of_training = maker.fit_transform(task.values[task.is_train])
    features = maker.transform(task.values)
    features[task.is_train] = of_training.to_numpy()
    return features


def on_probabilities(task: Task) -> np.ndarray:
    return boosting(task, features_of(task, ["proba"]))


def from_probabilities(task: Task) -> np.ndarray:
    """Boosting starts from the chain's probabilities, and corrects them by the other features."""
    features = features_of(task, ["proba", "lags", "shares", "calendar"])
    proba = features.filter(like="_proba_")
    return boosting(task, features.drop(columns=proba.columns), proba.to_numpy())


def run() -> None:
    ours = {
        "On the probabilities": loss_of(on_probabilities),
        "Starting from them": loss_of(from_probabilities),
    }
    table = race(LABELS, {"Raw lags": loss_of(boosting)}, ours)
    print_row("Wins", *map(str, table.lt(table["Raw lags"], axis=0).sum()))
