"""Any scikit-learn classifier as the transition of a chain."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier

from skmarkov._base._estimator import is_frozen
from skmarkov._base._traits import Traits
from skmarkov._base._typing import Absorbing, Initial, Remember
from skmarkov._inference.state_summary.past import RATES
from skmarkov._regression.design import Design
from skmarkov._regression.terms import Term, covariate, labels_of, lag, shares, tree_calendar
from skmarkov._series.sampling import for_holdout
from skmarkov._series.setting import Setting
from skmarkov._utils.validation import FILTERS_LOCK, Array, check_size
from skmarkov.chains._boosting import Trees, stopped_early
from skmarkov.chains._classifiers import fit_given
from skmarkov.chains._logistic import first_state_model
from skmarkov.chains._state_summary import StateSummaryModel

_MOST_LEVELS = 64  # of a lag or covariate; rarer ones share the row of zeros
_MOST_SHARES = 12
_FEW_STATES = 8  # beyond, boosting is faster on categorical lags than on indicators
_LEAST_ROWS = 20  # of a state for which boosting grows trees: those of one leaf
_LOG_RUN_LENGTH = Term("run", ["log_run_length"], lambda x: np.log1p(x.run_lengths))


class LearnedChain(StateSummaryModel):
    """A chain whose next state is predicted by any scikit-learn classifier.

    On its own, a classifier on lagged states predicts one step ahead. This wrapper also forecasts
    many steps ahead, simulates and fills gaps with it.

    The classifier's inputs are numbers, none missing: an indicator of each state at each lag; with
    `memory` each state's exponentially weighted share of the past and the log of the current run's
    length; the phase and harmonics of each cycle; the position in the sequence; and the covariates,
    a categorical one as indicators. Only the 64 commonest states, or levels, have columns, and only
    12 have shares. No input is scaled. With over 8 states, the default classifier takes each lag as
    one categorical input.

    Parameters
    ----------
    classifier : estimator with ``predict_proba``, optional
        It is cloned. By default ``HistGradientBoostingClassifier`` with small trees, stopped early
        on a fifth of the rows: the latest, or whole sequences if there are 20 or more. It treats
        states with under 20 rows, or outside the 64 commonest, as one class, whose probability they
        share by their frequencies. With any classifier, a state that was never a target counts as
        half an observation.
    order : int, default=5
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
        Seasonal terms. "auto" adds sines and cosines of the day, week and year, where the dates are
        fine enough and cover two cycles, and with several sequences the position in each. A period
        is "day", "week", "year", an offset such as "12h", or a number of steps.
    memory : list of float or None, default=(0.7, 0.9, 0.98, 0.998)
        Decay rates, from 0 to 1. Each adds every state's exponentially weighted share of the past.
        None also leaves out the run length, so that only the last `order` steps matter.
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
    classifier_ : estimator or None
        Its classes are positions in `states_`. None if there is only one class, and for the
        default, whose trees are kept as plain arrays.
    input_names_ : ndarray
        The names of its inputs.
    states_ : ndarray of shape (n_states,)
        The labels of the states, in the order that every result follows.
    log_likelihood_ : float
        The log-likelihood of the rows whose last `order` steps are observed.
    n_parameters_ : float
        NaN, so there is no ``aic`` or ``bic``.

    See Also
    --------
    LogisticChain : Usually as accurate, and much faster.
    MarkovFeatures : Inputs for a learner that predicts something else.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> from skmarkov import LearnedChain
    >>> model = LearnedChain(DecisionTreeClassifier(), order=2).fit(list("aab" * 20))
    >>> model.forecast(list("aabaa"), 4).tolist()
    ['b', 'a', 'a', 'b']
    """

    _trees: Trees | None
    _most_levels = np.inf  # it keeps the commonest

    def __init__(
        self,
        classifier: Any = None,
        order: int = 5,
        *,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        calendar: Any = "auto",
        memory: Any = RATES,
        states: Any = None,
        absorbing: Absorbing = None,
        initial: Initial = "contexts",
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.classifier = classifier
        self.order = order
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.calendar = calendar
        self.memory = memory
        self.states = states
        self.absorbing = absorbing
        self.initial = initial
        self._store_keys(sequence, time, target, freq, remember)

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(counts_parameters=False)

    def _check_params(self) -> None:
        super()._check_params()
        given = self.classifier
        is_estimator = hasattr(given, "__sklearn_tags__") and not isinstance(given, type)
        if given is not None and not (
            is_estimator and is_classifier(given) and hasattr(given, "predict_proba")
        ):
            raise ValueError(
                "classifier must be a scikit-learn classifier with predict_proba, such as "
                f"RandomForestClassifier(); got {given!r}."
            )

    def _fit_rows(self, setting: Setting, cells: Array) -> None:
        panel, self._first_model = setting.panel, first_state_model(self, setting.panel)
        self._codes_lags = self.classifier is None and len(self.states_) > _FEW_STATES
        self.input_names_ = np.array(labels_of(terms := self._terms()), object)
        self.n_parameters_ = np.nan
        shape = (len(cells), len(self.input_names_))
        check_size("The classifier's inputs", shape, "Use fewer lags or rows, or LogisticChain.")
        inputs, targets = np.empty(shape), panel.flat[cells].astype(int)
        for at, pasts in self._past.over(panel, cells):
            inputs[at] = Design.of(terms, self._cases(setting, pasts, cells[at])).dense()
        # No classifier may see the order of the table.
        order = np.searchsorted(cells, for_holdout(panel, cells))
        inputs, targets, weights = inputs[order], targets[order], panel.weights_at(cells[order])
        counts = np.bincount(targets, weights, len(self.states_))
        heads = np.arange(len(counts))  # the state that names the class of each
        if self.classifier is None:
            is_rare = (counts < _LEAST_ROWS) | ~np.isin(heads, _commonest(counts))
            heads[is_rare] = is_rare.argmax()
        targets, self.classifier_, self._trees = heads[targets], None, None
        classes, sizes = np.unique(targets), counts
        if self.classifier is not None and (len(classes) > 1 or is_frozen(self.classifier)):
            self.classifier_, classes = fit_given(
                self.classifier, inputs, targets, weights, self.states_
            )
            sizes = np.isin(heads, classes).astype(float)
        elif len(classes) > 1:
            self._fit_trees(inputs, targets, weights, is_trial=panel.is_trial)
        totals, columns = np.bincount(heads, sizes)[heads], np.zeros(len(heads), int)
        columns[classes] = np.arange(len(classes))
        self._class_of = columns[heads]
        self._unseen = (sizes == 0) * 0.5 / (max(counts.sum(), 1) + len(counts))
        self._within = sizes / np.where(totals, totals, 1) * (1 - self._unseen.sum())

    def _fit_trees(self, inputs: Array, targets: Array, weights: Array, *, is_trial: bool) -> None:
        model = stopped_early(inputs, targets, weights, self._order * self._codes_lags)
        if not (is_trial and len(getattr(model, "classes_", ())) == len(np.unique(targets))):
            model = clone(model).fit(inputs, targets, None if (weights == 1).all() else weights)
        trees = Trees.of(model, inputs[:: len(inputs) // 500 + 1], len(self.states_) + 1)
        self.classifier_, self._trees = (model, None) if trees is None else (None, trees)

    def _conditional(self, setting: Setting) -> Callable[[Array, Array], Array]:
        classifier = self.classifier_ if self._trees is None else self._trees
        terms = self._terms()

        def proba(pasts: Array, steps: Array) -> Array:
            found = np.ones((len(steps), 1))
            if classifier is not None:
                inputs = Design.of(terms, self._cases(setting, pasts, steps)).dense()
                with FILTERS_LOCK if self._trees is None else nullcontext():
                    found = classifier.predict_proba(inputs)
                found = found / np.sum(found, axis=1, keepdims=True, dtype=float)
            return found[:, self._class_of] * self._within + self._unseen

        return proba

    def _terms(self) -> list[Term]:
        common, leading = (_commonest(self._overall, n) for n in (_MOST_LEVELS, _MOST_SHARES))
        own = [self._lag(number, common) for number in range(1, self._order + 1)]
        if self._rates:
            states = self.states_[leading].tolist()
            labels = [f"share_{rate:g}={state}" for rate in self._rates for state in states]
            own += [shares(labels, leading), _LOG_RUN_LENGTH]
        own += tree_calendar(self._calendar)
        for i, each in enumerate(self._covariates):
            own.append(
                covariate(i, each, None if each.levels is None else _commonest(each.typical))
            )
        return own or [Term("constant", ["constant"], lambda x: np.zeros(len(x.steps)))]

    def _lag(self, number: int, common: Array) -> Term:
        labels = [f"lag_{number}={state}" for state in self.states_[common].tolist()]
        term = lag(number, labels, common, self._overall)
        if not self._codes_lags:
            return term
        codes = np.full((len(self.states_) + 2, 1), float(len(self.states_)))
        codes[common, 0] = common
        return term._replace(labels=[term.name], table=codes)


def _commonest(shares: Array, n: int = _MOST_LEVELS) -> Array:
    return np.sort(np.argsort(-shares, kind="stable")[:n])
