"""Hidden states, clusters and continuous time: speed beside hmmlearn, memory, and maxima."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.special import softmax
from sklearn.base import clone

import skmarkov as skm
from benchmarks import maxima
from benchmarks.measure import duration, peak_bytes, print_header, print_row
from skmarkov._base._access import learn_to_read, table_for
from skmarkov.hidden._families import Labels
from skmarkov.hidden._fitting import HiddenLikelihood
from skmarkov.hidden._sample import Sample

N_CASES = 30
MANY = 4  # times the default number of starts
STEPS = {"10⁶ symbols": (1, 10**6, 3), "50,000 sequences of 20": (50_000, 20, 15)}


def sticky(rng: np.random.Generator, size: int, stay: float) -> np.ndarray:
    return stay * np.eye(size) + (1 - stay) * rng.dirichlet(np.ones(size), size)


def regimes(rng: np.random.Generator, emission: str, size: int, stay: float) -> Any:
    params = {"means": rng.lognormal(1.2, 1, size)}
    if emission == "categorical":
        params = {"emission_matrix": rng.dirichlet(np.full(2 * size, 0.4), size)}
    elif emission == "gaussian":
        params = {"means": rng.normal(0, size, size), "covariances": rng.lognormal(0, 1, size)}
    return skm.HiddenMarkovModel.from_params(sticky(rng, size, stay), **params)


def cpu_time(work: Callable[[], Any], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def em_steps(n_sequences: int, length: int) -> tuple[float, float]:
    """Ours and hmmlearn's, from one start. Their results are checked to agree."""
    from hmmlearn.hmm import CategoricalHMM

    truth = regimes(np.random.default_rng(0), "categorical", 4, 0.8)
    paths = truth.sample(length, n_sequences=n_sequences, random_state=0).T
    model, X = clone(truth), skm.stack_sequences(paths) if n_sequences > 1 else paths[0]
    sample = Sample.of(learn_to_read(model, table_for(model, X))[1], 0, as_vectors=False)
    family = Labels(sample, 8, 0.0)
    problem = HiddenLikelihood(family, family.stretches, (4, 1, 8), False, 1.0)
    theta, X, lengths = problem.start(None), paths.reshape(-1, 1), [length] * n_sequences

    def peer(n_iter: int) -> Any:
        other = CategoricalHMM(4, n_iter=n_iter, tol=0, init_params="", implementation="scaling")
        roots, own = problem.split(theta)
        other.startprob_, other.transmat_ = problem.chain(roots)
        other.emissionprob_ = family.parameters(own)["emission"][:, 0]
        return other.fit(X, lengths)

    ours = problem.chain(problem.split(problem.em_step(theta))[0])[1]
    assert np.allclose(ours, peer(1).transmat_)
    theirs = (cpu_time(partial(peer, 3)) - cpu_time(partial(peer, 1))) / 2
    return cpu_time(partial(problem.em_step, theta), 5), theirs


def long_fit(emission: str) -> tuple[float, int]:
    """The time and memory of a fit that stops after one iteration. Later ones need no more."""
    truth = regimes(np.random.default_rng(0), emission, 10, 0.9)
    x, model = truth.sample(10**7, random_state=0), clone(truth).set_params(n_init=1, max_iter=1)
    with warnings.catch_warnings(action="ignore"):
        clone(model).fit(x[:70_000])  # compiles
        began, n_bytes = time.process_time(), peak_bytes(lambda: model.fit(x))
    return time.process_time() - began, n_bytes


def among_many_starts(model: Any, X: Any, objective: Callable[[Any], float]) -> float:
    many = clone(model).set_params(n_init=MANY * model.n_init, random_state=1)
    return objective(many.fit(X)) - objective(model.fit(X))


def hidden_states(seed: int, emission: str) -> float:
    """In every other case the number of hidden states, or the order, is wrong."""
    rng = np.random.default_rng(seed)
    size, order = rng.integers(2, 4), int(seed % 4 == 1)
    truth = regimes(rng, emission, size + (seed % 4 == 3), rng.choice([0, 0.6, 0.9]))
    x = truth.sample(rng.integers(100, 600), random_state=rng)
    model = skm.HiddenMarkovModel(size, emission=emission, order=order)
    return among_many_starts(model, x, lambda fitted: fitted.log_likelihood_)


def clusters(seed: int) -> float:
    rng = np.random.default_rng(seed)
    size, length = rng.integers(2, 4), rng.integers(10, 40)
    chains = [skm.MarkovChain.from_params(sticky(rng, 3, 0.3)) for _ in range(size + seed % 2)]
    paths = skm.ChainMixture.from_params(chains).sample(length, n_sequences=60, random_state=rng)
    X = skm.stack_sequences(paths.T)
    return among_many_starts(skm.ChainMixture(size), X, lambda fitted: fitted.score(X) * len(X))


def thinned(rng: np.random.Generator, is_true: bool) -> tuple[np.ndarray, Callable[..., float]]:
    """Three states, mostly hidden; and the log-likelihood given the matrix of one step."""
    matrix = sticky(rng, 3, rng.uniform(0.3, 0.9))
    truth = (
        skm.MarkovChain.from_params(matrix) if is_true else skm.MTD.from_params([0.6, 0.4], matrix)
    )
    x = np.append([0, 1, 2, 0], truth.sample(rng.integers(100, 400), random_state=rng)).astype(
        float
    )
    x[4:][rng.random(len(x) - 4) < 0.6] = np.nan
    steps = np.flatnonzero(~np.isnan(x))
    codes, waits = x[steps].astype(int), np.diff(steps)

    def log_likelihood(matrix: np.ndarray) -> float:
        powers = [np.eye(3)]
        for _ in range(waits.max()):
            powers.append(powers[-1] @ matrix)
        return np.log(np.array(powers)[waits, codes[:-1], codes[1:]]).sum()

    return x, log_likelihood


def across_gaps(rng: np.random.Generator, is_true: bool) -> maxima.Case:
    x, log_likelihood = thinned(rng, is_true)
    reached = skm.MarkovChain(missing="em").fit(x).log_likelihood_
    return maxima.Case(reached, lambda z: log_likelihood(softmax(z.reshape(3, 3), axis=1)), 9)


def visits(rng: np.random.Generator, is_true: bool) -> maxima.Case:
    x, log_likelihood = thinned(rng, is_true)

    def of_logs(z: np.ndarray) -> float:
        rates = np.insert(np.exp(z - 2), [0, 3, 6], 0).reshape(3, 3)
        return log_likelihood(expm(rates - np.diag(rates.sum(axis=1))))

    return maxima.Case(skm.ContinuousTimeChain().fit(x).log_likelihood_, of_logs, 6)


STUDIES: dict[str, Callable[[int], float]] = {
    **{
        f"`HiddenMarkovModel`, {emission}": partial(hidden_states, emission=emission)
        for emission in ["categorical", "poisson", "gaussian"]
    },
    "`ChainMixture`": clusters,
    "`ContinuousTimeChain`": partial(maxima.shortfall, visits, n_starts=4),
    '`MarkovChain(missing="em")`': partial(maxima.shortfall, across_gaps, n_starts=4),
}


def report(only: str = "") -> None:
    print_header("A step of EM, 4 hidden states", "Ours", "hmmlearn", "Ratio", "Goal")
    for name, (n_sequences, length, goal) in STEPS.items():
        if only in name:
            ours, theirs = em_steps(n_sequences, length)
            print_row(name, duration(ours), duration(theirs), f"{theirs / ours:.1f}×", f"{goal}×")
    print()
    print_header("A fit of 10 hidden states, one iteration", "Time", "Memory")
    for emission in ["categorical", "gaussian"]:
        if only in (name := f"10⁷ steps, {emission}"):
            seconds, n_bytes = long_fit(emission)
            print_row(name, duration(seconds), f"{n_bytes / 1e6:.0f} MB")
    print()
    print_header("Fit", "Cases", "Over 0.01 short", "Worst shortfall")
    for name, study in STUDIES.items():
        if only in name:
            with warnings.catch_warnings(action="ignore"):
                gaps = np.array([study(seed) for seed in range(N_CASES)])
            print_row(name, str(N_CASES), str((gaps > 0.01).sum()), f"{max(gaps.max(), 0):.3f}")
