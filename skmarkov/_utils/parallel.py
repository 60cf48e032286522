"""Independent jobs through joblib, with an optional progress bar."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from contextvars import copy_context
from typing import Any, TypeVar

import joblib
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed

from skmarkov._utils.validation import LARGEST_COUNT

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_jobs(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    *,
    progress: str | None = None,
    prefer: str | None = None,
) -> list[Result]:
    """`function` of each item, in order. `progress` is the bar's title; None shows no bar."""
    check_n_jobs(n_jobs)
    if len(items) == 1:
        return [function(items[0])]
    if n_jobs is not None and items:
        n_jobs = min(int(n_jobs), len(items))  # joblib starts every worker, needed or not
    backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
    is_serial = joblib.effective_n_jobs(n_jobs) == 1
    if not (is_serial or getattr(backend, "uses_threads", False)):
        return _run(Parallel, [delayed(function)(x) for x in items], n_jobs, progress, prefer)
    # scikit-learn's own jobs would reset the warning filters, which all the threads share.
    jobs: list[Any] = [
        (copy_context().run, (_configured, get_config(), function, x), {}) for x in items
    ]
    # Its estimators swap them too, and in several threads at once may fail to swap them back.
    with nullcontext() if is_serial else warnings.catch_warnings():
        return _run(joblib.Parallel, jobs, n_jobs, progress, prefer)


def _run(
    pool: Any, jobs: list[Any], n_jobs: int | None, progress: str | None, prefer: str | None
) -> list[Any]:
    if progress is None:  # not every backend can yield results one by one
        return list(pool(n_jobs, prefer=prefer)(jobs))
    try:
        parallel = pool(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:
        parallel = pool(n_jobs, prefer=prefer)
    return list(with_progress(parallel(jobs), progress, len(jobs)))


def _configured(config: dict[str, Any], function: Callable[[Item], Result], item: Item) -> Result:
    with config_context(**config):
        return function(item)


def with_progress(
    items: Iterable[Item], title: str | None, total: int | None = None
) -> Iterable[Item]:
    if title is None:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=title, total=total)


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not hasattr(n_jobs, "__index__") or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
    if n_jobs is not None and int(n_jobs) > LARGEST_COUNT:
        raise ValueError(
            f"n_jobs must be at most {LARGEST_COUNT}; got {n_jobs}. -1 uses every core."
        )
