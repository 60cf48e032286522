"""The estimates of a hidden Markov model, their errors, and what is doubtful in them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._series.sampling import sampled
from skmarkov._utils import ascent
from skmarkov._utils.validation import Array, check_size, warn
from skmarkov.hidden._families import Family, Labels, Poisson
from skmarkov.hidden._fitting import HiddenLikelihood
from skmarkov.hidden._gaussian import Gaussian
from skmarkov.hidden._sample import Sample

_MOST_WORK = 10**9  # parameters times steps times states squared, for standard errors
_MOST_PARAMETERS = 1000


class HiddenEstimate(NamedTuple):
    parameters: dict[str, Array]
    log_likelihood: float
    variances: Array  # of the `listed` parameters


def family_for(
    emission: str, sample: Sample, n_hidden: int, states: Array | None, alpha: float
) -> Family:
    if states is not None:
        nodes = [n_hidden, *[len(states)] * sample.order]
        check_size(
            f"A double chain of order {sample.order} on {len(states)} labels",
            [4, sample.order + 1, *nodes, *nodes], "Lower the order, or merge rare labels.",
        )  # fmt: skip
        return Labels(sample, len(states), alpha)
    size = (sample.order + 1) * sample.values.shape[1]
    check_size(
        f"Windows of {size} values",
        [64, n_hidden, size, size],
        "Lower the order, or use fewer columns.",
    )
    return Poisson(sample) if emission == "poisson" else Gaussian(sample)


def estimate_at(problem: HiddenLikelihood, theta: Array, *, with_errors: bool) -> HiddenEstimate:
    theta = problem.tidied(theta)
    own, tally = problem.split(theta)[1], problem.tally(theta)
    parameters = _parameters(problem, theta)
    if problem.is_stationary:
        parameters["initial"] = limiting_distribution(parameters["matrix"], parameters["initial"])
    variances = np.full(len(listed(parameters)), np.nan)
    work = len(theta) * problem.stretches.n_steps * len(own) ** 2
    if with_errors and work <= _MOST_WORK and len(variances) <= _MOST_PARAMETERS:
        factor = ascent.covariance_factor(problem, theta, lambda x: listed(_parameters(problem, x)))
        variances = (factor**2).sum(axis=1)
    if isinstance(problem.family, Gaussian):
        _check_spread(
            problem.family.prior_shares(own, tally.stats), tally.stats[:, 0, 0] / problem.unit
        )
    return HiddenEstimate(parameters, tally.objective - problem.family.log_prior(own), variances)


def check_dispersion(process: Any, is_complete: Array) -> None:
    """For whole numbers that were taken for counts unasked: are their tails those predicted?"""
    cells = sampled(process.panel, np.flatnonzero(is_complete), 10_000)
    below, reached = process.predict(cells).cdf(process.panel.flat[cells])
    far = np.mean((reached < 0.001) | (below > 0.999))
    central = np.mean((reached > 0.1) & (below < 0.9))
    if len(cells) >= 50 and (far > 0.05 or (central > 0.995 and len(cells) >= 200)):
        warn(
            f"The whole numbers in X were taken for Poisson counts, but vary far "
            f"{'more' if far > 0.05 else 'less'} than the fitted model expects. For measurements "
            "pass emission='gaussian', and for codes 'categorical'. If they are counts, raise "
            "n_hidden and say emission='poisson'."
        )


def listed(parameters: dict[str, Array]) -> Array:
    return np.concatenate([parameters[name].ravel() for name in sorted(parameters, key=_rank)])


def described(parameters: dict[str, Array], labels: list[Any]) -> pd.DataFrame:
    """For each of the `listed` parameters, its names and bounds, and whether it is worth a row.

    `labels` are the states, or the names of the columns.
    """
    is_count, rows = "covariances" not in parameters, []
    order = parameters["coef"].shape[1] if "coef" in parameters else 0
    for name in sorted(parameters, key=_rank):
        for state, *at in np.ndindex(parameters[name].shape):
            title, low, high, is_shown = name, 0.0, 1.0, True
            if name in ("initial", "matrix"):
                title, term = "transition" if at else name, f"to {at[0]}" if at else ""
            elif name == "emission":
                term = _window_name(at[0], at[1], parameters[name].shape[1], labels)
            elif name == "intercept":
                title, term = name if order else "mean", str(labels[at[0]])
                low, high = 0 if is_count else -np.inf, np.inf
            elif name == "coef":
                term = f"{labels[at[1]]} on {labels[at[2]]}, lag {at[0] + 1}"
                low = 0 if is_count else -np.inf
                high = np.inf
                is_shown = not is_count or at[1] == at[2]
            else:
                title = "covariance" if len(labels) > 1 else "variance"
                term = ", ".join(dict.fromkeys(str(labels[i]) for i in at))
                low, high, is_shown = 0 if at[0] == at[1] else -np.inf, np.inf, at[0] <= at[1]
            rows.append((title, state, term, low, high, is_shown))
    return pd.DataFrame(rows, columns=["parameter", "hidden", "term", "low", "high", "is_shown"])


def _window_name(context: int, state: int, n_contexts: int, labels: list[Any]) -> str:
    past: list[str] = []
    while n_contexts > 1:
        (context, code), n_contexts = divmod(context, len(labels)), n_contexts // len(labels)
        past.insert(0, str(labels[code]))
    return f"{labels[state]} after {', '.join(past)}" if past else str(labels[state])


def _rank(name: str) -> int:
    return ["matrix", "initial", "emission", "intercept", "coef", "covariances"].index(name)


def _parameters(problem: HiddenLikelihood, theta: Array) -> dict[str, Array]:
    roots, own = problem.split(theta)
    rows = ascent.shares(roots, 0)
    initial = problem.chain(roots)[0] if problem.is_stationary else rows[-1]
    return {"matrix": rows[: len(own)], "initial": initial} | problem.family.parameters(own)


def _check_spread(shares: Array, sizes: Array) -> None:
    """A state that is all but unused has only the prior too, but harms nothing."""
    if (states := np.flatnonzero((shares > 0.5) & (sizes > 0.5))).size:
        warn(
            f"The {sizes[states[0]]:.0f} row(s) in hidden state {states[0]} barely vary, in some "
            "column or sum of columns, so its variance rests on a floor and the likelihood means "
            "little. Look for outliers, tied values and redundant columns, or lower n_hidden. For "
            "counts pass emission='poisson', and for a few levels 'categorical'.",
            UserWarning,
        )
