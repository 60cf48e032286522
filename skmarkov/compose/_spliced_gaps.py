"""Gaps filled season by season, where the seasons' states stand for different values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmarkov._base._model import FiniteView
from skmarkov._inference.sparse.bridging import Bridge
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._utils.validation import Array, check_size


@dataclass(frozen=True)
class _Union:
    """The states of all the seasons, under one numbering."""

    numbers: list[Array]  # of each season's states
    size: int
    seasons: Array  # of each cell

    def states(self, cells: Array, by_season: Callable[[int, Array], Array]) -> Array:
        """`by_season` gives a season's own codes, on the last axis, for a mask of the cells."""
        parts, places = [], []
        for season, chosen in self._split(cells):
            codes = by_season(season, chosen)
            parts.append(np.where(codes < 0, codes, self.numbers[season][np.maximum(codes, 0)]))
            places.append(np.flatnonzero(chosen))
        return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(places))]

    def laws(self, cells: Array, by_season: Callable[[int, Array], Array]) -> Array:
        check_size("The posterior", [len(cells), self.size], "Use strategy='path' or 'sample'.")
        laws = np.zeros((len(cells), self.size))
        for season, chosen in self._split(cells):
            laws[np.ix_(chosen, self.numbers[season])] = by_season(season, chosen)
        return laws

    def _split(self, cells: Array) -> list[tuple[int, Array]]:
        seasons = self.seasons[cells]
        return [(season, seasons == season) for season in np.unique(seasons).tolist() or [0]]


@dataclass(frozen=True)
class _SplicedFilter(Filter):
    parts: list[Filter]
    union: _Union

    def predict(self, cells: Array, horizon: int = 1, linear: Array | None = None) -> Array:
        return self.union.laws(cells, lambda i, at: self.parts[i].predict(cells[at], horizon))

    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        filled = _once_each(self.parts, lambda part: part.fill(cells, uniforms))
        return self.union.states(cells, lambda i, at: filled(i)[at])


class _SplicedBridge(Bridge):
    def __init__(self, series: _SplicedFilter, parts: list[Bridge]) -> None:
        super().__init__(series)
        self._union, self._parts = series.union, parts

    def best_path(self) -> Array:
        return self._states(lambda part: part.best_path())

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        return self._states(lambda part: part.sample(n_draws, rng))

    def sample_likeliest_count(self, state: int, rng: np.random.Generator) -> Array:
        own = [np.flatnonzero(numbers == state) for numbers in self._union.numbers]
        if len({id(part) for part in self._parts}) == 1:  # one chain: any season's name will do
            own = [np.concatenate(own)] * len(own)
        if not all(map(len, own)):
            raise ValueError(
                "strategy='count' needs a count_state that every season has. Use 'sample'."
            )
        return self._states(
            lambda part: part.sample_likeliest_count(own[self._parts.index(part)][0], rng)
        )

    def posterior(self) -> Array:
        laws = self._run(lambda part: part.posterior())
        return self._union.laws(self.unknown, lambda i, at: laws(i)[self._places(i, at)])

    def _states(self, method: Callable[[Bridge], Array]) -> Array:
        codes = self._run(method)
        return self._union.states(self.unknown, lambda i, at: codes(i)[..., self._places(i, at)])

    def _run(self, method: Callable[[Bridge], Array]) -> Callable[[int], Array]:
        def run(part: Bridge) -> Array:
            results, cell = method(part), part.first_impossible
            if cell is not None and self._parts[self._union.seasons[cell]] is part:
                self.first_impossible = cell
            return results

        return _once_each(self._parts, run)

    def _places(self, season: int, chosen: Array) -> Array:
        return np.searchsorted(self._parts[season].unknown, self.unknown[chosen])


def splice_views(views: list[FiniteView], seasons: Array, n_shared: int = 0) -> FiniteView:
    """A view in which each cell is filled by the view of its season.

    States of equal value merge, unless each draws values of its own; the first `n_shared` merge
    even so. Views that share their chain are run once, and so stay exact across boundaries.
    """
    owners: dict[Any, tuple[int, int]] = {}
    keys = [
        [value if view.draw is None or code < n_shared else (season, code)
         for code, value in enumerate(view.values.tolist())]
        for season, view in enumerate(views)
    ]  # fmt: skip
    for season, own in enumerate(keys):
        for code, key in enumerate(own):
            owners.setdefault(key, (season, code))
    numbering = {key: number for number, key in enumerate(owners)}
    union = _Union(
        [np.array([numbering[key] for key in own]) for own in keys], len(owners), seasons
    )
    season_of, code_of = np.array(list(owners.values())).T
    starts = np.cumsum([0, *map(len, keys)])
    values = np.concatenate([view.values for view in views])[starts[season_of] + code_of]

    def draw(states: Array, rng: np.random.Generator) -> Array:
        drawn = values[states]
        for season, (view, stream) in enumerate(zip(views, rng.spawn(len(views)), strict=True)):
            if view.draw is not None and (chosen := season_of[states] == season).any():
                drawn[chosen] = view.draw(code_of[states[chosen]], stream)
        return drawn

    parts, first = [view.series for view in views], views[0].series
    codes = union.states(np.arange(len(seasons)), lambda i, at: parts[i].codes[at])
    series = _SplicedFilter(
        first.chain._replace(seasons=seasons), codes, first.offsets, parts, union
    )
    bridges = {id(view.series): view.bridge() for view in views}
    bridge = _SplicedBridge(series, [bridges[id(part)] for part in parts])
    return FiniteView(
        series, values, views[0].is_real, views[0].draw and draw, bridge, views[0].is_binned
    )


def _once_each(parts: list[Any], method: Callable[[Any], Array]) -> Callable[[int], Array]:
    """`method` of the part at a position, computed once for each distinct part."""
    results: dict[int, Array] = {}

    def result(position: int) -> Array:
        part = parts[position]
        if id(part) not in results:
            results[id(part)] = method(part)
        return results[id(part)]

    return result
