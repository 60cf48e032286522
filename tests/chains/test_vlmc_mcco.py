from collections import Counter
from itertools import product

import numpy as np
import pytest
from brute_force import hide, random_chain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

from skmarkov import MCCO, VLMC, MarkovChain
from skmarkov._inference.sparse import chain
from skmarkov.chains._merging import merge_tables


def all_trees(n_states, depth, root=()):
    yield [root]
    if depth:
        children = [
            list(all_trees(n_states, depth - 1, (state, *root))) for state in range(n_states)
        ]
        yield from ([leaf for tree in trees for leaf in tree] for trees in product(*children))


def fit_of(counts):
    return (xlogy(counts, counts).sum(axis=-1) - xlogy(*[counts.sum(axis=-1)] * 2)).sum()


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(2, 3), (3, 2), (2, 4)]),
    criterion=st.sampled_from(["bic", "aic"]),
    dof=st.sampled_from(["full", "observed"]),
)
def test_pruning_equals_a_search_over_all_trees(seed, shape, criterion, dof):
    (n_states, depth), rng = shape, np.random.default_rng(seed)
    truth = MarkovChain.from_params(random_chain(rng, n_states, 1 + seed % 3, 0.2)[0])
    x = hide(rng, truth.sample(rng.integers(40, 400), random_state=rng), 0.02)
    windows = np.lib.stride_tricks.sliding_window_view(x, depth + 1)
    windows = windows[~np.isnan(windows).any(axis=1)].tolist()
    seen = Counter(tuple(window[cut:]) for window in windows for cut in range(depth + 1))
    penalty = np.log(len(windows)) if criterion == "bic" else 2

    def value(tree):
        counts = np.array([[seen[*leaf, state] for state in range(n_states)] for leaf in tree])
        observed = np.count_nonzero(counts) - counts.any(axis=1).sum()
        return penalty * (counts[:, 1:].size if dof == "full" else observed) - 2 * fit_of(counts)

    model = VLMC(depth, criterion=criterion, dof=dof, states=range(n_states)).fit(x)
    assert value(model.contexts_) == pytest.approx(min(map(value, all_trees(n_states, depth))))
    assert model.aic(x) == pytest.approx(2 * model.n_parameters_ - 2 * model.log_likelihood_)


@pytest.mark.parametrize(
    ("name", "depth"), [("tiger_mtdna", 6), ("wood_pewee", 4), ("wood_pewee", 10)]
)
def test_agrees_with_the_vlmc_package(read_data, name, depth):
    peer = pytest.importorskip("vlmc")
    x = np.unique(read_data(name), return_inverse=True)[1]
    theirs = peer.VLMC(int(x.max()) + 1, max_depth=depth, method="bic")
    theirs.fit([x.tolist()])
    assert sorted(VLMC(depth).fit(x).contexts_) == sorted(map(tuple, theirs.get_contexts()))


@pytest.mark.parametrize("dense_cells", [0, 2**20])
def test_a_planted_tree_is_recovered_and_followed(dense_cells, monkeypatch):
    monkeypatch.setattr(chain, "_DENSE_CELLS", dense_cells)
    contexts, wet = ["w", "wd", "ddd", "wdd"], np.array([0.7, 0.5, 0.1, 0.35])
    truth = VLMC.from_params(contexts, np.column_stack([1 - wet, wet]), states=["d", "w"])
    assert_allclose([truth.forecast_proba(list("dw" + each))[0, 1] for each in contexts], wet)
    model = VLMC().fit(truth.sample(30_000, random_state=0))
    assert (model.contexts_, model.order_) == (list(map(tuple, contexts)), 3)
    assert_allclose(model.context_table()["w"], wet, atol=0.02)


def test_independent_draws_prune_to_the_root():
    x = np.random.default_rng(0).integers(3, size=2000)
    model = VLMC().fit(x)
    assert model.contexts_ == [()]
    assert_allclose(model.predict_proba(x[:3]), MarkovChain(0).fit(x).predict_proba(x[:3]))


@pytest.mark.parametrize("contexts", [[(0,), (0, 1)], [(0,), (0, 0), (1, 0)], [(0,), (2,)]])
def test_contexts_must_form_a_tree(contexts):
    with pytest.raises(ValueError, match="contexts"):
        VLMC.from_params(contexts, np.full((len(contexts), 2), 0.5))


class TestMCCO:
    lags, groups = [6, 3, 5, 4], [0, 1, 1, 0]
    matrices = np.array([[[0.85, 0.15], [0.25, 0.75]], [[0.2, 0.8], [0.7, 0.3]]])

    @pytest.mark.parametrize("dense_cells", [0, 2**20])
    def test_law(self, dense_cells, monkeypatch):
        monkeypatch.setattr(chain, "_DENSE_CELLS", dense_cells)
        model = MCCO.from_params(self.lags, self.groups, self.matrices)
        x = np.random.default_rng(0).integers(2, size=200)
        fragments = [(t, 2 * x[t - 2] + x[t - 1]) for t in range(6, 200)]
        expected = [self.matrices[self.groups[f], x[t - self.lags[f]]] for t, f in fragments]
        assert_allclose(model.predict_proba(x)[6:], expected)

    def test_planted_lags_and_groups_are_recovered(self):
        truth = MCCO.from_params(self.lags, self.groups, self.matrices)
        for x in truth.sample(2000, n_sequences=20, random_state=0).T:
            model = MCCO(6, 2).fit(x)
            assert (model.lags_.tolist(), model.assignments_.tolist()) == (self.lags, self.groups)
            assert_allclose(model.transition_matrices_, self.matrices, atol=0.08)
        assert model.n_parameters_ == 4
        assert model.score_samples(x)[6:].sum() == pytest.approx(model.log_likelihood_)

    def test_the_longest_fragment_gives_the_full_chain(self):
        x = np.random.default_rng(0).choice(3, size=40, p=[0.6, 0.35, 0.05])
        model, test = MCCO(3, 2, n_matrices=9).fit(x), np.random.default_rng(1).integers(3, size=99)
        assert (model.assignments_ == -1).any()
        assert_allclose(
            model.predict_proba(test)[3:], MarkovChain(3).fit(x).predict_proba(test)[3:]
        )

    @given(seed=st.integers(0, 10**6), n_groups=st.integers(1, 6))
    def test_merging_equals_the_plain_greedy_rule(self, seed, n_groups):
        tables = np.random.default_rng(seed).integers(50, size=(9, 2, 3))
        groups = [[i] for i in range(9)]
        while len(groups) > n_groups:
            first, second = min(
                ((a, b) for a in groups for b in groups if a < b),
                key=lambda pair: (
                    sum(fit_of(tables[each].sum(axis=0)) for each in pair)
                    - fit_of(tables[pair[0] + pair[1]].sum(axis=0))
                ),
            )
            groups = sorted(
                [sorted(first + second), *(g for g in groups if g not in (first, second))]
            )
        expected = [next(k for k, group in enumerate(groups) if i in group) for i in range(9)]
        assert_array_equal(
            merge_tables(tables.reshape(9, 6), tables.sum(axis=2), n_groups, np.inf), expected
        )
