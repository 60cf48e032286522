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
    assert_allclose([line.get_ydata() for line in ax.figure.axes[-1].lines], losses.T)


def test_the_loss_is_inside_the_figure(table):
    figure = skm.plot.backtest(table).figure
    figure.canvas.draw()
    assert figure.axes[-1].get_tightbbox().x1 <= figure.bbox.x1


def test_sequences_cut_from_their_own_ends_are_totalled_by_the_steps_left():
    ragged = long(VALUES).drop(index=range(70, 80))
    table = skm.backtest(skm.AdaptiveCounts(**KEYS), ragged, 4, n_windows=1, align="end")
    ax, totals = skm.plot.backtest(table), table.groupby("horizon")[["actual", "forecast"]].sum()
    assert is_drawn(ax, totals["actual"])
    assert is_drawn(ax, totals["forecast"])


def test_labels_are_drawn_as_shares():
    labels = long(np.where(VALUES % 2, "odd", "even"))
    table = skm.backtest(skm.MarkovChain(**KEYS), labels, 4, n_windows=1)
    ax = skm.plot.backtest(table)
    assert is_drawn(ax, table.groupby("week")["proba_odd"].mean())
    assert ax.figure.axes[-1].get_ylabel() == "Log loss"


def test_an_unknown_sequence_is_named(table):
    with pytest.raises(ValueError, match="7"):
        skm.plot.backtest(table, sequence=7)
