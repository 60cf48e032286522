"""Daily rainfall: the CRPS of the next day, and the variance of simulated totals."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.records import RAIN
from benchmarks.accuracy.scoring import LEVELS, crps, quantiles
from benchmarks.measure import print_header, print_row
from skmarkov import MarkovChain, PrecipitationGLM, PrecipitationModel, Seasonal

MODELS = {
    "monthly `PrecipitationModel`": Seasonal(PrecipitationModel(MarkovChain(2))),
    "`PrecipitationGLM`": PrecipitationGLM(),
}


def variances(days: pd.DataFrame) -> np.ndarray:
    """Of the totals of each calendar month, on average, and of the annual totals."""
    months = days.resample("MS").sum()
    by_month = months.groupby(months.index.month).var()
    return np.array([by_month.mean(axis=None), days.resample("YS").sum().var().mean()])


def run() -> None:
    print_header("Station", "Model", "CRPS", "Variance of months", "Of years")
    for title, load in RAIN.items():
        task = load()
        days = task.values
        for name, model in MODELS.items():
            score = crps(quantiles(model.fit(days[task.is_train]), task, 1, LEVELS), task)
            ratios = ["", ""]
            if len(days) > 10 * 365:
                drawn = model.fit(days).sample(
                    len(days), start=days.index[0], n_sequences=40, random_state=0
                )
                ratios = [f"{each:.2f}" for each in variances(drawn) / variances(days.to_frame())]
            print_row(title, name, f"{score:#.4g}", *ratios)
