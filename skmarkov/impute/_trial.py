"""How well a model fills values that were hidden from it."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmarkov._base._access import fitted_on, learn_to_read
from skmarkov._series.labels import factorize, missing_rows
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import read_numbers
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array
from skmarkov.impute._candidates import Candidate
from skmarkov.impute._codings import Labels, coded
from skmarkov.impute._decoding import CodedGaps
from skmarkov.impute._hiding import openings, rounds
from skmarkov.impute._strategies import gaps_of

_LEVELS = (np.arange(15) + 0.5) / 15  # of the quantiles that stand for a distribution in its CRPS
_LEAST_VALUES = 30  # in a column, for a trial to say anything


class Result(NamedTuple):
    """Of one candidate in one column."""

    candidate: Candidate
    losses: Array | None  # summed over each hidden gap; None if there was no trial, or it failed
    n_values: int = 0
    failure: str = ""

    @property
    def loss(self) -> float:
        return np.inf if self.losses is None else float(self.losses.sum() / self.n_values)

    def clearly_beats(self, other: "Result") -> bool:
        """By a standard error, taken over the gaps."""
        if self.losses is None or other.losses is None:
            return self.losses is not None
        gains = other.losses - self.losses
        return bool(gains.sum() > gains.std() * np.sqrt(len(gains)))


class Trial:
    """Every candidate is fitted without the same hidden values, and then fills them."""

    def __init__(
        self, table: Table, layout: Layout, is_labels: dict[int, bool], strategy: str, causal: bool
    ) -> None:
        self.table, self.layout, self._is_labels = table, layout, is_labels
        self._by_means, self._causal = strategy == "marginal", causal
        seen = np.array([~missing_rows(table.columns[i]) for i in is_labels])
        known, is_row = (
            layout.to_grid(seen, False),
            layout.to_grid(np.ones(layout.n_rows, bool), False),
        )
        is_tried = known.sum(axis=1, keepdims=True) >= _LEAST_VALUES
        masks = np.array(list(rounds(known, is_row))) & is_tried
        self._hidden = dict(zip(is_labels, masks.swapaxes(0, 1), strict=True))

    def metric(self, position: int) -> str:
        return "brier" if self._is_labels[position] else "mse" if self._by_means else "crps"

    def run(self, candidate: Candidate) -> dict[int, Result]:
        """For each column of the candidate, which comes back with its labels calibrated."""
        if not any(self._hidden[i].any() for i in candidate.group):
            return dict.fromkeys(candidate.group, Result(candidate, None))
        try:
            with warnings.catch_warnings(action="ignore"):  # the final fit gives those that matter
                return self._scored(candidate, self._answers(candidate))
        except ValueError as error:
            return dict.fromkeys(candidate.group, Result(candidate, None, failure=str(error)))

    def _answers(self, candidate: Candidate) -> list[list[Array]]:
        """By column and round, what is said of the hidden values, in the order of their steps."""
        model, group, codings = candidate
        table = self.table.select(group)
        reader, panel = learn_to_read(
            model, coded(table, codings) if codings else table, self.layout
        )
        widths, answers = [each.width for each in codings] if codings else [1], []
        for masks in zip(*(self._hidden[i] for i in group), strict=True):
            shown = replace(panel.hiding(np.repeat(masks, widths, axis=0)), is_trial=True)
            gaps: Any = gaps_of(fitted_on(reader, shown), shown, self._causal)
            parts = CodedGaps(gaps, codings, table.columns).parts if codings else [gaps]
            answers.append([
                self._answer(part, i, bool(codings))[mask[self.layout.row_steps[part.rows]]]
                for i, part, mask in zip(group, parts, masks, strict=True)
            ])  # fmt: skip
        return [list(each) for each in zip(*answers, strict=True)]

    def _answer(self, gaps: Any, position: int, is_coded: bool) -> Array:
        if self._is_labels[position]:
            return gaps.means if is_coded else self._over_labels(gaps, position)
        if not self._by_means:
            return gaps.quantiles(_LEVELS)
        return gaps.point("marginal") if is_coded else gaps.fill("marginal", None, None)

    def _over_labels(self, gaps: Any, position: int) -> Array:
        """With a column for each label as `factorize` lists them."""
        labels = factorize(self.table.columns[position]).labels
        proba, states = gaps.marginals(), gaps.posterior.labels.tolist()
        return np.column_stack(
            [proba[:, states.index(x)] if x in states else 0 * proba[:, 0] for x in labels]
        )

    def _scored(self, candidate: Candidate, answers: list[list[Array]]) -> dict[int, Result]:
        codings, found = candidate.codings and list(candidate.codings), {}
        for place, (i, by_round) in enumerate(zip(candidate.group, answers, strict=True)):
            hidden, column, said = self._hidden[i], self.table.columns[i], np.concatenate(by_round)
            rows, owners = (
                self.layout.rows_at(np.nonzero(hidden)[1]),
                openings(hidden)[hidden].cumsum() - 1,
            )
            coding = codings[place] if codings else None
            if not rows.size:
                continue
            if codings and isinstance(coding, Labels):
                codes = coding.codes(column)[rows]
                losses = _brier(_cross_fitted(coding, said, codes, owners % 2 == 0), codes)
                codings[place] = coding.calibrated(said, codes)
            elif self._is_labels[i]:
                losses = _brier(said, factorize(column).places[rows])
            elif self._by_means:
                losses = (said - read_numbers(column)[rows]) ** 2
            else:
                errors = read_numbers(column)[rows, None] - said
                losses = 2 * (errors * (_LEVELS - (errors < 0))).mean(axis=1)
            found[i] = np.bincount(owners, losses), len(rows)
        candidate = candidate._replace(codings=codings)
        return {i: Result(candidate, *found.get(i, (None, 0))) for i in candidate.group}


def _cross_fitted(coding: Labels, means: Array, codes: Array, is_first: Array) -> Array:
    proba = np.empty((len(codes), len(coding.states)))
    for half in (is_first, ~is_first):
        proba[half] = coding.calibrated(means[~half], codes[~half]).proba(means[half])
    return proba


def _brier(proba: Array, codes: Array) -> Array:
    return (proba**2).sum(axis=1) - 2 * proba[np.arange(len(codes)), codes] + 1
