import itertools
import math
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from exact_chains import as_fractions, chains, exact_limits, exact_times
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from skmarkov import analysis
from skmarkov._inference.path_classes import binary_classes

ORDINARY = (0, 0, 0, 1, 2, 7)
CEDAR_FALLS = [[0.667, 0.333], [0.315, 0.685]]
ARGUMENTS = {
    "n_step_matrix": (2,),
    "path_classes": (3, 0, 1),
    "removal_effects": (1, 0),
    "rescaled_matrix": (2,),
}
OF_MATRICES = sorted(set(analysis.__all__) - {"posterior_draws"})  # which needs counts


def call(name, chain):
    return getattr(analysis, name)(chain, *ARGUMENTS.get(name, ()))


def walks(matrix, n_steps):
    """For 0 to `n_steps` steps, whether a walk that long leads from the row to the column."""
    links = (matrix > 0).astype(object)
    return np.array([np.linalg.matrix_power(1 * links, t) > 0 for t in range(n_steps + 1)])


def test_one_stationary_law_for_each_closed_class():
    laws = analysis.stationary_distributions([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
    assert laws.T.to_dict("list") == {0: [0.5, 0.5, 0], 2: [0, 0, 1]}


@given(chains())
def test_laws_and_absorption_equal_exact_arithmetic(matrix):
    limits, laws = exact_limits(matrix), analysis.stationary_distributions(matrix)
    assert_allclose(laws, limits[laws.index], rtol=1e-14)
    assert_allclose(analysis.absorption_probabilities(matrix) @ laws, limits, rtol=1e-14)
    times = exact_times(matrix, target=limits.diagonal() > 0)
    assert_allclose(analysis.absorption_times(matrix), times, rtol=1e-14)


@given(chains(max_states=5))
def test_passage_times_equal_exact_arithmetic(matrix):
    nodes = np.arange(len(matrix))
    expected = np.column_stack([exact_times(matrix, nodes == node) for node in nodes])
    assert_allclose(analysis.mean_first_passage_times(matrix), expected, rtol=1e-14)
    times = analysis.mean_first_passage_times(matrix, target=nodes[::2])
    assert_allclose(times, exact_times(matrix, nodes % 2 == 0), rtol=1e-14)


def test_passage_times_round_a_ring():
    shift = np.roll(np.eye(151), 1, axis=1)
    distance = np.abs(np.subtract.outer(np.arange(151), np.arange(151)))
    times = analysis.mean_first_passage_times((shift + shift.T) / 2)
    assert_allclose(times, distance * (151 - distance), rtol=1e-13)


def test_a_long_fair_game():
    stake = np.arange(20_001)
    playing = np.where((stake > 0) & (stake < 20_000), 0.5, 0)
    game = sparse.diags_array([playing[1:], 1 - 2 * playing, playing[:-1]], offsets=[-1, 0, 1])
    assert_allclose(analysis.absorption_probabilities(game)[20_000], stake / 20_000, rtol=1e-12)
    assert_allclose(analysis.absorption_times(game), stake * (20_000 - stake), rtol=1e-12)


def test_times_beyond_floating_point_are_refused():
    ladder = np.diag(np.full(19, 1e-20), 1) + np.diag(np.ones(19), -1)
    ladder[0, 0] = 1
    with pytest.raises(ValueError, match="over 1e308 steps"):
        analysis.mean_first_passage_times(ladder, target=19)


@given(chains(weights=(0, 0, 0, 0, 1, 1e-20)))
def test_classes_and_periods_follow_their_definitions(matrix):
    possible = walks(matrix, 3 * len(matrix))
    reaches, table = possible.any(axis=0), analysis.communicating_classes(matrix)
    assert sorted(itertools.chain(*table["states"])) == list(range(len(matrix)))
    for first, states, closed, period in table.itertuples():
        assert states == np.flatnonzero(reaches[first] & reaches[:, first]).tolist()
        assert closed == (reaches[first].sum() == len(states))
        assert period == math.gcd(*np.flatnonzero(possible[:, first, first]))


def test_the_period_of_a_reducible_chain_is_a_common_multiple():
    assert analysis.period(np.eye(5)[[1, 0, 3, 4, 2]]) == 6


@given(chains(), st.integers(0, 12))
def test_powers_equal_exact_arithmetic(matrix, steps):
    expected = np.linalg.matrix_power(as_fractions(matrix), steps).astype(float)
    assert_allclose(analysis.n_step_matrix(matrix, steps), expected, rtol=1e-14)


def test_a_chain_that_switches_once_in_1e20_steps():
    matrix = [[1, 1e-20], [1e-20, 1]]
    switched = analysis.n_step_matrix(matrix, 10**20).loc[0, 1]
    assert switched == pytest.approx((1 - math.exp(-2)) / 2, rel=1e-14)
    assert analysis.mixing_time(matrix) == pytest.approx(math.log(2) / 2e-20, rel=1e-14)
    assert_allclose(analysis.entropy_rate(matrix), 1e-20 * (1 + math.log(1e20)), rtol=1e-14)


@given(chains(weights=ORDINARY), st.sampled_from([0.2499, 0.0123, 1.1e-6]))
def test_mixing_time_is_the_first_step_within_epsilon(matrix, epsilon):
    law, steps = exact_limits(matrix).mean(axis=0), analysis.mixing_time(matrix, epsilon)

    def distance(t):
        return np.abs(np.linalg.matrix_power(matrix, t) - law).sum(axis=1).max() / 2

    if steps == math.inf:
        assert distance(10**6) > 0.49
    else:
        assert distance(steps) <= epsilon
        assert steps == 0 or distance(steps - 1) > epsilon


@given(chains())
def test_reversal_turns_every_stationary_flow_round(matrix):
    law, backwards = exact_limits(matrix).mean(axis=0), analysis.reversed_chain(matrix)
    kept = np.flatnonzero(law)
    assert_array_equal(backwards.index, kept)
    flows = (law[:, None] * matrix)[np.ix_(kept, kept)]
    assert_allclose(law[kept, None] * backwards, flows.T, rtol=1e-14)


@given(chains(weights=(1, 2, 70)))
def test_entropy_rate_is_what_a_second_step_adds(matrix):
    law = exact_limits(matrix)[0]
    added = stats.entropy((law[:, None] * matrix).ravel()) - stats.entropy(law)
    assert_allclose(analysis.entropy_rate(matrix), added, rtol=1e-13)


def test_the_gap_papers_table_2():
    table = analysis.path_classes(CEDAR_FALLS, 10, 0, 1).set_index(["n_ones", "n_pairs"])
    assert table["n_paths"].tolist() == [
        1, 9, 1, 28, 16, 1, 35, 63, 21, 1, 15, 80, 90, 24, 1, 1, 25, 100, 100, 25, 1, 15, 80, 90,
        24, 1, 35, 63, 21, 1, 28, 16, 1, 9, 1, 1,
    ]  # fmt: skip
    named = table["probability"][[(6, 4), (7, 5), (8, 4), (1, 0), (11, 10)]]
    assert_allclose(named, [0.074053, 0.073009, 0.005763, 0.011294, 0.014740], atol=5e-7)
    by_ones = table["probability"].groupby("n_ones").sum()
    assert by_ones.idxmax() == 6
    assert by_ones @ by_ones.index == pytest.approx(6.123803, abs=5e-7)


@pytest.mark.parametrize(("left", "right"), list(itertools.product([0, 1], repeat=2)))
def test_the_gap_papers_table_1(left, right):
    for length in range(1, 13):
        half, odd = divmod(length, 2)
        count = (half + odd) * (half + 1) + 1 if left == right else (half + 1) * (half + 1 + odd)
        assert len(analysis.path_classes(CEDAR_FALLS, length, left, right)) == count


@given(*[st.sampled_from([0, 1e-20, 0.3, 1])] * 2, st.integers(0, 7), *[st.integers(0, 1)] * 2)
def test_path_classes_equal_enumeration(p01, p10, length, left, right):
    matrix, found = np.array([[1 - p01, p01], [p10, 1 - p10]]), defaultdict(list)
    for gap in itertools.product([0, 1], repeat=length):
        path = np.array([left, *gap, right])
        found[path.sum(), path[:-1] @ path[1:]].append(matrix[path[:-1], path[1:]].prod())
    n_ones, n_pairs, log_n_paths, log_joint = binary_classes(matrix, length, left, right)
    assert list(zip(n_ones, n_pairs, strict=True)) == sorted(found)
    assert_allclose(np.exp(log_n_paths), [len(found[key]) for key in sorted(found)], rtol=1e-13)
    assert_allclose(np.exp(log_joint), [sum(found[key]) for key in sorted(found)], rtol=1e-13)


def test_path_classes_across_1000_steps():
    table = analysis.path_classes(CEDAR_FALLS, 1000, 0, 1)
    assert len(table) == 501**2
    assert table["n_paths"].sum() == pytest.approx(2.0**1000, rel=1e-13)
    powers = [np.linalg.matrix_power(CEDAR_FALLS, t) for t in range(1002)]
    ones = sum(powers[t][0, 1] * powers[1001 - t][1, 1] for t in range(1002)) / powers[-1][0, 1]
    assert table["n_ones"] @ table["probability"] == pytest.approx(ones, rel=1e-12)


def test_a_table_keeps_its_labels_and_is_aligned_by_them():
    table = pd.DataFrame({"wet": [0.25, 0.5], "dry": [0.75, 0.5]}, index=["dry", "wet"])
    assert analysis.mean_first_passage_times(table).loc["dry", "wet"] == 4
    assert analysis.mean_first_passage_times(table, "dry").to_dict() == {"dry": 0, "wet": 2}
    assert analysis.path_classes(table, 0, "wet", "wet")["n_pairs"].tolist() == [1]
    assert analysis.communicating_classes(table).loc["dry", "states"] == ["dry", "wet"]


@pytest.mark.parametrize("name", [name for name in OF_MATRICES if name != "to_first_order"])
def test_sparse_input_gives_the_same_and_stays_as_it_was(name):
    entries = [0.25, 0.5, 0.25, 1.0, 0.0]  # with a repeated cell and a stored zero
    matrix = sparse.csr_matrix((entries, [1, 0, 1, 0, 1], [0, 3, 5]))
    assert_array_equal(call(name, matrix), call(name, [[0.5, 0.5], [1, 0]]))
    assert matrix.data.tolist() == entries


@pytest.mark.parametrize("name", OF_MATRICES)
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.5], [0.3, 0.3]], "Row 1 of chain must sum to 1"),
        ([[1.5, -0.5], [0, 1]], "must hold probabilities"),
        ([[np.nan, 1], [0, 1]], "must hold probabilities"),
        ([[1, 0], [0, 1], [1, 0], [0, 1]], "pass the model itself"),
    ],
)
def test_what_is_no_transition_matrix_is_refused(name, container, matrix, message):
    with pytest.raises(ValueError, match=message):
        call(name, container(matrix))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("period", [pd.DataFrame(np.eye(2), ["a", "b"], ["a", "c"])], "Row 'b' .* no column"),
        ("n_step_matrix", [CEDAR_FALLS, -1], "steps must be"),
        ("n_step_matrix", [sparse.eye_array(50_000), 2], "GiB.*forecast_proba"),
        ("mixing_time", [CEDAR_FALLS, 0], "epsilon must be"),
        ("stationary_distributions", [sparse.eye_array(50_000)], "GiB"),
        ("absorption_probabilities", [sparse.eye_array(50_000)], "GiB"),
        ("reversed_chain", [sparse.eye_array(50_000)], "GiB"),
        ("mean_first_passage_times", [sparse.eye_array(50_000)], "GiB.*target="),
        ("mean_first_passage_times", [CEDAR_FALLS, "wet"], "'wet', which is not a state"),
        ("mean_first_passage_times", [CEDAR_FALLS, []], "target is empty"),
        ("entropy_rate", [np.eye(2)], "initial_distribution"),
        ("path_classes", [np.eye(3), 2, 0, 1], "two states"),
        ("path_classes", [np.eye(2), 2, 0, 1], "cannot go from 0 to 1"),
        ("path_classes", [CEDAR_FALLS, 2, 0, 2], "right must be one of"),
        ("path_classes", [CEDAR_FALLS, 10**6, 0, 1], "GiB"),
    ],
)
def test_mistakes_name_their_cause(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(analysis, name)(*arguments)
