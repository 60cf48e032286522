"""LightGBM on `MarkovFeatures`, beside LightGBM on ten lags and the calendar."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.label_rivals import boosting
from benchmarks.accuracy.labels import loss_of
from benchmarks.accuracy.records import LABELS, Task
from benchmarks.accuracy.scoring import race
from skmarkov import LogisticChain, MarkovFeatures


def on_features(task: Task) -> np.ndarray:
    """The training rows are cross-fitted, so that boosting meets them as it will new ones."""
    maker = MarkovFeatures(LogisticChain(), ["proba", "lags", "calendar"], cv=5, order=1)
    of_training = maker.fit_transform(task.values[task.is_train])
    features: pd.DataFrame = maker.transform(task.values)
    features[task.is_train] = of_training.to_numpy()
    return boosting(task, features)


def run() -> None:
    table = race(
        LABELS, {"Raw lags": loss_of(boosting)}, {"`MarkovFeatures`": loss_of(on_features)}
    )
    print(f"\nThe features win on {(table.iloc[:, 1] < table.iloc[:, 0]).sum()} of {len(table)}.")
