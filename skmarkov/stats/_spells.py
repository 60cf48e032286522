"""Spells: runs of one state."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._access import traits_of
from skmarkov._series.events import EventRule
from skmarkov._series.keys import Keys
from skmarkov._series.labels import state_index
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, Seed, check_flag, check_number, check_size
from skmarkov.stats._reading import read_states, ready_on
from skmarkov.stats._resampling import resample_to_the_end


def spell_lengths(
    X: Any,
    *,
    include_censored: bool = False,
    states: Any = None,
    sequence: Any = None,
    time: Any = None,
    target: Any = None,
    freq: Any = "auto",
) -> pd.DataFrame:
    """Count the spells of each state by length.

    A spell is a run of one state. It is complete if another state is seen on both sides, and
    censored if it touches a gap or an end of its sequence. Long spells are censored more often,
    so compare with a model through `compare_spell_lengths`, which censors its spells alike.

    Parameters
    ----------
    X : Series, DataFrame or array-like
        Labels; columns are pooled.
    include_censored : bool, default=False
        Whether censored spells count too, at the length that was seen.
    states : list, optional
        The labels, as in `MarkovChain`.
    sequence, time, target, freq : optional
        The columns of a long table and the time between its steps, as in `MarkovChain`.

    Returns
    -------
    DataFrame
        Indexed by ``length``, from 1 to the longest, with a column of counts for each state.

    Examples
    --------
    >>> from skmarkov.stats import spell_lengths
    >>> spell_lengths(list("abbabbbaab"))
    state   a  b
    length
    1       1  0
    2       1  1
    3       0  1
    """
    check_flag("include_censored", include_censored)
    panel, labels = read_states(X, Keys(sequence, time, target, freq), states)
    counts = _count(panel, len(labels), include_censored)
    return pd.DataFrame(counts.T, _lengths(counts.shape[1]), state_index(labels, "state"))


def compare_spell_lengths(
    model: Any,
    X: Any,
    *,
    include_censored: bool = False,
    n_resamples: int = 200,
    confidence_level: float = 0.95,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Compare the spells of X with those of simulations that have the same gaps and sequences.

    Parameters
    ----------
    model : model of states, or PrecipitationModel
        It reads X, so a binary model applies its threshold. If unfitted, a clone is fitted to X.
    X : Series, DataFrame or array-like
        The series, one row per time step, in any form that ``fit`` takes.
    include_censored : bool, default=False
        As in `spell_lengths`.
    n_resamples : int, default=200
        The number of simulations.
    confidence_level : float, default=0.95
        The share of simulations between ``lower`` and ``upper``, for each count on its own.
    random_state : int, RandomState or Generator, optional
        Seeds the random draws. Pass an int for the same result in every call.
    n_jobs : int, optional
        The number of processes. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        Indexed by ``state`` and ``length``, up to the longest spell seen or simulated, with the
        counts ``observed``, ``expected`` (the simulations' mean), ``lower`` and ``upper``.

    Examples
    --------
    A first-order chain does not explain spells that all last two steps:

    >>> from skmarkov import MarkovChain
    >>> from skmarkov.stats import compare_spell_lengths
    >>> table = compare_spell_lengths(MarkovChain(), list("aabb" * 50), random_state=0)
    >>> row = table.loc["a", 2]
    >>> int(row["observed"]), bool(row["observed"] > row["upper"])
    (49, True)
    """
    check_flag("include_censored", include_censored)
    check_number("confidence_level", confidence_level, 0, 1, strict=True)
    model, panel = ready_on(model, X)
    traits = traits_of(model)
    rule = traits.event_rule if traits.kind == "rain" else None
    labels = traits.states if rule is None else np.arange(2)
    if labels is None:
        raise ValueError(
            f"{type(model).__name__} has no states, and so no spells. Bin X with Discretizer and "
            "use a model of labels."
        )
    count = partial(_count_as_read, rule, len(labels), include_censored)
    tables = [count(panel)]
    tables += resample_to_the_end(count, model, panel, n_resamples, random_state, n_jobs, verbose)
    longest = max(table.shape[1] for table in tables)
    check_size("These spells", [len(tables), len(labels), longest], "Lower n_resamples.")
    counts = np.stack([np.pad(t, [(0, 0), (0, longest - t.shape[1])]).ravel() for t in tables])
    tail, simulated = (1 - confidence_level) / 2, counts[1:]
    columns = {
        "observed": counts[0],
        "expected": simulated.mean(axis=0),
        "lower": np.quantile(simulated, tail, axis=0, method="lower"),
        "upper": np.quantile(simulated, 1 - tail, axis=0, method="higher"),
    }
    index = pd.MultiIndex.from_product([state_index(labels, "state"), _lengths(longest)])
    return pd.DataFrame(columns, index)


def _count_as_read(
    rule: EventRule | None, n_states: int, include_censored: bool, panel: Panel
) -> Array:
    codes = panel if rule is None else replace(panel, values=rule.exceeds(panel.values))
    return _count(codes, n_states, include_censored)


def _count(panel: Panel, n_states: int, include_censored: bool) -> Array:
    """Counts of shape (n_states, longest)."""
    codes = panel.flat
    is_end = np.zeros(len(codes) + 1, bool)
    is_end[panel.offsets] = True
    changes = is_end.copy()
    changes[1:-1] |= codes[1:] != codes[:-1]
    edges = np.flatnonzero(changes)
    states, lengths = codes[edges[:-1]].astype(int), np.diff(edges)
    kept = states >= 0
    if not include_censored:
        is_switch = ~is_end[edges]
        is_switch[1:-1] &= kept[1:] & kept[:-1]
        kept = is_switch[:-1] & is_switch[1:]
    longest = int(lengths[kept].max(initial=0))
    check_size("The table of spells", [n_states, longest], "Merge rare states.")
    cells = states[kept] * longest + lengths[kept] - 1
    return np.bincount(cells, minlength=n_states * longest).reshape(n_states, longest)


def _lengths(longest: int) -> pd.Index:
    return pd.RangeIndex(1, longest + 1, name="length")
