"""Scores of a model's predictions of its own series."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from skmarkov._base._typing import Metric
from skmarkov._distributions.base import LOG_EPSILON, Distribution, floor_impossible
from skmarkov._distributions.categorical import Categorical, likeliest
from skmarkov._inference.process import FiniteProcess
from skmarkov._series.numbers import read_numbers
from skmarkov._series.weights import read_weights
from skmarkov._tools.following import Scored, follow
from skmarkov._tools.naive import DECILES, Naive, pinball
from skmarkov._utils.validation import Array, check_integer, check_option, warn

_MOST_HORIZONS = 10_000
_GAINS = ["accuracy", "top_k_accuracy", "roc_auc"]
_OF_STATES = ["log_loss", "brier", *_GAINS, "rps"]
_OF_NUMBERS = ["crps", "mae", "rmse", "pinball", "mase"]


def series_scorer(
    metric: Metric = "log_loss", horizon: int | Iterable[int] = 1, k: int = 2
) -> "SeriesScorer":
    r"""A scorer of how well a model, or a pipeline that ends in one, predicts its own series.

    Only rows that are observed in the raw X are scored, so an imputer gains nothing by inventing
    easy values. Values that a two-sided `MarkovImputer` filled are also hidden from the history,
    since they give away the next row. A fold may lack a state or bring a new one.

    Parameters
    ----------
    metric : str, default="log_loss"
        With :math:`p` the predicted distribution, :math:`F` its cumulative distribution function
        and :math:`y` the observation:

        - "log_loss": :math:`-\log p(y)`, for states and counts.
        - "brier": :math:`\sum_j (p_j - 1\{y = j\})^2`, halved for two states as in scikit-learn.
        - "accuracy": whether the most probable state is y.
        - "top_k_accuracy": whether y is among the k most probable states.
        - "roc_auc": the area under the receiver operating characteristic curve; for more than two
          states, the mean of each observed state against the rest.
        - "rps": the ranked probability score, :math:`\sum_j (F_j - 1\{y \le j\})^2`, over the
          ordered states or the counts.
        - "crps": the continuous ranked probability score, :math:`\int (F(x) - 1\{y \le x\})^2 dx`,
          for numbers.
        - "mae": the mean absolute error of the median. "rmse": the root mean squared error of the
          mean.
        - "pinball": the mean pinball loss of the quantiles at 0.1, 0.2, ..., 0.9.
        - "mase": the mean absolute scaled error of the median. Each sequence's errors are divided
          by those of the naive forecast on its rows in X, so that small and large sequences count
          alike. A sequence that never changes is left out.
    horizon : int, range or list of int, default=1
        Predict each row from the rows at least this many steps before it. Several horizons count
        equally: ``range(1, 14)`` scores a forecast of 13 steps. No `past_exog` is read in between.
        If sequences stop with their first absorbing state, a row shows that its sequence had lasted
        until then, and the prediction is given that too.
    k : int, default=2
        The number of states, for "top_k_accuracy".

    Returns
    -------
    callable
        ``scorer(estimator, X)``, for ``scoring=``. Losses are negated, so greater is better. Under
        metadata routing it takes weights after ``set_score_request(sample_weight=True)``.

    Examples
    --------
    >>> from skmarkov import MarkovChain
    >>> from skmarkov.metrics import series_scorer
    >>> x = [0, 0, 1, 1] * 5
    >>> series_scorer("accuracy", horizon=2)(MarkovChain(order=2).fit(x), x)
    1.0
    """
    check_option("metric", metric, get_args(Metric))
    check_integer("k", k, 1)
    return SeriesScorer(metric, _read_horizon(horizon), int(k))


def _read_horizon(horizon: Any) -> int | range | tuple[int, ...]:
    if isinstance(horizon, str) or not np.iterable(horizon):
        check_integer("horizon", horizon, 1)
        return int(horizon)
    several = horizon if isinstance(horizon, range) else tuple(horizon)
    if not several or several[_MOST_HORIZONS:]:
        raise ValueError(
            f"horizon must hold from 1 to {_MOST_HORIZONS} numbers of steps, as range(1, 14) does; "
            f"got {horizon!r:.60}."
        )
    for each in several:
        check_integer("Each horizon", each, 1)
    return several if isinstance(several, range) else tuple(map(int, several))


@dataclass(repr=False, unsafe_hash=True)
class SeriesScorer:
    metric: str
    horizon: int | range | tuple[int, ...]
    k: int = 2
    request: bool | str | None = False

    def __repr__(self) -> str:
        k = f", k={self.k}" if self.metric == "top_k_accuracy" else ""
        return f"series_scorer({self.metric!r}, horizon={self.horizon}{k})"

    def __reduce__(self) -> Any:
        return series_scorer, (self.metric, self.horizon, self.k), {"request": self.request}

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Under metadata routing: whether to take the weights, or the name that they go by."""
        self.request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        routing = MetadataRequest(owner=repr(self))
        routing.score.add_request(param="sample_weight", alias=self.request)
        return routing

    def _accept_sample_weight(self) -> bool:
        """Searches ask this when routing is off."""
        return True

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        horizons = [self.horizon] if isinstance(self.horizon, int) else self.horizon
        scored = follow(estimator, X, max(horizons))
        panel, cells = scored.panel, np.flatnonzero(scored.observed)
        weights = panel.weighted(read_weights(sample_weight, panel.layout)).weights_at(cells)
        if not weights.any():
            raise ValueError(
                "There is nothing to score: a run of at least 1 observed value is needed."
            )
        self._check_applies(scored, max(horizons))
        cells, weights = cells[weights > 0], weights[weights > 0]
        if self.metric == "roc_auc":
            laws: Any = (scored.predict(cells, horizon) for horizon in horizons)
            return float(np.mean([_roc_auc(x.proba, panel.flat[cells], weights) for x in laws]))
        losses = sum(self._measure_cells(scored, cells, horizon) for horizon in horizons)
        if self.metric == "mase":
            losses, weights = _scaled(losses, weights, scored, cells)
        mean = float(np.average(losses, weights=weights)) / len(horizons)
        return mean if self.metric in _GAINS else -(mean**0.5 if self.metric == "rmse" else mean)

    def _check_applies(self, scored: Scored, horizon: int) -> None:
        traits, recalled = scored.traits, scored.panel.layout.recalled
        if traits.states is not None:
            usable = _OF_STATES + _OF_NUMBERS * (traits.states.dtype.kind in "biuf")
        else:
            usable = ["log_loss", "rps"] * traits.has_likelihood + _OF_NUMBERS
        if self.metric not in usable:
            raise ValueError(
                f"{self.metric!r} does not apply to what this {type(scored.model).__name__} "
                f"predicts. Use one of {usable}."
            )
        if recalled is not None and horizon > recalled.reach:
            warn(
                f"This model's memory serves horizons up to {recalled.reach:.0f}, so at {horizon} "
                "the first rows of X are predicted from too little. Pass each sequence's earlier "
                "rows too, with a sample_weight of 0, or use backtest."
            )

    def _measure_cells(self, scored: Scored, cells: Array, horizon: int) -> Array:
        process, states = scored.process, scored.traits.states
        law = scored.predict(cells, horizon) if horizon > 1 and scored.stops_when_absorbed else None
        if states is not None and self.metric in _GAINS:
            k = 1 if self.metric == "accuracy" else min(self.k, len(states))
            best = process.likeliest(cells, k, horizon) if law is None else likeliest(law.proba, k)
            return (best == scored.panel.flat[cells, None]).any(axis=1)
        if law is not None:
            return self._measure(law, scored, cells)
        if isinstance(process, FiniteProcess) and (self.metric, horizon) == ("log_loss", 1):
            return -process.scores().ravel()[cells]
        return process.measure(cells, horizon, lambda law, at: self._measure(law, scored, at))

    def _measure(self, law: Distribution, scored: Scored, cells: Array) -> Array:
        values = scored.panel.flat[cells]
        if isinstance(law, Categorical):
            if self.metric in _OF_STATES:
                return _measure_states(self.metric, law, values, scored, cells)
            values = _as_numbers(law, values, scored, cells)
            if self.metric == "crps":
                return law.crps_at(values)
        if self.metric == "log_loss":
            return -floor_impossible(law.log_proba(values))
        if self.metric in ("mae", "mase"):
            return np.abs(law.quantiles(np.array([0.5]))[:, 0] - values)
        if self.metric == "pinball":
            return pinball(values, law.quantiles(DECILES), DECILES)
        return (law.mean() - values) ** 2 if self.metric == "rmse" else law.crps(values)


def _scaled(errors: Any, weights: Array, scored: Scored, cells: Array) -> tuple[Array, Array]:
    """The errors in units of their sequence's naive ones, where it has any, and their weights."""
    layout = scored.panel.layout
    naive = Naive.of(np.where(scored.observed | ~layout.is_row, scored.numbers, np.nan), layout)
    scales = naive.scales[naive.series_at(cells)]
    if not (has_scale := scales > 0).any():
        raise ValueError(
            "'mase' needs a sequence whose value changes between two steps of X. Use longer folds, "
            "or 'mae'."
        )
    return errors[has_scale] / scales[has_scale], weights[has_scale]


def _roc_auc(proba: Array, codes: Array, weights: Array) -> float:
    from sklearn.metrics import roc_auc_score  # slow to import

    present = np.unique(codes[weights > 0])
    if len(present) < 2 or present[-1] < 0:
        raise ValueError("'roc_auc' needs two different states in X. Use longer folds.")
    return float(
        np.mean(
            [
                roc_auc_score(codes == code, proba[:, code], sample_weight=weights)
                for code in present[present >= 0]
            ]
        )
    )


def _measure_states(
    metric: str, law: Categorical, codes: Array, scored: Scored, cells: Array
) -> Array:
    ranks = Categorical(law.proba, np.arange(len(law.states)))
    if metric == "log_loss":
        return -np.maximum(law.log_proba(codes), LOG_EPSILON)
    if metric == "brier":
        squares = (law.proba**2).sum(axis=1) - 2 * np.exp(law.log_proba(codes)) + 1
        return squares / 2 if len(law.states) <= 2 else squares
    places = codes.astype(float)
    if (unseen := codes < 0).any():
        if law.states.dtype.kind in "biuf":  # between its neighbours, or one step outside
            numbers = _as_numbers(law, codes, scored, cells)[unseen]
            below = (law.numbers < numbers[:, None]).sum(axis=1)
            places[unseen] = below - 0.5 + 0.5 * (below == len(law.states)) - 0.5 * (below == 0)
        else:  # as far from the forecast as can be
            places[unseen] = np.where(
                2 * ranks.mean()[unseen] < len(law.states) - 1, len(law.states), -1
            )
    return ranks.crps_at(places)


def _as_numbers(law: Categorical, codes: Array, scored: Scored, cells: Array) -> Array:
    """The observed numbers, those never seen in fit included."""
    numbers = law.numbers[np.maximum(codes, 0)]
    if (codes < 0).any():
        raw = np.array([read_numbers(column) for column in scored.table.columns])
        numbers[codes < 0] = scored.panel.layout.to_grid(raw, np.nan).ravel()[cells[codes < 0]]
    return numbers
