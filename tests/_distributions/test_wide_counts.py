"""Mixtures too wide for a table, against SciPy's distribution functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmarkov import INAR
from skmarkov._distributions import count_mixture
from skmarkov._distributions.count_mixture import CountMixture
from skmarkov._distributions.counts import Counts

LEVELS = np.array([0.01, 0.1, 0.5, 0.9, 0.99])


@pytest.mark.parametrize("size", [1e4, 1e7, 1e11])
@pytest.mark.parametrize("dispersion", [0.001, 0.1, 2.0])
@pytest.mark.parametrize("spread", [0.01, 0.3, 1.0])
def test_quantiles_have_their_levels(size, dispersion, spread):
    means = size * np.random.default_rng(0).lognormal(0, spread, 512)
    law = CountMixture(Counts.single(means[None], dispersion))
    found = law.quantiles(LEVELS)[0]
    exact = stats.nbinom.cdf(found[:, None], 1 / dispersion, 1 / (1 + dispersion * means)).mean(1)
    assert_allclose(exact, LEVELS, atol=0.003)
    assert law.cdf(found[2:3])[1] == pytest.approx(exact[2], abs=0.003)


@pytest.mark.parametrize("dispersion", [0.0, 0.5])
def test_sums_of_parts_agree_with_their_table(dispersion, monkeypatch):
    survivors = np.random.default_rng(0).integers(900, 1100, (1, 64))
    law = Counts(
        np.stack([0.8 * survivors, 0 * survivors + 200.0], axis=-1),
        np.stack([-1 / survivors, 0 * survivors + dispersion], axis=-1),
    )
    value = np.array([1050.0])

    def results():
        each = CountMixture(law)
        return np.r_[each.quantiles(LEVELS)[0], each.cdf(value)[1], each.crps(value)]

    exact = results()
    monkeypatch.setattr(count_mixture, "_MOST_WORK", 0)
    assert_allclose(results(), exact, rtol=0.02)
    assert not np.array_equal(results(), exact)


def test_a_billion_survivors_and_arrivals_are_as_good_as_normal():
    found = INAR.from_params([0.5], 5e8).forecast_quantiles([10**9], q=LEVELS)[0]
    assert_allclose(found, stats.norm.ppf(LEVELS, 1e9, 7.5e8**0.5), rtol=0, atol=30)
