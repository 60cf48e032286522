"""What a model supplies, and how it reads a table into a panel."""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import ClassifierTags
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._covariates import blind_to_late, drift_of, roles_of, timed
from skmarkov._base._effects import (
    N_EXAMPLES,
    Comparison,
    Contrast,
    Effects,
    contrasts_of,
    training_rows,
)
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
from skmarkov._inference.drift import Drift
from skmarkov._inference.process import Process
from skmarkov._inference.screened import ScreenedProcess
from skmarkov._series.blanks import carried_changes
from skmarkov._series.covariates import (
    covariate_means,
    find_levels,
    is_flag,
    positions_of,
    split_covariates,
)
from skmarkov._series.excerpts import Excerpts
from skmarkov._series.key_form import KeyForm
from skmarkov._series.keys import modelled_positions, with_blank_targets, with_blanks
from skmarkov._series.labels import are_sorted
from skmarkov._series.layout import Layout
from skmarkov._series.memory import MARGIN, Memory, recall_all
from skmarkov._series.numbers import read_each, read_numbers
from skmarkov._series.outliers import without_outliers
from skmarkov._series.panel import Panel, blank_of
from skmarkov._series.shapes import check_not_flags, check_pooling
from skmarkov._series.table import Table, check_columns, check_values
from skmarkov._series.timing import KNOWN, PAST, STATIC, Recorded
from skmarkov._utils.validation import (
    Array,
    naming,
)

_LARGEST_COUNT, _LARGEST_NUMBER = 2**53, 1e100  # beyond these, digits or cubes are lost
_LARGEST_RECORD = 2**22  # values
_N_AVERAGED, _MOST_EFFECTS = 500, 100  # rows and terms, for the effects in a summary


class ModelCore(TableReader, metaclass=ABCMeta):
    """The private half of `SeriesModel`, which adds the public methods."""

    past_exog: Any
    static_exog: Any
    n_parameters_: Any  # a whole number, unless a penalty or smoothing makes it an effective one
    _order: int  # the steps of history in a complete window; set by `_fit`
    _names: Sequence[Any] = ()  # of the modelled columns, unless several were pooled
    _memory: Memory | None = None
    _record: tuple[Any, Panel] | None = None  # the memory after `fit`, and the panel behind it
    _exog_names: Sequence[Any] = ()
    _exog_levels: Sequence[Any] = ()
    _roles: Sequence[str] = ()
    _flags: Sequence[int] = ()  # the covariates that came as booleans
    _changes: Array | None = None  # as in `Recorded`
    _drift: Drift | None = None
    _examples: Excerpts | None = None  # of the training rows, for explanations to compare with
    _typical_effects: Effects | None = None  # of the covariates, for `summary`
    _summarises_effects = False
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
        return Traits(
            order=getattr(self, "_order", 0),
            exog=tuple(roles := self._roles_by_name),
            exog_levels=tuple(self._exog_levels),
            roles=tuple(roles.values()),
            freq=getattr(self, "freq_", None),
        )

    @property
    def _roles_by_name(self) -> dict[Any, str]:
        if "_exog_names" not in vars(self):
            return self._declared_roles()
        if self._roles:
            return dict(zip(self._exog_names, self._roles, strict=True))
        declared = self._declared_roles() if self._exog_names else {}  # for an older pickle
        return {name: declared.get(name, KNOWN) for name in self._exog_names}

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

    def _declared_roles(self) -> dict[Any, str]:
        return roles_of(self)

    def _declared_exog(self) -> list[Any]:
        return list(self._declared_roles())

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
        self._examples = self._typical_effects = None
        self._exog_means = covariate_means(panel, names) if names else np.empty(0)
        self._exog_ranges = covariate_ranges(panel, self._traits)
        self._is_format_2, self._screens = False, self._traits.is_unbounded
        self._unseen_levels = unseen_levels(panel, self._traits)
        self._fit_screened(self._without_outliers(panel))
        self._drift = None if panel.is_trial else drift_of(panel, self._traits, self._exog_means)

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
        traits = self._traits
        panel = within_reach(panel, self._exog_ranges, traits, self._process)
        build = blind_to_late(self._process, traits, self._drift)
        if not self._screens:
            return build(panel)
        return ScreenedProcess(panel, [], build, traits.kind != "real")

    def _keep_examples(self, process: Process, counted: Array | None) -> None:
        size = _N_AVERAGED if self._summarises_effects else N_EXAMPLES
        if (found := training_rows(process, self._traits, counted, size)) is None:
            return
        rows, self._examples = found
        if (
            self._summarises_effects
            and 0 < len(contrasts := self._contrasts(rows)) <= _MOST_EFFECTS
        ):
            comparison = Comparison(rows, process.panel.layout, self._traits, contrasts)
            terms = [each.term for each in contrasts]
            self._typical_effects = Effects(terms, comparison.effects(self._process))

    def _contrasts(self, rows: Excerpts) -> list[Contrast]:
        seen = (self._examples or rows).by_step.get("exog", np.empty((0, 0)))
        is_smooth = hasattr(self, "_move_coefficients")
        return contrasts_of(self._traits, seen, self._exog_ranges, self._flags, is_smooth)

    def _error_root(self) -> Array | None:
        """A matrix whose product with its transpose is the covariance of the coefficients.

        A regression supplies it, and `_move_coefficients(step)`, which assigns new arrays.
        """
        return None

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
            if "exog" in state:
                state |= {PAST: None, STATIC: None}

    def _adopt_exog(self) -> None:
        """For `from_params`, where a missing covariate counts as 0."""
        self._exog_names = self._declared_exog()
        self._exog_means = np.zeros(len(self._exog_names))

    def _select(self, X: Any, *, reset: bool = False, needs_values: bool = True) -> Table:
        """The modelled columns of X and the covariates, with their keys."""
        table, target = self._keyed(X), self._keys.target
        if target is not None or table.keys is not None:
            traits = (clone(self) if reset else self)._traits
            if not needs_values:
                table = with_blank_targets(table, target, traits.names_of(PAST))
            if not reset and self._memory is not None:
                table = with_blanks(table, traits.names_of(STATIC))
            exog = traits.exog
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

    def _remembered(self) -> Panel:
        """The memory, as the history of every sequence in it."""
        check_is_fitted(self)
        if (memory := self._memory) is None:
            raise ValueError(
                "X is None, but the model remembers no sequence. Pass the history as X, or fit "
                "with sequence= and time=, or with remember=True."
            )
        if (form := memory.form) is None:
            if (
                memory.ends.dtype.kind == "i"
                and isinstance(self.freq_, str)
                and not self._is_events
            ):
                raise ValueError(
                    "This older model lacks the type of its periods. Call update first."
                )
            targets = list(self._names or range(len(memory.by_step["values"])))
            form = KeyForm.guessed(self._keys, len(memory.names), targets, bool(self._is_zoned))
        layout = self._layout(form.table(memory.names, memory.ends, self._time_code), reset=False)
        return recall_all(memory, layout, form.targets, self._recording())

    def _recording(self) -> Recorded | None:
        """With no values yet; None if each step uses its covariates as they are given."""
        changes = self._changes
        if changes is None or (np.isnan(changes).all() and not {PAST, STATIC} & set(self._roles)):
            return None
        return Recorded(np.empty(0), np.array(self._roles), changes)

    def _forget(self, names: list[Array]) -> None:
        super()._forget(names)
        self._memory, self._record = self._memory and self._memory.without(names), None

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        """Place the table on its time steps; transformers pass the `layout` that they have read."""
        traits, n_fitted = self._traits, getattr(self, "n_features_in_", None)
        any_series = not traits.reads_vectors or (n_fitted == 1 and not traits.needs_all_columns)
        check_columns(self, table, reset=reset, univariate=any_series)
        if reset:
            roles = self._declared_roles()
            self._exog_names, self._roles = list(roles), list(roles.values())
            self._fitted_exog_positions = positions_of(self._exog_names, table)
            self._exog_levels = find_levels(table, self._fitted_exog_positions)
            columns = table.select(self._fitted_exog_positions).columns
            self._flags = [i for i, each in enumerate(columns) if is_flag(each)]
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
        panel = Panel(layout, layout.to_grid(values, blank_of(values)), table.names)
        if exog is None:
            return panel
        panel = replace(panel, exog=layout.to_grid(exog, np.nan))
        if reset:
            self._changes = carried_changes(panel, self._roles)
        return timed(panel, self._exog_names, self._recording())
