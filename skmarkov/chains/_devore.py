"""Estimates for a stationary chain on {0, 1}, from `counts[i, j]` and the runs' first states.

`p` is P(x = 1) and `p11` is the paper's lambda.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

from skmarkov._utils.validation import Array


def matrix_of(p01: float, p11: float) -> Array:
    return np.array([[1 - p01, p01], [1 - p11, p11]])


def p01_of(p: float, p11: float) -> float:
    """From the balance (1 - p) p01 = p (1 - p11); the row of a state never visited is uniform."""
    return 0.5 if p == 1 else min(p * (1 - p11) / (1 - p), 1.0)


def p11_given(p: float, counts: Array) -> float:
    """The maximum-likelihood estimate when p is known: the larger root of a quadratic."""
    if p in (0, 1):
        return 1.0 if p else 0.5
    (n00, n01), (n10, n11) = counts.tolist()
    a, c = (n00 + n01 + n10 + n11) * p, (1 - 2 * p) * n11
    b = p * n00 + (3 * p - 1) * n11 - (1 - 2 * p) * (n01 + n10)
    root = math.sqrt(max(b * b + 4 * a * c, 0))
    p11 = (b + root) / (2 * a) if b >= 0 else 2 * c / (root - b)  # without cancellation
    return float(min(max(p11, 2 - 1 / p, 0), 1))


def exact_p(counts: Array, firsts: Array) -> float:
    """The p that maximises the full likelihood of runs of which `firsts[i]` open in state i."""
    (n00, n01), (n10, n11) = counts.tolist()
    m, k = float(firsts.sum()), float(firsts[1])
    if n01 == n10 == 0:
        return k / m
    A, B, C, D = n10 - k, n00 + n01 + k, n10 + n11 - k, n01 + k
    cubic = np.polynomial.Polynomial(
        [float(each) for each in (-C * D, A * B + C * D - m * (D - C), m * (B - A + D - C + m))]
        + [-2.0 * m * m]
    )
    roots = [_polish(cubic, root) for root in np.sort(cubic.roots().real)]
    if k <= n10 + n11 and m - k <= n00 + n01 and 0 < roots[1] < 1 and counts.all():
        return roots[1]

    # With empty cells or runs of one value, the maximum may be at another root or on an edge.
    def loss(p: float) -> float:
        p11 = p11_given(p, counts)
        return -log_likelihood(p01_of(p, p11), p11, counts) - float(xlogy(firsts, [1 - p, p]).sum())

    numeric = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-12})
    closed = min([0.5, *(root for root in roots if 0 < root < 1)], key=loss)
    return closed if loss(closed) <= numeric.fun + 1e-12 * (1 + numeric.fun) else float(numeric.x)


def log_likelihood(p01: float, p11: float, counts: Array) -> float:
    return float(xlogy(counts, matrix_of(p01, p11)).sum())


def covariance(p: float, p11: float, n: float, n_others: float, *, known_p: bool) -> Array:
    """The asymptotic covariance of (p11, p); NaN where the chain never switches.

    It is that of an unbroken run of n values, helped by `n_others` independent values.
    """
    if p in (0, 1) or p11 == 1:
        return np.full((2, 2), np.nan)
    if known_p:
        spread = 1 - 2 * p + p11
        variance = p11 * (1 - p11) * (1 - 2 * p + p11 * p) / (p * spread) if spread > 0 else 0.0
        return np.diag([max(variance, 0) / n, 0.0])
    shared = p11 * (1 - p)
    of_p = max(p * (1 - p) * (1 - 2 * p + p11) / (1 - p11), 0)
    alone = np.array([[p11 * (1 - p11) / p, shared], [shared, of_p]]) / n
    information = n_others / (p * (1 - p))
    return alone - np.outer(alone[1], alone[1]) * information / (1 + information * alone[1, 1])


def _polish(cubic: np.polynomial.Polynomial, root: float) -> float:
    """A Newton step, since in a long series the other roots are large and cost digits."""
    slope = cubic.deriv()(root)
    better = root - cubic(root) / slope if slope else root
    return float(better if abs(cubic(better)) < abs(cubic(root)) else root)
