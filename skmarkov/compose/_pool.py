"""How a pool reads a table for its members, weighs them, and joins their predictions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._access import (
    check_model,
    encode_as,
    fit_traits_of,
    is_model,
    keys_of,
    learn_to_read,
    process_of,
    read_as,
    runaway_of,
    shared_absorbing,
    traits_of,
)
from skmarkov._base._covariates import joined_roles
from skmarkov._base._estimator import is_frozen, unfreeze
from skmarkov._base._methods import ProbaMethods
from skmarkov._base._number_methods import RainMethods
from skmarkov._base._runaway import explosion_among
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Absorbing
from skmarkov._inference.mixture import MixtureProcess, member_panel
from skmarkov._inference.process import Process
from skmarkov._series.covariates import positions_of
from skmarkov._series.cycles import read_periods
from skmarkov._series.keys import Keys
from skmarkov._series.kinds import guess_kind, without_misfits
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._series.timing import EXPOSURE
from skmarkov._utils.naming import by_name
from skmarkov._utils.parallel import check_n_jobs, run_jobs
from skmarkov._utils.validation import (
    Array,
    DataWarning,
    check_flag,
    check_option,
    held_warnings,
    repeat_warnings,
    warn,
)
from skmarkov.compose._members import PASSED_ON, Member, default_members, with_options
from skmarkov.compose._trials import Fold, fit_member, folds_of, thinned, try_member
from skmarkov.compose._weighing import by_crps, by_likelihood, without_negligible

Kind: TypeAlias = Literal["auto", "labels", "counts", "real", "rain"]

_KINDS = get_args(Kind)[1:]
_LEAST_WORTH = 0.1  # the weight that a slow member must win, since it doubles every forecast's time


class Pool(ProbaMethods, RainMethods):
    """The private half of `AutoMarkov`."""

    estimators: Any
    kind: Kind
    exog: Any
    exposure: Any
    calendar: Any
    states: Any
    absorbing: Absorbing
    cv: Any
    n_jobs: int | None
    verbose: bool
    _readers: list[Any]  # None for a member that cannot read X
    _members: list[Any]  # None for one without a weight
    _guessed_kind: str | None = None

    @property
    def estimators_(self) -> list[Any]:
        """The members that have a weight."""
        return [member for member in self._members if member is not None]

    @property
    def weights_(self) -> Array:
        """The weights of `estimators_`."""
        return self._weights[self._weights > 0]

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
        own = super()._traits._replace(varies=True, counts_parameters=False)
        members = [unfreeze(x) for x in getattr(self, "_readers", self._given) if x is not None]
        if not members:
            kind = self.kind if self.kind in _KINDS else "labels"
            return own._replace(kind=kind, is_finite=kind == "labels")
        each = list(map(traits_of, [*members, *filter(None, getattr(self, "_members", []))]))
        timed = next((x for x in reversed(each) if x.needs_clock), own)
        return own._replace(
            kind=each[0].kind, is_finite=each[0].is_finite, states=each[0].states,
            event_rule=each[0].event_rule, has_hidden_state=any(x.has_hidden_state for x in each),
            absorbing=shared_absorbing(filter(None, getattr(self, "_members", []))),
            needs_clock=timed.needs_clock, start=timed.start, zone=timed.zone, freq=timed.freq,
        )  # fmt: skip

    @property
    def _fit_traits(self) -> FitTraits:
        return FitTraits(is_stated=False)

    def _declared_roles(self) -> dict[Any, str]:
        inner = [dict(zip(x.exog, x.roles, strict=True)) for x in map(traits_of, self._given)]
        return joined_roles([super()._declared_roles(), *inner], is_pool=True)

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
        if reset:
            self._guessed_kind = self._guess_kind(table, layout)
        if self._guessed_kind in ("counts", "rain"):
            is_whole = self._guessed_kind == "counts"
            table = without_misfits(table, self._modelled(table), is_whole=is_whole)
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

    def _modelled(self, table: Table) -> list[int]:
        exog = positions_of(self._declared_exog(), table)
        if len(exog) == len(table.columns):
            raise ValueError("exog names every column of X. Leave out the series to be modelled.")
        return [i for i in range(len(table.columns)) if i not in exog]

    def _guess_kind(self, table: Table, layout: Layout) -> str | None:
        """None if the parameters settle it."""
        said = [self.estimators, self.states, self.absorbing, self.exposure]
        if self.kind != "auto" or any(each is not None for each in said):
            return None
        kind, rival = guess_kind(table.select(self._modelled(table)).columns, layout)
        if rival:
            warn(
                f"The numbers in X could be labels, whose forecast is the most probable one, or "
                f"quantities, whose forecast is the mean. They are read as {kind!r}. Say which "
                f"they are, with kind={kind!r} or kind={rival!r}."
            )
        return kind

    def _recruit(self, table: Table, layout: Layout) -> list[Any]:
        """Choose the members, and return the table as each reads it."""
        modelled, keys = self._modelled(table), self._keys
        if self._declared_exog() and table.is_named:
            keys = keys._replace(target=[table.names[i] for i in modelled])
        candidates = self._candidates(table.select(modelled), layout)

        def read(candidate: Member) -> tuple[Any, Panel]:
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
        self._is_slow = np.array([x.is_slow for x in candidates.values()])
        self._errors: list[Any] = [None] * len(candidates)
        found = self._attempt(lambda i: read(candidates[self._titles[i]]), range(len(candidates)))
        self._readers, self._members = [each and each[0] for each in found], []
        kind = self._traits.kind
        self.kind_ = "labels" if kind == "events" else kind
        if self.kind not in ("auto", self.kind_):
            raise ValueError(f"kind is {self.kind!r}, but estimators model {kind}. Leave kind out.")
        return [each and each[1] for each in found]

    def _candidates(self, table: Table, layout: Layout) -> dict[Any, Member]:
        kind = self._guessed_kind or self.kind
        options = {name: getattr(self, name) for name in PASSED_ON}
        if self.estimators is not None:
            named = by_name(self.estimators, "estimators")
            return with_options({name: Member(each) for name, each in named.items()}, options)
        if kind == "auto" and (self.states is not None or self.absorbing is not None):
            kind = "labels"
        elif kind == "auto":
            kind = "counts"  # they have an exposure
        has_exog = bool(set(self._declared_roles().values()) - {EXPOSURE})
        members = default_members(kind, table, layout, self.calendar, has_exog)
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
        recorded = panel.recorded.take(rows) if rows and panel.recorded is not None else None
        return replace(member_panel(panel, member), exog=exog, recorded=recorded)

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
        shares = self._refit(panel, self._weigh(panel))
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

    def _refit(self, panel: Panel, shares: Array) -> Array:
        """Fit the members that have a share to all the rows, and return the shares that remain."""

        def refit(member: int) -> tuple[Any, list[Any]]:
            view = self._view(member, panel)
            with held_warnings() as said:
                model = fit_member(self._readers[member], view)
            if not explosion_among(said) and (
                message := runaway_of(model, view, shares[member] / shares.sum())
            ):
                said.append((message, DataWarning))
            return model, said

        def stable() -> Array:
            return np.array([each is not None and not explosion_among(each[1]) for each in fits])

        is_chosen = without_negligible(shares) > 0
        fits = self._attempt(refit, np.flatnonzero(is_chosen).tolist(), "Refitting")
        if not stable().any() and (others := np.flatnonzero(~is_chosen & (shares > 0)).tolist()):
            fits = [a or b for a, b in zip(fits, self._attempt(refit, others), strict=True)]
        is_kept = stable() if stable().any() else is_chosen & [bool(each) for each in fits]
        for member in (i for i, each in enumerate(fits) if each and not is_kept[i]):
            self._errors[member] = explosion_among(fits[member][1])
        has_breaks = is_kept & [bool(each) and fit_traits_of(each[0]).has_breaks for each in fits]
        if self.estimators is None and has_breaks.any():
            # The others took each break for noise, which would widen all their intervals.
            for member in np.flatnonzero(is_kept & ~has_breaks).tolist():
                self._errors[member] = "It cannot follow the changes of level in X."
            is_kept = has_breaks
        self._members = [
            each[0] if kept else None for each, kept in zip(fits, is_kept, strict=True)
        ]
        repeat_warnings(x for i in np.flatnonzero(is_kept) for x in fits[i][1])
        return shares * is_kept

    def _runaway(self, panel: Panel, share: float = 1.0) -> None:
        """The members have been tried, and a mean of their forecasts lies among them."""

    def _weigh(self, panel: Panel) -> Array:
        shares = np.where([each is None for each in self._readers], 0.0, self._priors)
        self._scores, self._score_variances, self._seconds = np.full((3, len(shares)), np.nan)
        if not (folds := folds_of(self.cv, panel, not self._traits.has_likelihood)):
            return shares / shares.sum()
        if self._is_slow.any() and (sample := thinned(folds[-1], panel)):
            is_idle = self._is_slow & (self._try(panel, [sample], shares) < _LEAST_WORTH)
            for member in np.flatnonzero(is_idle).tolist():
                self._errors[member] = self._errors[member] or "It added too little on a sample."
            shares, self._scores[:] = shares * ~is_idle, np.nan
        shares = self._try(panel, folds, shares)
        return shares * ~(self._is_slow & (shares < _LEAST_WORTH))

    def _try(self, panel: Panel, folds: list[Fold], shares: Array) -> Array:
        """The weights that do best on the folds. The prior `shares` say which members to try."""
        try:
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
        squares = (scores - self._scores[tried, None]) ** 2
        self._score_variances[tried] = np.average(squares, 1, weights) / weights.sum()
        found[tried] = (
            by_crps(np.stack(quantiles), panel.flat[cells], weights, shares[tried])
            if not self._traits.has_likelihood
            else by_likelihood(np.stack(scores), weights, shares[tried])
        )
        return found

    def _process(self, panel: Panel) -> Process:
        readers = [unfreeze(reader) for reader in self._readers if reader is not None]
        if len(readers) == 1 and traits_of(readers[0]).exog == tuple(self._exog_names):
            return process_of(self.estimators_[0], panel)
        each = [x and process_of(x, self._view(i, panel)) for i, x in enumerate(self._members)]
        # Members of numbers would feed on one another's draws, and could explode though none does.
        may_mix = self._traits.is_finite or self._is_format_2
        if may_mix and all(traits_of(reader).mixes_by_step for reader in readers):
            used = list(filter(None, each))
            return used[0].mixed_by_step(used, self.weights_, panel)
        return MixtureProcess(panel, [self._weights], each, self._traits.kind)


def _are_equal(first: Any, second: Any) -> bool:
    are_floats = np.asarray(first).dtype.kind == np.asarray(second).dtype.kind == "f"
    return np.array_equal(first, second, equal_nan=are_floats)
