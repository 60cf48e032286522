"""The risk of entering a state within some steps, beside a LightGBM trained for that alone."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy.records import DATA, read
from benchmarks.measure import duration, print_header, print_row
from skmarkov import AutoMarkov

KEYS = {"sequence": "id", "time": "month", "target": "status"}


class Question(NamedTuple):
    states: list[str]
    past: list[str]
    static: list[str]

    def inputs(self, table: pd.DataFrame) -> pd.DataFrame:
        """What an analyst would give LightGBM about each row and those before it."""
        codes = table["status"].astype("category").cat.codes.astype(float)
        by_id, is_in = codes.groupby(table["id"]), table["status"].isin(self.states)
        columns = {f"lag{k}": by_id.shift(k) for k in range(6)}
        age = by_id.cumcount()
        columns |= {"age_in_months": age, "month": table["month"].dt.month}
        columns["run"] = age - age.where(codes != by_id.shift()).ffill()
        columns["share"] = is_in.groupby(table["id"]).cumsum() / (age + 1)
        for name in self.past:
            columns |= {f"{name}{k}": table[name].groupby(table["id"]).shift(k) for k in range(3)}
        return pd.DataFrame(columns).join(table[self.static])

    def outcomes(self, table: pd.DataFrame, steps: int) -> pd.Series:
        """Whether it enters in the next steps; NaN if it is there already, or the rows end."""
        is_in = table["status"].isin(self.states).astype(float)
        ahead = sum(is_in.groupby(table["id"]).shift(-k) for k in range(1, steps + 1))
        return np.sign(ahead).where(is_in == 0)

    def fit_rival(self, table: pd.DataFrame, steps: int, **options: Any) -> Any:
        from lightgbm import LGBMClassifier

        y = self.outcomes(table, steps).dropna()
        return LGBMClassifier(n_jobs=1, verbose=-1, **options).fit(
            self.inputs(table).loc[y.index], y
        )

    def tuned_rival(self, table: pd.DataFrame, steps: int) -> Any:
        """Its leaves and rounds are chosen on a quarter of the sequences."""
        is_held, y = table["id"] % 4 == 1, self.outcomes(table, steps)

        def brier(options: dict[str, int]) -> float:
            rival = self.fit_rival(table[~is_held], steps, **options)
            return (
                (rival.predict_proba(self.inputs(table[is_held]))[:, 1] - y[is_held]) ** 2
            ).mean()

        grid = [{"num_leaves": x, "n_estimators": n} for x in (4, 8, 31) for n in (30, 100, 300)]
        return self.fit_rival(table, steps, **min(grid, key=brier))

    def model(self) -> AutoMarkov:
        return AutoMarkov(past_exog=self.past or None, static_exog=self.static, **KEYS)


Fold = tuple[pd.DataFrame, pd.DataFrame, list[Any]]  # to fit, to test, and the cutoffs


def credit_cards() -> tuple[Question, Iterator[Fold]]:
    """Six months hold no earlier window to learn from, so a third of the accounts is held out."""
    table = pd.read_csv(DATA / "credit_cards.csv.gz", parse_dates=["month"])
    table = table.rename(columns={"account": "id"})
    months, parts = table["month"].unique(), table["id"] % 3
    folds = ((table[parts != i], table[parts == i], list(months[:3])) for i in range(3))
    return Question(
        sorted(set(table["status"]) - {"current"}), ["bill", "payment"], ["limit", "age"]
    ), folds


def school_leavers() -> tuple[Question, Iterator[Fold]]:
    """Every half year from the third on, all are fitted to the months until then."""
    wide = read("mvad")
    static = list(wide.columns[2:14])
    table = wide.drop(columns="weight").melt(["id", *static], None, "month", "status")
    table["month"] = pd.to_datetime(table["month"], format="%b.%y")
    table[static] = 1 * (table[static] == "yes")
    table, cutoffs = table.sort_values(["id", "month"]), table["month"].unique()[29:66:6]
    folds = ((table[table["month"] <= x], table, [x]) for x in cutoffs)
    return Question(["joblessness"], [], static), folds


CASES = {
    "Credit cards: late": (credit_cards, [3, 5]),
    "School leavers: jobless": (school_leavers, [3, 6]),
}


def calibration_error(risks: pd.Series, outcomes: pd.Series) -> float:
    """The mean gap between risk and outcome, over five groups of equal size."""
    return (
        (risks - outcomes)
        .groupby(pd.qcut(risks.rank(method="first"), 5), observed=True)
        .mean()
        .abs()
        .mean()
    )


def run() -> None:
    names = ["LightGBM", "`AutoMarkov`"]
    print_header(
        "Question", "Steps", "Share who enter", *(f"Mean risk, {x}" for x in names),
        *(f"Brier, {x}" for x in ["constant", *names]), *(f"Calibration error, {x}" for x in names),
    )  # fmt: skip
    seconds = np.zeros(2)
    for title, (load, horizons) in CASES.items():
        (question, folds), found = load(), []
        for train, test, cutoffs in folds:
            times = [time.process_time()]
            rivals = {steps: question.tuned_rival(train, steps) for steps in horizons}
            times.append(time.process_time())
            model, inputs = question.model().fit(train), question.inputs(test)
            for cutoff in cutoffs:
                history, is_origin = test[test["month"] <= cutoff], test["month"] == cutoff
                risks = model.forecast_hitting_proba(history, question.states, max(horizons))
                risks = risks["hitting_proba"].to_numpy().reshape(-1, max(horizons))
                for steps, rival in rivals.items():
                    theirs = rival.predict_proba(inputs[is_origin])[:, 1]
                    rows = question.outcomes(test, steps)[is_origin].to_frame("y")
                    found.append(rows.assign(steps=steps, theirs=theirs, ours=risks[:, steps - 1]))
            seconds += np.diff([*times, time.process_time()])
        for steps, rows in pd.concat(found, ignore_index=True).dropna().groupby("steps"):
            y, risks = rows["y"], [rows["theirs"], rows["ours"]]
            print_row(
                title, str(steps), *(f"{x.mean():.3f}" for x in [y, *risks]),
                *(f"{((x - y) ** 2).mean():.4f}" for x in [y.mean(), *risks]),
                *(f"{calibration_error(x, y):.3f}" for x in risks),
            )  # fmt: skip
    print("\nLightGBM took {} with its tuning, and ours {}.".format(*map(duration, seconds)))
