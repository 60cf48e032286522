"""Covariates in a first row, in odd units, far outside their range, and categorical."""

import inspect
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from specimens import MODELS, kind_of, name_of, results

import skmarkov as skm
from skmarkov._base._setting import SettingModel
from skmarkov._utils.validation import held_warnings

KEYS = {"sequence": "id", "time": "t", "target": "y"}
TAKERS = [x for x in MODELS if "exog" in inspect.signature(type(x)).parameters]
TAKERS += [skm.INGARCH(link="log"), skm.BiCNAR(memory=[0.5])]


def table_for(model, n_sequences=60, n=10):
    rng, size = np.random.default_rng(0), n_sequences * n
    x, kind = rng.uniform(-1, 1, size), kind_of(model)
    if kind == "labels" or isinstance(model, skm.BiCNAR):
        y = 1 * (rng.logistic(size=size) < 3 * x)
    elif kind == "counts":
        y = rng.poisson(np.exp(1.5 + x))
    elif kind == "reals":
        y = rng.normal(5 + 3 * x)
    else:
        y = rng.exponential(np.exp(1 + x)) * (rng.random(size) < 0.6)
    ids, times = np.divmod(np.arange(size), n)
    return pd.DataFrame({"id": ids, "t": times, "x": x, "y": y})


def fitted(model, table):
    return clone(model).set_params(exog=["x"], remember=False, **KEYS).fit(table)


def has_initial_distribution(model):
    is_plain = isinstance(model, skm.BiCNAR) and model.memory is None
    return is_plain or isinstance(model, skm.ContinuousTimeChain)


@pytest.mark.parametrize(
    "model", [x for x in TAKERS if not has_initial_distribution(x)], ids=name_of
)
def test_they_bear_on_a_first_row(model):
    table = table_for(model)
    new = pd.DataFrame({"id": [900, 901], "t": 0, "x": [-0.6, 0.6]})
    truth = [table["y"][(table["x"] - x).abs() < 0.3].mean() for x in new["x"]]
    if hasattr(model, "calendar"):
        model = clone(model).set_params(calendar=None)  # or the position in the sequence counts too
    found = fitted(model, table).predict_mean(new)
    assert_allclose(found, truth, atol=0.25 * (truth[1] - truth[0]))


@pytest.mark.parametrize("model", TAKERS, ids=name_of)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_their_units_do_not_matter(model):
    table = table_for(model, 20)
    model = skm.LearnedChain(order=2) if isinstance(model, skm.LearnedChain) else model
    expected = fitted(model, table).score(table)
    for scale, shift in [(1e-12, 0), (1e12, 0), (1, 1.7e9)]:
        other = table.assign(x=table["x"] * scale + shift)
        assert fitted(model, other).score(other) == pytest.approx(expected, rel=0.01), scale


@pytest.mark.parametrize("model", TAKERS, ids=name_of)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_wild_one_is_named_and_taken_as_the_nearest_in_fit(model):
    table = table_for(model, 20)
    own, rows = fitted(model, table), table[:10]
    wild, nearest = (rows.assign(x=rows["x"].mask(rows["t"] == 8, x)) for x in (1e3, table.x.max()))
    with pytest.warns(skm.DataWarning, match="'x' is 1000, far outside its range in fit"):
        found = results(own, wild)
    assert_allclose(found, results(own, nearest))


def test_a_trend_goes_on_beyond_its_range():
    table = pd.DataFrame({"x": np.arange(100.0)})
    table["y"] = np.random.default_rng(0).normal(2 * table["x"])
    model = skm.GaussianChain(0, exog=["x"]).fit(table)
    ahead = np.arange(100.0, 400)
    assert_allclose(model.forecast(table, 300, exog={"x": ahead}), 2 * ahead, rtol=0.01)


def test_a_log_link_is_not_followed_to_an_absurd_mean():
    table = table_for(skm.INGARCH())
    model = fitted(skm.AdaptiveCounts(), table)
    with pytest.warns(skm.DataWarning, match="'x' is 12, far outside"):
        assert model.forecast(table[:10], 1, exog={"x": [12.0]})["y"].item() < 20


def test_a_new_product_is_of_the_size_of_the_others():
    rng, table = np.random.default_rng(0), table_for(skm.INGARCH(), 30, 40)
    ramp = np.minimum(0.3 * (1 + table["t"]), 1)  # each takes some weeks to reach its level
    table["y"] = rng.poisson(rng.uniform(50, 150, 30)[table["id"]] * ramp * np.exp(table["x"] / 2))
    new = pd.DataFrame({"id": -1, "t": range(13), "x": 0.0, "y": np.nan})
    means = fitted(skm.AdaptiveCounts(), table).predict_mean(new)
    assert means[0] == pytest.approx(100, rel=0.15)
    assert means.max() < 2 * table["y"].mean()  # it is expected to grow at first, as they did


def with_levels(table, n_levels):
    """The covariate in slices, under names in no order."""
    names = np.random.default_rng(1).permutation(n_levels).astype(str)
    return table.assign(x=pd.Categorical(names[((table["x"] + 1) / 2 * n_levels).astype(int)]))


@pytest.mark.parametrize("model", TAKERS, ids=name_of)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_category_does_as_well_as_its_indicators(model):
    table = with_levels(table_for(model, 60, 20), 12)
    dummies = pd.get_dummies(table, columns=["x"], drop_first=True, dtype=float)
    other = clone(model).set_params(exog=list(dummies.columns[3:]), remember=False, **KEYS)
    ours, theirs = fitted(model, table).score(table), other.fit(dummies).score(dummies)
    is_exact = type(model).__name__.endswith(("CNAR", "GaussianChain", "INGARCH", "GLM", "Counts"))
    assert ours == pytest.approx(theirs, rel=1e-6) if is_exact else ours > theirs * 1.05


@pytest.mark.parametrize(
    "model",
    [skm.LogisticChain(1), skm.AdaptiveCounts(), skm.CountCNAR(), skm.INGARCH(link="log"),
     skm.GaussianChain(), skm.ForestTransition(10), skm.PrecipitationGLM()],
    ids=name_of,
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.study
def test_many_levels_are_learnt_and_never_written_out(model):
    numbers = table_for(model, 40, 400)
    early, late = (with_levels(numbers, 700).query(x) for x in ("id < 36", "id >= 36"))
    best = fitted(model, numbers.loc[early.index]).score(numbers.loc[late.index])
    tracemalloc.start()
    plain = clone(model).set_params(remember=False, **KEYS).fit(early.drop(columns="x"))
    before = tracemalloc.get_traced_memory()[1]
    own, peak = fitted(model, early), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - before < len(early) * 700 * 8 / 2
    assert own.score(late) > (best + plain.score(late.drop(columns="x"))) / 2


def test_levels_that_share_a_coefficient_lose_little(monkeypatch):
    table = with_levels(table_for(model := skm.GaussianChain(1), 60, 200), 600)
    early, late = table[table["id"] < 40], table[table["id"] >= 40]
    grouped = fitted(model, early)
    monkeypatch.setattr(SettingModel, "_most_levels", 1000)
    free = fitted(model, early).score(late)
    assert grouped.n_parameters_ < 55
    assert grouped.score(late) == pytest.approx(free, rel=0.01)


def test_thousands_of_levels_of_noise_cost_nothing():
    rng = np.random.default_rng(0)
    shops = pd.Categorical(rng.integers(1500, size=16_000))
    early, late = np.split(np.arange(16_000), 2)
    table = pd.DataFrame({"y": rng.random(16_000) < 0.13, "shop": shops}).astype({"y": int})
    late = table.loc[late][table["shop"][late].isin(table["shop"][early])].reset_index(drop=True)
    with_shops, alone = (
        skm.BiCNAR(exog=["shop"]).fit(table.loc[early]),
        skm.BiCNAR().fit(table["y"][early]),
    )
    assert with_shops.score(late) == pytest.approx(alone.score(late["y"]), abs=0.003)


def promotions():
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=1500)
    promo = pd.Categorical(rng.choice(["ad", "none", "tv"], 1500), ["aaa", "ad", "none", "tv"])
    return pd.DataFrame(
        {"promo": promo, "y": rng.poisson(np.array([0, 5, 3, 8])[promo.codes])}, days
    )


@pytest.mark.parametrize("model", [skm.CountCNAR(), skm.INGARCH(link="log")], ids=name_of)
def test_a_level_without_a_usable_row_is_as_good_as_missing(model):
    table, model = promotions(), clone(model).set_params(exog=["promo"])
    table.iloc[0, 0] = "aaa"
    model.fit(table := table.assign(y=table["y"].mask(table["promo"] == "ad")))
    blank = model.forecast(table, exog={"promo": [None]})
    assert_allclose(model.forecast(table, exog={"promo": ["aaa"]}), blank)
    with pytest.warns(skm.DataWarning, match="'promo' is 'ad', which it never was"):
        assert_allclose(model.forecast(table, exog={"promo": ["ad"]}), blank)


def test_a_level_that_a_season_never_had_is_pointed_out_there_alone():
    table = promotions()
    table.loc[(table.index.quarter == 2) & (table["promo"] == "tv"), "promo"] = "ad"
    model = skm.Seasonal(skm.CountCNAR(exog=["promo"]), "quarter").fit(table)
    model.score(table), model.forecast(table[:"2023-02"], exog={"promo": ["tv"]})
    with pytest.warns(skm.DataWarning, match="'promo' is 'tv', which it never was"):
        model.forecast(table[:"2023-04"], exog={"promo": ["tv"]})


def test_nothing_grows_with_the_square_of_the_levels():
    table = pd.DataFrame({"y": list("aab") * 1000, "shop": pd.Categorical(range(3000))})
    skm.LogisticChain(1).fit(table["y"])
    tracemalloc.start()
    skm.LogisticChain(1, exog=["shop"]).fit(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 8 / 2


@pytest.mark.parametrize("model", [skm.CountCNAR(), skm.SpatioTemporalCNAR()], ids=name_of)
def test_groups_of_levels_serve_several_columns_with_blanks(model):
    rng = np.random.default_rng(0)
    shops = rng.permutation(np.arange(2400) % 600)
    counts = rng.poisson(rng.lognormal(3, 1, 600)[shops, None], (2400, 2)).astype(float)
    counts[rng.random(counts.shape) < 0.05] = np.nan
    table = pd.DataFrame(counts, columns=["u", "v"]).assign(shop=pd.Categorical(shops))
    with held_warnings():  # the largest shops pass for outliers
        found = clone(model).set_params(exog=["shop"], log_lags=True).fit(table).predict(table)
    assert pd.Series(found[:, 0]).corr(table["u"], "spearman") > 0.9
