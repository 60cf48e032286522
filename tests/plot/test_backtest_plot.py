"""The picture of a backtest shows its table's numbers."""

import numpy as np
import pytest
from awkward import KEYS, long
from numpy.testing import assert_allclose

import skmarkov as skm
from skmarkov.metrics import backtest_scores

VALUES = np.random.default_rng(0).poisson([[2], [6], [20]], (3, 40))


@pytest.fixture(scope="module")
def table():
    return skm.backtest(skm.AdaptiveCounts(**KEYS), long(VALUES), 4, n_windows=2)


def is_drawn(ax, values):
    lines = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    return any(len(each) == len(values) and np.allclose(each, values) for each in lines)


@pytest.mark.parametrize("sequence", [None, 1])
def test_the_record_the_forecasts_and_the_loss(table, sequence):
    ax = skm.plot.backtest(table, sequence=sequence)
    rows = table if sequence is None else table[table["id"] == sequence]
    totals = rows.groupby("week")[["actual", "forecast"]].sum()
    assert is_drawn(ax, totals["actual"])
    assert is_drawn(ax, totals["forecast"][:4])
    assert is_drawn(ax, totals["forecast"][4:])
    losses = backtest_scores(rows, "horizon")[["pinball", "naive_pinball"]]
    assert_allclose([line.get_ydata() for line in ax.child_axes[0].lines], losses.T)


def test_labels_are_drawn_as_shares():
    labels = long(np.where(VALUES % 2, "odd", "even"))
    table = skm.backtest(skm.MarkovChain(**KEYS), labels, 4, n_windows=1)
    ax = skm.plot.backtest(table)
    assert is_drawn(ax, table.groupby("week")["proba_odd"].mean())
    assert ax.child_axes[0].get_ylabel() == "Log loss"


def test_an_unknown_sequence_is_named(table):
    with pytest.raises(ValueError, match="7"):
        skm.plot.backtest(table, sequence=7)
