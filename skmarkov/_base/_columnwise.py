"""What transformers share: names, output containers, and one model for each column."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import TransformerMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import (
    check_model,
    fitted_on,
    is_model,
    learn_to_read,
    read_as,
    traits_of,
)
from skmarkov._base._estimator import Estimator, all_or_nothing, is_frozen, unfreeze
from skmarkov._base._model import SeriesModel
from skmarkov._base._traits import Traits
from skmarkov._series import clock
from skmarkov._series.covariates import positions_of
from skmarkov._series.layout import Layout, read_layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import Column, Table, check_columns, read_table
from skmarkov._utils.validation import Array


class SeriesTransformer(TransformerMixin, Estimator, metaclass=ABCMeta):
    _container: str | None = None  # what `set_output` asked for

    @abstractmethod
    def _fit(self, table: Table) -> None: ...

    @abstractmethod
    def _output_names(self, names: list[str]) -> list[str]: ...

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from X, a series or a table with one row per step; `y` is ignored."""
        with all_or_nothing(self):
            table = read_table(X)
            check_columns(self, table, reset=True, univariate=False)
            self._fit(table)
        return self

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the output's container: "default", "pandas" or "polars"."""
        super().set_output(transform=transform)
        self._container = transform or self._container
        return self

    def __sklearn_clone__(self) -> Self:
        fresh = super().__sklearn_clone__()
        return fresh.set_output(transform=self._container) if self._container else fresh

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the output columns."""
        check_is_fitted(self)
        fitted = getattr(self, "feature_names_in_", None)
        if input_features is None:
            names = [f"x{i}" for i in range(self.n_features_in_)] if fitted is None else fitted
        elif fitted is not None and not np.array_equal(fitted, input_features):
            raise ValueError("input_features is not equal to feature_names_in_")
        elif len(input_features) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(input_features)}"
            )
        else:
            names = input_features
        return np.array(self._output_names([str(name) for name in names]), dtype=object)

    def _read(self, X: Any) -> Table:
        check_is_fitted(self)
        table = read_table(X)
        check_columns(self, table, reset=False, univariate=False)
        return table

    def _assemble(self, table: Table, columns: list[Column]) -> Any:
        """A DataFrame on the input's index for pandas input, else an array."""
        # Through one array, the columns of a mixed table would lose their dtypes on the way.
        container = self._container or get_config()["transform_output"]
        if table.index is None and container == "default":
            return as_matrix(columns)
        series = {
            i: pd.Series(each, dtype=each.dtype, copy=False) for i, each in enumerate(columns)
        }
        frame = pd.DataFrame(series, copy=False)
        frame.columns = pd.Index(self.get_feature_names_out())
        if container == "polars":
            return import_module("polars").DataFrame(
                {name: _for_polars(frame[name]) for name in frame}
            )
        frame.index = frame.index if table.index is None else table.index
        return frame


class ModelTransformer(SeriesTransformer):
    """A transformer that fits its `estimator` to each column, beside any covariates it names."""

    estimator: Any

    @abstractmethod
    def _default_model(self, column: Column) -> SeriesModel: ...

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if is_model(self.estimator):
            inner = get_tags(unfreeze(self.estimator)).input_tags
            tags.input_tags.categorical = inner.categorical
            tags.input_tags.positive_only = inner.positive_only
        return tags

    def _fit_models(self, table: Table) -> Layout:
        traits = Traits()
        if self.estimator is not None:
            check_model(self.estimator)
            traits = traits_of(unfreeze(clone(self.estimator)))
        layout = read_layout(table.index, table.n_rows)
        self.freq_ = clock.step_name(layout.step)
        self._exog = positions_of(traits.exog, table)
        modelled = [i for i in range(len(table.columns)) if i not in self._exog]
        self._groups = [modelled] if traits.needs_all_columns else [[i] for i in modelled]
        self.estimators_ = [self._fit_model(table, layout, group) for group in self._groups]
        return layout

    def _fit_model(self, table: Table, layout: Layout, group: list[int]) -> SeriesModel:
        if is_frozen(self.estimator):
            check_is_fitted(unfreeze(self.estimator))
            return check_model(self.estimator)
        model = self.estimator
        if model is None:
            model = self._default_model(table.columns[group[0]])
        return fitted_on(*learn_to_read(model, self._inputs(table, group), layout))

    def _inputs(self, table: Table, group: list[int]) -> Table:
        return table.select(sorted(group + self._exog))

    def _panels(self, table: Table) -> Iterator[tuple[list[int], SeriesModel, Panel]]:
        """Each model with the columns that it models, and their panel."""
        layout = read_layout(table.index, table.n_rows, self.freq_)
        for group, model in zip(self._groups, self.estimators_, strict=True):
            yield group, model, read_as(model, self._inputs(table, group), layout)


def _for_polars(column: pd.Series) -> Any:
    values = np.asarray(column)
    return column.to_numpy(object, na_value=None).tolist() if values.dtype == object else values


def as_matrix(columns: list[Column]) -> Array:
    """The columns side by side, as objects unless NumPy can join them without making text."""
    arrays = [np.asarray(column) for column in columns]
    kinds = {array.dtype.kind for array in arrays}
    if len(kinds) > 1 and not kinds <= set("biuf"):
        arrays = [array.astype(object) for array in arrays]
    return arrays[0][:, None] if len(arrays) == 1 else np.stack(arrays).T
