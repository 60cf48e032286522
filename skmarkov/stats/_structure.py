"""Tests of a chain's order, and of its being the same throughout."""

from functools import partial
from numbers import Integral
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from skmarkov._base._access import fitted_on
from skmarkov._base._typing import Several
from skmarkov._inference.counting import distinct_rows, some_windows
from skmarkov._series.keys import Keys
from skmarkov._series.labels import factorize
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._series.table import split_columns
from skmarkov._series.timing import last_known
from skmarkov._utils.validation import (
    Array,
    Seed,
    check_bounded,
    check_integer,
    check_option,
    check_size,
)
from skmarkov.stats._reading import read_labels
from skmarkov.stats._resampling import resample
from skmarkov.stats._result import Discrepancy, HypothesisResult
from skmarkov.stats._tables import SIMULATE, Statistic, Strata, number_rows

Grouping: TypeAlias = Literal[
    "sequences", "columns", "year", "quarter", "month", "day_of_week", "hour"
]


def order_test(
    X: Any,
    order: int = 1,
    against: int | None = None,
    *,
    statistic: Statistic = "pearson",
    states: Any = None,
    n_resamples: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    sequence: Any = None,
    time: Any = None,
    target: Any = None,
    freq: Any = "auto",
) -> HypothesisResult:
    r"""Test that a chain has at most a given order, against a higher one.

    Under the null, the next state j is independent of the older states a, given the last `order`
    states c. On the rows whose history is observed up to the higher order,

    .. math::
        X^2 = \sum \frac{(n_{acj} - e_{acj})^2}{e_{acj}}, \quad
        G^2 = 2 \sum n_{acj} \log \frac{n_{acj}}{e_{acj}}, \quad
        e_{acj} = \frac{n_{ac \cdot} \, n_{\cdot cj}}{n_{\cdot c \cdot}}.

    Each c adds (pasts seen - 1)(next states seen - 1) degrees of freedom, so a transition that
    cannot happen adds none.

    Parameters
    ----------
    X : Series, DataFrame or array-like
        Labels. Sequences and columns are pooled.
    order : int, default=1
        The order under the null hypothesis; 0 is independence.
    against : int, optional
        The order under the alternative, by default ``order + 1``.
    statistic : {"pearson", "likelihood_ratio"}, default="pearson"
        Pearson's chi-square statistic, or the likelihood-ratio statistic G².
    states : list, optional
        The labels, as in `MarkovChain`.
    n_resamples : int, optional
        For small counts: take the p-value from this many shuffles of the next states among the
        windows of each c.
    random_state : int, RandomState or Generator, optional
        Seeds the random draws. Pass an int for the same result in every call.
    n_jobs : int, optional
        The number of processes. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.
    sequence, time, target, freq : optional
        The columns of a long table and the time between its steps, as in `MarkovChain`.

    Returns
    -------
    HypothesisResult
        The statistic, its p-value and the degrees of freedom. A small p-value rejects the null.

    Warns
    -----
    DataWarning
        If an expected count is below 1, or over a fifth of them are below 5.

    References
    ----------
    Billingsley, P. (1961). *Statistical Inference for Markov Processes*. University of Chicago
    Press.

    Examples
    --------
    >>> from skmarkov import MarkovChain
    >>> from skmarkov.stats import order_test
    >>> x = MarkovChain.from_params([[0.8, 0.2], [0.4, 0.6]]).sample(1000, random_state=0)
    >>> order_test(x, order=0).pvalue < 0.001, order_test(x, order=1).pvalue < 0.05
    (True, False)
    """
    check_option("statistic", statistic, get_args(Statistic))
    reader, panel = read_labels(X, Keys(sequence, time, target, freq), states, order)
    check_bounded("against", against, order + 1, optional=True)
    lags = tuple(range(1, (against or order + 1) + 1))
    tables = Strata.of_lags(some_windows(panel, lags, len(reader.states_)), lags, lags[:order])
    return tables.conclude(statistic, n_resamples, random_state, n_jobs, verbose)


def homogeneity_test(
    X: Any,
    by: Grouping | int | Several[Any] | None = None,
    *,
    order: int = 1,
    statistic: Statistic = "pearson",
    states: Any = None,
    n_resamples: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    sequence: Any = None,
    time: Any = None,
    target: Any = None,
    freq: Any = "auto",
) -> HypothesisResult:
    """Test that sequences, columns or periods share one transition matrix.

    Under the null, the next state is independent of the group, given the context. The statistics
    and degrees of freedom are those of `order_test`, with the group in place of the older states. A
    transition belongs to the group of the row that it leads to. In periods of only some 20 steps,
    even the simulated p-value is somewhat too small.

    Groups must be fixed without looking at the values. Columns and sequences are taken to be
    independent of each other, which neighbouring weather stations are not.

    Parameters
    ----------
    X : Series, DataFrame or array-like
        Labels. Join separate samples with `stack_sequences`.
    by : str, int or array of shape (n,), optional
        The groups: ``"sequences"``; ``"columns"``; ``"year"``, ``"quarter"``, ``"month"``,
        ``"day_of_week"`` or ``"hour"`` of the dates; a number of equal periods into which each
        sequence is cut; or a label for each row, missing to leave it out. With `target`, a column
        of X may hold those labels, and there a blank keeps the label before it. By default the
        sequences or the columns, whichever X has several of.
    order : int, default=1
        The order of the chain.
    statistic : {"pearson", "likelihood_ratio"}, default="pearson"
        Pearson's chi-square statistic, or the likelihood-ratio statistic G².
    states : list, optional
        The labels, as in `MarkovChain`.
    n_resamples : int, optional
        For small counts: take the p-value from this many simulations of the pooled chain.
    random_state : int, RandomState or Generator, optional
        Seeds the random draws. Pass an int for the same result in every call.
    n_jobs : int, optional
        The number of processes. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.
    sequence, time, target, freq : optional
        The columns of a long table and the time between its steps, as in `MarkovChain`.

    Returns
    -------
    HypothesisResult
        The statistic, its p-value and the degrees of freedom. A small p-value rejects the null.

    Warns
    -----
    DataWarning
        If an expected count is below 1, or over a fifth of them are below 5.

    References
    ----------
    Billingsley, P. (1961). *Statistical Inference for Markov Processes*. University of Chicago
    Press.

    Examples
    --------
    >>> from skmarkov import stack_sequences
    >>> from skmarkov.stats import homogeneity_test
    >>> result = homogeneity_test(stack_sequences(["aabb" * 20, "aaaaaabb" * 20]))
    >>> round(result.statistic, 2), result.df
    (17.78, 2)
    """
    check_option("statistic", statistic, get_args(Statistic))
    reader, panel = read_labels(X, Keys(sequence, time, target, freq), states, order)
    if isinstance(by, str) and target is not None and by in (table := split_columns(X)).names:
        groups, layout = _groups(panel, table.columns[table.names.index(by)]), panel.layout
        starts = layout.offsets[layout.first_segments]
        groups = groups[last_known(np.where(groups < 0, np.nan, groups), starts)]
    else:
        groups = _groups(panel, by)
    groups = np.broadcast_to(groups, panel.values.shape)
    cells = np.flatnonzero(panel.complete(range(1, order + 1)) & (groups >= 0))
    if not len(cells):
        raise no_window_error(panel, order)
    check_size("These windows", [len(cells), order + 2], "Use a lower order.")
    members = pd.factorize(groups.ravel()[cells])[0]
    if not members.any():
        raise ValueError(
            "Only one group has a complete window, but at least 2 are needed. Join samples with "
            "stack_sequences, or name periods in `by`, as in by=2 for the two halves."
        )
    measure = partial(_group_discrepancy, cells, members, order, statistic)
    if n_resamples is None:
        return measure(panel).by_chi_square(SIMULATE)
    # Shuffles would miss that a group which stays in a state also visits it more often.
    null = fitted_on(reader, panel.restricted(groups >= 0))
    simulated = resample(measure, null, panel, n_resamples, random_state, n_jobs, verbose)
    return measure(panel).by_simulation([each.statistic for each in simulated])


def _group_discrepancy(
    cells: Array, members: Array, order: int, statistic: str, panel: Panel
) -> Discrepancy:
    windows = np.column_stack([members, *(panel.flat[cells - lag] for lag in range(order, -1, -1))])
    rows, counts = distinct_rows(windows, None, int(windows.max()) + 1)
    tables = Strata(number_rows(rows[:, 1:-1]), rows[:, 0], rows[:, -1], counts)
    return tables.independence(statistic)


def _groups(panel: Panel, by: Any) -> Array:
    """A number for each step, or each column; negative for none."""
    layout, lengths = panel.layout, np.diff(panel.layout.offsets)
    if by is None:
        if panel.n_columns > 1 and layout.n_sequences > 1:
            raise ValueError("X has several columns and sequences. Choose between them in `by`.")
        by = "columns" if panel.n_columns > 1 else "sequences"
    if isinstance(by, str):
        check_option("by", by, get_args(Grouping))
        if by == "columns":
            return np.arange(panel.n_columns)[:, None]
        if by == "sequences":
            return np.repeat(layout.owners, lengths)
        if not layout.has_dates:
            raise ValueError(f"by={by!r} needs dates. Give X a DatetimeIndex, or pass labels.")
        return np.asarray(getattr(layout.dates(), by))
    if isinstance(by, Integral) or not np.iterable(by):
        check_integer("by", by, 2)
        owners, starts = np.repeat(layout.owners, lengths), layout.offsets[layout.first_segments]
        return (np.arange(layout.n_steps) - starts[owners]) * by // np.bincount(owners)[owners]
    return layout.to_grid(_row_groups(panel, by), -1)


def _row_groups(panel: Panel, by: Any) -> Array:
    table, index = split_columns(by), panel.layout.index
    if len(table.columns) != 1 or table.n_rows != panel.layout.n_rows:
        raise ValueError(f"by must hold one label for each of the {panel.layout.n_rows} rows of X.")
    is_indexed = index is not None and not panel.layout.keys_are_columns
    if isinstance(by, pd.Series) and is_indexed and not by.index.equals(index):
        raise ValueError("by and X have different indexes. Use by.reindex(X.index).")
    factors = factorize(table.columns[0])
    numbers = [-1 if label is None else i for i, label in enumerate(factors.labels)]
    return np.array([*numbers, -1])[factors.places]
