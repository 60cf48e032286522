"""The methods of every model, written once over a few hooks."""

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._estimator import Estimator, all_or_nothing
from skmarkov._base._forecast import Forecast
from skmarkov._distributions.base import LOG_EPSILON, Distribution
from skmarkov._inference.sparse.bridging import Bridge
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._series import clock
from skmarkov._series.layout import Layout, read_layout
from skmarkov._series.panel import Panel, blank_of
from skmarkov._series.table import Table, check_columns, read_table
from skmarkov._series.weights import check_some_weight, read_weights
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_integer,
    check_levels,
    check_size,
    warn,
)


@dataclass(frozen=True)
class FiniteView:
    """One column as a chain on finitely many states, which is how its gaps are bridged."""

    series: Filter  # its codes are MISSING exactly where the column is
    values: Array  # what each state stands for
    is_real: bool = False  # whether a mean of values is a value
    draw: Callable[[Array, np.random.Generator], Array] | None = None  # values given states
    own_bridge: Bridge | None = None  # where the engine's way across gaps does not apply
    is_binned: bool = False  # whether states are cells of unequal width

    def bridge(self) -> Bridge:
        return self.own_bridge or Bridge(self.series)


def _has_likelihood(model: "SeriesModel") -> bool:
    return model._score_kind == "log_likelihood"


class SeriesModel(Estimator, metaclass=ABCMeta):
    """A model of the next value of a series given the earlier ones."""

    _order: int  # the steps of history in a complete window; set by `_fit`
    n_parameters_: int

    # Under metadata routing, weights reach `fit` only after `set_fit_request(sample_weight=True)`.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

    @abstractmethod
    def _check_params(self) -> None: ...

    @abstractmethod
    def _encode(self, table: Table, *, reset: bool) -> Array:
        """The columns as (n_columns, n_rows) codes or floats; with `reset`, learn how."""

    @abstractmethod
    def _fit(self, panel: Panel) -> None:
        """Estimate from the cells that `panel.counted` allows."""

    @abstractmethod
    def _predictive(self, panel: Panel, cells: Array, horizon: int = 1) -> Distribution:
        """The law of each cell given the steps at least `horizon` before it."""

    @abstractmethod
    def _simulate(
        self, panel: Panel, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        """Values (n_columns * n_origins, n_draws, n_steps) for the steps from each origin on."""

    @property
    def _score_kind(self) -> str:
        """Either "log_likelihood" or "crps"; scores of different kinds do not compare."""
        return "log_likelihood"

    @property
    def _reads_vectors(self) -> bool:
        """Whether the columns are one vector, rather than parallel series to pool."""
        return False

    @property
    def _needs_all_columns(self) -> bool:
        """Whether transformers must fit one model to all the columns."""
        return False

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model to a series.

        Parameters
        ----------
        X : series or table
            One row per step. A date index is the clock, a ``MultiIndex`` names separate
            sequences, and values may be missing.
        y : ignored
        sample_weight : array of shape (n,) or Series, optional
            How often the transition into each row counts; fractions are allowed. A row of weight 0
            is history alone. A Series is matched by its index, to the rows of X or to the names of
            its sequences.

        Returns
        -------
        self
        """
        return self._fit_table(read_table(X), sample_weight=sample_weight)

    def predict(self, X: Any) -> Array:
        """Predict each row of X from the rows before it.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
            The most probable state; for unbounded counts and real values, the conditional mean.
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(law.point())

    def score_samples(self, X: Any) -> Array:
        """Score each row given the rows before it.

        The score is the log probability, and log(machine epsilon) for an impossible row. Models of
        real values give minus the CRPS instead.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
            NaN where X is missing.
        """
        panel = self._read(X)
        scores = panel.layout.to_rows(self._score_cells(panel))
        return scores[0] if len(scores) == 1 else scores.T

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples` over the observed rows, weighted by `sample_weight`."""
        panel = self._read(X)
        if (weights := read_weights(sample_weight, panel.layout)) is None:
            total, weight = self._total_score(panel)
        else:
            scores = panel.layout.to_rows(self._score_cells(panel))
            total, weight = np.nansum(scores * weights), (~np.isnan(scores) * weights).sum()
        if not weight:
            raise ValueError(
                "There is nothing to score: all of X is missing or has weight 0, but a run of at "
                "least 1 observed value is needed."
            )
        return float(total / weight)

    @available_if(_has_likelihood)
    def aic(self, X: Any, *, max_order: int | None = None, sample_weight: Any = None) -> float:
        """Akaike's criterion, ``2 n_parameters_ - 2 log L``; lower is better.

        It is taken on the windows of X that are complete to `max_order`, by default the model's
        order. Models compare only on the same windows, so give them all the largest order.
        `sample_weight` is as in `fit`.
        """
        log_likelihood, _ = self._log_likelihood_on(X, max_order, sample_weight)
        return information_criterion("aic", log_likelihood, self.n_parameters_, 1)

    @available_if(_has_likelihood)
    def bic(self, X: Any, *, max_order: int | None = None, sample_weight: Any = None) -> float:
        """The Bayesian criterion, ``n_parameters_ log n - 2 log L``, on the n windows of `aic`."""
        log_likelihood, n_windows = self._log_likelihood_on(X, max_order, sample_weight)
        return information_criterion("bic", log_likelihood, self.n_parameters_, n_windows)

    def forecast(self, X: Any, steps: int = 1) -> Any:
        """Predict the `steps` steps after the end of each sequence of X.

        Each is the mode, or mean, of that step's own marginal law, as in `predict`. For pandas
        input the result is a Series or DataFrame on the future index.
        """
        return self._forecast(X, steps).points()

    def sample(
        self,
        n_samples: int = 1,
        *,
        history: Any = None,
        n_sequences: int | None = None,
        random_state: Seed = None,
    ) -> Any:
        """Simulate the model.

        Parameters
        ----------
        n_samples : int
            The number of steps.
        history : series, optional
            What the simulation continues; without it, it starts from the initial law. Several
            sequences or columns are each continued once.
        n_sequences : int, optional
            The number of independent simulations.
        random_state : int, RandomState or Generator, optional

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_sequences)
            A model of vectors adds a last axis for the columns.
        """
        return self._sample(n_samples, history, n_sequences, random_state)

    def _fit_table(
        self, table: Table, layout: Layout | None = None, sample_weight: Any = None
    ) -> Self:
        with all_or_nothing(self):
            self._check_params()
            panel = self._read_table(table, layout, reset=True)
            self._fit(panel.weighted(check_some_weight(read_weights(sample_weight, panel.layout))))
        return self

    def _read(self, X: Any) -> Panel:
        check_is_fitted(self)
        return self._read_table(read_table(X))

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        """Place the table on its clock; transformers pass the `layout` that they have read."""
        check_columns(self, table, reset=reset, univariate=not self._reads_vectors)
        table, exog = self._split_exog(table, reset=reset)
        if layout is None:
            layout = read_layout(table.index, table.n_rows, None if reset else self.freq_)
        values = self._encode(table, reset=reset)
        if reset:
            self.freq_: Any = clock.step_name(layout.step)
            if len(values) > 1 and not self._reads_vectors and layout.times is None:
                warn(
                    f"X has {len(values)} columns and no dates. Each column is read as a series, "
                    "with rows as time. If each row is a sequence, pass stack_sequences(X)."
                )
        exog = None if exog is None else layout.to_grid(exog, np.nan)
        return Panel(layout, layout.to_grid(values, blank_of(values)), table.names, exog)

    def _exog_positions(self, table: Table) -> list[int]:
        """The columns that are covariates."""
        return []

    def _split_exog(self, table: Table, *, reset: bool) -> tuple[Table, Array | None]:
        """The modelled columns, and the covariates as (n_exog, n_rows) floats."""
        return table, None

    def _predict_rows(self, X: Any) -> tuple[Panel, Any]:
        panel = self._read(X)
        return panel, self._predictive(panel, panel.cells(panel.layout.row_steps))

    def _log_proba(self, panel: Panel) -> Array:
        """Shaped as `panel.values`: NaN where missing, and minus infinity where impossible."""
        return self._at_known_cells(panel, lambda law, values: law.log_proba(values))

    def _score_cells(self, panel: Panel) -> Array:
        """Shaped as `panel.values`, or (1, n_steps) if a vector is scored as one."""
        if self._score_kind == "crps":
            return self._at_known_cells(panel, lambda law, values: -law.crps(values))
        return floor_impossible(self._log_proba(panel))

    def _at_known_cells(
        self, panel: Panel, measure: Callable[[Distribution, Array], Array]
    ) -> Array:
        cells, results = np.flatnonzero(panel.known), np.full(panel.values.size, np.nan)
        if cells.size:
            results[cells] = measure(self._predictive(panel, cells), panel.flat[cells])
        return results.reshape(panel.values.shape)

    def _total_score(self, panel: Panel) -> tuple[float, float]:
        scores = self._score_cells(panel)
        return float(np.nansum(scores)), int(np.count_nonzero(~np.isnan(scores)))

    def _complete(self, panel: Panel, order: int) -> Array:
        """The cells whose windows are complete to `order`, in all that the model reads."""
        return panel.complete(range(1, order + 1))

    def _log_likelihood_on(
        self, X: Any, max_order: int | None, sample_weight: Any
    ) -> tuple[float, float]:
        panel = self._read(X)
        panel = panel.weighted(read_weights(sample_weight, panel.layout))
        check_integer("max_order", max_order, self._order, optional=True)
        order = self._order if max_order is None else max_order
        complete = self._complete(panel, order)
        if not complete.any():
            raise no_window_error(panel, order)
        log_proba = floor_impossible(self._log_proba(panel)[complete])
        weights = panel.weights_at(np.flatnonzero(complete))
        return float(np.sum(log_proba * weights)), weights.sum()

    def _future(self, history: Panel | None, n_steps: int, **options: Any) -> tuple[Panel, Array]:
        """A panel that ends in the steps to come, and the first of them in each sequence.

        Models that take `exog=` or `start=` receive them as `options`.
        """
        if history is not None:
            return history.extended(n_steps)
        values = self._blank_values(n_steps)
        return Panel(Layout.plain(n_steps), values, list(range(len(values)))), np.zeros(1, int)

    def _blank_values(self, n_steps: int) -> Array:
        return np.full((self.n_features_in_ if self._reads_vectors else 1, n_steps), np.nan)

    def _forecast(self, X: Any, steps: int, **options: Any) -> Forecast:
        history = self._read(X)
        check_integer("steps", steps, 1)
        panel, origins = self._future(history, int(steps), **options)
        return Forecast(self._forecast_law(panel, origins, int(steps)), history, int(steps))

    def _forecast_law(self, panel: Panel, origins: Array, n_steps: int) -> Distribution:
        steps = (origins[:, None] + np.arange(n_steps)).ravel()
        return self._predictive(panel, panel.cells(steps))

    def _sample(
        self, n_samples: int, history: Any, n_sequences: int | None, seed: Seed, **options: Any
    ) -> Array:
        check_is_fitted(self)
        check_integer("n_samples", n_samples, 1)
        check_integer("n_sequences", n_sequences, 1, optional=True)
        check_size(
            "This sample", [n_samples, n_sequences or 1], "Continue it in parts with history=."
        )
        past = None if history is None else self._read(history)
        panel, origins = self._future(past, int(n_samples), **options)
        width = panel.n_columns if self._reads_vectors else 1
        n_histories = len(origins) * panel.n_columns // width
        if n_histories > 1 and n_sequences not in (None, n_histories):
            raise ValueError(
                f"history holds {n_histories} series, which are each continued once, but "
                f"n_sequences={n_sequences}. Pass one series at a time."
            )
        n_draws = int(n_sequences or 1) if n_histories == 1 else 1
        paths = self._simulate(panel, origins, int(n_samples), n_draws, as_generator(seed))
        paths = paths.reshape(width, n_histories * n_draws, n_samples).T
        paths = paths[:, 0] if n_sequences is None and n_histories == 1 else paths
        return paths[..., 0] if width == 1 else paths

    def _check_fillable(self, table: Table) -> None:
        """Refuse a column whose values are not of the kind that the model would fill in."""

    def _finite_view(self, panel: Panel) -> FiniteView:
        raise ValueError(
            f"{type(self).__name__} cannot bridge gaps. Use a model of one series at a time, or "
            "leave the imputer's estimator as None."
        )


class NumericModel(SeriesModel):
    """A model of unbounded counts or real values; its panels hold floats."""

    def predict_quantiles(self, X: Any, q: Any = (0.05, 0.5, 0.95)) -> Array:
        """Quantiles of each row of X given the rows before it.

        Returns
        -------
        ndarray of shape (n, len(q)) or (n, n_columns, len(q))
            Without the last axis if `q` is a single number.
        """
        levels = check_levels(q)
        panel, law = self._predict_rows(X)
        quantiles = panel.by_row(law.quantiles(levels))
        return quantiles if np.ndim(q) else quantiles[..., 0]

    def forecast_quantiles(self, X: Any, steps: int = 1, q: Any = (0.05, 0.5, 0.95)) -> Any:
        """Quantiles of the marginal law of each of the `steps` steps after each sequence of X."""
        return self._forecast(X, steps).quantiles(q)


def information_criterion(
    name: str, log_likelihood: Any, n_parameters: Any, n_windows: float
) -> Any:
    if isinstance(n_parameters, int):
        n_parameters = float(min(n_parameters, 10**300))
    return -2 * log_likelihood + n_parameters * (
        math.log(max(n_windows, 1)) if name == "bic" else 2
    )


def floor_impossible(log_proba: Array) -> Array:
    return np.where(log_proba == -np.inf, LOG_EPSILON, log_proba)


def no_window_error(panel: Panel, order: int) -> ValueError:
    n_known, n_rows = np.count_nonzero(panel.known), panel.layout.n_rows
    cause = "All of X is missing" if not n_known else "X has no complete window"
    cure = "Supply a longer series" + (" or lower the order." if order > 1 else ".")
    if panel.weights is not None and not panel.weights.all():
        cure += " The last row of a run needs a positive sample_weight."
    return ValueError(
        f"{cause} (n_samples={n_rows}): a run of at least {order + 1} consecutive observed "
        f"value(s) in one sequence is needed. {cure}"
    )
