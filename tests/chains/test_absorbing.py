"""Sequences that begin in one way and end for good."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from specimens import name_of

import skmarkov as skm
from skmarkov import DataWarning, MarkovChain, analysis, stack_sequences
from skmarkov._inference.sparse import chain

MATRIX = np.array([[0.6, 0.3, 0.1], [0.4, 0.3, 0.3], [0, 0, 1]])
TRUTH = MarkovChain.from_params(MATRIX, states=["a", "b", "end"], initial_distribution=[1, 0, 0])
MODELS = [
    MarkovChain(0),
    MarkovChain(2, alpha=0.5),
    skm.MCsr(lags=(2,)),
    skm.MCsr(max_order=3),
    skm.VLMC(3, alpha=0.5),
    skm.MCCO(3, alpha=0.5),
    skm.MTD(random_state=0),
    skm.JacobsLewis(2),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=name_of)


def journeys(n=400, *, stop=True):
    paths = TRUTH.sample(12, n_sequences=n, random_state=0).T.tolist()
    return stack_sequences([x[: x.index("end") + 1] if stop and "end" in x else x for x in paths])


@each_model
@pytest.mark.parametrize("initial", ["contexts", "first"])
@pytest.mark.parametrize("cells", [2**20, 0], ids=["dense", "sparse"])
def test_no_path_leaves_an_absorbing_state(model, initial, cells, monkeypatch):
    monkeypatch.setattr(chain, "_DENSE_CELLS", cells)
    model = (
        clone(model).set_params(absorbing=["end"], initial=initial, remember=False).fit(journeys())
    )
    paths = np.array(list(product(model.states_, repeat=4)))
    proba = np.exp(model.score_samples(stack_sequences(paths)).reshape(-1, 4).sum(axis=1))
    leaves = ((paths[:, :-1] == "end") & (paths[:, 1:] != "end")).any(axis=1)
    assert proba[leaves].sum() < 1e-12
    assert proba.sum() == pytest.approx(1)
    last = [proba[paths[:, 3] == state].sum() for state in model.states_]
    assert_allclose(model.forecast_proba([None], 3)[-1], last, atol=1e-12)
    assert_array_equal(model.forecast_proba(["a", "a", "end"], 3), [[0, 0, 1]] * 3)
    drawn = model.sample(30, n_sequences=50, random_state=0) == "end"
    assert (np.diff(drawn.astype(int), axis=0) >= 0).all()
    assert_allclose(model.stationary_distribution_, [0, 0, 1], atol=1e-12)


@each_model
def test_rows_after_the_end_change_nothing(model):
    short, long = (
        clone(model).set_params(absorbing="never_left", initial="first").fit(journeys(stop=stop))
        for stop in (True, False)
    )
    assert short.n_parameters_ == long.n_parameters_
    assert short.log_likelihood_ == pytest.approx(long.log_likelihood_)


def test_lifetimes_are_recovered():
    model = MarkovChain(absorbing=["end"], initial="first").fit(journeys(4000))
    expected = np.linalg.solve(np.eye(2) - MATRIX[:2, :2], np.ones(2))
    assert_allclose(analysis.absorption_times(model)[["a", "b"]], expected, 0.05)
    assert_array_equal(model.initial_distribution_, [1, 0, 0])
    assert_array_equal(model.transition_matrix_[2], [0, 0, 1])
    assert model.n_parameters_ == 4


def test_an_opening_that_is_cut_short_still_counts():
    X = stack_sequences(["abab", "aab", "aab", "a", "a", "a", "bab", "b"])
    opening = MarkovChain(2, initial="first").fit(X).initial_distribution_
    assert_allclose(opening, [6 / 8 * 2 / 3, 6 / 8 / 3, 2 / 8, 0])


@pytest.mark.parametrize("model", MODELS[1:], ids=name_of)
def test_a_state_that_is_never_left_is_pointed_out(model):
    with pytest.warns(DataWarning, match=r"absorbing=\['end'\]"):
        model = clone(model).fit(journeys())
    with pytest.warns(DataWarning, match=r"no step after \['end'\]"):
        analysis.absorption_times(model)


def test_analysis_points_out_a_made_up_row_of_any_order():
    with pytest.warns(DataWarning, match=r"no step after \[\('b', 'b'\)\]"):
        analysis.absorption_times(MarkovChain(2).fit(list("aabaababb")))


def test_a_rare_state_that_happens_to_come_last_is_no_cause_to_warn():
    assert len(MarkovChain().fit(stack_sequences(["abab", "baba", "abc"])).states_) == 3


def test_chunks_and_merged_chains_keep_their_absorbing_states():
    X, model = journeys(), MarkovChain(alpha=1, absorbing=["end"])
    whole, early = clone(model).fit(X), X.index.get_level_values(0) < 200
    merged = MarkovChain.merge(clone(model).fit(X[part]) for part in (early, ~early))
    for each in (merged, model.partial_fit(X[early]).partial_fit(X[~early])):
        assert_allclose(each.transition_matrix_, whole.transition_matrix_)
        assert_allclose(each.initial_distribution_, whole.initial_distribution_)
    with pytest.raises(ValueError, match="need whole sequences"):
        MarkovChain(absorbing="never_left").partial_fit(X)


def test_seasons_share_the_absorbing_states():
    X = journeys().rename(
        lambda step: pd.Timestamp("2024-01-26") + pd.Timedelta(days=step), level=1
    )
    model = skm.Seasonal(MarkovChain(alpha=1, absorbing="never_left"), [[1], list(range(2, 13))])
    for season in model.fit(X).estimators_:
        assert_array_equal(season.transition_matrix_[2], [0, 0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absorbing": ["a"]}, "'a' is absorbing, but row 3 leaves it for 'b'"),
        ({"absorbing": ["z"]}, "'z', which is not among the states"),
        ({"absorbing": "b"}, r"such as \['b'\]"),
        ({"initial": "last"}, "initial"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        MarkovChain(**options).fit(["a", "a", None, "b", "b"])


@pytest.mark.parametrize("model", [skm.VLMC(), skm.MCsr()], ids=name_of)
def test_a_search_does_not_go_by_the_few_long_sequences(model):
    X = stack_sequences([["home", "cart", "pay", "home"]] * 200 + [["home", "blog"] * 7])
    assert model.fit(X).forecast_proba(pd.Series(["home", "cart"]))["pay"].item() == 1


def test_a_classifier_has_no_need_of_what_follows_the_end():
    X, y = ["aabz", "aaaz", "abbz", "bbbz"] * 10, [0, 0, 1, 1] * 10
    assert skm.SequenceClassifier().fit(X, y).score(X, y) == 1
