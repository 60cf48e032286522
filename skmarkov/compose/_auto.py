"""A pool of models, chosen and weighted from the data."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import is_model
from skmarkov._base._summary import wald_table
from skmarkov._base._typing import Absorbing, Remember
from skmarkov._utils.validation import Array
from skmarkov.compose._pool import Kind, Pool


class AutoMarkov(Pool):
    r"""Choose models that suit the data, and average them by how well they predict its last rows.

    .. math:: P(x_t \mid \text{past}) = \sum_m w_m P_m(x_t \mid \text{past})

    Each of these models, or *members*, is fitted to the first three quarters of the time span. The
    weights give the best log score on the rest, or for real values and rain the best continuous
    ranked probability score (CRPS). Members with a weight of at least 0.05 are then fitted to all
    the rows. With under 40 rows, none is held out. If the last quarter has under three times, a
    quarter of the sequences is held out in a second trial, provided that there are 100.

    ======  ==========================================================================
    Kind    Members
    ======  ==========================================================================
    labels  `SmoothedChain`; `LogisticChain`, up to 256 states; `LearnedChain`, with
            covariates, dates or several sequences, from 5,000 rows to a million rows
            times states, and up to 12 states
    counts  `AdaptiveCounts`; for one series of 40 rows or more, `INGARCH` under each link
    real    `ForestTransition`, with ``scale="sequence"`` if the sequences differ much in size
    rain    `PrecipitationGLM`
    ======  ==========================================================================

    A forecast is the weighted mean of the members' forecasts, and a simulated path is one member's.
    Only the members of labels above are instead mixed at every step. A member whose fit is
    explosive gets no weight. The default `LearnedChain` is kept only if it wins a weight of 0.1,
    and on over about 67,000 rows it must first do so on a sample.

    Parameters
    ----------
    estimators : list or dict of models, optional
        The members, in place of those above. They must model the same kind of value, with the same
        states. One in a ``FrozenEstimator`` is not refitted, and one that fails is left out with a
        warning. A search tunes the members of a dict by their names, as in ``logit__order``.
    kind : {"auto", "labels", "counts", "real", "rain"}, default="auto"
        What the values are. "auto" takes text, booleans, categoricals and numbers that behave like
        codes as labels, and amounts that are often 0 and mostly small as rain. It warns of a close
        call. Where it finds counts or rain, a few values that cannot be such, like a return among
        sales, are taken as missing, with a warning.
    exog : list of columns, optional
        The columns of X that are covariates, numeric or categorical. A row's covariates must be
        known before its value is, as a price is. A forecast must be given them.
    past_exog : list of columns, optional
        Covariates that are known only with or after their row's value, such as usage. Each row
        uses the latest value before it. In a forecast, a number follows an autoregression of its
        own, and a category is held.
    static_exog : list of columns, optional
        Covariates with one value for each sequence, on any of its rows. They are remembered.
    exposure : column, optional
        For counts, what their mean is proportional to, such as a population.
    calendar : "auto", None or list of periods, default="auto"
        Seasonal terms, as in `LogisticChain`.
    states : list, optional
        The labels, in order.
    absorbing : list or "never_left", optional
        The labels that are never left once entered, such as churn. "never_left" finds them in the
        data.
    cv : int, splitter or list of folds, optional
        The held-out rows, in place of the last quarter. An integer means that many expanding folds.
    n_jobs : int, optional
        How many members to fit at a time.
    verbose : bool, default=False
        Show progress bars.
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
        The members that have a weight.
    weights_ : ndarray
        The weights of `estimators_`.
    leaderboard_ : DataFrame
        Every member, the best first, with its held-out ``score``, its ``weight``, the seconds of
        its trial as ``fit_time``, and as ``error`` the reason why it failed, if it did.
    kind_ : str
        What the values were taken to be: "labels", "counts", "real" or "rain".
    states_ : ndarray of shape (n_states,)
        The labels, if the values are labels.

    See Also
    --------
    compare_models : Ranks models without pooling them.
    MarkovImputer : With ``"auto"``, chooses models for filling gaps.

    Examples
    --------
    >>> from skmarkov import AutoMarkov
    >>> from skmarkov.datasets import load_seattle_weather
    >>> wet = load_seattle_weather()["precipitation"] > 0
    >>> model = AutoMarkov().fit(wet)
    >>> model.leaderboard_[["score", "weight"]].round(2)
                     score  weight
    model
    LogisticChain()  -0.56     0.9
    SmoothedChain()  -0.60     0.1
    >>> model.forecast_proba(wet, steps=2).round(2)
                False  True
    date
    2016-01-01   0.68   0.32
    2016-01-02   0.62   0.38
    """

    _summarises_effects = True

    def __init__(
        self,
        estimators: Any = None,
        kind: Kind = "auto",
        *,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        exposure: Any = None,
        calendar: Any = "auto",
        states: Any = None,
        absorbing: Absorbing = None,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.estimators = estimators
        self.kind = kind
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.exposure = exposure
        self.calendar = calendar
        self.states = states
        self.absorbing = absorbing
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self._store_keys(sequence, time, target, freq, remember)

    @property
    def states_(self) -> Array:
        """The labels."""
        return self.classes_

    @property
    def leaderboard_(self) -> pd.DataFrame:
        """Every member's held-out score and weight, the best first."""
        check_is_fitted(self)
        columns = {"score": self._scores, "weight": self._weights, "fit_time": self._seconds}
        index = pd.Index(self._titles, name="model", tupleize_cols=False)
        table = pd.DataFrame(columns, index).assign(error=self._errors)
        return table.sort_values(["score", "weight"], ascending=False)

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The members that have a weight, and which way each covariate moves the prediction.

        The parts "weight" and "held-out score" have the members. Each other part has the
        covariates' average effects on the probability of one state, or on the mean, in a sample of
        the training rows; see `skmarkov.inspection.marginal_effects`.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by part and term, with the columns ``estimate``, ``std_error``, ``lower``,
            ``upper`` and ``boundary``. Only the scores have errors, which take the held-out rows
            to be independent. Each of `estimators_` may have a summary of its own.
        """
        check_is_fitted(self)
        used, rows = np.flatnonzero(self._weights), {}
        variances = getattr(self, "_score_variances", np.nan * self._scores)
        for i in used:
            rows["weight", str(self._titles[i])] = self._weights[i], np.nan
        for i in used:
            rows["held-out score", str(self._titles[i])] = self._scores[i], variances[i]
        if (effects := self._typical_effects) is not None:
            names = ["the mean"] if self._traits.states is None else self.states_.tolist()
            for name, values in zip(names, effects.values.mean(axis=1).T, strict=True):
                pairs = zip(effects.terms, values, strict=True)
                rows |= {(f"effect on {name}", term): (x, np.nan) for term, x in pairs}
        index = pd.MultiIndex.from_tuples(rows, names=["part", "term"])
        estimates, variances = np.array(list(rows.values())).T
        return wald_table(index, estimates, variances, confidence_level)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters of the pool, and those of its named members.

        Parameters
        ----------
        deep : bool, default=True
            Add each member of a dict of `estimators` under its name, and its parameters as
            ``name__parameter``.

        Returns
        -------
        dict
            The values by name.
        """
        params = super().get_params(deep)
        for name, member in self._named_members().items() if deep else ():
            own = member.get_params(deep=True)
            params |= {name: member} | {f"{name}__{key}": value for key, value in own.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters of the pool, or of its named members.

        Parameters
        ----------
        **params
            By the names that `get_params` gives. A member's name alone replaces that member. The
            dict of `estimators` that was passed in, and its models, are left as they are.

        Returns
        -------
        self
            The estimator.
        """
        self.estimators = params.pop("estimators", self.estimators)
        for name, member in self._named_members().items():
            keys = [key for key in params if key.startswith(f"{name}__")]
            own = {key.removeprefix(f"{name}__"): params.pop(key) for key in keys}
            if own or name in params:
                member = params.pop(name, member)
                member = clone(member).set_params(**own) if own else member
                self.estimators = {**self.estimators, name: member}
        return super().set_params(**params)

    def _named_members(self) -> dict[str, Any]:
        """Those whose names can stand for them among the parameters."""
        named = self.estimators if isinstance(self.estimators, Mapping) else {}
        taken = super().get_params(deep=False)
        return {
            name: member
            for name, member in named.items()
            if isinstance(name, str) and "__" not in name and name not in taken and is_model(member)
        }
