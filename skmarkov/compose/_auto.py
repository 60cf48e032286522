"""A pool of models, chosen and weighted from the data."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import (
    check_model,
    encode_as,
    is_model,
    keys_of,
    learn_to_read,
    process_of,
    read_as,
    traits_of,
)
from skmarkov._base._estimator import is_frozen, unfreeze
from skmarkov._base._methods import ProbaMethods
from skmarkov._base._number_methods import RainMethods
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Absorbing, Remember
from skmarkov._inference.mixture import MixtureProcess, member_panel
from skmarkov._inference.process import Process
from skmarkov._series.covariates import as_names, exposure_names, positions_of
from skmarkov._series.cycles import read_periods
from skmarkov._series.keys import Keys
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._utils.naming import by_name
from skmarkov._utils.parallel import check_n_jobs, run_jobs
from skmarkov._utils.validation import Array, check_flag, check_option, warn
from skmarkov.compose._kinds import kind_of
from skmarkov.compose._members import PASSED_ON, Candidate, default_members, with_options
from skmarkov.compose._trials import fit_member, folds_of, try_member
from skmarkov.compose._weighing import by_crps, by_likelihood, without_negligible

Kind: TypeAlias = Literal["auto", "labels", "counts", "real", "rain"]

_KINDS = get_args(Kind)[1:]


class AutoMarkov(ProbaMethods, RainMethods):
    r"""Choose models that suit the data, and average them by how well they predict its last rows.

    .. math:: P(x_t \mid \text{past}) = \sum_m w_m P_m(x_t \mid \text{past})

    Each of these models, or *members*, is fitted to the first three quarters of the time span. The
    weights give the best log score on the rest, or for real values and rain the best continuous
    ranked probability score (CRPS). Members with a weight of at least 0.05 are then fitted to all
    the rows. With under 40 rows, none is held out.

    ======  ==========================================================================
    Kind    Members
    ======  ==========================================================================
    labels  `SmoothedChain`; `LogisticChain`, up to 256 states; `LearnedChain`, with
            covariates, dates or several sequences, from 5,000 rows to a million rows
            times states, and up to 12 states
    counts  `AdaptiveCounts`; for one series of 40 rows or more, `INGARCH` under each link
    real    `ForestTransition`
    rain    `PrecipitationGLM`
    ======  ==========================================================================

    These members are mixed at every step of a forecast or simulation. With other `estimators`, a
    forecast is the weighted mean of the members' forecasts, and a simulated path is one member's.

    Parameters
    ----------
    estimators : list or dict of models, optional
        The members, in place of those above. They must model the same kind of value, with the same
        states. One in a ``FrozenEstimator`` is not refitted, and one that fails is left out with a
        warning.
    kind : {"auto", "labels", "counts", "real", "rain"}, default="auto"
        What the values are. "auto" takes text, booleans, categoricals and a few recurring numbers
        as labels, and amounts of which a tenth or more are 0 as rain. Whole numbers may be taken as
        labels, counts or real values, so check `kind_` or set this.
    exog : list of columns, optional
        The columns of X that are covariates, numeric or categorical. A row's covariates must be
        known before its value is, since they help to predict it.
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

    _readers: list[Any]  # None for a member that cannot read X
    _members: list[Any]  # None for one without a weight

    def __init__(
        self,
        estimators: Any = None,
        kind: Kind = "auto",
        *,
        exog: Any = None,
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
        self.exposure = exposure
        self.calendar = calendar
        self.states = states
        self.absorbing = absorbing
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self._store_keys(sequence, time, target, freq, remember)

    @property
    def estimators_(self) -> list[Any]:
        """The members that have a weight."""
        return [member for member in self._members if member is not None]

    @property
    def weights_(self) -> Array:
        """The weights of `estimators_`."""
        return self._weights[self._weights > 0]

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

    @property
    def _given(self) -> list[Any]:
        """The models among `estimators`, which may not have been checked."""
        given = self.estimators if isinstance(self.estimators, Collection) else []
        given = given.values() if isinstance(given, Mapping) else given
        return [unfreeze(each) for each in given if is_model(each)]

    @property
    def _keys(self) -> Keys:
        keys = super()._keys
        for member in self._given:
            keys = keys.or_else(keys_of(member))
        return keys

    @property
    def _traits(self) -> Traits:
        own = super()._traits._replace(reads_exog_labels=True, varies=True, counts_parameters=False)
        members = [unfreeze(x) for x in getattr(self, "_readers", self._given) if x is not None]
        if not members:
            kind = self.kind if self.kind in _KINDS else "labels"
            return own._replace(kind=kind, is_finite=kind == "labels")
        each = list(map(traits_of, [*members, *filter(None, getattr(self, "_members", []))]))
        timed = next((x for x in reversed(each) if x.needs_clock), own)
        return own._replace(
            kind=each[0].kind, is_finite=each[0].is_finite, states=each[0].states,
            event_rule=each[0].event_rule, has_hidden_state=any(x.has_hidden_state for x in each),
            needs_clock=timed.needs_clock, start=timed.start, zone=timed.zone, freq=timed.freq,
        )  # fmt: skip

    @property
    def _fit_traits(self) -> FitTraits:
        return FitTraits(is_stated=False)

    def _declared_exog(self) -> list[Any]:
        inner = [name for member in self._given for name in traits_of(member).exog]
        return list(dict.fromkeys([*as_names(self.exog), *exposure_names(self.exposure), *inner]))

    def _check_params(self) -> None:
        check_option("kind", self.kind, get_args(Kind))
        read_periods(self.calendar)
        check_n_jobs(self.n_jobs)
        check_flag("verbose", self.verbose)
        if self.estimators is not None:
            for member in by_name(self.estimators, "estimators").values():
                check_model(member, "Each of estimators")

    def _read_table(
        self, table: Table, layout: Layout | None = None, *, reset: bool = False
    ) -> Panel:
        layout = layout or self._layout(table, reset=reset)
        if not reset:
            return super()._read_table(table, layout)
        own = self._recruit(table, layout)
        panel = super()._read_table(table, layout, reset=True)
        for i, reader in enumerate(self._readers):
            if reader is not None and not self._is_read_alike(i, own[i], panel):
                self._readers[i] = None
                self._errors[i] = (
                    "It reads X in another way than the first member does. Pool models of one "
                    "kind, with the same states."
                )
        return panel

    def _encode(self, table: Table, *, reset: bool) -> Array:
        return encode_as(unfreeze(next(filter(None, self._readers))), table)

    def _recruit(self, table: Table, layout: Layout) -> list[Any]:
        """Choose the members, and return the table as each reads it."""
        exog = positions_of(self._declared_exog(), table)
        modelled, keys = [i for i in range(len(table.columns)) if i not in exog], self._keys
        if not modelled:
            raise ValueError("exog names every column of X. Leave out the series to be modelled.")
        if exog and table.is_named:
            keys = keys._replace(target=[table.names[i] for i in modelled])
        candidates = self._candidates(table.select(modelled), layout)

        def read(candidate: Candidate) -> tuple[Any, Panel]:
            member = candidate.estimator
            own = sorted(modelled + positions_of(traits_of(unfreeze(member)).exog, table))
            if traits_of(unfreeze(member)).reads_vectors and len(modelled) > 1:
                raise ValueError(
                    f"{type(unfreeze(member)).__name__} reads the columns of X as one vector, "
                    "which a pool cannot. Name one column with target=."
                )
            if is_frozen(member):
                check_is_fitted(unfreeze(member))
                return member, read_as(unfreeze(member), table.select(own), layout)
            return learn_to_read(member, table.select(own), layout, keys)

        self._titles, self._priors = list(candidates), [x.prior for x in candidates.values()]
        self._errors: list[Any] = [None] * len(candidates)
        found = self._attempt(lambda i: read(candidates[self._titles[i]]), range(len(candidates)))
        self._readers, self._members = [each and each[0] for each in found], []
        kind = self._traits.kind
        self.kind_ = "labels" if kind == "events" else kind
        if self.kind not in ("auto", self.kind_):
            raise ValueError(f"kind is {self.kind!r}, but estimators model {kind}. Leave kind out.")
        return [each and each[1] for each in found]

    def _candidates(self, table: Table, layout: Layout) -> dict[Any, Candidate]:
        kind: str = self.kind
        options = {name: getattr(self, name) for name in PASSED_ON}
        if self.estimators is not None:
            named = by_name(self.estimators, "estimators")
            return with_options({name: Candidate(each) for name, each in named.items()}, options)
        if kind == "auto" and (self.states is not None or self.absorbing is not None):
            kind = "labels"
        elif kind == "auto":
            kind = kind_of(table, layout) if self.exposure is None else "counts"
        members = default_members(kind, table, layout, self.calendar, bool(as_names(self.exog)))
        names = by_name([each.estimator for each in members], "members")
        return with_options(dict(zip(names, members, strict=True)), options)

    def _is_read_alike(self, member: int, own: Panel, panel: Panel) -> bool:
        traits, pool = traits_of(unfreeze(self._readers[member])), self._traits
        view = self._view(member, panel)
        pairs = [(traits.states, pool.states), (own.values, view.values), (own.exog, view.exog)]
        is_same_kind = (traits.score_kind, traits.is_finite) == (pool.score_kind, pool.is_finite)
        return is_same_kind and all(_are_equal(*pair) for pair in pairs)

    def _view(self, member: int, panel: Panel) -> Panel:
        """The panel with one member's covariates and memory."""
        names = traits_of(unfreeze(self._readers[member])).exog
        rows = [list(self._exog_names).index(name) for name in names]
        exog = panel.exog[rows] if rows and panel.exog is not None else None
        return replace(member_panel(panel, member), exog=exog)

    def _attempt(
        self, work: Callable[[int], Any], members: Any, title: str | None = None
    ) -> list[Any]:
        """A result for every member, or None. If all fail, the first failure is raised."""

        def attempt(member: int) -> Any:
            try:
                return work(member)
            except Exception as error:
                return error

        members, results = list(members), [None] * len(self._titles)
        progress = title if self.verbose else None
        found = run_jobs(
            attempt, members, self.n_jobs if title else None, progress=progress, prefer="threads"
        )
        if all(isinstance(each, Exception) for each in found):
            raise found[0]
        for member, each in zip(members, found, strict=True):
            if isinstance(each, Exception):
                self._errors[member] = f"{type(each).__name__}: {each}"
            else:
                results[member] = each
        return results

    def _fit(self, panel: Panel) -> None:
        self._errors = list(self._errors)
        shares = self._weigh(panel)
        self._members = self._attempt(
            lambda i: fit_member(self._readers[i], self._view(i, panel)),
            np.flatnonzero(without_negligible(shares)).tolist(),
            "Refitting",
        )
        shares *= [member is not None for member in self._members]
        self._weights, self.n_parameters_ = shares / shares.sum(), np.nan
        self._order = max(traits_of(member).order for member in self.estimators_)
        able = [unfreeze(x) for i, x in enumerate(self._readers) if not self._errors[i]]
        if unused := set(self._exog_names) - {name for x in able for name in traits_of(x).exog}:
            warn(
                f"Every member that takes the covariates {sorted(unused, key=str)} failed, so they "
                f"are ignored. The first cause: {next(filter(None, self._errors))}"
            )
        elif self.estimators is not None and any(self._errors):
            title, error = next(x for x in zip(self._titles, self._errors, strict=True) if x[1])
            warn(f"{title} is left out of the pool; see leaderboard_. {error}", UserWarning)

    def _weigh(self, panel: Panel) -> Array:
        shares = np.where([each is None for each in self._readers], 0.0, self._priors)
        self._scores, self._seconds = np.full((2, len(shares)), np.nan)
        is_real = not self._traits.has_likelihood
        if not (folds := folds_of(self.cv, panel, is_real)):
            return shares / shares.sum()
        try:
            with warnings.catch_warnings(action="ignore"):  # the refit repeats those that matter
                trials = self._attempt(
                    lambda i: try_member(self._readers[i], self._view(i, panel), folds),
                    np.flatnonzero(shares).tolist(),
                    "Trying",
                )
        except ValueError:
            if self.cv is not None:
                raise
            return shares / shares.sum()  # the first three quarters are too little for any member
        cells = np.concatenate([fold.test for fold in folds])
        weights, tried = panel.weights_at(cells), [i for i, each in enumerate(trials) if each]
        scores, quantiles, self._seconds[tried] = zip(*filter(None, trials), strict=True)
        self._scores[tried], found = np.average(scores, 1, weights), np.zeros(len(shares))
        found[tried] = (
            by_crps(np.stack(quantiles), panel.flat[cells], weights, shares[tried])
            if is_real
            else by_likelihood(np.stack(scores), weights, shares[tried])
        )
        return found

    def _process(self, panel: Panel) -> Process:
        readers = [unfreeze(reader) for reader in self._readers if reader is not None]
        if len(readers) == 1 and traits_of(readers[0]).exog == tuple(self._exog_names):
            return process_of(self.estimators_[0], panel)
        each = [x and process_of(x, self._view(i, panel)) for i, x in enumerate(self._members)]
        if all(traits_of(reader).mixes_by_step for reader in readers):
            used = list(filter(None, each))
            return used[0].mixed_by_step(used, self.weights_, panel)
        return MixtureProcess(panel, [self._weights], each, self._traits.kind)


def _are_equal(first: Any, second: Any) -> bool:
    are_floats = np.asarray(first).dtype.kind == np.asarray(second).dtype.kind == "f"
    return np.array_equal(first, second, equal_nan=are_floats)
