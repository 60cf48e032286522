"""Long tables: fitting beside pandas, and serving after histories of any length."""

from copy import copy

import numpy as np
import pandas as pd

from benchmarks.measure import best_time, duration, peak_bytes, print_header, print_row
from skmarkov import MarkovChain, MarkovFeatures

KEYS = {"sequence": "customer", "time": "month", "target": "status"}


def customers(n_customers: int, n_months: int) -> pd.DataFrame:
    """One row for each customer and month, shuffled."""
    rng = np.random.default_rng(0)
    who, when = np.divmod(rng.permutation(n_customers * n_months), n_months)
    months = pd.date_range("2000-01", periods=n_months, freq="MS")
    status = pd.Categorical.from_codes(rng.integers(4, size=len(who)), list("abcd"))
    return pd.DataFrame({"customer": 7 * who + 1000, "month": months[when], "status": status})


def by_pandas(table: pd.DataFrame) -> np.ndarray:
    table = table.sort_values(["customer", "month"])
    return pd.crosstab(table.groupby("customer")["status"].shift(), table["status"]).to_numpy()


def fitting() -> None:
    table = customers(10**6, 10)
    ours, model = best_time(lambda: MarkovChain(**KEYS).fit(table))
    theirs, counts = best_time(lambda: by_pandas(table))
    np.testing.assert_array_equal(model.counts_, counts)
    share = peak_bytes(lambda: MarkovChain(**KEYS).fit(table)) / table.memory_usage().sum()
    print_header("Work", "Ours", "pandas", "Ratio", "Memory beside the table's")
    times = duration(ours), duration(theirs), f"{theirs / ours:.1f}×"
    print_row("`MarkovChain.fit`, 10⁷ shuffled rows, 10⁶ customers", *times, f"{share:.1f}×")


def serving() -> None:
    print()
    print_header("Months of history", "`predict_proba`", "`MarkovFeatures.transform`", "`update`")
    for n_months in (10, 30, 100):
        print_row(str(n_months), *map(duration, serving_times(customers(10**5, n_months + 1))))


def serving_times(table: pd.DataFrame) -> list[float]:
    is_new = table["month"] == table["month"].max()
    past, new = table[~is_new], table[is_new]
    model = MarkovChain(2, **KEYS).fit(past)
    features = MarkovFeatures(features=["proba", "run_length"], **KEYS).fit(past)
    works = [model.predict_proba, features.transform, lambda rows: copy(model).update(rows)]
    return [best_time(lambda work=work: work(new))[0] for work in works]


def report(only: str = "") -> None:
    for part in (fitting, serving):
        if only in part.__name__:
            part()
