"""Every public integer argument, far too large: each call must answer or be refused in seconds.

The arguments are found by inspection. Each call is first made with a small value, which compiles
its kernels and shows that a refusal is owed to the size. The large value runs in a capped fork.
"""

import inspect
import multiprocessing
import pkgutil
import re
import resource
import signal
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier
from sklearn.pipeline import make_pipeline

import skmarkov as skm
from benchmarks.limits import MEMORY_CAP
from benchmarks.measure import duration, print_header, print_row
from skmarkov._base._access import is_model, traits_of

SECONDS = 15
HUGE, LONG = 10**9, 500_000
N_ROWS = 1000
# These ask for so many repetitions or workers, so they are tried at HUGE alone.
REPEATS = {"n_resamples", "n_init", "n_draws", "n_jobs", "max_iter", "random_state"}
# Integers that no annotation shows, and how each is passed.
UNMARKED: dict[str, Callable[[int], Any]] = {
    **dict.fromkeys(["lags", "horizons"], lambda n: (1, n)),
    **dict.fromkeys(["by", "cv", "days", "freq", "n_samples", "n_windows"], int),
    "basis": lambda n: [(1,), (n,)],
}

_RNG = np.random.default_rng(0)
COUNTS = _RNG.binomial(3, 0.4, N_ROWS).astype(float)
COUNTS[[100, 101, 500]] = np.nan
AMOUNTS, EVENTS = COUNTS * _RNG.exponential(2, N_ROWS), np.minimum(COUNTS, 1)
DAYS = pd.date_range("2000", periods=N_ROWS)
MATRIX = np.array([[0.6, 0.4], [0.3, 0.7]])
CHAIN = skm.MarkovChain.from_params(MATRIX)

# Values for the required arguments, and for the optional ones without which a call does nothing.
GIVEN: dict[str, dict[str, Any]] = {
    "": {
        **dict.fromkeys(["k", "order", "steps", "length", "days"], 2),
        **dict.fromkeys(["left", "right"], 0),
        "chain": CHAIN,
        "null": CHAIN,
        "alternative": skm.MarkovChain(2),
        "models": [skm.MarkovChain()],
        "statistic": "transition_matrix_",
        "n_windows": 100,
        "duration": 5.0,
        "coef": [0.1, 0.2, 0.1],
        "transition_matrix": np.tile(MATRIX, (2, 1)),
    },
    "MCCO.from_params": {"assignments": [-1, 0], "transition_matrices": [MATRIX]},
    "MTD.from_params": {"weights": [0.5, 0.5], "transition_matrix": MATRIX},
    "NonparametricTransition.from_params": {"representatives": [[0.0, 0.0], [1.0, 1.0]],
                                            "transition_matrix": MATRIX},
    "SpatioTemporalCNAR.from_params": {"coef": [[0.1, 0.2]]},
    "analysis.path_classes": {"model": CHAIN},
    "stats.homogeneity_test": {"by": 2},
    "stats.transition_test": {"null": np.tile(MATRIX, (2, 1)), "lags": (1, 2)},
    "stats.transition_test_power": {
        "null": np.tile(MATRIX, (2, 1)), "alternative": np.full((4, 2), 0.5), "lags": (1, 2),
    },
}  # fmt: skip
SUBJECTS = {
    "pipeline.forecast_quantiles": skm.BiCNAR,
    "plot.context_tree": skm.VLMC,
    "plot.count_spectrum": skm.MarkovRenewal,
    "plot.variance_time": skm.MarkovRenewal,
}


class Case(NamedTuple):
    owner: str
    argument: str
    call: Callable[..., Any]  # of the argument, by keyword

    def run(self, value: int) -> None:
        self.call(**{self.argument: UNMARKED.get(self.argument, int)(value)})


def series_for(estimator: Any) -> Any:
    kind = traits_of(estimator).kind if is_model(estimator) else "labels"
    values = {"events": EVENTS, "rain": AMOUNTS, "real": AMOUNTS}.get(kind, COUNTS)
    values = AMOUNTS if isinstance(estimator, skm.Discretizer) else values
    return pd.Series(values, DAYS) if isinstance(estimator, skm.Seasonal) else values


@cache
def fitted(kind: type) -> Any:
    return fit(kind())


def fit(estimator: Any) -> Any:
    if is_classifier(estimator):
        return estimator.fit([EVENTS[:500], EVENTS[500:]], [0, 1])
    return estimator.fit(series_for(estimator))


def use(made: Any) -> None:
    """Put a new estimator, splitter or scorer to work, since it checks its arguments only then."""
    if isinstance(made, BaseEstimator):
        method = "transform" if hasattr(made, "transform") else "score"
        getattr(fit(made), method)(series_for(made))
    elif hasattr(made, "split"):
        list(made.split(pd.Series(COUNTS, DAYS)))


def call(owner: str, function: Callable[..., Any], kind: type, **arguments: Any) -> None:
    """Call a function, or a method of a fitted `kind`, with all else that it needs."""
    model, own = fitted(kind), GIVEN.get(owner, {})
    X = EVENTS if owner.startswith("stats.") and kind is skm.MarkovChain else series_for(model)
    if owner.startswith("stats.") and kind is skm.MarkovChain:
        model = kind().fit(X)
    known = GIVEN[""] | {"model": model, "X": X}
    if owner.startswith("pipeline."):
        known["estimator"] = make_pipeline(kind()).fit(X)
    if owner.endswith("series_scorer") and not traits_of(model).has_likelihood:
        own = {"metric": "crps"}
    required = {
        name: known[name]
        for name, each in inspect.signature(function).parameters.items()
        if each.default is each.empty
        and each.kind is not each.VAR_KEYWORD
        and name not in own | arguments
    }
    result = function(**required | own | arguments)
    if isinstance(function, type):
        use(result)
    elif owner.endswith("from_params"):
        result.sample(10, random_state=0)
    elif owner.endswith("_scorer"):
        result(fitted(skm.MarkovImputer) if "imputation" in owner else model, X)


def public_members() -> dict[str, Any]:
    names = [each.name for each in pkgutil.iter_modules(skm.__path__) if each.name[0] != "_"]
    found: dict[Any, str] = {}
    for prefix, module in [("", skm), *((f"{n}.", import_module(f"skmarkov.{n}")) for n in names)]:
        for name in module.__all__:
            if callable(member := getattr(module, name)):
                found.setdefault(member, prefix + name)
    return {name: member for member, name in found.items()}


def callables() -> Iterator[tuple[str, Callable[..., Any], type]]:
    members = public_members()
    models = [each for each in members.values() if isinstance(each, type) and hasattr(each, "aic")]
    for name, member in members.items():
        if not isinstance(member, type):
            # A horizon costs each process something else.
            for kind in models if name.endswith("series_scorer") else [None]:
                label = f"{kind.__name__} by {name}" if kind else name
                yield label, member, kind or SUBJECTS.get(name, skm.MarkovChain)
        elif hasattr(member, "fit") or hasattr(member, "split"):
            yield name, member, skm.MarkovChain
            for method, function in inspect.getmembers(member, inspect.isroutine):
                if method[0] != "_" and function.__module__.startswith("skmarkov"):
                    made = fitted(member) if hasattr(member, "fit") else member()
                    if hasattr(made, method):
                        yield f"{name}.{method}", getattr(made, method), member


def cases() -> Iterator[Case]:
    for owner, function, kind in callables():
        for name, each in inspect.signature(function).parameters.items():
            if name == "freq" and owner.startswith("Seasonal"):  # the step of dates is no integer
                continue
            if name == "max_count" and hasattr(fitted(kind), "predict_proba"):  # it is refused
                continue
            if name in UNMARKED or re.search(r"\bint\b", str(each.annotation)):
                yield Case(owner, name, partial(call, owner, function, kind))


def _capped(case: Case, value: int, pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    signal.alarm(SECONDS)
    try:
        case.run(value)
        pipe.send("answered")
    except Exception as error:
        source = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        is_ours = isinstance(error, ValueError) and source.is_relative_to(skm.__path__[0])
        pipe.send("refused" if is_ours else f"{type(error).__name__}: {error}"[:100])


def outcome(case: Case, value: int) -> tuple[str, float]:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child, began = context.Process(target=_capped, args=(case, value, sender)), time.perf_counter()
    child.start()
    child.join()
    stopped = "too slow" if child.exitcode == -signal.SIGALRM else f"crashed ({child.exitcode})"
    return receiver.recv() if receiver.poll() else stopped, time.perf_counter() - began


def trouble_when_small(case: Case) -> str | None:
    """Why the call fails even with a small value, if it does."""
    for value in [1] if case.argument == "n_jobs" else [2, 3, 1, 50]:
        try:
            case.run(value)
        except Exception as error:
            trouble = f"untried, {type(error).__name__}: {error}"[:140]
        else:
            return None
    return trouble


def report(only: str = "") -> None:
    pyplot = import_module("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    print_header("Argument", "Value", "Outcome", "Time")
    tally = {"answered": 0, "refused": 0, "failed": 0}
    with warnings.catch_warnings(action="ignore"):
        for case in cases():
            if only not in (name := f"`{case.owner}({case.argument})`"):
                continue
            trouble = trouble_when_small(case)
            pyplot.close("all")
            is_work = case.argument in REPEATS or case.owner == "ForestTransition.sample"
            for value in [HUGE] if trouble or is_work else [HUGE, LONG]:
                found, seconds = (trouble, 0.0) if trouble else outcome(case, value)
                tally[found if found in tally else "failed"] += 1
                if found not in tally or seconds > 2:
                    print_row(name, f"{value:,}", found, duration(seconds))
    print("\n" + ", ".join(f"{count} {kind}" for kind, count in tally.items()))
    if tally["failed"]:
        raise SystemExit(1)
