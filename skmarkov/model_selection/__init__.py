"""Choosing among models."""

from skmarkov.model_selection._backtest import backtest
from skmarkov.model_selection._compare import compare_models
from skmarkov.model_selection._panel_split import PanelSplit

__all__ = ["PanelSplit", "backtest", "compare_models"]
