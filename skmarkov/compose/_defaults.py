"""The model that a transformer gives a column when none is named."""

from numbers import Number

import numpy as np
import pandas as pd

from skmarkov._base._model import SeriesModel
from skmarkov._series.labels import factorize
from skmarkov._series.numbers import check_extremes
from skmarkov._series.table import Column
from skmarkov.chains import MarkovChain
from skmarkov.nonparametric import NonparametricTransition

MOST_STATES = 20
RECURRENCE = 5  # fractions seen less often than this, on average, are measurements


def default_model(column: Column) -> SeriesModel:
    """`MarkovChain` for labels and for a few recurring numbers, else `NonparametricTransition`."""
    if isinstance(column, pd.Categorical):
        return MarkovChain()
    if column.dtype.kind in "iuf" and len(factorize(column[:1000]).present) > MOST_STATES:
        return NonparametricTransition()  # without hashing a long series of measurements
    factors = factorize(column)
    labels = factors.present
    if not all(isinstance(label, Number) for label in labels):
        return MarkovChain()
    if len(labels) > MOST_STATES:
        return NonparametricTransition()
    numbers = np.array(labels, float)
    if (numbers == np.floor(numbers)).all():
        return MarkovChain()
    if np.count_nonzero(factors.places >= 0) < RECURRENCE * len(labels):
        return NonparametricTransition()
    # Declared states are not taken for raw measurements, but nor are they checked.
    check_extremes(numbers)
    return MarkovChain(states=sorted(labels))
