"""Whether the default fits reach the best maximum that a general optimiser finds from many starts.

The likelihoods are written out here. Every other case is misspecified.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, gammaln, log_ndtr, logsumexp, softmax, xlog1py, xlogy

import skmarkov as skm
from benchmarks.measure import print_header, print_row

N_CASES = 200
N_STARTS = 8


class Case(NamedTuple):
    reached: float
    log_likelihood: Callable[[np.ndarray], float]  # of free parameters of about unit size
    n_parameters: int


def windows(x: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows (now, lag 1, lag 2, ...), and their counts."""
    rows = np.lib.stride_tricks.sliding_window_view(x, order + 1)[:, ::-1]
    return np.unique(rows, axis=0, return_counts=True)


def log_nbinom(k: np.ndarray, mean: np.ndarray, dispersion: float) -> np.ndarray:
    if dispersion < 1e-6:
        return xlogy(k, mean) - mean - gammaln(k + 1)
    size, odds = 1 / dispersion, dispersion * mean
    choose = gammaln(k + size) - gammaln(size) - gammaln(k + 1)
    return choose + xlogy(k, odds) - (k + size) * np.log1p(odds)


def counts(rng: np.random.Generator, is_true: bool) -> np.ndarray:
    n, mean = rng.integers(40, 200), np.exp(rng.uniform(-1, 2.5))
    if is_true:
        thinning = rng.dirichlet([1, 1, 1])[: rng.integers(1, 3)]
        arrivals, dispersion = mean * (1 - thinning.sum()), rng.choice([0, 0.5, 3])
        truth = skm.INAR.from_params(thinning, arrivals, dispersion=dispersion)
        return truth.sample(n, random_state=rng).astype(int)
    level = mean * (1 + rng.random() * np.sin(np.arange(n) * rng.uniform(0, 2)))
    return np.rint(np.abs(rng.normal(level + 1, np.sqrt(mean) * rng.uniform(0.3, 2)))).astype(int)


def labels(rng: np.random.Generator, is_true: bool, n_states: int, order: int) -> np.ndarray:
    matrix = rng.dirichlet([rng.choice([0.5, 3])] * n_states, n_states ** (1 if is_true else 2))
    if is_true:
        truth = skm.MTD.from_params(rng.dirichlet([1] * order), matrix)
    else:
        truth = skm.MarkovChain.from_params(matrix)
    return np.append(range(n_states), truth.sample(rng.integers(50, 500), random_state=rng))


def inar(rng: np.random.Generator, is_true: bool) -> Case:
    x, order, is_free = counts(rng, is_true), rng.integers(1, 3), rng.random() < 0.5
    (rows, weights), k = windows(x, order), np.arange(x.max() + 1)
    choose = np.nan_to_num(
        stats.binom.logpmf(k, k[:, None], 0.5) + k[:, None] * np.log(2), neginf=-1e4
    )
    rest = np.maximum(rows[:, :1] - k, -1)

    def log_likelihood(z: np.ndarray) -> float:
        dispersion = min(np.exp(z[-1]), 100) * is_free
        law = np.exp(log_nbinom(k, np.exp(z[order]) * (x.mean() + 0.1) / 2, dispersion))
        parts = [
            np.exp(choose + xlogy(k, p) + xlog1py(np.maximum(k[:, None] - k, 0), -p))
            for p in np.minimum(expit(z[:order]), 1 - 1e-6)
        ]
        tables = np.array([np.convolve(each, law)[: len(k)] for each in parts[0]])
        if order == 1:
            return weights @ np.log(tables[rows[:, 1], rows[:, 0]])
        first = tables[rows[:, 1:2], rest] * (rest >= 0)
        return weights @ np.log((first * parts[1][rows[:, 2]]).sum(axis=1))

    model = skm.INAR(order, innovation="negative_binomial" if is_free else "poisson").fit(x)
    return Case(model.log_likelihood_, log_likelihood, order + 1 + is_free)


def count_cnar(rng: np.random.Generator, is_true: bool) -> Case:
    x = counts(rng, is_true)
    rows, weights = windows(x, 2)

    def log_likelihood(z: np.ndarray) -> float:
        mean = np.exp(z[0] + np.log1p(rows[:, 1:]) @ z[1:3] / 4)
        return weights @ log_nbinom(rows[:, 0], mean, np.exp(z[3]))

    model = skm.CountCNAR(2, family="negative_binomial").fit(x)
    return Case(model.log_likelihood_, log_likelihood, 4)


def bicnar(rng: np.random.Generator, is_true: bool) -> Case:
    x = labels(rng, is_true, 2, 3)
    rows, weights = windows(x, 3)

    def log_likelihood(z: np.ndarray) -> float:
        return weights @ log_ndtr((2 * rows[:, 0] - 1) * (z[0] + rows[:, 1:] @ z[1:]))

    return Case(skm.BiCNAR(3, link="probit").fit(x).log_likelihood_, log_likelihood, 4)


def binary(rng: np.random.Generator, is_true: bool) -> Case:
    x = labels(rng, is_true, 2, 1)[: rng.integers(8, 60)]
    rows, weights = windows(x, 1)

    def log_likelihood(z: np.ndarray) -> float:
        matrix, opening = expit(z[:, None] * [-1, 1]), expit(z * [1, -1])[::-1]
        return np.log(opening[x[0]] / opening.sum()) + weights @ np.log(
            matrix[rows[:, 1], rows[:, 0]]
        )

    return Case(skm.BinaryMarkovChain().fit(x).log_likelihood_, log_likelihood, 2)


def mtd(rng: np.random.Generator, is_true: bool) -> Case:
    n, order, n_matrices = rng.integers(2, 4), rng.integers(2, 4), 1 if rng.random() < 0.75 else 0
    x, n_matrices = labels(rng, is_true, n, order), n_matrices or order
    rows, weights = windows(x, order)

    def log_likelihood(z: np.ndarray) -> float:
        matrices = softmax(z[order:].reshape(-1, n, n), axis=2)
        terms = matrices[np.arange(order) % n_matrices, rows[:, 1:], rows[:, :1]]
        return weights @ np.log(terms @ softmax(z[:order]))

    model = skm.MTD(order, per_lag=bool(n_matrices > 1), random_state=0).fit(x)
    return Case(model.log_likelihood_, log_likelihood, order + n_matrices * n * n)


def jacobs_lewis(rng: np.random.Generator, is_true: bool) -> Case:
    x = labels(rng, is_true, 3, 3)
    rows, weights = windows(x, 3)

    def log_likelihood(z: np.ndarray) -> float:
        terms = np.c_[softmax(z[:3])[rows[:, 0]], rows[:, 1:] == rows[:, :1]]
        return weights @ np.log(terms @ softmax(z[3:]))

    return Case(skm.JacobsLewis(3).fit(x).log_likelihood_, log_likelihood, 7)


def renewal(rng: np.random.Generator, is_true: bool) -> Case:
    n = rng.integers(10, 65)
    if is_true:
        truth = skm.MarkovRenewal.from_params(rng.random(2), np.sort(rng.uniform(0.03, 1, 2))[::-1])
        x = truth.sample_intervals(n, random_state=rng)
    else:
        x = np.ceil(rng.lognormal(rng.uniform(0, 2), rng.uniform(0.5, 1.5), n))

    def log_likelihood(z: np.ndarray) -> float:
        leave, p = expit(-z[:2]), expit(z[2:])
        logs = np.log(p) + xlog1py(x[:, None] - 1, -p)
        steps = np.tile(np.eye(2), (64, 1, 1))
        moves = np.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
        steps[:n] = np.exp(logs - logs.max(axis=1, keepdims=True))[:, :, None] * moves
        while len(steps) > 1:
            steps = steps[::2] @ steps[1::2]
        return np.log(leave[::-1] @ steps[0].sum(axis=1) / leave.sum()) + logs.max(axis=1).sum()

    return Case(skm.MarkovRenewal().fit_intervals(x).log_likelihood_, log_likelihood, 4)


def amounts(rng: np.random.Generator, is_true: bool) -> Case:
    n, kind = rng.integers(20, 300), rng.choice(["mixed_exponential", "gamma", "weibull"])
    x = rng.exponential(np.where(rng.random(n) < rng.random(), 1, rng.uniform(1, 10)))
    x = x if is_true else rng.lognormal(0, rng.uniform(0.3, 1.5), n)

    def log_density(z: np.ndarray) -> np.ndarray:
        a, b = np.exp(z[:2])
        if kind == "gamma":
            return (a - 1) * np.log(x / b) - x / b - gammaln(a) - z[1]
        if kind == "weibull":
            return z[0] - z[1] + (a - 1) * np.log(x / b) - (x / b) ** a
        return np.logaddexp(-x / a - z[0], z[2] - x / b - z[1]) - logsumexp([0, z[2]])

    found = skm.PrecipitationModel(skm.MarkovChain(0), amounts=str(kind)).fit(np.append(0, x))
    reached = found.log_likelihood_ - found.occurrence_.log_likelihood_
    return Case(reached, lambda z: log_density(z).sum(), 3 if kind == "mixed_exponential" else 2)


STUDIES = {
    "`INAR`": inar,
    "`CountCNAR`": count_cnar,
    "`BiCNAR`": bicnar,
    "`BinaryMarkovChain`": binary,
    "`MTD`": mtd,
    "`JacobsLewis`": jacobs_lewis,
    "`MarkovRenewal`": renewal,
    "`PrecipitationModel`": amounts,
}


def shortfall(study: Callable[..., Case], seed: int, n_starts: int = N_STARTS) -> float:
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        case = study(rng, seed % 2 == 0)
        bounds = [(-15, 15)] * case.n_parameters
        losses = [
            minimize(lambda z: -case.log_likelihood(z), start, bounds=bounds).fun
            for start in rng.normal(0, 2, (n_starts, case.n_parameters))
        ]
    return -np.nanmin(losses) - case.reached


def report(only: str = "") -> None:
    print_header("Fit", "Cases", "Over 0.01 short", "Worst shortfall")
    for name, study in STUDIES.items():
        if only in name:
            gaps = np.array([shortfall(study, seed) for seed in range(N_CASES)])
            print_row(name, str(N_CASES), str((gaps > 0.01).sum()), f"{max(gaps.max(), 0):.3f}")
