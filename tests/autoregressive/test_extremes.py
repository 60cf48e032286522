"""Counts of any size, and data that the models do not suit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from skmarkov import INAR, BiCNAR, CountCNAR, DataWarning

LEVELS = [0.001, 0.05, 0.5, 0.95, 0.999]


@pytest.mark.parametrize("mean", 10.0 ** np.arange(-6, 10))
@pytest.mark.study
def test_probabilities_and_quantiles_equal_scipys(mean):
    for dispersion in [0, *np.logspace(-6, 1, 36)]:
        law = stats.poisson(mean)
        if dispersion:
            law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
        model = CountCNAR.from_params([np.log(mean)], dispersion=dispersion)
        found = model.forecast_quantiles([0], 1, LEVELS)[0]
        assert (law.cdf(found) >= np.multiply(LEVELS, 1 - 1e-9)).all()
        assert (law.cdf(found - 1) <= np.multiply(LEVELS, 1 + 1e-9)).all()
        # SciPy's Poisson probability is itself rounded in proportion to the mean.
        assert_allclose(
            model.score_samples(found),
            np.log(law.pmf(found)),
            0,
            1e-8 + 1e-14 * mean * (not dispersion),
        )


@pytest.mark.parametrize("thinning", [[0.7], [0.4, 0.3]])
@pytest.mark.parametrize("dispersion", [0.01, 1.0, 30.0])
def test_heavy_innovations_equal_the_convolution(thinning, dispersion):
    model = INAR.from_params(thinning, 20.0, dispersion=dispersion)
    for before, now in [(0, 600), (600, 0), (600, 3), (300, 900), (500, 350), (5, 5000)]:
        k = np.arange(now + 1)
        logs = stats.binom.logpmf(k, before, thinning[0])
        if len(thinning) > 1:
            other = stats.binom.logpmf(k, before, thinning[1])
            logs = np.array([logsumexp(logs[: i + 1] + other[i::-1]) for i in k[: 2 * before + 1]])
        arrivals = stats.nbinom.logpmf(
            now - k[: len(logs)], 1 / dispersion, 1 / (1 + 20 * dispersion)
        )
        assert model.score_samples([before, before, now])[-1] == pytest.approx(
            logsumexp(logs + arrivals), rel=1e-9
        )


@pytest.mark.parametrize("seed", range(5))
def test_inar_passes_the_peak_at_no_thinning(seed):
    x = np.round(np.random.default_rng(seed).normal(50, 3, 365)).astype(int)
    k = np.arange(80)[:, None]
    terms = stats.binom.pmf(k, x[:-1], 0.8) * stats.poisson.pmf(x[1:] - k, 0.2 * x.mean())
    assert INAR().fit(x).log_likelihood_ >= np.log(terms.sum(axis=0)).sum()


@pytest.mark.parametrize("mean", [1e3, 1e6, 1e9])
def test_the_dispersion_of_large_counts(mean):
    x = np.random.default_rng(0).negative_binomial(mean / 10, 1 / 11, 500)
    model = CountCNAR(0, family="negative_binomial").fit(x)
    assert model.dispersion_ * x.mean() == pytest.approx(x.var() / x.mean() - 1, rel=0.02)
    error = model.summary().loc["dispersion", "std_error"]
    assert error * x.mean() == pytest.approx(x.var() / x.mean() * np.sqrt(2 / 500), rel=0.05)


def test_clearly_overdispersed_counts_are_pointed_out():
    rng = np.random.default_rng(0)
    with pytest.warns(DataWarning, match="family='negative_binomial'"):
        CountCNAR(0).fit(rng.negative_binomial(2, 1 / 11, 200))
    assert CountCNAR(0).fit(rng.negative_binomial(40, 2 / 3, 200)).converged_


@pytest.mark.parametrize("kind", [CountCNAR, BiCNAR])
def test_each_coefficient_stays_with_its_term(kind):
    given = {"temp": 2.0, (2,): 0.1, (): 0.5, (1,): 0.3}
    model = kind.from_params(list(given.values()), terms=list(given))
    assert dict(zip(model.terms_, model.coef_, strict=True)) == given
