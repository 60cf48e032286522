"""The methods of every model, written once over its process."""

from dataclasses import replace
from typing import Any, ClassVar, Self, overload

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._core import ModelCore
from skmarkov._base._estimator import all_or_nothing
from skmarkov._base._future import Future, as_given
from skmarkov._base._runaway import explosion_among
from skmarkov._base._typing import Plain, only_if
from skmarkov._base._wrappers import check_calibrated_memory, check_not_thresholded
from skmarkov._distributions.base import floor_impossible
from skmarkov._series.blanks import check_blanks
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._series.weights import check_some_weight, read_weights
from skmarkov._utils.codes import decode
from skmarkov._utils.criteria import information_criterion
from skmarkov._utils.validation import (
    Array,
    DataWarning,
    Seed,
    as_generator,
    check_bounded,
    check_integer,
    check_size,
    held_warnings,
    repeat_warnings,
)


def _has_criteria(model: "SeriesModel") -> bool:
    return model._traits.has_criteria


class SeriesModel(ModelCore):
    """A model of the next value of a series given the earlier ones.

    A subclass fits itself, returns a process and declares its traits. One with the parameters
    `exog`, `past_exog` and `static_exog` finds in its panels the values that each step may use. A
    window with a missing covariate is not complete, and prediction puts its training mean there.
    """

    # Under metadata routing, weights reach `fit` only after `set_fit_request(sample_weight=True)`.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model to a series.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            One row per time step; values may be missing. The parameters `sequence`, `time` and
            `target` name the columns of a long table. Without them, an index of dates gives the
            times, and the outer levels of a ``MultiIndex`` name the sequences.
        y : array-like of shape (n,), optional
            Not used, since the series is in X. Pass that series again for a scikit-learn tool that
            needs a y; anything else gives a warning.
        sample_weight : array-like of shape (n,) or Series, optional
            How many times the transition into each row counts; fractions are allowed. A row of
            weight 0 serves only as history for later rows. A Series is matched by its index: to the
            rows of X, to the names of its sequences, or to any levels of the same name. One indexed
            by plain row numbers is matched by position.

        Returns
        -------
        self
            The fitted estimator.
        """
        with all_or_nothing(self):
            table = self._select(X, reset=True)
            self._check_params()
            panel = self._read_table(table, reset=True)
            self._note_y(y, table, panel)
            weights = check_some_weight(read_weights(sample_weight, panel.layout))
            calm = self._without_outliers(panel.weighted(weights))
            with held_warnings() as said:
                self._fit_panel(calm)
            if not explosion_among(said) and (message := self._runaway(calm)):
                said.append((message, DataWarning))
            repeat_warnings(said)
            traits, remembers = self._traits, self._remembers(panel.layout)
            check_blanks(panel, traits.exog, traits.absorbing)
            has_reasons = bool(traits.exog) or traits.varies
            process: Any = self._predictor(panel) if remembers or has_reasons else None
            if has_reasons:
                self._keep_examples(process, calm.counted)
            if remembers:
                self._memory = self._memory_of(process, traits, None)
                self._keep_record(panel)
        return self

    def update(self, X: Any) -> Self:
        """Add new rows to the stored history of each sequence, without refitting.

        Later predictions then continue from these rows. See the parameter `remember`.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            Later rows of known or new sequences. Rows that were passed before may come again.

        Returns
        -------
        self
            The estimator, with the same fitted parameters.
        """
        with all_or_nothing(self):
            panel = self._read(X, is_history=True)
            self._remembers(panel.layout, must=True)
            self._memory = self._memory_of(self._predictor(panel), self._traits, self._memory)
        return self

    def forget(self, sequences: Any) -> Self:
        """Drop sequences from the stored history, and from all else that holds their names.

        The fitted parameters stay as they are. To take a sequence's rows out of those, fit again.

        Parameters
        ----------
        sequences : list of names
            With several key columns, a list of tuples or a table of those columns. Names that are
            not remembered are passed over, with a warning if none is.

        Returns
        -------
        self
            The estimator.
        """
        return self._forgetting(sequences, [self._memory])

    def predict(self, X: Any) -> Array:
        """Predict each row of X from the rows before it.

        These are one-step-ahead predictions of the rows in X. For steps after X, use `forecast`.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
            The most probable state; for unbounded counts and real values, the conditional mean.
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(law.point())

    def score_samples(self, X: Any) -> Array:
        """Score each row of X given the rows before it; higher is better.

        The score is the log probability, or log(machine epsilon) for a row that the model finds
        impossible. Models of real values give minus the continuous ranked probability score (CRPS)
        instead, an error in the units of X.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
            The scores; NaN where X is missing.
        """
        panel = self._read(X)
        scores = panel.layout.to_rows(self._predictor(panel).scores())
        return scores[0] if len(scores) == 1 else scores.T

    def score_sequences(self, X: Any) -> Any:
        """Score each sequence of X by the mean of `score_samples` over its observed rows.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.

        Returns
        -------
        Series, DataFrame or ndarray of shape (1,)
            One score per sequence, in order of first appearance; NaN if nothing was observed. A
            Series indexed by the sequences' names. If the names are columns of X, a table of those
            columns and ``score``. An array for one unnamed series.
        """
        panel = self._read(X)
        layout = panel.layout
        scores, owners = layout.to_rows(self._predictor(panel).scores()), layout.sequences_of_rows()
        totals, counts = (
            np.bincount(owners, each) for each in (np.nansum(scores, 0), (~np.isnan(scores)).sum(0))
        )
        means = totals / np.where(counts > 0, counts, np.nan)
        if not (names := layout.names_at(layout.last_rows())):
            return means
        index = names[0] if len(names) == 1 else pd.MultiIndex.from_arrays(names)
        return as_given(pd.Series(means, index, name="score"), layout)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Score X by the mean of `score_samples` over its observed rows.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        y : None
            Ignored; it is there for scikit-learn's interface.
        sample_weight : array-like of shape (n,) or Series, optional
            The weight of each row, or of each sequence, as in `fit`.

        Returns
        -------
        float
            The mean log probability, or for real values minus the mean continuous ranked
            probability score (CRPS). Higher is better.
        """
        panel = self._read(X)
        weights = read_weights(sample_weight, panel.layout)
        if weights is None and panel.layout.recalled is None:
            total, weight = self._predictor(panel).total_score()
        else:
            weights = np.ones(1) if weights is None else weights
            scores = panel.layout.to_rows(self._predictor(panel).scores())
            total, weight = np.nansum(scores * weights), (~np.isnan(scores) * weights).sum()
        if not weight:
            raise ValueError(
                "There is nothing to score: all of X is missing or has weight 0, but a run of at "
                "least 1 observed value is needed."
            )
        return float(total / weight)

    @only_if(_has_criteria)
    def aic(self, X: Any, *, max_order: int | None = None, sample_weight: Any = None) -> float:
        """Akaike's information criterion (AIC), ``2 n_parameters_ - 2 log L``.

        The likelihood L is that of the rows of X that are observed together with the `max_order`
        steps before them. Models compare only on the same rows, so give them all the largest of
        their orders. A row with a blank covariate counts too, as it is predicted.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        max_order : int, optional
            How many observed steps must precede a row; at least, and by default, the model's order.
        sample_weight : array-like of shape (n,) or Series, optional
            The weight of each row, or of each sequence, as in `fit`.

        Returns
        -------
        float
            The criterion; lower is better.
        """
        return self._criterion("aic", X, max_order, sample_weight)

    @only_if(_has_criteria)
    def bic(self, X: Any, *, max_order: int | None = None, sample_weight: Any = None) -> float:
        """The Bayesian information criterion (BIC), ``n_parameters_ log n - 2 log L``.

        The likelihood L is that of the n rows that `aic` uses.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            The series, one row per time step, in any form that ``fit`` takes.
        max_order : int, optional
            How many observed steps must precede a row; at least, and by default, the model's order.
        sample_weight : array-like of shape (n,) or Series, optional
            The weight of each row, or of each sequence, as in `fit`.

        Returns
        -------
        float
            The criterion; lower is better.
        """
        return self._criterion("bic", X, max_order, sample_weight)

    @overload
    def forecast(
        self, X: Plain, steps: int = ..., *, exog: Any = ..., start: None = ...
    ) -> Array: ...
    @overload
    def forecast(
        self, X: pd.Series, steps: int = ..., *, exog: Any = ..., start: None = ...
    ) -> pd.Series: ...
    @overload
    def forecast(self, X: Any, steps: int = ..., *, exog: Any = ..., start: Any = ...) -> Any: ...
    def forecast(self, X: Any, steps: int = 1, *, exog: Any = None, start: Any = None) -> Any:
        """Predict the time steps after the end of each sequence of X.

        Each step gets its own most probable state, or its mean, as in `predict`. The result is
        therefore not a typical path; for those, use `sample`.

        Parameters
        ----------
        X : Series, DataFrame, array-like or None
            The history: one or more sequences, each continued from its last row. None stands for
            every remembered sequence.
        steps : int, default=1
            How many time steps to forecast.
        exog : DataFrame or array-like of shape (steps, n_exog), optional
            The future values of the model's `exog` and `exposure`, if it has any. Named columns are
            matched by name, and dated rows by date. Undated rows are shared by all the sequences,
            unless there are `steps` rows for each, one sequence after another.
        start : date or Period, optional
            The date of the first forecast step, if X is one series without dates.

        Returns
        -------
        ndarray, Series or DataFrame
            An array for a list or array. For pandas input, or with `start`, it is indexed by the
            future times. If `sequence` or `time` name columns, it is a long table with those
            columns, from the same library as X.
        """
        future, law = self._forecast(X, steps, exog, start)
        return future.arrange(law.point())

    @overload
    def sample(
        self,
        n_samples: int = ...,
        *,
        history: Any = ...,
        n_sequences: int | None = ...,
        random_state: Seed = ...,
        exog: Any = ...,
        start: None = ...,
    ) -> Array: ...
    @overload
    def sample(
        self,
        n_samples: int = ...,
        *,
        history: Any = ...,
        n_sequences: int | None = ...,
        random_state: Seed = ...,
        exog: Any = ...,
        start: Any,
    ) -> Any: ...
    def sample(
        self,
        n_samples: int = 1,
        *,
        history: Any = None,
        n_sequences: int | None = None,
        random_state: Seed = None,
        exog: Any = None,
        start: Any = None,
    ) -> Any:
        """Simulate new series from the model.

        Parameters
        ----------
        n_samples : int, default=1
            The number of time steps to simulate.
        history : Series, DataFrame or array-like, optional
            The rows that the simulation continues; several sequences or columns are each continued
            once. By default it starts from the model's initial distribution.
        n_sequences : int, optional
            The number of independent simulations.
        random_state : int, RandomState or Generator, optional
            Seeds the random draws. Pass an int for the same result in every call.
        exog : DataFrame or array-like, optional
            The covariates of the simulated steps, as in `forecast`.
        start : date or Period, optional
            The date of the first step. `Seasonal` by default follows `history`, or else begins at
            the first date in `fit`, or at 2000-01-01 after `from_params`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_sequences)
            A multivariate model adds a last axis for the columns. With `start`, and always from
            `Seasonal`, it is a Series or DataFrame on the simulated steps, with a column for each
            modelled column and simulation.
        """
        check_is_fitted(self)
        check_integer("n_samples", n_samples, 1)
        check_integer("n_sequences", n_sequences, 1, optional=True)
        check_size(
            "This sample", [n_samples, n_sequences or 1], "Continue it in parts with history=."
        )
        traits = self._traits
        past = None if history is None else self._read(history, is_history=True)
        future = Future.of(traits, past, int(n_samples), exog, start)
        n_columns = future.panel.n_columns
        n_histories = len(future.origins) * n_columns // traits.width
        if n_histories > 1 and n_sequences not in (None, n_histories):
            raise ValueError(
                f"history holds {n_histories} series, which are each continued once, but "
                f"n_sequences={n_sequences}. Pass one series at a time."
            )
        n_draws, rng = int(n_sequences or 1) if n_histories == 1 else 1, as_generator(random_state)
        paths = self._predictor(future.panel).simulate(future.origins, future.n_steps, n_draws, rng)
        paths = paths if traits.states is None else decode(paths, traits.states)
        if start is not None or traits.samples_pandas:
            names = list(self._names) if past is None else past.names
            draws = (
                pd.RangeIndex(n_draws, name="draw") if n_sequences and n_histories == 1 else None
            )
            rows = paths.reshape(n_columns * n_draws, -1).T
            return future.as_pandas(
                rows, names if len(names) == n_columns else future.panel.names, draws
            )
        paths = paths.reshape(traits.width, n_histories * n_draws, n_samples).T
        paths = paths[:, 0] if n_sequences is None and n_histories == 1 else paths
        return paths[..., 0] if traits.width == 1 else paths

    def sample_paths(
        self,
        X: Any,
        steps: int,
        n_paths: int,
        *,
        exog: Any = None,
        start: Any = None,
        random_state: Seed = None,
    ) -> pd.DataFrame | Any:
        """Simulate possible futures of every sequence, to answer any question about them.

        Parameters
        ----------
        X : Series, DataFrame, array-like or None
            The history, as in `forecast`.
        steps : int
            How many time steps each path has.
        n_paths : int
            How many paths to draw for each sequence.
        exog : DataFrame or array-like of shape (steps, n_exog), optional
            The covariates of the future steps, if the model has any, as in `forecast`.
        start : date or Period, optional
            The date of the first step, if X is one series without dates.
        random_state : int, RandomState or Generator, optional
            Seeds the random draws. Pass an int for the same result in every call.

        Returns
        -------
        DataFrame
            A row for each sequence, path and step, in that order. It has the keys as `forecast`
            gives them, then ``path``, which counts from 0, and then the value.
        """
        check_integer("n_paths", n_paths, 1)
        future, rng = self._future(X, steps, exog, start), as_generator(random_state)
        check_size("These paths", [future.n_cells, n_paths, 4], "Draw fewer at a time.")
        process, states = self._predictor(future.panel), self._traits.states
        paths = process.simulate(future.origins, future.n_steps, int(n_paths), rng)
        return future.paths(paths if states is None else decode(paths, states))

    def _predict_rows(self, X: Any) -> tuple[Panel, Any]:
        panel = self._read(X, needs_values=False)
        if not self._is_classifier:
            check_not_thresholded()
        check_calibrated_memory(panel)
        return panel, self._predictor(panel).predict(panel.cells(panel.layout.row_steps))

    def _future(self, X: Any, steps: int, exog: Any, start: Any) -> Future:
        history = self._remembered() if X is None else self._read(X, is_history=True)
        check_integer("steps", steps, 1)
        future = Future.of(self._traits, history, int(steps), exog, start)
        self._check_levels(future.panel, (future.origins[:, None] + np.arange(steps)).ravel())
        return future

    def _forecast(self, X: Any, steps: int, exog: Any, start: Any) -> tuple[Future, Any]:
        future = self._future(X, steps, exog, start)
        return future, self._predictor(future.panel).forecast(future.origins, future.n_steps)

    def _criterion(self, name: str, X: Any, max_order: int | None, sample_weight: Any) -> float:
        panel = self._read(X)
        panel = panel.weighted(read_weights(sample_weight, panel.layout))
        with held_warnings():  # the fit has named them
            panel = self._without_outliers(panel) if self._screens else panel
        check_bounded("max_order", max_order, self._order, optional=True)
        order = self._order if max_order is None else max_order
        rows = panel.restricted(panel.layout.is_row)
        if rows.exog is not None:  # or a useless covariate would gain by the rows that it lacks
            rows = replace(rows, exog=np.nan_to_num(rows.exog))
        cells = np.flatnonzero(self._complete(rows, order))
        if not cells.size:
            raise no_window_error(panel, order)
        log_proba = floor_impossible(self._predictor(panel).log_proba().ravel()[cells])
        weights = panel.weights_at(cells)
        log_likelihood = float(np.sum(log_proba * weights))
        return information_criterion(name, log_likelihood, self.n_parameters_, weights.sum())
