"""Any model, with parameters of its own in each season."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._columnwise import check_model
from skmarkov._base._estimator import unfreeze
from skmarkov._base._forecast import Forecast
from skmarkov._base._model import FiniteView, NumericModel, SeriesModel
from skmarkov._distributions.base import Distribution
from skmarkov._series import clock
from skmarkov._series.layout import Layout, read_layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, Seed, warn
from skmarkov.chains import MarkovChain
from skmarkov.compose import _calendar, _joining
from skmarkov.compose._splice import Splice
from skmarkov.weather._precipitation import flat_names

_LEARNT_IN_READING = ("states_", "n_features_in_", "feature_names_in_", "freq_")


def _estimator_has(method: str) -> Callable[["Seasonal"], bool]:
    return lambda self: hasattr(self._model, method)


class Seasonal(SeriesModel):
    r"""One model for each season of the clock.

    With :math:`s(t)` the season of step t,

    .. math:: P(x_t \mid x_{t-1}, x_{t-2}, \dots) = P_{s(t)}(x_t \mid x_{t-1}, x_{t-2}, \dots).

    Each season's model is fitted to the steps in that season, and their history may lie in the
    season before. History crosses boundaries in prediction and simulation too. For chains on
    finitely many states and for `PrecipitationModel`, every result is exact. For other models
    (counts, real values, covariates), simulations and predictions from an observed history are
    exact; across gaps and forecast horizons, a step's own season stands in for those before it.

    A season with nothing to fit, as in an early fold, takes the model of all the seasons together.
    So does one whose fit fails, with a warning. Likewise a season with no wet day takes the
    amounts of all the seasons.

    Parameters
    ----------
    estimator : model, optional
        Cloned for each season; by default `MarkovChain`. Its methods of prediction are available.
    seasons : {"month", "quarter", "day_of_week", "hour"} or lists of months, default="month"
        Lists hold each month once, as in ``[[12, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]]``.
    n_jobs : int, optional
        How many seasons to fit at a time.

    Attributes
    ----------
    estimators_ : list of models
        One for each of `seasons_`.
    seasons_ : list of lists of int
        The months, quarters, days of the week (Monday is 0) or hours of each season.
    pooled_seasons_ : list of int
        The positions of the seasons that took the model of all the seasons together.
    states_ : ndarray
        Shared by all the seasons, if the estimator has states.
    log_likelihood_ : float
    n_parameters_ : int
        Both are sums over the seasons that have a model of their own.

    References
    ----------
    Foufoula-Georgiou, E. and Lettenmaier, D. P. (1987). A Markov renewal model for rainfall
    occurrences. *Water Resources Research* 23, section 5.

    Examples
    --------
    >>> from skmarkov import BinaryMarkovChain, Seasonal
    >>> from skmarkov.datasets import load_seattle_weather
    >>> rain = load_seattle_weather()["precipitation"]
    >>> model = Seasonal(BinaryMarkovChain(), "quarter").fit(rain)
    >>> [round(each.p_, 2) for each in model.estimators_]
    [0.59, 0.36, 0.18, 0.58]
    >>> model.sample(3, start="2030-12-31", random_state=0).index.strftime("%Y-%m-%d").tolist()
    ['2030-12-31', '2031-01-01', '2031-01-02']
    """

    _zone: str | None

    def __init__(
        self, estimator: Any = None, seasons: Any = "month", *, n_jobs: int | None = None
    ) -> None:
        self.estimator = estimator
        self.seasons = seasons
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(unfreeze(self.estimator), SeriesModel):
            tags.input_tags = get_tags(self.estimator).input_tags
        return tags

    @classmethod
    def from_params(
        cls, estimators: Sequence[Any], seasons: Any = "month", *, freq: Any = "D"
    ) -> Self:
        """A ready model from one ready model for each season, on a clock with the step `freq`.

        The models must be of one class, and read a series alike: with the same states, threshold
        and covariates. A chain of less than the largest order opens from its stationary law.
        """
        models = [deepcopy(check_model(each, "Each of estimators")) for each in estimators]
        field, groups = _calendar.read_seasons(seasons)
        if len(models) != len(groups):
            raise ValueError(
                f"estimators must hold {len(groups)} models, one per season; got {len(models)}."
            )
        for each in models:
            check_is_fitted(each)
            if _way_of_reading(each) != _way_of_reading(models[0]):
                raise ValueError(
                    "estimators must be of one class, with the same states, threshold and "
                    f"covariates; got {_way_of_reading(models[0])} and {_way_of_reading(each)}."
                )
        model = cls(clone(models[0]), seasons)
        model._check_params()
        model._read_as(models[0])
        model.freq_, model._start = clock.step_name(to_offset(freq)), np.datetime64("2000-01-01")
        model._names, model._zone = [], None
        model._adopt(field, groups, models, [], _joining.common_initial_laws(models))
        return model

    @property
    def log_likelihood_(self) -> float:
        """The sum of the seasons' log-likelihoods."""
        return float(sum(model.log_likelihood_ for model in self._own_models))

    @property
    def converged_(self) -> bool:
        """Whether every season's iterative fit converged."""
        return all(model.converged_ for model in self._own_models)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> Array:
        """The law of each row of X given the rows before it; the last axis follows `states_`."""
        panel, law = self._predict_rows(X)
        return panel.by_row(law.proba)

    @available_if(_estimator_has("predict_mean"))
    def predict_mean(self, X: Any) -> Array:
        """The mean of each row of X given the rows before it."""
        panel, law = self._predict_rows(X)
        return panel.by_row(law.mean())

    @available_if(_estimator_has("predict_wet_proba"))
    def predict_wet_proba(self, X: Any) -> Array:
        """The probability that each row of X is wet, given the rows before it."""
        panel, law = self._predict_rows(X)
        return panel.by_row(law.wet)

    predict_quantiles = available_if(_estimator_has("predict_quantiles"))(
        NumericModel.predict_quantiles
    )

    def forecast(self, X: Any, steps: int = 1, *, start: Any = None, exog: Any = None) -> Any:
        """Predict the `steps` steps after each sequence of X; `start` and `exog` as in `sample`."""
        return self._forecast(X, steps, start=start, exog=exog).points()

    @available_if(_estimator_has("forecast_proba"))
    def forecast_proba(self, X: Any, steps: int = 1, *, start: Any = None, exog: Any = None) -> Any:
        """The marginal law of each step of `forecast`, with a column for each state."""
        return self._forecast(X, steps, start=start, exog=exog).probabilities()

    @available_if(_estimator_has("forecast_quantiles"))
    def forecast_quantiles(
        self, X: Any, steps: int = 1, q: Any = (0.05, 0.5, 0.95), *, start: Any = None,
        exog: Any = None,
    ) -> Any:  # fmt: skip
        """Quantiles of the marginal law of each step of `forecast`."""
        return self._forecast(X, steps, start=start, exog=exog).quantiles(q)

    @available_if(_estimator_has("forecast_wet_proba"))
    def forecast_wet_proba(self, X: Any, steps: int = 1, *, start: Any = None) -> Any:
        """The probability that each step of `forecast` is wet."""
        forecast = self._forecast(X, steps, start=start)
        return forecast.arrange(forecast.law.wet)

    def sample(
        self,
        n_samples: int = 1,
        *,
        start: Any = None,
        history: Any = None,
        n_sequences: int | None = None,
        exog: Any = None,
        random_state: Seed = None,
    ) -> Any:
        """Simulate the model through the seasons.

        Parameters
        ----------
        n_samples : int
            The number of steps.
        start : date or Period, optional
            The date of the first step. By default it follows `history`, which then needs dates;
            without a history it is the first date in `fit`, or 2000-01-01 after `from_params`.
        history : series, optional
            What the simulation continues. Several sequences or columns are each continued once.
        n_sequences : int, optional
            The number of independent simulations.
        exog : table, optional
            The covariates of the simulated steps, if the estimator has any.
        random_state : int, RandomState or Generator, optional

        Returns
        -------
        Series or DataFrame
            On the simulated dates, with a column for each simulation and each modelled column.
        """
        past = None if history is None else self._history(history, start)
        paths = self._sample(n_samples, past, n_sequences, random_state, start=start, exog=exog)
        n_rows = n_samples * (1 if past is None else past.layout.n_sequences)
        if past is None:
            width = paths.size // (n_samples * (n_sequences or 1))
            index = self._dated(Layout.plain(n_samples), start).index
            names = self._names if len(self._names) == width else list(range(width))
        else:
            index, names = past.layout.future_index(int(n_samples)), past.names
        return _as_pandas(paths.T.reshape(-1, n_rows), index, names, n_sequences)

    @available_if(_estimator_has("summary"))
    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The seasons' summaries, under a first index level that names the season."""
        check_is_fitted(self)
        tables = [model.summary(confidence_level) for model in self.estimators_]
        if len({tuple(table.index.names) for table in tables}) > 1:  # the seasons chose other lags
            tables = [t.set_axis(pd.Index(flat_names(t.index), name="parameter")) for t in tables]
        return pd.concat(tables, keys=_season_names(self.seasons_), names=["season"])

    @property
    def _model(self) -> Any:
        """A model that answers for all the seasons in what they share, such as how X is read."""
        if hasattr(self, "estimators_"):
            return self.estimators_[0]
        return MarkovChain() if self.estimator is None else self.estimator

    @property
    def _own_models(self) -> list[Any]:
        own = [each for i, each in enumerate(self.estimators_) if i not in self.pooled_seasons_]
        return own or self.estimators_[:1]

    @property
    def _score_kind(self) -> str:
        return check_model(self._model)._score_kind

    @property
    def _reads_vectors(self) -> bool:
        return check_model(self._model)._reads_vectors

    @property
    def _needs_all_columns(self) -> bool:
        return check_model(self._model)._needs_all_columns

    def _check_params(self) -> None:
        _calendar.read_seasons(self.seasons)
        if self.estimator is None:
            return
        model = check_model(self.estimator)
        if model is not self.estimator:
            raise ValueError(
                "estimator is frozen, so no season could differ. For ready models use "
                "Seasonal.from_params, and freeze that."
            )
        if isinstance(model, Seasonal) or isinstance(getattr(model, "occurrence", 0), Seasonal):
            raise ValueError("estimator is already seasonal. Use Seasonal once, on the outside.")
        model._check_params()

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        if not reset:
            layout = layout or read_layout(table.index, table.n_rows, self.freq_)
            zones = self._zone, _zone_of(layout)
            if None not in zones and zones[0] != zones[1]:
                warn(
                    f"X is in the time zone {zones[1]}, but the seasons were fitted in {zones[0]}. "
                    "They follow the local clock, so convert X with tz_convert."
                )
            return self._model._read_table(table, layout)
        # One clone reads for all the seasons, so that they share states and warn once.
        reader = MarkovChain() if self.estimator is None else clone(self.estimator)
        panel = reader._read_table(table, layout, reset=True)
        self._read_as(reader)
        self._zone = _zone_of(panel.layout)
        return panel

    def _read_as(self, reader: Any) -> None:
        self._reader = reader
        for name in _LEARNT_IN_READING:
            self.__dict__.pop(name, None)
            if hasattr(reader, name):
                setattr(self, name, getattr(reader, name))

    def _encode(self, table: Table, *, reset: bool) -> Array:
        return self._model._encode(table, reset=reset)

    def _exog_positions(self, table: Table) -> list[int]:
        return check_model(self._model)._exog_positions(table)

    def _split_exog(self, table: Table, *, reset: bool) -> tuple[Table, Array | None]:
        return self._model._split_exog(table, reset=reset)

    def _check_fillable(self, table: Table) -> None:
        self._model._check_fillable(table)

    def _complete(self, panel: Panel, order: int) -> Array:
        return self._model._complete(panel, order)

    def _fit(self, panel: Panel) -> None:
        field, groups = _calendar.read_seasons(self.seasons)
        seasons = _calendar.season_of_steps(panel.layout, field, groups)
        models, parts, pooled = _joining.fit_seasons(
            self._reader, panel, seasons, _season_names(groups), self.n_jobs
        )
        self._start = panel.layout.dates().to_numpy().min()
        self._names = list(panel.names)
        self._adopt(field, groups, models, pooled, _joining.common_initial_laws(models, parts))

    def _adopt(
        self, field: str, groups: list[list[int]], models: list[Any], pooled: list[int],
        initial_laws: list[Any],
    ) -> None:  # fmt: skip
        self._field, self.seasons_, self._initial_laws = field, groups, initial_laws
        self.estimators_, self.pooled_seasons_ = models, pooled
        self._order = max(model._order for model in models)
        self.n_parameters_ = sum(model.n_parameters_ for model in self._own_models)

    def _splice(self, panel: Panel) -> Splice:
        seasons = _calendar.season_of_steps(panel.layout, self._field, self.seasons_)
        return _joining.splice(self.estimators_, self._initial_laws, panel, seasons)

    def _predictive(self, panel: Panel, cells: Array, horizon: int = 1) -> Distribution:
        return self._splice(panel).predictive(cells, horizon)

    def _forecast_law(self, panel: Panel, origins: Array, n_steps: int) -> Distribution:
        return self._splice(panel).forecast_law(origins, n_steps)

    def _log_proba(self, panel: Panel) -> Array:
        return self._splice(panel).log_proba()

    def _score_cells(self, panel: Panel) -> Array:
        return self._splice(panel).score_cells()

    def _simulate(
        self, panel: Panel, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        return self._splice(panel).simulate(origins, n_steps, n_draws, rng)

    def _finite_view(self, panel: Panel) -> FiniteView:
        return self._splice(panel).finite_view()

    def _expanded(self) -> Any:
        raise ValueError(
            "A Seasonal model has a different chain in each season. Use one of its estimators_."
        )

    def _future(self, history: Panel | None, n_steps: int, **options: Any) -> tuple[Panel, Array]:
        if options.get("exog") is not None and not hasattr(self._model, "exog"):
            raise ValueError("exog was given, but the model has no covariates. Leave it out.")
        panel, origins = self._model._future(history, n_steps, exog=options.get("exog"))
        if history is None:
            panel = replace(panel, layout=self._dated(panel.layout, options.get("start")))
        elif history.layout.has_dates:
            _calendar.check_step(history.layout.step)
        return panel, origins

    def _forecast(self, X: Any, steps: int, **options: Any) -> Forecast:
        return super()._forecast(self._history(X, options.get("start")), steps, **options)

    def _read(self, X: Any) -> Panel:
        return X if isinstance(X, Panel) else super()._read(X)

    def _history(self, X: Any, start: Any) -> Panel:
        """X, dated so that it ends just before `start` if that is given."""
        past = self._read(X)
        if start is None:
            return past
        return replace(past, layout=self._dated(past.layout, start, past.layout.n_steps))

    def _dated(self, layout: Layout, start: Any, n_before: int = 0) -> Layout:
        return _calendar.dated(
            layout, self._start if start is None else start, n_before, self.freq_
        )


def _as_pandas(paths: Array, index: pd.Index, names: list[Any], n_draws: int | None) -> Any:
    """From one row for each column and draw. Several histories are continued once each."""
    if n_draws is None or len(paths) != len(names) * n_draws:
        if len(names) == 1:
            return pd.Series(paths[0], index, name=names[0] or None)
        return pd.DataFrame(paths.T, index, names)
    draws = pd.RangeIndex(n_draws, name="draw")
    columns = draws if len(names) == 1 else pd.MultiIndex.from_product([names, draws])
    return pd.DataFrame(paths.T, index, columns)


def _season_names(groups: list[list[int]]) -> list[Any]:
    if all(len(group) == 1 for group in groups):
        return [group[0] for group in groups]
    return ["-".join(map(str, group)) for group in groups]


def _way_of_reading(model: Any) -> tuple[Any, ...]:
    settings = [getattr(model, name, None) for name in ("threshold", "inclusive", "event_", "exog")]
    return type(model).__name__, list(getattr(model, "states_", [])), *map(str, settings)


def _zone_of(layout: Layout) -> str | None:
    zone = getattr(layout.times, "tz", None)
    return None if zone is None else str(zone)
