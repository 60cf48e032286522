"""MarkovImputer against enumeration, on real records, and on the tables that people bring."""

from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from brute_force import Enumeration, hide, random_chain
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.signal import lfilter
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer

from skmarkov import (
    BinaryMarkovChain,
    DataWarning,
    GaussianChain,
    MarkovChain,
    MarkovImputer,
    MarkovRenewal,
    NonparametricTransition,
    stack_sequences,
)
from skmarkov.analysis import path_classes
from skmarkov.datasets import load_river_flow

NAN = np.nan
CEDAR_FALLS = [[0.667, 0.333], [0.315, 0.685]]
STRATEGIES = ["path", "marginal", "sample", "sufficient", "count"]


def frozen(model, strategy="path", **options):
    return MarkovImputer(FrozenEstimator(model), strategy, random_state=0, **options)


def fill_copies(imputer, x, n_copies=6000):
    """The fills of many copies of x, each a sequence of its own."""
    copies = stack_sequences(np.tile(x, (n_copies, 1)))
    return imputer.fit_transform(copies).to_numpy().reshape(n_copies, -1)


def assert_drawn_from(law, draws, n_states):
    """`law` has an entry for each path, in lexicographic order."""
    numbers = draws.astype(int) @ n_states ** np.arange(draws.shape[1])[::-1]
    counts = np.bincount(numbers, minlength=len(law))
    assert not counts[law == 0].any()
    for count, proba in zip(counts[law > 0], law[law > 0], strict=True):
        assert stats.binomtest(count, len(draws), min(proba, 1)).pvalue > 1e-5


def likeliest(law, classes):
    """The law given that the path lies in the most probable class."""
    kept = law * (classes == np.bincount(classes, law).argmax())
    return kept / kept.sum()


def hide_blocks(series, length, seed=0):
    blocks = np.random.default_rng(seed).random(len(series) // length + 1) < 0.2
    return series.mask(np.repeat(blocks, length)[: len(series)])


def autoregression(n, seed=0):
    return lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=n))


ONE_GAP = [
    [0, NAN, NAN, NAN, NAN, NAN, 1],
    [1, NAN, NAN, NAN, NAN, NAN, NAN, 1],
    [0, NAN, NAN, NAN, NAN, NAN, 0],
    [NAN, NAN, NAN, NAN, NAN, 0],
    [0, 1, NAN, NAN, NAN, NAN, NAN],
    [NAN, NAN, NAN, NAN, NAN],
    [1, NAN, 0],
    [NAN, 1, 1],
]


@pytest.mark.parametrize("x", [*ONE_GAP, [NAN]], ids=str)
@pytest.mark.parametrize(
    "matrix", [[[0.6, 0.4], [0.47, 0.53]], [[0.3, 0.7], [0.55, 0.45]]], ids=str
)
def test_sufficient_draws_from_the_likeliest_class(matrix, x):
    truth = Enumeration(matrix, [0.35, 0.65], len(x))
    paths = truth.paths
    ones, pairs = paths.sum(axis=1), (paths[:, 1:] * paths[:, :-1]).sum(axis=1)
    classes = ((ones * 10 + pairs) * 2 + paths[:, 0]) * 2 + paths[:, -1]
    model = MarkovChain.from_params(matrix, initial_distribution=[0.35, 0.65])
    draws = fill_copies(frozen(model, "sufficient"), x)
    assert_drawn_from(likeliest(truth.given(x), classes), draws, 2)


@pytest.mark.parametrize("x", ONE_GAP, ids=str)
@pytest.mark.parametrize(("n_states", "order", "state"), [(2, 1, None), (3, 1, 0), (2, 2, 1)])
def test_count_draws_from_the_likeliest_number_of_visits(n_states, order, state, x):
    matrix, initial = random_chain(np.random.default_rng(1), n_states, order)
    truth = Enumeration(matrix, initial, len(x))
    visits = (truth.paths == (n_states - 1 if state is None else state)).sum(axis=1)
    model = MarkovChain.from_params(matrix, initial_distribution=initial)
    draws = fill_copies(frozen(model, "count", count_state=state), x)
    assert_drawn_from(likeliest(truth.given(x), visits), draws, n_states)


def test_count_takes_gaps_that_share_a_history_in_turn():
    x = [0, 1, NAN, NAN, NAN, 1, NAN, NAN, NAN, 0]
    matrix, initial = random_chain(np.random.default_rng(4), 2, 2)
    truth = Enumeration(matrix, initial, len(x))
    first = likeliest(truth.given(x), truth.paths[:, 2:5].sum(axis=1))
    law, fills = np.zeros(len(first)), truth.paths[:, 2:5] @ [4, 2, 1]
    for fill in np.unique(fills[first > 0]):
        own = first * (fills == fill)
        law += own.sum() * likeliest(own, truth.paths[:, 6:9].sum(axis=1))
    model = MarkovChain.from_params(matrix, initial_distribution=initial)
    assert_drawn_from(law, fill_copies(frozen(model, "count"), x), 2)


@pytest.mark.parametrize(("length", "n_copies"), [(10, 500), (1000, 3)])
def test_classes_agree_with_the_table_of_classes(length, n_copies):
    model, x = MarkovChain.from_params(CEDAR_FALLS), [0, *[NAN] * length, 1]
    table = path_classes(model, length, 0, 1).set_index(["n_ones", "n_pairs"])["probability"]
    paths = fill_copies(frozen(model, "sufficient"), x, n_copies)
    classes = set(zip(paths.sum(axis=1), (paths[:, 1:] * paths[:, :-1]).sum(axis=1), strict=True))
    assert classes == {table.idxmax()}
    counts = set(fill_copies(frozen(model, "count"), x, n_copies).sum(axis=1))
    assert counts == {table.groupby("n_ones").sum().idxmax()}
    if length == 10:  # the paper's example
        assert (classes, counts, len(np.unique(paths, axis=0))) == ({(6, 4)}, {6}, 25)
        assert fill_copies(frozen(model), x, 1)[0, 1:].all()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_gaps_do_not_reach_across_interleaved_sequences(strategy):
    model = MarkovChain.from_params([[1 - 1e-6, 1e-6], [1e-6, 1 - 1e-6]])
    x = stack_sequences({"a": [NAN, 0, NAN, NAN], "b": [NAN, NAN, 1, NAN]}).sort_index(level=1)
    assert frozen(model, strategy).fit_transform(x).iloc[:, 0].tolist() == [0, 1] * 4


@pytest.mark.parametrize("strategy", STRATEGIES[:3])
@pytest.mark.parametrize("model", [MarkovChain(), NonparametricTransition(8, 2)], ids=repr)
def test_a_gap_of_100_000_steps(strategy, model):
    x = np.digitize(autoregression(500), [-1, 1]).astype(float)
    gappy = np.concatenate([x, np.full(100_000, NAN), x])
    filled = MarkovImputer(model, strategy, random_state=0).fit_transform(gappy)
    assert ((filled >= 0) & (filled <= 2)).all()
    if strategy == "sample":
        assert filled.mean() == pytest.approx(x.mean(), abs=0.05)


def test_sampling_keeps_the_transitions_of_snoqualmie_falls(read_data):
    wet = (read_data("snoqualmie_falls") > 0).astype(float)
    truth, errors = MarkovChain().fit(wet).transition_matrix_, {}
    for strategy in ("sample", "path"):
        filled = MarkovImputer(strategy=strategy, random_state=0).fit_transform(
            hide_blocks(wet, 10)
        )
        errors[strategy] = abs(MarkovChain().fit(filled).transition_matrix_ - truth).max()
    assert errors["sample"] < 0.01 < 0.03 < errors["path"]


@pytest.mark.parametrize("strategy", STRATEGIES[:3])
@pytest.mark.parametrize(
    "model",
    [MarkovChain(2, alpha=1), NonparametricTransition(6), NonparametricTransition(12, 3)],
    ids=repr,
)
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), cut=st.integers(1, 39), interleaved=st.booleans())
def test_causal_fills_never_change_when_later_rows_do(model, strategy, seed, cut, interleaved):
    rng = np.random.default_rng(seed)
    if not hasattr(model, "n_parameters_"):
        model.fit(np.clip(autoregression(400), -3, 3).round())
    index = pd.MultiIndex.from_product([range(20), ["a", "b"]]).swaplevel() if interleaved else None
    x, other = (pd.Series(hide(rng, rng.integers(-3, 4, 40), 0.4), index) for _ in range(2))
    other.iloc[:cut] = x.iloc[:cut]
    imputer = frozen(model, strategy, causal=True).fit(x)
    assert_array_equal(imputer.transform(x)[:cut], imputer.transform(other)[:cut])
    assert_array_equal(imputer.transform(x)[:cut], imputer.transform(x.iloc[:cut]))


def test_causal_draws_and_posteriors_follow_the_past():
    model, x = MarkovChain.from_params(CEDAR_FALLS), [0, NAN, NAN, 1]
    imputer = frozen(model, "sample", causal=True).fit(x)
    assert_allclose(imputer.posterior(x)[1:3], model.forecast_proba([0], 2))
    law = Enumeration(CEDAR_FALLS, [1, 0], 3).given([0])
    assert_drawn_from(law, fill_copies(imputer, x)[:, :3], 2)
    assert_drawn_from(law, imputer.sample_posterior(x, 300).T[:, :3], 2)


def test_real_values_are_bridged_as_the_chain_on_their_representatives():
    matrix, _ = random_chain(np.random.default_rng(2), 3, 1)
    values, codes = np.array([-1.5, 0.25, 7]), np.array([NAN, 2, NAN, NAN, 0, NAN])
    model = NonparametricTransition.from_params(values, matrix)
    truth = Enumeration(matrix, model.initial_distribution_, 6)
    x, posterior = [NAN, 6.5, NAN, NAN, -1, NAN], truth.posterior(codes)
    assert_allclose(frozen(model).fit(x).posterior(x), posterior, atol=1e-7)
    medians = values[(posterior.cumsum(axis=1) >= 0.5).argmax(axis=1)]
    for strategy, fills in ("marginal", posterior @ values), ("path", medians):
        filled = frozen(model, strategy).fit_transform(x).ravel()
        assert_allclose(filled, np.where(np.isnan(x), fills, x), atol=1e-6)
    law = truth.given(codes)
    assert_drawn_from(law, np.digitize(fill_copies(frozen(model, "sample"), x), [0, 1]), 3)
    counted = np.digitize(fill_copies(frozen(model, "count"), x[1:5]), [0, 1])
    inner = Enumeration(matrix, [0, 0, 1], 4)
    assert_drawn_from(
        likeliest(inner.given(codes[1:5]), (inner.paths == 2).sum(axis=1)), counted, 3
    )


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("strategy", ["path", "marginal"])
def test_real_values_come_close_to_the_best_interpolation(order, strategy):
    model, x = (
        NonparametricTransition(order=order).fit(autoregression(30_000)),
        autoregression(3000, 1),
    )
    rows = np.arange(1, 2999, 2)  # no history of order 2 or more is ever complete
    gappy = x.copy()
    gappy[rows] = NAN
    filled = frozen(model, strategy).fit_transform(gappy).ravel()
    assert_array_equal(filled[::2], x[::2])
    best = 0.9 / (1 + 0.9**2) * (x[rows - 1] + x[rows + 1])
    assert np.std(filled[rows] - x[rows]) < 1.1 * np.std(best - x[rows])


def test_long_gaps_among_many_states_and_jumps_never_seen():
    train = autoregression(70_000)
    x = [train.min(), NAN, train.max(), *[NAN] * 1000, 0]
    draws = frozen(NonparametricTransition().fit(train)).fit(x).sample_posterior(x, 20)
    assert np.isin(draws[:-1], train).all()
    assert draws[100:900].std() == pytest.approx(train.std(), rel=0.1)


def test_river_flow_beside_the_usual_fills():
    flow = np.log(load_river_flow())
    gappy = hide_blocks(flow, 10)
    fills = [
        MarkovImputer(strategy="marginal").fit_transform(gappy),
        MarkovImputer().fit_transform(gappy),
        gappy.interpolate(limit_direction="both"),
        SimpleImputer().fit_transform(gappy.to_frame()),
    ]
    marginal, path, linear, mean = (np.linalg.norm(np.ravel(each) - flow) for each in fills)
    assert max(marginal, path) < min(1.25 * linear, 0.6 * mean)


def test_markov_renewal_bridges_through_its_hidden_type():
    (a1, a2), p = (0.8, 0.7), np.array([0.9, 0.1])
    model, x = MarkovRenewal.from_params((a1, a2), p), np.array([1, 1, NAN, 0, NAN, NAN, NAN, 1])
    days = np.diag(1 - p), p[:, None] * [[a1, 1 - a1], [1 - a2, a2]]
    start = np.array([1 - a2, 1 - a1]) / p
    paths = np.array(list(product([0, 1], repeat=len(x))))
    law = np.array(
        [np.linalg.multi_dot([start, *(days[day] for day in path)]).sum() for path in paths]
    )
    law *= ((paths == x) | np.isnan(x)).all(axis=1)
    law /= law.sum()
    assert_allclose(frozen(model).fit(x).posterior(x)[:, 1], law @ paths)
    assert_drawn_from(law, fill_copies(frozen(model, "sample"), x), 2)
    record = hide(np.random.default_rng(0), model.sample(2000, random_state=0), 0.1)
    for strategy in ("path", "marginal", "count"):
        filled = MarkovImputer(MarkovRenewal(), strategy).fit_transform(record).ravel()
        assert set(filled) == {0, 1}
        assert_array_equal(filled[~np.isnan(record)], record[~np.isnan(record)])
    with pytest.raises(ValueError, match="no hidden type"):
        frozen(model, "sufficient").fit_transform(x)


def mixed_table():
    level = autoregression(400)
    small, counts = np.digitize(level, [-1, 1]), np.rint(np.exp(level / 2 + 2)).astype(int)
    text = np.array(["low", "mid", "high"])[small].tolist()
    finite = {
        **{f"text {t}": pd.Series(text, dtype=t) for t in (object, "string", "category")},
        "arrow text": pd.Series(text, dtype=pd.ArrowDtype(pa.string())),
        "dictionary": pd.Series(text, dtype=pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
        "str": pd.Series(text),
        "ordered": pd.Series(pd.cut(level, [-50, -1, 1, 50, 99])),
        **{
            f"flag {t}": pd.Series(level > 0, dtype=t) for t in (object, "boolean", "bool[pyarrow]")
        },
        **{f"small {t}": pd.Series(small, dtype=t) for t in (float, "Int8", "uint8[pyarrow]")},
        "halves": pd.Series(np.clip(level, -3, 3).round(0) / 2 + 0.25),
    }
    real = {
        **{f"count {t}": pd.Series(counts, dtype=t) for t in (float, "UInt16", "int64[pyarrow]")},
        **{
            f"level {t}": pd.Series(level).astype(t)
            for t in (float, "float32", "Float32", "float32[pyarrow]", "double[pyarrow]", object)
        },
        "decimal": pd.Series(
            [Decimal(f"{x:.2f}") for x in level], dtype=pd.ArrowDtype(pa.decimal128(5, 2))
        ),
    }
    table = pd.DataFrame(finite | real)
    table.iloc[[0, 50, 51, 52, 200, 399]] = None
    table["whole"], table["complete"] = counts, level > 0
    return table.set_axis(pd.date_range("2020", periods=400)), [*real, "whole"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES[:3])
def test_a_mixed_table_just_works(strategy, causal):
    table, real = mixed_table()
    before, imputer = table.copy(), MarkovImputer(None, strategy, causal, random_state=0)
    filled, seen = imputer.fit_transform(table), table.notna().all(axis=1)
    assert_frame_equal(table, before)
    assert_frame_equal(filled[seen], table[seen])
    assert filled.notna().all(axis=None)
    is_real = [isinstance(model, NonparametricTransition) for model in imputer.estimators_]
    assert table.columns[is_real].tolist() == real
    assert (filled["count <class 'float'>"] % 1 == 0).all()
    assert imputer.sample_posterior(table, 2).notna().all(axis=None)
    assert_allclose(imputer.posterior(table).sum(axis=1), table.shape[1])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.arange(20.0), MarkovChain),
        (np.arange(21) * 8 % 21, NonparametricTransition),
        (np.arange(21), GaussianChain),
        (np.tile(np.arange(20) / 4, 5), MarkovChain),
        (np.arange(20) * 7 % 20 / 4, NonparametricTransition),
        (np.append(np.zeros(2000), np.arange(30) * 7 % 30), NonparametricTransition),
        (pd.Categorical(np.arange(30) / 4), MarkovChain),
        ([f"label {i}" for i in range(30)], MarkovChain),
    ],
)
def test_the_default_model(values, expected):
    assert type(MarkovImputer().fit(values).estimators_[0]) is expected


def test_other_containers_and_markers():
    x = [0, 1, 0, 1, None, 1]
    arrow = pd.arrays.ArrowExtensionArray(pa.array([0, 1, 0, 1, NAN, 1]))
    for each in x, pl.Series(x), np.ma.masked_invalid(np.array(x, float)), pd.Series(arrow):
        filled = np.asarray(MarkovImputer(add_indicator=True).fit_transform(each), float)
        assert filled.T.tolist() == [[0, 1, 0, 1, 0, 1], [0, 0, 0, 0, 1, 0]]
    imputer = MarkovImputer().fit(["a", "long", "a"])
    assert imputer.transform(np.array(["a", " ", "a"])).ravel().tolist() == ["a", "long", "a"]


def test_indicators_are_for_the_columns_that_had_gaps_in_fit():
    table = pd.DataFrame({"a": list("xyxyxy"), "b": ["u", "v", "u", "", None, "v"]})
    imputer = MarkovImputer(add_indicator=True).fit(table)
    assert imputer.transform(table)["missingindicator_b"].tolist() == [0, 0, 0, 1, 1, 0]
    later = imputer.transform(pd.DataFrame({"a": ["x", None], "b": ["u", "v"]}))
    assert later.to_dict("list") == {"a": ["x", "y"], "b": ["u", "v"], "missingindicator_b": [0, 0]}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_impossible_gap_is_filled_with_a_warning(strategy):
    imputer = MarkovImputer(strategy=strategy).fit([0, 1, 0, 1])
    with pytest.warns(DataWarning, match="gap at row 3 impossible"):
        filled = imputer.transform([0, NAN, 0, NAN, 1, NAN, 1])
    assert filled.ravel().tolist() == [0, 1, 0, 1, 1, 0, 1]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_skipped_dates_are_steps_but_not_rows(strategy):
    x = pd.Series([0, 1, 0, NAN, 1, NAN], pd.date_range("2020", periods=9)[[0, 1, 2, 4, 5, 7]])
    filled = MarkovImputer(strategy=strategy).fit_transform(x)
    assert filled.index.equals(x.index)
    assert filled.iloc[:, 0].tolist() == [0, 1, 0, 0, 1, 1]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_unseen_label_is_kept_and_tells_nothing(strategy):
    imputer, x = MarkovImputer(strategy=strategy).fit(list("abab")), ["a", "?", None, "b"]
    with pytest.warns(DataWarning, match="not seen in fit"):
        assert imputer.transform(x).ravel().tolist() == ["a", "?", "a", "b"]
    with pytest.warns(DataWarning, match="not seen in fit"):
        assert_array_equal(imputer.posterior(x)[1:3], [[NAN, NAN], [1, 0]])


def test_only_a_frozen_model_keeps_its_parameters():
    model, x = MarkovChain.from_params([[0, 1], [1, 0]]), [0, 0, NAN, 0]
    assert frozen(model).fit_transform(x)[2] == 1
    assert MarkovImputer(model).fit_transform(x)[2] == 0
    assert_array_equal(model.transition_matrix_, [[0, 1], [1, 0]])


def test_seeds():
    x = hide(np.random.default_rng(0), autoregression(200), 0.3)
    first, again, other = (
        MarkovImputer(strategy="sample", random_state=seed).fit_transform(x) for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert (first != other).any()


@pytest.mark.parametrize(
    ("imputer", "x", "message"),
    [
        (MarkovImputer(BinaryMarkovChain()), [0, 2.5, NAN, 0, 1], "PrecipitationModel"),
        (frozen(BinaryMarkovChain().fit([0, 0, 1, 1, 0])), [0, 2.5, NAN], "PrecipitationModel"),
        (MarkovImputer(strategy="sufficient"), [0, 1, 2, NAN], "two states"),
        (MarkovImputer(MarkovChain(2), "sufficient"), [0, 1, 1, NAN], "first-order"),
        (MarkovImputer(strategy="count", causal=True), [0, 1], "cannot be causal"),
        (MarkovImputer(strategy="count", count_state=5), [0, 1], "count_state must be"),
        (MarkovImputer(strategy="mean"), [0, 1], "strategy must be"),
        (MarkovImputer(), pd.DataFrame({"a": [0, 1], "b": NAN}), "(?s)is missing.*column 'b'"),
        (frozen(MarkovChain().fit([1, 300, 1])), pd.array([1, None], "Int8"), "cannot hold"),
    ],
)
def test_mistakes(imputer, x, message):
    with pytest.raises(ValueError, match=message):
        imputer.fit_transform(x)
