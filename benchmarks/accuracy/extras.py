"""Labels: thousands of states, the cost of a high order, and covariates."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.records import LABELS, alice
from benchmarks.accuracy.scoring import log_loss
from benchmarks.measure import print_header, print_row
from skmarkov import AutoMarkov, LogisticChain, SmoothedChain

ORDERS = [1, 2, 3, 4, 5, 6, 8, 12]


def run() -> None:
    print_header("Series", "`SmoothedChain()`", "Most that a higher `max_order` costs")
    for title, load in (LABELS | {"Alice, words": lambda: alice(str.split)}).items():
        task = load()
        losses = np.array([log_loss(SmoothedChain(order), task) for order in ORDERS])
        cost = np.max(losses / np.minimum.accumulate(losses)) - 1
        print_row(title, f"{losses[ORDERS.index(8)]:#.4g}", f"{cost:.2%}")
    print()
    print_header("Series", "Model", "Alone", "With covariates")
    for title in ["Yogurt", "School leavers"]:
        task = LABELS[title]()
        X = pd.concat([task.values.rename("state"), task.covariates], axis=1)
        for kind in [LogisticChain, AutoMarkov]:
            with_them = log_loss(kind(exog=list(X.columns[1:])), task, X)
            print_row(
                title, f"`{kind.__name__}`", f"{log_loss(kind(), task):.4f}", f"{with_them:.4f}"
            )
