"""What `MarkovImputer("auto")` does: the model of each column, from a trial on hidden values."""

from collections.abc import Callable
from dataclasses import replace
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.gaussian.system import affordable_order
from skmarkov._series.labels import missing_rows
from skmarkov._series.layout import Layout
from skmarkov._series.table import Table
from skmarkov._utils.validation import naming
from skmarkov.gaussian import GaussianChain
from skmarkov.impute._candidates import Candidate, Options, options_for
from skmarkov.impute._codings import coded
from skmarkov.impute._related import related
from skmarkov.impute._trial import Result, Trial

_MOST_STEPS, _MOST_VALUES, _LEAST_STEPS = 30_000, 2**19, 3000  # in the trial
_ORDERS = (3, 9, 27)  # the last reaches the day before in hourly data


class Row(NamedTuple):
    """One model that was tried for a column."""

    column: Any
    model: str
    chosen: bool
    given: tuple[Any, ...]  # the other columns that it reads
    crps: float = np.nan
    rmse: float = np.nan
    brier: float = np.nan
    failure: str = ""


def choose(
    table: Table, layout: Layout, modelled: list[int], lay_out: Callable[[Table], Layout],
    strategy: str, causal: bool,
) -> tuple[dict[int, Candidate], list[Row]]:  # fmt: skip
    """The model of each column, and the record of the trial. `lay_out` reads a part of X."""
    options = {}
    for i in modelled:
        with naming(table.names[i], len(modelled) > 1 or isinstance(table.names[i], str)):
            options[i] = options_for(table.columns[i], i, layout)
    part = _part_to_try(table, layout, modelled)
    is_labels = {i: each.is_labels for i, each in options.items()}
    trial = Trial(part, layout if part is table else lay_out(part), is_labels, strategy, causal)
    results = {i: [trial.run(each)[i] for each in options[i].alone] for i in modelled}
    chosen = {i: _pick(results[i]) for i in modelled}
    for group in _groups(table, layout, options):
        scales = _scales([options[i] for i in group], [results[i] for i in group])
        best = _joint(trial, group, scales)
        for i in group:
            results[i].append(best[i])
            chosen[i] = _pick([chosen[i], best[i]])
    rows = [_row(table, i, result, result is chosen[i]) for i in modelled for result in results[i]]
    return {i: result.candidate for i, result in chosen.items()}, rows


def _pick(results: list[Result]) -> Result:
    """The first, unless others clearly beat it."""
    better = [result for result in results[1:] if result.clearly_beats(results[0])]
    return min(better, key=lambda result: result.error, default=results[0])


def _part_to_try(table: Table, layout: Layout, modelled: list[int]) -> Table:
    """Of a long table, the stretch of steps in which the columns are best observed."""
    size = int(np.clip(_MOST_VALUES // len(modelled), _LEAST_STEPS, _MOST_STEPS))
    if layout.n_steps <= size:
        return table
    firsts = np.linspace(layout.n_steps - size, 0, 50).astype(int)
    merits = np.zeros(len(firsts))
    for i in modelled:
        seen = np.append(0, layout.to_grid(~missing_rows(table.columns[i]), False).cumsum())
        merits += np.log1p(seen[firsts + size] - seen[firsts])
    # The best observed stretch may have no gaps to imitate, so the latest good one is taken.
    first = firsts[np.argmax(merits >= merits.max() - np.log(2))]
    rows = np.flatnonzero((layout.row_steps >= first) & (layout.row_steps < first + size))
    keys = table.keys and table.keys._replace(labels=table.keys.labels[rows])
    return replace(table.take(rows), keys=keys, frame=None)


def _groups(table: Table, layout: Layout, options: dict[int, Options]) -> list[list[int]]:
    codings = {i: each.coding for i, each in options.items() if each.coding is not None}
    if len(codings) < 2:
        return []
    members = list(codings)
    scores = np.array(coded(table.select(members), list(codings.values())).columns)
    groups = related(layout.to_grid(scores, np.nan), [each.width for each in codings.values()])
    return [[members[i] for i in group] for group in groups]


def _joint(trial: Trial, group: list[int], scales: list[list[Any]]) -> dict[int, Result]:
    """The best model of the columns together: the best of the scales, then ever more lags."""

    def loss(found: dict[int, Result]) -> float:
        losses = [result.error for result in found.values() if result.losses]
        return float(np.log(np.add(losses, 1e-300)).mean()) if losses else np.inf

    best = min((trial.run(Candidate(GaussianChain(1), group, each)) for each in scales), key=loss)
    codings = best[group[0]].candidate.codings or []
    count = min(np.count_nonzero(~missing_rows(trial.table.columns[i])) for i in group)
    most = affordable_order(sum(each.width for each in codings), int(count))
    for order in sorted({min(each, most) for each in _ORDERS} - {1}):
        longer = trial.run(Candidate(GaussianChain(order), group, codings))
        if not loss(longer) < loss(best):
            break
        best = longer
    return best


def _scales(options: list[Options], results: list[list[Result]]) -> list[list[Any]]:
    """The columns as they are; and on the scales that suit each alone, if those differ."""
    plain, suited = [each.coding for each in options], list[Any]()
    for coding, tried in zip(plain, results, strict=True):
        own = [each for each in tried if each.candidate.codings]
        suited += (own and _pick(own).candidate.codings) or [coding]
    return [plain] if all(map(is_, plain, suited)) else [plain, suited]


def _row(table: Table, position: int, result: Result, is_chosen: bool) -> Row:
    given = tuple(table.names[i] for i in result.candidate.group if i != position)
    name, names = result.candidate.name(position), table.names
    return Row(names[position], name, is_chosen, given, failure=result.failure, **result.errors)
