"""Seeded series of the kinds that business tables hold."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

KEYS = {"sequence": "id", "time": "week", "target": "y"}


class Case(NamedTuple):
    table: pd.DataFrame
    largest: np.ndarray  # of each sequence, its outliers aside


def long(values, freq="W-MON"):
    """From a row of values for each sequence."""
    values = np.atleast_2d(values)
    weeks = pd.date_range("2021-01-04", periods=values.shape[1], freq=freq)
    names = np.arange(len(values)).repeat(len(weeks))
    return pd.DataFrame({"id": names, "week": np.tile(weeks, len(values)), "y": values.ravel()})


def steady(rng, n):
    return np.full(n, 1.0)


def launch(rng, n):
    return 1.0 * (np.arange(n) >= rng.integers(n // 4, n - 5))


def discontinuation(rng, n):
    return 1 - launch(rng, n)


def stock_outs(rng, n):
    is_out = np.zeros(n, bool)
    for start in rng.integers(n, size=3):
        is_out[start : start + rng.integers(1, 6)] = True
    return 1.0 - is_out


def shutdown(rng, n):
    start = rng.integers(n // 4, n * 2 // 3)
    return 1.0 - np.isin(np.arange(n), range(start, start + n // 4))


def level_shift(rng, n):
    return 1 + (rng.choice([0.1, 4, 20]) - 1) * launch(rng, n)


PROFILES = [launch, discontinuation, stock_outs, shutdown, level_shift]


def draw(rng, means, kind):
    """Counts, real values or amounts with many zeros, about these means."""
    if kind == "counts":
        noise = rng.gamma(10, 0.1, means.shape) if rng.random() < 0.5 else 1
        return rng.poisson(means * noise)
    if kind == "real":
        return means * (1 + 0.05 * lfilter([1], [1, -0.7], rng.normal(size=means.shape)))
    return means * rng.exponential(size=means.shape) * (rng.random(means.shape) < 0.6)


def case(name, kind, seed):
    rng = np.random.default_rng([seed, sum(map(ord, name + kind))])
    n, level = rng.choice([40, 80, 160]), rng.choice([5, 20, 200])
    shape = (rng.choice([1, 1, 6]), n)
    means = np.full(shape, float(level))
    if name in (profiles := {each.__name__: each for each in PROFILES}):
        means[::3] *= [profiles[name](rng, n) for _ in means[::3]]
    elif name == "slow_movers":
        means[:] = rng.choice([0.05, 0.3])
    elif name == "short":
        means = means[:, : rng.integers(4, 12)]
    elif name == "unlike_sizes":
        means = np.geomspace(rng.choice([0.3, 3]), rng.choice([300, 3000]), 8)[:, None] * np.ones(n)
    values = draw(rng, means, kind)
    if name == "constant":
        values[:] = rng.choice([0, 7, 500])
    largest = values.max(axis=1)
    if name in ("spikes", "glitch"):
        size = rng.choice([30, 100]) if name == "spikes" else rng.choice([1e3, 1e6])
        starts = rng.choice(n - 6, 1 + n // 80, replace=False)
        width = rng.integers(1, 3) if name == "glitch" else 1
        values[0, (starts[:, None] + np.arange(width)).ravel()] = size * level
    return Case(long(values), largest)


NAMES = [each.__name__ for each in PROFILES]
NAMES += ["spikes", "glitch", "constant", "slow_movers", "short", "unlike_sizes"]
