"""The transformer that fills gaps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._access import traits_of
from skmarkov._base._columnwise import ModelTransformer
from skmarkov._base._model import SeriesModel
from skmarkov._series.labels import missing_rows, state_index
from skmarkov._series.panel import Panel
from skmarkov._series.table import Column, Table
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_flag,
    check_integer,
    check_option,
    check_size,
)
from skmarkov.compose._defaults import default_model
from skmarkov.impute._columns import check_fillable, is_whole, with_values
from skmarkov.impute._gaps import Gaps
from skmarkov.impute._strategies import gaps_of

_BY_CLASS = ["sufficient", "count"]


class MarkovImputer(ModelTransformer):
    r"""Fill gaps from a Markov model's law of the missing values given the observed ones.

    For a first-order chain and a gap between the states :math:`x_0` and :math:`x_{l+1}`,

    .. math::
        P(x_1, \dots, x_l \mid x_0, x_{l+1}) = \prod_{t=1}^{l+1} P_{x_{t-1} x_t}
        \Big/ (P^{l+1})_{x_0 x_{l+1}}.

    At higher orders, gaps closer together than the order are treated jointly. Each column has its
    own model. Observed values and dtypes are kept and no row is inserted, so call ``asfreq``
    first to fill absent dates.

    The models here need no imputer. Placed before one, filled values flatter its ``score``; use
    `skmarkov.metrics.series_scorer`, which scores observed rows only.

    Parameters
    ----------
    estimator : model, optional
        Cloned and fitted for each column, unless it is wrapped in ``FrozenEstimator``. By default
        labels, categoricals and numbers with at most 20 distinct values get `MarkovChain`, and
        other numbers get `NonparametricTransition`; so do fractions that occur fewer than 5 times
        each on average. Columns of whole numbers then get whole numbers.
    strategy : {"path", "marginal", "sample", "sufficient", "count"}, default="path"
        - "path": the most probable path. It erases rare states. With `NonparametricTransition`,
          where a cell is probable merely by being wide, each step's posterior median.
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
    count_state : label, optional
        The state that "count" counts; by default the last one.
    sequence, time, target : column or index level, optional
        For a long table: what names each sequence, its times, and the modelled column. The first
        and last may be lists. With `time`, rows may come in any order.
    freq : offset, number, "auto" or "event", default="auto"
        The step of the times. With "event" each row is a step, whatever the wait.
    remember : "auto" or bool, default="auto"
        Whether later rows continue the sequences of `fit` and `update`; "auto" does this for named
        sequences.

    Attributes
    ----------
    estimators_ : list of models
        One for each column that is not a covariate.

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
    """

    def __init__(
        self,
        estimator: Any = None,
        strategy: str = "path",
        causal: bool = False,
        add_indicator: bool = False,
        random_state: Seed = None,
        *,
        count_state: Any = None,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Any = "auto",
    ) -> None:
        self.estimator = estimator
        self.strategy = strategy
        self.causal = causal
        self.add_indicator = add_indicator
        self.random_state = random_state
        self.count_state = count_state
        self._store_keys(sequence, time, target, freq, remember)

    def transform(self, X: Any) -> Any:
        """X with its gaps filled: a frame for pandas or with keys as columns, else a 2-D array."""
        table = self._read(X)
        streams = as_generator(self.random_state).spawn(len(table.columns))
        columns = {}
        indicators = {i: missing_rows(table.columns[i]) for i in self._indicated}
        for group, gaps in self._gaps(table):
            filled = gaps.fill(self.strategy, self.count_state, streams[group[0]])
            for position, at in zip(group, gaps.columns(), strict=True):
                values = np.rint(filled[at]) if position in self._rounded else filled[at]
                columns[position] = with_values(table.columns[position], gaps.rows[at], values)
        columns |= dict(enumerate(indicators.values(), len(table.columns)))
        return self._assemble(table, columns, keep_types=True)

    def posterior(self, X: Any) -> Any:
        """The law of each row given all the observed ones, or the earlier ones if `causal`.

        Returns
        -------
        ndarray of shape (n, n_states), or a list of these for several columns
            For pandas input, a DataFrame with a column for each state, or for each pair of input
            column and state. The states of real values are their representatives, each of which
            stands for the values near it.
        """
        table = self._read(X)
        laws = {
            position: (proba, state_index(labels))
            for group, gaps in self._gaps(table)
            for position, (proba, labels) in zip(group, gaps.tables(), strict=True)
        }
        return self._per_column(table, laws)

    def sample_posterior(self, X: Any, n_draws: int = 1, *, random_state: Seed = None) -> Any:
        """Completed copies of X, drawn from the posterior whatever the `strategy`.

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
        for group, gaps in self._gaps(table):
            shape = [len(group), table.n_rows, n_draws]
            check_size("These draws", shape, "Ask for fewer draws at a time.")
            values = gaps.sample(n_draws, streams[group[0]])
            for position, at in zip(group, gaps.columns(), strict=True):
                copies = table.columns[position].take(np.tile(np.arange(table.n_rows), n_draws))
                rows = (np.arange(n_draws)[:, None] * table.n_rows + gaps.rows[at]).ravel()
                filled = with_values(copies, rows, values[:, at].ravel())
                draws[position] = np.asarray(filled).reshape(n_draws, -1).T, labels
        return self._per_column(table, draws)

    def _check_params(self) -> None:
        check_option("strategy", self.strategy, ["path", "marginal", "sample", *_BY_CLASS])
        check_flag("causal", self.causal)
        check_flag("add_indicator", self.add_indicator)
        if self.causal and self.strategy in _BY_CLASS:
            raise ValueError(
                f"strategy={self.strategy!r} looks at a whole gap, so it cannot be causal. Use "
                "'path', 'marginal' or 'sample'."
            )

    def _fit(self, table: Table) -> None:
        self._check_params()
        self._fit_models(table)
        for group, model in zip(self._groups, self.estimators_, strict=True):
            check_fillable(model, table.columns[group[0]])
        candidates = sorted(self._needed()) if self.add_indicator else []
        self._indicated = [i for i in candidates if missing_rows(table.columns[i]).any()]
        chosen = zip(self._groups, self.estimators_ if self.estimator is None else [], strict=False)
        real = [group[0] for group, model in chosen if traits_of(model).kind == "real"]
        self._rounded = [i for i in real if is_whole(table.columns[i])]

    def _moved_on(self, model: SeriesModel, panel: Panel, memory: Any) -> tuple[Any, ...]:
        if self.causal and self.strategy == "path":  # later fills are given the earlier ones
            gaps, values = gaps_of(model, panel, True), panel.values.copy()
            values.reshape(-1)[gaps.cells] = gaps.settled_values()
            panel = replace(panel, values=values)
        return super()._moved_on(model, panel, memory)

    def _default_model(self, column: Column) -> SeriesModel:
        return default_model(column)

    def _output_names(self, names: list[str]) -> list[str]:
        return [*names, *(f"missingindicator_{names[i]}" for i in self._indicated)]

    def _gaps(self, table: Table) -> Iterator[tuple[list[int], Gaps]]:
        self._check_params()
        for group, model, panel in self._panels(table):
            check_fillable(model, table.columns[group[0]])
            yield group, gaps_of(model, panel, self.causal)

    def _per_column(self, table: Table, results: dict[int, tuple[Array, pd.Index]]) -> Any:
        parts = [
            values if table.index is None else pd.DataFrame(values, table.index, labels)
            for values, labels in results.values()
        ]
        if len(parts) == 1:
            return parts[0]
        keys = self.get_feature_names_out()[list(results)]
        return parts if table.index is None else pd.concat(parts, axis=1, keys=keys)
