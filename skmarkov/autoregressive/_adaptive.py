"""Many series of counts, each about a level of its own."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmarkov._base._recurrent import RecurrentModel, rows_of
from skmarkov._inference.running.past import read_rates
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Setting
from skmarkov._utils.validation import Array, warn
from skmarkov._utils.weighted import centres_and_spreads
from skmarkov.autoregressive._count_model import CountReader
from skmarkov.autoregressive._families import COUNT_FAMILIES, Outcomes
from skmarkov.autoregressive._levels import LevelFit, Levels, Parameters

_RIDGE = 4.0  # of a standardised covariate or a first harmonic; the k-th has k ** 4 times as much


class AdaptiveCounts(CountReader, RecurrentModel):
    r"""Counts about a level that each sequence sets for itself, with shared dynamics.

    .. math::
        \mu_t = s_t \Big(w_0 \, c + \sum_r w_r \frac{a c + \sum_k r^k x_{t-1-k}}
        {a + \sum_k r^k s_{t-1-k}}\Big), \qquad s_t = e_t \exp(b \cdot z_t)

    The factor :math:`s_t` holds the exposure, the calendar and the covariates. The level is a
    weighted mean of a common level c and of the sequence's running averages at the rates r. So it
    suits series of any size, also one first seen after `fit`, and forecasts never explode.

    The count is negative binomial. Its variance beyond the mean is :math:`d_1 \mu + d_2 \mu^2`,
    scaled by how large the sequence's own errors have been. The fit maximises the likelihood under
    a weak prior. Beyond one step and directly after a gap, a prediction is the mean of the exact
    distributions given 512 seeded simulations.

    Parameters
    ----------
    memory : list of float, default=(0, 0.5, 0.8, 0.95)
        The decay rates; 0 is the last count. The rate 1, the mean so far, is always added.
    exog : list of columns, optional
        Covariates, numeric or categorical. Row t may use its own.
    calendar : "auto", None or list of periods, default="auto"
        As in `LogisticChain`.
    exposure : column, optional
        Positive sizes, such as a population. Forecasts take it among their `exog`.
    sequence, time, target : column or index level, optional
        For a long table: what names each sequence, its times, and the modelled column. The first
        and last may be lists. With `time`, rows may come in any order.
    freq : offset, number, "auto" or "event", default="auto"
        The step of the times. With "event" each row is a step, whatever the wait.
    remember : "auto" or bool, default="auto"
        Whether later rows continue the sequences of `fit` and `update`; "auto" does this for named
        sequences.

    Attributes
    ----------
    shares_ : dict
        The weights w, by rate, and that of the common level under "common".
    effects_ : dict
        The coefficients b, by name.
    log_likelihood_ : float
        Of the rows that follow an observed one.
    n_parameters_, n_iter_ : int
    converged_ : bool

    See Also
    --------
    INGARCH : One level for all, with standard errors.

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

    def __init__(
        self,
        memory: Any = (0, 0.5, 0.8, 0.95),
        *,
        exog: Any = None,
        calendar: Any = "auto",
        exposure: Any = None,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Any = "auto",
    ) -> None:
        self.memory = memory
        self.exog = exog
        self.calendar = calendar
        self.exposure = exposure
        self._store_keys(sequence, time, target, freq, remember)

    def _check_params(self) -> None:
        super()._check_params()
        read_rates(self.memory)

    def _dynamics(self, panel: Panel) -> Levels:
        design = self._setting(panel).design - self._centres
        return Levels(Parameters(*self._fitted), design, self._log_exposure(panel) - self._log_unit)

    def _fit(self, panel: Panel) -> None:
        cells, setting, self._order = self._training_cells(panel, 1), self._learn_setting(panel), 1
        weights, steps = panel.weights_at(cells).astype(float), cells % panel.layout.n_steps
        seen, log_exposures = Outcomes.of(panel.flat[cells], weights), self._log_exposure(panel)
        self._log_unit = float(np.log(np.average(np.exp(log_exposures[steps]), weights=weights)))
        self._centres, spreads = centres_and_spreads(setting.design[steps], weights)
        design = (setting.design - self._centres) / spreads
        log_exposures = log_exposures - self._log_unit
        start = self._start(seen, log_exposures[steps], len(spreads))
        problem = LevelFit(rows_of(panel), cells, weights, _ridges(setting), start)
        fitted, n_iter, self.converged_ = problem.maximum(Levels(start, design, log_exposures))
        fitted = fitted._replace(coef=fitted.coef / spreads)
        self._fitted, self._largest_count = fitted[:], float(seen.values[-1])
        self.shares_ = dict(zip(["common", *fitted.rates], fitted.shares.tolist(), strict=True))
        self.effects_ = dict(zip(setting.names, fitted.coef.tolist(), strict=True))
        self.n_iter_, self.n_parameters_ = max(n_iter, 1), len(fitted.rates) + len(spreads) + 6
        log_proba = self._process(panel).predict(cells).log_proba(panel.flat[cells])
        self.log_likelihood_ = float(log_proba @ weights)
        if not self.converged_:
            warn("AdaptiveCounts did not converge. Use fewer covariates.", ConvergenceWarning)

    def _start(self, seen: Outcomes, log_exposures: Array, n_terms: int) -> Parameters:
        """A sequence's first count keeps the dispersion of all the counts together."""
        rates = tuple(sorted({*read_rates(self.memory), 1.0}))
        mean = max(seen.totals.sum() / seen.counts.sum(), 1e-3)
        first = COUNT_FAMILIES["negative_binomial"].refitted(np.log(mean) + log_exposures, seen)
        return Parameters(
            rates, shares=np.full(len(rates) + 1, 1 / (len(rates) + 1)), level=mean, trust=0.1,
            coef=np.zeros(n_terms), excess=np.array([0.3, 0.03]), spread_shares=np.ones(1),
            first_dispersion=first.dispersion,
        )  # fmt: skip


def _ridges(setting: Setting) -> Array:
    ranks, waves = np.ones(len(setting.names)), [k for x in setting.calendar.each for k in x.waves]
    ranks[setting.n_covariate_terms :][: len(waves)] = waves
    return _RIDGE * ranks**4
