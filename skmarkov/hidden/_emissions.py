"""From the parameters that users see to those that the processes run, openings included."""

import numpy as np

from skmarkov._series.kinds import are_odd, floats_of, guess_kind
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import read_numbers
from skmarkov._series.sampling import scattered
from skmarkov._series.table import Table
from skmarkov._utils.codes import context_numbers
from skmarkov._utils.validation import Array
from skmarkov.hidden._sample import Sample

_BY_KIND = {"labels": "categorical", "counts": "poisson"}


def emission_for(table: Table, layout: Layout) -> str:
    """What "auto" makes of these columns."""
    for column in (column for column in table.columns if column.dtype.kind == "m"):
        read_numbers(column)  # refuses durations, with the cure
    kind = guess_kind(table.columns, layout).kind
    is_misfit = kind == "counts" and are_odd(floats_of(table.columns)).any()
    return "gaussian" if is_misfit else _BY_KIND.get(kind, "gaussian")


def emission_of(
    parameters: dict[str, Array], sample: Sample | None, alpha: float
) -> tuple[Array, ...]:
    """Sequences start like the windows of the `sample`; without one, anyhow."""
    if "emission" in parameters:
        matrices = parameters["emission"]
        n_hidden, n_contexts, n_states = matrices.shape
        if sample is None:
            order = round(np.log(n_contexts) / np.log(max(n_states, 2)))
            opening = np.full((order, n_contexts, n_states), 1 / n_states)
        elif sample.order:
            windows, counts, _ = sample.distinct()
            opening = _opening_of_labels(windows[..., 0], counts, n_states, alpha)
        else:
            return (matrices[None],)
        return (np.concatenate([opening[:, None].repeat(n_hidden, axis=1), matrices[None]]),)
    n_lags = parameters["coef"][0, :, 0].size
    moments = np.zeros(n_lags), np.eye(n_lags)
    if sample is not None and n_lags:
        moments = _moments_of_contexts(sample)
    return _of_numbers(
        parameters["intercept"], parameters["coef"], parameters.get("covariances"), moments
    )


def shown(parameters: dict[str, Array]) -> dict[str, Array]:
    """As attributes of the model."""
    if "emission" in parameters:
        matrices = parameters["emission"]
        return {"emission_matrix_": matrices[:, 0] if matrices.shape[1] == 1 else matrices}
    names = (
        {"intercept": "intercept_", "coef": "coef_"}
        if parameters["coef"].size
        else {"intercept": "means_"}
    )
    names["covariances"] = "covariances_"
    return {public: parameters[name] for name, public in names.items() if name in parameters}


def n_free(parameters: dict[str, Array]) -> int:
    if "emission" in parameters:
        return int(parameters["emission"][..., 1:].size)
    n_hidden, order, width, _ = parameters["coef"].shape
    if "covariances" not in parameters:
        return int(n_hidden * width * (1 + order))
    return int(n_hidden * (width + order * width**2 + width * (width + 1) // 2))


def _opening_of_labels(windows: Array, counts: Array, n_states: int, alpha: float) -> Array:
    """For each depth below the order, the next label's distribution after each context.

    It follows how the windows begin. The labels' overall shares count as one more of these.
    """
    order = windows.shape[1] - 1
    shares = np.bincount(windows.ravel(), counts.repeat(order + 1), n_states) + alpha
    opening = np.empty((order, n_states**order, n_states))
    for depth in range(order):
        numbers = context_numbers(windows[:, : depth + 1], n_states)
        table = np.bincount(numbers, counts, n_states ** (depth + 1)).reshape(-1, n_states)
        table = table + shares / shares.sum()
        table /= table.sum(axis=1, keepdims=True)
        opening[depth] = np.tile(table, (n_states ** (order - depth), 1))
    return opening


def _moments_of_contexts(sample: Sample) -> tuple[Array, Array]:
    """The mean and covariance of the steps before a complete one, flattened."""
    steps = np.flatnonzero(sample.is_complete)
    steps = steps[sample.weights_at(steps) > 0]
    steps = steps[scattered(len(steps), 2**18)]
    contexts = sample.windows_at(steps)[:, :-1].reshape(len(steps), -1)
    weights = sample.weights_at(steps)
    mean = weights @ contexts / weights.sum()
    return mean, (contexts - mean).T * weights @ (contexts - mean) / weights.sum()


def _of_numbers(
    intercept: Array, coef: Array, covariances: Array | None, opening: tuple[Array, Array]
) -> tuple[Array, ...]:
    """Each column given the earlier ones of its step, too. Counts have no `covariances`."""
    n_hidden, order, width, _ = coef.shape
    n_lags, (mean, covariance) = order * width, opening
    intercepts, noises = np.zeros((2, order + 1, n_hidden, width))
    slopes = np.zeros((order + 1, n_hidden, width, n_lags + width))
    lagged = coef[:, ::-1].swapaxes(1, 2).reshape(n_hidden, width, n_lags)
    if covariances is None:
        intercepts[-1], slopes[-1, ..., :n_lags] = intercept, lagged
        intercepts[:-1] = mean.reshape(order, 1, width)
        noises[:-1] = np.maximum(np.diag(covariance) - mean, 0).reshape(order, 1, width)
        return intercepts, slopes, noises
    unmixing, noises[-1] = _in_turn(covariances)
    intercepts[-1] = (unmixing @ intercept[..., None])[..., 0]
    slopes[-1] = np.concatenate([unmixing @ lagged, np.eye(width) - unmixing], axis=2)
    least = np.tile(noises[-1].min(axis=0), order) + 1e-3 * np.diag(covariance)
    unmixing, rest = _in_turn(covariance + 1e-6 * np.diag(least))
    for depth in range(order):
        rows = slice(depth * width, (depth + 1) * width)
        intercepts[depth], noises[depth] = unmixing[rows] @ mean, rest[rows]
        slopes[depth, ..., -rows.stop :] = (np.eye(n_lags) - unmixing)[rows, : rows.stop]
    return intercepts, slopes, noises


def _in_turn(covariances: Array) -> tuple[Array, Array]:
    """A unit triangle that makes the entries independent, and their variances then."""
    roots = np.linalg.cholesky(covariances)
    deviations = np.diagonal(roots, axis1=-2, axis2=-1)
    below = np.tril(np.linalg.inv(roots / deviations[..., None, :]), -1)
    return below + np.eye(roots.shape[-1]), deviations**2
