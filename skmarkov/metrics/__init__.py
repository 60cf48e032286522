"""The losses of a backtest, and scorers for searches, which need no `y` and are to be raised."""

from skmarkov.metrics._backtest import backtest_scores
from skmarkov.metrics._imputation import imputation_scorer
from skmarkov.metrics._series import series_scorer

__all__ = ["backtest_scores", "imputation_scorer", "series_scorer"]

# A saved search holds its scorer, which is pickled as a call to one of these public names.
imputation_scorer.__module__ = series_scorer.__module__ = __name__
