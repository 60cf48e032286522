"""A mixture whose member is drawn once for each sequence."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from skmarkov._distributions.base import Distribution, floor_impossible
from skmarkov._distributions.mixture import mixed, mixed_logs
from skmarkov._inference.mixture import MixtureProcess
from skmarkov._utils.segments import mark_ranges
from skmarkov._utils.validation import Array, check_size
from skmarkov.hidden._cluster_gaps import posterior_of


@dataclass(frozen=True)
class ClusterProcess(MixtureProcess):
    """The regimes' weights are a sequence's at its start. Each value then updates them.

    A *line* is a row of cells that has a cluster of its own: a column, or all those of a vector.
    """

    as_vectors: bool = False

    def hidden(self, cells: Array, horizon: int = 1) -> Array:
        """The cluster of each cell's sequence, given the steps at least `horizon` before it."""
        lines, steps = self._places(cells)
        steps = np.maximum(steps - (horizon - 1), self._firsts[self._owners[steps]])
        return softmax(self._odds[0][:, lines, steps].T, axis=1)

    def clusters(self) -> Array:
        """Given all the steps, of shape (n_lines, n_sequences, n_clusters)."""
        return softmax(np.moveaxis(self._odds[1], 0, 2), axis=2)

    def carry_into(self, steps: Array) -> dict[str, Array]:
        """The first steps of a tail have lost their past, so their evidence is carried too."""
        segments = self.panel.layout.segments_at(steps)
        is_start = steps == self.panel.layout.offsets[segments]
        skips = np.where(is_start, self._skips[segments], self.context)
        before, after = self._odds
        reached = np.minimum(steps + skips, self.panel.layout.offsets[segments + 1] - 1)
        odds = np.where(
            reached < steps + skips, after[..., self._owners[steps]], before[..., reached]
        )
        own = {"odds": odds.reshape(-1, len(steps)), "skip": skips[None].astype(float)}
        return super().carry_into(steps) | own

    def predict(self, cells: Array, horizon: int = 1) -> Distribution:
        parts = [member.predict(cells, horizon) for member in self.members]
        return mixed(parts, self.hidden(cells, horizon).T, is_whole=self.kind == "counts")

    def log_proba(self) -> Array:
        odds, logs = self._odds[0], self._logs
        if self.as_vectors:  # each column is given the earlier ones, so that the logs add up
            known = np.nan_to_num(floor_impossible(logs))
            odds = odds + np.cumsum(known, axis=1) - known
        return mixed_logs(list(logs), softmax(odds, axis=0))

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        ends = np.cumsum(self.hidden(origins if self.as_vectors else self.panel.cells(origins)), 1)
        choices = (ends.T[:-1, :, None] <= rng.random((len(ends), n_draws))).sum(axis=0)
        choices = np.tile(choices, (self.panel.n_columns if self.as_vectors else 1, 1))
        first, *others = np.unique(choices)
        paths = self.members[first].simulate(origins, n_steps, n_draws, rng)
        for choice in others:
            own = self.members[choice].simulate(origins, n_steps, n_draws, rng)
            paths = np.where(choices[..., None] == choice, own, paths)
        return paths

    def posterior(self) -> Any:
        unknown = np.flatnonzero(~self.panel.known)
        lines, steps = self._places(unknown)
        sequences = lines * len(self._firsts) + self._owners[steps]
        weights = self.clusters().reshape(-1, len(self.members))
        each = [member.posterior() for member in self.members]
        return posterior_of(each, unknown, sequences, weights, self.hidden(unknown))

    def _weights_at(self, cells: Array) -> Array:
        return self.hidden(cells).T

    def _places(self, cells: Array) -> tuple[Array, Array]:
        columns, steps = np.divmod(cells, self.panel.layout.n_steps)
        return columns * (not self.as_vectors), steps

    @cached_property
    def _owners(self) -> Array:
        return self.panel.layout.owners.repeat(np.diff(self.panel.layout.offsets))

    @cached_property
    def _firsts(self) -> Array:
        return self.panel.layout.offsets[self.panel.layout.first_segments]

    @cached_property
    def _skips(self) -> Array:
        """The steps at the start of each segment whose evidence is in what was carried."""
        skips = self.panel.carried.get("skip", np.zeros((1, len(self.panel.layout.owners))))
        return np.nan_to_num(skips[0]).astype(int)

    @cached_property
    def _logs(self) -> Array:
        shape = [4, len(self.members), self.panel.values.size]
        check_size("Weighing these clusters", shape, "Pass fewer sequences at a time.")
        return np.stack([member.log_proba() for member in self.members])

    @cached_property
    def _odds(self) -> tuple[Array, Array]:
        """By cluster and line, log weights before each step, and after each sequence."""
        layout, logs = self.panel.layout, np.nan_to_num(floor_impossible(self._logs))
        logs = logs.sum(axis=1, keepdims=True) if self.as_vectors else logs
        logs -= logs.mean(axis=0)  # so that a long sum keeps its digits
        starts, stops = layout.offsets[:-1], layout.offsets[1:]
        logs[..., mark_ranges(layout.n_steps, starts, np.minimum(starts + self._skips, stops))] = 0
        priors = np.log(np.maximum(super()._weights_at(self._firsts), 1e-300))[:, None]
        if (carried := self.panel.carried.get("odds")) is not None:
            carried = carried.reshape(*logs.shape[:2], -1)[..., layout.first_segments]
            priors = np.where(np.isnan(carried), priors, carried)
        sums = np.zeros((*logs.shape[:2], layout.n_steps + 1))
        np.cumsum(logs, axis=2, out=sums[..., 1:])
        shifts = priors - sums[..., self._firsts]
        lasts = np.append(self._firsts[1:], layout.n_steps)
        return sums[..., :-1] + shifts[..., self._owners], sums[..., lasts] + shifts
