"""`SmoothedChain` against its formula, written out with dictionaries."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skmarkov import MTD, DataWarning, MarkovChain, SmoothedChain, metrics, stack_sequences
from skmarkov._inference.sparse.trie import Trie

TRUTH = MTD.from_params([0.5, 0.2, 0.3], [[0.9, 0.1, 0.0], [0.1, 0.8, 0.1], [0.1, 0.0, 0.9]])


def by_formula(model, x, context, without=None):
    """`without` is a row of x that is not counted."""
    counts, k = defaultdict(Counter), len(model.states_)
    for t in set(range(len(x))) - {without}:
        for depth in range(min(model.order_, t) + 1):
            counts[tuple(x[t - depth : t])][x[t]] += 1
    proba = np.full(k, 1 / k)
    for depth in range(min(model.order_, len(context)) + 1):
        seen = np.array([counts[tuple(context[len(context) - depth :])][j] for j in range(k)])
        discount, strength = model.discounts_[depth], model.strengths_[depth]
        lent = (strength + discount * np.count_nonzero(seen)) * proba
        proba = (seen - discount * (seen > 0) + lent) / (seen.sum() + strength)
    return proba


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), max_order=st.integers(0, 5))
def test_probabilities_follow_the_formula(seed, max_order):
    x, new = (TRUTH.sample(n, random_state=seed + n).tolist() for n in (400, 12))
    model = SmoothedChain(max_order, states=range(3)).fit(x)
    expected = [by_formula(model, x, new[:t]) for t in range(len(new))]
    assert_allclose(model.predict_proba(new), expected, rtol=1e-10)


def test_a_row_that_is_left_out_leaves_no_trace():
    x = TRUTH.sample(900, random_state=0)
    model = SmoothedChain(3).fit(x)
    rows = np.arange(3, 900, 61)
    found = Trie(*model._trie).proba(x[rows[:, None] - np.arange(1, 4)], 3, x[rows])
    expected = [by_formula(model, x.tolist(), x[:t].tolist(), t) for t in rows]
    assert model.order_ == 3
    assert_allclose(found, expected, rtol=1e-10)


def test_it_finds_the_order_and_nears_the_truth():
    x, new = (TRUTH.sample(30_000, random_state=seed) for seed in range(2))
    model = SmoothedChain().fit(x)
    assert model.order_ == 3
    assert model.score(new) == pytest.approx(TRUTH.score(new), abs=0.002)


def test_forecasts_equal_those_of_its_own_table():
    x = TRUTH.sample(2000, random_state=0)
    model = SmoothedChain(3).fit(x)
    table = MarkovChain.from_params(model.transition_matrix_)
    assert_allclose(model.forecast_proba(x, 9), table.forecast_proba(x, 9), rtol=1e-10)


def test_first_rows_are_learnt_from_how_sequences_begin():
    x = stack_sequences([list("sabab"), list("sbaba")] * 30)
    assert SmoothedChain(initial="first").fit(x).predict_proba(["a"])[0, 2] > 0.95
    assert SmoothedChain().fit(x).predict_proba(["a"])[0, 2] <= 1 / 3


def test_rare_and_unseen_labels_share_a_state():
    x = [*"abab" * 20, "c", "d", *"abab"]
    model = SmoothedChain(min_frequency=2).fit(x)
    assert model.states_.tolist() == ["a", "b", "infrequent"]
    assert model.infrequent_states_.tolist() == ["c", "d"]
    share = model.predict_proba(["a", "b", "new"])[2, 2]
    assert model.score_samples(["a", "b", "new"])[2] == pytest.approx(np.log(share / 3))
    with pytest.warns(DataWarning, match="new"):
        SmoothedChain().fit(x).score(["a", "new"])


@pytest.mark.study
def test_thousands_of_states_need_no_dense_table():
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.integers(1, 3, 200_000)) % 20_000
    model = SmoothedChain(2, states=range(20_000)).fit(x)
    assert -1 < model.score(x[:5000]) < -0.5
    assert model.predict_top_k([5, 6], 2)[1].tolist() in ([6, 7], [7, 6])


@pytest.mark.parametrize("initial", ["contexts", "first"])
@pytest.mark.parametrize("has_zero_weights", [False, True])
def test_the_forecasts_for_many_states_equal_those_of_the_exact_filter(
    initial, has_zero_weights, monkeypatch
):
    rng, visits = np.random.default_rng(0), []
    for pages in rng.integers(5, size=(500, 2)).tolist():
        while len(pages) < 12 and pages[-1] != 5:
            pages.append(
                (pages[-1] + pages[-2] * (rng.random() < 0.8)) % 5 if rng.random() < 0.9 else 5
            )
        visits.append(pages)
    X = stack_sequences(visits)
    weights = rng.random(len(X)) < 0.05 if has_zero_weights else None
    model = SmoothedChain(absorbing=[5], initial=initial).fit(X, sample_weight=weights)
    shown = X[:200].mask(np.arange(200) % 17 == 0)
    scorer = metrics.series_scorer("log_loss", 3)
    expected = model.forecast_proba(shown, 6), scorer(model, shown)
    monkeypatch.setattr("skmarkov._inference.sparse.trie._MANY_STATES", 1)
    assert model.order_ > 1
    assert_allclose(model.forecast_proba(shown, 6), expected[0], atol=1e-13)
    assert scorer(model, shown) == pytest.approx(expected[1], abs=1e-13)
