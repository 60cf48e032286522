"""Many series of counts, each about a level of its own."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._number_summary import NumberSummaryModel, rows_of
from skmarkov._base._summary import wald_table
from skmarkov._base._traits import FitTraits
from skmarkov._base._typing import Remember
from skmarkov._inference.number_summary.dynamics import Rows
from skmarkov._inference.state_summary.past import read_rates
from skmarkov._regression.design import Design
from skmarkov._regression.families import COUNT_FAMILIES, Outcomes
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.sampling import sampled
from skmarkov._utils.segments import list_ranges, segments_of, starts_of
from skmarkov._utils.validation import Array, warn
from skmarkov.autoregressive._count_model import CountReader
from skmarkov.autoregressive._level_fit import THRESHOLD, LevelFit
from skmarkov.autoregressive._levels import Levels, Parameters

_MOST_ROWS = 50_000
_MOST_WITH_ERRORS = 60  # coefficients, each of which costs a pass over the sample
_UNLIKE = 3.0  # a level this many times beyond all those in the fit
_RIDGE = 4.0  # of a standardised covariate or a first harmonic; the k-th has k ** 4 times as much


class AdaptiveCounts(CountReader, NumberSummaryModel):
    r"""A model for many series of counts, each with its own level and all with the same dynamics.

    .. math::
        \mu_t = s_t \Big(w_0 \, c + \sum_r w_r \frac{a c + \sum_k r^k x_{t-1-k}}
        {a + \sum_k r^k s_{t-1-k}}\Big), \qquad s_t = e_t \exp(b \cdot z_t)

    The factor :math:`s_t` holds the exposure, the calendar and the covariates. The level is a
    weighted mean of a common level c and of the sequence's running averages at the rates r. So it
    suits series of any magnitude, even one first seen after `fit`, and no feedback runs away.

    The count is negative binomial. Its variance beyond the mean is :math:`d_1 \mu + d_2 \mu^2`,
    scaled by how large the sequence's own errors have been. The fit maximises the likelihood under
    a weak prior, on a sample of about 50,000 rows at most. Beyond one step and directly after a
    gap, the mean is exact, and the distribution rests on 512 seeded simulations.

    After an abrupt and lasting change of level, such as a launch, the averages start again.

    Parameters
    ----------
    memory : list of float, default=(0, 0.5, 0.8, 0.95)
        The decay rates r of the running averages, from 0 (the last count alone) to 1 (the mean so
        far, which is always added).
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
        Seasonal terms, as in `LogisticChain` but without the position. All sequences share them.
    exposure : column, optional
        A column of positive sizes, such as a population, that the counts scale with. Pass its
        future values to `forecast` in `exog`.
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
    shares_ : dict
        The weights w, by rate, and that of the common level under "common".
    effects_ : dict
        The coefficients b, by name.
    log_likelihood_ : float
        The log-likelihood of the rows that follow an observed one.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    INGARCH : One level for all, with standard errors.
    AutoMarkov : Tries this model beside others, and pools the best.

    Examples
    --------
    >>> import numpy as np
    >>> from skmarkov import AdaptiveCounts, stack_sequences
    >>> rng = np.random.default_rng(0)
    >>> model = AdaptiveCounts().fit(stack_sequences([rng.poisson(2**i, 50) for i in range(8)]))
    >>> model.forecast([510, 490, 495, 505], steps=2).round(-2)
    array([500., 500.])
    """

    _is_frugal = False
    _fitted: Parameters
    _root: Array | None = None  # of the covariance
    _most_levels = np.inf

    def __init__(
        self,
        memory: Any = (0, 0.5, 0.8, 0.95),
        *,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = "auto",
        exposure: Any = None,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.memory = memory
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.calendar = calendar
        self.exposure = exposure
        self._store_keys(sequence, time, target, freq, remember)

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """What the level follows, what multiplies it, and how far the counts scatter.

        The part "share" has the weight of the common level, and of each running average. "effect"
        has the coefficients: one of 0.1 raises the mean by a factor of exp(0.1), about 10%.
        "variance" has the terms by which the variance exceeds the mean.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by part and term, with the columns ``estimate``, ``std_error``, ``lower``,
            ``upper`` and ``boundary``. The errors are those of the posterior; with over 60
            coefficients there are none.
        """
        check_is_fitted(self)
        names = {"common": "common_level", 0: "last_count", 1: "mean_so_far"}
        terms = [("share", names.get(rate, f"average_{rate}")) for rate in self.shares_]
        terms += [("variance", "mean"), ("variance", "mean_squared")]
        lows = np.append(np.zeros(len(terms)), np.full(len(self.effects_), -np.inf))
        terms += [("effect", name) for name in self.effects_]

        def estimates(step: Array) -> Array:
            own = self._fitted.moved(step)
            return np.r_[own.shares, own.excess, own.coef]

        values = estimates(np.zeros(len(terms) + 2))
        variances = np.full(len(terms), np.nan)
        if self._root is not None:
            variances = (
                np.sum([(estimates(1e-6 * x) - values) ** 2 for x in self._root.T], 0) / 1e-12
            )
        highs = np.where(np.arange(len(terms)) < len(self.shares_), 1, np.inf)
        index = pd.MultiIndex.from_tuples(terms, names=["part", "term"])
        return wald_table(index, values, variances, confidence_level, (lows, highs))

    @property
    def _fit_traits(self) -> FitTraits:
        threshold = self._fitted.threshold if hasattr(self, "_fitted") else None
        return super()._fit_traits._replace(has_breaks=threshold == THRESHOLD)

    def _check_params(self) -> None:
        super()._check_params()
        read_rates(self.memory)

    def _keep_reading(self, layout: Layout) -> None:
        super()._keep_reading(layout)
        # A trend in the position would offset the pull to the common level, but only within X.
        self._calendar = self._calendar._replace(n_positions=0, n_common=0)

    def _dynamics(self, panel: Panel) -> Levels:
        design = Design.linear(self._setting(panel)).standardised(self._centres)
        return Levels(self._fitted, design, self._log_exposure(panel) - self._log_unit)

    def _fit(self, panel: Panel) -> None:
        cells, setting, self._order = self._training_cells(panel, 1), self._learn_setting(panel), 1
        weights, steps = panel.weights_at(cells).astype(float), cells % panel.layout.n_steps
        seen, log_exposures = Outcomes.of(panel.flat[cells], weights), self._log_exposure(panel)
        self._log_unit = float(np.log(np.average(np.exp(log_exposures[steps]), weights=weights)))
        design = Design.linear(setting)
        self._centres, spreads = design[steps].centres_and_spreads(weights)
        design = design.standardised(self._centres, spreads)
        log_exposures = log_exposures - self._log_unit
        start = self._start(seen, len(spreads))
        rows, own, shares = _sampled(panel, cells)
        model = Levels(start, design[rows.steps], log_exposures[rows.steps])
        rows = rows._replace(steps=np.arange(len(rows.steps)))
        problem = LevelFit(rows, own, shares, self._ridges(), start)
        model, run, error_root = problem.maximum(model)
        self.converged_, self._root = run.status != 1, None
        if not panel.is_trial and len(spreads) <= _MOST_WITH_ERRORS:
            self._root = error_root() / np.append(np.ones(len(start.logs)), spreads)[:, None]
        fitted = _with_starts(Levels(model.fitted, design, log_exposures), panel)
        fitted = fitted._replace(coef=fitted.coef / spreads)
        self._fitted, self._largest_count = fitted, float(seen.values[-1])
        self.shares_ = dict(zip(["common", *fitted.rates], fitted.shares.tolist(), strict=True))
        self.effects_ = dict(zip(self._linear_labels, fitted.coef.tolist(), strict=True))
        self.n_iter_, self.n_parameters_ = max(run.nit, 1), len(fitted.rates) + len(spreads) + 6
        log_proba = self._process(panel).predict(cells).log_proba(panel.flat[cells])
        self.log_likelihood_ = float(log_proba @ weights)
        if not self.converged_:
            warn("AdaptiveCounts did not converge. Use fewer covariates.", ConvergenceWarning)

    def _error_root(self) -> Array | None:
        return self._root

    def _move_coefficients(self, step: Array) -> None:
        self._fitted = self._fitted.moved(step)

    def _ridges(self) -> Array:
        ranks = np.ones(len(self._covariate_labels))
        waves = [x.waves for x in self._calendar.cycles]
        return _RIDGE * np.concatenate([ranks, *waves]) ** 4

    def _start(self, seen: Outcomes, n_terms: int) -> Parameters:
        rates = tuple(sorted({*read_rates(self.memory), 1.0}))
        mean = max(seen.totals.sum() / seen.counts.sum(), 1e-3)
        return Parameters(
            rates, shares=np.full(len(rates) + 1, 1 / (len(rates) + 1)), level=mean, trust=0.1,
            coef=np.zeros(n_terms), excess=np.array([0.3, 0.03]), spread_shares=np.eye(3)[0],
            first_dispersion=1.0, threshold=np.inf,
        )  # fmt: skip


def _with_starts(model: Levels, panel: Panel) -> Parameters:
    """A first count is like all the counts together. Levels unlike any seen keep to themselves."""
    cells = np.flatnonzero(panel.complete(()))
    values, weights = panel.flat[cells], panel.weights_at(cells)
    factors, owners = model.factors[cells % panel.layout.n_steps], segments_of(panel.offsets, cells)
    totals, sizes = (np.bincount(owners, weights * each) for each in (values, factors))
    level, levels = max(totals.sum() / sizes.sum(), 1e-3), totals[sizes > 0] / sizes[sizes > 0]
    seen = Outcomes.of(values, weights)
    first = COUNT_FAMILIES["negative_binomial"].refitted(np.log(level * factors), seen)
    usual = float(levels.min() - 1) / _UNLIKE, float(levels.max() + 1) * _UNLIKE
    return model.fitted._replace(first_level=level, first_dispersion=first.dispersion, usual=usual)


def _sampled(panel: Panel, cells: Array) -> tuple[Rows, Array, Array]:
    """Sequences, or stretches of long ones, that hold about `_MOST_ROWS` cells."""
    rows = rows_of(panel)
    if len(cells) <= _MOST_ROWS:
        return rows, cells, panel.weights_at(cells).astype(float)
    stretch = _MOST_ROWS // 10
    cells = sampled(panel, cells, _MOST_ROWS, stretch)
    starts = cells - (cells - starts_of(panel.offsets, cells)) % stretch
    cells, starts = cells[cells > starts], starts[cells > starts]
    is_last = np.diff(starts, append=-1) != 0
    lengths = cells[is_last] + 1 - starts[is_last]
    kept = list_ranges(starts[is_last], lengths)
    sample = Rows(rows.values[kept], rows.steps[kept], np.append(0, np.cumsum(lengths)))
    return sample, np.searchsorted(kept, cells), panel.weights_at(cells).astype(float)
