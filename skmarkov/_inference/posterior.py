"""The gaps of one column: the states that may lie there, and the values that these stand for."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from skmarkov._distributions.base import Distribution, by_group
from skmarkov._distributions.categorical import Categorical
from skmarkov._utils.codes import decode
from skmarkov._utils.groups import gather, groups_of
from skmarkov._utils.validation import Array, check_size

Inverse: TypeAlias = Callable[[Array, Array], Array]  # from states and uniforms to numbers


class Bridge(ABC):
    """States across gaps. Unless a method takes cells, it answers for the `unknown` ones."""

    unknown: Array  # ascending cells
    offsets: Array
    first_impossible: int | None = None  # a cell of a gap that was found to have no possible path

    @abstractmethod
    def codes(self) -> Array:
        """The state of every cell; negative where it is unknown."""

    @abstractmethod
    def marginals(self) -> Array: ...

    @abstractmethod
    def best_path(self) -> Array: ...

    @abstractmethod
    def sample(self, n_draws: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def sample_likeliest_count(self, counted: Array, rng: np.random.Generator) -> Array:
        """For each gap in turn, a draw of the paths with the likeliest number of visits.

        `counted` names, for each unknown cell, the state that makes a visit.
        """

    @abstractmethod
    def predict(self, cells: Array) -> Array:
        """The distribution of some of the unknown cells, each given the past alone."""

    @abstractmethod
    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        """States for ascending cells, each given the observed and filled past: modes, or draws."""

    @abstractmethod
    def first_order(self) -> tuple[Array, Array] | None:
        """The initial distribution and the matrix, if these two are all there is to the chain."""


@dataclass(frozen=True)
class Posterior:
    """What states stand for may change in time, so `values` has an entry for each kind of cell."""

    bridge: Bridge
    values: list[Array]  # a label, or a typical number, for each state
    kinds: Array | None = None  # of each cell
    inverses: Sequence[Inverse] | None = None
    is_binned: bool = False  # whether states are ranges of unequal width

    @property
    def is_real(self) -> bool:
        """Whether a state stands for many numbers, so that a mean of values is a value."""
        return self.inverses is not None

    @property
    def labels(self) -> Array:
        """The values of all the kinds, with those that recur merged."""
        return self._union[0]

    def distribution(self, laws: Array, cells: Array) -> Distribution:
        values = self.values
        return by_group(
            self._kinds_at(cells), lambda i, at: Categorical(laws[at, : len(values[i])], values[i])
        )

    def over_labels(self, laws: Array, cells: Array) -> Array:
        """Distributions over each cell's own states, with a column for each of `labels`."""
        if self.kinds is None:
            return laws
        check_size("The posterior", [len(cells), len(self.labels)], "Ask for fewer rows at a time.")
        spread, rows = np.zeros((len(cells), len(self.labels))), np.arange(len(cells))
        for kind, at in groups_of(self._kinds_at(cells)):
            columns = self._union[1][kind]
            spread[rows[at, None], columns] = laws[at, : len(columns)]
        return spread

    def decode(self, codes: Array, cells: Array) -> Array:
        return self._by_kind(cells, lambda i, at: decode(codes[at], self.values[i]))

    def draw(self, codes: Array, cells: Array, rng: np.random.Generator) -> Array:
        """Values given states, at one uniform each: no draw depends on a later cell."""
        if (inverses := self.inverses) is None:
            return self.decode(codes, cells)
        uniforms = rng.random(len(codes))
        return self._by_kind(cells, lambda i, at: inverses[i](codes[at], uniforms[at]))

    def codes_of(self, label: Any, cells: Array) -> Array:
        """The state that has this label at each cell; for None, the last state."""
        listed = [each.tolist() for each in self.values]
        codes = [len(each) - 1 for each in listed]
        if label is not None:
            own = [each.index(label) for each in listed if label in each]
            if not own or (self.is_binned and len(own) < len(listed)):
                shared = [x for x in self.labels.tolist() if all(x in each for each in listed)]
                raise ValueError(f"count_state must be one of {shared[:10]}; got {label!r}.")
            codes = own if self.is_binned else own[:1] * len(listed)
        return (
            np.full(len(cells), codes[0])
            if self.kinds is None
            else np.take(codes, self.kinds[cells])
        )

    @cached_property
    def _union(self) -> tuple[Array, list[Array]]:
        if self.kinds is None:
            return self.values[0], []
        numbers: dict[tuple[Any, int], int] = {}
        columns = []
        for values in self.values:
            seen: Counter[Any] = Counter()  # two states of one kind stay apart, even if equal
            own = []
            for value in values.tolist():
                seen[value] += 1
                own.append(numbers.setdefault((value, seen[value]), len(numbers)))
            columns.append(np.array(own))
        return np.array([value for value, _ in numbers]), columns

    def _kinds_at(self, cells: Array) -> Array | None:
        return None if self.kinds is None else self.kinds[cells]

    def _by_kind(self, cells: Array, result: Callable[[int, Any], Array]) -> Array:
        groups = groups_of(self._kinds_at(cells))
        return gather([result(kind, at) for kind, at in groups], [at for _, at in groups])
