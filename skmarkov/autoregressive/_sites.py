"""Which terms each site of a spatio-temporal model may use."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skmarkov._regression.design import Design
from skmarkov._regression.terms import Cases, linear_terms
from skmarkov._series.covariates import as_names
from skmarkov._series.matrices import spelled_as
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, check_size


class Wiring(NamedTuple):
    """The terms are the intercept, every site at each of `lags`, and the covariates."""

    lags: range
    mask: Array  # (n_sites, n_terms): the terms that each site uses

    @classmethod
    def of(
        cls, sites: list[Any], order: int, same_step: bool, adjacency: Any, exog: Any
    ) -> "Wiring":
        lags = range(0 if same_step else 1, order + 1)
        check_size("The coefficients", [len(sites), len(lags), len(sites)], "Use fewer sites.")
        adjacent = _neighbours(adjacency, sites)
        blocks = [adjacent if lag else np.tril(adjacent, -1) for lag in lags]
        intercepts = np.ones((len(sites), 1), bool)
        return cls(lags, np.hstack([intercepts, *blocks, _covariate_mask(exog, sites)]))

    @property
    def n_lagged(self) -> int:
        return len(self.lags) * len(self.mask)

    def by_lag(self, by_term: Array) -> Array:
        """The lagged terms of each site, by lag from 0 and by source."""
        n_sites = len(self.mask)
        out = np.zeros((n_sites, self.lags.stop, n_sites), by_term.dtype)
        out[:, self.lags.start :] = by_term[:, 1 : 1 + self.n_lagged].reshape(n_sites, -1, n_sites)
        return out

    def complete(self, panel: Panel, order: int) -> Array:
        """The cells that are known with all that they use, and their neighbours back to `order`."""
        unknown = ~panel.known
        complete, sources = panel.complete(range(1, order + 1)), self.by_lag(self.mask)
        for site in range(len(complete) if unknown.any() else 0):
            complete[site] &= ~(sources[site, 0] @ unknown)
            broken = sources[site, 1:].any(axis=0) @ unknown
            for lag in range(1, order + 1):
                complete[site, lag:] &= ~broken[:-lag]
        if panel.exog is not None:
            complete &= ~(self.mask[:, 1 + self.n_lagged :] @ np.isnan(panel.exog))
        return complete

    def design(self, site: int, coded: Array, cases: Cases) -> Design:
        """The terms of a site, from a table with one row per step."""
        sources, is_used = np.split(self.mask[site, 1:], [self.n_lagged])
        shape = [len(cases.steps), sources.sum()]
        check_size("The terms of a site", shape, "Limit adjacency or the order.")
        pairs = zip(self.lags, sources.reshape(-1, len(self.mask)), strict=True)
        terms = compress(linear_terms(cases.setting.calendar, cases.setting.covariates), is_used)
        lagged = [coded[np.ix_(cases.steps - lag, each)] for lag, each in pairs]
        return Design.joined(*lagged, Design.of(list(terms), cases))


def site_label(term: Any) -> str:
    if not isinstance(term, tuple):
        return str(term)
    return f"{term[0]}_lag_{term[1]}" if term else "intercept"


def covariate_names(exog: Any) -> list[Any]:
    """Every covariate, whether `exog` lists shared ones or maps sites to their own."""
    if not isinstance(exog, dict):
        return as_names(exog)
    return list(dict.fromkeys(name for names in exog.values() for name in as_names(names)))


def _covariate_mask(exog: Any, sites: list[Any]) -> Array:
    """Of shape (n_sites, n_exog)."""
    names = covariate_names(exog)
    if not isinstance(exog, dict):
        return np.ones((len(sites), len(names)), bool)
    if strangers := [site for site in exog if site not in sites]:
        raise ValueError(
            f"exog has the key {strangers[0]!r}, which is not among the sites {sites[:10]}. Map "
            "each site's column to the names of its covariates."
        )
    own = [as_names(exog.get(site)) for site in sites]
    return np.array([[name in each for name in names] for each in own], bool)


def _neighbours(adjacency: Any, sites: list[Any]) -> Array:
    """Entry (g, i) tells whether site i informs site g, as every site does itself."""
    n_sites = len(sites)
    if adjacency is None:
        return np.ones((n_sites, n_sites), bool)
    if isinstance(adjacency, pd.DataFrame):
        rows, columns = (spelled_as(axis, sites) for axis in adjacency.axes)
        # An axis that is merely numbered follows the other.
        numbered, is_square = list(range(len(rows))), len(rows) == len(columns)
        if is_square and not set(sites) <= set(rows) & set(columns):
            rows, columns = (
                (columns if rows == numbered else rows),
                (rows if columns == numbered else columns),
            )
        if set(sites) <= set(rows) & set(columns):
            adjacency = adjacency.iloc[[*map(rows.index, sites)], [*map(columns.index, sites)]]
        elif sites == numbered and set(rows := spelled_as(rows, columns)) == set(columns):
            adjacency = adjacency.iloc[[*map(rows.index, columns)]]
        elif sites != list(range(n_sites)) and not isinstance(adjacency.columns, pd.RangeIndex):
            raise ValueError(
                f"adjacency must have the sites {sites[:10]} as its index and its columns. Relabel "
                "it, or pass an array in the order of X's columns."
            )
    matrix = np.asarray(adjacency.toarray() if sparse.issparse(adjacency) else adjacency)
    if matrix.shape != (n_sites, n_sites) or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"adjacency must be a {n_sites} by {n_sites} matrix of numbers, a row and a column for "
            f"each site; got shape {matrix.shape} and dtype {matrix.dtype}."
        )
    if not (matrix >= 0).all():
        raise ValueError("adjacency must be positive for neighbours and 0 elsewhere, without NaN.")
    return (matrix > 0) | np.eye(n_sites, dtype=bool)
