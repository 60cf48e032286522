"""MarkovRenewal against enumeration, simulation and the published fits."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from skmarkov import MarkovImputer, MarkovRenewal, stack_sequences
from skmarkov.renewal._spells import Spells, read_intervals

THETA = (0.4, 0.3, 0.8, 0.2)
SEASONS = [[1, 2, 3], [4, 5, 6], [7, 8], [9, 10], [11, 12]]
thetas = st.tuples(*[st.floats(0.05, 0.95)] * 4).map(lambda t: (*t[:2], *sorted(t[2:])[::-1]))
records = st.lists(st.sampled_from([0, 1, np.nan]), min_size=1, max_size=7).filter(
    lambda days: not np.isnan(days).all()
)


def ready(theta=THETA, **params):
    return MarkovRenewal.from_params(theta[:2], theta[2:], **params)


def estimates(model):
    return np.concatenate([model.stay_proba_, model.event_proba_])


def histories(theta, days):
    """Each way to complete the days and to type them, with its probability, by the definition."""
    stay, p = theta[:2], theta[2:]
    start = np.array([(1 - stay[1]) / p[0], (1 - stay[0]) / p[1]])
    for filled in itertools.product(*[[0, 1] if np.isnan(day) else [int(day)] for day in days]):
        for drawn in itertools.product([0, 1], repeat=1 + sum(filled[:-1])):
            types = [drawn[sum(filled[:t])] for t in range(len(days))]
            chance = start[drawn[0]] / start.sum()
            for old, new in itertools.pairwise(drawn):
                chance *= stay[old] if old == new else 1 - stay[old]
            for day, kind in zip(filled, types, strict=True):
                chance *= p[kind] if day else 1 - p[kind]
            yield filled, types, chance


def probability(theta, days):
    return sum(chance for *_, chance in histories(theta, days)) if len(days) else 1.0


def test_reference_values():
    model = ready()
    found = [
        model.interval_mean_, model.interval_variance_**0.5, model.interval_skewness_,
        model.interval_autocorrelation(1), model.rate_, model.conditional_intensity(1),
        model.expected_counts(10), model.variance_time(10), model.interval_spectrum(1),
        model.count_spectrum(1), model.interval_log_likelihood([1, 1, 4, 2, 7, 1]),
    ]  # fmt: skip
    expected = [2.980769, 3.590802, 3.010432, -0.081314, 0.335484, 0.523077, 3.657389, 3.932066,
                0.287551, 0.079715, -10.199273]  # fmt: skip
    assert_allclose(found, expected, atol=1e-6)
    days = [0, 0, 1, 1, None, 0, 1, 0]
    assert np.nansum(model.score_samples(days)) == pytest.approx(-5.404868, abs=1e-6)
    assert model.forecast_proba(days)[0, 1] == pytest.approx(0.368050, abs=1e-6)
    assert model.bic(days) == pytest.approx(2 * 5.404868 + 4 * np.log(7), abs=1e-5)
    assert model.stationary_distribution_[1] == pytest.approx(model.rate_)


@given(thetas, records)
def test_filter_and_forecast_equal_enumeration(theta, days):
    model, panel = ready(theta), ready(theta)._read(days)
    wet = [
        probability(theta, [*days[:t], 1]) / probability(theta, days[:t]) for t in range(len(days))
    ]
    assert_allclose(model.predict_proba(days)[:, 1], wet)
    ahead = [probability(theta, [*days, *[np.nan] * k, 1]) for k in range(2)]
    assert_allclose(model.forecast_proba(days, 2)[:, 1], np.divide(ahead, probability(theta, days)))
    last = model._process(panel).predict(np.array([len(days) - 1]), 3).proba[0, 1]
    seen = days[:-3]
    hidden = [np.nan] * (len(days) - len(seen) - 1)
    assert last == pytest.approx(probability(theta, [*seen, *hidden, 1]) / probability(theta, seen))


@given(thetas, records)
def test_gaps_and_types_equal_enumeration(theta, days):
    filled, types, chances = map(np.array, zip(*histories(theta, days), strict=True))
    chances /= chances.sum()
    assert_allclose(ready(theta).type_proba(days)[:, 1], chances @ types)
    imputer = MarkovImputer(FrozenEstimator(ready(theta))).fit(days)
    assert_allclose(imputer.posterior(days)[:, 1], chances @ filled, atol=1e-12)


def test_draws_across_a_gap_and_after_a_history_follow_the_hidden_type():
    theta, days = (0.9, 0.8, 0.9, 0.1), [1, 1, np.nan, np.nan, 0, np.nan, 1]
    imputer = MarkovImputer(FrozenEstimator(ready(theta))).fit(days)
    draws = imputer.sample_posterior(days, 20_000, random_state=0).T
    paths, counts = np.unique(draws, axis=0, return_counts=True)
    expected = [probability(theta, path) / probability(theta, days) for path in paths]
    assert stats.chisquare(counts, 20_000 * np.array(expected)).pvalue > 0.001

    draws = ready(theta).sample(3, history=days, n_sequences=20_000, random_state=0).T
    paths, counts = np.unique(draws, axis=0, return_counts=True)
    expected = [probability(theta, [*days, *path]) / probability(theta, days) for path in paths]
    assert stats.chisquare(counts, 20_000 * np.array(expected)).pvalue > 0.001


@given(thetas, st.lists(records, min_size=1, max_size=3), st.integers(0, 99))
def test_fitted_likelihood_is_the_filter_s_on_counted_days(theta, sequences, seed):
    X = stack_sequences(sequences)
    counted = np.random.default_rng(seed).random(len(X)) < 0.6
    spells = Spells.from_days(ready(theta)._read(X).restricted(counted), 1)
    value, gradient = spells.log_likelihood(np.array(theta))
    assert value == pytest.approx(np.nansum(ready(theta).score_samples(X)[counted]))
    numeric = approx_fprime(np.array(theta), lambda t: spells.log_likelihood(t)[0], centered=True)
    assert_allclose(gradient, numeric, atol=1e-6, rtol=1e-6)


@given(thetas, st.lists(st.sampled_from([1, 2, 9, np.nan]), max_size=5))
def test_intervals_equal_enumeration(theta, lengths):
    lengths, (a1, a2), p = np.array([*lengths, 3]), theta[:2], np.array(theta[2:])
    types = np.array(list(itertools.product([0, 1], repeat=len(lengths))))
    chances = np.array([1 - a2, 1 - a1])[types[:, 0]] / (2 - a1 - a2)
    chances *= np.array([[a1, 1 - a1], [1 - a2, a2]])[types[:, :-1], types[:, 1:]].prod(axis=1)
    chances *= np.nanprod(stats.geom.pmf(lengths, p[types]), axis=1)
    twice = stack_sequences([lengths, lengths]).sort_index(level=1)
    assert ready(theta).interval_log_likelihood(twice) == pytest.approx(2 * np.log(chances.sum()))
    long = np.repeat(chances @ types / chances.sum(), 2)
    assert_allclose(ready(theta).interval_type_proba(twice)[:, 1], long)
    spells = Spells.from_intervals(read_intervals(lengths))
    numeric = approx_fprime(np.array(theta), lambda t: spells.log_likelihood(t)[0], centered=True)
    assert_allclose(spells.log_likelihood(np.array(theta))[1], numeric, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("theta", [THETA, (0.1, 0.1, 0.9, 0.3), (0.9, 0.6, 0.8, 0.4)])
def test_properties_match_a_long_simulation(theta):
    model, k = ready(theta), np.array([1, 2, 3, 10])
    days = model.sample(2_000_000, random_state=0).astype(float)
    events = np.flatnonzero(days)
    x = np.diff(events).astype(float)
    assert_allclose(model.rate_, days.mean(), rtol=0.005)
    assert_allclose(model.interval_variance_, x.var(), rtol=0.015)
    assert_allclose(model.interval_skewness_, stats.skew(x), rtol=0.03)
    moments = [model.interval_moment(order) for order in (1, 2, 3)]
    assert_allclose(moments, [np.mean(x**order) for order in (1, 2, 3)], rtol=0.03)
    assert_allclose(model.survivor_function(k), [(x > i).mean() for i in k], atol=0.002)
    lagged = [np.corrcoef(x[i:], x[:-i])[0, 1] for i in k]
    assert_allclose(model.interval_autocorrelation(k), lagged, atol=0.004)
    events, totals = events[:-10], np.cumsum(days)
    assert_allclose(
        model.conditional_intensity(k), [days[events + i].mean() for i in k], atol=0.002
    )
    after = [(totals[events + i] - totals[events]).mean() for i in k]
    assert_allclose(model.expected_counts(k), after, rtol=0.005)
    windows = [totals[i:] - totals[:-i] for i in k]
    assert_allclose(model.variance_time(k), [each.var() for each in windows], rtol=0.01)
    dispersion = [each.var() / each.mean() for each in windows]
    assert_allclose(model.index_of_dispersion(k), dispersion, rtol=0.01)
    for spectrum, series in [(model.count_spectrum, days), (model.interval_spectrum, x / x.std())]:
        omega, density = signal.welch(series - series.mean(), 2 * np.pi, nperseg=64, detrend=False)
        assert_allclose(spectrum(omega[1:-1]), density[1:-1], rtol=0.04)


def test_variance_keeps_its_digits_when_types_hardly_change():
    model, i = ready((1 - 1e-12, 1 - 1e-12, 0.8, 0.2)), np.arange(1, 37)
    m = model.rate_
    direct = m * 37 - (m * 37) ** 2 + 2 * m * (37 - i) @ model.conditional_intensity(i)
    assert model.variance_time(37) == pytest.approx(direct, rel=1e-12)


def test_table_6_on_snoqualmie_falls(read_data):
    printed = [(0.759, 0.340, 0.960, 0.365), (0.616, 0.289, 0.913, 0.252),
               (0.509, 0.405, 0.933, 0.145), (0.614, 0.416, 0.915, 0.247),
               (0.721, 0.256, 0.969, 0.425)]  # fmt: skip
    rain = read_data("snoqualmie_falls")["1963":"1977"]
    wet = rain.index[rain > 0]
    intervals = pd.Series((wet[1:] - wet[:-1]).days, wet[:-1])
    for months, row in zip(SEASONS, printed, strict=True):
        model = MarkovRenewal().fit_intervals(intervals[intervals.index.month.isin(months)])
        assert_allclose(estimates(model), row, atol=0.03)


def test_a_long_record_recovers_the_parameters():
    table = (
        MarkovRenewal().fit_intervals(ready().sample_intervals(50_000, random_state=0)).summary()
    )
    assert (np.abs(table["estimate"] - list(THETA)) < 3 * table["std_error"]).all()


def test_monte_carlo_error():
    samples = [ready().sample_intervals(500, random_state=seed) for seed in range(100)]
    errors = [estimates(MarkovRenewal(n_init=2).fit_intervals(x)) - THETA for x in samples]
    assert_allclose(np.sqrt(np.square(errors).mean(axis=0)), [0.078, 0.070, 0.047, 0.016], rtol=0.2)


@pytest.mark.parametrize("renewal", [False, True])
def test_daily_fit_is_the_maximum_and_its_errors_are_the_curvature(renewal):
    days = ready().sample(3000, random_state=1).astype(float)
    days[np.random.default_rng(0).random(3000) < 0.1] = np.nan
    model, free = MarkovRenewal(renewal=renewal).fit(days), [0, 2, 3] if renewal else [0, 1, 2, 3]

    def loss(x):
        return -np.nansum(ready((x[0], 1 - x[0], *x[1:]) if renewal else x).score_samples(days))

    found = estimates(model)[free]
    assert model.log_likelihood_ == pytest.approx(-loss(found))
    other = optimize.minimize(loss, found + 0.02, method="Nelder-Mead", bounds=[(0.01, 0.99)])
    assert loss(found) <= other.fun + 1e-9
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(found, loss))))
    assert_allclose(model.summary()["std_error"].iloc[free], errors, rtol=1e-3)
    assert model.n_parameters_ == len(free)


def test_summary_gives_no_error_on_the_boundary_or_without_two_types():
    intervals = ready((0.5, 0.0, 0.9, 0.05)).sample_intervals(400, random_state=1)
    table = MarkovRenewal().fit_intervals(intervals).summary()
    assert table["boundary"].tolist() == table["std_error"].isna().tolist() == [0, 1, 0, 0]
    for days in ([0, 0, 1] * 50, [0] * 20, [1] * 20):
        model = MarkovRenewal().fit(days)
        assert model.summary()["std_error"].isna().all()
        assert model.rate_ == pytest.approx(np.mean(days), abs=1e-4)
        assert np.isfinite(model.score([0, 1, 1, 0]))


def test_moments_are_matched():
    days = ready().sample(100_000, random_state=0)
    x, model = np.diff(np.flatnonzero(days)), MarkovRenewal("moments").fit(days)
    assert_allclose(
        [model.interval_moment(k) for k in (1, 2, 3)], [np.mean(x**k) for k in (1, 2, 3)]
    )
    r1 = np.corrcoef(x[1:], x[:-1])[0, 1]
    assert model.interval_autocorrelation(1) == pytest.approx(r1, abs=1e-4)
    assert_allclose(estimates(MarkovRenewal("moments").fit_intervals(x)), estimates(model))
    assert MarkovRenewal("moments", renewal=True).fit(days).stay_proba_.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="infeasible.*autocorrelation.*method='ml'"):
        MarkovRenewal("moments").fit_intervals(np.sort(x))
    with pytest.raises(ValueError, match="infeasible.*geometric"):
        MarkovRenewal("moments").fit_intervals([3, 3, 4, 3])


def test_labels_in_either_order_and_a_search():
    days = ready().sample(1500, random_state=0)
    labels = np.where(days, "rain", "sun")
    plain, named = MarkovRenewal().fit(days), MarkovRenewal(event="rain").fit(labels)
    assert_allclose(named.predict_proba(labels)[:, ::-1], plain.predict_proba(days))
    assert_allclose(named.type_proba(labels), plain.type_proba(days))
    days = ready((0.95, 0.9, 0.9, 0.1)).sample(3000, random_state=0)
    search = GridSearchCV(MarkovRenewal(), {"renewal": [True, False]}, cv=TimeSeriesSplit(2))
    assert search.fit(days).best_params_ == {"renewal": False}


def test_one_update_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = MarkovRenewal(max_iter=1).fit(ready().sample(500, random_state=0))
    assert (model.n_iter_, model.converged_) == (1, False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MarkovRenewal().fit_intervals([1, 0, 1]), "row 1 is 0.0.*use fit"),
        (lambda: MarkovRenewal().fit_intervals([1, 2.5]), "whole numbers"),
        (lambda: MarkovRenewal().fit([np.nan] * 3), "All of X is missing"),
        (lambda: MarkovRenewal("em").fit([0, 1]), "method must be"),
        (lambda: ready((0.4, 0.3, 0.2, 0.8)), "larger one first"),
        (lambda: ready((1, 1, 0.8, 0.2)), "never changes type"),
        (lambda: ready(renewal=True), "sum to 1"),
        (lambda: ready().conditional_intensity([1, 0]), "at least 1; got 0"),
        (lambda: ready().summary(), "from_params"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_properties_need_a_fit():
    with pytest.raises(NotFittedError):
        MarkovRenewal().variance_time(3)


@pytest.mark.parametrize("cut", ["missing days", "short sequences"])
def test_moments_allow_for_long_intervals_being_cut_more_often(cut):
    truth = MarkovRenewal.from_params((0.4, 0.3), (0.8, 0.2))
    x = truth.sample(300_000, random_state=0).astype(float)
    if cut == "missing days":
        x[np.random.default_rng(0).random(len(x)) < 0.1] = np.nan
    else:
        x = stack_sequences(x.reshape(-1, 50))
    model = MarkovRenewal("moments").fit(x)
    assert model.rate_ == pytest.approx(truth.rate_, abs=0.005)
    np.testing.assert_allclose(model.event_proba_, truth.event_proba_, atol=0.05)


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_durations_are_not_read_as_numbers(unit):
    with pytest.raises(ValueError, match="Divide them by their unit"):
        MarkovRenewal().fit_intervals(pd.Series(pd.to_timedelta([1, 4, 2], "D").as_unit(unit)))
