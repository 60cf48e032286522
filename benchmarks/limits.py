"""The largest problems that the manual promises, each in a process with capped memory and time."""

import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.frozen import FrozenEstimator

import skmarkov as skm
from benchmarks.measure import duration, peak_bytes, print_header, print_row

MEMORY_CAP = 6 * 2**30  # of address space
TIME_CAP = 300
DATA = Path(os.environ.get("SKMARKOV_DATA", Path(__file__).parents[2] / "shared" / "data"))

Work = Callable[[], Any]
DNA = skm.MarkovChain.from_params(np.random.default_rng(0).dirichlet(np.full(4, 5.0), 16))


def genome(folder: Path, mapped: bool = False) -> Work:
    x = np.concatenate([DNA.sample(10**7, random_state=i).astype(np.int8) for i in range(10)])
    if mapped:
        np.save(folder / "x.npy", x)
        x = np.load(folder / "x.npy", mmap_mode="r")
    return lambda: skm.MarkovChain(8).fit(x).score(x)


def many_states(folder: Path) -> Work:
    n = 20_000
    targets = np.random.default_rng(0).integers(n, size=5 * n)
    targets[::5] = (np.arange(n) + 1) % n
    matrix = sparse.csr_array((np.full(5 * n, 0.2), targets, 5 * np.arange(n + 1)))
    x = skm.MarkovChain.from_params(matrix).sample(10**6, random_state=0)

    def work() -> None:
        model = skm.MarkovChain().fit(x)
        model.score(x)
        model.sample(10**6, random_state=0)

    return work


def long_lags(folder: Path, n_jobs: int) -> Work:
    table = np.random.default_rng(0).dirichlet(np.full(4, 5.0), 4**3)
    x = skm.MCsr.from_params((3, 17, 32), table).sample(10**6, random_state=0)

    def work() -> None:
        assert skm.MCsr(max_order=32, max_connections=3, n_jobs=n_jobs).fit(x).lags_ == (3, 17, 32)

    return work


def deep_mixture(folder: Path) -> Work:
    rng = np.random.default_rng(0)
    truth = skm.MTD.from_params(rng.dirichlet(np.ones(30)), rng.dirichlet(np.full(20, 0.1), 20))
    x = truth.sample(10**5, random_state=0)

    def work() -> None:
        model = skm.MTD(30, random_state=0).fit(x)
        model.score(x)
        model.sample(10**5, random_state=0)

    return work


def long_gap(folder: Path) -> Work:
    x = np.concatenate([[0, 1], np.full(10**5, np.nan), [2, 3]])
    return lambda: skm.MarkovImputer(FrozenEstimator(DNA), "sample").fit_transform(x)


def exact_limit(folder: Path) -> Work:
    x = DNA.sample(10**6, random_state=0).astype(float)
    model = FrozenEstimator(skm.MarkovChain(8, alpha=1).fit(x))
    x[1000:1400] = np.nan
    return lambda: skm.MarkovImputer(model).fit_transform(x)


def many_sites(folder: Path) -> Work:
    X = np.random.default_rng(0).binomial(3, 0.4, size=(5000, 100))
    return lambda: skm.SpatioTemporalCNAR().fit(X)


def influenza(folder: Path) -> Work:
    x = pd.read_csv(DATA / "nrw_weekly_cases.csv")["influenza"].to_numpy()[:452]
    return lambda: skm.INAR(innovation="negative_binomial").fit(x)


def annual_lag(folder: Path) -> Work:
    x = np.random.default_rng(0).integers(2, size=10**6)
    return lambda: skm.MCsr(lags=(1, 8760)).fit(x)


CASES: dict[str, Callable[[Path], Work]] = {
    "`MarkovChain(8)`, fit and score, 10⁸ int8 symbols": genome,
    "The same from a read-only memmap": lambda folder: genome(folder, mapped=True),
    "20,000 sparse states, fit, score and sample, 10⁶ steps": many_states,
    "`MCsr(max_order=32, max_connections=3)`, 10⁶ bases, 1 job": lambda folder: long_lags(
        folder, 1
    ),
    "The same with 2 jobs": lambda folder: long_lags(folder, 2),
    "`MTD(30)`, 20 states, fit, score and sample, 10⁵ steps": deep_mixture,
    "A gap of 10⁵ steps, 16 contexts": long_gap,
    "A gap of 400 steps, 65,536 contexts": exact_limit,
    "`SpatioTemporalCNAR.fit`, 100 sites, 5,000 steps": many_sites,
    "Negative binomial `INAR.fit`, 452 weekly counts of influenza": influenza,
    "`MCsr(lags=(1, 8760)).fit`, binary, 10⁶ steps": annual_lag,
}


def measure(name: str) -> tuple[float, int]:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    with tempfile.TemporaryDirectory() as folder:
        work = CASES[name](Path(folder))
        work()  # compiles
        began = time.perf_counter()
        work()
        return time.perf_counter() - began, peak_bytes(work)


def report(only: str) -> None:
    print_header("Work", "Time", "Memory beyond the input")
    for name in (name for name in CASES if only in name):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                seconds, n_bytes = pool.apply_async(measure, (name,)).get(TIME_CAP)
            except FileNotFoundError as error:
                print_row(name, f"skipped: no {error.filename}", "")
                continue
        print_row(name, duration(seconds), f"{n_bytes / 1e6:.0f} MB")
