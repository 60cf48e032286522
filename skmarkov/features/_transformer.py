"""The transformer that turns a model's forecasts into features."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from numbers import Integral
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from skmarkov._base._access import fitted_on, predictor_of, process_of, read_as, traits_of
from skmarkov._base._columnwise import ModelTransformer
from skmarkov._base._estimator import is_frozen
from skmarkov._base._model import SeriesModel
from skmarkov._base._typing import Remember, Several
from skmarkov._inference.state_summary.past import RATES, read_rates
from skmarkov._regression.design import Design
from skmarkov._regression.terms import Cases, labels_of, tree_calendar
from skmarkov._series.cycles import Calendar, read_periods
from skmarkov._series.folds import split_rows
from skmarkov._series.layout import Layout
from skmarkov._series.memory import Memory
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Setting
from skmarkov._series.table import Column, Table
from skmarkov._tools.defaults import default_model
from skmarkov._utils.validation import (
    Array,
    check_bounded,
    check_flag,
    check_lags,
    check_levels,
    check_option,
    check_size,
)
from skmarkov.features import _history
from skmarkov.features._names import for_boosting
from skmarkov.features._recent import Recent

_N_WAVES = 2  # trees can cut a phase anywhere, so one harmonic is enough

Feature: TypeAlias = Literal[
    "proba", "mean", "quantiles", "entropy", "hidden",
    "surprise", "run_length", "time_since", "lags", "shares", "calendar",
]  # fmt: skip

_BY_HORIZON = ["proba", "mean", "quantiles", "entropy", "hidden"]
_OF_THE_PAST = ["surprise", "run_length", "time_since"]
_RECENT = ["lags", "shares"]


class MarkovFeatures(ModelTransformer):
    """Forecasts of a Markov model, and summaries of the past, as features for any learner.

    Row t uses the rows before t only, and its horizon h is the step t + h - 1: at horizon 1 the
    features predict row t itself. With `include_current`, row t is used too and horizon h is the
    step t + h. No feature crosses from one sequence to the next, and none is ever missing.

    Parameters
    ----------
    estimator : model, optional
        Cloned and fitted for each column, unless it is wrapped in ``FrozenEstimator``. The default
        is that of `MarkovImputer`. A model with `exog` reads those of row t, and allows only
        horizon 1 without `include_current`. With `past_exog` and `static_exog`, any horizon works.
    features : list of str, optional
        By default "proba" for a model of states, else "mean" and "quantiles". For each horizon:

        - "proba": the probability of each state.
        - "mean", "quantiles": of the value; states that are not numbers count as their rank.
        - "entropy": of the predictive distribution, in nats.
        - "hidden": the probability of each hidden state or cluster, if the model has any.

        And once, whatever the horizons:

        - "surprise": minus the score of the last observation; 0 before the first.
        - "run_length": the steps for which the last value has held; 0 if it is missing.
        - "time_since": for each state, the steps from its last observation to the last row used,
          or from just before the sequence if there was none.
        - "lags": the last `order` rows used, as an indicator of each state. Numbers that are not
          states come as they are, a missing one as the last one seen or else the training mean.
        - "shares": each state's running share at each rate in `memory`; of numbers, their average.
        - "calendar": row t's place in each cycle, from 0 to 1 and as a cosine and a sine, and with
          several sequences its position in its own.
    horizons : tuple of int, default=(1,)
        How many steps ahead the forecast features look.
    include_current : bool, default=False
        Whether the features of row t may use row t itself. Leave it off to predict that row.
    cv : int, splitter or list of folds, optional
        Makes `fit_transform` cross-fit: each fold's features come from a model fitted without that
        fold, so that a model with many parameters cannot leak a row's value into its features. An
        integer means that many consecutive blocks. Rows in no test fold form one more fold.
        `transform` always uses the model fitted on all rows.
    quantiles : tuple of float, default=(0.1, 0.5, 0.9)
        The levels of the "quantiles" features.
    order : int, default=5
        The number of "lags" features.
    memory : list of float, default=(0.7, 0.9, 0.98, 0.998)
        The decay rates, from 0 to 1, of the exponentially weighted "shares" features.
    calendar : "auto" or list of periods, default="auto"
        The cycles of the "calendar" features, as in `LogisticChain`.
    sequence : column name or list of them, optional
        The column or index level that tells a table's sequences apart, such as a customer ID.
    time : column name, optional
        The column or index level of dates or numbers. With it, rows may come in any order.
    target : column name or list of them, optional
        The column that holds the series. By default, all that no other parameter names.
    freq : str, offset or number, default="auto"
        The time between steps, such as "D" or 7; a skipped step is a missing value. "auto" infers
        it. With "event" each row is one step, whatever the time between rows.
    remember : "auto" or bool, default="auto"
        Whether to store how each sequence ended in `fit` or `update`, as the history of later rows.
        "auto" does so for sequences that have names and times.

    Attributes
    ----------
    estimators_ : list of models
        One for each column that is not a covariate.

    See Also
    --------
    LearnedChain : Turns a classifier into a chain that forecasts and simulates.
    Discretizer : Bins numbers into states first.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmarkov import MarkovFeatures
    >>> sky = pd.Series(["dry", "dry", "wet", "wet", "wet", "dry"], name="sky")
    >>> MarkovFeatures(features=["proba", "run_length"]).fit_transform(sky).round(2).tail(3)
       sky_proba_dry_h1  sky_proba_wet_h1  sky_run_length
    3              0.33              0.67             1.0
    4              0.33              0.67             2.0
    5              0.33              0.67             3.0
    """

    _hands_on = False
    # These stand in for what an older pickle lacks.
    order, memory, calendar = 5, RATES, "auto"
    _calendar: Calendar = Calendar()
    _recents: Sequence[Recent] = ()  # for each model

    def __init__(
        self,
        estimator: Any = None,
        features: Feature | Several[Feature] | None = None,
        horizons: Any = (1,),
        include_current: bool = False,
        cv: Any = None,
        *,
        quantiles: Any = (0.1, 0.5, 0.9),
        order: int = 5,
        memory: Any = RATES,
        calendar: Any = "auto",
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.estimator = estimator
        self.features: Any = features
        self.horizons = horizons
        self.include_current = include_current
        self.cv = cv
        self.quantiles = quantiles
        self.order = order
        self.memory = memory
        self.calendar = calendar
        self._store_keys(sequence, time, target, freq, remember)

    def transform(self, X: Any) -> Any:
        """Compute the features of each row of X.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        DataFrame or ndarray of shape (n, n_features)
            A DataFrame for pandas input, a frame of the same library if `sequence` or `time` name
            its columns, and else an array. `get_feature_names_out` names the columns.
        """
        if self.include_current:
            self._check_has_target(X)
        table = self._read(X)
        blocks = [self._features(model, panel) for _, model, panel in self._panels(table)]
        return self._assemble(table, dict(enumerate(chain.from_iterable(blocks))))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return the features of X, cross-fitted if `cv` is set.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        y : None
            Ignored; it is there for scikit-learn's interface.

        Returns
        -------
        DataFrame or ndarray of shape (n, n_features)
            The features, laid out as by `transform`.
        """
        self.fit(X)
        if self.cv is None or is_frozen(self.estimator):
            return self.transform(X)
        table = self._read(X)
        panels = [(model, panel) for _, model, panel in self._panels(table)]
        folds = split_rows(self.cv, panels[0][1].layout, time_ordered=False)
        if isinstance(self.cv, Integral) and self._keys.time is not None:
            rows = panels[0][1].layout.rows_by_key()  # the order of the rows must not matter
            folds = [(rows[train], rows[test]) for train, test in folds]
        tested = np.bincount(np.concatenate([test for _, test in folds]), minlength=table.n_rows)
        if tested.max() > 1:
            raise ValueError("cv puts a row in two test folds. Use KFold or TimeSeriesSplit.")
        if not tested.all():
            folds.append((np.flatnonzero(tested), np.flatnonzero(tested == 0)))
        blocks = [self._cross_fit(model, panel, folds) for model, panel in panels]
        return self._assemble(table, dict(enumerate(chain.from_iterable(blocks))))

    def _fit(self, table: Table) -> None:
        check_flag("include_current", self.include_current)
        self._horizons = check_lags(self.horizons, "horizons")
        self._levels = check_levels(self.quantiles, "quantiles")
        if self.features is not None:
            several = np.iterable(self.features) and not isinstance(self.features, str)
            names = list(self.features) if several else [self.features]
            if not names or len(set(names)) < len(names):
                raise ValueError(f"features must be a list of distinct names; got {names!r}.")
            for name in names:
                check_option("Each of features", name, get_args(Feature))
        check_bounded("order", self.order, 1)
        read_rates(self.memory)
        read_periods(self.calendar)
        self._recents = ()
        self._fit_models(table)
        if self._reach and traits_of(self.estimators_[0]).exog_to_come:
            raise ValueError(
                "Looking further ahead would read the covariates of later rows. With exog, use "
                "horizons=(1,) and include_current=False; past_exog and static_exog have no limit."
            )
        for model in self.estimators_:
            if "hidden" in self._named and not traits_of(model).n_hidden:
                raise ValueError(
                    f"'hidden' needs hidden states, which {type(model).__name__} lacks. Use "
                    "HiddenMarkovModel or ChainMixture as the estimator."
                )
            if not _states(model) and {"proba", "time_since"} & set(self._kinds(model)):
                raise ValueError(
                    f"'proba' and 'time_since' need states, which {type(model).__name__} lacks. "
                    "Use 'mean' or 'quantiles', or put a Discretizer first."
                )
        if not any(True for model in self.estimators_ for _ in self._suffixes(model)):
            raise ValueError(
                f"features={self.features!r} gives no column for X. 'calendar' needs dates that "
                "cover two cycles, several sequences, or a list of periods in calendar=."
            )

    def _keep_reading(self, layout: Layout) -> None:
        super()._keep_reading(layout)
        is_wanted = "calendar" in self._named
        self._calendar = Calendar.of(self.calendar if is_wanted else None, layout)

    def _fit_model(
        self, table: Table, layout: Layout, group: list[int]
    ) -> tuple[SeriesModel, Panel | None]:
        model, panel = super()._fit_model(table, layout, group)
        if set(_RECENT) & set(self._named):
            panel = panel or read_as(model, self._inputs(table, group), layout)
            level = float(np.mean(panel.flat[panel.known.ravel()])) if panel.known.any() else 0.0
            recent = Recent(int(self.order), read_rates(self.memory), _shown_states(model), level)
            self._recents = [*self._recents, recent]
        return model, panel

    def _recent(self, model: SeriesModel) -> Recent:
        # Columns may share a frozen model, and then share the first one's level.
        return self._recents[[each is model for each in self.estimators_].index(True)]

    @property
    def _named(self) -> list[str]:
        return (
            [self.features]
            if isinstance(self.features, str)
            else list(() if self.features is None else self.features)
        )

    @property
    def _reach(self) -> int:
        """How many steps after a row its furthest horizon lies."""
        return self._horizons[-1] - 1 + self.include_current

    def _default_model(self, column: Column) -> SeriesModel:
        return default_model(column)

    def _kinds(self, model: SeriesModel) -> list[str]:
        if self.features is None:
            return ["proba"] if _states(model) else ["mean", "quantiles"]
        return self._named

    def _output_names(self, names: list[str]) -> list[str]:
        return for_boosting(
            [
                f"{names[position]}_{suffix}"
                for group, model in zip(self._groups, self.estimators_, strict=True)
                for position in group
                for suffix in self._suffixes(model)
            ]
        )

    def _suffixes(self, model: SeriesModel) -> Iterator[str]:
        shown = _shown_states(model)
        parts = {kind: [f"{kind}_{state}" for state in shown] for kind in ("proba", "time_since")}
        parts["hidden"] = [f"hidden_{i}" for i in range(traits_of(model).n_hidden)]
        parts["quantiles"] = [f"q{level:g}" for level in self._levels]
        for horizon in self._horizons:
            for kind in (kind for kind in self._kinds(model) if kind in _BY_HORIZON):
                yield from (f"{part}_h{horizon}" for part in parts.get(kind, [kind]))
        for kind in (kind for kind in self._kinds(model) if kind in _OF_THE_PAST):
            yield from parts.get(kind, [kind])
        for kind in (kind for kind in self._kinds(model) if kind in _RECENT):
            yield from self._recent(model).names(kind)
        yield from labels_of(tree_calendar(self._calendar, _N_WAVES))

    def _features(self, model: SeriesModel, panel: Panel, refitted: Any = None) -> Array:
        """One row per feature, in the order of their names. `refitted` predicts for the model."""
        shape = (panel.n_columns, len(list(self._suffixes(model))), panel.layout.n_rows)
        check_size("These features", shape, "Use fewer horizons, states or rows.")
        features = np.empty(shape)
        results = [
            *self._forecasts(refitted or model, panel),
            *self._summaries(refitted or model, panel),
        ]
        results += self._plain_features(model, panel)
        np.concatenate(results, axis=1, out=features)
        return features.reshape(-1, shape[2])

    def _forecasts(self, model: SeriesModel, panel: Panel) -> Iterator[Array]:
        kinds = [kind for kind in self._kinds(model) if kind in _BY_HORIZON]
        if kinds and self._reach:  # every segment needs steps after its end
            layout = replace(panel.layout, owners=np.arange(len(panel.layout.owners)))
            panel, _ = replace(panel, layout=layout).extended(self._reach)
        process = predictor_of(model, panel)
        for horizon in self._horizons if kinds else ():
            steps = panel.layout.row_steps + horizon - 1 + self.include_current
            law: Any = process.predict(panel.cells(steps), horizon)
            for kind in kinds:
                if kind == "hidden":
                    own: Any = process_of(model, panel)
                    values = own.hidden(panel.cells(steps), horizon)
                elif kind == "quantiles":
                    values = law.quantiles(self._levels)
                else:
                    values = law.proba if kind == "proba" else getattr(law, kind)()
                yield values.reshape(panel.n_columns, len(steps), -1).swapaxes(1, 2)

    def _summaries(self, model: SeriesModel, panel: Panel) -> Iterator[Array]:
        starts, steps = _history.segment_starts(panel), panel.layout.row_steps
        used = steps - 1 + self.include_current
        for kind in self._kinds(model):
            if kind in _OF_THE_PAST:
                results = _summary(kind, model, panel, starts)
                yield np.where(used >= starts[steps], results[..., used], 0)

    def _plain_features(self, model: SeriesModel, panel: Panel) -> Iterator[Array]:
        """Those that owe nothing to the fit."""
        steps = panel.layout.row_steps
        cases = Cases(Setting(panel, self._calendar, []), steps)
        if kinds := [kind for kind in self._kinds(model) if kind in _RECENT]:
            recent = self._recent(model)
            summaries = recent.summaries(panel, steps, include_current=self.include_current)
            for kind in kinds:
                yield (
                    recent.features(kind, replace(cases, pasts=summaries))
                    .reshape(panel.n_columns, len(steps), -1)
                    .swapaxes(1, 2)
                )
        if terms := tree_calendar(self._calendar, _N_WAVES):
            yield np.stack([Design.of(terms, cases).dense().T] * panel.n_columns)

    def _moved_on(self, model: SeriesModel, panel: Panel, memory: Any) -> Memory:
        kinds = [kind for kind in self._kinds(model) if kind in _OF_THE_PAST]
        kinds = [kind for kind in kinds if kind != "time_since" or _states(model)]
        starts = _history.segment_starts(panel) if kinds else np.empty(0)
        rows = {
            kind: _summary(kind, model, panel, starts).reshape(-1, len(starts)) for kind in kinds
        }
        by_step = {"surprise": rows.pop("surprise")} if "surprise" in rows else None

        def carried(firsts: Array) -> dict[str, Array]:
            recent = self._recent(model).carried(panel, firsts) if self._recents else {}
            return recent | {kind: each[:, firsts] for kind, each in rows.items()}

        return self._memory_of(
            predictor_of(model, panel), traits_of(model), memory, by_step, carried
        )

    def _cross_fit(self, model: SeriesModel, panel: Panel, folds: list[Any]) -> Array:
        features = np.empty(
            (panel.n_columns * len(list(self._suffixes(model))), panel.layout.n_rows)
        )
        for train, test in folds:
            hidden = np.ones(panel.layout.n_steps, bool)
            hidden[panel.layout.row_steps[train]] = False
            without_fold = fitted_on(model, panel.hiding(hidden))
            features[:, test] = self._features(model, panel, without_fold)[:, test]
        return features


def _states(model: SeriesModel) -> list[Any]:
    states = traits_of(model).states
    return [] if states is None else states.tolist()


def _shown_states(model: SeriesModel) -> list[Any]:
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in _states(model)]


def _summary(kind: str, model: SeriesModel, panel: Panel, starts: Array) -> Array:
    """Of shape (n_columns, n_features, n_steps)."""
    if kind == "surprise":
        return _history.surprise(panel, starts, predictor_of(model, panel).scores())
    if kind == "run_length":
        return _history.run_length(panel, starts)
    return _history.time_since(panel, starts, len(_states(model)))
