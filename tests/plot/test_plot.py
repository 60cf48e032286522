"""The pictures, checked on the numbers that they draw."""

import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skmarkov import (
    MTD,
    VLMC,
    BiCNAR,
    HiddenMarkovModel,
    JacobsLewis,
    MarkovChain,
    MarkovImputer,
    MarkovRenewal,
    MCsr,
    NonparametricTransition,
    PrecipitationModel,
    Seasonal,
    backtest,
    compare_models,
    plot,
    stack_sequences,
    stats,
)
from skmarkov.datasets import load_river_flow, load_seattle_weather

plt = pytest.importorskip("matplotlib.pyplot")
dates = pytest.importorskip("matplotlib.dates")
plt.switch_backend("agg")

P = np.array([[0.9, 0.1], [0.3, 0.7]])
CHAIN = MarkovChain.from_params(P, states=["dry", "wet"])
RENEWAL = MarkovRenewal.from_params((0.4, 0.3), (0.8, 0.2))
NAMES = [f"page number {i:02}" for i in range(20)]
WIDE = np.random.default_rng(0).dirichlet(np.full(20, 0.5), 20)
WIDE_CHAIN = MarkovChain.from_params(WIDE, states=NAMES)
RAIN = load_seattle_weather()["precipitation"]
SKY = (RAIN > 0).map({False: "dry", True: "wet"})
EFFECTS = pd.DataFrame({"estimate": [1], "lower": [0], "upper": [2]}, ["wind"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(artists):
    return [each.get_text() for each in artists]


def shades(ax):
    return ax.images[0].get_array().filled(np.nan)


def stacked(ax):
    """The height of each state's block at each step, and the observed strip as booleans."""
    heights = np.array([each.get_data().values - each.get_data().baseline for each in ax.patches])
    return heights[::2].T, heights[1::2].T > 0


def fan(ax):
    """The five quantiles at each step."""
    inner, outer = (each.get_data() for each in ax.patches)
    median = next(line for line in ax.lines if line.get_label() == "Median").get_ydata()
    return np.column_stack([outer.baseline, inner.baseline, median, inner.values, outer.values])


def overlap(artists):
    artists[0].figure.draw_without_rendering()
    return any(a.overlaps(b) for a, b in combinations([x.get_window_extent() for x in artists], 2))


CALLS = {
    "backtest": lambda **ax: plot.backtest(backtest(MarkovChain(), SKY, 3), **ax),
    "calibration": lambda **ax: plot.calibration(CHAIN, SKY, **ax),
    "context_tree": lambda **ax: plot.context_tree(VLMC(3).fit(SKY), **ax),
    "count_spectrum": lambda **ax: plot.count_spectrum(RENEWAL, RAIN, **ax),
    "effects": lambda **ax: plot.effects(EFFECTS, **ax),
    "explanation": lambda **ax: plot.explanation(pd.Series({"baseline": 1, "wind": 2}), **ax),
    "forecast": lambda **ax: plot.forecast(CHAIN, SKY, **ax),
    "gap_posterior": lambda **ax: plot.gap_posterior(CHAIN, SKY.drop(SKY.index[5:9]), **ax),
    "lag_weights": lambda **ax: plot.lag_weights(MTD().fit(SKY), **ax),
    "leaderboard": lambda **ax: plot.leaderboard(compare_models([MarkovChain()], SKY, 2), **ax),
    "log_survivor": lambda **ax: plot.log_survivor(RENEWAL, RAIN, **ax),
    "regimes": lambda **ax: plot.regimes(HiddenMarkovModel(n_init=1).fit(SKY), SKY, **ax),
    "selection_grid": lambda **ax: plot.selection_grid(MCsr(max_order=3).fit(SKY), **ax),
    "serial_dependence": lambda **ax: plot.serial_dependence(SKY, **ax),
    "spell_lengths": lambda **ax: plot.spell_lengths(CHAIN, SKY, n_resamples=10, **ax),
    "state_diagram": lambda **ax: plot.state_diagram(CHAIN, **ax),
    "transition_matrix": lambda **ax: plot.transition_matrix(CHAIN, **ax),
    "variance_time": lambda **ax: plot.variance_time(RENEWAL, RAIN, **ax),
}


@pytest.mark.parametrize("name", plot.__all__)
def test_draws_on_the_given_axes_and_no_other(name):
    figure, (ax, other) = plt.subplots(1, 2)
    assert CALLS[name](ax=ax) is ax
    figure.canvas.draw()
    assert ax.has_data()
    assert not other.has_data()
    assert plt.get_fignums() == [figure.number]
    assert name == "state_diagram" or (ax.get_xlabel() and ax.get_ylabel())


@pytest.mark.parametrize("name", plot.__all__)
def test_names_the_extra_without_matplotlib(name, monkeypatch):
    for module in [each for each in sys.modules if each.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"skmarkov\[plot\]"):
        CALLS[name]()


def test_imports_without_matplotlib():
    code = "import sys; sys.modules['matplotlib'] = None; import skmarkov.plot; print('imported')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "imported", result.stderr


def test_heat_map_of_order_2_drops_unseen_contexts():
    ax = plot.transition_matrix(MarkovChain(2).fit(list("aabaabaaa")))
    assert_allclose(shades(ax), [[1 / 3, 2 / 3], [1, 0], [1, 0]])
    assert texts(ax.get_yticklabels()) == ["a, a", "a, b", "b, a"]
    assert texts(ax.texts) == ["0.33", "0.67", "1.00", "0", "1.00", "0"]
    assert "1 never seen" in ax.get_ylabel()


def test_heat_map_of_a_model_without_a_table():
    model = JacobsLewis.from_params(0.6, [0.7, 0.3], [0.5, 0.3, 0.2])
    ax = plot.transition_matrix(model)
    assert_allclose(shades(ax)[texts(ax.get_yticklabels()).index("0, 1")], [0.38, 0.54, 0.08])
    assert_allclose(shades(plot.transition_matrix(RENEWAL))[:, 1], [0.8, 0.2, 0.8, 0.2])


@pytest.mark.parametrize(
    ("chain", "rows"),
    [
        (P, "Current state"),
        (pd.DataFrame(P[:, ::-1], ["a", "b"], ["b", "a"]), "Current state"),
        (FrozenEstimator(CHAIN), "Current state"),
        (MCsr.from_params((3,), P), "State at lag 3"),
        (MTD.from_params([0.5, 0.5], P), "State at a lag"),
        (VLMC.from_params([(0,), (1,)], P), "Context, oldest first"),
    ],
)
def test_heat_map_says_what_its_rows_are(chain, rows):
    ax = plot.transition_matrix(chain)
    assert_allclose(shades(ax), P)
    assert ax.get_ylabel() == rows


@pytest.mark.parametrize("order", [1, 2])
def test_labels_of_20_states_do_not_overlap(order):
    model = MarkovChain.from_params(np.tile(WIDE, (20 ** (order - 1), 1)), states=NAMES)
    ax = plot.transition_matrix(model)
    assert texts(ax.get_xticklabels()) == NAMES
    contexts = [", ".join(each) for each in product(NAMES, repeat=order)]
    assert texts(ax.get_yticklabels()) == [contexts[int(row)] for row in ax.get_yticks()]
    assert len(ax.get_yticks()) >= 20
    assert not overlap(ax.get_yticklabels())


def test_labels_are_not_read_as_formulas():
    model = MarkovChain.from_params(P, states=["$0_^ to $5", "other"])
    for ax in plot.transition_matrix(model), plot.state_diagram(model):
        ax.figure.canvas.draw()
    legend = plot.forecast(model, ["other"]).get_legend()
    assert texts(legend.get_texts()) == [r"\$0_^ to \$5", "other"]


def arrows(ax, n_nodes):
    """The width of the arrow from the node nearest its tail to the node nearest its head."""
    centres = np.array([circle.center for circle in ax.patches[:n_nodes]])
    widths = np.zeros((n_nodes, n_nodes))
    for arrow in ax.patches[n_nodes:]:
        ends = arrow.get_path().vertices[[0, -2]]
        i, j = np.linalg.norm(ends[:, None] - centres, axis=2).argmin(axis=1)
        widths[i, j] = arrow.get_linewidth()
    return widths


def test_diagram_has_an_arrow_for_each_transition():
    matrix = np.array([[0.5, 0.3, 0.2], [0, 0.996, 0.004], [0, 0, 1]])
    ax = plot.state_diagram(MarkovChain.from_params(matrix, states=list("abc")))
    widths = arrows(ax, 3)
    assert_array_equal(widths > 0, matrix > 0)
    assert_array_equal(np.argsort(widths[matrix > 0]), np.argsort(matrix[matrix > 0]))
    assert {"a", "b", "c", "0.30", "0.004"} <= set(texts(ax.texts))
    first, second, absorbing = (circle.get_linewidth() for circle in ax.patches[:3])
    assert first == second < absorbing


def test_crowded_diagram_keeps_the_most_probable_moves():
    ax = plot.state_diagram(WIDE_CHAIN, max_arrows=25)
    moves = WIDE * (1 - np.eye(20))
    expected = (moves >= np.sort(moves.ravel())[-25]) | np.eye(20, dtype=bool)
    assert_array_equal(arrows(ax, 20) > 0, expected)
    assert "25 most probable of 380" in ax.get_xlabel()
    assert [name.replace("\n", " ") for name in texts(ax.texts)] == NAMES


def test_context_tree_puts_each_law_beside_its_leaf():
    contexts, laws = [("b",), ("a", "a"), ("b", "a")], [[0.1, 0.9], [0.2, 0.8], [0.3, 0.7]]
    ax = plot.context_tree(VLMC.from_params(contexts, laws, states=["a", "b"]))
    assert_allclose(shades(ax)[:, 0], [0.2, 0.3, 0.1])
    nodes = sorted((*t.get_position(), t.get_text()) for t in ax.texts if t.get_text() in "ab")
    assert [node[1:] for node in nodes] == [(0.5, "a"), (2, "b"), (0, "a"), (1, "b")]


def test_context_tree_keeps_the_most_frequent_leaves():
    model = VLMC(criterion="aic").fit(SKY)
    ax = plot.context_tree(model, max_leaves=1)
    assert_allclose(shades(ax)[0], model.transition_matrix_[model.counts_.sum(axis=1).argmax()])
    assert ax.get_ylabel() == f"1 of {len(model.contexts_)} contexts"


@pytest.mark.parametrize("criterion", ["bic", "aic"])
def test_selection_grid(criterion):
    model = MCsr(max_order=4, criterion=criterion).fit(SKY)
    ax = plot.selection_grid(model)
    table = model.selection_.pivot(index="n_connections", columns="order", values=criterion)
    assert_allclose(shades(ax), table - table.min(axis=None))
    assert ax.patches[0].get_xy() == (model.order_ - 1.5, model.n_connections_ - 1.5)
    assert any(text.endswith("(1–4)") for text in texts(ax.texts))


@pytest.mark.parametrize(("model", "lags"), [(MTD(lags=(1, 7)), [1, 7]), (JacobsLewis(2), [1, 2])])
def test_lag_weights_with_intervals(model, lags):
    ax = plot.lag_weights(model.fit(SKY), confidence_level=0.8)
    assert_allclose([bar.get_center()[0] for bar in ax.patches], lags)
    assert_allclose([bar.get_height() for bar in ax.patches], model.weights_)
    limits = model.summary(0.8).filter(like="weight", axis=0)[["lower", "upper"]]
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 1], limits)


def test_unidentified_weights_get_no_interval():
    ax = plot.lag_weights(MTD(per_lag=True).fit(SKY))
    assert not ax.collections
    assert "several equal fits" in ax.get_ylabel()


def test_serial_dependence():
    ax, table = plot.serial_dependence(SKY, 6), stats.serial_dependence(SKY, 6)
    columns = ["cramers_v", "cohens_kappa", "mutual_information"]
    for line, column in zip(ax.lines[:3], columns, strict=True):
        assert_allclose(line.get_xydata(), table[column].reset_index())


def test_forecast_is_the_powers_of_the_matrix():
    ax = plot.forecast(CHAIN, ["dry", "dry", None, "wet"], steps=3)
    laws, strip = stacked(ax)
    assert_allclose(laws[3:], [matrix_power(P, h)[1] for h in (1, 2, 3)])
    assert np.isnan(laws[:3]).all()
    assert strip[:3].tolist() == [[True, False], [False, False], [False, True]]
    assert ax.get_xlim() == (0.5, 6.5)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-30", periods=6),
        pd.date_range("2020-01-01", periods=6, freq="MS"),
        pd.date_range("2020-03-28 23:00", periods=6, freq="h", tz="Europe/Paris"),
        pd.period_range("2020", periods=6, freq="Y"),
        pd.RangeIndex(1990, 1996),
    ],
    ids=["days", "months", "clock change", "periods", "integers"],
)
@pytest.mark.parametrize("as_panel", [False, True])
def test_forecast_lies_on_the_clock(index, as_panel):
    x = pd.Series(NAMES[:4], index[:4])
    ax = plot.forecast(WIDE_CHAIN, pd.concat({"only": x}) if as_panel else x, 2, context=4)
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    places = stamps if stamps.dtype.kind == "i" else dates.date2num(stamps.to_pydatetime())
    assert_allclose(ax.lines[0].get_xydata(), np.c_[places[:4], range(4)], rtol=0, atol=1e-7)
    edges = ax.collections[0].get_coordinates()[0, :, 0]
    assert_allclose(edges[1:-1], np.convolve(places, [0.5, 0.5], "valid"), rtol=0, atol=1e-7)
    assert_allclose(ax.collections[0].get_array()[:, 4:].T, [WIDE[3], WIDE[3] @ WIDE])
    on_dates = isinstance(ax.xaxis.get_major_formatter(), dates.ConciseDateFormatter)
    assert on_dates == (stamps.dtype.kind == "M")


@pytest.mark.parametrize(
    "model", [NonparametricTransition(10), PrecipitationModel(), Seasonal(PrecipitationModel())]
)
def test_forecast_of_numbers_is_a_fan(model):
    ax = plot.forecast(model.fit(RAIN), RAIN, 4, context=3)
    expected = model.forecast_quantiles(RAIN, 4, [0.05, 0.25, 0.5, 0.75, 0.95])
    assert_allclose(fan(ax)[3:], expected)
    assert_allclose(ax.lines[0].get_ydata()[:3], RAIN[-3:])
    assert ax.get_ylabel() == "precipitation"


def test_forecast_with_covariates():
    X = pd.DataFrame({"wet": (RAIN > 0) * 1, "wind": load_seattle_weather()["wind"]})
    model, wind = BiCNAR(exog=["wind"]).fit(X), pd.DataFrame({"wind": [1.0, 8.0]})
    laws, _ = stacked(plot.forecast(model, X, 2, context=0, exog=wind))
    assert_allclose(laws, model.forecast_proba(X, 2, exog=wind))


@settings(max_examples=10)
@given(st.integers(0, 1), st.integers(0, 1), st.integers(1, 6), st.booleans())
def test_gap_is_the_bridge_whether_dates_are_blank_or_absent(first, last, length, absent):
    ends = CHAIN.states_[[first, last]]
    values = [ends[0]] * 9 + [None] * length + [ends[1]] * 9
    x = pd.Series(values, pd.date_range("2020", periods=len(values)))
    laws, strip = stacked(plot.gap_posterior(CHAIN, x.dropna() if absent else x, context=1))
    plt.close("all")
    bridge = [
        matrix_power(P, k)[first] * matrix_power(P, length + 1 - k)[:, last]
        for k in range(1, length + 1)
    ]
    assert_allclose(laws[1:-1], bridge / matrix_power(P, length + 1)[first, last])
    assert np.argwhere(strip).tolist() == [[0, first], [length + 1, last]]


@pytest.mark.parametrize(("at", "first", "length"), [(None, 200, 5), ("2012-02-01", 20, 2)])
def test_gap_is_the_longest_or_the_nearest(at, first, length):
    x = SKY.drop(SKY.index[[20, 21, *range(200, 205)]])
    ax = plot.gap_posterior(CHAIN, x, at=at, context=0)
    start = dates.date2num(SKY.index[first]) - 0.5
    assert ax.get_xlim() == (start, start + length)


def test_causal_imputer_ignores_the_far_side():
    x = ["dry", "wet", None, None, "dry"]
    imputer = MarkovImputer(FrozenEstimator(CHAIN), causal=True).fit(x)
    assert_allclose(stacked(plot.gap_posterior(imputer, x))[0][2:4], [P[1], P[1] @ P])


def test_fan_in_a_gap_matches_draws_of_the_imputer():
    x = np.log(load_river_flow())
    x.iloc[100:103] = np.nan
    imputer = MarkovImputer(NonparametricTransition(20)).fit(x)
    drawn = fan(plot.gap_posterior(imputer, x, context=0))
    draws = imputer.sample_posterior(x[90:110], 4000, random_state=1).to_numpy()[10:13, :, None]
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    # Three standard errors of the difference between the two simulations, at the median.
    assert ((draws < drawn[:, None]).mean(axis=1) < levels + 0.041).all()
    assert ((draws <= drawn[:, None]).mean(axis=1) > levels - 0.041).all()


def test_spell_lengths_against_the_geometric_law():
    x = CHAIN.sample(5000, random_state=0)
    observed, simulated = plot.spell_lengths(CHAIN, x, states=["wet"]).lines
    counts = stats.spell_lengths(x)["wet"]
    assert_array_equal(observed.get_xydata(), counts[counts > 0].reset_index())
    assert_allclose(simulated.get_ydata()[:3], 5000 * 0.25 * 0.3**2 * 0.7 ** np.arange(3), 0.04)


def test_spell_lengths_of_many_states_mark_the_misfit():
    x = np.repeat(WIDE_CHAIN.sample(2000, random_state=0), 2)
    ax = plot.spell_lengths(MarkovChain().fit(x), x, n_resamples=40)
    assert texts(ax.get_yticklabels()) == NAMES
    assert (shades(ax)[:, 0] < -2).all()
    assert (shades(ax)[:, 1] > 1).all()
    assert {(1, row) for row in range(20)} <= set(map(tuple, ax.lines[0].get_xydata()))


@pytest.mark.parametrize(
    ("draw", "options", "tolerance"),
    [
        (plot.count_spectrum, {}, 0.04),
        (plot.log_survivor, {}, 0.02),
        (plot.variance_time, {"max_steps": 10}, 0.02),
    ],
)
def test_renewal_curves_meet_on_a_long_record_with_gaps(draw, options, tolerance):
    x = RENEWAL.sample(400_000, random_state=0).astype(float)
    x[np.random.default_rng(0).random(len(x)) < 0.05] = np.nan
    empirical, fitted = (line.get_ydata() for line in draw(RENEWAL, x, **options).lines)
    size = 12 if draw is plot.log_survivor else None  # further out, few intervals remain
    assert_allclose(empirical[:size], fitted[:size], rtol=tolerance, atol=1e-12)


def test_renewal_curves_stay_within_sequences():
    x = stack_sequences([[1, 1, 0, 0], [1, 0, 1]])
    # Intervals of 1 and 2 steps, and one known to exceed 2.
    assert_allclose(np.exp(plot.log_survivor(RENEWAL, x).lines[0].get_ydata()), [1, 2 / 3, 1 / 3])
    windows = [[1, 1, 0, 0, 1, 0, 1], [2, 1, 0, 1, 1], [2, 1, 2], [2]]
    assert_allclose(plot.variance_time(RENEWAL, x).lines[0].get_ydata(), list(map(np.var, windows)))
    m = 4 / 7
    lag_1 = np.mean([(a - m) * (b - m) for a, b in [(1, 1), (1, 0), (0, 0), (1, 0), (0, 1)]])
    cycles, spectrum = plot.count_spectrum(RENEWAL, x, max_lag=2).lines[0].get_data()
    assert_allclose(spectrum, 1 - m + lag_1 * np.cos(2 * np.pi * cycles) / m)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.context_tree(CHAIN), "needs a VLMC"),
        (lambda: plot.lag_weights(CHAIN), "needs an MTD"),
        (lambda: plot.log_survivor(CHAIN, SKY), "needs a MarkovRenewal"),
        (lambda: plot.variance_time(RENEWAL, [0, 0, 0]), "no event"),
        (lambda: plot.selection_grid(MCsr.from_params((1,), P)), "searched nothing"),
        (lambda: plot.forecast(make_pipeline(CHAIN), SKY), r"pipeline\[-1\]"),
        (lambda: plot.forecast(CHAIN, stack_sequences([["dry"], ["wet"]])), "Choose one"),
        (lambda: plot.forecast(CHAIN, SKY, steps=0), "steps"),
        (lambda: plot.gap_posterior(CHAIN, SKY), "no gap"),
        (lambda: plot.gap_posterior(CHAIN, SKY.shift(), at=3), "must be a date"),
        (lambda: plot.state_diagram(np.eye(65)), "transition_matrix"),
        (lambda: plot.transition_matrix([[0.5, 0.4], [0, 1]]), "sum"),
        (lambda: plot.serial_dependence(SKY, measure="tau"), "measure"),
        (lambda: plot.spell_lengths(CHAIN, SKY, states=["hail"], n_resamples=5), "drawn from"),
        (lambda: plot.spell_lengths(CHAIN, ["dry", "wet"], n_resamples=5), "no complete spell"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert not plt.get_fignums()


def test_unfitted_model_and_several_axes():
    with pytest.raises(NotFittedError):
        plot.context_tree(VLMC())
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        plot.state_diagram(P, ax=plt.subplots(2)[1])


def test_a_wrapped_label_keeps_its_dollar_sign_escaped():
    chain = MarkovChain.from_params(np.full((2, 2), 0.5), states=["price_under$5", "other"])
    ax = plot.state_diagram(chain, ax=Figure().subplots())
    assert "price_\nunder\\$5" in [text.get_text() for text in ax.texts]
