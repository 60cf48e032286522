"""Daily rainfall whose occurrence and amount both depend on the earlier amounts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._number_methods import RainMethods
from skmarkov._base._number_summary import NumberSummaryModel, summaries_before
from skmarkov._base._summary import wald_table
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Remember
from skmarkov._inference.state_summary.past import read_rates
from skmarkov._regression.design import Design
from skmarkov._regression.families import Binomial, Exponential, Outcomes
from skmarkov._regression.glm import by_evidence
from skmarkov._regression.links import LINKS
from skmarkov._regression.solve import pseudo_inverse, root_of
from skmarkov._series.events import EventRule
from skmarkov._series.numbers import read_rainfall
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.validation import Array, check_bounded, check_number, check_size
from skmarkov._utils.weighted import slice_means, weighted_quantiles
from skmarkov.weather._glm_dynamics import RainDynamics, Regressions, Wetness

_N_RATIOS = 512
_HEADROOM = 0.7  # of the log mean amount, above the largest in training


class PrecipitationGLM(NumberSummaryModel, RainMethods):
    r"""Generalised linear models of the chance and amount of rain, on seasons and recent rain.

    .. math::
        \operatorname{logit} P(\text{wet}_t) = a \cdot z_t, \qquad
        \log E(x_t - \text{threshold} \mid \text{wet}_t) = b \cdot z_t

    A day's size is log(1 + amount / median wet amount). The terms :math:`z_t` are the calendar and
    covariates; whether each of the last days was wet, and its size; yesterday's wetness times the
    first harmonics; and running averages of the sizes' departures from their seasonal mean. Those
    give wet and dry months and years, which a short chain lacks. An amount is its mean times a
    ratio drawn from those in training. Each part has the ridge penalty that maximises its marginal
    likelihood, which keeps short records stable.

    Beyond one step and after a gap, a prediction rests on 512 seeded simulations.

    Parameters
    ----------
    order : int, default=2
        The number of lags.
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
    memory : list of float or None, default=(0.8, 0.97, 0.995)
        The decay rates of the running averages.
    threshold : float, default=0.0
        A day is wet above it. A dry day is predicted as 0.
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
    coef_ : ndarray of shape (2, n_terms)
        The coefficients a of occurrence, then b of the amount.
    terms_ : list of str
        What each coefficient multiplies.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    PrecipitationModel : Independent amounts on any chain of wet days, with formulas for totals.
    AutoMarkov : Uses this model for rainfall.

    Examples
    --------
    >>> from skmarkov import PrecipitationGLM
    >>> from skmarkov.datasets import load_seattle_weather
    >>> model = PrecipitationGLM().fit(load_seattle_weather()["precipitation"])
    >>> days = model.sample(3650, start="2030-01-01", random_state=0)
    >>> bool(days[days.index.month == 12].mean() > 3 * days[days.index.month == 7].mean())
    True
    """

    _wetness: Wetness
    _root: Array | None = None  # of the covariance of `coef_`
    coef_: Array

    def __init__(
        self,
        order: int = 2,
        *,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = "auto",
        memory: Any = (0.8, 0.97, 0.995),
        threshold: float = 0.0,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.calendar = calendar
        self.memory = memory
        self.threshold = threshold
        self._store_keys(sequence, time, target, freq, remember)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The coefficients, with standard errors and normal intervals.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by part ("occurrence" or "amount") and term, with the columns ``estimate``,
            ``std_error``, ``lower``, ``upper`` and ``boundary``.
        """
        check_is_fitted(self)
        index = pd.MultiIndex.from_product(
            [["occurrence", "amount"], self.terms_], names=["part", "term"]
        )
        return wald_table(index, self.coef_.ravel(), self._variances.ravel(), confidence_level)

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(kind="rain", event_rule=EventRule(self.threshold, False))

    @property
    def _fit_traits(self) -> FitTraits:
        return FitTraits(is_stated=False)

    def _check_params(self) -> None:
        super()._check_params()
        check_bounded("order", self.order, 0)
        check_number("threshold", self.threshold, 0)
        read_rates(self.memory)

    def _encode(self, table: Table, *, reset: bool) -> Array:
        return read_rainfall(table, self.threshold)

    def _dynamics(self, panel: Panel) -> RainDynamics:
        fitted = Regressions(self.coef_, self._largest, self._ratios)
        return RainDynamics(self._wetness, self._setting(panel), fitted)

    def _fit(self, panel: Panel) -> None:
        self._order = int(self.order)
        cells, setting = self._training_cells(panel, self._order), self._learn_setting(panel)
        check_size(
            "These terms", [max(len(cells), 200 * self._order), 2 * self._order], "Lower the order."
        )
        values, weights = panel.flat[cells], panel.weights_at(cells).astype(float)
        steps, is_wet = cells % panel.layout.n_steps, values > self.threshold
        unit = weighted_quantiles(values[is_wet], weights[is_wet], 0.5) if is_wet.any() else 1.0
        design = Design.linear(setting, steps)
        wetness = Wetness(
            self._order, read_rates(self.memory), float(self.threshold), float(unit),
            _least_squares(design, np.log1p(values * is_wet / unit), weights),
            float(np.average(is_wet, weights=weights)),
        )  # fmt: skip
        dynamics = RainDynamics(wetness, setting, Regressions(*np.empty((3, 0))))
        terms = Design.joined(
            dynamics.terms(summaries_before(dynamics, panel, cells), steps), design
        )
        self._wetness, self.terms_ = wetness, ["intercept", *dynamics.names, *self._linear_labels]
        self._regress(terms, values - self.threshold, weights)

    def _error_root(self) -> Array | None:
        return self._root

    def _move_coefficients(self, step: Array) -> None:
        self.coef_ = self.coef_ + step.reshape(self.coef_.shape)

    def _regress(self, terms: Design, excess: Array, weights: Array) -> None:
        spreads, is_wet = terms.centres_and_spreads(weights)[1], excess > 0
        terms, wet_days = terms.standardised(0.0, spreads), Outcomes.of(is_wet * 1.0, weights)
        if not is_wet.any():  # an amount, should one be drawn, is 1
            is_wet, excess = ~is_wet, np.ones(len(excess))
        amounts = Outcomes.of(excess[is_wet], weights[is_wet])
        fits = [
            by_evidence(terms, wet_days, Binomial(1, LINKS["logit"])),
            by_evidence(terms[is_wet], amounts, Exponential()),
        ]
        logs, units = fits[1].coef[0] + terms @ fits[1].coef[1:], np.append(1, spreads)
        self._ratios = slice_means(
            excess[is_wet] / np.exp(logs[is_wet]), weights[is_wet], _N_RATIOS
        )
        self._largest = float(logs.max() + _HEADROOM)
        self.coef_ = np.stack([fit.coef for fit in fits]) / units
        self._variances = np.stack([np.diag(fit.covariance) for fit in fits]) / units**2
        self._variances[1] *= self._ratios.var()
        roots = [root_of(fit.covariance) / units[:, None] for fit in fits]
        self._root = (
            block_diag(roots[0], roots[1] * self._ratios.std()) if self._covariates else None
        )
        self.n_parameters_, self.n_iter_ = self.coef_.size, max(fit.n_iter for fit in fits)
        self.converged_ = all(fit.converged for fit in fits)


def _least_squares(design: Design, targets: Array, weights: Array) -> Array:
    """The intercept first."""
    centres, spreads = design.centres_and_spreads(weights)
    design = design.standardised(centres, spreads)
    slopes = pseudo_inverse(design.gram(weights), 1e-12)[0] @ design.totals(weights * targets)
    slopes /= spreads
    return np.append(np.average(targets, weights=weights) - centres @ slopes, slopes)
