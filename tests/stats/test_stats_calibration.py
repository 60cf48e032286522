"""Sizes, power and coverage by seeded simulation.

SKMARKOV_REPLICATES multiplies the number of replicates; ``pytest -m study -s`` prints the rates.
"""

import os

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import binom, kstest
from sklearn.base import clone

import skmarkov as sk
from skmarkov import (
    INAR,
    BiCNAR,
    CountCNAR,
    PrecipitationModel,
    Seasonal,
    SpatioTemporalCNAR,
    stats,
)

pytestmark = pytest.mark.study

SCALE = int(os.environ.get("SKMARKOV_REPLICATES", "1"))
Q = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.3, 0.4]])
R = np.array([[0.1, 0.2, 0.7], [0.7, 0.15, 0.15], [0.15, 0.7, 0.15]])
CHAIN = sk.MarkovChain.from_params(Q)
CYCLE = sk.MarkovChain.from_params([[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]])
BINARY = sk.BinaryMarkovChain.from_params(p01=0.2, p11=0.7)
RENEWAL = sk.MarkovRenewal.from_params((0.4, 0.3), (0.8, 0.2))
HALVES = [[1, 2, 3, 4, 5, 6], [7, 8, 9, 10, 11, 12]]


def rows_of(ones):
    return np.column_stack([1 - np.array(ones), ones])


PARTIAL = sk.MCsr.from_params((1, 3), rows_of([0.2, 0.6, 0.3, 0.9]))


def records(truth, n_steps, n_records):
    """Simulations with a twentieth of the values missing, and a seed for each."""
    rng = np.random.default_rng(0)
    for seed in range(n_records * SCALE):
        x = truth.sample(n_steps, random_state=rng)
        yield x * np.where(rng.random(x.shape) < 0.05, np.nan, 1), seed


def assert_rate(name, hits, rate, level=0.001):
    """Each column's share of hits lies in the binomial band; the columns share the `level`."""
    hits = np.reshape(hits, (len(hits), -1))
    shares, band = hits.mean(axis=0), binom.interval(1 - level / hits.shape[1], len(hits), rate)
    print(f"\n{name}: {shares.mean():.3f} ({shares.min():.3f}-{shares.max():.3f}), n={len(hits)}")
    assert band[0] <= hits.sum(axis=0).min(), shares
    assert hits.sum(axis=0).max() <= band[1], shares


def ratio(null, alternative):
    return lambda x, seed: stats.likelihood_ratio_test(
        null, alternative, x, n_resamples=19, random_state=seed
    )


SIZES = {
    "order": (CHAIN, 2000, 400, lambda x, _: stats.order_test(x)),
    "order, forbidden steps": (CYCLE, 600, 400, lambda x, _: stats.order_test(x)),
    "order, shuffled": (
        CHAIN, 40, 80, lambda x, seed: stats.order_test(x, n_resamples=19, random_state=seed),
    ),
    "homogeneity": (CHAIN, 1500, 400, lambda x, _: stats.homogeneity_test(x, 3)),
    "homogeneity, bootstrap": (
        CHAIN, 180, 80,
        lambda x, seed: stats.homogeneity_test(x, 3, n_resamples=19, random_state=seed),
    ),
    "transition": (PARTIAL, 1500, 400, lambda x, _: stats.transition_test(PARTIAL, x)),
    "transition, bootstrap": (
        CHAIN, 30, 40,
        lambda x, seed: stats.transition_test(CHAIN, x, n_resamples=19, random_state=seed),
    ),
    "serial dependence": (
        sk.MarkovChain.from_params(Q[:1]), 1000, 400,
        lambda x, _: stats.serial_dependence(x, 2).loc[2],
    ),
    "ratio, stated": (CHAIN, 1000, 200, ratio(CHAIN, sk.MarkovChain())),
    "ratio, MCsr": (PARTIAL, 4000, 200, ratio(sk.MCsr(lags=(1, 3)), sk.MarkovChain(3))),
    "ratio, BiCNAR": (BINARY, 1000, 100, ratio(BiCNAR(1), BiCNAR(3))),
    "ratio, MTD": (CHAIN, 400, 20, ratio(sk.MTD(1), sk.MTD(2, n_init=0))),
    "ratio, JacobsLewis": (BINARY, 400, 30, ratio(sk.JacobsLewis(1), sk.JacobsLewis(2))),
    "ratio, renewal": (
        sk.MarkovRenewal.from_params((0.6, 0.4), (0.8, 0.2)), 600, 10,
        ratio(sk.MarkovRenewal(renewal=True, n_init=1), sk.MarkovRenewal(n_init=1)),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SIZES)
def test_size(name):
    truth, n_steps, n_records, run = SIZES[name]
    pvalues = np.array([run(*record).pvalue for record in records(truth, n_steps, n_records)])
    assert_rate(f"size, {name}", pvalues <= 0.05, 0.05)
    # Few replicates say more about a larger level; a boundary puts half of the p-values at 1.
    assert_rate(f"size at 0.25, {name}", pvalues <= 0.25, 0.25)


def test_a_null_that_is_not_nested_is_rejected_rarely_if_true_and_mostly_if_false():
    run = ratio(BiCNAR(1), sk.MCsr(lags=(2, 3)))
    true, false = (
        np.mean([run(*record).pvalue <= 0.05 for record in records(truth, 400, 40)])
        for truth in (BINARY, sk.MCsr.from_params((2,), rows_of([0.3, 0.7])))
    )
    assert true <= 0.1
    assert false >= 0.9


def test_power_formula():
    """On a chain whose law of contexts is known, at the distance that gives a power of one half."""
    n, ones = 5000, np.array([0.2, 0.6, 0.3, 0.9])
    shares, direction = [0.286520, 0.140441, 0.140441, 0.432599], np.array([1, -1, 1, -0.3])

    def power(distance):
        return stats.transition_test_power(PARTIAL, rows_of(ones + distance * direction), n)

    distance = brentq(lambda each: power(each) - 0.5, 0, 0.05)
    noncentrality = n * np.sum(shares * (distance * direction) ** 2 / (ones * (1 - ones)))
    assert noncentrality == pytest.approx(6.4195, abs=1e-3)  # tabulated for 4 degrees of freedom
    assert power(0) == pytest.approx(0.05)
    truth = sk.MCsr.from_params((1, 3), rows_of(ones + distance * direction))
    paths = truth.sample(n + 3, n_sequences=500 * SCALE, random_state=0).T
    assert_rate("power", [stats.transition_test(PARTIAL, x).pvalue < 0.05 for x in paths], 0.5)


def effects(weights, matrices):
    terms = np.array(weights)[:, None, None] * matrices
    return [*terms[:, 0].sum(axis=0), *(terms[:, 1:] - terms[:, :1]).ravel()]


TREE = rows_of([0.2, 0.45, 0.85])
SITES = [[-0.5, 1.0, 0.5], [0.2, -0.6, 0.8]]
MIXED = {"weight": 0.4, "rate1": 5.0, "rate2": 0.5}
AMOUNTS = {"shape": 0.7, "scale": 3.0}
OF_BINARY = [0.4, 0.2, 0.7, 0.5]

# The true model, and the true value of each row of summary().
MODELS = {
    "MarkovChain": (CHAIN, Q),
    "BinaryMarkovChain": (BINARY, OF_BINARY),
    "BinaryMarkovChain, conditional": (
        sk.BinaryMarkovChain.from_params(0.4, 0.7, method="conditional"), OF_BINARY,
    ),
    "BinaryMarkovChain, klotz": (
        sk.BinaryMarkovChain.from_params(0.4, 0.7, method="klotz"), OF_BINARY,
    ),
    "MCsr": (PARTIAL, PARTIAL.transition_matrix_),
    "VLMC": (sk.VLMC.from_params([(0,), (0, 1), (1, 1)], TREE), TREE),
    "MCCO": (sk.MCCO.from_params([2, 3, 2], [0, 1, 0], [Q, R]), [Q, R]),
    "MTD": (sk.MTD.from_params([0.7, 0.3], Q), [0.7, 0.3, *Q.ravel()]),
    "MTD, per lag": (
        sk.MTD.from_params([0.6, 0.4], transition_matrices=[Q, R]), effects([0.6, 0.4], [Q, R]),
    ),
    "JacobsLewis": (
        sk.JacobsLewis.from_params(0.6, [0.7, 0.3], [0.5, 0.3, 0.2]),
        [0.6, 0.7, 0.3, 0.5, 0.3, 0.2],
    ),
    "MarkovRenewal": (RENEWAL, [0.4, 0.3, 0.8, 0.2]),
    "BiCNAR": (BiCNAR.from_params([-1, 0.8, 0.3], n_trials=2), [-1, 0.8, 0.3]),
    "BiCNAR, probit": (BiCNAR.from_params([-0.5, 0.8], link="probit"), [-0.5, 0.8]),
    "CountCNAR": (CountCNAR.from_params([0.5, 0.5]), [0.5, 0.5]),
    "CountCNAR, dispersed": (CountCNAR.from_params([0.5, 0.5], dispersion=0.4), [0.5, 0.5, 0.4]),
    "INAR": (INAR.from_params([0.4, 0.2], 1.5), [0.4, 0.2, 1.5]),
    "INAR, dispersed": (INAR.from_params([0.4], 1.5, dispersion=0.5), [0.4, 1.5, 0.5]),
    "SpatioTemporalCNAR": (SpatioTemporalCNAR.from_params(SITES), SITES),
    "PrecipitationModel": (
        PrecipitationModel.from_params(BINARY, MIXED), [*OF_BINARY, *MIXED.values()],
    ),
    "PrecipitationModel, gamma": (
        PrecipitationModel.from_params(BINARY, AMOUNTS, amounts="gamma"), [*OF_BINARY, 0.7, 3],
    ),
    "PrecipitationModel, weibull": (
        PrecipitationModel.from_params(BINARY, AMOUNTS, amounts="weibull"), [*OF_BINARY, 0.7, 3],
    ),
    "Seasonal": (Seasonal.from_params([CHAIN, sk.MarkovChain.from_params(R)], HALVES), [Q, R]),
}  # fmt: skip


@pytest.mark.parametrize("name", MODELS)
def test_summary_covers(name):
    """An interval that is NaN, or a structure that is not found, counts as a miss."""
    (truth, values), hits = MODELS[name], []
    values, model = np.ravel(values), clone(truth)
    if isinstance(model, sk.MTD):
        model.set_params(random_state=0)
    for x, _ in records(truth, 3000, 40):
        table = model.fit(x).summary()
        lower, upper = (table["lower"], table["upper"]) if len(table) == len(values) else (1, 0)
        hits.append((lower <= values) & (values <= upper))
    assert_rate(f"coverage, {name}", hits, 0.95)


def test_bootstrap_covers():
    """Of 39 resamples, the least and the greatest bound a 95% interval."""
    hits = []
    for x, seed in records(BINARY, 1000, 60):
        low, high = stats.bootstrap(
            sk.BinaryMarkovChain(),
            x,
            lambda m: np.array([m.p_, 1 / (1 - m.p11_)]),
            n_resamples=39,
            random_state=seed,
        ).confidence_interval
        hits.append((low <= [0.4, 1 / 0.3]) & (high >= [0.4, 1 / 0.3]))
    assert_rate("coverage, bootstrap", hits, 0.95)


@pytest.mark.parametrize("name", MODELS)
def test_pit_is_uniform_and_uncorrelated(name):
    truth = MODELS[name][0]
    x, _ = next(records(truth, 3000, 1))
    for _, u in pd.DataFrame(stats.randomized_pit(truth, x, 0)).items():
        assert kstest(u.dropna(), "uniform").pvalue > 0.001
        assert abs(u.autocorr()) < 3.5 / np.sqrt(len(u))


def test_wrong_models_are_found_out():
    x = PARTIAL.sample(3000, random_state=0)
    assert stats.order_test(x, 2).pvalue < 1e-6
    assert (
        stats.homogeneity_test(np.append(x, BINARY.sample(3000, random_state=0)), 2).pvalue < 1e-6
    )
    assert kstest(stats.randomized_pit(BINARY, x, 0), "uniform").pvalue < 1e-6
