"""Daily precipitation: which days are wet, and how much falls on them."""

from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import asdict, fields, replace
from typing import Any, Literal, Self, TypeAlias, overload

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import (
    check_model,
    complete_cells,
    fitted_on,
    is_model,
    learn_to_read,
    lengthened,
    process_of,
    traits_of,
)
from skmarkov._base._estimator import is_frozen, unfreeze
from skmarkov._base._number_methods import NumberMethods, RainMethods
from skmarkov._base._summary import flat_names, no_data_error, wald_table
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Remember, Scalar, Several
from skmarkov._distributions.amounts import AMOUNT_LAWS, AmountSample
from skmarkov._inference.counting import tally
from skmarkov._inference.emission import EmissionProcess
from skmarkov._inference.process import Process
from skmarkov._series.events import EventRule
from skmarkov._series.numbers import read_rainfall
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table, read_table
from skmarkov._utils.validation import (
    Array,
    check_integer,
    check_number,
    check_option,
    check_steps,
    warn,
)
from skmarkov.renewal import MarkovRenewal
from skmarkov.weather._daily import WetDay
from skmarkov.weather._wet_counts import wet_day_rate, wet_day_variance

Amounts: TypeAlias = Literal["mixed_exponential", "gamma", "weibull"]


class PrecipitationModel(NumberMethods, RainMethods):
    r"""A model of wet and dry days, with independent amounts on the wet ones.

    A day's precipitation is :math:`Z_t (\tau + Y_t)`, where :math:`Z_t` is 1 on a wet day and
    follows `occurrence`, :math:`\tau` is `threshold`, and the excesses :math:`Y_t` are independent
    of each other and of Z. Both parts are fitted by maximum likelihood. `score` is minus the mean
    continuous ranked probability score (CRPS), in closed form. Wrap the model in `Seasonal` for a
    weather generator.

    Parameters
    ----------
    occurrence : model, optional
        Any model of the states 0 (dry) and 1 (wet) without covariates; by default `MarkovRenewal`.
        It is cloned and fitted, unless it is wrapped in ``FrozenEstimator``.
    amounts : {"mixed_exponential", "gamma", "weibull"}, default="mixed_exponential"
        The distribution of a wet day's amount above `threshold`. The first has the density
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
    occurrence_ : model
        The fitted model of wet and dry days.
    amount_params_ : dict
        ``weight`` (alpha), ``rate1`` and ``rate2``, the larger first; or ``shape`` and ``scale``. A
        record with no wet day leaves them at the exponential distribution of mean 1.
    amount_mean_, amount_variance_ : float
        The mean and variance of a wet day's amount, the threshold included.
    log_likelihood_ : float
        The occurrence model's, plus the log density of the wet days' amounts.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    PrecipitationGLM : Amounts that depend on the season and on recent rain.
    Seasonal : Fits this model to each month or season.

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
        amounts: Amounts = "mixed_exponential",
        *,
        threshold: float = 0.0,
        inclusive: bool = False,
        max_iter: int = 500,
        tol: float = 1e-7,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.occurrence = occurrence
        self.amounts = amounts
        self.threshold = threshold
        self.inclusive = inclusive
        self.max_iter = max_iter
        self.tol = tol
        self._store_keys(sequence, time, target, freq, remember)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    @classmethod
    def from_params(
        cls, occurrence: Any, amount_params: Mapping[str, float], **params: Any
    ) -> Self:
        """Build a model from a model of wet days and known parameters of the amounts.

        Parameters
        ----------
        occurrence : model
            A fitted or hand-built model of the states 0 (dry) and 1 (wet).
        amount_params : dict
            ``weight``, ``rate1`` and ``rate2`` for the mixed exponential distribution; ``shape``
            and ``scale`` for the gamma and Weibull.
        **params
            Other parameters of the constructor, such as `amounts`, which names the distribution.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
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

    @overload
    def total_mean(self, days: Scalar) -> float: ...
    @overload
    def total_mean(self, days: Several[Any]) -> Array: ...
    def total_mean(self, days: Any) -> Any:
        r"""The mean total precipitation over t days, :math:`\mu m t`.

        Here :math:`\mu` is `amount_mean_` and m the long-run share of wet days.

        Parameters
        ----------
        days : int or array-like of int
            The numbers of days t.

        Returns
        -------
        float or ndarray
            The means, shaped as `days`.
        """
        return self.amount_mean_ * wet_day_rate(self.occurrence_) * check_steps("days", days, 0)

    @overload
    def total_variance(self, days: Scalar) -> float: ...
    @overload
    def total_variance(self, days: Several[Any]) -> Array: ...
    def total_variance(self, days: Any) -> Any:
        r"""The variance of the total over t days, :math:`\sigma^2 m t + \mu^2 V(t)`.

        Here :math:`\sigma^2` is `amount_variance_`, and V(t) the variance of the number of wet
        days in an arbitrary window.

        Parameters
        ----------
        days : int or array-like of int
            The numbers of days t.

        Returns
        -------
        float or ndarray
            The variances, shaped as `days`.
        """
        t = check_steps("days", days, 0)
        of_amounts = self.amount_variance_ * wet_day_rate(self.occurrence_) * t
        return of_amounts + self.amount_mean_**2 * wet_day_variance(self.occurrence_, t)

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The occurrence model's summary and the amounts' parameters, indexed by part and name.

        The amounts' errors come from the observed information. They are NaN on the ``boundary``:
        for a mixture that is one exponential, or amounts that are all equal.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            One row per parameter, with the columns ``estimate``, ``std_error``, ``lower``,
            ``upper`` and ``boundary``, which marks an estimate at the edge of its range.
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
    def _traits(self) -> Traits:
        traits = super()._traits._replace(kind="rain", event_rule=self._rule())
        occurrence = getattr(self, "occurrence_", self.occurrence)
        if not is_model(occurrence):
            return traits
        inner = traits_of(unfreeze(occurrence))
        traits = traits._replace(has_hidden_state=inner.has_hidden_state, varies=inner.varies)
        if not (inner.is_seasonal or inner.needs_clock):
            return traits
        return traits._replace(
            is_seasonal=inner.is_seasonal,
            needs_clock=inner.needs_clock,
            start=inner.start,
            freq=inner.freq,
            zone=inner.zone,
        )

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
        return read_rainfall(table, self.threshold)

    def _wet_days(self, panel: Panel) -> Panel:
        """The panel as the occurrence model reads it."""
        return replace(panel, values=self._rule().exceeds(panel.values))

    def _fit(self, panel: Panel) -> None:
        wet_days = self._wet_days(panel)
        if is_frozen(self.occurrence):
            occurrence = _check_ready(unfreeze(self.occurrence))
            cells = np.flatnonzero(
                complete_cells(occurrence, wet_days, traits_of(occurrence).order)
            )
            log_proba = process_of(occurrence, wet_days).log_proba().ravel()[cells]
            log_likelihood = float(log_proba @ panel.weights_at(cells))
        else:
            model = MarkovRenewal() if self.occurrence is None else self.occurrence
            reader, _ = learn_to_read(model, read_table(np.arange(2)))
            _check_states(reader)
            reader.freq_ = self.freq_
            occurrence = fitted_on(reader, wet_days)
            log_likelihood = occurrence.log_likelihood_
        is_wet = wet_days.values == 1
        if (counted := is_wet & panel.complete(())).any():
            log_likelihood += self._fit_amounts(panel, np.flatnonzero(counted))
        else:  # as in a dry season, which takes the amounts of the others
            cells = np.flatnonzero(is_wet)
            self._fit_amounts(panel, cells[panel.weights_at(cells) > 0])
        self.log_likelihood_ = float(log_likelihood)
        self._adopt(occurrence)
        self.converged_ = self.converged_ and getattr(occurrence, "converged_", True)

    def _fit_amounts(self, panel: Panel, wet: Array) -> float:
        """Fit the amounts of these cells, and return their log density."""
        excess, counts = tally(panel.flat[wet] - self.threshold, panel.weights_at(wet))
        positive, family = excess[excess > 0], AMOUNT_LAWS[self.amounts]
        self._tie = float(positive[0] if positive.size else self.threshold or 1) / 4
        self._family = self.amounts
        sample = AmountSample(np.maximum(excess, self._tie), counts)
        if len(wet):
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
        self.occurrence_, self._order = occurrence, traits_of(occurrence).order
        self.n_parameters_ = occurrence.n_parameters_ + len(self.amount_params_)

    def _lengthened(self, order: int, panel: Panel | None) -> Self:
        longer, wet_days = copy(self), panel and self._wet_days(panel)
        longer.occurrence_ = lengthened(self.occurrence_, order, wet_days)
        return self if longer.occurrence_ is self.occurrence_ else longer

    def _process(self, panel: Panel) -> Process:
        wet_days = process_of(self.occurrence_, self._wet_days(panel))
        return EmissionProcess(panel, [self._wet_day], wet_days)


def _check_occurrence(occurrence: Any, threshold: float) -> None:
    traits = traits_of(occurrence)
    if not traits.is_finite or traits.reads_vectors:
        raise ValueError(
            "occurrence must be a model of two states, such as MarkovRenewal() or "
            f"MarkovChain(order=2); got {occurrence!r}."
        )
    if traits.exog:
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
