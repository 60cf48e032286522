"""NonparametricTransition against direct computation, enumeration and the paper's experiments."""

import math
import pickle
from copy import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans, MiniBatchKMeans
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skmarkov import DataWarning, MarkovChain, NonparametricTransition, stack_sequences
from skmarkov._series.table import read_table
from skmarkov.datasets import load_river_flow
from skmarkov.nonparametric._representatives import integer_root

NAN = np.nan


def autoregression(n, seed=0, coefficients=(0.8,), n_columns=None):
    noise = np.random.default_rng(seed).normal(size=(n, n_columns) if n_columns else n)
    return lfilter([1], [1, *(-c for c in coefficients)], noise, axis=0)


def sine_chain(n, seed):
    """Equation 3.4 of Yakowitz (1979)."""
    rng, x = np.random.default_rng(seed), [0.3]
    for noise in rng.uniform(-0.5, 0.5, n - 1) * (rng.random(n - 1) < 0.2):
        x.append(math.sin(math.pi * x[-1]) + noise)
    return np.array(x)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


class Direct:
    """The estimator from its definition: each law is a weight on every training successor."""

    def __init__(self, model, x):
        self.centres, self.order = model.representatives_, model.order
        cells = np.array([self.cell(x, t) for t in range(self.order, len(x) + 1)])
        self.values, members = x[self.order :], np.eye(len(self.centres))[cells]
        self.laws = (members[:-1] / members[:-1].sum(axis=0)).T
        self.matrix, self.opening = self.laws @ members[1:], members[:-1].mean(axis=0)

    def cell(self, x, t):
        return cdist(x[t - self.order : t].reshape(1, -1), self.centres).argmin()

    def weights(self, x, t, horizon=1):
        """For data whose histories are whole or wholly missing."""
        origin = t - horizon + 1
        while origin >= self.order and np.isnan(x[origin - self.order : origin]).any():
            origin -= 1
        if origin < self.order:
            return self.opening @ np.linalg.matrix_power(self.matrix, t)
        return np.linalg.matrix_power(self.matrix, t - origin)[self.cell(x, origin)]


def test_reference_values():
    model = NonparametricTransition(2, representatives="grid")
    model.fit([0, 0.9, 0.2, 1, 0.4, 0.7, 0.1, 0.8])
    assert_allclose(model.representatives_, [[0.5], [1]])
    assert_allclose(model.predict([0.3, 0.95, 0])[1:], [0.7, 0.3])
    assert model.cdf(0.8, 0.3) == pytest.approx(0.6)
    assert_allclose(model.cdf([-np.inf, 0.3, np.inf], [[0.3], [0.95]]), [[0, 0.2, 1], [0, 0.5, 1]])
    assert model.cdf(0.4, NAN) == pytest.approx(4 / 7 * 0.2 + 3 / 7)  # 4 of 7 steps end low


@pytest.mark.parametrize("horizon", [1, 2, 5])
@pytest.mark.parametrize("decimals", [0, 8], ids=["ties", "distinct"])
def test_laws_equal_the_definition(horizon, decimals):
    train, x = autoregression(300).round(decimals), autoregression(40, 1).round(decimals)
    x[[0, 7, 8, 9, 20, 39]] = NAN
    model = NonparametricTransition(6).fit(train)
    direct, y = Direct(model, train), np.nan_to_num(x)
    assert_allclose(model.transition_matrix_, direct.matrix, atol=1e-15)
    mass = np.array([direct.weights(x, t, horizon) for t in range(40)]) @ direct.laws
    values, law = direct.values, model._process(model._read(x)).predict(np.arange(40), horizon)
    assert_allclose(law.mean(), mass @ values, atol=1e-13)
    assert_allclose(law.cdf(y)[0], (mass * (values < y[:, None])).sum(axis=1), atol=1e-13)
    assert_allclose(law.cdf(y)[1], (mass * (values <= y[:, None])).sum(axis=1), atol=1e-13)
    spread = ((mass @ abs(values - values[:, None])) * mass).sum(axis=1)
    assert_allclose(law.crps(y), (mass * abs(values - y[:, None])).sum(axis=1) - spread / 2)
    levels, ascending = np.array([0.01, 0.25, 0.5, 0.99]), np.argsort(values)
    reached = mass[:, ascending].cumsum(axis=1)[..., None] >= levels - 1e-13
    assert_array_equal(law.quantiles(levels), values[ascending][reached.argmax(axis=1)])


@pytest.mark.parametrize("horizon", [1, 3])
def test_normal_laws_equal_quadrature(horizon):
    train, x = autoregression(400), np.array([0.5, NAN, -1, 2])
    model = NonparametricTransition(5, conditional="normal").fit(train)
    direct, y = Direct(model, train), np.nan_to_num(x)
    means = direct.laws @ direct.values
    cells = stats.norm(means, np.sqrt(direct.laws @ direct.values**2 - means**2))
    law, grid = (
        model._process(model._read(x)).predict(np.arange(4), horizon),
        np.linspace(0, 15, 3001),
    )
    for t in range(4):
        weights = direct.weights(x, t, horizon)
        below, above = (cells.cdf(y[t] + sign * grid[:, None]) @ weights for sign in (-1, 1))
        assert law.crps(y)[t] == pytest.approx(
            integrate.simpson(below**2 + (1 - above) ** 2, x=grid)
        )
        assert law.cdf(y)[1][t] == pytest.approx(below[0])
        assert law.log_proba(y)[t] == pytest.approx(np.log(cells.pdf(y[t]) @ weights))
        assert cells.cdf(law.quantiles(np.array([0.1]))[t]) @ weights == pytest.approx(0.1)
    if horizon == 1:
        assert law.entropy()[3] == pytest.approx(cells.entropy()[direct.cell(x, 3)])


def test_vectors_equal_the_definition():
    train, x = autoregression(300, n_columns=2), autoregression(12, 1, n_columns=2)
    x[5] = NAN
    model = NonparametricTransition(7).fit(train)
    direct = Direct(model, train)
    mass, values = np.array([direct.weights(x, t) for t in range(12)]) @ direct.laws, direct.values
    assert_allclose(model.predict(x), mass @ values)
    spread = ((mass @ cdist(values, values)) * mass).sum(axis=1)
    assert_allclose(-model.score_samples(x), (mass * cdist(x, values)).sum(axis=1) - spread / 2)
    assert model.cdf([0.5, 1], x[2]) == pytest.approx(mass[3] @ (values <= [0.5, 1]).all(axis=1))
    median = np.quantile(values[mass[3] > 0], 0.5, axis=0, method="inverted_cdf")
    assert_array_equal(model.predict_quantiles(x, 0.5)[3], median)
    cells, y = np.array([15, 3, 14]), np.array([0.1, 0.2, 0.3])  # columns in any order
    reached = model._process(model._read(x)).predict(cells).cdf(y)[1]
    assert_allclose(reached, (mass[cells % 12] * (values.T[cells // 12] <= y[:, None])).sum(axis=1))
    frame = pd.DataFrame(x, pd.date_range("2020", periods=12), ["a", "b"])
    assert model.fit(frame).forecast_quantiles(frame, 3, [0.1, 0.9]).shape == (3, 4)
    assert model.sample(4, n_sequences=3).shape == (4, 3, 2)


def test_energy_score_of_a_long_series_is_close_to_exact():
    train, x = autoregression(9000, n_columns=2), autoregression(30, 1, n_columns=2)
    model = NonparametricTransition(4).fit(train)
    direct, exact = Direct(model, train), []
    cells = [direct.values[law > 0] for law in direct.laws]
    spreads = [cdist(values, values).mean() for values in cells]
    for t in range(1, 30):
        cell = direct.cell(x, t)
        exact.append(spreads[cell] / 2 - cdist(x[[t]], cells[cell]).mean())
    assert_allclose(model.score_samples(x)[1:], exact, rtol=0.05)


@pytest.mark.parametrize("order", [1, 3])
def test_forecasts_and_samples_follow_the_chain_on_cells(order):
    train = autoregression(500)
    model = NonparametricTransition(8, order).fit(train)
    direct, padded = Direct(model, train), np.append(train, [NAN] * 4)
    mass = np.array([direct.weights(padded, 500 + i) for i in range(4)]) @ direct.laws
    assert_allclose(model.forecast(train, 4), mass @ direct.values)
    paths = model.sample(4, history=train, n_sequences=40_000, random_state=0)
    assert np.isin(paths, train).all()
    for level in (-1, 0, 1):
        assert_allclose((paths <= level).mean(axis=1), mass @ (direct.values <= level), atol=0.01)


@pytest.mark.parametrize("conditional", ["empirical", "normal"])
def test_simulation_keeps_the_autocorrelations(conditional):
    train = autoregression(20_000, coefficients=(1.0, -0.5))
    model = NonparametricTransition(order=2, conditional=conditional).fit(train)
    path = pd.Series(model.sample(50_000, random_state=0))
    assert_allclose([path.autocorr(1), path.autocorr(2)], [2 / 3, 1 / 6], atol=0.03)
    assert path.std() == pytest.approx(train.std(), rel=0.03)
    assert_array_equal(model.sample(9, random_state=1), model.sample(9, random_state=1))
    ends = stack_sequences([[0, 3.0], [0, -3.0]] * 500)
    nexts = model.sample(1, history=ends, random_state=0).reshape(500, 2).mean(axis=0)
    assert_allclose(nexts, model.forecast(ends)[:2], atol=0.2)


def test_a_partly_seen_history_is_used():
    train, x = autoregression(20_000, coefficients=(0.95,)), autoregression(3000, 1, (0.95,))
    after_gaps = np.arange(11, 3000, 12)
    gappy = np.where(np.arange(3000) % 12 < 10, NAN, x)  # one value seen, of the two needed
    predictions = NonparametricTransition(order=2).fit(train).predict(gappy)[after_gaps]
    assert rms(predictions - x[after_gaps]) < 1.1 * rms(0.95 * x[after_gaps - 1] - x[after_gaps])


def test_a_seen_column_stands_in_for_a_missing_one():
    x = autoregression(6000)
    pair = np.c_[x, 100 * x + np.random.default_rng(1).normal(size=6000)]
    model = NonparametricTransition(scale=True).fit(pair[:5000])
    predictions = model.predict(pair[5000:] * [NAN, 1])[1:, 0]
    assert rms(predictions - x[5001:]) < 1.03 * rms(0.8 * x[5000:-1] - x[5001:])


def test_scaling_removes_the_units():
    x, units = autoregression(1000, n_columns=2), np.array([1, 1024])
    model = NonparametricTransition(scale=True)
    assert_allclose(model.fit(x * units).predict(x * units) / units, model.fit(x).predict(x))


def test_sparse_cells_are_dropped_one_at_a_time():
    x = [0, 0, 0, 0, 10, 10, 11, 0]  # dropping 11 brings 10 up to three members
    model = NonparametricTransition(representatives=[11, 0, 10, 50], min_count=3).fit(x)
    assert_array_equal(model.representatives_, [[0], [10]])
    assert_allclose(model.initial_distribution_, [4 / 7, 3 / 7])
    assert model.set_params(min_count=99).fit(x).n_states_ == 1
    assert [integer_root(n, 3) for n in (1, 999, 1000)] == [1, 9, 10]
    heavy = NonparametricTransition().fit(np.exp(autoregression(1001)))
    assert heavy.initial_distribution_.min() >= 10 / 1000


@pytest.mark.parametrize(
    "representatives",
    [
        "kmeans",
        MiniBatchKMeans(2, random_state=0),
        AgglomerativeClustering(),
        DBSCAN(min_samples=1),
    ],
    ids=str,
)
def test_representatives_are_sorted_for_every_seed(representatives):
    for seed in range(5):
        model = NonparametricTransition(2, representatives=representatives, random_state=seed)
        assert_allclose(model.fit([10, 10, 0, 0, 10]).representatives_, [[0], [10]])
        centres = model.fit(autoregression(50, n_columns=2)).representatives_.tolist()
        assert centres == sorted(centres)


def test_subsampled_kmeans_quantizes_as_well_as_the_full_one():
    x = autoregression(30_000)[:, None]
    centres = NonparametricTransition(32, min_count=1).fit(x).representatives_
    inertia = (cdist(x, centres).min(axis=1) ** 2).sum()
    assert inertia <= KMeans(32, random_state=0).fit(x).inertia_


def test_grid_of_vectors():
    x = [[0, 0], [1, 10], [2, 10], [1, 20], [2, 20], [0, 0]]
    model = NonparametricTransition(5, representatives="grid").fit(x)
    assert_array_equal(model.representatives_, [[1, 10], [1, 20], [2, 10], [2, 20]])


def test_no_window_crosses_a_sequence_a_gap_or_a_skipped_date():
    dates = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-04", "2020-01-05"])
    for x in stack_sequences([[0, 0], [9, 9]]), [0, 0, None, 9, 9], pd.Series([0, 0, 9, 9], dates):
        assert_array_equal(NonparametricTransition(2).fit(x).transition_matrix_, np.eye(2))
    model, parts = (
        NonparametricTransition(order=2).fit(autoregression(200)),
        [[1, NAN, 2], [3], [0, 1]],
    )
    alone = np.concatenate([model.predict(part) for part in parts])
    assert_array_equal(model.predict(stack_sequences(parts)), alone)


def test_a_restricted_fit_learns_from_the_counted_steps_alone():
    x, model = autoregression(400), NonparametricTransition(scale=True)
    panel, part = model._read_table(read_table(x), reset=True), copy(model)
    part._fit(panel.restricted(np.arange(400) < 200))
    assert_array_equal(part.predict(x), model.fit(x[:200]).predict(x))


def test_from_params_is_the_finite_chain_on_the_representatives():
    matrix, values = [[0.1, 0.6, 0.3], [0.5, 0.5, 0], [0.2, 0, 0.8]], np.array([4.0, -1, 2])
    model = NonparametricTransition.from_params(values, matrix)
    chain, x = MarkovChain.from_params(matrix, states=values), [NAN, 4, NAN, -1, 2]
    assert_allclose(model.predict(x), chain.predict_proba(x) @ values)
    assert_allclose(
        chain.fit(model.sample(60_000, random_state=0)).transition_matrix_, matrix, atol=0.015
    )
    with pytest.raises(ValueError, match="distinct"):
        NonparametricTransition.from_params([1, 1, 2], matrix)


def test_pickles_hold_plain_data_and_any_single_series_is_taken():
    x = pd.DataFrame({"flow": autoregression(100)})
    model = NonparametricTransition().fit(x)
    saved = pickle.dumps(model)
    assert saved.count(b"skmarkov") == 1
    assert_array_equal(pickle.loads(saved).predict(x.add_prefix("other")), model.predict(x))


@pytest.mark.parametrize("options", [{}, {"n_states": 100, "representatives": "grid"}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_prediction_is_nearly_optimal_on_the_sine_chain(options, seed):
    x = sine_chain(21_500, seed)
    predictions = NonparametricTransition(**options).fit(x[:20_000]).predict(x)[20_000:]
    optimal = np.sin(np.pi * x[19_999:-1])
    assert abs(rms(predictions - x[20_000:]) - rms(optimal - x[20_000:])) < 0.004


def test_the_transition_function_converges():
    y, states = np.linspace(-4, 4, 81), np.linspace(-2, 2, 21)[:, None]
    errors = [
        abs(
            NonparametricTransition().fit(autoregression(n)).cdf(y, states)
            - stats.norm.cdf(y - 0.8 * states)
        )
        .max(axis=1)
        .mean()
        for n in (300, 10_000, 300_000)
    ]
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]


def test_grid_search_finds_a_middling_number_of_states():
    grid = {"n_states": [2, 20, 1000], "min_count": [1]}
    search = GridSearchCV(NonparametricTransition(), grid, cv=TimeSeriesSplit(3))
    assert search.fit(np.log(load_river_flow())).best_params_["n_states"] == 20


def test_wildcat_creek_held_out(read_data):
    flow = read_data("wildcat_creek_flow")
    cut, logs = len(flow) * 3 // 4, np.log(flow)
    held_out = (np.arange(len(flow)) >= cut) & flow.diff().notna()
    low, high = NonparametricTransition().fit(flow[:cut]).predict_quantiles(flow, [0.05, 0.95]).T
    assert 0.85 < flow.between(low, high)[held_out].mean() < 0.95
    errors = NonparametricTransition(order=2).fit(logs[:cut]).predict(logs) - logs
    assert rms(errors[held_out]) ** 2 < 0.95 * rms(logs.diff()[held_out]) ** 2


@given(
    st.lists(st.floats(-50, 50, width=32) | st.just(NAN), max_size=25),
    st.integers(1, 3),
    st.sampled_from(["empirical", "normal"]),
    st.data(),
)
def test_any_series_gives_proper_laws_that_ignore_later_rows(tail, order, conditional, data):
    x = np.array([1.0] * 4 + tail)
    model = NonparametricTransition(order=order, conditional=conditional).fit(x)
    cut, law = (
        data.draw(st.integers(1, len(x))),
        model._process(model._read(x)).predict(np.arange(len(x))),
    )
    assert_array_equal(model.predict(np.append(x[: cut - 1], 7)), model.predict(x)[:cut])
    assert (np.diff(model.predict_quantiles(x)) >= 0).all()
    assert (model.score_samples(x)[~np.isnan(x)] <= 0).all()
    assert np.isfinite([law.entropy(), law.log_proba(np.nan_to_num(x)), law.mean()]).all()
    assert np.isfinite(model.sample(5, history=x, random_state=0)).all()


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({"order": 0}, [1, 2], "order must be"),
        ({"n_states": 0}, [1, 2], "n_states must be"),
        ({"min_count": 0.5}, [1, 2], "min_count must be"),
        ({"conditional": "t"}, [1, 2], "conditional must be"),
        ({"representatives": "mesh"}, [1, 2], "representatives must be"),
        ({"representatives": [[1, 2]]}, [1, 2], r"shape \(n_states, 1\)"),
        ({"representatives": DBSCAN()}, [1, 2], "found no cluster"),
        ({"representatives": "grid", "n_states": 3, "order": 2}, [1, 2, 3], r"2\*\*2"),
        ({"conditional": "normal"}, [[1, 2], [3, 4]], "takes one column"),
        ({"order": 2}, [1, 2, NAN, 3], "run of at least 3"),
        ({}, [1, np.inf], "infinity"),
        ({}, [0.5, "T"], "the text 'T'"),
    ],
)
def test_mistakes(options, x, message):
    with pytest.raises(ValueError, match=message):
        NonparametricTransition(**options).fit(x)


def test_mistakes_after_the_fit():
    with pytest.warns(DataWarning, match="missing-value code"):
        model = NonparametricTransition(order=2).fit([1, 2, -9999, 3])
    with pytest.raises(ValueError, match="given must hold 2"):
        model.cdf(1, given=1)
    with pytest.raises(ValueError, match="y must not be NaN"):
        model.cdf(NAN, given=[1, 2])


def test_summary_gives_each_cells_mean_and_its_error():
    x = np.random.default_rng(0).normal(size=200)
    table = NonparametricTransition(representatives=[-1, 1]).fit(x).summary()
    expected = pd.Series(x[1:]).groupby(x[:-1] > 0).agg(["mean", "sem", "count"])
    np.testing.assert_allclose(table[["estimate", "std_error", "count"]], expected)
