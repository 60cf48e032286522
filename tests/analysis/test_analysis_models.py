import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skmarkov import MarkovChain, MarkovRenewal, analysis

NOISE = np.random.default_rng(0).choice(["a", "b", "c"], size=400, p=[0.5, 0.3, 0.2])


@pytest.mark.parametrize("wrap", [lambda model: model, FrozenEstimator])
def test_alofi_rain_as_in_r_markovchain(read_data, wrap):
    model = wrap(MarkovChain().fit(read_data("alofi_rain")))
    law = analysis.stationary_distributions(model).iloc[0][["0", "1-5", "6+"]]
    assert_allclose(law, [0.5008871, 0.2693656, 0.2297473], atol=5e-8)
    times = analysis.mean_first_passage_times(model)
    assert times.loc["0", "6+"] == pytest.approx(7.152826, abs=5e-7)


def test_history_law_and_entropy_of_a_chain_with_lags_1_and_3():
    one = np.array([[0.2, 0.6], [0.3, 0.9]])[:, None, :].repeat(2, axis=1).ravel()
    model = MarkovChain.from_params(transition_matrix=np.column_stack([1 - one, one]))
    law = analysis.stationary_distributions(model).iloc[0].groupby(level=[0, 2]).sum()
    assert_allclose(law, [0.286520, 0.140441, 0.140441, 0.432599], atol=5e-7)
    assert analysis.entropy_rate(model) == pytest.approx(0.464314, abs=5e-7)


def test_order_0_has_the_entropy_of_its_frequencies():
    counts = np.unique(NOISE, return_counts=True)[1]
    model = MarkovChain(order=0).fit(NOISE)
    assert analysis.entropy_rate(model) == pytest.approx(stats.entropy(counts), rel=1e-14)


def test_entropy_rate_weights_closed_classes_by_the_initial_law():
    matrix = [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]
    model = MarkovChain.from_params(transition_matrix=matrix, initial_distribution=[0.25, 0, 0.75])
    assert analysis.entropy_rate(model) == pytest.approx(np.log(2) / 4, rel=1e-14)


def test_a_target_is_a_state_or_a_context():
    model = MarkovChain(order=2).fit(list("aabbaabbaa"))
    assert analysis.mean_first_passage_times(model, "b").tolist() == [1, 0, 2, 0]
    assert analysis.mean_first_passage_times(model, ("b", "b")).tolist() == [2, 1, 3, 0]
    assert analysis.mean_first_passage_times(model).loc[("b", "a"), ("b", "b")] == 3
    assert analysis.period(model) == analysis.period(analysis.reversed_chain(model)) == 4


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_first_order_form_moves_as_the_model_does(order):
    model = MarkovChain(order=order, alpha=0.5).fit(NOISE)
    chain = analysis.to_first_order(model)
    states = chain.states_.tolist()
    contexts = states if order > 1 else [(state,) for state in states]
    for context, row in zip(contexts, chain.transition_matrix_, strict=True):
        successors = [contexts.index((*context[1:], state)) for state in "abc"]
        expected = np.ravel(model.forecast_proba(list(context), 1))
        assert_allclose(row[successors], expected, rtol=1e-14)


def test_path_classes_take_the_models_labels():
    matrix = [[0.6, 0.4], [0.3, 0.7]]
    model = MarkovChain.from_params(transition_matrix=matrix, states=["dry", "wet"])
    by_label = analysis.path_classes(model, 4, "dry", "wet")
    assert_allclose(by_label, analysis.path_classes(matrix, 4, 0, 1), rtol=1e-14)


def test_parsimony_needs_no_table_of_contexts():
    assert analysis.parsimony_coefficient(MarkovChain(order=2).fit(NOISE)) == 1
    model = MarkovChain(order=30, dof="observed").fit(NOISE[:40].tolist() * 2 + ["c"] * 40)
    assert analysis.parsimony_coefficient(model) == model.n_parameters_ / (2 * 3**30)
    assert model.n_parameters_ > 0


@pytest.mark.parametrize("function", [analysis.entropy_rate, analysis.parsimony_coefficient])
def test_hidden_states_are_refused_where_they_would_mislead(function):
    with pytest.raises(ValueError, match="hidden states"):
        function(MarkovRenewal.from_params((0.4, 0.3), (0.8, 0.2)))


def test_unfitted_and_wrapped_models_are_refused():
    with pytest.raises(NotFittedError):
        analysis.period(MarkovChain())
    with pytest.raises(ValueError, match=r"pipeline\[-1\]"):
        analysis.period(make_pipeline(MarkovChain()).fit(NOISE))
