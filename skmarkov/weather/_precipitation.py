"""Daily precipitation: which days are wet, and how much falls on them."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._columnwise import check_model
from skmarkov._base._estimator import is_frozen, unfreeze
from skmarkov._base._model import FiniteView, NumericModel
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._distributions.amounts import AMOUNT_LAWS, Sample
from skmarkov._distributions.categorical import Categorical
from skmarkov._distributions.daily import DailyLaw, WetDay
from skmarkov._inference.counting import tally
from skmarkov._series.events import EventRule
from skmarkov._series.numbers import in_precision_of, read_amounts
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table, read_table
from skmarkov._utils.validation import Array, check_integer, check_number, check_option, warn
from skmarkov.renewal import MarkovRenewal
from skmarkov.renewal._properties import check_steps
from skmarkov.weather._wet_counts import wet_day_rate, wet_day_variance


class PrecipitationModel(NumericModel):
    r"""A model of wet and dry days, with independent amounts on the wet ones.

    A day's precipitation is :math:`Z_t (\tau + Y_t)`, where :math:`Z_t` is 1 on a wet day and
    follows `occurrence`, :math:`\tau` is `threshold`, and the excesses :math:`Y_t` are independent
    of each other and of Z. Both parts are fitted by maximum likelihood. `score` is minus the mean
    CRPS, in closed form. Wrap the model in `Seasonal` for a weather generator.

    Parameters
    ----------
    occurrence : model, optional
        Any model of the states 0 (dry) and 1 (wet) without covariates; by default `MarkovRenewal`.
        It is cloned and fitted, unless it is wrapped in ``FrozenEstimator``.
    amounts : {"mixed_exponential", "gamma", "weibull"}, default="mixed_exponential"
        The law of the excess. The first has the density
        :math:`\alpha \lambda_1 e^{-\lambda_1 y} + (1 - \alpha) \lambda_2 e^{-\lambda_2 y}`.
    threshold : float, default=0.0
        Days above it are wet. The others are dry, and are predicted and simulated as 0.
    inclusive : bool, default=False
        Whether a day at `threshold` is wet. Its excess of 0 would make the likelihood unbounded,
        so it counts as a quarter of the least positive excess: the middle of what rounds to 0.
    max_iter : int, default=500
        The most updates of the amounts' parameters from each start.
    tol : float, default=1e-7
        The tolerance of those updates.

    Attributes
    ----------
    occurrence_ : model
    amount_params_ : dict
        ``weight`` (alpha), ``rate1`` and ``rate2``, the larger first; or ``shape`` and ``scale``.
        A record with no wet day leaves them at the exponential law of mean 1.
    amount_mean_, amount_variance_ : float
        Of a wet day's amount, the threshold included.
    log_likelihood_ : float
        The occurrence model's, plus the log density of the wet days' amounts.
    n_parameters_, n_iter_ : int
    converged_ : bool

    References
    ----------
    Foufoula-Georgiou, E. and Lettenmaier, D. P. (1987). A Markov renewal model for rainfall
    occurrences. *Water Resources Research* 23.

    Woolhiser, D. A. and Roldan, J. (1982). Stochastic daily precipitation models, 2: a comparison
    of distributions of amounts. *Water Resources Research* 18, 1461-1468.

    Examples
    --------
    >>> from skmarkov import PrecipitationModel
    >>> from skmarkov.datasets import load_seattle_weather
    >>> rain = load_seattle_weather()["precipitation"]
    >>> model = PrecipitationModel(amounts="gamma").fit(rain)
    >>> {name: round(value, 2) for name, value in model.amount_params_.items()}
    {'shape': 0.8, 'scale': 8.9}
    >>> model.forecast_quantiles(rain, steps=2, q=[0.5, 0.95]).round(1)
                0.50  0.95
    date
    2016-01-01   0.0   9.3
    2016-01-02   0.0  11.9
    """

    converged_: bool

    def __init__(
        self,
        occurrence: Any = None,
        amounts: str = "mixed_exponential",
        *,
        threshold: float = 0.0,
        inclusive: bool = False,
        max_iter: int = 500,
        tol: float = 1e-7,
    ) -> None:
        self.occurrence = occurrence
        self.amounts = amounts
        self.threshold = threshold
        self.inclusive = inclusive
        self.max_iter = max_iter
        self.tol = tol

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    @classmethod
    def from_params(
        cls, occurrence: Any, amount_params: Mapping[str, float], **params: Any
    ) -> Self:
        """A ready model from a ready `occurrence` model; `params` go to the constructor.

        `amount_params` is named as `amount_params_`, for the law that ``amounts=`` chooses.
        """
        model = cls(occurrence, **params)
        model._check_params()
        law = AMOUNT_LAWS[model.amounts]
        names = [field.name for field in fields(law)]
        if not isinstance(amount_params, Mapping) or set(amount_params) != set(names):
            raise ValueError(
                f"amount_params must be a dict of {names} for amounts={model.amounts!r}; got "
                f"{amount_params!r}."
            )
        for name in names:
            upper = 1 if name == "weight" else np.inf
            check_number(name, amount_params[name], 0, upper, strict=name != "weight")
        model.amount_params_ = {name: float(amount_params[name]) for name in names}
        model._family, model._tie, model.freq_ = model.amounts, float(np.finfo(float).tiny), None
        model._adopt(deepcopy(_check_ready(unfreeze(occurrence))))
        return model

    @property
    def amount_mean_(self) -> float:
        """The mean amount on a wet day."""
        return self._wet_day.mean

    @property
    def amount_variance_(self) -> float:
        """The variance of the amount on a wet day."""
        return self._wet_day.variance

    def predict_wet_proba(self, X: Any) -> Array:
        """The probability that each row of X is wet, given the rows before it."""
        panel, law = self._predict_rows(X)
        return panel.by_row(law.wet)

    def forecast_wet_proba(self, X: Any, steps: int = 1) -> Any:
        """The probability that each of the `steps` steps after each sequence of X is wet."""
        forecast = self._forecast(X, steps)
        return forecast.arrange(forecast.law.wet)

    def total_mean(self, days: Any) -> Any:
        r"""The mean total over t days, :math:`\mu m t`, for a number or an array of `days`.

        Here :math:`\mu` is `amount_mean_` and m the long-run share of wet days.
        """
        return self.amount_mean_ * wet_day_rate(self.occurrence_) * check_steps("days", days, 0)

    def total_variance(self, days: Any) -> Any:
        r"""The variance of the total over t days, :math:`\sigma^2 m t + \mu^2 V(t)`.

        Here :math:`\sigma^2` is `amount_variance_`, and V(t) the variance of the number of wet
        days in an arbitrary window.
        """
        t = check_steps("days", days, 0)
        of_amounts = self.amount_variance_ * wet_day_rate(self.occurrence_) * t
        return of_amounts + self.amount_mean_**2 * wet_day_variance(self.occurrence_, t)

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The occurrence model's summary and the amounts' parameters, indexed by part and name.

        The amounts' errors come from the observed information. They are NaN on the ``boundary``:
        for a mixture that is one exponential, or amounts that are all equal.
        """
        law = self._wet_day.law
        if not hasattr(self, "_covariance"):
            raise no_data_error(self)
        names, estimates = list(self.amount_params_), np.array([*self.amount_params_.values()])
        variances, bounds = np.diag(self._covariance), (0, law.upper_bounds)
        parts = {
            "amounts": wald_table(
                names, estimates, variances, confidence_level, bounds, law.on_boundary()
            )
        }
        if self.occurrence is unfreeze(self.occurrence):
            table = self.occurrence_.summary(confidence_level)[parts["amounts"].columns]
            parts = {"occurrence": table.set_axis(flat_names(table.index)), **parts}
        return pd.concat(parts, names=["part", "parameter"])

    @property
    def _score_kind(self) -> str:
        return "crps"

    @property
    def _wet_day(self) -> WetDay:
        check_is_fitted(self)
        return WetDay(AMOUNT_LAWS[self._family](**self.amount_params_), self._rule(), self._tie)

    def _rule(self) -> EventRule:
        return EventRule(self.threshold, self.inclusive)

    def _check_params(self) -> None:
        check_option("amounts", self.amounts, AMOUNT_LAWS)
        check_number("threshold", self.threshold, 0)
        check_integer("max_iter", self.max_iter, 1)
        check_number("tol", self.tol, 0)
        if self._rule().exceeds(np.zeros(1))[0]:
            raise ValueError("With inclusive=True, threshold=0 makes every day wet. Raise it.")
        if self.occurrence is not None:
            _check_occurrence(check_model(self.occurrence, "occurrence"), self.threshold)

    def _encode(self, table: Table, *, reset: bool) -> Array:
        amounts = np.stack([read_amounts(column) for column in table.columns])
        for column, values in zip(table.columns, amounts, strict=True):
            # Later steps compare in double precision, where float32(0.1) would lie above 0.1.
            values[values == in_precision_of(column, self.threshold)] = self.threshold
        return amounts

    def _wet_days(self, panel: Panel) -> Panel:
        """The panel as the occurrence model reads it."""
        return replace(panel, values=self._rule().exceeds(panel.values))

    def _fit(self, panel: Panel) -> None:
        if is_frozen(self.occurrence):
            occurrence, wet_days = _check_ready(unfreeze(self.occurrence)), self._wet_days(panel)
            cells = np.flatnonzero(occurrence._complete(wet_days, occurrence._order))
            log_likelihood = occurrence._log_proba(wet_days).flat[cells] @ panel.weights_at(cells)
        else:
            occurrence = MarkovRenewal() if self.occurrence is None else clone(self.occurrence)
            occurrence._check_params()
            occurrence._read_table(read_table(np.arange(2)), reset=True)
            _check_states(occurrence)
            occurrence.freq_ = self.freq_
            occurrence._fit(self._wet_days(panel))
            log_likelihood = occurrence.log_likelihood_
        self.log_likelihood_ = float(log_likelihood + self._fit_amounts(panel))
        self._adopt(occurrence)
        self.converged_ = self.converged_ and getattr(occurrence, "converged_", True)

    def _fit_amounts(self, panel: Panel) -> float:
        """Fit the counted wet days, and return their log density."""
        wet = np.flatnonzero((self._wet_days(panel).values == 1) & panel.complete(()))
        excess, counts = tally(panel.flat[wet] - self.threshold, panel.weights_at(wet))
        positive, family = excess[excess > 0], AMOUNT_LAWS[self.amounts]
        self._tie = float(positive[0] if positive.size else self.threshold or 1) / 4
        self._family, self._n_wet = self.amounts, len(wet)
        sample = Sample(np.maximum(excess, self._tie), counts)
        if self._n_wet:
            law, self.n_iter_, self.converged_ = family.fit(sample, self.max_iter, self.tol)
        else:
            law, self.n_iter_, self.converged_ = family.exponential(1.0), 1, True
        self.amount_params_ = {name: float(value) for name, value in asdict(law).items()}
        self._covariance = law.covariance(sample)
        if not self.converged_:
            warn(
                f"The amounts did not converge in max_iter={self.max_iter} updates. Raise max_iter "
                "or tol.",
                ConvergenceWarning,
            )
        return float(law.log_density(sample.values) @ counts)

    def _adopt(self, occurrence: Any) -> None:
        self.occurrence_, self._order = occurrence, occurrence._order
        self.n_parameters_ = occurrence.n_parameters_ + len(self.amount_params_)

    def _predictive(self, panel: Panel, cells: Array, horizon: int = 1) -> DailyLaw:
        return self._with_amounts(
            self.occurrence_._predictive(self._wet_days(panel), cells, horizon)
        )

    def _forecast_law(self, panel: Panel, origins: Array, n_steps: int) -> DailyLaw:
        return self._with_amounts(
            self.occurrence_._forecast_law(self._wet_days(panel), origins, n_steps)
        )

    def _with_amounts(self, occurrence: Categorical) -> DailyLaw:
        return DailyLaw(occurrence.proba[:, 1], self._wet_day)

    def _future(self, history: Panel | None, n_steps: int, **options: Any) -> tuple[Panel, Array]:
        panel, origins = super()._future(history, n_steps)
        if history is None:  # seasonal occurrences need dates, and start where their record did
            panel = replace(panel, layout=self.occurrence_._future(None, n_steps)[0].layout)
        return panel, origins

    def _simulate(
        self, panel: Panel, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        wet = self.occurrence_._simulate(self._wet_days(panel), origins, n_steps, n_draws, rng) == 1
        paths = np.zeros(wet.shape)
        paths[wet] = self._wet_day.draw(int(wet.sum()), rng)
        return paths

    def _finite_view(self, panel: Panel) -> FiniteView:
        return self._view_of_amounts(self.occurrence_._finite_view(self._wet_days(panel)))

    def _view_of_amounts(self, wet_days: FiniteView) -> FiniteView:
        amount = self._wet_day
        return replace(wet_days, values=np.array([0, amount.mean]), is_real=True, draw=amount.fill)


def _check_occurrence(occurrence: Any, threshold: float) -> None:
    if not hasattr(occurrence, "predict_proba") or occurrence._reads_vectors:
        raise ValueError(
            "occurrence must be a model of two states, such as MarkovRenewal() or "
            f"MarkovChain(order=2); got {occurrence!r}."
        )
    if getattr(occurrence, "exog", None) is not None:
        raise ValueError("occurrence cannot have covariates. Leave its exog as None.")
    if getattr(occurrence, "threshold", 0) not in (0, threshold):
        raise ValueError(
            f"occurrence has threshold={occurrence.threshold}, but it sees only 0 and 1. Set "
            "`threshold` on the PrecipitationModel."
        )


def _check_ready(occurrence: Any) -> Any:
    check_is_fitted(occurrence)
    _check_states(occurrence)
    return occurrence


def _check_states(occurrence: Any) -> None:
    if occurrence.states_.tolist() != [0, 1]:
        raise ValueError(
            "occurrence must have the states 0 (dry) and 1 (wet); got "
            f"{occurrence.states_.tolist()}. Leave its `states` as None."
        )


def flat_names(index: pd.Index) -> list[str]:
    """The rows of a summary as text, so that tables with unlike levels can be stacked."""
    if index.nlevels == 1:
        return [str(label) for label in index]
    return [", ".join(map("{}={}".format, index.names, labels)) for labels in index]
