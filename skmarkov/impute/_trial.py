"""How well a model fills values that were hidden from it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmarkov._base._access import fitted_on, learn_to_read
from skmarkov._distributions.normal import Normal
from skmarkov._series.labels import factorize, missing_rows
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import read_numbers
from skmarkov._series.table import Table
from skmarkov._tools.gaps.strategies import gaps_of
from skmarkov._utils.validation import Array, held_warnings
from skmarkov.impute._candidates import Candidate
from skmarkov.impute._codings import LabelCoding, coded
from skmarkov.impute._decoding import CodedGaps
from skmarkov.impute._hiding import openings, rounds

_LEVELS = (np.arange(15) + 0.5) / 15  # of the quantiles that stand for a distribution in its CRPS
_LEAST_VALUES = 30  # in a column, for a trial to say anything


class Result(NamedTuple):
    """Of one candidate in one column."""

    candidate: Candidate
    losses: dict[str, Array]  # summed over each hidden gap; the first decides; none without a trial
    n_values: int = 0
    failure: str = ""

    @property
    def errors(self) -> dict[str, float]:
        means = {name: float(each.sum() / self.n_values) for name, each in self.losses.items()}
        return {name: mean**0.5 if name == "rmse" else mean for name, mean in means.items()}

    @property
    def error(self) -> float:
        return next(iter(self.errors.values()), np.inf)

    def clearly_beats(self, other: "Result") -> bool:
        """By a standard error over the gaps; and without being as clearly worse in its means."""
        if not self.losses or not other.losses:
            return bool(self.losses)
        gains = {name: other.losses[name] - each for name, each in self.losses.items()}
        signs = {
            name: np.sign(x.mean()) * (x.sum() ** 2 > x.var() * len(x)) for name, x in gains.items()
        }
        return bool(next(iter(signs.values())) > 0 and signs.get("rmse", 0) >= 0)


class Trial:
    """Every candidate is fitted without the same hidden values, and then fills them."""

    def __init__(
        self, table: Table, layout: Layout, is_labels: dict[int, bool], strategy: str, causal: bool
    ) -> None:
        self.table, self.layout, self._is_labels = table, layout, is_labels
        self._by_means, self._causal = strategy == "marginal", causal
        seen = np.array([~missing_rows(table.columns[i]) for i in is_labels])
        known = layout.to_grid(seen, False)
        is_row = layout.to_grid(np.ones(layout.n_rows, bool), False)
        is_tried = known.sum(axis=1, keepdims=True) >= _LEAST_VALUES
        masks = np.array(list(rounds(known, is_row))) & is_tried
        self._hidden = dict(zip(is_labels, masks.swapaxes(0, 1), strict=True))

    def run(self, candidate: Candidate) -> dict[int, Result]:
        """For each column of the candidate, which comes back with its labels calibrated."""
        if not any(self._hidden[i].any() for i in candidate.group):
            return dict.fromkeys(candidate.group, Result(candidate, {}))
        try:
            with held_warnings():  # the final fit gives those that matter
                return self._scored(candidate, self._answers(candidate))
        except ValueError as error:
            return dict.fromkeys(candidate.group, Result(candidate, {}, failure=str(error)))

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
        """Numbers have their mean and quantiles, and if coded the two moments of their score."""
        if self._is_labels[position]:
            return gaps.means if is_coded else self._over_labels(gaps, position)
        if not is_coded:
            return np.column_stack([gaps.fill("marginal", None, None), gaps.quantiles(_LEVELS)])
        moments = gaps.normal.means, gaps.normal.deviations
        return np.column_stack([gaps.point("marginal"), gaps.quantiles(_LEVELS), *moments])

    def _over_labels(self, gaps: Any, position: int) -> Array:
        """With a column for each label as `factorize` lists them."""
        labels = factorize(self.table.columns[position]).labels
        states = gaps.posterior.labels.tolist()
        proba = np.pad(gaps.marginals(), [(0, 0), (0, 1)])
        return proba[:, [states.index(label) if label in states else -1 for label in labels]]

    def _scored(self, candidate: Candidate, answers: list[list[Array]]) -> dict[int, Result]:
        codings: list[Any] = [*(candidate.codings or [])] or [None]
        found: dict[int, Any] = {}
        for place, (i, by_round) in enumerate(zip(candidate.group, answers, strict=True)):
            hidden, column, said = self._hidden[i], self.table.columns[i], np.concatenate(by_round)
            rows = self.layout.rows_at(np.nonzero(hidden)[1])
            owners = openings(hidden)[hidden].cumsum() - 1
            if not rows.size:
                losses = {}
            elif isinstance(coding := codings[place], LabelCoding):
                codes = coding.codes(column)[rows]
                losses = _of_labels(_cross_fitted(coding, said, codes, owners % 2 == 0), codes)
                codings[place] = coding.calibrated(said, codes)
            elif self._is_labels[i]:
                losses = _of_labels(said, factorize(column).places[rows])
            else:
                values = read_numbers(column)[rows]
                losses = _of_numbers(said[:, : 1 + len(_LEVELS)], values, self._by_means)
                codings[place] = coding and coding.calibrated(Normal(*said.T[-2:]), values)
            found[i] = {name: np.bincount(owners, each) for name, each in losses.items()}, len(rows)
        candidate = candidate._replace(codings=candidate.codings and codings)
        return {i: Result(candidate, *found[i]) for i in candidate.group}


def _cross_fitted(coding: LabelCoding, means: Array, codes: Array, is_first: Array) -> Array:
    proba = np.empty((len(codes), len(coding.states)))
    for half in (is_first, ~is_first):
        proba[half] = coding.calibrated(means[~half], codes[~half]).proba(means[half])
    return proba


def _of_labels(proba: Array, codes: Array) -> dict[str, Array]:
    return {"brier": (proba**2).sum(axis=1) - 2 * proba[np.arange(len(codes)), codes] + 1}


def _of_numbers(said: Array, values: Array, by_means: bool) -> dict[str, Array]:
    errors = values[:, None] - said
    pinball = errors[:, 1:] * (_LEVELS - (errors[:, 1:] < 0))
    losses = {"crps": 2 * pinball.mean(axis=1), "rmse": errors[:, 0] ** 2}
    return dict(reversed(losses.items())) if by_means else losses
