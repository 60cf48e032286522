"""The longest gap to fill, and the default model of a trend."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from specimens import dated

import skmarkov as skm

rng = np.random.default_rng
KEYS = {"sequence": "id", "time": "t", "target": "x", "freq": 1}


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from("vvba"), min_size=24, max_size=24), st.integers(1, 4), st.booleans()
)
def test_gaps_are_measured_in_steps_within_each_sequence(kinds, max_gap, causal):
    """A row has a value, is blank, or is absent."""
    kinds = np.array(kinds)
    kinds[[0, 11, 12, 23]] = np.where(kinds[[0, 11, 12, 23]] == "v", "v", "b")
    table = pd.DataFrame(
        {"id": np.arange(24) // 12, "t": np.arange(24) % 12, "x": np.arange(24.0) % 2}
    )
    imputer = skm.MarkovImputer(
        skm.MarkovChain(alpha=1), causal=causal, max_gap=max_gap, remember=False, **KEYS
    )
    gappy = table.assign(x=table["x"].where(kinds == "v"))
    runs = gappy["x"].isna().groupby([gappy["id"], gappy["x"].notna().cumsum()])
    lengths = runs.cumsum() if causal else runs.transform("sum")
    rows = gappy[kinds != "a"].sample(frac=1, random_state=0)
    expected = ((kinds != "v") & (lengths > max_gap))[rows.index]
    assert_array_equal(imputer.fit(table).transform(rows)["x"].isna(), expected)
    assert_array_equal(imputer.sample_posterior(rows, 2)[1].isna(), expected)


def test_a_gap_is_measured_across_calls():
    x = dated(np.r_[rng(0).integers(2, size=30), [np.nan] * 14, 1, np.nan])
    imputer = skm.MarkovImputer(causal=True, max_gap=9, remember=True).fit(x[:30])
    whole = imputer.transform(x)["x"]
    assert whole.isna().sum() == 5
    for row in range(30, len(x)):
        assert_array_equal(imputer.transform(x[row : row + 1])["x"], whole[row : row + 1])
        imputer.update(x[row : row + 1])


def test_columns_that_are_filled_together_each_keep_their_long_gaps():
    common = rng(0).normal(size=300)
    X = (
        dated(common)
        .to_frame()
        .assign(side=np.array(list("abc"))[np.digitize(common, [-0.5, 0.5])])
    )
    X["y"] = common + rng(1).normal(0, 0.1, 300)
    X.iloc[10:15, 1] = X.iloc[20:22, 1] = X.iloc[30:34, 2] = X.iloc[40:43, 0] = None
    imputer = skm.MarkovImputer("auto", max_gap=3)
    assert imputer.fit_transform(X).isna().sum().tolist() == [0, 5, 4]
    assert len(imputer.estimators_) < 3


@pytest.mark.parametrize("max_gap", [0, 1.5, "3D"])
def test_max_gap_is_a_number_of_steps(max_gap):
    with pytest.raises(ValueError, match="max_gap must be an integer"):
        skm.MarkovImputer(max_gap=max_gap).fit([0, 1, None])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["meter", "line", "wave"])
def test_the_default_is_no_worse_than_a_straight_line_on_a_trend(shape, seed):
    steps, noise = np.arange(400), rng(seed).gamma(1, 1.2, 400)
    x = dated(
        {"meter": noise.cumsum(), "line": noise - steps, "wave": 50 * np.sin(steps / 30) + noise}[
            shape
        ]
    )
    is_hidden = (rng(seed + 9).random(400) < 0.1) & (steps % 399 > 0)
    gappy = x.mask(is_hidden)
    ours, line = (
        np.std(y - x) for y in (skm.MarkovImputer().fit_transform(gappy)["x"], gappy.interpolate())
    )
    assert ours < 1.1 * line


def test_meters_of_unlike_size_are_filled_between_their_readings():
    meters = pd.DataFrame(rng(0).gamma(2, [0.5, 5, 50], (200, 3)).cumsum(axis=0))
    gappy = meters.mask(np.arange(200)[:, None] % 20 // 3 * np.ones(3) == 3)
    filled = skm.MarkovImputer().fit_transform(gappy.unstack()).to_numpy().reshape(3, -1).T
    assert ((filled - meters).std() < 2 * (gappy.interpolate() - meters).std()).all()


def test_smooth_amounts_that_come_near_zero_get_no_negative_fill():
    sun = dated(np.maximum(100 * np.sin(np.arange(900) / 30), 0))
    gappy = sun.mask(rng(0).random(900) < 0.3)
    assert skm.MarkovImputer(strategy="sample", random_state=0).fit_transform(gappy)["x"].min() >= 0
