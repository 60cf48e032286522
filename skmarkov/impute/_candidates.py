"""The models that "auto" tries for a column."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._base._access import traits_of
from skmarkov._series.kinds import guess_kind
from skmarkov._series.labels import factorize
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import read_numbers
from skmarkov._series.table import Column
from skmarkov._tools.defaults import default_model
from skmarkov._utils.validation import Array, held_warnings
from skmarkov.chains import LogisticChain, SmoothedChain
from skmarkov.gaussian import GaussianChain
from skmarkov.impute._codings import Coding, LabelCoding, NumberCoding
from skmarkov.nonparametric import NonparametricTransition

_SKEWED = 1.0
_SLOW, _FEWEST_CHANGES = 0.3, 10  # the former is the spread of the changes over that of the values
_MOST_TRIED = 20  # labels, for which richer chains still bridge quickly


class Candidate(NamedTuple):
    model: Any
    group: list[int]  # the columns that it reads
    codings: list[Coding] | None = None  # one for each, unless it reads them as they are

    def name(self, position: int) -> str:
        coding = self.codings and self.codings[self.group.index(position)]
        is_rescaled = isinstance(coding, NumberCoding) and coding.knots.size
        return repr(self.model) + " on normal scores" * bool(is_rescaled)


class Options(NamedTuple):
    alone: list[Candidate]  # the first is taken unless another is clearly better
    coding: Coding | None  # if the column can join others
    is_labels: bool


def options_for(column: Column, position: int, layout: Layout) -> Options:
    group = [position]
    released = Candidate(default_model(column), group)
    is_chain = traits_of(released.model).kind == "labels"
    if is_chain and guess_kind([column], layout).kind == "labels":
        if not 2 <= len(factorize(column).present) <= _MOST_TRIED:
            return Options([released], None, True)
        declared = {"states": released.model.get_params()["states"]}
        chains: list[Any] = [SmoothedChain(1, **declared), SmoothedChain(3, **declared)]
        chains += [LogisticChain(2, memory=None, **declared)] * layout.has_dates
        return Options([Candidate(each, group) for each in chains], LabelCoding.of(column), True)
    values = read_numbers(column)
    values = values[~np.isnan(values)]
    plain = NumberCoding.of(values)
    codings = [plain, *[plain.on_normal_scores(values)] * _is_skewed(values)]
    gaussian = [Candidate(GaussianChain(), group, [coding]) for coding in codings]
    states = Candidate(SmoothedChain(1), group) if is_chain and plain.is_whole else released
    return Options([*gaussian, states], plain, False)


def _is_skewed(values: Array) -> bool:
    centred = values - values.mean()
    return bool(abs(np.mean(centred**3)) > _SKEWED * np.mean(centred**2) ** 1.5)


def for_slow_series(column: Column, position: int, layout: Layout) -> Candidate | None:
    """In place of the default model, if its cells would be far wider than the series' changes."""
    with held_warnings():  # the fit gives them
        if not isinstance(default_model(column), NonparametricTransition):
            return None
        values = layout.to_grid(read_numbers(column), np.nan)
    changes = np.delete(np.diff(values), layout.offsets[1:-1] - 1)
    values, changes = values[~np.isnan(values)], changes[~np.isnan(changes)]
    if len(changes) < _FEWEST_CHANGES or changes.std() >= _SLOW * values.std():
        return None
    return Candidate(GaussianChain(), [position], [NumberCoding.of(values)])
