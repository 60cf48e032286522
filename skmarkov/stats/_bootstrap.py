"""The parametric bootstrap of any function of a fitted model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from skmarkov._base._access import fitted_on
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import (
    Array,
    Seed,
    check_bounded,
    check_number,
    check_option,
    check_size,
    warn,
)
from skmarkov.stats._reading import ready_on, repeatable
from skmarkov.stats._resampling import resample_to_the_end

Method: TypeAlias = Literal["percentile", "basic"]


class ConfidenceInterval(NamedTuple):
    low: Any
    high: Any


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The outcome of `bootstrap`. Each value has the shape and labels of the statistic.

    Attributes
    ----------
    estimate : float, ndarray, Series or DataFrame
        The statistic of the model itself.
    standard_error, bias : float, ndarray, Series or DataFrame
        The resamples' standard deviation, and their mean less `estimate`.
    confidence_interval : named tuple of ``low`` and ``high``
        The ends of the interval.
    bootstrap_distribution : ndarray
        The resamples, along the last axis as in SciPy.

    See Also
    --------
    bootstrap : Returns this.

    Examples
    --------
    >>> from skmarkov import MarkovChain
    >>> from skmarkov.stats import bootstrap
    >>> result = bootstrap(MarkovChain(), list("aaabb" * 20), "transition_matrix_", n_resamples=50)
    >>> result.standard_error.shape, result.bootstrap_distribution.shape
    ((2, 2), (2, 2, 50))
    """

    estimate: Any
    standard_error: Any
    bias: Any
    confidence_interval: ConfidenceInterval
    bootstrap_distribution: Array = field(repr=False)

    def summary(self) -> pd.DataFrame:
        """The estimates, standard errors and intervals as one table.

        Returns
        -------
        DataFrame
            One row for each entry of the statistic, with the columns ``estimate``, ``std_error``,
            ``lower`` and ``upper``.
        """
        values = [self.estimate, self.standard_error, *self.confidence_interval]
        if isinstance(self.estimate, pd.Series):
            index = self.estimate.index
        elif isinstance(self.estimate, pd.DataFrame):
            index = pd.MultiIndex.from_product([a.to_flat_index() for a in self.estimate.axes])
        else:
            shape = np.shape(self.estimate)
            index = pd.MultiIndex.from_product(list(map(range, shape))) if shape[1:] else None
        columns = ["estimate", "std_error", "lower", "upper"]
        return pd.DataFrame(np.column_stack([np.ravel(each) for each in values]), index, columns)


def bootstrap(
    model: Any,
    X: Any,
    statistic: Callable[[Any], Any] | str,
    *,
    n_resamples: int = 999,
    confidence_level: float = 0.95,
    method: Method = "percentile",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> BootstrapResult:
    """Standard errors and intervals for any function of a model, by the parametric bootstrap.

    Each resample simulates the model with the gaps, time index, sequences and covariates of X, fits
    it again, and takes the statistic. The first values of each sequence stay as observed if the fit
    takes them as given. Every refit has the model's states, even those that its resample lacks, and
    repeats any search for lags.

    A probability estimated as 0 or 1 never varies in the resamples. For a chain's transition
    probabilities, the model's ``summary()`` gives a proper interval there.

    Parameters
    ----------
    model : model
        If unfitted, a clone is fitted to X. One from ``from_params`` shows how well a record like
        X would determine it.
    X : Series, DataFrame or array-like
        The series, one row per time step, in any form that ``fit`` takes.
    statistic : callable or str
        A function of a fitted model, or the name of an attribute. It gives a number, an array of
        fixed shape, or a Series or DataFrame, which is matched by label.
    n_resamples : int, default=999
        The number of simulations.
    confidence_level : float, default=0.95
        The coverage of the intervals, between 0 and 1.
    method : {"percentile", "basic"}, default="percentile"
        The resamples' quantiles, or these reflected about the estimate, which offsets a bias but
        can leave the statistic's range.
    random_state : int, RandomState or Generator, optional
        Seeds the random draws. Pass an int for the same result in every call.
    n_jobs : int, optional
        The number of processes. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    BootstrapResult
        The estimate, its standard error and bias, the interval and the resamples.

    Warns
    -----
    DataWarning
        If resamples are left out because they raise ``ValueError`` or give NaN.

    Examples
    --------
    The mean length of a wet spell:

    >>> from skmarkov import BinaryMarkovChain
    >>> from skmarkov.stats import bootstrap
    >>> x = BinaryMarkovChain.from_params(p=0.4, p11=0.75).sample(2000, random_state=0)
    >>> result = bootstrap(BinaryMarkovChain(), x, lambda m: 1 / (1 - m.p11_), random_state=0)
    >>> result.confidence_interval.low < 4 < result.confidence_interval.high
    True
    """
    check_number("confidence_level", confidence_level, 0, 1, strict=True)
    check_option("method", method, get_args(Method))
    check_bounded("n_resamples", n_resamples, 2)
    function = attrgetter(statistic) if isinstance(statistic, str) else statistic
    if not callable(function):
        raise ValueError(
            "statistic must be a function of a fitted model or the name of an attribute, such as "
            f"'transition_matrix_'; got {statistic!r:.60}."
        )
    model, panel = ready_on(model, X)
    original = function(model)
    estimate = _as_numbers(original)
    check_size("These resamples", [estimate.size, n_resamples], "Return fewer numbers.")
    job = partial(_refit, repeatable(model), function)
    results = resample_to_the_end(job, model, panel, n_resamples, random_state, n_jobs, verbose)
    draws = np.stack([_aligned(each, original) for each in results], axis=-1)

    n_undefined = np.isnan(draws[~np.isnan(estimate)]).sum(axis=-1).max(initial=0)
    if n_undefined:
        warn(
            f"An entry of the statistic is NaN or absent in {n_undefined} of {len(results)} "
            "resamples, which its interval leaves out. Fix the model's lags, or supply more data."
        )
    table, tail = pd.DataFrame(draws.reshape(-1, len(results)).T), (1 - confidence_level) / 2
    with np.errstate(invalid="ignore"):  # infinite values have quantiles, but no spread
        low = table.quantile(tail, interpolation="lower").to_numpy()
        high = table.quantile(1 - tail, interpolation="higher").to_numpy()
        if method == "basic":
            low, high = 2 * estimate.ravel() - high, 2 * estimate.ravel() - low
        values = [estimate, table.std(), table.mean() - estimate.ravel(), low, high]
    centre, error, bias, *ends = (_labelled(each, original) for each in values)
    return BootstrapResult(centre, error, bias, ConfidenceInterval(*ends), draws)


def _refit(model: Any, function: Callable[[Any], Any], panel: Panel) -> Any:
    return function(fitted_on(model, panel))


def _as_numbers(value: Any) -> Array:
    try:
        if value is not None:
            return np.array(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"statistic must return a number or an array of them; got {value!r:.60}.")


def _aligned(value: Any, original: Any) -> Array:
    if isinstance(original, pd.Series | pd.DataFrame) and type(value) is type(original):
        value = value.reindex_like(original)
    numbers = _as_numbers(value)
    if numbers.shape != np.shape(original):
        raise ValueError(
            f"statistic has shape {np.shape(original)} for the model but {numbers.shape} for a "
            "resample. If the model searches for its structure, fix that (lags=...), or return "
            "something that every structure has, such as a forecast."
        )
    return numbers


def _labelled(values: Any, original: Any) -> Any:
    array = np.array(values).reshape(np.shape(original))
    if isinstance(original, pd.Series):
        return pd.Series(array, original.index, name=original.name)
    if isinstance(original, pd.DataFrame):
        return pd.DataFrame(array, original.index, original.columns)
    return array if array.ndim else float(array)
