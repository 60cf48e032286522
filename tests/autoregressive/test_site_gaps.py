"""`SpatioTemporalCNAR`: the negative binomial family, and gaps."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator

from skmarkov import MarkovImputer, SpatioTemporalCNAR, stack_sequences

TRUTH = SpatioTemporalCNAR.from_params(
    [[0.5, 0.5, 0.1], [0.2, 0.6, 0.2]],
    family="negative_binomial",
    log_lags=True,
    dispersions=[0.3, 0.1],
)


def test_each_site_is_statsmodels_negative_binomial():
    X = TRUTH.sample(3000, random_state=0)
    model = SpatioTemporalCNAR(family="negative_binomial", log_lags=True).fit(X)
    assert_allclose(model.dispersions_, [0.3, 0.1], atol=0.03)
    for site in range(2):
        theirs = sm.NegativeBinomial(X[1:, site], sm.add_constant(np.log1p(X[:-1])))
        theirs = theirs.fit(disp=0, method="newton", start_params=[*TRUTH.coef_[site], 0.2])
        assert_allclose(model.summary().loc[site, "estimate"], theirs.params, rtol=1e-6)
        assert_allclose(model.summary().loc[site, "std_error"], theirs.bse, rtol=1e-4)
        assert model.score_samples(X)[1:, site].sum() == pytest.approx(theirs.llf)


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (TRUTH, 45),
        (
            SpatioTemporalCNAR.from_params(
                [[-2, 0, 0, 0.8, 0.3], [-2, 1, 0, 0, 0.5]], n_trials=3, same_step=True
            ),
            4,
        ),
    ],
    ids=["lagged", "same step"],
)
def test_draws_follow_the_enumerated_posterior(model, size):
    X = np.array([[2, 1], [1, 2], [np.nan, 3], [3, np.nan], [3, 3], [0, 1]])
    pairs = np.array(list(product(range(size), repeat=2)))
    filled = np.tile(X, (len(pairs), 1, 1))
    filled[:, [2, 3], [0, 1]] = pairs
    joint = np.exp(
        model.score_samples(stack_sequences(list(map(pd.DataFrame, filled))))
        .reshape(len(pairs), -1)
        .sum(axis=1)
    )
    imputer = MarkovImputer(FrozenEstimator(model), random_state=0).fit(X)
    first, second = imputer.sample_posterior(X, 3000)
    drawn = np.c_[first[2], second[3]]
    mean = joint @ pairs / joint.sum()
    assert_allclose(drawn.mean(axis=0), mean, rtol=0.05)
    assert_allclose(drawn.var(axis=0), joint @ (pairs - mean) ** 2 / joint.sum(), rtol=0.15)
    assert_array_equal(imputer.transform(X)[~np.isnan(X)], X[~np.isnan(X)])
