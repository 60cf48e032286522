"""Pictures of models, forecasts and fit. Drawing needs matplotlib, the ``plot`` extra."""

from skmarkov.plot._backtest import backtest
from skmarkov.plot._calibration import calibration
from skmarkov.plot._diagram import state_diagram
from skmarkov.plot._lags import lag_weights, selection_grid, serial_dependence
from skmarkov.plot._leaderboard import leaderboard
from skmarkov.plot._reasons import effects, explanation
from skmarkov.plot._regimes import regimes
from skmarkov.plot._renewal import count_spectrum, log_survivor, variance_time
from skmarkov.plot._spells import spell_lengths
from skmarkov.plot._tables import context_tree, transition_matrix
from skmarkov.plot._time import forecast, gap_posterior

__all__ = [
    "backtest",
    "calibration",
    "context_tree",
    "count_spectrum",
    "effects",
    "explanation",
    "forecast",
    "gap_posterior",
    "lag_weights",
    "leaderboard",
    "log_survivor",
    "regimes",
    "selection_grid",
    "serial_dependence",
    "spell_lengths",
    "state_diagram",
    "transition_matrix",
    "variance_time",
]
