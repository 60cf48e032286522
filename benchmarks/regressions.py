"""The recommended models on large panels, beside LightGBM: one thread each, from the table."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.risks import Question
from benchmarks.measure import duration, peak_bytes, print_header, print_row
from skmarkov import AdaptiveCounts, AutoMarkov, BiCNAR, LogisticChain, SmoothedChain, inspection

KEYS = {"sequence": "customer", "time": "month", "target": "status"}
EXOG = [f"x{i}" for i in range(10)]
SALES = {"sequence": "product", "time": "day", "target": "units"}


def seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def customers(n: int, n_months: int = 24, seed: int = 0) -> pd.DataFrame:
    """A logit on ten covariates, two lags and a taste of each customer's own."""
    truth, rng = np.random.default_rng(0), np.random.default_rng(seed)
    slopes, first, second = (truth.normal(0, 0.3, (size, 4)) for size in (10, 4, 4))
    exog, tastes = rng.normal(size=(n, n_months, 10)), rng.normal(0, 0.6, (n, 4))
    states = rng.integers(4, size=(n, n_months + 2))
    for month in range(n_months):
        scores = (first + 1.5 * np.eye(4))[states[:, month + 1]] + tastes + exog[:, month] @ slopes
        ends = softmax(scores + (second + 0.5 * np.eye(4))[states[:, month]], axis=1).cumsum(axis=1)
        states[:, month + 2] = (ends[:, :-1] < rng.random((n, 1))).sum(axis=1)
    return pd.DataFrame(exog.reshape(-1, 10), columns=EXOG).assign(
        customer=np.arange(n).repeat(n_months) + seed * n,
        month=np.tile(pd.date_range("2020", periods=n_months, freq="MS"), n),
        status=pd.Categorical.from_codes(states[:, 2:].ravel(), list("abcd")),
    )


def sales(n: int, n_days: int, size: float = 2.0) -> pd.DataFrame:
    """Negative binomial counts about levels that wander, with a weekly cycle."""
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 1, (n, 1)) + rng.normal(0, 0.02, (n, n_days)).cumsum(axis=1)
    means = size * np.exp(logs + 0.2 * np.sin(2 * np.pi * np.arange(n_days) / 7))
    return pd.DataFrame(
        {
            "product": np.arange(n).repeat(n_days),
            "day": np.tile(pd.date_range("2020", periods=n_days), n),
            "units": rng.poisson(means * rng.gamma(5, 0.2, means.shape)).ravel(),
        }
    )


def lagged(table: pd.DataFrame, values: pd.Series, key: str, lags: Any) -> pd.DataFrame:
    return pd.DataFrame({f"lag{k}": values.groupby(table[key]).shift(k) for k in lags})


def labels() -> None:
    from lightgbm import LGBMClassifier

    def inputs(table: pd.DataFrame) -> pd.DataFrame:
        return lagged(table, table["status"].cat.codes, "customer", range(1, 6)).join(table[EXOG])

    print_header("Fit", "Rows", "Time", "Times as fast as LightGBM", "Held-out log loss")
    new = customers(4000, seed=1)
    later = new["month"] > new["month"].min()
    for table in customers(4200), customers(40_000):
        rival, times = LGBMClassifier(n_jobs=1, verbose=-1), []
        fits = {"LightGBM": lambda x, rival=rival: rival.fit(inputs(x), x["status"])}
        fits |= {f"`{x.__name__}`": x(exog=EXOG, **KEYS).fit for x in (LogisticChain, AutoMarkov)}
        for name, fit in fits.items():
            fit(table[:30_000]).predict_proba(inputs(new) if name == "LightGBM" else new)  # warm up
            spent, model = seconds(lambda fit=fit, table=table: fit(table))
            times.append(spent)
            proba = model.predict_proba(inputs(new) if model is rival else new)
            loss = -np.log(proba[np.arange(len(new)), new["status"].cat.codes])[later].mean()
            print_row(
                name, f"{len(table):,}", duration(spent), f"{times[0] / spent:.1f}", f"{loss:.4f}"
            )


def counts() -> None:
    from lightgbm import LGBMRegressor

    table, rival = sales(1500, 700), LGBMRegressor(objective="poisson", n_jobs=1, verbose=-1)
    lags = [*range(1, 15), 21, 28]
    theirs = seconds(
        lambda: rival.fit(lagged(table, table["units"], "product", lags), table["units"])
    )[0]
    model = AdaptiveCounts(**SALES)
    works = {
        "`AdaptiveCounts.fit`": model.fit,
        "its quantiles, 28 steps ahead": lambda x: model.forecast_quantiles(x, 28),
        "the same with `cumulative=True`": lambda x: model.forecast_quantiles(
            x, 28, cumulative=True
        ),
    }
    print_header("1,500 products by 700 days", "Time", "÷ Poisson LightGBM's fit")
    for name, work in works.items():
        work(table[:7000])
        spent = seconds(lambda work=work: work(table))[0]
        print_row(name, duration(spent), f"{spent / theirs:.2f}")


def ratios() -> None:
    def compare(name: str, work: Callable[[], Any], other: str, beside: Callable[[], Any]) -> None:
        ours, theirs = (min(seconds(each)[0] for _ in range(2)) for each in (work, beside))
        print_row(name, duration(ours), other, f"{ours / theirs:.1f}")

    print_header("Work", "Time", "Beside", "Ratio")
    bits = np.random.default_rng(0).integers(2, size=10**6)
    plain = LogisticChain(2, calendar=None, memory=None, penalty=0)
    compare(
        "Plain `LogisticChain(2).fit`, 10⁶ steps",
        lambda: plain.fit(bits),
        "`BiCNAR(2)`",
        lambda: BiCNAR(2).fit(bits),
    )
    table = customers(4000).drop(columns=EXOG)
    model = AutoMarkov(**KEYS).fit(table)
    compare(
        "`AutoMarkov`, 12 steps for 4,000 customers",
        lambda: model.forecast_proba(table, 12),
        "`predict_proba` of their 24 months",
        lambda: model.predict_proba(table),
    )
    holed = table.assign(
        status=table["status"].mask(np.random.default_rng(0).random(len(table)) < 0.3)
    )
    compare(
        "its `score` with 30% missing",
        lambda: model.score(holed),
        "none missing",
        lambda: model.score(table),
    )
    clicks = visits()
    pages, last = SmoothedChain(sequence="visit").fit(clicks), clicks[:1000]
    compare(
        "`SmoothedChain`, 3 steps for 100 visits to 5,000 pages",
        lambda: pages.forecast(last, 3),
        "1 step",
        lambda: pages.forecast(last, 1),
    )
    small, large = (sales(50, 120, size) for size in (5, 20_000))
    fits = [AdaptiveCounts(**SALES).fit(each) for each in (small, large)]
    compare(
        "`AdaptiveCounts`, quantiles 8 steps ahead, counts near 20,000",
        lambda: fits[1].forecast_quantiles(large, 8),
        "counts near 5",
        lambda: fits[0].forecast_quantiles(small, 8),
    )


def subscribers(n: int, n_months: int = 24) -> pd.DataFrame:
    """Active, idle or churned, by their plan and by a usage and a balance that wander."""
    rng = np.random.default_rng(0)
    late, plans = rng.normal(0, 0.6, (2, n, n_months)), rng.integers(2, size=n)
    states, odds = np.zeros((n, n_months), int), np.log([[0.9, 0.09, 0.01], [0.3, 0.62, 0.08]])
    for month in range(1, n_months):
        late[..., month] += 0.8 * late[..., month - 1]
        drive = 0.3 * late[1, :, month - 1] - 0.7 * late[0, :, month - 1] - 0.5 * plans
        scores = odds[np.minimum(states[:, month - 1], 1)] + np.outer(drive, [0, 1, 1.5])
        drawn = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        states[:, month] = np.where(states[:, month - 1] >= 2, 3, drawn)
    table = pd.DataFrame({"usage": late[0].ravel(), "balance": late[1].ravel()}).assign(
        id=np.arange(n).repeat(n_months),
        month=np.tile(pd.date_range("2020", periods=n_months, freq="MS"), n),
        plan=pd.Categorical.from_codes(plans.repeat(n_months), ["basic", "pro"]),
        status=pd.Categorical.from_codes(
            np.minimum(states, 2).ravel(), ["active", "idle", "churned"]
        ),
    )
    return table[states.ravel() < 3]


def decisions() -> None:
    table, question = subscribers(100_000), Question(["churned"], ["usage", "balance"], ["plan"])
    theirs = seconds(lambda: question.fit_rival(table, 6))[0]
    model = question.model().set_params(absorbing=["churned"])
    plain = clone(model).set_params(past_exog=None).fit(table)
    live = table[(table["month"] == table["month"].max()) & (table["status"] != "churned")]
    coming = live[["id"]][:10_000].assign(month=table["month"].max() + pd.offsets.MonthBegin())
    staying = table[table["status"] != "churned"]
    works = {
        "`AutoMarkov.fit`": lambda: model.fit(table),
        "the risk of each within 6 steps": lambda: model.forecast_hitting_proba(
            staying, "churned", 6
        ),
        "the same without `past_exog`": lambda: plain.forecast_hitting_proba(staying, "churned", 6),
        "`explain`, 10⁴ rows": lambda: inspection.explain(model, coming, state="churned"),
    }
    print_header(f"10⁵ subscribers, {len(table):,} rows", "Time", "÷ LightGBM's fit for that risk")
    for name, work in works.items():
        spent = min(seconds(work)[0] for _ in range(2))
        print_row(name, duration(spent), f"{spent / theirs:.2f}")


def visits(n_pages: int = 5000, n: int = 20_000, length: int = 10) -> pd.DataFrame:
    """Each page links to 20, and popular pages are linked to most."""
    rng = np.random.default_rng(0)
    links = (n_pages * rng.random((n_pages, 20)) ** 2).astype(int)
    pages = np.empty((length, n), int)
    pages[0] = rng.integers(n_pages, size=n)
    for step in range(1, length):
        pages[step] = links[pages[step - 1], np.minimum(rng.geometric(0.3, n), 20) - 1]
    return pd.DataFrame({"visit": np.arange(n).repeat(length), "page": pages.T.ravel().astype(str)})


def memory() -> None:
    import skmarkov

    print_header("Fit", "Time", "Memory")
    rng = np.random.default_rng(0)
    shops = rng.integers(5000, size=21_000)
    units = rng.poisson(5 * rng.lognormal(0, 0.5, 5000)[shops])
    for name in LEVEL_MODELS:
        values = np.minimum(units // 4, 2) if name in LEVEL_MODELS[:3] else units
        table = pd.DataFrame({"y": values, "shop": pd.Categorical(shops)})
        model = getattr(skmarkov, name)(exog=["shop"])
        peak = peak_bytes(lambda model=model, table=table: model.fit(table))
        spent = seconds(lambda model=model, table=table: model.fit(table))[0]
        print_row(f"`{name}`, 21,000 rows, 5,000 levels", duration(spent), f"{peak / 1e6:.0f} MB")
    table, model = customers(420_000), LogisticChain(exog=EXOG, **KEYS)
    spent, peak = seconds(lambda: peak_bytes(lambda: model.fit(table)))
    print_row(
        "`LogisticChain`, 10⁷ rows",
        duration(spent),
        f"{peak / table.memory_usage().sum():.1f}× the table",
    )


LEVEL_MODELS = [
    "LogisticChain", "LearnedChain", "BiCNAR", "AutoMarkov", "AdaptiveCounts", "CountCNAR",
    "INGARCH", "GaussianChain", "ForestTransition", "PrecipitationGLM",
]  # fmt: skip


def report(only: str = "") -> None:
    for part in (labels, counts, ratios, decisions, memory):
        if only in part.__name__:
            with threadpool_limits(1):
                part()
            print()
