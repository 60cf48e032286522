"""Threads that share a model, and the warning filters that they share too."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from specimens import MODELS, TRANSFORMERS, is_slow, long_table, name_of, with_keys

import skmarkov as skm


@pytest.fixture
def _eager_switching():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def answer(estimator, rows):
    if hasattr(estimator, "transform"):
        return estimator.transform(rows).select_dtypes("number").to_numpy(float)
    return estimator.score_samples(rows)


@pytest.mark.parametrize(
    "estimator",
    [
        pytest.param(x, marks=[pytest.mark.study] * is_slow(x), id=name_of(x))
        for x in MODELS + TRANSFORMERS
    ],
)
@pytest.mark.usefixtures("_eager_switching")
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
def test_threads_that_predict_and_update_give_the_serial_result(estimator):
    table = long_table(estimator, absent=0).sort_values("day")
    is_late = table["day"] > table["day"].max() - pd.Timedelta(days=3)
    customers, filters = [rows for _, rows in table[is_late].groupby("id")], list(warnings.filters)

    def served(mapper):
        model = with_keys(estimator, freq="D").fit(table[~is_late])

        def serve(rows):
            each = [rows[i : i + 1] for i in range(len(rows))]
            return [(answer(model, row), model.update(row))[0] for row in each]

        return list(mapper(serve, customers))

    with ThreadPoolExecutor(4) as pool:
        assert_allclose(served(pool.map), served(map))
    assert warnings.filters == filters


def test_nothing_of_ours_touches_the_warning_filters(monkeypatch):
    callers, enter = set(), warnings.catch_warnings.__enter__

    def spy(self):
        callers.add(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    table = long_table(skm.MarkovChain())
    chain = with_keys(skm.MarkovChain(alpha=1), freq="D")
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    skm.compare_models({"a": chain, "b": with_keys(skm.MTD())}, table, cv=2)
    skm.backtest(chain, table, 2)
    with_keys(skm.Seasonal(chain, "day_of_week")).fit(table)
    skm.analysis.rescaled_matrix(chain.fit(table), 2.5)
    assert not {name for name in callers if name.startswith(("skmarkov", "sklearn.utils.parallel"))}
