"""The imputer on a posterior of numbers, with a model whose every answer SciPy knows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmarkov import MarkovImputer
from skmarkov._base._methods import NumberMethods
from skmarkov._inference.process import Process
from skmarkov._inference.value_posterior import ValuePosterior

FAMILIES = {"counts": stats.poisson, "real": stats.norm}


@dataclass
class Marginals:
    family: object
    means: np.ndarray

    def mean(self):
        return self.means

    def quantiles(self, levels):
        return self.family(self.means[:, None]).ppf(levels)

    def cdf(self, values):
        return None, self.family(self.means).cdf(values)


@dataclass(frozen=True)
class Steady(Process, ValuePosterior):
    """Each column keeps to its mean, which the later values are said to raise by 1."""

    context = 1
    simulate = None

    @property
    def unknown(self):
        return np.flatnonzero(~self.panel.known)

    def predict(self, cells, horizon=1, rise=0):
        family, means = self.regimes[0]
        return Marginals(family, means[cells // self.panel.layout.n_steps] + rise)

    def posterior(self):
        return self

    def marginals(self):
        return self.predict(self.unknown, rise=1)

    def sample(self, n_draws, rng):
        return self.marginals().quantiles(rng.random((len(self.unknown), n_draws))).T

    def sample_causally(self, uniforms):
        return self.predict(self.unknown).quantiles(uniforms[:, None])[:, 0]


class Means(NumberMethods):
    def __init__(self, kind="counts"):
        self.kind = kind

    @property
    def _traits(self):
        return super()._traits._replace(kind=self.kind, reads_vectors=True, needs_all_columns=True)

    def _check_params(self):
        pass

    def _fit(self, panel):
        self.means_, self._order, self.n_parameters_ = np.nanmean(panel.values, axis=1), 0, 1

    def _process(self, panel):
        return Steady(panel, [(FAMILIES[self.kind], self.means_)])


@pytest.fixture
def X():
    days = pd.date_range("2020-01-01", periods=9).delete(4)
    columns = {"a": [1, None, 2, 4, None, 0, 1, 2], "b": [30, 41, None, None, 35, 33, None, 38]}
    return pd.DataFrame(columns, days, dtype=float)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("kind", FAMILIES)
def test_fills_are_medians_and_means(X, kind, causal):
    means = X.mean() + (not causal)
    medians = pd.Series(FAMILIES[kind](means).median(), X.columns)
    means = means.round() if kind == "counts" else means
    for strategy, fills in {"path": medians, "marginal": means}.items():
        filled = MarkovImputer(Means(kind), strategy, causal, remember=True).fit_transform(X)
        assert_allclose(filled, X.fillna(fills))


@pytest.mark.parametrize("causal", [False, True])
def test_draws_and_probabilities_are_the_posteriors(X, causal):
    imputer = MarkovImputer(Means(), causal=causal, random_state=0).fit(X)
    draws, proba = imputer.sample_posterior(X, 200), imputer.posterior(X)
    for name, mean in (X.mean() + (not causal)).items():
        is_gap, counts = X[name].isna(), proba[name].columns.to_numpy()
        assert (X[name].dropna() == draws[name][~is_gap].T).all(axis=None)
        assert abs(draws[name][is_gap].mean(axis=None) - mean) < 4 * np.sqrt(mean / 400)
        assert_allclose(proba[name][is_gap].iloc[0, :-1], stats.poisson(mean).pmf(counts[:-1]))
        assert_array_equal(proba[name][~is_gap] @ counts, X[name].dropna())
        assert_allclose(proba[name].sum(axis=1), 1)


def test_representatives_keep_the_mean(X):
    proba = MarkovImputer(Means("real")).fit(X).posterior(X)["a"]
    assert_allclose(proba @ proba.columns, X["a"].fillna(X["a"].mean() + 1), atol=0.01)


def test_later_rows_do_not_change_a_causal_draw(X):
    imputer = MarkovImputer(Means("real"), "sample", True, random_state=0).fit(X)
    assert_array_equal(imputer.transform(X[:4]), imputer.transform(X)[:4])


@pytest.mark.parametrize("strategy", ["path", "marginal", "sample"])
def test_a_table_without_gaps_is_kept(X, strategy):
    imputer, whole = MarkovImputer(Means(), strategy).fit(X), X[:4].fillna(3)
    assert_array_equal(imputer.transform(whole), whole)
    assert_array_equal(imputer.posterior(whole).max(axis=1), 1)


@pytest.mark.parametrize("strategy", ["count", "sufficient"])
def test_strategies_of_states_are_refused(X, strategy):
    with pytest.raises(ValueError, match="has no states"):
        MarkovImputer(Means(), strategy).fit_transform(X)
