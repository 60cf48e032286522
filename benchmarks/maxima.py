"""Whether the default fits reach the best maximum that a general optimiser finds from many starts.

The likelihoods are written out here. Every other case is misspecified.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit, gammaln, log_expit, log_ndtr, logsumexp, softmax, xlog1py, xlogy

import skmarkov as skm
from benchmarks.measure import print_header, print_row

N_CASES = 200
N_STARTS = 8
LOG_CDFS = {
    "logit": log_expit,
    "probit": log_ndtr,
    "cauchy": lambda eta: np.log(0.5 + np.arctan(eta) / np.pi),
}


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


def count_cnar(rng: np.random.Generator, is_true: bool, family: str) -> Case:
    x, basis = counts(rng, is_true), str(rng.choice(["log1p", "linear"]))
    rows, weights = windows(x, 2)
    lags = np.log1p(rows[:, 1:]) / 4 if basis == "log1p" else rows[:, 1:] / (x.max() + 1)
    fixed = {"poisson": [0.0], "geometric": [1.0]}.get(family, [])

    def log_likelihood(z: np.ndarray) -> float:
        (dispersion,) = fixed or np.exp(z[3:])
        return weights @ log_nbinom(rows[:, 0], np.exp(z[0] + lags @ z[1:3]), dispersion)

    model = skm.CountCNAR(2, family=family, basis=basis).fit(x)
    return Case(model.log_likelihood_, log_likelihood, 4 - len(fixed))


def ingarch(rng: np.random.Generator, is_true: bool, link: str) -> Case:
    """The weights of the last count and mean sum to under 1, and without logs are positive."""
    x, in_logs = counts(rng, False), link == "log"
    if is_true:
        alpha, beta, _ = rng.dirichlet([1, 1, 1])
        intercept = (1 - alpha - beta) * (rng.uniform(0, 2.5) if in_logs else rng.uniform(1, 12))
        truth = skm.INGARCH.from_params(intercept, [alpha], [beta], dispersion=0.3, link=link)
        x = truth.sample(len(x), random_state=rng)
    coded, first = (
        (np.log1p(np.r_[x.mean(), x]), np.log(x.mean()))
        if in_logs
        else (np.r_[x.mean(), x], x.mean())
    )

    def log_likelihood(z: np.ndarray) -> float:
        if in_logs:
            beta, total = 0.9999 * np.tanh(z[:2] / 2)
            alpha, intercept = total - beta, z[2] / 2
        else:
            (alpha, beta, _), intercept = 0.9999 * softmax([*z[:2], 0]), np.exp(z[2])
        own = lfilter([1], [1, -beta], intercept + alpha * coded[:-1], zi=[beta * first])[0][1:]
        return log_nbinom(
            x[1:], np.exp(np.clip(own, -40, 40)) if in_logs else own, np.exp(z[3])
        ).sum()

    return Case(skm.INGARCH(link=link).fit(x).log_likelihood_, log_likelihood, 4)


def log_binomial(k: np.ndarray, n: int, eta: np.ndarray, link: str) -> np.ndarray:
    choose = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    return choose + k * LOG_CDFS[link](eta) + (n - k) * LOG_CDFS[link](-eta)


def bicnar(rng: np.random.Generator, is_true: bool, link: str) -> Case:
    n = int(rng.choice([1, 1, 3]))
    x = labels(rng, is_true, n + 1, 3)
    rows, weights = windows(x, 3)

    def log_likelihood(z: np.ndarray) -> float:
        return weights @ log_binomial(rows[:, 0], n, z[0] + rows[:, 1:] @ z[1:] / n, link)

    return Case(skm.BiCNAR(3, link=link).fit(x).log_likelihood_, log_likelihood, 4)


def sites(rng: np.random.Generator, is_true: bool, family: str) -> Case:
    same_step, in_logs = (bool(each) for each in rng.random(2) < 0.5)
    if is_true:
        coef = np.c_[rng.normal(0, 0.7, 2), rng.uniform(-0.4, 0.4, (2, 2))]
        trials = {"n_trials": int(rng.integers(1, 9))} if family == "binomial" else {}
        truth = skm.SpatioTemporalCNAR.from_params(coef, family=family, log_lags=True, **trials)
        X = np.asarray(truth.sample(rng.integers(40, 200), random_state=rng))
    else:
        X = np.column_stack([counts(rng, bool(site))[:40] for site in range(2)])
    coded = (np.log1p(X) / 4 if in_logs else X / (X.max() + 1)).astype(float)

    def log_likelihood(z: np.ndarray) -> float:
        eta = z[:2] + coded[:-1] @ z[2:6].reshape(2, 2)
        eta[:, 1] += z[6:].sum() * coded[1:, 0]
        if family == "poisson":
            return log_nbinom(X[1:], np.exp(eta), 0).sum()
        return log_binomial(X[1:], max(X.max(), 1), eta, "logit").sum()

    model = skm.SpatioTemporalCNAR(family=family, same_step=same_step, log_lags=in_logs).fit(X)
    return Case(model.log_likelihood_, log_likelihood, 6 + same_step)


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


STUDIES: dict[str, Callable[..., Case]] = {
    "`INAR`": inar,
    **{
        f"`CountCNAR`, {family}": partial(count_cnar, family=family)
        for family in ["poisson", "geometric", "negative_binomial"]
    },
    **{f"`INGARCH`, {link}": partial(ingarch, link=link) for link in ["identity", "log"]},
    **{f"`BiCNAR`, {link}": partial(bicnar, link=link) for link in LOG_CDFS},
    **{
        f"`SpatioTemporalCNAR`, {family}": partial(sites, family=family)
        for family in ["binomial", "poisson"]
    },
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
