"""The model that a transformer gives a column when none is named."""

import numpy as np

from skmarkov._base._model import SeriesModel
from skmarkov._series.kinds import MOST_STATES, RECURRENCE, holds_labels
from skmarkov._series.labels import factorize
from skmarkov._series.numbers import check_extremes
from skmarkov._series.table import Column
from skmarkov.chains import MarkovChain
from skmarkov.nonparametric import NonparametricTransition


def default_model(column: Column) -> SeriesModel:
    """`MarkovChain` wherever a table can hold the values, else `NonparametricTransition`.

    This asks how many values there are, and not what they mean: a table suits small counts too.
    """
    if holds_labels(column):
        return MarkovChain()
    if column.dtype.kind in "iuf" and len(factorize(column[:1000]).present) > MOST_STATES:
        return NonparametricTransition()  # without hashing a long series of measurements
    factors = factorize(column)
    labels = factors.present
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
