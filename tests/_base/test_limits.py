"""Integer arguments that are far too large, or of a narrow type."""

import inspect
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from specimens import MODELS, TRANSFORMERS, is_slow, name_of, results, series_for

import skmarkov as skm
from skmarkov import stats

SIZES = {"order", "max_order", "n_init", "n_bins", "n_states"}
CASES = [
    pytest.param(each, name, id=f"{name_of(each)}-{name}")
    for each in MODELS + TRANSFORMERS
    for name in sorted(SIZES & inspect.signature(type(each)).parameters.keys())
]


@pytest.mark.parametrize(("estimator", "name"), CASES)
def test_a_parameter_beyond_any_data_is_refused(estimator, name):
    with pytest.raises(ValueError, match=f"{name} must be at most"):
        clone(estimator).set_params(**{name: 10**9}).fit(series_for(estimator))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: skm.MarkovChain().fit(x).aic(x, max_order=10**9),
        lambda x: skm.MCsr(lags=(1, 10**9)).fit(x),
        lambda x: skm.MCsr.from_params((10**6,), np.full((2, 2), 0.5)),
        lambda x: skm.BiCNAR.from_params(np.zeros(31), n_trials=50_000),
        lambda x: skm.BiCNAR(basis=[(10**9,)]).fit(x),
        lambda x: skm.CountCNAR.from_params([0.1, 0.1], basis=[(500_000,)]),
        lambda x: skm.MCCO.from_params([2, 10**9], [0, 0], [np.eye(2)]),
        lambda x: skm.INAR().fit(x).forecast(x, 500_000),
        lambda x: skm.Seasonal(n_jobs=10**9).fit(x),
        lambda x: skm.compare_models([skm.MarkovChain()], x, cv=10**9),
        lambda x: stats.order_test(x, against=10**9),
        lambda x: stats.serial_dependence(x, max_lag=10**9),
        lambda x: stats.order_test(x, n_resamples=10**9),
    ],
)
def test_an_argument_beyond_any_data_is_refused(call):
    with pytest.raises(ValueError, match=r"at most|too many|GiB"):
        call(series_for(skm.MarkovChain()))


@pytest.mark.parametrize(
    ("estimator", "dtype"),
    [
        pytest.param(each, dtype, id=f"{name_of(each)}-{dtype.__name__}")
        for each in MODELS + TRANSFORMERS
        for dtype in ([np.uint8] if is_slow(each) else [np.int8, np.uint8, np.uint64])
    ],
)
@pytest.mark.study
def test_narrow_integers_as_parameters(estimator, dtype):
    x, given = series_for(estimator, 400), estimator.get_params(deep=False)
    whole = {name: min(value, 127) for name, value in given.items() if type(value) is int}
    wide = clone(estimator).set_params(**whole).fit(x)
    narrow = (
        clone(estimator).set_params(**{name: dtype(each) for name, each in whole.items()}).fit(x)
    )
    assert_allclose(results(narrow, x), results(wide, x))
    assert_array_equal(*(getattr(each, "n_parameters_", 0) for each in (narrow, wide)))


@pytest.mark.parametrize(
    "kind",
    [skm.MarkovChain, skm.MTD, skm.JacobsLewis, skm.VLMC, skm.MCCO],
    ids=lambda kind: kind.__name__,
)
def test_an_order_at_the_top_of_its_type(kind):
    x = series_for(skm.MarkovChain(), 300, missing=0)
    quick = {"n_init": 0} if kind is skm.MTD else {}
    narrow, wide = (kind(order, **quick).fit(x) for order in (np.int8(127), 127))
    assert (narrow.n_parameters_, narrow.log_likelihood_) == (
        wide.n_parameters_,
        wide.log_likelihood_,
    )


def test_lags_beyond_the_series_have_no_pairs():
    table = stats.serial_dependence(list("aabab"), 1000)
    assert table["n_pairs"].tolist() == [4, 3, 2, 1] + [0] * 996


@pytest.mark.study
def test_gaps_among_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr("skmarkov._inference.sparse.bridging._MOST_WORK", 10**6)
    x = np.arange(70_000.0)
    x[[10, 11]] = np.nan
    imputer = skm.MarkovImputer(skm.MarkovChain())
    with warnings.catch_warnings(action="ignore", category=skm.DataWarning):
        assert not np.isnan(imputer.fit_transform(x)).any()
        x[x % 1000 < 2] = np.nan
        with pytest.raises(ValueError, match="merge rare labels"):
            imputer.fit_transform(x)


def test_openings_of_a_very_long_lag_are_a_sample(monkeypatch):
    x = np.random.default_rng(0).integers(2, size=3000)
    whole = skm.MCsr(lags=(1, 100)).fit(x)
    monkeypatch.setattr("skmarkov._base._states._MOST_OPENING_CELLS", 10**5)
    sampled = skm.MCsr(lags=(1, 100)).fit(x)
    assert len(sampled._initial_law[0]) < 100
    assert_allclose(sampled.predict_proba(x)[100:], whole.predict_proba(x)[100:])
