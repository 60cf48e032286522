"""What transformers share: names, output containers, and one model for each column."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, Self, TypeAlias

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
from skmarkov._base._estimator import all_or_nothing, is_frozen, unfreeze
from skmarkov._base._model import SeriesModel
from skmarkov._base._tables import TableReader
from skmarkov._base._traits import Traits
from skmarkov._series.arrow import as_dictionary
from skmarkov._series.blanks import check_blanks
from skmarkov._series.covariates import positions_of
from skmarkov._series.frames import new_frame, with_columns
from skmarkov._series.keys import modelled_positions, with_blank_targets, with_blanks
from skmarkov._series.layout import Layout
from skmarkov._series.memory import Memory
from skmarkov._series.panel import Panel
from skmarkov._series.shapes import check_not_wide
from skmarkov._series.table import Column, Table, check_columns, check_values
from skmarkov._series.timing import PAST, STATIC
from skmarkov._utils.validation import FILTERS_LOCK, Array, naming, warn

Container: TypeAlias = Literal["default", "pandas", "polars"]


class SeriesTransformer(TransformerMixin, TableReader, metaclass=ABCMeta):
    _container: Container | None = None  # what `set_output` asked for
    _positions: list[int] | None = None  # of the transformed columns in `fit`; None for all
    _hands_on = True  # whether the output is the table itself, with some columns changed

    @abstractmethod
    def _fit(self, table: Table) -> None: ...

    @abstractmethod
    def _output_names(self, names: list[str]) -> list[str]: ...

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the transformer to a series, or to the columns of a table.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            One row per time step; values may be missing. The parameters `sequence`, `time` and
            `target` name the columns of a long table.
        y : None
            Ignored; it is there for scikit-learn's interface.

        Returns
        -------
        self
            The fitted transformer.
        """
        with all_or_nothing(self):
            table = self._keyed(X)
            check_columns(self, table, reset=True, univariate=False)
            self._fit(table)
        return self

    def set_output(self, *, transform: Container | None = None) -> Self:
        """Choose the kind of table that `transform` and `fit_transform` return.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            With "default" the output follows the input. None leaves the setting as it is.

        Returns
        -------
        self
            The transformer.
        """
        super().set_output(transform=transform)
        self._container = transform or self._container
        return self

    def __sklearn_clone__(self) -> Self:
        fresh = super().__sklearn_clone__()
        return fresh.set_output(transform=self._container) if self._container else fresh

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the output columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns. By default those seen in `fit`, else "x0", "x1", ...

        Returns
        -------
        ndarray of str
            One name for each column that `transform` returns.
        """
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

    def _choose(self, table: Table, exog: Sequence[Any] = ()) -> list[int]:
        """In `fit`, the columns to transform."""
        self._positions = modelled_positions(table, self._keys.target, exog)
        check_values(table.select(self._positions + positions_of(exog, table)))
        return self._positions

    def _read(self, X: Any) -> Table:
        """X with its columns where they were in `fit`."""
        check_is_fitted(self)
        table, target = self._keyed(X), self._keys.target
        names = list(getattr(self, "feature_names_in_", []))
        if target is not None and names and table.is_named and not table.is_flat:
            table = self._with_absent(table)
            positions_of([names[i] for i in self._needed()], table, role="as in fit")
            if set(table.names) == set(names) or not self._hands_on:
                columns = dict(zip(table.names, table.columns, strict=True))
                unused = np.broadcast_to(np.nan, table.n_rows)
                table = replace(
                    table, columns=[columns.get(name, unused) for name in names], names=names
                )
        check_columns(self, table, reset=False, univariate=False)
        check_values(table.select(self._needed()))
        return table

    def _with_absent(self, table: Table) -> Table:
        """With blanks for the columns that X may lack."""
        return with_blank_targets(table, self._keys.target)

    def _needed(self) -> list[int]:
        return list(range(self.n_features_in_)) if self._positions is None else self._positions

    def _assemble(
        self, table: Table, changed: dict[int, Column], *, keep_types: bool = False
    ) -> Any:
        """The output, whose other columns are those of the table.

        It is a DataFrame on the input's index for pandas, a frame of the input's library if that
        holds keys, and else an array.
        """
        # Through one array, the columns of a mixed table would lose their dtypes on the way.
        container = self._container or get_config()["transform_output"]
        names = self.get_feature_names_out()
        if table.frame is not None and table.keys is not None:
            library = table.frame.implementation
            if container in ("default", str(library)) and not self._hands_on:
                return new_frame(library, {names[i]: each for i, each in changed.items()})
            if container in ("default", str(library)):
                new = {names[i]: each for i, each in changed.items()}
                return with_columns(table.frame, new, list(names), keep_types=keep_types)
        columns = [
            changed[i] if i in changed else table.columns[i].copy() for i in range(len(names))
        ]
        if table.index is None and container == "default":
            return as_matrix(columns)
        if container == "polars":
            if (
                self._hands_on
                and table.index is not None
                and table.index.nlevels > 1
                and not (table.keys and table.keys.columns)
            ):
                warn(
                    "polars has no index, so the sequences and times of X are lost here. Keep them "
                    "as columns, with reset_index(), and name them with sequence= and time=."
                )
            return new_frame("polars", dict(zip(names, columns, strict=True)))
        for i, name in enumerate(table.names if self._hands_on else []):
            if keep_types or i not in changed:
                columns[i] = as_dictionary(columns[i], table.dictionaries.get(name))
        series = {
            i: pd.Series(each, dtype=each.dtype, copy=False) for i, each in enumerate(columns)
        }
        frame = pd.DataFrame(series, copy=False)
        with FILTERS_LOCK:
            frame.columns = pd.Index(names)
        frame.index = frame.index if table.index is None else table.index
        return frame


class ModelTransformer(SeriesTransformer):
    """A transformer that fits its `estimator` to each column, beside any covariates it names."""

    estimator: Any
    estimators_: list[Any]
    _memories: Sequence[Memory | None] | None = None

    @abstractmethod
    def _default_model(self, column: Column) -> SeriesModel: ...

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if is_model(self.estimator):
            inner = get_tags(unfreeze(self.estimator)).input_tags
            tags.input_tags.categorical = inner.categorical
            tags.input_tags.positive_only = inner.positive_only
        return tags

    def update(self, X: Any) -> Self:
        """Add new rows to the stored history of each sequence, without refitting.

        Later calls of `transform` then continue from these rows. See the parameter `remember`.

        Parameters
        ----------
        X : Series, DataFrame or array-like
            Later rows of known or new sequences. Rows that were passed before may come again.

        Returns
        -------
        self
            The transformer, with the same fitted models.
        """
        self._check_has_target(X)
        with all_or_nothing(self):
            panels = [panel for _, _, panel in self._panels(self._read(X), is_history=True)]
            self._remembers(panels[0].layout, must=True)
            memories = self._memories or [None] * len(panels)
            each = zip(self.estimators_, panels, memories, strict=True)
            self._memories = [self._moved_on(*one) for one in each]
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
            The transformer.
        """
        return self._forgetting(sequences, self._memories or [])

    def _forget(self, names: list[Array]) -> None:
        super()._forget(names)
        memories = [each and each.without(names) for each in self._memories or []]
        self._memories = memories if any(memories) else None

    @abstractmethod
    def _moved_on(self, model: SeriesModel, panel: Panel, memory: Any) -> Memory: ...

    def _given_traits(self) -> Traits:
        if self.estimator is None:
            return Traits()
        check_model(self.estimator)
        return traits_of(unfreeze(clone(self.estimator)))

    def _find_groups(self, table: Table, layout: Layout, modelled: list[int]) -> list[list[int]]:
        """The columns of each model."""
        return [modelled] if self._given_traits().needs_all_columns else [[i] for i in modelled]

    def _model_for(self, table: Table, group: list[int]) -> SeriesModel:
        if self.estimator is None:
            return self._default_model(table.columns[group[0]])
        return self.estimator

    def _fit_models(self, table: Table) -> None:
        traits = self._given_traits()
        modelled, layout = self._choose(table, traits.exog), self._layout(table, reset=True)
        if self._keys.target is None:
            check_not_wide(table, layout)
        self._keep_reading(layout)
        self._exog = positions_of(traits.exog, table)
        self._groups = self._find_groups(table, layout, modelled)
        self.estimators_, memories, remembers = [], [], self._remembers(layout)
        for group in self._groups:
            name = table.names[group[0]]
            with naming(name, len(group) == 1 and (len(modelled) > 1 or isinstance(name, str))):
                model, panel = self._fit_model(table, layout, group)
            self.estimators_.append(model)
            if remembers:
                panel = panel or read_as(model, self._inputs(table, group), layout)
                memories.append(self._moved_on(model, panel, None))
        self._memories = memories or None

    def _fit_model(
        self, table: Table, layout: Layout, group: list[int]
    ) -> tuple[SeriesModel, Panel | None]:
        if is_frozen(self.estimator):
            check_is_fitted(unfreeze(self.estimator))
            return check_model(self.estimator), None
        inputs, keys = self._inputs(table, group), self._keys
        if keys.target is not None or table.keys is not None:
            keys = keys._replace(target=inputs.names[: len(inputs.names) - len(self._exog)])
        reader, panel = learn_to_read(self._model_for(table, group), inputs, layout, keys)
        model = fitted_on(reader, panel)
        check_blanks(panel, traits_of(model).exog, traits_of(model).absorbing)
        return model, panel

    def _with_absent(self, table: Table) -> Table:
        traits = traits_of(self.estimators_[0]) if self._exog else Traits()
        table = with_blank_targets(table, self._keys.target, traits.names_of(PAST))
        return with_blanks(table, traits.names_of(STATIC)) if self._memories else table

    def _needed(self) -> list[int]:
        return [*(i for group in self._groups for i in group), *self._exog]

    def _inputs(self, table: Table, group: list[int]) -> Table:
        is_named = table.keys is not None or self._keys.target is not None
        return table.select(group + self._exog if is_named else sorted(group + self._exog))

    def _panels(
        self, table: Table, *, is_history: bool = False
    ) -> Iterator[tuple[list[int], SeriesModel, Panel]]:
        """Each model with the columns that it models, and their panel after any memory."""
        layout = self._layout(table, reset=False)
        memories = self._memories or [None] * len(self._groups)
        for group, model, memory in zip(self._groups, self.estimators_, memories, strict=True):
            panel = read_as(model, self._inputs(table, group), layout)
            yield (
                group,
                model,
                self._recalled(memory, panel, traits_of(model), is_history=is_history),
            )


def as_matrix(columns: list[Column]) -> Array:
    """The columns side by side, as objects unless NumPy can join them without making text."""
    arrays = [np.asarray(column) for column in columns]
    kinds = {array.dtype.kind for array in arrays}
    if len(kinds) > 1 and not kinds <= set("biuf"):
        arrays = [array.astype(object) for array in arrays]
    return arrays[0][:, None] if len(arrays) == 1 else np.stack(arrays).T
