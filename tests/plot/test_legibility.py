"""Long names, the order of states, and which rows a table shows."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose

from skmarkov import VLMC, MarkovChain, SmoothedChain, plot, stack_sequences

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")

NAMES = [f"Waiting for payment confirmation {i}" for i in range(12, 0, -1)]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def chain_of(n_states):
    matrix = np.random.default_rng(0).dirichlet(np.full(n_states, 3), n_states)
    return MarkovChain.from_params(matrix, states=NAMES[:n_states])


def texts(artists):
    return [each.get_text() for each in artists]


def from_the_top(labels):
    return texts(sorted(labels, key=lambda each: -each.get_window_extent().y0))


@pytest.mark.parametrize(("n_states", "max_arrows"), [(5, 40), (12, 15)])
def test_each_number_lies_on_its_own_arrow_and_no_other(n_states, max_arrows):
    model = chain_of(n_states)
    ax = plot.state_diagram(model, max_arrows=max_arrows)
    ax.figure.draw_without_rendering()
    centres = np.array([circle.center for circle in ax.patches[:n_states]])
    arrows = [Path(arrow.get_path().vertices[:-1]) for arrow in ax.patches[n_states:]]
    assert len(ax.texts) == n_states + len(arrows)
    for number in ax.texts[n_states:]:
        box = number.get_bbox_patch().get_window_extent().padded(1)
        box = box.transformed(ax.transData.inverted())
        (path,) = [each for each in arrows if each.intersects_bbox(box, filled=False)]
        i, j = np.linalg.norm(path.vertices[[0, -1], None] - centres, axis=2).argmin(axis=1)
        assert float(number.get_text()) == pytest.approx(model.transition_matrix_[i, j], abs=0.005)


@pytest.mark.parametrize(("n_states", "inches"), [(5, None), (12, 6)])
def test_long_names_are_wrapped_whole_and_apart(n_states, inches):
    ax = inches and plt.subplots(figsize=(inches, inches))[1]
    ax = plot.state_diagram(chain_of(n_states), ax=ax)
    ax.figure.draw_without_rendering()
    names = texts(ax.texts[:n_states])
    assert all("\n" in name for name in names)
    assert [name.replace("\n", " ") for name in names] == NAMES[:n_states]
    boxes = [each.get_window_extent() for each in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_numbers_without_room_give_way_to_a_legend():
    ax = plot.state_diagram(chain_of(5).transition_matrix_, ax=plt.subplots(figsize=(3, 3))[1])
    assert len(ax.texts) < 5 + 25
    assert ax.get_legend().get_title().get_text() == "Probability"


@pytest.mark.parametrize("draw", [plot.forecast, plot.gap_posterior])
def test_observed_states_lie_off_the_probability_axis(draw):
    ax = draw(chain_of(5), [NAMES[0], None, NAMES[3]])
    for strip in (each.get_data() for each in ax.patches[1::2]):
        assert 1 < strip.baseline <= strip.values.max() <= ax.get_ylim()[1]
    assert ax.get_yticks().max() == 1
    assert texts(ax.texts) == ["Observed"]
    assert plot.forecast(chain_of(5), NAMES[:2], context=0).get_ylim() == (0, 1)


@pytest.mark.parametrize("n_states", [5, 12])
def test_the_first_state_is_on_top_everywhere(n_states):
    model, names = chain_of(n_states), NAMES[:n_states]
    x = model.sample(200, random_state=0)
    ahead = plot.forecast(model, x, 1, context=0)
    if n_states == 5:
        ahead.figure.draw_without_rendering()  # a legend is laid out only then
    for labels in (
        plot.transition_matrix(model).get_yticklabels(),
        plot.spell_lengths(model, x, n_resamples=2).get_yticklabels(),
        ahead.get_legend().get_texts() if n_states == 5 else ahead.get_yticklabels(),
    ):
        assert from_the_top(labels) == names
    assert all(a > b for a, b in pairwise(x.get_data().baseline[0] for x in ahead.patches[::2]))


@pytest.mark.parametrize(
    "model", [MarkovChain(2), SmoothedChain(2), SmoothedChain(2, initial="first")], ids=repr
)
def test_rows_are_the_contexts_in_the_data(model):
    x = list("aabcacb" * 30)
    ax = plot.transition_matrix(model.fit(x))
    seen = sorted(set(pairwise(x[:-1])))
    assert texts(ax.get_yticklabels()) == [", ".join(each) for each in seen]
    assert f"({9 - len(seen)} never seen" in ax.get_ylabel()
    expected = [model.predict_proba(["a", *each, "a"])[-1] for each in seen]
    assert_allclose(ax.images[0].get_array(), expected)


def test_a_smoothed_chain_is_drawn_without_its_dense_table():
    x = np.tile(np.r_[np.arange(1, 30), 0, 0, 0, 0, 7, 0, 0, 0, 0], 8)
    model = SmoothedChain().fit(x)
    assert model.order_ >= 4
    seen = np.unique(np.lib.stride_tricks.sliding_window_view(x[:-1], model.order_), axis=0)
    assert plot.transition_matrix(model).images[0].get_array().shape == (len(seen), 30)


@pytest.mark.parametrize("model", [MarkovChain(), SmoothedChain(1), VLMC(1)], ids=repr)
def test_an_absorbing_state_keeps_its_row(model):
    X = stack_sequences([pd.Series(list("abababz"))] * 20)
    ax = plot.transition_matrix(model.set_params(absorbing=["z"]).fit(X))
    assert texts(ax.get_yticklabels()) == ["a", "b", "z"]
    assert_allclose(ax.images[0].get_array()[2], [0, 0, 1])
