from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from brute_force import hide, random_chain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skmarkov import Discretizer, MarkovChain, MCsr, analysis

TABLE = [[0.8, 0.2], [0.4, 0.6], [0.7, 0.3], [0.1, 0.9]]


def test_kharins_table_1(read_data):
    wind = Discretizer([5, 20], right=[False, True]).fit_transform(read_data("irish_wind")["MAL"])
    assert wind["MAL"].value_counts(sort=False).tolist() == [218, 4764, 1592]
    model, published = MCsr(max_order=7, dof="observed").fit(wind), read_data("kharin_table1")
    columns = ["order", "n_connections", "n_parameters"]
    assert_array_equal(model.selection_[columns], published[columns])
    assert_allclose(model.selection_["bic"], published["bic"], atol=0.01)
    assert (model.lags_, model.template_, model.order_, model.n_connections_) == (
        (1, 3),
        (1, 3),
        3,
        2,
    )
    assert_allclose(model.transition_matrix_[3], [0.219, 0.775, 0.006], atol=5e-4)
    assert model.counts_.sum() == len(wind) - 3
    assert MCsr().fit(wind).lags_ == (1, 3)


def test_reference_history_law_entropy_and_variances():
    model = MCsr.from_params((1, 3), TABLE)
    history = model.initial_distribution_.reshape(2, 2, 2).sum(axis=1).ravel()
    assert_allclose(history, [0.286520, 0.140441, 0.140441, 0.432599], atol=5e-7)
    assert analysis.entropy_rate(model) == pytest.approx(0.464314, abs=5e-7)
    n = 10**6
    errors = MCsr(lags=(1, 3)).fit(model.sample(n, random_state=0)).summary()["std_error"]
    assert_allclose(n * errors[1::2] ** 2, [0.558426, 1.708905, 1.495292, 0.208045], rtol=0.03)


def test_template_counts_from_the_oldest_value():
    assert MCsr.from_params((2, 5), TABLE).template_ == (1, 4)


@given(
    seed=st.integers(0, 10**6),
    n_states=st.sampled_from([2, 3, 30]),
    criterion=st.sampled_from(["bic", "aic"]),
    dof=st.sampled_from(["full", "observed"]),
)
def test_search_equals_scoring_every_template(seed, n_states, criterion, dof):
    rng = np.random.default_rng(seed)
    x = hide(rng, rng.integers(n_states, size=120), 0.05)
    windows = pd.DataFrame({str(lag): pd.Series(x).shift(lag) for lag in range(5)}).dropna()
    penalty = np.log(len(windows)) if criterion == "bic" else 2
    model = MCsr(max_order=4, criterion=criterion, dof=dof, states=range(n_states)).fit(x)

    def value(lags):
        cells = windows.value_counts([*map(str, lags), "0"])
        rows = cells.groupby(level=list(range(len(lags))))
        full = n_states ** len(lags) * (n_states - 1)
        n_parameters = full if dof == "full" else len(cells) - rows.ngroups
        return penalty * n_parameters - 2 * (cells * np.log(cells / rows.transform("sum"))).sum()

    values = {lags: value(lags) for r in range(1, 5) for lags in combinations(range(1, 5), r)}
    assert values[model.lags_] == pytest.approx(min(values.values()))
    for row in model.selection_.itertuples():
        rivals = [v for lags, v in values.items() if (lags[-1], len(lags)) == row[1:3]]
        assert getattr(row, criterion) == pytest.approx(min(rivals))


def test_all_lags_give_the_full_chain():
    x = hide(np.random.default_rng(0), np.random.default_rng(1).integers(3, size=60), 0.1)
    assert_array_equal(MCsr(3, 3).fit(x).predict_proba(x), MarkovChain(3).fit(x).predict_proba(x))


def test_unused_lags_may_be_missing():
    model = MCsr(lags=(2,)).fit([0, None, 1, None, 0, None, 1])
    assert_array_equal(model.counts_, [[0, 2], [1, 0]])
    assert model.forecast([0, None]) == 1


@pytest.mark.parametrize(
    "params",
    [
        {"max_order": 20, "search": "greedy"},
        {"max_order": 20, "max_connections": 3, "n_jobs": 2},
        {"order": 17, "search": "greedy"},
        {"order": 17, "n_connections": 3},
        {"max_order": 18, "n_connections": 3, "search": "greedy"},
        {"max_order": 40},
    ],
    ids=str,
)
def test_planted_lags_are_found(params):
    truth = MCsr.from_params((2, 9, 17), random_chain(np.random.default_rng(0), 3, 3)[0])
    model = MCsr(**params).fit(truth.sample(20_000, random_state=0))
    assert model.lags_ == (2, 9, 17)


def test_a_search_too_large_is_refused_at_once():
    with pytest.raises(ValueError, match=r"1099511627775 templates.*greedy"):
        MCsr(max_order=40, search="exhaustive").fit(np.arange(200) % 3)


@pytest.mark.parametrize("params", [{"lags": (1, 3), "order": 2}, {"order": 2, "n_connections": 3}])
def test_contradictory_parameters(params):
    with pytest.raises(ValueError, match="order"):
        MCsr(**params).fit([0, 1] * 10)
