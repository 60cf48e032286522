from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from statsmodels.stats.proportion import proportion_confint

from skmarkov import VLMC, DataWarning, JacobsLewis, MarkovChain, stack_sequences

LOG_EPSILON = np.log(np.finfo(float).eps)


# Berchtold and Raftery (2002), Tables 2 and 3.
@pytest.mark.parametrize(
    ("name", "order", "log_likelihood", "bic"),
    [
        ("koeberg_wind", 0, -954.830, 1929.4),
        ("koeberg_wind", 1, -413.304, 899.1),
        ("koeberg_wind", 2, -374.921, 927.9),
        ("koeberg_wind", 3, -346.195, 949.5),
        ("epileptic_seizures", 0, -129.320, 263.9),
        ("epileptic_seizures", 1, -122.569, 255.6),
        ("epileptic_seizures", 2, -119.331, 259.6),
        ("epileptic_seizures", 3, -117.161, 276.3),
    ],
)
def test_published_fits(read_data, name, order, log_likelihood, bic):
    x = read_data(name)
    model = MarkovChain(order, dof="observed").fit(x[14 - order :])
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=5e-4)
    assert model.bic(x, max_order=14) == pytest.approx(bic, abs=0.05)


def test_alofi_as_in_r_markovchain(read_data):
    model = MarkovChain().fit(read_data("alofi_rain"))
    assert model.states_.tolist() == ["0", "1-5", "6+"]
    assert_allclose(model.transition_matrix_[0], [0.6605839, 0.2299270, 0.1094891], atol=5e-8)
    assert_allclose(model.stationary_distribution_, [0.5008871, 0.2693656, 0.2297473], atol=5e-8)
    assert model.log_likelihood_ == pytest.approx(-1040.419, abs=5e-4)


def test_panel_equals_a_cross_table(read_data):
    table = read_data("holson").set_index("id")
    expected = pd.crosstab(table.to_numpy()[:, :-1].ravel(), table.to_numpy()[:, 1:].ravel())
    assert_array_equal(MarkovChain().fit(stack_sequences(table)).counts_, expected)


def test_contexts_have_the_oldest_state_first():
    model = MarkovChain(2).fit([0, 0, 1, 1] * 5)
    assert_array_equal(model.transition_matrix_, [[0, 1], [0, 1], [1, 0], [1, 0]])
    assert (model.forecast([0, 1]), model.forecast([1, 0])) == (1, 0)


def test_forecasts_are_marginals_not_a_chain_of_modes():
    model = MarkovChain.from_params([[0.6, 0.4], [0.3, 0.7]])
    assert_allclose(model.forecast_proba([0], 3), [[0.6, 0.4], [0.48, 0.52], [0.444, 0.556]])
    assert model.forecast([0], 3).tolist() == [0, 1, 1]
    assert_allclose(model.initial_distribution_, [3 / 7, 4 / 7])


def test_pseudo_counts_and_unseen_contexts():
    assert_allclose(MarkovChain().fit(list("abac")).transition_matrix_[2], 1 / 3)
    smoothed = MarkovChain(alpha=0.5).fit(list("abac"))
    assert_allclose(smoothed.transition_matrix_[0], np.array([0.5, 1.5, 1.5]) / 3.5)
    assert smoothed.log_likelihood_ == pytest.approx(2 * np.log(1.5 / 3.5) + np.log(1.5 / 2.5))


def test_an_impossible_row_counts_log_epsilon_and_stays_as_history():
    scores = MarkovChain().fit(list("ababa")).score_samples(list("aab"))
    assert_allclose(scores, [np.log(0.5), LOG_EPSILON, 0])


def test_an_unseen_opening_is_possible_only_with_pseudo_counts():
    x = list("aabaabaab")
    assert MarkovChain(2).fit(x).score_samples(list("bb"))[1] == LOG_EPSILON
    assert MarkovChain(2, alpha=1).fit(x).score_samples(list("bb"))[1] > -3


def test_wilson_intervals():
    x = stack_sequences(["ab"] * 4 + ["aa"] * 6)
    table = MarkovChain().fit(x).summary()
    assert table.loc[("a", "b"), "std_error"] == pytest.approx(0.1549, abs=5e-5)
    for level in (0.95, 0.5):
        row = MarkovChain().fit(x).summary(level).loc[("a", "b")]
        assert_allclose(
            list(row[["lower", "upper"]]), proportion_confint(4, 10, 1 - level, "wilson")
        )
    assert_array_equal(table.loc["b", ["lower", "upper"]], [[0, 1], [0, 1]])


def test_from_params_matches_a_frame_by_its_labels():
    frame = pd.DataFrame([[0.3, 0.7], [0.9, 0.1]], ["wet", "dry"], ["dry", "wet"])
    model = MarkovChain.from_params(frame)
    assert model.states_.tolist() == ["dry", "wet"]
    assert_allclose(model.transition_matrix_, [[0.9, 0.1], [0.3, 0.7]])


def test_labelled_parameters_follow_the_order_of_the_states():
    frame = pd.DataFrame([[0.9, 0.1], [0.4, 0.6]], columns=["dry", "wet"])
    start, states = pd.Series({"dry": 1.0}), ["wet", "dry"]
    model = MarkovChain.from_params(frame, states=states, initial_distribution=start)
    assert_allclose(model.transition_matrix_, [[0.6, 0.4], [0.1, 0.9]])
    assert_allclose(model.initial_distribution_, [0, 1])
    x = pd.Series(list("aababbbaab"))
    table = pd.crosstab([x.shift(2), x.shift(1)], x, normalize="index")[::-1]
    expected = MarkovChain(2, states=["b", "a"]).fit(x).transition_matrix_
    assert_allclose(MarkovChain.from_params(table, states=["b", "a"]).transition_matrix_, expected)
    tree = VLMC.from_params([("dry",), ("wet",)], frame.set_axis(["dry", "wet"]), states=states)
    assert_allclose(tree.forecast_proba(["dry"]), [[0.1, 0.9]])
    fresh = JacobsLewis.from_params(0, [1], pd.Series({"dry": 0.8, "wet": 0.2}), states=states)
    assert_allclose(fresh.innovation_distribution_, [0.2, 0.8])
    with pytest.raises(ValueError, match="must be indexed by"):
        MarkovChain.from_params(frame, initial_distribution=pd.Series({"fog": 1.0}))


def test_categorical_chunks_equal_their_concatenation():
    chunks = [pd.Series(list(text), dtype="category") for text in ("bcb", "ab")]
    model = MarkovChain(np.uint8(1)).partial_fit(chunks[0]).partial_fit(chunks[1])
    assert_same_fit(model, MarkovChain().fit(pd.concat(chunks, ignore_index=True)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"transition_matrix": [[0.5, 0.5], [0.6, 0.5]]},
            "Row 1 of transition_matrix must sum to 1",
        ),
        (
            {"transition_matrix": sparse.csr_array([[0.5, 0.4], [1, 0]])},
            "Row 0 of transition_matrix",
        ),
        ({"transition_matrix": [[1.5, -0.5], [0, 1]]}, "probabilities"),
        ({"transition_matrix": np.full((3, 2), 0.5)}, "one for each context"),
        ({"transition_matrix": np.eye(2), "states": ["a"]}, "states must list 2"),
        ({"transition_matrix": np.eye(2), "initial_distribution": [1]}, "must have 2 entries"),
    ],
)
def test_from_params_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        MarkovChain.from_params(**arguments)


def test_storage_follows_the_contexts_seen():
    x = np.random.default_rng(0).integers(20, size=1000)
    model = MarkovChain(10).fit(x)
    assert len(model.summary()) == 990
    assert model.score_samples(x)[10:].sum() == model.log_likelihood_ == 0
    sample = model.sample(30, random_state=0)
    assert (np.lib.stride_tricks.sliding_window_view(x, 11) == sample[:11]).all(axis=1).any()
    with pytest.raises(ValueError, match=r"GiB, over the limit.*predict_proba"):
        _ = model.transition_matrix_


@pytest.mark.study
def test_20_000_sparse_states():
    n, rng = 20_000, np.random.default_rng(0)
    targets = (np.arange(n)[:, None] + [1, 7, 1000]) % n
    matrix = sparse.csr_array(
        (np.tile([0.5, 0.25, 0.25], n), targets.ravel(), 3 * np.arange(n + 1))
    )
    start = np.full(n, 1 / n)
    x = MarkovChain.from_params(matrix, initial_distribution=start).sample(
        400_000, random_state=rng
    )
    assert set(np.diff(x) % n) == {1, 7, 1000}
    model = MarkovChain().fit(x)
    assert model.score_samples(x)[1:].sum() == pytest.approx(model.log_likelihood_)
    assert model.forecast_proba(x[:9], 3).sum() == pytest.approx(3)


def assert_same_fit(model, expected):
    assert_array_equal(model.states_, expected.states_)
    assert_array_equal(model.counts_, expected.counts_)
    assert_allclose(model.initial_distribution_, expected.initial_distribution_)
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_)


def stream(kind, rng, n=60):
    values = pd.Series(rng.choice(np.array(["a", "b", "c", None]), n, p=[0.5, 0.35, 0.05, 0.1]))
    values[:8] = "b"
    kept = (rng.random(n) < 0.9) | (np.arange(n) < 8)
    if kind == "list":
        return values.tolist()
    if kind == "panel":
        index = pd.MultiIndex.from_product([pd.date_range("2020", periods=n // 3), list("xyz")])
        return values.set_axis(index)[kept]
    if kind == "steps":
        return values.set_axis(pd.MultiIndex.from_product([range(3), range(n // 3)]))[kept]
    if kind == "periods":
        return values.set_axis(pd.period_range("2020", periods=n, freq="M"))[kept]
    index = pd.date_range("2020-03-01", periods=n, tz="Europe/Berlin")
    if kind == "columns":
        return pd.DataFrame({"p": values, "q": values[::-1].to_numpy()}).set_axis(index)[kept]
    return values.set_axis(index)[kept]


@pytest.mark.parametrize("kind", ["list", "dates", "periods", "panel", "steps", "columns"])
@given(seed=st.integers(0, 10**6), order=st.integers(0, 3))
def test_chunks_equal_one_fit(kind, seed, order):
    rng = np.random.default_rng(seed)
    x, model = stream(kind, rng), MarkovChain(order, alpha=seed % 2)
    cuts = np.unique([0, 1, 2, 7, len(x), *rng.integers(7, len(x), size=seed % 12)])
    for start, stop in pairwise(cuts):
        model.partial_fit(x[start:stop] if kind == "list" else x.iloc[start:stop])
    assert_same_fit(model, MarkovChain(order, alpha=seed % 2).fit(x))


def test_a_chunk_whose_dates_go_back_is_a_new_sequence():
    days = pd.date_range("2020", periods=2)
    model = MarkovChain().fit(pd.Series(["a", "a"], days)).partial_fit(pd.Series(["b", "b"], days))
    assert_array_equal(model.counts_, np.eye(2))


def test_a_failed_chunk_changes_nothing():
    model = MarkovChain().partial_fit(list("aab"))
    with pytest.raises(ValueError, match="backwards"):
        model.partial_fit(pd.Series(["c", "d"], pd.to_datetime(["2020-01-02", "2020-01-01"])))
    assert_same_fit(model.partial_fit(list("ba")), MarkovChain().fit(list("aabba")))


def test_merge_equals_a_fit_on_separate_sequences():
    parts = [list("ccbccb"), list("aabab"), list("cacc")]
    merged = MarkovChain.merge([MarkovChain(2).fit(part) for part in parts])
    assert_same_fit(merged, MarkovChain(2).fit(stack_sequences(parts)))


def test_merge_refuses_or_warns_of_unlike_models():
    x = [0, 1, 1, 0]
    with pytest.raises(ValueError, match="order 2 and 1"):
        MarkovChain.merge([MarkovChain(1).fit(x), MarkovChain(2).fit(x)])
    with pytest.raises(ValueError, match="from_params"):
        MarkovChain.merge([MarkovChain.from_params(np.eye(2))])
    dated = [pd.Series(x, pd.date_range("2020", periods=4, freq=freq)) for freq in "Dh"]
    with pytest.warns(DataWarning, match="different steps"):
        MarkovChain.merge([MarkovChain().fit(each) for each in dated])


def test_merge_warns_when_it_cannot_keep_the_memory():
    table = pd.DataFrame({"id": "a", "x": [0, 1, 1, 0]})
    parts = [
        MarkovChain(sequence="id", time="t", target="x").fit(table.assign(t=times))
        for times in (range(4), pd.date_range("2020", periods=4))
    ]
    with pytest.warns(DataWarning) as caught:
        merged = MarkovChain.merge(parts)
    assert any("remembers no rows" in str(each.message) for each in caught)
    assert merged.counts_.tolist() == [[0, 2], [2, 2]]


def test_the_first_chunk_may_be_all_missing():
    model = MarkovChain().partial_fit([None, None]).partial_fit(["a", "b"]).partial_fit(["a"])
    assert model.counts_.tolist() == [[0, 1], [1, 0]]
