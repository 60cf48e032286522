"""Kharin's chi-square test that the transition probabilities are the stated ones."""

from functools import partial
from typing import Any, get_args, overload

import numpy as np
import pandas as pd
from scipy.stats import chi2, ncx2
from sklearn.base import BaseEstimator

from skmarkov._base._access import chain_of, read, traits_of, with_table_keys
from skmarkov._base._typing import Scalar, Several
from skmarkov._inference.counting import some_windows
from skmarkov._inference.tables import rows_of
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._series.keys import Keys
from skmarkov._series.matrices import check_matrix
from skmarkov._series.panel import Panel
from skmarkov._utils.codes import all_contexts
from skmarkov._utils.validation import Array, Seed, check_number, check_option
from skmarkov.chains import MarkovChain, MCsr
from skmarkov.stats._reading import as_model, check_no_strangers, is_ready, read_states
from skmarkov.stats._resampling import resample
from skmarkov.stats._result import Discrepancy, HypothesisResult
from skmarkov.stats._tables import SIMULATE, Statistic, goodness_of_fit, lags_of, law_after


def transition_test(
    null: Any,
    X: Any,
    *,
    lags: Any = None,
    states: Any = None,
    statistic: Statistic = "pearson",
    n_resamples: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    sequence: Any = None,
    time: Any = None,
    target: Any = None,
    freq: Any = "auto",
) -> HypothesisResult:
    r"""Test that X follows known transition probabilities.

    .. math:: X^2 = \sum_{c, j} n_c \, (\hat q_{cj} - q^0_{cj})^2 / q^0_{cj}

    Here :math:`\hat q` is estimated from X, and :math:`q^0` is the null. The sum is over the
    contexts c that were seen and the states j that the null allows after them. Each such context
    adds one degree of freedom fewer than it allows states. A transition that the null forbids
    refutes it: the statistic is infinite.

    Parameters
    ----------
    null : array-like, DataFrame or model
        A transition matrix with a row for each context, or any model with a table of
        probabilities. It must not have been estimated from X; for that, see
        `likelihood_ratio_test`.
    X : Series, DataFrame or array-like
        The series, one row per time step, in any form that ``fit`` takes.
    lags : sequence of int, optional
        The lags of a matrix's contexts, as in `MCsr`; by default 1, 2, ...
    states : list, optional
        The labels of a matrix's columns. By default a DataFrame's columns, else those of X in
        `MarkovChain`'s order if it shows them all, else 0, 1, ...
    statistic : {"pearson", "likelihood_ratio"}, default="pearson"
        Pearson's chi-square statistic, or the likelihood-ratio statistic G².
    n_resamples : int, optional
        For small counts: take the p-value from this many simulations of the null.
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
    Kharin, Yu. Statistical analysis of discrete-valued time series by parsimonious high-order
    Markov chains, section 3.1.

    Examples
    --------
    >>> from skmarkov.stats import transition_test
    >>> result = transition_test([[0.5, 0.5], [0.5, 0.5]], list("aaaabb" * 10 + "a"))
    >>> round(result.statistic, 2), result.df, round(result.pvalue, 4)
    (10.0, 2, 0.0067)
    """
    check_option("statistic", statistic, get_args(Statistic))
    keys = Keys(sequence, time, target, freq)
    if states is None and not isinstance(null, BaseEstimator | pd.DataFrame):
        states = _states_for(null, X, keys)
    model, own_lags = _as_stated(null, "null", lags, states)
    model = with_table_keys(model, keys)
    panel = read(model, X)
    check_no_strangers(model, panel)
    measure = partial(_discrepancy, model, own_lags, statistic)
    if n_resamples is None:
        return measure(panel).by_chi_square(SIMULATE)
    simulated = resample(measure, model, panel, n_resamples, random_state, n_jobs, verbose)
    return measure(panel).by_simulation([each.statistic for each in simulated])


@overload
def transition_test_power(
    null: Any, alternative: Any, n_windows: Scalar, *, lags: Any = ..., significance: float = ...
) -> float: ...
@overload
def transition_test_power(
    null: Any,
    alternative: Any,
    n_windows: Several[Any],
    *,
    lags: Any = ...,
    significance: float = ...,
) -> Array: ...
def transition_test_power(
    null: Any, alternative: Any, n_windows: Any, *, lags: Any = None, significance: float = 0.05
) -> Any:
    r"""The chance that `transition_test` rejects the null when the alternative is true.

    For a stationary chain and an alternative near the null, the statistic is noncentral
    chi-square with noncentrality

    .. math:: a = n \sum_{c, j} \mu_c \, (q^1_{cj} - q^0_{cj})^2 / q^0_{cj},

    where :math:`\mu` is the null's long-run distribution of the contexts.

    Parameters
    ----------
    null, alternative : array-like, DataFrame or model
        As in `transition_test`. The alternative may use no other lags or transitions.
    n_windows : int or array of int
        The number n of complete windows: the length of an unbroken series less the order.
    lags : sequence of int, optional
        The lags of a matrix's contexts.
    significance : float, default=0.05
        The level of the test.

    Returns
    -------
    float or ndarray
        Shaped as `n_windows`.

    References
    ----------
    Kharin, Yu. Statistical analysis of discrete-valued time series by parsimonious high-order
    Markov chains, Corollary 2.

    Examples
    --------
    >>> from skmarkov.stats import transition_test_power
    >>> fair, sticky = [[0.5, 0.5], [0.5, 0.5]], [[0.55, 0.45], [0.45, 0.55]]
    >>> transition_test_power(fair, sticky, [500, 1000]).round(2)
    array([0.5 , 0.82])
    """
    check_number("significance", significance, 0, 1, strict=True)
    sizes = np.asarray(n_windows)
    if sizes.dtype.kind not in "iuf" or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(f"n_windows must be one or more positive numbers; got {n_windows!r}.")
    model, own_lags = _as_stated(null, "null", lags, None)
    states = model.states_.tolist()
    if isinstance(alternative, BaseEstimator):
        other, other_lags = _as_stated(alternative, "alternative", None, None)
    else:
        matrix_lags = own_lags or None
        if isinstance(alternative, pd.DataFrame) and set(alternative.columns) != set(states):
            raise ValueError(f"alternative must have the null's states, {states}, as its columns.")
        other, other_lags = _as_stated(alternative, "alternative", matrix_lags, states)
    if other.states_.tolist() != states or not set(other_lags) <= set(own_lags):
        raise ValueError(
            f"alternative must have the null's states, {states}, and no lags but {own_lags}; got "
            f"{other.states_.tolist()} and {other_lags}."
        )

    chain, n_states = chain_of(model).expanded(), len(states)
    rows = rows_of(own_lags, max(traits_of(model).order, 1), n_states)
    shares = np.bincount(rows, limiting_distribution(chain.matrix, chain.start))
    contexts = all_contexts(n_states, len(own_lags))[shares > 0]
    stated, true = (law_after(each, contexts, own_lags) for each in (model, other))
    allowed = stated > 0
    df = int(allowed.sum()) - len(contexts)
    if true[~allowed].any() or not df:
        raise ValueError(
            "The formula needs a null that stays random in the long run, and an alternative that "
            "makes no transition which the null forbids. Simulate transition_test instead."
        )
    distances = ((true - stated) ** 2 / np.where(allowed, stated, 1)).sum(axis=1)
    power = ncx2.sf(chi2.isf(significance, df), df, sizes * (shares[shares > 0] @ distances))
    return power if sizes.ndim else float(power)


def _discrepancy(model: Any, lags: tuple[int, ...], statistic: str, panel: Panel) -> Discrepancy:
    return goodness_of_fit(some_windows(panel, lags, len(model.states_)), lags, model, statistic)


def _states_for(matrix: Any, X: Any, keys: Keys) -> list[Any]:
    n_states, labels = (
        check_matrix(matrix, None)[0].shape[1],
        read_states(X, keys, None)[1].tolist(),
    )
    if len(labels) == n_states:
        return labels
    if not set(labels) <= set(range(n_states)):
        raise ValueError(
            f"The matrix has {n_states} states but X shows {len(labels)}, {labels[:8]}. Name the "
            "matrix's columns in `states`."
        )
    return list(range(n_states))


def _as_stated(given: Any, name: str, lags: Any, states: Any) -> tuple[Any, tuple[int, ...]]:
    """A ready model, and the lags of its table."""
    if not isinstance(given, BaseEstimator):
        build = MarkovChain.from_params if lags is None else partial(MCsr.from_params, lags)
        given = build(given, states=states)
    elif lags is not None or states is not None:
        raise ValueError(f"{name} is a model, which has its own lags and states. Leave them out.")
    model = as_model(given, name)
    own_lags = lags_of(model) if is_ready(model) else None
    if own_lags is None:
        raise ValueError(
            f"{name} must be a matrix, or a fitted model with one table of probabilities; got "
            f"{model!r:.60}. Build it with from_params, or use likelihood_ratio_test."
        )
    return model, own_lags
