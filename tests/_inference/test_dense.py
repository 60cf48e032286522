"""The dense back end against enumeration, and against the sparse one."""

import itertools

import numpy as np
import pytest
from brute_force import hide, random_chain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skmarkov import MarkovChain, stack_sequences
from skmarkov._base._access import process_of, read
from skmarkov._inference.dense import passes
from skmarkov._inference.dense.bridging import DenseBridge
from skmarkov._inference.dense.process import DenseProcess
from skmarkov._inference.dense.trellis import make_trellis
from skmarkov._inference.process import Regime, Schedule

seeds = st.integers(0, 10**6)


def hidden_chain(seed, n_hidden=3, length=5):
    """A trellis with soft evidence and changing matrices; all its paths; their factors by step."""
    rng = np.random.default_rng(seed)
    matrices = np.stack([random_chain(rng, n_hidden, 1, 0.3)[0] for _ in range(2)])
    initial, likelihoods = rng.dirichlet(np.ones(n_hidden), 1), rng.random((4, n_hidden))
    moves, evidence = rng.integers(2, size=length), rng.integers(-1, 4, size=length)
    trellis = make_trellis(initial, matrices, likelihoods, evidence, [0, length], moves=moves)
    paths = np.array(list(itertools.product(range(n_hidden), repeat=length)))
    steps = np.c_[initial[0, paths[:, 0]], matrices[moves[1:], paths[:, :-1], paths[:, 1:]]]
    return (
        trellis,
        paths,
        steps.prod(axis=1),
        np.where(evidence < 0, 1, likelihoods[evidence, paths]),
    )


def bridge_over(trellis):
    steps = np.arange(len(trellis.evidence))
    return DenseBridge(trellis, 1, steps, steps, trellis.offsets, lambda: 0 * steps - 1)


@given(seeds)
def test_passes_equal_enumeration(seed):
    trellis, paths, prior, seen = hidden_chain(seed)

    def law(t, n_seen):
        weights = prior * seen[:, :n_seen].prod(axis=1)
        return np.bincount(paths[:, t], weights) / weights.sum()

    steps, joint = np.arange(5), prior * seen.prod(axis=1)
    assert passes.chances_of(trellis).prod() == pytest.approx(joint.sum())
    assert_allclose(passes.predicted(trellis, steps[::-1]), [law(t, t) for t in steps[::-1]])
    assert_allclose(passes.filtered(trellis)[0], [law(t, t + 1) for t in steps])
    assert_allclose(passes.smoothed(trellis)[0], [law(t, 5) for t in steps])
    best = bridge_over(trellis).best_path()
    assert joint[(paths == best).all(axis=1)].item() == pytest.approx(joint.max())


@pytest.mark.parametrize("seed", range(3))
def test_draws_equal_enumeration(seed):
    trellis, _, prior, seen = hidden_chain(seed, 2)
    joint, n = prior * seen.prod(axis=1), 40_000
    draws = bridge_over(trellis).sample(n, np.random.default_rng(0))
    shares, expected = (
        np.bincount(draws @ 2 ** np.arange(5)[::-1], None, 32) / n,
        joint / joint.sum(),
    )
    assert (np.abs(shares - expected) <= 4.5 * np.sqrt(expected / n)).all()


def both_back_ends(seed, n_states, zeros, n_regimes):
    """One first-order process twice, on sequences whose values it may find impossible."""
    rng = np.random.default_rng(seed)
    X = stack_sequences([hide(rng, rng.integers(n_states, size=n), 0.5) for n in (12, 1, 7)])
    chains = [random_chain(rng, n_states, 1, zeros) for _ in range(n_regimes)]
    models = [
        MarkovChain.from_params(matrix, initial_distribution=first) for matrix, first in chains
    ]
    panel, regimes = read(models[0], X), rng.integers(n_regimes, size=20).astype(np.int16)
    sparse = [process_of(model, panel) for model in models]
    dense = [DenseProcess(panel, [Regime(*chain[::-1])], np.arange(n_states)) for chain in chains]
    if n_regimes == 1:
        return sparse[0], dense[0]
    return [each[0].switching(each, Schedule(regimes, None)) for each in (sparse, dense)]


@given(seeds, st.sampled_from([2, 3, 20]), st.sampled_from([0.0, 0.5]), st.sampled_from([1, 3]))
def test_the_back_ends_agree(seed, n_states, zeros, n_regimes):
    sparse, dense = both_back_ends(seed, n_states, zeros, n_regimes)
    assert_allclose(dense.log_proba(), sparse.log_proba(), atol=1e-12)
    for horizon in (1, 2, 5):
        assert_allclose(
            *(each.predict(np.arange(20), horizon).proba for each in (dense, sparse)), atol=1e-13
        )
    ours, theirs = dense.posterior().bridge, sparse.posterior().bridge
    assert_allclose(ours.marginals(), theirs.marginals(), atol=1e-12)
    assert_array_equal(ours.best_path(), theirs.best_path())
    cells, uniforms = ours.unknown[::2], np.random.default_rng(seed).random(len(ours.unknown[::2]))
    assert_allclose(ours.predict(cells), theirs.predict(cells), atol=1e-13)
    assert_array_equal(ours.fill(cells, uniforms), theirs.fill(cells, uniforms))
    assert ours.first_impossible is not None or theirs.first_impossible is None
    if not zeros:
        counted = np.zeros(len(ours.unknown), int)
        fills = [
            each.sample_likeliest_count(counted, np.random.default_rng(0))
            for each in (ours, theirs)
        ]
        assert_array_equal(*((fill == 0).sum() for fill in fills))


def test_a_possible_state_never_underflows():
    """Staying for 100,000 steps has a probability far below the smallest float."""
    model = MarkovChain.from_params([[0.9, 0.1], [0, 1]], initial_distribution=[1, 0])
    panel = read(model, np.concatenate([[0], np.full(100_000, np.nan), [0]]))
    process = DenseProcess(panel, [Regime(np.eye(2)[0], model.transition_matrix_)], model.states_)
    bridge = process.posterior().bridge
    assert_array_equal(bridge.marginals()[:, 0], 1)
    assert not bridge.best_path().any()
    assert not bridge.sample(2, np.random.default_rng(0)).any()
