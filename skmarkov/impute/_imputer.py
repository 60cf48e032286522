"""The transformer that fills gaps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias, get_args, overload

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import predictor_of, traits_of
from skmarkov._base._columnwise import ModelTransformer
from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Fittable, Remember, only_if
from skmarkov._series.labels import missing_rows, state_index
from skmarkov._series.layout import Layout
from skmarkov._series.memory import Memory
from skmarkov._series.panel import Panel
from skmarkov._series.table import Column, Table
from skmarkov._tools.defaults import default_model
from skmarkov._tools.gaps.base import Gaps
from skmarkov._tools.gaps.strategies import gaps_of
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_flag,
    check_integer,
    check_option,
    check_size,
)
from skmarkov.impute._candidates import for_slow_series
from skmarkov.impute._choosing import Row, choose
from skmarkov.impute._codings import Coding, coded
from skmarkov.impute._columns import check_fillable, copies_with, is_whole, with_values
from skmarkov.impute._decoding import CodedGaps
from skmarkov.impute._lengths import CARRIED, lengths_by_row, lengths_so_far

Strategy: TypeAlias = Literal["path", "marginal", "sample", "sufficient", "count"]

_BY_CLASS = ["sufficient", "count"]


class MarkovImputer(ModelTransformer):
    r"""Fill gaps from the distribution of the missing values given the observed ones.

    ``MarkovImputer("auto")`` picks the models, and lets related columns fill each other.

    For a first-order chain and a gap between the states :math:`x_0` and :math:`x_{l+1}`,

    .. math::
        P(x_1, \dots, x_l \mid x_0, x_{l+1}) = \prod_{t=1}^{l+1} P_{x_{t-1} x_t}
        \Big/ (P^{l+1})_{x_0 x_{l+1}}.

    At higher orders, gaps closer together than the order are treated jointly. Observed values and
    dtypes are kept and no row is inserted, so call ``asfreq`` first to fill absent dates.

    skmarkov's models handle gaps themselves, and need no imputer. If one comes first in a pipeline,
    the filled values inflate the model's ``score``; use `skmarkov.metrics.series_scorer`, which
    scores observed rows only.

    Parameters
    ----------
    estimator : "auto", model or None, default=None
        - "auto": hides some observed values, and gives each column the model that fills them best,
          alone or with related columns. `summary` tells which. Whole numbers get whole numbers, and
          a column with no negative value gets none. Not for "sufficient" and "count".
        - A model: cloned and fitted for each column, unless it is wrapped in ``FrozenEstimator``.
          One `GaussianChain` takes all the columns.
        - None: labels, categoricals and numbers with at most 20 distinct values get `MarkovChain`,
          and other numbers get `NonparametricTransition`; so do fractions that occur fewer than 5
          times each on average. A series that moves slowly through its range, as a trend does, gets
          `GaussianChain`. Columns of whole numbers then get whole numbers.
    strategy : {"path", "marginal", "sample", "sufficient", "count"}, default="path"
        - "path": the most probable path. It under-represents rare states. For real values, each
          step's posterior median.
        - "marginal": each step's most probable state, or its posterior mean for real values.
        - "sample": a draw from the posterior, which keeps the statistics of the record.
        - "sufficient": for a first-order binary chain, a draw from the most probable class of
          paths with equal ends and equal numbers of events and of pairs of events.
        - "count": a draw from the paths with the most probable number of visits to `count_state`,
          one gap after another.
    causal : bool, default=False
        Use only the rows before each missing one. "path" then takes the most probable state
        given the observed and the filled past. Not for "sufficient" and "count".
    add_indicator : bool, default=False
        Append a column ``missingindicator_<name>`` for each column that had gaps in `fit`.
    random_state : int, RandomState or Generator, optional
        Seeds the strategies that draw: "sample", "sufficient" and "count".
    count_state : label, optional
        The state that "count" counts; by default the last one.
    max_gap : int, optional
        The longest gap to fill, in steps, absent rows included. A longer one is left as it is. If
        `causal`, its end is not yet known, so its first `max_gap` steps are filled.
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
        One for each column that is not a covariate, or for each group that is modelled jointly.
        Under "auto" a model may read normal scores, ranks or indicators in place of a column, as
        its ``feature_names_in_`` show.

    See Also
    --------
    GaussianChain : The model through which columns fill each other.
    skmarkov.plot.gap_posterior : Draws a gap with its uncertainty.

    References
    ----------
    Foufoula-Georgiou, E. and Georgiou, T. T. (1987). Interpolation of binary series based on
    discrete-time Markov chain models. *Water Resources Research* 23.

    Examples
    --------
    >>> from skmarkov import MarkovImputer
    >>> lights = ["red", "green", "amber", "red", None, None, "red", "green"]
    >>> MarkovImputer().fit_transform(lights).ravel().tolist()
    ['red', 'green', 'amber', 'red', 'green', 'amber', 'red', 'green']

    The day's minimum helps to fill its maximum, which was 7.2 degrees:

    >>> from skmarkov.datasets import load_seattle_weather
    >>> days = load_seattle_weather()[["temp_max", "temp_min"]]
    >>> days.loc["2013-01-06", "temp_max"] = None
    >>> MarkovImputer("auto").fit_transform(days).loc["2013-01-06"].round(1).tolist()
    [7.8, 2.8]
    """

    max_gap: int | None = None  # for an older pickle
    _served: list[list[int]] | None = None  # the columns that each model fills, if not all it reads
    _codings: dict[tuple[int, ...], list[Coding]] | None = None  # by the columns of a model
    _trial: list[Row] | None = None

    def __init__(
        self,
        estimator: Literal["auto"] | Fittable | None = None,
        strategy: Strategy = "path",
        causal: bool = False,
        add_indicator: bool = False,
        random_state: Seed = None,
        *,
        count_state: Any = None,
        max_gap: int | None = None,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.estimator = estimator
        self.strategy = strategy
        self.causal = causal
        self.add_indicator = add_indicator
        self.random_state = random_state
        self.count_state = count_state
        self.max_gap = max_gap
        self._store_keys(sequence, time, target, freq, remember)

    def transform(self, X: Any) -> Any:
        """Fill the gaps of X.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        DataFrame or ndarray of shape (n, n_columns)
            X with its gaps filled, and any indicator columns. A DataFrame for pandas input, a frame
            of the same library if `sequence` or `time` name its columns, and else an array.
        """
        table = self._read(X)
        streams = as_generator(self.random_state).spawn(len(table.columns))
        columns = {}
        indicators = {i: missing_rows(table.columns[i]) for i in self._indicated}
        for group, served, gaps in self._gaps(table):
            fills = gaps.fills(self.strategy, self.count_state, streams[min(served)])
            for position, rows, values in zip(group, gaps.rows_by_column, fills, strict=True):
                if position in served:
                    values = np.rint(values) if position in self._rounded else values
                    kept = served[position]
                    columns[position] = with_values(
                        table.columns[position], rows[kept], values[kept]
                    )
        columns |= dict(enumerate(indicators.values(), len(table.columns)))
        return self._assemble(table, columns, keep_types=True)

    @overload
    def posterior(self, X: pd.Series | pd.DataFrame) -> pd.DataFrame: ...
    @overload
    def posterior(self, X: Any) -> Any: ...  # type: ignore[overload-cannot-match]
    def posterior(self, X: Any) -> Any:
        """The distribution of each row given the observed ones; only earlier ones if `causal`.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n, n_states), or a list of these for several columns
            For pandas input, a DataFrame with a column for each state, or for each pair of input
            column and state. Real values are binned, and each bin is labelled by a typical value.
        """
        table = self._read(X)
        laws = {
            position: (proba, state_index(labels))
            for group, served, gaps in self._gaps(table)
            for position, (proba, labels) in zip(group, gaps.tables(), strict=True)
            if position in served
        }
        return self._per_column(table, laws)

    @overload
    def sample_posterior(
        self, X: pd.Series | pd.DataFrame, n_draws: int = ..., *, random_state: Seed = ...
    ) -> pd.DataFrame: ...
    @overload
    def sample_posterior(self, X: Any, n_draws: int = ..., *, random_state: Seed = ...) -> Any: ...  # type: ignore[overload-cannot-match]
    def sample_posterior(self, X: Any, n_draws: int = 1, *, random_state: Seed = None) -> Any:
        """Draw completed copies of X from the posterior, for multiple imputation.

        The draws do not depend on `strategy`.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        n_draws : int, default=1
            The number of copies.
        random_state : int, RandomState or Generator, optional
            Seeds the draws; by default the imputer's own `random_state`.

        Returns
        -------
        ndarray of shape (n, n_draws), or a list of these for several columns
            For pandas input, a DataFrame with a column for each draw, or for each pair of input
            column and draw.
        """
        table = self._read(X)
        check_integer("n_draws", n_draws, 1)
        seed = self.random_state if random_state is None else random_state
        streams, draws = as_generator(seed).spawn(len(table.columns)), {}
        labels = pd.RangeIndex(n_draws, name="draw")
        for group, served, gaps in self._gaps(table):
            shape = [len(group), table.n_rows, n_draws]
            check_size("These draws", shape, "Ask for fewer draws at a time.")
            drawn = gaps.draws(n_draws, streams[min(served)])
            for position, rows, values in zip(group, gaps.rows_by_column, drawn, strict=True):
                if position in served:
                    column, kept = table.columns[position], served[position]
                    draws[position] = copies_with(column, rows[kept], values[:, kept]), labels
        return self._per_column(table, draws)

    @only_if(lambda self: self._is_auto)
    def summary(self) -> pd.DataFrame:
        """What "auto" tried for each column, how well it filled hidden values, and what it chose.

        Returns
        -------
        DataFrame
            Indexed by column and model. ``chosen`` marks one model for each column, and ``given``
            lists the other columns that a model reads. The errors, where lower is better, are
            ``crps`` (the continuous ranked probability score) and ``rmse`` (the root mean squared
            error of the posterior mean) for numbers, and the ``brier`` score for labels; a column
            too short for a trial has none. If a model could not be fitted, ``failure`` says why.
        """
        check_is_fitted(self)
        if self._trial is None:
            raise ValueError("This imputer was not fitted with estimator='auto'. Call fit again.")
        table = pd.DataFrame(self._trial, columns=Row._fields).set_index(["column", "model"])
        table["failure"] = table["failure"].where(table["failure"] != "")
        return table.dropna(axis=1, how="all")

    @property
    def _is_auto(self) -> bool:
        return isinstance(self.estimator, str) and self.estimator == "auto"

    def _check_params(self) -> None:
        if isinstance(self.estimator, str) and not self._is_auto:
            raise TypeError(
                "estimator must be a skmarkov model, such as MarkovChain(), or 'auto' or None; got "
                f"{self.estimator!r}."
            )
        check_option("strategy", self.strategy, get_args(Strategy))
        check_integer("max_gap", self.max_gap, 1, optional=True)
        check_flag("causal", self.causal)
        check_flag("add_indicator", self.add_indicator)
        if self._is_auto and self.strategy in _BY_CLASS:
            raise ValueError(
                f"strategy={self.strategy!r} needs a chain of states, which 'auto' may not choose. "
                "Name one, as in estimator=MarkovChain(), or use 'path', 'marginal' or 'sample'."
            )
        if self.causal and self.strategy in _BY_CLASS:
            raise ValueError(
                f"strategy={self.strategy!r} looks at a whole gap, so it cannot be causal. Use "
                "'path', 'marginal' or 'sample'."
            )

    def _fit(self, table: Table) -> None:
        self._check_params()
        self._served = self._codings = self._trial = None
        self._chosen: dict[tuple[int, ...], SeriesModel] = {}
        self._fit_models(table)
        del self._chosen  # the unfitted models
        for group, model in zip(self._groups, self.estimators_, strict=True):
            check_fillable(model, table.columns[group[0]])
        candidates = sorted(self._needed()) if self.add_indicator else []
        self._indicated = [i for i in candidates if missing_rows(table.columns[i]).any()]
        chosen = self.estimators_ if self.estimator is None or self._is_auto else []
        real = [
            group[0]
            for group, model in zip(self._groups, chosen, strict=False)
            if traits_of(model).kind == "real" and not self._codings_of(group)
        ]
        self._rounded = [i for i in real if is_whole(table.columns[i])]

    def _given_traits(self) -> Traits:
        return Traits() if self._is_auto else super()._given_traits()

    def _find_groups(self, table: Table, layout: Layout, modelled: list[int]) -> list[list[int]]:
        if not self._is_auto:
            for i in modelled if self.estimator is None else []:
                if (slow := for_slow_series(table.columns[i], i, layout)) is not None:
                    self._chosen[(i,)] = slow.model
                    self._codings = (self._codings or {}) | {(i,): slow.codings or []}
            return super()._find_groups(table, layout, modelled)
        lay_out = partial(self._layout, reset=False)
        chosen, rows = choose(table, layout, modelled, lay_out, self.strategy, self.causal)
        distinct = {tuple(each.group): each for each in chosen.values()}
        self._trial = rows
        self._chosen = {group: each.model for group, each in distinct.items()}
        self._served = [[i for i in group if chosen[i] is each] for group, each in distinct.items()]
        self._codings = {group: each.codings or [] for group, each in distinct.items()}
        return list(map(list, distinct))

    def _model_for(self, table: Table, group: list[int]) -> SeriesModel:
        return self._chosen.get(tuple(group)) or super()._model_for(table, group)

    def _codings_of(self, group: list[int]) -> list[Coding]:
        return (self._codings or {}).get(tuple(group), [])

    def _inputs(self, table: Table, group: list[int]) -> Table:
        codings = self._codings_of(group)
        return coded(table.select(group), codings) if codings else super()._inputs(table, group)

    def _needed(self) -> list[int]:
        return list(dict.fromkeys(super()._needed()))

    def _moved_on(self, model: SeriesModel, panel: Panel, memory: Any) -> Memory:
        by_step = None if self.max_gap is None else {CARRIED: lengths_so_far(panel)}
        if self.causal and self.strategy == "path":  # later fills are given the earlier ones
            gaps, values = gaps_of(model, panel, True), panel.values.copy()
            values.reshape(-1)[gaps.cells] = gaps.settled_values()
            panel = replace(panel, values=values)
        return self._memory_of(predictor_of(model, panel), traits_of(model), memory, by_step)

    def _default_model(self, column: Column) -> SeriesModel:
        return default_model(column)

    def _output_names(self, names: list[str]) -> list[str]:
        return [*names, *(f"missingindicator_{names[i]}" for i in self._indicated)]

    def _gaps(self, table: Table) -> Iterator[tuple[list[int], dict[int, Any], Gaps]]:
        """For each model: the columns that it reads, those that it fills, and the former's gaps.

        With each column that it fills comes a selection among that column's missing rows.
        """
        self._check_params()
        each = zip(self._panels(table), self._served or self._groups, strict=True)
        for (group, model, panel), served in each:
            check_fillable(model, table.columns[group[0]])
            gaps: Any = gaps_of(model, panel, self.causal)
            if codings := self._codings_of(group):
                gaps = CodedGaps(gaps, codings, table.select(group).columns)
            chosen: dict[int, Any] = dict.fromkeys(served, slice(None))
            if self.max_gap is not None:
                firsts = np.cumsum([0, *([x.width for x in codings] or [1] * len(group))])[:-1]
                lengths = lengths_by_row(panel, causal=self.causal)[firsts]
                for position, own, rows in zip(group, lengths, gaps.rows_by_column, strict=True):
                    if position in served:
                        chosen[position] = own[rows] <= self.max_gap
            yield group, chosen, gaps

    def _per_column(self, table: Table, results: dict[int, tuple[Array, pd.Index]]) -> Any:
        results = dict(sorted(results.items())) if self._served else results
        parts = [
            values if table.index is None else pd.DataFrame(values, table.index, labels)
            for values, labels in results.values()
        ]
        if len(parts) == 1:
            return parts[0]
        keys = self.get_feature_names_out()[list(results)]
        return parts if table.index is None else pd.concat(parts, axis=1, keys=keys)
