"""Log loss on 13 series of labels."""

from collections.abc import Callable
from functools import partial

import numpy as np

import skmarkov as skm
from benchmarks.accuracy import label_rivals
from benchmarks.accuracy.records import LABELS, Task
from benchmarks.accuracy.scoring import log_loss, race


def loss_of(rival: Callable[[Task], np.ndarray]) -> Callable[[Task], float]:
    return lambda task: float(-np.log(rival(task)).mean())


def run() -> None:
    rivals = {
        "Context-tree weighting": loss_of(label_rivals.context_tree),
        "Logistic regression": loss_of(label_rivals.logistic),
        "LightGBM": loss_of(label_rivals.boosting),
    }
    for name in ["Malin Head wind", "Holson panel"]:  # compile the kernels off the clock
        log_loss(skm.AutoMarkov(), LABELS[name]())
    kinds = [skm.SmoothedChain, skm.LogisticChain, skm.AutoMarkov]
    race(LABELS, rivals, {f"`{kind.__name__}`": partial(log_loss, kind()) for kind in kinds})
