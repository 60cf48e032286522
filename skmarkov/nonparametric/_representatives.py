"""Choosing representative states, and finding the nearest one. Points are rows."""

import reprlib
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from skmarkov._inference.counting import tally
from skmarkov._utils.validation import Array

_SCALARS_PER_CENTRE = 32  # few, because all the points then refine the centres
_VECTORS_PER_CENTRE = 128
_MOST_REFINEMENTS = 300


def nearest(points: Array, centres: Array) -> Array:
    """The first of the sorted centres that is nearest to each point."""
    if centres.shape[1] == 1:
        return np.searchsorted(_midpoints(centres[:, 0]), points[:, 0])
    from skmarkov.nonparametric._kernels import assign

    cells = np.empty(len(points), int)
    assign(np.ascontiguousarray(points), centres.T.copy(), np.empty(len(centres)), cells)
    return cells


def by_kmeans(points: Array, weights: Array, n_centres: int, rng: np.random.Generator) -> Array:
    """K-means on a subsample; for scalars, Lloyd's iteration then goes on with all the points."""
    if points.shape[1] > 1:
        size = _VECTORS_PER_CENTRE * max(n_centres, 256)
        if len(points) > size:
            chosen = rng.choice(len(points), size, replace=False)
            points, weights = points[chosen], weights[chosen]
        return _kmeans(*tally(points, weights), n_centres, rng)
    values, counts = tally(points[:, 0], weights)
    if len(values) <= n_centres:
        return values[:, None]
    # Runs of neighbouring values stand in for their members, so that no range goes unseen.
    firsts = np.arange(0, len(values), max(len(values) // (_SCALARS_PER_CENTRE * n_centres), 1))
    weights = np.add.reduceat(counts, firsts)
    means = np.add.reduceat(values * counts, firsts) / weights
    centres = _kmeans(means[:, None], weights, n_centres, rng)
    return _refine(values, counts, np.sort(centres[:, 0]))[:, None]


def by_grid(lowest: Array, highest: Array, n_centres: int) -> Array:
    """Equation 3.2 of Yakowitz (1979) on each axis, with at most `n_centres` points in all."""
    n_axes = len(lowest)
    per_axis = integer_root(n_centres, n_axes)
    if per_axis == 1 < n_centres:
        raise ValueError(
            f"A grid on {n_axes} axes (order times columns) needs n_states of at least "
            f"2**{n_axes}; got {n_centres}. Raise it, or use representatives='kmeans'."
        )
    steps = np.arange(per_axis**n_axes)[:, None] // per_axis ** np.arange(n_axes) % per_axis + 1
    return lowest + steps / per_axis * (highest - lowest)


def by_clusterer(points: Array, weights: Array, clusterer: Any) -> Array:
    """The centres of a scikit-learn clusterer, or else the means of its clusters."""
    fitted = clone(clusterer)
    is_told = (weights != 1).any() and has_fit_parameter(fitted, "sample_weight")
    labels = fitted.fit_predict(points, **({"sample_weight": weights} if is_told else {}))
    if hasattr(fitted, "cluster_centers_"):
        return np.asarray(fitted.cluster_centers_, float)
    found = np.unique(labels[labels >= 0])
    if not found.size:
        raise ValueError(f"representatives={clusterer!r} found no cluster. Change its parameters.")
    return np.stack(
        [np.average(points[labels == label], 0, weights[labels == label]) for label in found]
    )


def check_points(points: Any, width: int | None = None) -> Array:
    """The user's own representatives as a table."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    array = array[:, None] if array.ndim == 1 else array
    usable = array.ndim == 2 and array.size and np.isfinite(array).all()
    if not usable or width not in (None, array.shape[1]):
        raise ValueError(
            "representatives must be 'kmeans', 'grid', a clusterer, or finite numbers of shape "
            f"(n_states, {width or 'order * n_columns'}); got {reprlib.repr(points)}."
        )
    return array


def drop_sparse(
    points: Array, weights: Array, centres: Array, min_count: int
) -> tuple[Array, Array]:
    """Which centres keep `min_count` points, and each point's cell among these.

    The emptiest cell goes first and hands its points on, which may save its neighbours.
    """
    cells = nearest(points, centres)
    counts = np.bincount(cells, weights, len(centres))
    kept = counts > 0
    at_risk = np.flatnonzero(counts[cells] < min_count)
    while kept.sum() > 1 and counts[kept].min() < min_count:
        emptiest = np.flatnonzero(kept)[counts[kept].argmin()]
        kept[emptiest] = False
        moved = at_risk[cells[at_risk] == emptiest]
        cells[moved] = np.flatnonzero(kept)[nearest(points[moved], centres[kept])]
        counts += np.bincount(cells[moved], weights[moved], len(centres))
    return kept, (np.cumsum(kept) - 1)[cells]


def integer_root(number: int, degree: int) -> int:
    root = round(number ** (1 / degree))
    return int(root - (root**degree > number))


def _kmeans(points: Array, weights: Array, n_centres: int, rng: np.random.Generator) -> Array:
    from sklearn.cluster import KMeans  # slow to import

    if len(points) <= n_centres:
        return points
    model = KMeans(n_centres, n_init=1, random_state=int(rng.integers(2**31)))
    return model.fit(points, sample_weight=weights).cluster_centers_


def _refine(values: Array, counts: Array, centres: Array) -> Array:
    """Lloyd's iteration on sorted values, where running sums make a step cost almost nothing."""
    origin = values[len(values) // 2]
    sizes, sums = (np.append(0, np.cumsum(each)) for each in (counts, counts * (values - origin)))
    for _ in range(_MOST_REFINEMENTS):
        inner = np.searchsorted(values, _midpoints(centres), side="right")
        cuts = np.unique(np.concatenate([[0], inner, [len(values)]]))
        before, centres = centres, origin + np.diff(sums[cuts]) / np.diff(sizes[cuts])
        if np.array_equal(before, centres):
            break
    # Rounding must not carry a centre outside its cell, as from zero to just below it.
    return np.clip(centres, values[cuts[:-1]], values[cuts[1:] - 1])


def _midpoints(centres: Array) -> Array:
    return (centres[:-1] + centres[1:]) / 2
