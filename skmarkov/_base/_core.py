"""What a model supplies, and how it reads a table into a panel."""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import ClassifierTags
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._extrapolation import (
    check_levels_seen,
    covariate_ranges,
    unseen_levels,
    within_reach,
)
from skmarkov._base._runaway import runaway
from skmarkov._base._tables import TableReader
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._wrappers import is_target
from skmarkov._inference.process import Process
from skmarkov._inference.screened import ScreenedProcess
from skmarkov._series.covariates import (
    as_names,
    covariate_means,
    exposure_names,
    find_levels,
    positions_of,
    split_covariates,
)
from skmarkov._series.keys import modelled_positions, with_blank_targets
from skmarkov._series.labels import are_sorted
from skmarkov._series.layout import Layout
from skmarkov._series.memory import MARGIN, Memory
from skmarkov._series.numbers import read_each, read_numbers
from skmarkov._series.outliers import without_outliers
from skmarkov._series.panel import Panel, blank_of
from skmarkov._series.shapes import check_not_flags, check_pooling
from skmarkov._series.table import Table, check_columns, check_values
from skmarkov._utils.validation import (
    Array,
    naming,
)

_LARGEST_COUNT, _LARGEST_NUMBER = 2**53, 1e100  # beyond these, digits or cubes are lost
_LARGEST_RECORD = 2**22  # values


class ModelCore(TableReader, metaclass=ABCMeta):
    """The private half of `SeriesModel`, which adds the public methods."""

    n_parameters_: Any  # a whole number, unless a penalty or smoothing makes it an effective one
    _order: int  # the steps of history in a complete window; set by `_fit`
    _names: Sequence[Any] = ()  # of the modelled columns, unless several were pooled
    _memory: Memory | None = None
    _record: tuple[Any, Panel] | None = None  # the memory after `fit`, and the panel behind it
    _exog_names: Sequence[Any] = ()
    _exog_levels: Sequence[Any] = ()
    _exog_means: Array = np.empty(0)
    _exog_ranges: Array | None = None
    _unseen_levels: Sequence[tuple[int, Array]] = ()  # of some covariates, by their place
    _screens = False  # whether predictions pass over outliers, as the fit did
    _is_classifier = False  # whether `fit` was given its labels as y too
    _is_format_2 = False  # or older: it keeps that format's simulations until it is refitted

    @abstractmethod
    def _check_params(self) -> None: ...

    @abstractmethod
    def _fit(self, panel: Panel) -> None:
        """Estimate from the cells that the panel counts, by their weights."""

    @abstractmethod
    def _process(self, panel: Panel) -> Process:
        """The fitted model over a panel. It is built on demand, and never stored."""

    @property
    def _traits(self) -> Traits:
        exog = tuple(self._exog_names if "_exog_names" in vars(self) else self._declared_exog())
        return Traits(
            order=getattr(self, "_order", 0),
            exog=exog,
            exog_levels=tuple(self._exog_levels),
            exposures=tuple(exposure_names(getattr(self, "exposure", None))),
            freq=getattr(self, "freq_", None),
        )

    @property
    def _fit_traits(self) -> FitTraits:
        return FitTraits(is_stated=not hasattr(self, "log_likelihood_"))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Not before `fit`: scikit-learn would stratify the folds, which scatters a sequence's rows.
        if self._is_classifier:
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        return tags

    def _note_y(self, y: Any, table: Table, panel: Panel) -> None:
        modelled = [i for i, name in enumerate(table.names) if name in panel.names]
        states = self._traits.states if is_target(y, table, modelled) else None
        self._is_classifier = states is not None and are_sorted(states)

    def _declared_exog(self) -> list[Any]:
        return as_names(getattr(self, "exog", None))

    def _encode(self, table: Table, *, reset: bool) -> Array:
        """The columns as (n_columns, n_rows) codes or floats; with `reset`, learn how."""
        return read_each(table, read_numbers)

    def _complete(self, panel: Panel, order: int) -> Array:
        """The cells whose windows are complete to `order`, in all that the model reads."""
        complete = panel.complete(range(1, order + 1))
        if self._traits.reads_vectors:
            complete = np.broadcast_to(complete.all(axis=0), complete.shape)
        return complete if panel.exog is None else complete & ~np.isnan(panel.exog).any(axis=0)

    def _lengthened(self, order: int, panel: Panel | None) -> Self:
        """The model as one regime among others of up to this order; `panel` is what it fitted."""
        return self

    def _fit_panel(self, panel: Panel) -> None:
        names, self._memory, self._record = list(self._exog_names), None, None
        self._exog_means = covariate_means(panel, names) if names else np.empty(0)
        self._exog_ranges = covariate_ranges(panel, self._traits)
        self._is_format_2, self._screens = False, self._traits.is_unbounded
        self._unseen_levels = unseen_levels(panel, self._traits)
        self._fit_screened(self._without_outliers(panel))

    def _fit_screened(self, panel: Panel) -> None:
        self._fit(panel)

    def _check_levels(self, panel: Panel, steps: Any = slice(None)) -> None:
        check_levels_seen(panel, steps, self._unseen_levels, self._traits)

    def _without_outliers(self, panel: Panel) -> Panel:
        traits = self._traits
        if panel.is_screened or not traits.is_unbounded:
            return panel
        panel = without_outliers(panel, traits.exog_levels, is_amount=traits.kind != "real")
        largest = np.fmax.reduce(np.abs(panel.values), axis=None)
        if largest > (_LARGEST_COUNT if traits.kind == "counts" else _LARGEST_NUMBER):
            raise ValueError(
                f"Values as large as {largest:.3g} are beyond this model's arithmetic. Replace any "
                "that mark missing values with NaN, or model X in larger units, as real values."
            )
        return replace(panel, is_screened=True)

    def _runaway(self, panel: Panel, share: float = 1.0) -> str | None:
        """A warning, if the forecasts of the screened training panel explode."""
        if not self._traits.is_unbounded:
            return None
        return runaway(self._process, panel, share, is_whole=self._traits.kind == "counts")

    def _predictor(self, panel: Panel) -> Process:
        """The process for data as they come, with outliers and wild covariates among them."""
        panel = within_reach(panel, self._exog_ranges, self._traits, self._process)
        if not self._screens:
            return self._process(panel)
        return ScreenedProcess(panel, [], self._process, self._traits.kind != "real")

    def _keep_record(self, panel: Panel) -> None:
        """Cross-validation hands a scorer the test rows alone, however far back it must look."""
        if panel.values.size <= _LARGEST_RECORD:
            self._record = self._memory, replace(panel, layout=replace(panel.layout, frame=None))

    def _memory_for(self, horizon: int) -> Memory | None:
        """One that serves this horizon, unless the model was since saved or updated."""
        if horizon <= MARGIN + 1 or self._record is None or self._record[0] is not self._memory:
            return self._memory
        panel = self._record[1]
        margin = min(horizon, panel.layout.n_steps)
        return self._memory_of(self._predictor(panel), self._traits, None, margin=margin)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name != "_record"}

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        if version < 3:
            state["_is_format_2"] = True

    def _adopt_exog(self) -> None:
        """For `from_params`, where a missing covariate counts as 0."""
        self._exog_names = self._declared_exog()
        self._exog_means = np.zeros(len(self._exog_names))

    def _select(self, X: Any, *, reset: bool = False, needs_values: bool = True) -> Table:
        """The modelled columns of X and the covariates, with their keys."""
        table, target = self._keyed(X), self._keys.target
        if target is not None or table.keys is not None:
            table = table if needs_values else with_blank_targets(table, target)
            exog = (clone(self) if reset else self)._traits.exog
            table = table.select(
                modelled_positions(table, target, exog) + positions_of(exog, table)
            )
        return check_values(table)

    def _read(self, X: Any, *, is_history: bool = False, needs_values: bool = True) -> Panel:
        """X, after what is remembered of its sequences."""
        check_is_fitted(self)
        panel = self._read_table(self._select(X, needs_values=needs_values))
        if not is_history:
            self._check_levels(panel)
        return self._recalled(self._memory, panel, self._traits, is_history=is_history)

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        """Place the table on its time steps; transformers pass the `layout` that they have read."""
        traits, n_fitted = self._traits, getattr(self, "n_features_in_", None)
        any_series = not traits.reads_vectors or (n_fitted == 1 and not traits.needs_all_columns)
        check_columns(self, table, reset=reset, univariate=any_series)
        if reset:
            self._exog_names = self._declared_exog()
            self._fitted_exog_positions = positions_of(self._exog_names, table)
            self._exog_levels = find_levels(table, self._fitted_exog_positions)
        if self._exog_names and not table.is_named and len(table.columns) == n_fitted:
            positions = self._fitted_exog_positions
        else:
            positions = positions_of(self._exog_names, table)
        table, exog = split_covariates(table, positions, self._exog_levels)
        if layout is None:
            layout = self._layout(table, reset=reset)
        with naming(table.names[0], len(table.columns) == 1 and isinstance(table.names[0], str)):
            values = self._encode(table, reset=reset)
        if reset:
            is_pooled = len(values) > 1 and not traits.reads_vectors
            self._keep_reading(layout)
            check_not_flags(values, table.names)
            self._names = [] if is_pooled else list(table.names)
            if is_pooled and self._keys.target is None:
                check_pooling(table, values, layout, has_exog=exog is not None)
        exog = None if exog is None else layout.to_grid(exog, np.nan)
        return Panel(layout, layout.to_grid(values, blank_of(values)), table.names, exog)
