"""The conditionally nonlinear autoregression of counts at many sites."""

from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._covariates import roles_of
from skmarkov._base._setting import SettingModel
from skmarkov._base._summary import no_data_error, wald_table
from skmarkov._base._traits import FitTraits, Traits
from skmarkov._base._typing import Remember
from skmarkov._regression.design import Design
from skmarkov._regression.families import Binomial, Family, NegativeBinomial, Outcomes
from skmarkov._regression.glm import Fit, Settings, maximum_likelihood
from skmarkov._regression.links import LINKS
from skmarkov._regression.solve import root_of
from skmarkov._regression.terms import Cases, linear_terms
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._series.table import Table
from skmarkov._utils.parallel import check_n_jobs, run_jobs
from skmarkov._utils.validation import (
    Array,
    check_bounded,
    check_flag,
    check_integer,
    check_option,
    check_size,
)
from skmarkov.autoregressive._bases import code_values
from skmarkov.autoregressive._count_model import CountModel
from skmarkov.autoregressive._reading import check_trials, warn_above_trials
from skmarkov.autoregressive._regression import check_coef, check_solver, warn_of_trouble
from skmarkov.autoregressive._sites import (
    Wiring,
    covariate_names,
    site_label,
)
from skmarkov.autoregressive._transitions import SiteRegressions

SiteFamily: TypeAlias = Literal["binomial", "poisson", "negative_binomial"]


class SpatioTemporalCNAR(SettingModel, CountModel):
    r"""Conditionally nonlinear autoregression of counts at many sites, the columns of X.

    .. math::
        h(x_{g,t}) = c_g + \sum_{k=1}^{s} \sum_i a_{gki} x_{i,t-k} + b_g' z_t

    where :math:`h` is the logit of a binomial probability or the log of a mean. Sites are
    independent given the past, unless `same_step` adds :math:`\sum_{i<g} a_{g0i} x_{i,t}`. Each
    site is fitted on the rows where its count and all its predictors are observed.

    `score_samples` has a column for each site, and these sum to the row's log probability. The
    predicted distribution is exact where all the predictors are observed. After a gap, at the start
    of a sequence, several steps ahead and in predictions with `same_step`, it is the mean of the
    exact distributions given 512 histories from a seeded simulation. `predict` gives the binomial
    mode or else the mean.

    `MarkovImputer` fills gaps from the other sites too, by a seeded run of Metropolis's algorithm.

    Parameters
    ----------
    order : int, default=1
        The number of past steps s.
    family : {"binomial", "poisson", "negative_binomial"}, default="binomial"
        The distribution of a count. The last estimates a dispersion for each site, as `CountCNAR`
        does.
    n_trials : int, optional
        The largest possible binomial count; by default the largest seen, and at least 1.
    adjacency : array, sparse matrix or DataFrame of shape (n_sites, n_sites), optional
        Site g uses site i where entry (g, i) is positive, and always its own past. A DataFrame is
        matched by its labels. By default every site uses all.
    exog : list of column names, or dict, optional
        The covariates that all sites share, or a dict from sites to their own lists. Every site has
        its own coefficients. Missing values are treated as in `BiCNAR`.
    past_exog : list of columns, optional
        Covariates that are known only with or after their row's value, such as usage. Each row
        uses the latest value before it. In a forecast, a number follows an autoregression of its
        own, and a category is held.
    static_exog : list of columns, optional
        Covariates with one value for each sequence, on any of its rows. They are remembered.
    same_step : bool, default=False
        Let each site depend on the present value of the adjacent sites in earlier columns.
    log_lags : bool, default=False
        Use log(1 + x) in place of each x on the right. Poisson feedback on raw counts can explode.
    ridge : float, default=0.0
        The penalty on each site's squared coefficients, as in `BiCNAR`.
    max_iter : int, default=100
        The most iterations of Newton's method for each site.
    tol : float, default=1e-10
        Newton's method stops when a step promises less log-likelihood than this.
    n_jobs : int, optional
        The number of sites fitted at a time.
    verbose : bool, default=False
        Show a progress bar over the sites.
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
    sites_ : list
        The names of the modelled columns.
    coef_ : ndarray of shape (n_sites, n_terms)
        The intercept; every site at lag 0 if `same_step`, at lag 1, at lag 2 and so on; then the
        covariates. A term that a site does not use has 0.
    terms_ : list
        ``()`` for the intercept, pairs (site, lag), and names of covariates.
    covariance_ : ndarray of shape (n_sites, n_terms, n_terms)
        The covariance of each site's estimates.
    dispersions_ : ndarray of shape (n_sites,)
        0 unless the family is the negative binomial.
    n_trials_ : int or None
        The largest possible count; None unless the family is the binomial.
    log_likelihood_ : float
        The log-likelihood of the training data.
    n_parameters_ : int
        The number of free parameters.
    n_iter_ : int
        The most that a site took.
    converged_ : bool
        Whether the fit converged.

    See Also
    --------
    BiCNAR : One series of bounded counts.
    CountCNAR : One series of unbounded counts.
    GaussianChain : Several series of real values that influence each other.

    References
    ----------
    Dauhaliova, M. and Kharin, Yu. (2018). Asymptotic analysis of statistical estimators of
    parameters for binomial conditionally autoregressive model of spatio-temporal data. *Journal of
    the Belarusian State University. Mathematics and Informatics* 2, 47-57.

    Examples
    --------
    The second site follows the first:

    >>> from skmarkov import SpatioTemporalCNAR
    >>> truth = SpatioTemporalCNAR.from_params([[-1, 1, 0], [-1, 2, 0]])
    >>> X = truth.sample(50_000, random_state=0)
    >>> model = SpatioTemporalCNAR(adjacency=[[0, 0], [1, 0]]).fit(X)
    >>> model.coef_.round(1) + 0
    array([[-1.,  1.,  0.],
           [-1.,  2.,  0.]])
    >>> truth.forecast_proba([[1, 0]]).round(2)
    array([[[0.5 , 0.5 ],
            [0.27, 0.73]]])
    """

    coef_: Array
    _fits: list[tuple[Array, Array, Array]] | None  # each site's covariance, redundant, unbounded
    _dispersions: Array | None = None  # if they are free
    _observed: list[Array] | None = None  # then each site's variances, its dispersion's last
    _wiring_fields: Wiring

    def __init__(
        self,
        order: int = 1,
        *,
        family: SiteFamily = "binomial",
        n_trials: int | None = None,
        adjacency: Any = None,
        exog: Any = None,
        past_exog: Any = None,
        static_exog: Any = None,
        same_step: bool = False,
        log_lags: bool = False,
        ridge: float = 0.0,
        max_iter: int = 100,
        tol: float = 1e-10,
        n_jobs: int | None = None,
        verbose: bool = False,
        sequence: Any = None,
        time: Any = None,
        target: Any = None,
        freq: Any = "auto",
        remember: Remember = "auto",
    ) -> None:
        self.order = order
        self.family = family
        self.n_trials = n_trials
        self.adjacency = adjacency
        self.exog = exog
        self.past_exog = past_exog
        self.static_exog = static_exog
        self.same_step = same_step
        self.log_lags = log_lags
        self.ridge = ridge
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self._store_keys(sequence, time, target, freq, remember)

    @classmethod
    def from_params(
        cls,
        coef: Any,
        *,
        family: SiteFamily = "binomial",
        n_trials: int | None = None,
        exog: Any = None,
        same_step: bool = False,
        log_lags: bool = False,
        dispersions: Any = None,
    ) -> Self:
        """Build a model from known coefficients, whose sites are the columns of X in order.

        A sequence starts from the stationary distribution with all covariates at 0, which a seeded
        simulation estimates, or from zeros if that simulation explodes.

        Parameters
        ----------
        coef : array-like of shape (n_sites, n_terms)
            Laid out as `coef_`, which gives the order.
        family : {"binomial", "poisson", "negative_binomial"}, default="binomial"
            The distribution of a count.
        n_trials : int, optional
            The largest possible binomial count; by default 1.
        exog : list of column names, or dict, optional
            The covariates, as in the constructor. A missing value of one counts as 0.
        same_step : bool, default=False
            Whether `coef` has terms for the present values of the sites in earlier columns.
        log_lags : bool, default=False
            Whether each count x enters as log(1 + x).
        dispersions : float or array of shape (n_sites,), optional
            For the negative binomial family.

        Returns
        -------
        self
            A model that can predict and simulate without `fit`.
        """
        coef = check_coef(coef, 2)
        n_sites, n_fixed = len(coef), 1 + len(covariate_names(exog))
        n_lags, extra = divmod(coef.shape[1] - n_fixed, n_sites)
        if extra or n_lags < same_step:
            raise ValueError(
                f"coef must have {n_fixed} column(s) for the intercept and covariates, and "
                f"{n_sites} for each lag; got shape {coef.shape}."
            )
        options = {"exog": exog, "same_step": same_step, "log_lags": log_lags}
        model = cls(n_lags - same_step, family=family, n_trials=n_trials, **options)
        model._check_params()
        model._adopt_exog()
        model._wire(list(range(n_sites)), 1)
        if coef[~model._mask].any():
            raise ValueError(
                "coef must be 0 for the present value of a site itself or a later one, and for the "
                "covariates of other sites."
            )
        if (dispersions is None) == (family == "negative_binomial"):
            raise ValueError("Give dispersions with family='negative_binomial', and only with it.")
        if dispersions is not None:
            given = check_coef(dispersions, name="dispersions")
            if len(given) not in (1, n_sites) or given.min() < 0:
                raise ValueError(f"dispersions must be 1 or {n_sites} numbers of at least 0.")
            model._dispersions = given * np.ones(n_sites)
        model.coef_, model._fits, model.n_parameters_ = coef, None, int(model._mask.sum())
        model.n_parameters_ += n_sites * (dispersions is not None)
        return model._ready()

    @property
    def dispersions_(self) -> Array:
        """The variance of a site's count is its mean plus this times its square."""
        return np.zeros(len(self.sites_)) if self._dispersions is None else self._dispersions

    @property
    def covariance_(self) -> Array:
        """The inverse information of each site; sites' estimates are uncorrelated."""
        if getattr(self, "_fits", None) is None:
            raise AttributeError("covariance_ needs data behind the model. Call fit first.")
        shape = (*self.coef_.shape, self.coef_.shape[1])
        check_size("The covariances", shape, "Use summary(), which lists the terms in use.")
        dense = np.zeros(shape)
        for matrix, used, fit in zip(dense, self._mask, self._fits or [], strict=True):
            matrix[np.ix_(used, used)] = fit[0]
        return dense

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The estimates, with standard errors and normal intervals by the observed information.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            Indexed by site and term, with the columns ``estimate``, ``std_error``, ``lower``,
            ``upper`` and ``boundary``. Errors are NaN for a redundant term and on the boundary: for
            a coefficient that runs to infinity because its term predicts perfectly.
        """
        check_is_fitted(self)
        if self._fits is None:
            raise no_data_error(self)
        mask, names = self._mask, [site_label(term) for term in self.terms_]
        pairs = [(self.sites_[site], names[term]) for site, term in np.argwhere(mask)]
        own = self._observed or [np.diag(fit[0]) for fit in self._fits]
        variances = [
            np.where(x[1], np.nan, y[: len(x[1])]) for x, y in zip(self._fits, own, strict=True)
        ]
        table = wald_table(
            pd.MultiIndex.from_tuples(pairs, names=["site", "term"]),
            self.coef_[mask],
            np.concatenate(variances),
            confidence_level,
            boundary=np.concatenate([fit[2] for fit in self._fits]),
        )
        if self._observed is None:
            return table
        index = pd.MultiIndex.from_product([self.sites_, ["dispersion"]], names=["site", "term"])
        last = np.array([each[-1] for each in own])
        rows = wald_table(index, self.dispersions_, last, confidence_level, (0, np.inf))
        return pd.concat([table, rows]).loc[self.sites_]

    @property
    def _traits(self) -> Traits:
        is_finite = self.family == "binomial"
        return super()._traits._replace(
            is_finite=is_finite, reads_vectors=True, needs_all_columns=True
        )

    @property
    def _fit_traits(self) -> FitTraits:
        used = [(site, self.terms_[term]) for site, term in np.argwhere(self._mask).tolist()]
        form = "sites", self.n_trials_, self._coding, self._dispersions is not None
        return super()._fit_traits._replace(
            is_regular=not self.ridge, form=form, terms=frozenset(used)
        )

    @property
    def _wiring(self) -> Wiring:
        return self._wiring_fields

    @property
    def _mask(self) -> Array:
        """The terms that each site uses, with a column for each of `terms_`."""
        widths = [len(x.labels) for x in linear_terms(self._calendar, self._covariates)]
        return self._wiring.mask.repeat([1] * (1 + self._wiring.n_lagged) + widths, axis=1)

    def _check_params(self) -> None:
        check_bounded("order", self.order, 0)
        check_option("family", self.family, get_args(SiteFamily))
        check_integer("n_trials", self.n_trials, 1, optional=True)
        for name in ["same_step", "log_lags", "verbose"]:
            check_flag(name, getattr(self, name))
        check_solver(self.ridge, self.max_iter, self.tol)
        check_n_jobs(self.n_jobs)

    def _declared_roles(self) -> dict[Any, str]:
        return roles_of(self, covariate_names(self.exog))

    def _wire(self, sites: list[Any], largest: int) -> None:
        wiring = Wiring.of(sites, self.order, self.same_step, self.adjacency, self.exog)
        n_shared = len(self._declared_exog()) - len(covariate_names(self.exog))
        wiring = wiring._replace(mask=np.c_[wiring.mask, np.ones((len(sites), n_shared), bool)])
        self._wiring_fields, self._coding = wiring, "log1p" if self.log_lags else "plain"
        self.sites_, self._n_sites, self._order = sites, len(sites), int(self.order)
        self.terms_ = [(), *((site, lag) for lag in wiring.lags for site in sites)]
        self.terms_ += self._covariate_terms
        self.n_trials_ = int(self.n_trials or largest) if self.family == "binomial" else None

    def _encode(self, table: Table, *, reset: bool) -> Array:
        values = super()._encode(table, reset=reset)
        if reset:
            self._wire(list(table.names), int(np.fmax.reduce(values, axis=None, initial=1)))
            if self.n_trials_:
                check_trials(values, self.n_trials_)
        elif len(values) != self._n_sites:
            raise ValueError(
                f"X has {len(values)} site(s), but the model has {self._n_sites}. Give each site a "
                "column."
            )
        elif self.n_trials_:
            warn_above_trials(values, self.n_trials_)
        return values

    def _complete(self, panel: Panel, order: int) -> Array:
        return self._wiring.complete(panel, order)

    def _fit(self, panel: Panel) -> None:
        wiring, complete = self._wiring, self._complete(panel, self._order)
        if not complete.any(axis=1).all():
            site = self.sites_[complete.any(axis=1).argmin()]
            raise ValueError(
                f"{no_window_error(panel, self._order)} Site {site!r} has none together with its "
                "neighbours: drop the sites that are mostly missing, or limit adjacency."
            )
        coded = code_values(panel.values.T, self._coding)
        setting = self._learn_setting(panel, np.flatnonzero(complete))
        self.terms_ = self.terms_[: 1 + wiring.n_lagged] + self._covariate_terms
        family: Family = NegativeBinomial(0.0, free=self.family == "negative_binomial")
        if self.n_trials_:
            family = Binomial(self.n_trials_, LINKS["logit"])
        settings = Settings(self.ridge, self.max_iter, self.tol)

        def fit_site(site: int) -> Fit:
            rows = np.flatnonzero(complete[site])
            seen = Outcomes.of(panel.values[site, rows], panel.weights_at(rows))
            terms = wiring.design(site, coded, Cases(setting, rows))
            return maximum_likelihood(terms, seen, family, settings)

        title = "Sites" if self.verbose else None
        sites = range(self._n_sites)
        self._store(run_jobs(fit_site, sites, self.n_jobs, progress=title, prefer="threads"))
        # A site that is missing from a context takes its usual count there.
        weights = complete if panel.weights is None else complete * panel.weights
        usual = np.sum(panel.values * weights, axis=1, where=complete) / weights.sum(axis=1)
        filled = np.where(panel.known.T, panel.values.T, np.rint(usual))
        rows = np.flatnonzero(complete.any(axis=0))
        # Contexts of equal size go by their values, so the order of the sequences cannot matter.
        mixed, keys = filled @ np.sqrt(np.arange(2, self._n_sites + 2)), np.zeros(len(rows))
        for lag in range(1, self._order + 1):
            keys += mixed[rows - lag] / np.pi**lag
        rows = rows[np.argsort(keys)]
        self._open_from(filled, rows, panel.weights_at(rows))
        if not self.n_trials_:
            self._warn_if_explosive(self.log_lags)

    def _error_root(self) -> Array | None:
        return block_diag(*(root_of(fit[0]) for fit in self._fits)) if self._fits else None

    def _move_coefficients(self, step: Array) -> None:
        self.coef_ = self.coef_.copy()
        self.coef_[self._mask] += step

    def _store(self, fits: list[Fit]) -> None:
        mask = self._mask
        self.coef_ = np.zeros(mask.shape)
        self.coef_[mask] = np.concatenate([fit.coef for fit in fits])
        self._fits = [(fit.covariance, fit.redundant, fit.unbounded) for fit in fits]
        self._dispersions = self._observed = None
        if self.family == "negative_binomial":
            self._dispersions = np.array([getattr(fit.family, "dispersion", 0.0) for fit in fits])
            self._observed = [fit.observed_variances for fit in fits]
        self.log_likelihood_ = sum(fit.log_likelihood for fit in fits)
        self.n_parameters_ = sum(fit.n_parameters for fit in fits)
        self.n_iter_ = max(fit.n_iter for fit in fits)
        self.converged_ = all(fit.converged for fit in fits)
        names = [
            [f"{site_label(self.terms_[term])} at site {site!r}" for term in np.flatnonzero(used)]
            for site, used in zip(self.sites_, mask, strict=True)
        ]
        warn_of_trouble(fits, names, self.max_iter)

    def _transition(self, panel: Panel | None = None) -> SiteRegressions:
        wiring, slopes = self._wiring, self.coef_[:, 1 + self._wiring.n_lagged :].T

        def shifts(steps: Any) -> Array:
            if steps is None or panel is None or panel.exog is None:
                return self.coef_[None, :, 0] + self._typical_covariates @ slopes
            return self.coef_[:, 0] + Design.linear(self._setting(panel), steps) @ slopes

        return SiteRegressions(
            wiring.by_lag(self.coef_), shifts, self._coding, self.dispersions_, self.n_trials_,
            is_staged=0 in wiring.lags,
        )  # fmt: skip
