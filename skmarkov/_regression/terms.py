"""The inputs of a regression or a learner. Each term names its columns, and makes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._inference.state_summary.columns import RUN
from skmarkov._inference.state_summary.past import Past
from skmarkov._series.cycles import Calendar
from skmarkov._series.setting import Covariate, Setting
from skmarkov._utils.codes import START
from skmarkov._utils.validation import Array

_DENSE_COLUMNS = 64  # of a table


@dataclass(frozen=True)
class Cases:
    """Steps to predict. For a model of states, each has a row of `pasts` that `past` can read."""

    setting: Setting
    steps: Array
    past: Past = Past(0, (), 0)  # noqa: RUF009
    pasts: Any = None
    overall: Any = None  # the shares of the states in training

    @cached_property
    def lags(self) -> Array:
        """The states, then one code for a step before the sequence and one for a missing step."""
        lags = self.past.lags(self.pasts)
        return np.where(lags >= 0, lags, self.past.n_states + (lags != START))

    @cached_property
    def log_shares(self) -> Array:
        return self.past.log_ratios(self.pasts, self.overall)

    @property
    def run_lengths(self) -> Array:
        return self.pasts[:, RUN]


class Term(NamedTuple):
    """`read` gives a row of numbers for each case, or else a code that picks a row of `table`."""

    name: str
    labels: list[str]  # of its columns
    read: Callable[[Cases], Array]
    table: Any = None  # sparse if it is wide

    def values(self, cases: Cases) -> Array:
        values = self.read(cases)
        return values[:, None] if self.table is None and values.ndim == 1 else values


def labels_of(terms: Sequence[Term]) -> list[str]:
    return [label for term in terms for label in term.labels]


def linear_terms(calendar: Calendar, covariates: Sequence[Covariate]) -> list[Term]:
    """Those of a regression with an intercept: the covariates, the harmonics, and the position."""
    terms = [covariate(i, each) for i, each in enumerate(covariates)]
    terms += [harmonics(calendar, i) for i in range(len(calendar.cycles))]
    return terms + [LOG_POSITION] * bool(calendar.n_positions)


def tree_calendar(calendar: Calendar, n_waves: int | None = None) -> list[Term]:
    """Trees can cut a phase or a position anywhere."""
    cycles = range(len(calendar.cycles))
    terms = [term for i in cycles for term in (phase(calendar, i), harmonics(calendar, i, n_waves))]
    return terms + [POSITION] * bool(calendar.n_positions)


def covariate(index: int, described: Covariate, kept: Array | None = None) -> Term:
    """A category has a column for each `kept` level; by default, for each seen after the first.

    A missing level has the typical mixture of the others' effects.
    """
    name, levels, typical, groups, n_groups = described
    if levels is None:
        return Term(f"exog {index}", [str(name)], lambda x: x.setting.values(index, x.steps))
    codes, names = np.arange(len(levels) + 1), [f"{name}={level}" for level in levels.tolist()]
    if kept is None:
        codes[:-1][typical == 0] = len(levels)  # an unseen level is as good as missing
        kept = np.flatnonzero(typical)[1:]
    columns, labels = _places(kept, len(levels)), [names[i] for i in kept]
    if groups is not None:
        columns, labels = groups - 1, [f"{name}=group {i}" for i in range(1, n_groups)]
    table = indicator_table(columns, len(labels), typical[None])
    return Term(f"exog {index}", labels, lambda x: codes[x.setting.values(index, x.steps)], table)


def typical_row(terms: Sequence[Term], covariates: Sequence[Covariate]) -> Array:
    """The columns of the covariates' terms where all are missing."""
    pairs = zip(terms, covariates, strict=True)
    rows = [[x.typical] if t.table is None else x.typical @ t.table[:-1] for t, x in pairs]
    return np.concatenate([[], *rows])


def harmonics(calendar: Calendar, index: int, n_waves: int | None = None) -> Term:
    cycle = calendar.cycles[index]
    return Term(
        f"cycle {cycle.name}", cycle.labels[:n_waves],
        lambda x: x.setting.harmonics(index, x.steps)[:, :n_waves],
    )  # fmt: skip


def phase(calendar: Calendar, index: int) -> Term:
    name = calendar.cycles[index].name
    return Term(f"phase {name}", [f"{name}_phase"], lambda x: x.setting.phases[index, x.steps])


POSITION = Term("position", ["position"], lambda x: x.setting.positions[x.steps])
LOG_POSITION = Term("log position", ["log_position"], lambda x: np.log1p(POSITION.read(x)))


def lag(number: int, labels: list[str], kept: Array, typical: Array) -> Term:
    """Indicators of the `kept` states. A missing step is `typical`, and one before the start 0."""
    unknown = np.stack([0 * typical, typical])
    table = indicator_table(_places(kept, len(typical)), len(kept), unknown)
    return Term(f"lag_{number}", labels, lambda x: x.lags[:, number - 1], table)


def shares(labels: list[str], kept: Array) -> Term:
    """Of the `kept` states in the past, at one rate after another."""

    def read(cases: Cases) -> Array:
        return cases.past.shares(cases.pasts, cases.overall)[..., kept].reshape(
            len(cases.steps), -1
        )

    return Term("shares", labels, read)


def indicator_table(columns: Array, n_columns: int, mixtures: Array) -> Any:
    """A row for each level, with a 1 in its column unless that is -1; then mixtures of the rows."""
    levels = np.flatnonzero(columns >= 0)
    if n_columns <= _DENSE_COLUMNS:
        table = np.zeros((len(columns), n_columns))
        table[levels, columns[levels]] = 1
        return np.vstack([table, mixtures @ table])
    ones = np.ones(len(levels)), (levels, columns[levels])
    rows = sparse.csr_array(ones, (len(columns), n_columns))
    return sparse.csr_array(sparse.vstack([rows, sparse.csr_array(mixtures) @ rows]))


def _places(kept: Array, size: int) -> Array:
    places = np.full(size, -1)
    places[kept] = np.arange(len(kept))
    return places
