"""The distribution of the next count under each model, in the forms that the processes run."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
from scipy.special import expit

from skmarkov._distributions.count_limits import LARGEST_LOGIT
from skmarkov._distributions.counts import Counts
from skmarkov._inference.count_lags.particles import Recursion
from skmarkov._inference.sparse.process import Transition
from skmarkov._inference.tables import LagTable
from skmarkov._regression.families import Binomial
from skmarkov._regression.links import LOG
from skmarkov._utils.codes import all_contexts
from skmarkov._utils.validation import Array
from skmarkov.autoregressive._bases import Basis, code_values
from skmarkov.autoregressive._compiled import (
    LagProducts,
    RegressionLaw,
    RegressionStepper,
    SiteStepper,
    ThinningStepper,
)
from skmarkov.autoregressive._thinning import thinned

_QUICK_CELLS = 2**18  # up to here, building a table costs less than it saves
_MOST_CELLS = 2**23
_MOST_THINNING_CELLS = 2**24

Compiled = TypeVar("Compiled")


@dataclass(frozen=True)
class Regression(Transition, Recursion):
    """A binomial, or without `binomial` a log-linear, regression on the past and covariates."""

    basis: Basis
    lag_coef: Array
    shifts: Callable[[Any], Array]
    varies: bool  # whether those do
    binomial: Binomial | None = None
    dispersion: float = 0.0
    predictors: Array | None = None  # `basis.tabulate`, if it is at hand
    is_followed = True

    def conditional(self, windows: Array, shifts: Array, sites: slice) -> Counts:
        shape, order = windows.shape[:2], self.basis.order
        terms = self.basis.evaluate(
            windows[:, :, 1 : order + 1].reshape(shape[0] * shape[1], order)
        )
        eta = shifts.repeat(shape[1])
        for column, coef in zip(terms.T, self.lag_coef, strict=True):
            eta += coef * column
        return Counts.log_linear(eta.reshape(*shape, 1), self.dispersion)

    def tables(self, n_states: int) -> list[LagTable]:
        assert self.binomial is not None
        if self._n_cells(n_states) > _MOST_CELLS:
            raise ValueError(
                f"The transition table of {n_states} states and {len(self.basis.lags)} lags is too "
                f"large: over {_MOST_CELLS} cells. Use fewer lags, or study a long sample()."
            )
        eta = self.shifts(None)[0] + self._predictors(n_states)
        matrix = np.exp(self.binomial.log_pmf(eta))
        return [LagTable.from_matrix(self.basis.lags, matrix / matrix.sum(axis=1, keepdims=True))]

    @staticmethod
    def compile(each: list[Any], order: int, n_states: int, shifts: Callable[[], Array]) -> Any:
        first, states = each[0], np.arange(n_states)
        is_small = max(one._n_cells(n_states) for one in each) <= _QUICK_CELLS
        if first.binomial and not any(one.varies for one in each) and is_small:
            return Transition.compile(each, order, n_states, shifts)
        tables: list[Any] = [
            one._predictors(n_states) if one.basis.function is not None else [] for one in each
        ]
        law = RegressionLaw(
            _terms(each),
            np.cumsum([0, *map(len, tables)]),
            np.concatenate(tables),
            np.stack([code_values(states, one.basis.coding) for one in each]),
            shifts()[:, 0],
            np.array([one.binomial.link.code if one.binomial else LOG for one in each]),
            np.array([one.dispersion for one in each], float),
            first.binomial.log_choose(states) if first.binomial else np.empty(0),
        )
        return _registered(law)

    @staticmethod
    def stepper(each: list[Any], order: int) -> RegressionStepper | None:
        if any(one.basis.function is not None for one in each):
            return None
        in_logs = np.array([one.basis.coding == "log1p" for one in each])
        dispersions = np.array([one.dispersion for one in each], float)
        return _registered(RegressionStepper(_terms(each), in_logs, dispersions))

    def _n_cells(self, n_states: int) -> int:
        return int(n_states ** (len(self.basis.lags) + 1))

    def _predictors(self, n_states: int) -> Array:
        if self.predictors is not None:
            return self.predictors
        return self.basis.tabulate(self.lag_coef, n_states)


@dataclass(frozen=True)
class Thinning(Transition, Recursion):
    """Survivors of the earlier counts, plus arrivals."""

    thinning: Array
    mean: float
    dispersion: float
    is_linear: bool = True
    is_followed = True

    def shifts(self, steps: Any) -> Array:
        return np.full((1, 1), self.mean)

    def conditional(self, windows: Array, shifts: Array, sites: slice) -> Counts:
        histories = windows[:, :, 1:].swapaxes(2, 3)
        return thinned(histories, self._up_to(histories.shape[3]), self.mean, self.dispersion)

    def tables(self, n_states: int) -> list[LagTable]:
        order = len(self.thinning)
        if n_states ** (max(order, 1) + 1) > _MOST_THINNING_CELLS:
            raise ValueError(
                f"Bridging gaps would take a table of {n_states}**{order + 1} probabilities, over "
                f"the limit of {_MOST_THINNING_CELLS}. Use a lower order, or CountCNAR."
            )
        histories = all_contexts(n_states, order)[:, None, ::-1].astype(float)
        law = thinned(histories, self.thinning, self.mean, self.dispersion)
        table = law.mixture_table(np.zeros(len(histories)), n_states)
        table[:, -1] = np.maximum(1 - table[:, :-1].sum(axis=1), 0)
        return [LagTable.from_matrix(tuple(range(1, order + 1)), table)]

    @staticmethod
    def stepper(each: list[Any], order: int) -> ThinningStepper:
        thinning = np.stack([one._up_to(order) for one in each])
        return _registered(ThinningStepper(thinning, np.array([one.dispersion for one in each])))

    def _up_to(self, order: int) -> Array:
        return np.append(self.thinning, np.zeros(order - len(self.thinning)))


@dataclass(frozen=True)
class SiteRegressions(Recursion):
    """A binomial or log-linear regression at each site, on all the sites."""

    by_lag: Array  # the coefficients by site, lag from 0 and source
    shifts: Callable[[Any], Array]
    coding: str
    dispersions: Array
    n_trials: int | None = None
    is_staged: bool = False

    def conditional(self, windows: Array, shifts: Array, sites: slice) -> Counts:
        lags = slice(0 if self.is_staged else 1, self.by_lag.shape[1])
        used, coef = code_values(windows[:, :, lags], self.coding), self.by_lag[sites, lags]
        eta = np.einsum(
            "nmj,gj->nmg", used.reshape(*used.shape[:2], -1), coef.reshape(len(coef), -1)
        )
        eta += shifts[:, None, sites]
        if not self.n_trials:
            return Counts.log_linear(eta, self.dispersions[sites])
        proba = expit(np.clip(eta, -700, LARGEST_LOGIT))
        return Counts.single(self.n_trials * proba, -1 / self.n_trials)

    @staticmethod
    def stepper(each: list[Any], order: int) -> SiteStepper:
        coef = [
            np.pad(one.by_lag, [(0, 0), (0, order + 1 - one.by_lag.shape[1]), (0, 0)])
            for one in each
        ]
        in_logs = np.array([one.coding == "log1p" for one in each])
        dispersions = np.stack([one.dispersions for one in each])
        n_trials = np.array([one.n_trials or 0 for one in each], float)
        return _registered(
            SiteStepper(np.stack(coef), in_logs, n_trials, dispersions, np.zeros(coef[0].shape[1:]))
        )


def _terms(each: list[Regression]) -> LagProducts:
    own = [[] if one.basis.function is not None else one.basis.terms for one in each]
    terms = [term for terms in own for term in terms]
    return LagProducts(
        np.cumsum([0, *map(len, own)]),
        np.cumsum([0, *map(len, terms)]),
        np.array([lag for term in terms for lag in term], int),
        np.concatenate([one.lag_coef[: len(kept)] for one, kept in zip(each, own, strict=True)]),
    )


def _registered(compiled: Compiled) -> Compiled:
    """Itself, once the core's kernels know how to evaluate it."""
    import_module("skmarkov.autoregressive._kernels")
    return compiled
