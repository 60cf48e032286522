"""Any model, with parameters of its own in each season."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy, deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import (
    check_levels,
    check_model,
    complete_cells,
    encode_as,
    fitted_on,
    is_model,
    learn_to_read,
    lengthened,
    process_of,
    read_as,
    shared_absorbing,
    take_reading,
    traits_of,
    way_of_reading,
)
from skmarkov._base._methods import ProbaMethods
from skmarkov._base._number_methods import RainMethods
from skmarkov._base._summary import flat_names
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Remember, only_if
from skmarkov._inference.process import Process, Schedule
from skmarkov._inference.sparse.chain import InitialLaw
from skmarkov._series import clock
from skmarkov._series.calendar import check_zone, zone_of
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.groups import groups_of
from skmarkov._utils.parallel import run_jobs
from skmarkov._utils.validation import Array, warn
from skmarkov.chains import MarkovChain
from skmarkov.compose._seasons import (
    POSITION,
    Seasons,
    check_positions,
    find_seasons,
    first_time,
    read_seasons,
    season_names,
    season_of_steps,
    step_of_samples,
)


class Seasonal(ProbaMethods, RainMethods):
    r"""One model for each season, such as each month, weekday or position in a sequence.

    With :math:`s(t)` the season of step t,

    .. math:: P(x_t \mid x_{t-1}, x_{t-2}, \dots) = P_{s(t)}(x_t \mid x_{t-1}, x_{t-2}, \dots).

    A step is predicted by the model of its own season, even if the steps before it lie in another.
    Forecasts, simulations and filled gaps switch models at each change of season, with no
    approximation beyond the estimator's own.

    A season with no training data, as in an early cross-validation fold, uses a model fitted to all
    the seasons together. So does a position or label that `fit` did not see, and with a warning a
    season whose fit fails. Likewise, for rainfall, a season with no wet day uses the amounts of all
    the seasons.

    Parameters
    ----------
    estimator : model, optional
        Cloned for each season; by default `MarkovChain`. Its methods of prediction are available.
    seasons : str, lists of months or callable, default="month"
        - "month", "quarter", "day_of_week", "hour" or "hour_of_week", in local time.
        - Lists that hold each month once, as in ``[[12, 1, 2], [3, 4, 5], [6, 7, 8, 9, 10, 11]]``.
        - "position": the number of steps since the first row of the sequence in X. It needs
          several sequences, and no dates.
        - A function from the time index to one label for each time, such as
          ``lambda t: t.day_of_week >= 5``. The index includes skipped and future steps, and holds
          positions from 0 if X has none. A label must depend on its own time alone.
    n_jobs : int, optional
        How many seasons to fit at a time.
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
        One for each of `seasons_`.
    seasons_ : list of lists
        The months, quarters, days of the week, hours, positions or labels of each season. The
        week begins on Monday, with day 0 and hour 0.
    pooled_seasons_ : list of int
        The positions in `seasons_` of the seasons that use the model of all the seasons together.
    states_ : ndarray
        Shared by all the seasons, if the estimator has states.
    log_likelihood_ : float
        The sum over the seasons that have a model of their own.
    n_parameters_ : int
        The same sum, of their free parameters.

    See Also
    --------
    PrecipitationModel : With `Seasonal`, a weather generator.
    LogisticChain : Smooth seasonal terms, which need fewer parameters.
    skmarkov.stats.homogeneity_test : Tests whether the seasons differ.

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

    _zone: str | None = None
    _start: Any = None
    _sample_freq: Any = None
    _regimes: list[Any]  # what runs each season, then any step that is in none of them

    if TYPE_CHECKING:  # its simulations are always a Series or DataFrame
        sample: Callable[..., Any]

    def __init__(
        self,
        estimator: Any = None,
        seasons: Seasons = "month",
        *,
        n_jobs: int | None = None,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.estimator = estimator
        self.seasons = seasons
        self.n_jobs = n_jobs
        self._store_keys(sequence, time, target, freq, remember)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if is_model(self.estimator):
            tags.input_tags = get_tags(self.estimator).input_tags
        return tags

    @classmethod
    def from_params(
        cls,
        estimators: Sequence[Any] | Mapping[Any, Any],
        seasons: Seasons = "month",
        *,
        freq: Any = "D",
    ) -> Self:
        """Build a seasonal model from one fitted or hand-built model for each season.

        Parameters
        ----------
        estimators : list or dict of models
            The models, of one class and with the same states, threshold, columns and covariates.
            With a function as `seasons`, a dict by label, or a list for the labels 0, 1, ... With
            "position", the last model also serves all later steps. A chain whose order is below the
            largest starts its sequences from its stationary distribution.
        seasons : str, lists of months or callable, default="month"
            How time is divided, as in the constructor.
        freq : str, offset or int, default="D"
            The time between steps.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        rule, groups = read_seasons(seasons)
        by_label = estimators if isinstance(estimators, Mapping) else dict(enumerate(estimators))
        if isinstance(estimators, Mapping) and not callable(rule):
            raise ValueError("estimators may be a dict only if seasons is a function. Pass a list.")
        models = [deepcopy(check_model(each, "Each of estimators")) for each in by_label.values()]
        groups = groups or [[label] for label in by_label]
        if len(models) != len(groups) or not models:
            raise ValueError(
                f"estimators must hold {len(groups) or 'some'} models, one per season; got "
                f"{len(models)}."
            )
        for each in models:
            check_is_fitted(each)
            _check_not_seasonal(each)
            if way_of_reading(each) != way_of_reading(models[0]):
                raise ValueError(
                    "estimators must be of one class, with the same states, threshold, columns and "
                    f"covariates; got {way_of_reading(models[0])} and {way_of_reading(each)}."
                )
        model = cls(clone(models[0]), seasons)
        model._read_as(models[0])
        model._names, model._is_stated = [], True
        model.freq_ = freq if isinstance(freq, int) else clock.step_name(to_offset(freq))
        if rule == POSITION:
            model.freq_ = None
        else:
            model._start = 0 if isinstance(freq, int) else np.datetime64("2000-01-01")
        model._adopt(rule, groups, models, [])
        model._regimes = [lengthened(each, model._order, None) for each in models]
        model._regimes += model._regimes[-1:] * (rule == POSITION)
        return model

    @property
    def log_likelihood_(self) -> float:
        """The sum of the seasons' log-likelihoods."""
        return float(sum(model.log_likelihood_ for model in self._own_models))

    @property
    def converged_(self) -> bool:
        """Whether every season's iterative fit converged."""
        return all(model.converged_ for model in self._own_models)

    @only_if(lambda self: hasattr(self._model, "summary"))
    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The summary of each season's model, in one table.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            The estimator's own ``summary``, under a first index level that names the season.
        """
        check_is_fitted(self)
        tables = [model.summary(confidence_level) for model in self.estimators_]
        if len({tuple(table.index.names) for table in tables}) > 1:  # the seasons chose other lags
            tables = [t.set_axis(pd.Index(flat_names(t.index), name="parameter")) for t in tables]
        return pd.concat(tables, keys=season_names(self.seasons_), names=["season"])

    @property
    def _model(self) -> Any:
        """A model that answers for all the seasons in what they share, such as how X is read."""
        template = MarkovChain() if self.estimator is None else self.estimator
        return getattr(self, "_reader", template)

    @property
    def _own_models(self) -> list[Any]:
        own = [each for i, each in enumerate(self.estimators_) if i not in self.pooled_seasons_]
        return own or self.estimators_[:1]

    @property
    def _traits(self) -> Traits:
        own = super()._traits
        by_position = isinstance(self.seasons, str) and self.seasons == POSITION
        inner = traits_of(check_model(self._model))
        return inner._replace(
            order=own.order, freq=self._sample_freq or own.freq,
            start=inner.start if self._start is None else self._start,
            needs_clock=inner.needs_clock or not by_position,
            zone=None if by_position else self._zone, is_seasonal=True, samples_pandas=True,
            mixes_by_step=False, absorbing=shared_absorbing(getattr(self, "estimators_", [])),
        )  # fmt: skip

    @property
    def _fit_traits(self) -> FitTraits:
        return FitTraits(is_stated=self._is_stated)

    def _check_params(self) -> None:
        read_seasons(self.seasons)
        if self.estimator is None:
            return
        if check_model(self.estimator) is not self.estimator:
            raise ValueError(
                "estimator is frozen, so no season could differ. For fitted models use "
                "Seasonal.from_params, and freeze that."
            )
        _check_not_seasonal(self.estimator)

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        layout = layout or self._layout(table, reset=reset)
        if reset:  # one clone reads for all the seasons, so that they share states and warn once
            template = MarkovChain() if self.estimator is None else self.estimator
            reader, panel = learn_to_read(template, table, layout, self._keys)
            self._read_as(reader)
            self._keep_reading(layout)
            self._zone = zone_of(panel.layout.times)
            return panel
        check_zone("X", layout.times, self._traits.zone)
        if self._field == POSITION and not self._is_stated:
            check_positions(layout, len(self.seasons_))
        return read_as(self._reader, table, layout)

    def _encode(self, table: Table, *, reset: bool) -> Array:
        return encode_as(self._reader, table)

    def _read_as(self, reader: Any) -> None:
        self._reader = reader
        take_reading(self, reader)

    def _complete(self, panel: Panel, order: int) -> Array:
        return complete_cells(self._reader, panel, order)

    def _fit(self, panel: Panel) -> None:
        rule, fixed = read_seasons(self.seasons)
        groups = fixed or find_seasons(rule, panel)
        seasons = season_of_steps(panel.layout, rule, groups)

        def part(season: int) -> Panel:
            return panel.restricted(seasons == season)

        def attempt(season: int) -> Any:
            try:
                return fitted_on(self._reader, part(season))
            except ValueError as error:
                return error

        models = run_jobs(attempt, range(len(groups)), self.n_jobs, prefer="threads")
        failed = [season for season, model in enumerate(models) if isinstance(model, ValueError)]
        pooled: Any = fitted_on(self._reader, panel) if failed or not fixed else None
        for season in failed:
            if complete_cells(self._reader, part(season), traits_of(pooled).order).any():
                warn(
                    f"Season {season_names(groups)[season]} cannot be fitted alone, so it takes "
                    "the model of all the seasons together. Use longer seasons. The cause: "
                    f"{models[season]}"
                )
            models[season] = pooled
        self._adopt(rule, groups, models, failed)
        self._start, self._is_stated = first_time(panel.layout, rule), False
        self._sample_freq = step_of_samples(panel.layout, rule)
        order = max(self._order, 0 if fixed else traits_of(pooled).order)
        self._regimes = [
            lengthened(each, order, panel if each is pooled else part(i))
            for i, each in enumerate(models)
        ]
        self._regimes += [] if fixed else [lengthened(pooled, order, panel)]
        if rule == POSITION and order < len(groups):
            # The contexts of the first position that has any are how the sequences really start.
            for season in (season for season in failed if season < order):
                self._regimes[season] = self._regimes[order]

    def _adopt(
        self, rule: Any, groups: list[list[Any]], models: list[Any], pooled: list[int]
    ) -> None:
        self._field, self.seasons_ = rule, groups
        self.estimators_, self.pooled_seasons_ = models, pooled
        self._order = max(traits_of(model).order for model in models)
        self.n_parameters_ = sum(model.n_parameters_ for model in self._own_models)

    def _process(self, panel: Panel) -> Process:
        schedule = Schedule(self._seasons_of(panel.layout), partial(self._following, panel.layout))
        processes = [process_of(model, panel) for model in self._regimes]
        return processes[0].switching(processes, schedule)

    def _check_levels(self, panel: Panel, steps: Any = slice(None)) -> None:
        if any(levels is not None for levels in self._traits.exog_levels):
            steps = np.arange(panel.layout.n_steps)[steps]
            for season, at in groups_of(self._seasons_of(panel.layout)[steps]):
                check_levels(self._regimes[season], panel, steps[at])

    def _seasons_of(self, layout: Layout) -> Array:
        seasons = season_of_steps(layout, self._field, self.seasons_)
        if seasons.max() == len(self._regimes):
            raise ValueError(
                f"seasons gives {layout.stamps()[seasons.argmax()]} a label that has no model. The "
                f"labels of estimators are {season_names(self.seasons_)[:10]}."
            )
        return seasons

    def _following(self, layout: Layout) -> Array:
        longer, _ = layout.extended(1)
        return np.delete(self._seasons_of(longer), longer.offsets[longer.first_segments])

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        super()._migrate(state, version)
        if version < 2 and "estimators_" in state:
            models, laws = state["estimators_"], state.pop("_initial_laws")
            state["_is_stated"] = not state["_names"]
            state["_exog_names"] = list(traits_of(models[0]).exog)
            state["_regimes"] = [
                _opening_as(each, laws[i]) if laws else lengthened(each, state["_order"], None)
                for i, each in enumerate(models)
            ]


def _opening_as(model: Any, law: Any) -> Any:
    """A copy of a chain, or of rain on one, with the initial distribution of format 1."""
    model = copy(model)
    if hasattr(model, "occurrence_"):
        model.occurrence_ = _opening_as(model.occurrence_, law)
    else:
        model._initial_law = InitialLaw(*law)
    return model


def _check_not_seasonal(model: Any) -> None:
    if traits_of(model).is_seasonal:
        raise ValueError("estimator is already seasonal. Use Seasonal once, on the outside.")
