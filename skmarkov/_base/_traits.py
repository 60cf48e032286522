"""What a model declares of itself, so that no tool has to guess it."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from skmarkov._series.events import EventRule
from skmarkov._series.timing import EXPOSURE, KNOWN, LASTING
from skmarkov._utils.validation import Array


class Traits(NamedTuple):
    """What a model reads and predicts. Some fields are blank until it has read a series."""

    kind: str = "labels"  # or "events", "counts", "rain" or "real"
    is_finite: bool = False  # whether its values are few enough for `predict_proba`
    states: Array | None = None  # what the codes of its panels stand for; None if they hold numbers
    absorbing: tuple[int, ...] = ()  # the codes of those that are never left
    largest_count: int = 0  # in training, if counts have no bound
    event_rule: EventRule | None = None  # how it reads numbers as events, if it does
    order: int = 0  # the steps of history in a complete window
    exog: tuple[Any, ...] = ()  # the names of its covariates
    exog_levels: tuple[Any, ...] = ()  # the labels of each, or None for numbers
    roles: tuple[str, ...] = ()  # of each: when it is known, or that it is an exposure
    reads_vectors: bool = False  # whether columns are one vector, rather than series to pool
    needs_all_columns: bool = False  # whether transformers must fit one model to all the columns
    width: int = 1  # the columns of a sample
    has_hidden_state: bool = False
    n_hidden: int = 0  # the hidden states or clusters that its process's `hidden` tells of
    has_density: bool = False  # whether real values have a likelihood, although scored by CRPS
    varies: bool = False  # whether the calendar, or more than the last `order` steps, matter
    mixes_by_step: bool = False  # whether a pool can mix its process with others at every step
    counts_parameters: bool = True  # whether `n_parameters_` is a number, as criteria need
    is_seasonal: bool = False  # whether its parameters change from step to step
    needs_clock: bool = False  # whether they follow the time index
    start: Any = None  # the time at which a sample then begins
    freq: Any = None
    zone: str | None = None  # the time zone of their time index
    samples_pandas: bool = False  # whether a sample comes on its index even without `start`

    def rows_of(self, *roles: str) -> list[int]:
        """The places of the covariates that have one of these roles."""
        return [i for i, role in enumerate(self.roles) if role in roles]

    def names_of(self, *roles: str) -> list[Any]:
        return [self.exog[i] for i in self.rows_of(*roles)]

    @property
    def exog_to_come(self) -> list[Any]:
        """The covariates that a forecast must be given."""
        return self.names_of(KNOWN, EXPOSURE, LASTING)

    @property
    def score_kind(self) -> str:
        """Scores of different kinds do not compare."""
        return "crps" if self.kind in ("rain", "real") else "log_likelihood"

    @property
    def is_numeric(self) -> bool:
        """Whether its values have means and quantiles."""
        if self.kind == "labels":
            return self.states is not None and self.states.dtype.kind in "iuf"
        return self.kind != "events"

    @property
    def is_unbounded(self) -> bool:
        """Whether its values are numbers of any size."""
        return self.kind in ("counts", "rain", "real") and not self.is_finite

    @property
    def has_likelihood(self) -> bool:
        return self.score_kind == "log_likelihood"

    @property
    def has_criteria(self) -> bool:
        return (self.has_likelihood or self.has_density) and self.counts_parameters

    @property
    def has_table(self) -> bool:
        """Whether one table gives the next state's probabilities after each context."""
        varies = self.varies or self.is_seasonal or bool(self.exog) or self.has_hidden_state
        return self.states is not None and not varies


class FitTraits(NamedTuple):
    """How a fitted model was estimated, which decides how it may be tested."""

    is_stated: bool  # built from parameters, with no data behind it
    fits_openings: bool = False  # whether its likelihood includes each sequence's first values
    is_free_table: bool = False  # a free row of probabilities for each context of its lags
    is_regular: bool = False  # a fixed structure whose likelihood is maximised in an open set
    has_breaks: bool = False  # whether it found changes of level, and forgets what came before
    search_depth: int = 0  # how far back it searches for its lags or terms
    lags: tuple[int, ...] = ()  # those that it was told to use
    form: Hashable = None  # regressions of one form are nested where their `terms` are
    terms: frozenset[Any] = frozenset()
