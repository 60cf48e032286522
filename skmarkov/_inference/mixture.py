"""A weighted mean of the predictions of any processes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution, floor_impossible
from skmarkov._distributions.mixture import mixed, mixed_logs
from skmarkov._inference.posterior import Bridge, Posterior
from skmarkov._inference.process import Process, Schedule
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array


@dataclass(frozen=True)
class MixtureProcess(Process):
    """Each regime holds the weights of the `members`, of which an unused one may be None.

    A forecast is the weighted mean of the members' forecasts, and so a simulated path is that of
    one member, drawn by its weight. A member's panel comes from `member_panel`.
    """

    members: list[Any]
    kind: str = "labels"

    @property
    def states(self) -> Array:
        return self._used[0][1].states

    @property
    def context(self) -> int:
        return max(member.context for _, member in self._used)

    def carry_into(self, steps: Array) -> dict[str, Array]:
        return {
            f"{i} {name}": each
            for i, member in self._used
            for name, each in member.carry_into(steps).items()
        }

    def predict(self, cells: Array, horizon: int = 1) -> Distribution:
        return self._mixed([member.predict(cells, horizon) for _, member in self._used], cells)

    def forecast(self, origins: Array, n_steps: int) -> Distribution:
        parts = [member.forecast(origins, n_steps) for _, member in self._used]
        return self._mixed(parts, self.panel.cells_from(origins, n_steps))

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        parts = [member.hitting(origins, n_steps, is_target).ravel() for _, member in self._used]
        weights = self._weights_at(self.panel.cells_from(origins, n_steps))
        return np.sum(weights * parts, axis=0).reshape(-1, n_steps)

    def log_proba(self) -> Array:
        logs = [member.log_proba().ravel() for _, member in self._used]
        weights = self._weights_at(np.arange(self.panel.values.size))
        return mixed_logs(logs, weights).reshape(self.panel.values.shape)

    def scores(self) -> Array:
        if self.kind in ("rain", "real"):
            return self._minus_crps()
        return floor_impossible(self.log_proba())

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        n_paths = self.panel.n_columns * len(origins)
        ends = np.cumsum(self._weights_at(self.panel.cells_from(origins, n_steps)), axis=0)[:-1]
        ends = ends.reshape(len(ends), *((n_paths, 1, n_steps) if self.schedule else (1, 1, 1)))
        choices, paths = (ends <= rng.random((n_paths, n_draws, 1))).sum(axis=0), None
        for choice in np.unique(choices):
            own = self._used[choice][1].simulate(origins, n_steps, n_draws, rng)
            paths = own if paths is None else np.where(choices == choice, own, paths)
        assert paths is not None
        return paths

    def posterior(self) -> Any:
        """Members of labels share their states. Of any others, the weightiest answers alone."""
        weights = np.mean(self.regimes, axis=0)[[i for i, _ in self._used]]
        if self.kind not in ("labels", "events"):
            return self._used[weights.argmax()][1].posterior()
        each = [member.posterior() for _, member in self._used]
        return Posterior(MixedBridge([x.bridge for x in each], weights), each[0].values)

    def switching(self, processes: list[Any], schedule: Schedule) -> Process:
        """Where a regime lacks a member, another regime's carries the history through."""
        members = []
        for own in zip(*(each.members for each in processes), strict=True):
            some = next((each for each in own if each is not None), None)
            members.append(some and some.switching([each or some for each in own], schedule))
        return Process.switching(replace(self, members=members), processes, schedule)

    @property
    def _used(self) -> list[tuple[int, Any]]:
        return [(i, member) for i, member in enumerate(self.members) if member is not None]

    def _weights_at(self, cells: Array) -> Array:
        regimes, weights = self.regimes_at(cells), np.array(self.regimes)
        return weights[[0] if regimes is None else regimes][:, [i for i, _ in self._used]].T

    def _mixed(self, parts: list[Distribution], cells: Array) -> Distribution:
        return mixed(parts, self._weights_at(cells), is_whole=self.kind == "counts")


def member_panel(panel: Panel, member: int) -> Panel:
    """The panel with what a mixture carried for this member."""
    prefix = f"{member} "
    own = {name: each for name, each in panel.carried.items() if name.startswith(prefix)}
    return replace(panel, carried={name.removeprefix(prefix): x for name, x in own.items()})


class MixedBridge(Bridge):
    """A draw is that of one member, and a likeliest path that of the weightiest."""

    def __init__(self, bridges: list[Bridge], weights: Array) -> None:
        self._bridges, self._weights, self._chief = bridges, weights, bridges[weights.argmax()]
        self.unknown, self.offsets = self._chief.unknown, self._chief.offsets

    def codes(self) -> Array:
        return self._chief.codes()

    def marginals(self) -> Array:
        return np.tensordot(self._weights, [each.marginals() for each in self._bridges], 1)

    def best_path(self) -> Array:
        path = self._chief.best_path()
        self.first_impossible = self._chief.first_impossible
        return path

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        pairs = zip(self._bridges, rng.multinomial(n_draws, self._weights), strict=True)
        return rng.permutation(np.vstack([each.sample(n, rng) for each, n in pairs if n]))

    def sample_likeliest_count(self, counted: Array, rng: np.random.Generator) -> Array:
        return self._chief.sample_likeliest_count(counted, rng)

    def predict(self, cells: Array) -> Array:
        return np.tensordot(self._weights, [each.predict(cells) for each in self._bridges], 1)

    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        return self._chief.fill(cells, uniforms)

    def first_order(self) -> tuple[Array, Array] | None:
        return self._chief.first_order() if len(self._bridges) == 1 else None
