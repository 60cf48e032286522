"""Yakowitz's cells, grown as trees."""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from skmarkov._base._number_summary import NumberSummaryModel, observed_mean, summaries_before
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Remember, Scale
from skmarkov._regression.design import Design
from skmarkov._series.panel import Panel
from skmarkov._series.sampling import by_time, sampled
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_flag,
    check_integer,
    check_option,
)
from skmarkov._utils.weighted import slice_means
from skmarkov.nonparametric._autoregression import (
    autoregress,
    candidate_lags,
    error_power,
    robust_ridge,
)
from skmarkov.nonparametric._forest_dynamics import N_REGRESSORS, ForestDynamics, ForestReading
from skmarkov.nonparametric._forest_rows import Changes, weights_in_rows
from skmarkov.nonparametric._trees import N_ERRORS, Forest, grow

_MOST_TREES = 1000
_MOST_ROWS = 200_000  # beyond, a sample is used


class ForestTransition(NumberSummaryModel):
    """Real values whose next change is drawn from similar past situations, found by a forest.

    A robust autoregression on recent values, the values one cycle earlier (such as a day or a
    week), the calendar and the covariates makes a first forecast. Trees then split the record by
    that forecast, the last changes, their recent size, the season and the covariates. Each leaf
    corrects the forecast by a small regression, and keeps its errors on rows left out. The
    prediction is the mixture of the leaves' errors about their forecasts, so it can be skewed, and
    can leave the record's range.

    Beyond one step and after a gap, it rests on 512 seeded simulations. Several columns are pooled
    as parallel series.

    Parameters
    ----------
    n_estimators : int, default=20
        The number of trees.
    exog : list of columns, optional
        The columns of X that are covariates, numeric or categorical. A row's covariates must be
        known before its value is, as a price is. A forecast must be given them.
    past_exog : list of columns, optional
        Covariates that are known only with or after their row's value, such as usage. Each row
        uses the latest value before it. In a forecast, a number follows an autoregression of its
        own, and a category is held.
    static_exog : list of columns, optional
        Covariates with one value for each sequence, on any of its rows. They are remembered.
    calendar : "auto", None or list of periods, default="auto"
        Seasonal terms, as in `LogisticChain`.
    nonnegative : "auto" or bool, default="auto"
        Whether values stop at 0. "auto" assumes so if the record is never negative, yet is 0
        more than once, or comes within a standard deviation of 0 in both its halves.
    scale : {"common", "sequence"}, default="common"
        "sequence" divides each sequence by the running average size of its values, so that small
        and large ones share their dynamics and each keeps its level.
    random_state : int, RandomState, Generator or None, default=0
        Chooses the rows of each tree.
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
    lags_ : ndarray
        The lags of the autoregression.
    nonnegative_ : bool
        Whether predictions stop at 0.
    n_parameters_ : int
        The number of leaves.

    See Also
    --------
    NonparametricTransition : Cells of similar histories; it stays within the record's range.
    GaussianChain : A linear model with normal errors, for one or several columns.

    References
    ----------
    Yakowitz, S. (1979). Nonparametric estimation of Markov transition functions. *The Annals of
    Statistics* 7. The leaves here take the place of its cells.

    Examples
    --------
    >>> from skmarkov import ForestTransition
    >>> from skmarkov.datasets import load_seattle_weather
    >>> warmth = load_seattle_weather()["temp_max"]
    >>> ForestTransition().fit(warmth).forecast_quantiles(warmth, 2, [0.1, 0.9]).round()
                0.1   0.9
    date
    2016-01-01  4.0   9.0
    2016-01-02  3.0  10.0
    """

    scale: Scale = "common"  # for an older pickle
    _reading: ForestReading
    _forest: Forest
    _most_levels = 64  # trees gain little from more indicators

    def __init__(
        self,
        n_estimators: int = 20,
        *,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = "auto",
        nonnegative: Literal["auto"] | bool = "auto",
        scale: Scale = "common",
        random_state: Seed = 0,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.n_estimators = n_estimators
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.calendar = calendar
        self.nonnegative = nonnegative
        self.scale = scale
        self.random_state = random_state
        self._store_keys(sequence, time, target, freq, remember)

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(kind="real")

    @property
    def _fit_traits(self) -> FitTraits:
        return FitTraits(is_stated=False)

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_estimators", self.n_estimators, 1)
        if self.n_estimators > _MOST_TREES:
            raise ValueError(
                f"n_estimators must be at most {_MOST_TREES}; got {self.n_estimators}."
            )
        check_option("scale", self.scale, get_args(Scale))
        if not (isinstance(self.nonnegative, str) and self.nonnegative == "auto"):
            check_flag("nonnegative, unless it is 'auto',", self.nonnegative)

    def _dynamics(self, panel: Panel) -> ForestDynamics:
        return ForestDynamics(self._reading, self._setting(panel), self._forest, self._first)

    def _fit(self, panel: Panel) -> None:
        cells, self._order = sampled(panel, self._training_cells(panel, 1), _MOST_ROWS), 1
        changes = Changes.of(panel, cells, by_sequence=self.scale == "sequence")
        cells, weights, steps = *changes[:2], changes.cells % panel.layout.n_steps
        # A cycle that has no common shape is dropped next, yet its lags may help.
        lags = candidate_lags(self._setting(panel), weights.sum())
        setting, known = self._learn_setting(panel), np.flatnonzero(panel.complete(()))
        self.nonnegative_ = self._is_nonnegative(panel.flat[by_time(panel, known)])
        design, n_given = Design.linear(setting), len(self._covariate_labels)
        centres, spreads = design[steps].centres_and_spreads(weights)
        centres[n_given:], spreads[n_given:] = 0.0, 1.0
        design = design.standardised(centres, spreads)
        first_coef, self._first = self._first_values(panel, design, known)

        def read(reading: ForestReading) -> tuple[Array, Array, Array]:
            dynamics = ForestDynamics(reading, setting, Forest(*np.empty((6, 0))), self._first)
            summaries = summaries_before(dynamics, panel, cells)
            inputs = dynamics.inputs(summaries, steps)
            return summaries, inputs.rows, inputs.scales[:, 0]

        unit = float(np.average(np.abs(changes.sizes), weights=weights)) or 1.0
        centre = observed_mean(panel) if changes.usual_scale is None else 1.0
        targets, floor = changes.sizes / unit, 0.0 if self.nonnegative_ else -np.inf
        reading = ForestReading(
            centre, unit, floor, np.append(1.0, np.zeros(max(lags[-1], 3) - 1)),
            np.zeros(1 + design.width), terms=(centres, spreads), first_coef=first_coef,
            largest_change=float(np.abs(targets).max()), usual_scale=changes.usual_scale,
        )  # fmt: skip
        summaries, inputs, _ = read(reading)
        found = autoregress(lags, summaries, design[steps].dense(), targets, weights)
        self.lags_ = found.lags
        power = error_power(found.errors, inputs[:, N_REGRESSORS - 1], weights)
        reading = reading._replace(
            lag_coef=found.lag_coef, setting_coef=found.setting_coef, power=power
        )
        _, inputs, scales = read(reading)
        bounds = np.stack([inputs.min(axis=0), inputs.max(axis=0)])
        self._reading = reading._replace(bounds=bounds)
        names = pd.DataFrame(np.c_[panel.flat[cells], changes.sizes, panel.layout.depths()[steps]])
        keys = pd.util.hash_pandas_object(names, index=False).to_numpy()
        salts = as_generator(self.random_state).integers(
            2**64, size=self.n_estimators, dtype=np.uint64
        )
        forest = grow(inputs, N_REGRESSORS, targets / scales, weights, keys, salts | np.uint64(1))
        self._forest, self.n_parameters_ = forest, len(forest.coef)

    def _first_values(self, panel: Panel, design: Design, known: Array) -> tuple[Array, Array]:
        """A sequence starts like any row with its covariates and its place in the calendar."""
        known = sampled(panel, known, _MOST_ROWS)
        values, weights = panel.flat[known], weights_in_rows(panel, known)
        terms, spread = design[known % panel.layout.n_steps].dense(), values.std() or 1.0
        coef = spread * robust_ridge(terms, (values - values[0]) / spread, weights, 1.0, 1)[0][1:]
        return coef, slice_means(values - terms @ coef, weights, self.n_estimators * N_ERRORS)

    def _is_nonnegative(self, values: Array) -> bool:
        if isinstance(self.nonnegative, str):
            lows = [half.min(initial=np.inf) for half in np.array_split(values, 2)]
            comes_near = max(lows) < values.std() or np.count_nonzero(values == 0) > 1
            return bool(min(lows) >= 0 and comes_near)
        if self.nonnegative and values.min() < 0:
            raise ValueError(f"X holds {values.min():g}, but nonnegative=True. Set it to False.")
        return bool(self.nonnegative)
