"""Covariates: columns of X that a model conditions on, and their future values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from skmarkov._base._model import SeriesModel
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import read_numbers
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table, read_table
from skmarkov._utils.validation import Array, Seed


class ExogMixin(SeriesModel):
    """A window with a missing covariate is not fitted; prediction puts its training mean there."""

    exog: Any
    _exog_names: list[Any]
    _exog_means: Array

    def forecast(self, X: Any, steps: int = 1, *, exog: Any = None) -> Any:
        """Predict the `steps` steps after the end of each sequence of X, each by its marginal law.

        Parameters
        ----------
        X : series or table
        steps : int, default=1
        exog : table of shape (steps, n_exog), optional
            The covariates of those steps, if the model has any. Named columns are matched by name,
            and dated rows by date. Otherwise several sequences share the rows, or have `steps` rows
            each, one after another.

        Returns
        -------
        ndarray, Series or DataFrame
            The mode or mean, as in `predict`; on the future index for pandas input.
        """
        return self._forecast(X, steps, exog=exog).points()

    @available_if(lambda model: hasattr(model, "predict_proba"))
    def forecast_proba(self, X: Any, steps: int = 1, *, exog: Any = None) -> Any:
        """The marginal law of each of the `steps` steps after X; `exog` is as in `forecast`."""
        return self._forecast(X, steps, exog=exog).probabilities()

    @available_if(lambda model: hasattr(model, "predict_quantiles"))
    def forecast_quantiles(
        self, X: Any, steps: int = 1, q: Any = (0.05, 0.5, 0.95), *, exog: Any = None
    ) -> Any:
        """Quantiles of each of the `steps` steps after X; `exog` is as in `forecast`."""
        return self._forecast(X, steps, exog=exog).quantiles(q)

    def predict_mean(self, X: Any) -> Array:
        """The mean of each row of X given the rows before it and its own covariates.

        Returns
        -------
        ndarray of shape (n,) or (n, n_columns)
        """
        panel, law = self._predict_rows(X)
        return panel.by_row(law.mean())

    def sample(
        self,
        n_samples: int = 1,
        *,
        history: Any = None,
        n_sequences: int | None = None,
        random_state: Seed = None,
        exog: Any = None,
    ) -> Any:
        """Simulate `n_samples` steps, whose covariates `exog` gives as in `forecast`.

        The simulation continues `history`, or else starts from the initial law.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_sequences)
            A model of several sites adds a last axis for them.
        """
        return self._sample(n_samples, history, n_sequences, random_state, exog=exog)

    def _declared_exog(self) -> list[Any]:
        return as_names(self.exog)

    def _exog_positions(self, table: Table) -> list[int]:
        return _positions(self._declared_exog(), table, "X")

    def _split_exog(self, table: Table, *, reset: bool) -> tuple[Table, Array | None]:
        if reset:
            self._exog_names = self._declared_exog()
            self._fitted_exog_positions = self._exog_positions(table)
        if not self._exog_names:
            return table, None
        if not table.is_named and len(table.columns) == getattr(self, "n_features_in_", None):
            positions = self._fitted_exog_positions
        else:
            positions = _positions(self._exog_names, table, "X")
        modelled = [i for i in range(len(table.columns)) if i not in positions]
        if not modelled:
            raise ValueError("exog names every column of X. Leave out the series to be modelled.")
        return table.select(modelled), _numbers(table, positions)

    def _complete(self, panel: Panel, order: int) -> Array:
        complete = super()._complete(panel, order)
        return complete if panel.exog is None else complete & ~np.isnan(panel.exog).any(axis=0)

    def _fit_exog_means(self, panel: Panel) -> None:
        exog = np.empty((0, panel.layout.n_steps)) if panel.exog is None else panel.exog
        known = ~np.isnan(exog)
        if panel.counted is not None:
            known &= np.atleast_2d(panel.counted).any(axis=0)
        if not known.any(axis=1).all():
            name = self._exog_names[known.any(axis=1).argmin()]
            raise ValueError(f"The covariate {name!r} is always missing. Leave it out of exog.")
        weights = known if panel.weights is None else known * panel.weights
        self._exog_means = np.sum(exog * weights, axis=1, where=known) / weights.sum(axis=1)

    def _adopt_exog(self) -> None:
        """For `from_params`, where a missing covariate counts as 0."""
        self._exog_names = self._declared_exog()
        self._exog_means = np.zeros(len(self._exog_names))

    def _covariates(self, panel: Panel) -> Array:
        """Of shape (n_steps, n_exog), with nothing missing."""
        if panel.exog is None:
            return np.empty((panel.layout.n_steps, 0))
        return np.where(np.isnan(panel.exog.T), self._exog_means, panel.exog.T)

    def _future(self, history: Panel | None, n_steps: int, **options: Any) -> tuple[Panel, Array]:
        n_sequences = 1 if history is None else history.layout.n_sequences
        exog = options.get("exog")
        if history is not None and isinstance(exog, pd.Series | pd.DataFrame):
            exog = _aligned(exog, history.layout, n_steps)
        future = self._read_future(exog, n_steps, n_sequences)
        if history is not None:
            return history.extended(n_steps, future)
        panel, origins = super()._future(None, n_steps)
        return replace(panel, exog=future), origins

    def _read_future(self, exog: Any, n_steps: int, n_sequences: int) -> Array | None:
        names = self._exog_names
        if not names:
            if exog is not None:
                raise ValueError("exog was given, but the model has no covariates. Leave it out.")
            return None
        if exog is None:
            raise ValueError(
                f"The model needs the covariates {names} of the {n_steps} step(s) to come. Pass "
                "them as exog=, with one row per step."
            )
        table = read_table(pd.DataFrame(exog) if isinstance(exog, dict) else exog)
        if not table.is_flat and any(isinstance(name, str) for name in table.names):
            by_name = any(isinstance(name, str) for name in names)
            table = table.select(_positions(names, table, "exog")) if by_name else table
        if len(table.columns) != len(names) or table.n_rows not in (n_steps, n_steps * n_sequences):
            raise ValueError(
                f"exog must have {n_steps} row(s), one for each step to come, and the "
                f"{len(names)} column(s) {names}; got shape {(table.n_rows, len(table.columns))}."
            )
        values = _numbers(table, list(range(len(names))))
        return np.tile(values, n_steps * n_sequences // table.n_rows)


def _aligned(exog: Any, layout: Layout, n_steps: int) -> Any:
    """The rows of the steps to come, where both X and `exog` say which steps they mean."""
    dated = isinstance(exog.index, pd.DatetimeIndex | pd.PeriodIndex) and layout.has_dates
    stacked = layout.index is not None and exog.index.nlevels == layout.index.nlevels > 1
    if layout.step is None or not (dated or stacked):
        return exog
    wanted = layout.future_index(n_steps)
    wanted = wanted.get_level_values(layout.time_level) if dated else wanted
    if not exog.index.is_unique:
        if exog.index.equals(wanted):
            return exog
        raise ValueError("exog repeats a step. Index it as the forecast is, or pass an array.")
    rows = exog.index.get_indexer(wanted)
    if (rows < 0).any():
        raise ValueError(
            f"exog has no row for {wanted[np.argmax(rows < 0)]}, a step to come. Index it by those "
            "steps, or pass an array to match by position."
        )
    return exog.iloc[rows]


def as_names(exog: Any) -> list[Any]:
    """One name, or several, as a list."""
    if exog is None:
        return []
    names = list(exog) if pd.api.types.is_list_like(exog) else [exog]
    plain = all(isinstance(name, str | int | np.integer) for name in names)
    is_data = isinstance(exog, pd.DataFrame | dict | set)
    if is_data or not plain or len(set(names)) < len(names):
        raise ValueError(
            "exog must list distinct names of columns of X, as in ['temperature']; the values "
            f"themselves belong in X. Got {type(exog).__name__} {names[:3]}."
        )
    return [name.item() if isinstance(name, np.generic) else name for name in names]


def _positions(names: list[Any], table: Table, what: str) -> list[int]:
    for name in names:
        if table.names.count(name) != 1:
            raise ValueError(
                f"{what} must have one column {name!r}, a covariate, but has {table.names[:10]}. "
                "Name covariates by their labels in a DataFrame, or their positions in an array."
            )
    return [table.names.index(name) for name in names]


def _numbers(table: Table, positions: list[int]) -> Array:
    return np.stack([read_numbers(table.columns[i]) for i in positions])
