"""A multinomial logit on the past and on covariates."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._summary import wald_table
from skmarkov._base._traits import FitTraits
from skmarkov._base._typing import Absorbing, Initial, Remember
from skmarkov._inference.sparse.trie import Trie
from skmarkov._inference.state_summary.past import RATES
from skmarkov._regression.multinomial import to_proba
from skmarkov._regression.solve import root_of
from skmarkov._series.panel import Panel
from skmarkov._series.sampling import sampled
from skmarkov._series.setting import Setting
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_number, check_size, warn
from skmarkov.chains._interpolation import DEPTH, smooth
from skmarkov.chains._logit_fit import LogitFit
from skmarkov.chains._logit_terms import MANY_STATES, LogitTerms
from skmarkov.chains._state_summary import StateSummaryModel

_MOST_FIRST_ROWS = 20_000
_MOST_IN_ROOT = 1000  # parameters


class LogisticChain(StateSummaryModel):
    r"""A multinomial logistic regression on the recent and longer past, seasons and covariates.

    .. math:: P(x_t = j \mid \text{past}) \propto \exp(w_j \cdot z_t + \beta \cdot s_{tj})

    The terms :math:`z_t` have a coefficient for each next state: the lags, the calendar, the
    covariates, and with `memory` each state's running (exponentially weighted) share of the past
    and the length of the current run. The terms :math:`s_{tj}` have one coefficient that all the
    states share: whether j repeats a lag, and with `memory` the logs of j's running shares and of
    its probability under a `SmoothedChain` that leaves the row out.

    With ``memory=None, calendar=None, penalty=0`` it is the plain multinomial logit on the lags and
    covariates, fitted to the rows whose lags are all observed.

    Parameters
    ----------
    order : int, default=5
        The number of lags with coefficients of their own. With a penalty, `memory` and over 64
        states, the lags act through the smoothed chain and the shares alone.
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
        Seasonal terms. "auto" adds sines and cosines of the day, week and year, where the dates are
        fine enough and cover two cycles, and with several sequences the position in each. Models
        of numbers keep only the cycles that the values bear out. Where the times are plain numbers,
        it looks for a clear period. A period is "day", "week", "year", an offset such as "12h", or
        a number of steps.
    memory : list of float or None, default=(0.7, 0.9, 0.98, 0.998)
        Decay rates, from 0 to 1, of the running shares of the states. None also leaves out the run
        length and the smoothed chain, so that only the last `order` steps matter.
    penalty : "auto", float or None, default="auto"
        The strength of the ridge (L2) penalty, which is half this times the sum of the squared
        coefficients, with covariates standardised. "auto" sets one for each group of terms, by
        maximising the marginal likelihood. 0 or None gives maximum likelihood, without the
        interactions that only a penalty keeps in check.
    states : list, optional
        The labels of the states, in order. By default the sorted values seen, or a categorical's
        categories.
    absorbing : list or "never_left", optional
        The states that are never left once entered, such as churn. "never_left" finds them in the
        data.
    initial : {"contexts", "first"}, default="contexts"
        The initial distribution. With "contexts" a sequence starts like any stretch of the training
        data; with "first", as the training sequences started.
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
    coef_ : ndarray
        The estimates of `summary`, which names them.
    penalties_ : dict
        The penalty of each group of terms. A large one says that the group is of little use.
    states_ : ndarray of shape (n_states,)
        The labels of the states, in the order that every result follows.
    log_likelihood_ : float
        The log-likelihood of the rows whose last `order` steps are observed.
    n_parameters_ : int or float
        With a penalty or `memory`, the effective number.
    n_iter_ : int
        The number of iterations that the fit took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    AutoMarkov : Pools this model with others.
    LearnedChain : Any classifier in place of the logit.

    References
    ----------
    MacKay, D. J. C. (1992). Bayesian interpolation. *Neural Computation* 4, 415-447.

    Examples
    --------
    >>> from skmarkov import LogisticChain
    >>> from skmarkov.datasets import load_seattle_weather
    >>> days = load_seattle_weather().assign(wet=lambda table: table["precipitation"] > 0)
    >>> model = LogisticChain(1, exog=["wind"], calendar=None, memory=None, penalty=0, target="wet")
    >>> model.fit(days).summary()[["estimate", "std_error"]].round(2)
    log odds against False  estimate  std_error
    term       state
    intercept  True            -2.17       0.16
    wind       True             0.35       0.05
    lag_1=True True             1.67       0.12
    """

    _trie: Trie | None
    _most_levels = np.inf
    _is_additive = _summarises_effects = True
    _root: Array | None = None  # of the covariance, if there are covariates
    _weights: Any
    _shared: Array

    def __init__(
        self,
        order: int = 5,
        *,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = "auto",
        memory: Any = RATES,
        penalty: Literal["auto"] | float | None = "auto",
        states: Any = None,
        absorbing: Absorbing = None,
        initial: Initial = "contexts",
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
        self.penalty = penalty
        self.states = states
        self.absorbing = absorbing
        self.initial = initial
        self._store_keys(sequence, time, target, freq, remember)

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The coefficients, with standard errors and normal intervals.

        Each is the effect on the log odds of a state against the first one; the rows whose
        state is "all" are coefficients that all the states share. So with over two states, a
        positive one does not say that its state becomes more probable. For that, read
        ``marginal_effect``: a covariate's average effect on the state's probability, in a sample of
        the training rows. `skmarkov.inspection.marginal_effects` gives it with intervals.

        Under a penalty the errors are those of the posterior. A coefficient that the data do not
        bound is on the ``boundary``, with no standard error.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by term and state, with the columns ``estimate``, ``std_error``, ``lower``,
            ``upper`` and ``boundary``, and with covariates ``marginal_effect``. The header
            and ``attrs["reference_state"]`` name the first state.
        """
        check_is_fitted(self)
        variances = self._variances
        if variances is None:
            warn(
                f"With {len(self.coef_)} coefficients, the standard errors were not computed. Fit "
                "with a lower order or fewer states, or with penalty=0.",
                UserWarning,
            )
            variances = np.full(len(self.coef_), np.nan)
        index = self._terms().coding.index()
        table = wald_table(
            index, self.coef_, variances, confidence_level, boundary=np.isinf(variances)
        )
        table.attrs["reference_state"] = reference = self.states_.tolist()[0]
        table.columns.name = f"log odds against {reference!r}"
        if (effects := self._typical_effects) is not None:
            pairs = product(effects.terms, self.states_.tolist())
            found = dict(zip(pairs, effects.values.mean(axis=1).ravel(), strict=True))
            table["marginal_effect"] = [found.get(pair, np.nan) for pair in index]
        return table

    @property
    def _needs_whole_windows(self) -> bool:
        return not self.penalty

    @property
    def _own_lags(self) -> int:
        """How many have coefficients."""
        is_left_to_smoothing = (
            self._is_penalised and self._rates and len(self.states_) > MANY_STATES
        )
        return 0 if is_left_to_smoothing else self._order

    @property
    def _fit_traits(self) -> FitTraits:
        traits = super()._fit_traits
        if self._is_penalised or self._rates:
            return traits
        calendar = self._calendar
        terms = [*range(1, self._order + 1), *(("exog", name) for name in self._exog_names)]
        terms += [*calendar.cycles, *["position"] * bool(calendar.n_positions)]
        return traits._replace(is_regular=True, form="multinomial logit", terms=frozenset(terms))

    def _check_params(self) -> None:
        super()._check_params()
        if isinstance(self.penalty, str) and self.penalty != "auto":
            raise ValueError(f"penalty must be 'auto', a number or None; got {self.penalty!r}.")
        if not isinstance(self.penalty, str | None):
            check_number("penalty", self.penalty, 0)

    def _terms(self) -> LogitTerms:
        return LogitTerms(
            self._past, self._own_lags, self.states_, self._overall, self._calendar,
            self._covariates, self._trie, self._is_penalised, self._scaling,
        )  # fmt: skip

    def _conditional(self, setting: Setting) -> Callable[[Array, Array], Array]:
        terms, shared = self._terms(), self._shared
        weights = self._weights  # formats 1 and 2 have the blocks' rows in one array
        if isinstance(weights, dict):
            weights = np.vstack([weights[block.name] for block in terms.blocks])
        weights = terms.folding @ weights

        def proba(pasts: Array, steps: Array) -> Array:
            order, choices = terms.choices(setting, pasts, steps)
            out = np.empty((len(steps), weights.shape[1]))
            to_proba(scores := choices.scores(weights, shared))
            out[order] = scores.T
            return out

        return proba

    def _error_root(self) -> Array | None:
        """Of the weights, and then the shared parameters."""
        if self._root is None:
            return None
        to_weights = self._terms().coding.to_weights
        own, shared = np.split(self._root.astype(float), [to_weights.shape[1]])
        return np.vstack([to_weights @ own, shared])

    def _move_coefficients(self, step: Array) -> None:
        own, shared = np.split(step, [len(step) - len(self._shared)])
        moves = self._terms().named(own.reshape(-1, len(self.states_)))
        self._weights = {name: each + moves[name] for name, each in self._weights.items()}
        self._shared = self._shared + shared

    def _fit_rows(self, setting: Setting, cells: Array) -> None:
        n_states, optimism = len(self.states_), 0.0
        self._first_model = first_state_model(self, setting.panel)
        self._trie, self._is_penalised = None, bool(self.penalty)
        check_size(
            f"A logit on {n_states} states", [n_states, n_states, self._own_lags + 1, 16],
            "Use SmoothedChain, which is made for many states.",
        )  # fmt: skip
        if self._rates:
            trie, optimism = smooth(setting.panel, cells, n_states, DEPTH, self.initial == "first")
            self._trie, self._n_lags = trie, max(self._n_lags, trie.depth)
        rows = self._distinct(setting, cells)
        self._scaling: dict[str, tuple[Array, Array]] = {}
        self._scaling = self._terms().scaling_of(setting, *rows)
        fit = LogitFit(self._terms(), setting, *rows)
        ridge = None if isinstance(self.penalty, str) else self.penalty
        found = fit.penalised(ridge) if self.penalty else fit.unpenalised()
        coding = fit.terms.coding
        self.n_iter_, self.converged_ = found.n_iter, found.converged
        if not self.converged_:
            warn(
                "LogisticChain did not converge. Use penalty='auto', or fewer terms.",
                ConvergenceWarning,
            )
        own, self._shared = np.split(found.coef, [coding.to_weights.shape[1]])
        self._weights = fit.terms.named((coding.to_weights @ own).reshape(-1, n_states))
        reported = coding.to_coefficients(self._scaling)
        self.coef_ = reported @ found.coef
        self.penalties_ = dict(zip(coding.penalties[0], found.ridges.tolist(), strict=True))
        self._variances = found.covariance and _variances(reported, *found.covariance)
        is_kept = self._covariates and len(found.coef) <= _MOST_IN_ROOT
        self._root = (
            root_of(found.covariance[0]).astype(np.float32)
            if found.covariance and is_kept
            else None
        )
        self.n_parameters_ = found.n_parameters + optimism if optimism else found.n_parameters


def first_state_model(model: StateSummaryModel, panel: Panel) -> LogisticChain | None:
    """A logit on the covariates alone, fitted to the rows that `initial` says a start is like."""
    if panel.exog is None or not model._order:
        return None
    cells = np.flatnonzero(panel.complete(()))
    firsts = cells[cells == starts_of(panel.offsets, cells)]
    cells = firsts if model.initial == "first" and firsts.size else cells
    is_used = np.zeros(panel.values.shape, bool)
    is_used.flat[sampled(panel, cells, _MOST_FIRST_ROWS)] = True
    if np.isnan(panel.exog[:, is_used.any(axis=0)]).all(axis=1).any():
        return None  # some covariate is never known there
    first = LogisticChain(0, exog=list(model._exog_names), calendar=None, memory=None)
    first.states_, first._exog_names = model.states_, model._exog_names
    first._exog_levels = model._exog_levels
    first._fit_panel(replace(panel.restricted(is_used), is_trial=True))
    return first


def _variances(reported: Any, covariance: Array, unbounded: Array) -> Array:
    variances = np.asarray(reported.multiply(reported @ covariance).sum(axis=1)).ravel()
    sizes = np.asarray(abs(reported).sum(axis=1)).reshape(-1, 1)
    return np.where((np.abs(reported @ unbounded) > 1e-6 * sizes).any(axis=1), np.inf, variances)
