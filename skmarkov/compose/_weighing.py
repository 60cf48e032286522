"""The weights of a pool's members, from their predictions of held-out rows."""

from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from skmarkov._distributions.atoms import Atoms
from skmarkov._utils.validation import Array

LEVELS = (np.arange(50) + 0.5) / 50  # the quantiles that stand for a prediction of a real value
_NEGLIGIBLE = 0.05
_ROWS_PER_PRIOR = 5  # the rows of CRPS that one pseudo-count is worth


def by_likelihood(log_proba: Array, weights: Array, priors: Array) -> Array:
    """The posterior mode under pseudo-counts, by EM. `log_proba` has a row for each member."""
    proba, shares = np.exp(log_proba - log_proba.max(axis=0)), priors / priors.sum()
    for _ in range(2000):
        counts = shares * (proba @ (weights / (shares @ proba))) + priors
        shares, before = counts / counts.sum(), shares
        if np.abs(shares - before).max() < 1e-5:
            break
    return shares


def by_crps(quantiles: Array, values: Array, weights: Array, priors: Array) -> Array:
    """The least CRPS, shrunk towards the pseudo-counts. `quantiles` is (members, rows, levels)."""

    def crps(*members: int) -> float:
        return float(Atoms.of(np.hstack([quantiles[i] for i in members])).crps(values) @ weights)

    # A mixture's CRPS is a quadratic form in its weights, which the even pairs determine.
    form = np.diag([crps(i) for i in range(len(priors))])
    for i, j in combinations(range(len(priors)), 2):
        form[i, j] = form[j, i] = 2 * crps(i, j) - (form[i, i] + form[j, j]) / 2
    form /= np.diag(form).min() or 1.0
    best = minimize(
        lambda x: (x @ form @ x, 2 * form @ x), priors / priors.sum(), jac=True, method="SLSQP",
        bounds=[(0, 1)] * len(priors), constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-10,
    ).x  # fmt: skip
    counts = np.maximum(best, 0) * weights.sum() + _ROWS_PER_PRIOR * priors
    return counts / counts.sum()


def without_negligible(shares: Array) -> Array:
    """Such a member would cost a refit, and time in every prediction."""
    kept = np.where(shares >= min(_NEGLIGIBLE, shares.max() / 4), shares, 0)
    return kept / kept.sum()
