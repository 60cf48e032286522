"""One table that ranks candidate models."""

import time
from dataclasses import dataclass, field
from functools import partial
from inspect import signature
from itertools import pairwise
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmarkov._base._access import complete_cells, fitted_on, process_of
from skmarkov._base._estimator import is_frozen
from skmarkov._base._pipelines import layout_for
from skmarkov._base._typing import Metric, RankBy
from skmarkov._distributions.base import floor_impossible
from skmarkov._series.folds import split_in_time
from skmarkov._series.layout import Layout
from skmarkov._series.rows import take_rows
from skmarkov._tools.following import Scored, actual_values, follow
from skmarkov._utils.criteria import information_criterion
from skmarkov._utils.naming import by_name
from skmarkov._utils.parallel import run_jobs
from skmarkov._utils.validation import (
    Array,
    DataWarning,
    check_bounded,
    check_option,
    held_warnings,
    repeat_warnings,
)
from skmarkov.metrics import series_scorer

_COLUMNS = ["score", "score_std", "log_likelihood", "n_parameters", "aic", "bic", "n_windows"]


def compare_models(
    models: Any,
    X: Any,
    cv: Any = None,
    n_jobs: int | None = None,
    *,
    scoring: Any = None,
    rank_by: RankBy = "score",
    max_order: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Rank models by their held-out score, beside information criteria on common rows.

    The models must predict the same thing. Log probabilities do not compare with the continuous
    ranked probability score (CRPS) of real values, nor do scores on different binnings or in
    different units; such a list raises an error.

    Parameters
    ----------
    models : list or dict
        Models, or pipelines that end in one. A dict's keys name them.
    X : Series, DataFrame or array-like
        The series. A long table is read by the models' own `sequence`, `time` and `target`.
    cv : int, splitter or list of folds, optional
        By default five time-ordered folds, as from ``TimeSeriesSplit``. Several sequences are cut
        at common times, as by `PanelSplit`. A splitter that takes groups, such as ``GroupKFold``,
        gets the sequences. Every test row is scored given all the earlier rows of its sequence.
    n_jobs : int, optional
        Candidates run in parallel through joblib.
    scoring : str or callable, optional
        The held-out score, in place of the models' own: a scorer such as
        ``series_scorer("pinball", range(1, 14))``, the name of one of its metrics, or any scorer of
        scikit-learn's. Only `series_scorer` sees the rows before a test fold; the others get the
        fold alone, with its values as ``y``. Models of counts and of real values then compare.
    rank_by : {"score", "bic", "aic"}, default="score"
        What to sort by: the held-out score, or the Bayesian or Akaike's information criterion.
    max_order : int, optional
        Take the criteria on rows that follow at least this many observed steps; by default the
        largest fitted order.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    DataFrame
        Best first, one row per model:

        - ``score``, ``score_std``: the mean and standard deviation of ``score`` over the folds,
          on rows observed in X.
        - ``log_likelihood``, ``n_parameters``, ``aic``, ``bic``, ``n_windows``: from a fit to the
          ``n_windows`` rows that have enough observed history for every candidate; NaN for models
          without ``aic``.
        - ``fit_time``: seconds for a fit to all of X.
        - ``error``: why a candidate failed, else missing. Such candidates come last.

    See Also
    --------
    AutoMarkov : Chooses and averages models by itself.
    skmarkov.plot.leaderboard : Draws the result.

    Examples
    --------
    >>> from skmarkov import MarkovChain, compare_models
    >>> x = MarkovChain.from_params([[0.9, 0.1], [0.3, 0.7]]).sample(2000, random_state=0)
    >>> models = {f"order {order}": MarkovChain(order, alpha=0.5) for order in (0, 1, 4)}
    >>> compare_models(models, x)["n_parameters"].to_dict()
    {'order 1': 2, 'order 4': 16, 'order 0': 1}
    """
    check_option("rank_by", rank_by, get_args(RankBy))
    check_bounded("max_order", max_order, 0, optional=True)
    candidates = by_name(models, "models")
    with held_warnings():  # the candidates warn
        folds = _folds(cv, layout_for(candidates.values(), X))
    job = partial(_try, X=X, folds=folds, scorer=_read_scorer(scoring))
    title = "Models" if verbose else None
    trials = dict(
        zip(
            candidates,
            run_jobs(job, list(candidates.values()), n_jobs, progress=title),
            strict=True,
        )
    )
    fitted = {name: trial.scored for name, trial in trials.items() if trial.scored is not None}
    _check_comparable(fitted, has_scorer=scoring is not None)
    repeat_warnings(each for trial in trials.values() for each in trial.warned)

    likely = {name: each for name, each in fitted.items() if each.traits.has_criteria}
    if len({each.traits.score_kind for each in likely.values()}) > 1:
        likely = {}  # a density does not compare with a probability
    if likely:
        order = max([max_order or 0, *(each.traits.order for each in likely.values())])
        common = np.logical_and.reduce([_complete_rows(each, order) for each in likely.values()])
        items = [(each, _ends_frozen(candidates[name])) for name, each in likely.items()]
        for name, row in zip(
            likely, run_jobs(partial(_criteria, rows=common), items, n_jobs), strict=True
        ):
            trials[name].row.update(row)
    elif fitted and rank_by != "score":
        raise ValueError("None of these models has aic or bic. Use rank_by='score'.")

    index = pd.Index(list(trials), name="model", tupleize_cols=False)
    result = pd.DataFrame(
        [trial.row for trial in trials.values()], index, [*_COLUMNS, "fit_time", "error"]
    )
    return result.sort_values(rank_by, ascending=rank_by != "score", kind="stable")


class _Fold(NamedTuple):
    train: Array
    shown: Array  # the rows that the model reads when it is scored
    test: Array  # the positions among them that count


@dataclass
class _Trial:
    row: dict[str, Any]
    scored: Scored | None = None
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)


def _read_scorer(scoring: Any) -> Any:
    if scoring is None or callable(scoring):
        return scoring
    if scoring in get_args(Metric):
        return series_scorer(scoring)
    from sklearn.metrics import get_scorer, get_scorer_names  # slow to import

    if scoring not in get_scorer_names():
        raise ValueError(
            f"scoring must be a scorer, one of {list(get_args(Metric))} or a name in "
            f"sklearn.metrics.get_scorer_names(); got {scoring!r}."
        )
    return get_scorer(scoring)


def _folds(cv: Any, layout: Layout) -> list[_Fold]:
    """Each test row is shown with all the earlier rows of its sequence."""
    cv, steps = 5 if cv is None else cv, layout.row_steps
    folds, sequences = [], layout.sequences_of_rows()
    for train, test in split_in_time(cv, layout):
        lasts = np.full(layout.n_sequences, -1)
        np.maximum.at(lasts, sequences[test], steps[test])
        shown = np.flatnonzero(steps <= lasts[sequences])
        folds.append(_Fold(np.sort(train), shown, np.searchsorted(shown, test)))
    return folds


def _try(model: Any, X: Any, folds: list[_Fold], scorer: Any) -> _Trial:
    with held_warnings() as said:
        try:
            scores = [_held_out_score(model, X, fold, scorer) for fold in folds]
            # The folds repeat, in other words, what the whole of X warns of.
            said[:] = [each for each in said if each[1] is not DataWarning]
            began = time.perf_counter()
            fitted = clone(model).fit(X, None)
            row = {"fit_time": time.perf_counter() - began}
            row |= {"score": float(np.mean(scores)), "score_std": float(np.std(scores))}
            scored = follow(fitted, X)
        except Exception as error:
            return _Trial({"error": f"{type(error).__name__}: {error}"})
    return _Trial(row, scored, said)


def _held_out_score(model: Any, X: Any, fold: _Fold, scorer: Any) -> float:
    fitted, shown = clone(model).fit(take_rows(X, fold.train), None), take_rows(X, fold.shown)
    if isinstance(scorer, type(series_scorer())):
        return scorer(fitted, shown, sample_weight=np.bincount(fold.test, None, len(fold.shown)))
    if scorer is not None:
        return _by_any_scorer(scorer, fitted, take_rows(shown, fold.test))
    scored = follow(fitted, shown)
    scores = scored.process.scores()
    observed = scored.observed
    if len(scores) < len(observed):  # one score for a whole vector
        observed = np.atleast_2d(observed.any(axis=0))
    steps = scored.panel.layout.row_steps[fold.test]
    scores = scores[:, steps][observed[:, steps]]
    if np.isnan(scores).all():
        raise ValueError("A test fold has no observed value. Use fewer folds.")
    return float(np.nanmean(scores))


def _by_any_scorer(scorer: Any, fitted: Any, test: Any) -> float:
    if len(signature(scorer).parameters) == 2:
        return float(scorer(fitted, test))
    scored = follow(fitted, test)
    rows = np.flatnonzero(scored.panel.layout.to_rows(scored.observed).all(axis=0))
    y = actual_values(scored.model, scored.table.take(rows))[0].reshape(-1, len(rows))
    return float(scorer(fitted, take_rows(test, rows), y[0] if len(y) == 1 else y.T))


def _check_comparable(fitted: dict[Any, Scored], *, has_scorer: bool) -> None:
    for (name, first), (other, second) in pairwise(fitted.items()):
        kinds = first.traits.score_kind, second.traits.score_kind
        if kinds[0] != kinds[1] and not has_scorer:
            raise ValueError(
                f"{name} is scored by {kinds[0]} and {other} by {kinds[1]}, which are different "
                "kinds of score. Compare them apart, or by one series_scorer, passed as scoring=."
            )
        if not _same_target(first, second):
            raise ValueError(
                f"{name} and {other} predict different things (other bins, thresholds, units or "
                "columns), so their scores are of different kinds. Transform X once, beforehand."
            )


def _same_target(first: Scored, second: Scored) -> bool:
    if first.observed.shape[0] != second.observed.shape[0]:
        return False
    seen = [each.panel.layout.to_rows(each.observed & each.panel.known) for each in (first, second)]
    a, b = (x.panel.layout.to_rows(x.numbers)[seen[0] & seen[1]] for x in (first, second))
    if not (first.traits.has_likelihood and second.traits.has_likelihood):
        # A vector is scored by its energy, not by column.
        ways = {x.traits.reads_vectors and not x.traits.needs_all_columns for x in (first, second)}
        one_way = len(first.observed) == 1 or len(ways) == 1
        return one_way and np.array_equal(a, b)
    return np.array_equal(pd.factorize(a)[0], pd.factorize(b)[0])


def _complete_rows(scored: Scored, order: int) -> Array:
    complete = complete_cells(scored.model, scored.panel.hiding(~scored.observed), order)
    return scored.panel.layout.to_rows(complete)


def _ends_frozen(model: Any) -> bool:
    final = model.steps[-1][1] if hasattr(model, "steps") else model
    return is_frozen(final) or is_frozen(model)


def _criteria(item: tuple[Scored, bool], rows: Array) -> dict[str, Any]:
    scored, frozen = item
    model, counted = scored.model, scored.panel.layout.to_grid(rows, False)
    try:
        if not frozen:
            model = fitted_on(model, scored.panel.restricted(counted))
        log_proba = process_of(model, scored.panel).log_proba()
        log_likelihood = float(floor_impossible(log_proba[counted]).sum())
        n_parameters, n_windows = model.n_parameters_, int(counted.sum())
        row = {
            "log_likelihood": log_likelihood,
            "n_parameters": n_parameters,
            "n_windows": n_windows,
        }
        for name in ("aic", "bic"):
            row[name] = information_criterion(name, log_likelihood, n_parameters, n_windows)
    except ValueError as error:
        return {"error": f"On the rows common to all candidates: {error}"}
    return row
