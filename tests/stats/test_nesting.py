"""The chi-square law is refused between models that are not nested."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from sklearn.base import clone

from skmarkov import (
    INAR,
    MTD,
    BiCNAR,
    BinaryMarkovChain,
    CountCNAR,
    JacobsLewis,
    MarkovChain,
    MarkovRenewal,
    MCsr,
    Seasonal,
    SpatioTemporalCNAR,
)
from skmarkov.stats import likelihood_ratio_test

DAYS = pd.date_range("2000", periods=1500)
EVENTS = pd.Series(
    MTD.from_params([0.6, 0.4], [[0.8, 0.2], [0.3, 0.7]]).sample(1500, random_state=0), DAYS
)
COUNTS = pd.Series(INAR.from_params([0.3, 0.2], 2.0).sample(1500, random_state=0), DAYS)
HALVES, THIRDS, QUARTERS = (np.arange(1, 13).reshape(n, -1).tolist() for n in (2, 3, 4))


def name(value):
    return "" if isinstance(value, pd.Series) else " ".join(repr(value).split())[:40]


@pytest.mark.parametrize(
    ("null", "alternative", "x"),
    [
        (MarkovChain(), MCsr(lags=(2, 3)), EVENTS),
        (MarkovChain(0), BinaryMarkovChain(p=0.5), EVENTS),
        (MarkovChain(), JacobsLewis(2), EVENTS),
        (MarkovChain(), BiCNAR(basis=[(2,), (3,)]), EVENTS),
        (MarkovChain(2), BiCNAR(4), EVENTS),
        (MarkovChain(2), MTD(4, n_init=0), EVENTS),
        (BiCNAR(2), BiCNAR(3, link="probit"), EVENTS),
        (MTD(2, n_init=0), BiCNAR(3), EVENTS),
        (MarkovRenewal(n_init=1), MarkovChain(3), EVENTS),
        (MarkovChain(), Seasonal(MarkovChain(0), QUARTERS), EVENTS),
        (Seasonal(MarkovChain(0), HALVES), MarkovChain(2), EVENTS),
        (Seasonal(MarkovChain(), HALVES), Seasonal(MarkovChain(), THIRDS), EVENTS),
        (INAR(), CountCNAR(2), COUNTS),
        (CountCNAR(), INAR(2), COUNTS),
        (CountCNAR(), CountCNAR(2, basis="linear"), COUNTS),
        (CountCNAR(), CountCNAR(2, family="geometric"), COUNTS),
        (INAR(innovation="negative_binomial"), INAR(3), COUNTS),
        (SpatioTemporalCNAR(), SpatioTemporalCNAR(2, family="poisson"), COUNTS),
        (SpatioTemporalCNAR(), SpatioTemporalCNAR(2, log_lags=True), COUNTS),
    ],
    ids=name,
)
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
@pytest.mark.study
def test_models_that_are_not_nested_are_only_bootstrapped(null, alternative, x):
    with pytest.raises(ValueError, match="not nested"):
        likelihood_ratio_test(null, alternative, x, method="asymptotic")
    assert likelihood_ratio_test(null, alternative, x, n_resamples=2).method == "bootstrap"


@pytest.mark.parametrize(
    ("null", "alternative", "x"),
    [
        (MarkovChain(), BiCNAR(2, link="probit"), EVENTS),
        (MarkovChain(2), BiCNAR(3, basis="bilinear"), EVENTS),
        (BiCNAR(2, signed=True), BiCNAR(3), EVENTS),
        (MarkovChain(), MTD(2, n_init=0), EVENTS),
        (JacobsLewis(2), MTD(3, n_init=0), EVENTS),
        (MarkovChain(), Seasonal(MarkovChain(), HALVES), EVENTS),
        (Seasonal(MarkovChain(0), HALVES), Seasonal(MarkovChain(), QUARTERS), EVENTS),
        (CountCNAR(0), INAR(), COUNTS),
        (INAR(), INAR(2, innovation="negative_binomial"), COUNTS),
        (CountCNAR(family="geometric"), CountCNAR(family="negative_binomial"), COUNTS),
    ],
    ids=name,
)
def test_nested_models_may_ask_for_the_chi_square_law(null, alternative, x):
    fits = [clone(each).fit(x) for each in (null, alternative)]
    result = likelihood_ratio_test(null, alternative, x, method="asymptotic")
    assert (result.method, result.df) == (
        "asymptotic",
        fits[1].n_parameters_ - fits[0].n_parameters_,
    )
    assert result.pvalue == pytest.approx(chi2.sf(result.statistic, result.df))
