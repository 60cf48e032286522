"""Association between a series of labels and its own past."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from skmarkov._inference.counting import Windows, windows_of
from skmarkov._series.keys import Keys
from skmarkov._utils.validation import check_bounded
from skmarkov.stats._reading import read_states

_COLUMNS = ["cramers_v", "cohens_kappa", "mutual_information", "n_pairs", "pvalue", "min_expected"]


def serial_dependence(
    X: Any,
    max_lag: int = 10,
    *,
    states: Any = None,
    sequence: Any = None,
    time: Any = None,
    target: Any = None,
    freq: Any = "auto",
) -> pd.DataFrame:
    r"""Measure how a series of labels depends on its value at each lag.

    With :math:`p_{ij}` the share of the observed pairs :math:`(x_{t-k}, x_t)` that are
    :math:`(i, j)`, :math:`r_i` and :math:`c_j` its margins, and :math:`m` the number of states
    seen in the margin that has fewer,

    .. math::
        V^2 = \frac{1}{m - 1} \sum_{ij} \frac{(p_{ij} - r_i c_j)^2}{r_i c_j}, \quad
        \kappa = \frac{\sum_i (p_{ii} - r_i c_i)}{1 - \sum_i r_i c_i}, \quad
        I = \sum_{ij} p_{ij} \log \frac{p_{ij}}{r_i c_j}.

    Like an autocorrelation, each includes what passes through the steps between. `order_test`
    asks whether a lag adds anything to the nearer ones.

    Parameters
    ----------
    X : Series, DataFrame or array-like
        Labels. No pair crosses sequences, and columns are pooled.
    max_lag : int, default=10
        The largest lag.
    states : list, optional
        The labels, as in `MarkovChain`.
    sequence, time, target, freq : optional
        The columns of a long table and the time between its steps, as in `MarkovChain`.

    Returns
    -------
    DataFrame
        Indexed by ``lag``, with ``cramers_v``, ``cohens_kappa`` (positive where states repeat),
        ``mutual_information`` (nats), ``n_pairs``, ``pvalue`` (Pearson's test, under the null of
        an independent series) and ``min_expected``, the smallest expected count; distrust the
        p-value where that is below about 5. A measure that is undefined, for want of pairs or of
        variation, is NaN.

    References
    ----------
    Weiss, C. (2018). *An Introduction to Discrete-Valued Time Series*. Wiley.

    Examples
    --------
    >>> from skmarkov.stats import serial_dependence
    >>> serial_dependence(list("aabb" * 50), max_lag=4)["cohens_kappa"].round(1).tolist()
    [0.0, -1.0, -0.0, 1.0]
    """
    check_bounded("max_lag", max_lag, 1)
    panel, labels = read_states(X, Keys(sequence, time, target, freq), states)
    lags = pd.RangeIndex(1, max_lag + 1, name="lag")
    paired = lags[: np.diff(panel.offsets).max()]  # no sequence spans a longer lag
    rows = [_measures(windows_of(panel, (lag,), len(labels)), len(labels)) for lag in paired]
    rows += [{"n_pairs": 0}] * (len(lags) - len(paired))
    return pd.DataFrame(rows, lags, _COLUMNS)


def _measures(pairs: Windows, n_states: int) -> dict[str, float]:
    n = pairs.total
    if not n:
        return {"n_pairs": 0}
    (past, present), counts = pairs.rows.T, pairs.counts
    rows, columns = np.bincount(past, counts, n_states), np.bincount(present, counts, n_states)
    expected = rows[past] * columns[present] / n
    # A cell never seen adds its expected count.
    pearson = ((counts - expected) ** 2 / expected).sum() + max(n - expected.sum(), 0)
    free = np.count_nonzero(rows) - 1, np.count_nonzero(columns) - 1
    agreement, chance = counts[past == present].sum() / n, rows @ columns / n**2
    return {
        "cramers_v": min(np.sqrt(pearson / (n * min(free))), 1) if min(free) else np.nan,
        "cohens_kappa": (agreement - chance) / (1 - chance) if chance < 1 else np.nan,
        "mutual_information": max(counts @ np.log(counts / expected) / n, 0.0),
        "n_pairs": n,
        "pvalue": chdtrc(free[0] * free[1], pearson) if min(free) else 1.0,
        "min_expected": rows[rows > 0].min() * columns[columns > 0].min() / n,
    }
