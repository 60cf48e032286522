"""A model run over a panel. Every method and tool works through this interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.base import LOG_EPSILON, Distribution, floor_impossible
from skmarkov._distributions.categorical import likeliest
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._series.panel import Panel
from skmarkov._utils.groups import gather, groups_of
from skmarkov._utils.validation import Array

_BATCH = 2**22  # probabilities
_MOST_STEPS = 10**5  # in a forecast that moves a cloud of histories at each


class Regime(NamedTuple):
    """One set of parameters: how a sequence opens, and how it goes on."""

    initial: Any
    transition: Any


class Schedule(NamedTuple):
    """Which regime governs each step."""

    regimes: Array
    following: Callable[[], Array]  # that of the next step, past the end of a sequence too


class Nudges(NamedTuple):
    """Equally likely scenarios, each of which adds to some covariates."""

    leads: Array  # of each step
    by_name: dict[Any, Array]  # by lead and scenario; 0 at lead 0

    @property
    def n_scenarios(self) -> int:
        return int(next(iter(self.by_name.values())).shape[1])


@dataclass(frozen=True)
class Process(ABC):
    """Values come and go in the panel's units: codes for states, else numbers.

    A model has one regime. `switching` joins several, and every result is then that of the one
    process whose parameters change with the schedule.
    """

    panel: Panel
    regimes: list[Any]
    schedule: Schedule | None = field(default=None, kw_only=True)

    @abstractmethod
    def predict(self, cells: Array, horizon: int = 1) -> Distribution:
        """The distribution of each cell given the steps at least `horizon` before it."""

    @abstractmethod
    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Values (n_columns * n_origins, n_draws, n_steps) for the steps from each origin on.

        The steps must lie within the panel, where the regimes and covariates are known.
        """

    @abstractmethod
    def posterior(self) -> Posterior | ValuePosterior:
        """The gaps given what is observed; a `Posterior` is of a panel with one column."""

    @property
    @abstractmethod
    def context(self) -> int:
        """How many known steps in a row make earlier ones irrelevant; 0 if `carry_into` does."""

    @property
    def history(self) -> Panel:
        """The panel, less any values that predictions take as missing."""
        return self.panel

    def carry_into(self, steps: Array) -> dict[str, Array]:
        """What a panel that began at each of the steps would need in `carried`, by column."""
        return {}

    def mixed_by_step(self, processes: list[Any], weights: Array, panel: Panel) -> "Process":
        """The process whose every step mixes those of these, where the traits allow it."""
        raise NotImplementedError

    def nudged(self, nudges: Nudges) -> "Process | None":
        """One whose predictions average over the scenarios, if that is quicker than taking each."""
        return None

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        """For states: the probability that some step so far, from each origin on, is a target.

        Of shape (n_columns * n_origins, n_steps). The steps are blank.
        """
        raise NotImplementedError

    def forecast(self, origins: Array, n_steps: int) -> Distribution:
        """The blank steps from each origin on, in the order (column, origin, step)."""
        return self.predict(self.panel.cells_from(origins, n_steps))

    def measure(self, cells: Array, horizon: int, measure: Callable[[Any, Array], Array]) -> Array:
        """`measure(distribution, cells)`, with only a batch of distributions held at a time."""
        size = max(_BATCH // len(getattr(self, "states", [0])), 1)
        batches = np.split(cells, range(size, len(cells), size))
        return np.concatenate([measure(self.predict(each, horizon), each) for each in batches])

    def likeliest(self, cells: Array, k: int, horizon: int = 1) -> Array:
        """The codes of the k most probable states of each cell."""
        distinct, kinds = self._alike(cells, horizon)
        return self.measure(distinct, horizon, lambda law, _: likeliest(law.proba, k))[kinds]

    def log_proba(self) -> Array:
        """Shaped as `panel.values`: NaN where missing, and minus infinity where impossible."""
        return self._at_known_cells(lambda cells, values: self.predict(cells).log_proba(values))

    def scores(self) -> Array:
        """Shaped as `panel.values`, or (1, n_steps) if a vector is scored as one."""
        return floor_impossible(self.log_proba())

    def scores_at(self, cells: Array) -> Array:
        """Of these ascending cells."""
        return self.scores().ravel()[cells]

    def total_score(self) -> tuple[float, float]:
        """The sum of the scores, and their number."""
        scores = self.scores()
        return float(np.nansum(scores)), int(np.count_nonzero(~np.isnan(scores)))

    def switching(self, processes: list[Any], schedule: Schedule) -> "Process":
        """The process that follows, at each step, one of these on the same panel."""
        return replace(self, regimes=[each.regimes[0] for each in processes], schedule=schedule)

    def regimes_at(self, cells: Array) -> Array | None:
        """None if there is no schedule."""
        if self.schedule is None:
            return None
        return self.schedule.regimes[cells % self.panel.layout.n_steps]

    def shifts(self) -> Array:
        """What each step's regime makes of its covariates, or one row if nothing varies."""
        groups = groups_of(None if self.schedule is None else self.schedule.regimes)
        parts = [self.regimes[i].transition.shifts(at) for i, at in groups]
        if len(parts) > 1:
            pairs = zip(parts, groups, strict=True)
            parts = [np.broadcast_to(x, (len(at), x.shape[1])) for x, (_, at) in pairs]
        return np.ascontiguousarray(gather(parts, [at for _, at in groups]))

    def _alike(self, cells: Array, horizon: int) -> tuple[Array, Array]:
        """Cells that stand for all those with the same distribution, and each cell's among them."""
        return cells, np.arange(len(cells))

    def _regime_of_cells(self) -> Array:
        """For the kernels, which take an empty array to mean the first regime throughout."""
        if self.schedule is None:
            return np.empty(0, np.int16)
        return np.tile(self.schedule.regimes, self.panel.n_columns)

    def _minus_crps(self) -> Array:
        return self._at_known_cells(lambda cells, values: -self.predict(cells).crps(values))

    def _at_known_cells(self, measure: Callable[[Array, Array], Array]) -> Array:
        panel = self.panel
        cells, results = np.flatnonzero(panel.known), np.full(panel.values.size, np.nan)
        if cells.size:
            results[cells] = measure(cells, panel.flat[cells])
        return results.reshape(panel.values.shape)


@dataclass(frozen=True)
class FiniteProcess(Process):
    """A process on `states`. It has two back ends, `SparseProcess` and `DenseProcess`."""

    states: Array

    def scores(self) -> Array:
        scores = self.log_proba()
        return np.maximum(scores, LOG_EPSILON, out=scores)


def check_simulated_steps(n_steps: int) -> None:
    if n_steps > _MOST_STEPS:
        raise ValueError(
            f"This model forecasts at most {_MOST_STEPS} steps; got {n_steps}. Ask for fewer, or "
            "draw long paths with sample(history=X)."
        )
