"""The models that `AutoMarkov` tries, for each kind and size of data."""

from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skmarkov._base._estimator import is_frozen
from skmarkov._base._typing import Initial, Scale
from skmarkov._series.cycles import Calendar
from skmarkov._series.kinds import differ_in_size, floats_of
from skmarkov._series.labels import factorize
from skmarkov._series.layout import Layout
from skmarkov._series.table import Table
from skmarkov.autoregressive import INGARCH, AdaptiveCounts
from skmarkov.chains import LearnedChain, LogisticChain, SmoothedChain
from skmarkov.compose._trials import FEWEST_ROWS
from skmarkov.nonparametric import ForestTransition
from skmarkov.weather import PrecipitationGLM

_MANY_SEQUENCES = 20  # enough to learn how they begin
_LOGIT_STATES, _LOGIT_CELLS = 256, 10**8  # the most states, and rows times states
_TREE_STATES, _TREE_CELLS, _TREE_ROWS = 12, 10**6, 5000  # likewise, and the fewest rows
_ZERO_SHARE, _FAR = 0.05, 30.0  # of real values; and a ratio of sizes that one scale cannot serve


# The pool's parameters that go to its members, and the values that say nothing.
PASSED_ON = dict.fromkeys(["exog", "past_exog", "static_exog", "exposure", "states", "absorbing"])
PASSED_ON["calendar"] = "auto"


class Member(NamedTuple):
    estimator: Any
    prior: float = 1.0  # the held-out rows that it is taken to have won
    is_slow: bool = False  # if so, on a large table it must first show its worth on a sample


def default_members(
    kind: str, table: Table, layout: Layout, calendar: Any, has_exog: bool
) -> list[Member]:
    """`table` holds the modelled columns."""
    if kind == "counts":
        # Records of counts are short, and there a nearly even pool beats the apparent best.
        # INGARCH would draw several series towards one level.
        is_lone = layout.n_sequences == len(table.columns) == 1
        others = [INGARCH(), INGARCH(link="log")] if is_lone and table.n_rows >= FEWEST_ROWS else []
        return [Member(AdaptiveCounts(), 10.0), *(Member(each, 5.0) for each in others)]
    if kind == "rain":
        return [Member(PrecipitationGLM())]
    if kind == "real":
        return [Member(ForestTransition(scale=_scale_for(table, layout)))]
    n_states = max(len(factorize(column).present) for column in table.columns)
    n_rows = table.n_rows * len(table.columns)
    initial: Initial = "contexts"
    if layout.n_sequences >= _MANY_SEQUENCES:
        initial = "first"
    members = [Member(SmoothedChain(initial=initial))]
    if has_exog or (n_states <= _LOGIT_STATES and n_rows * n_states <= _LOGIT_CELLS):
        members.insert(0, Member(LogisticChain(initial=initial), 3.0))
    # On the past alone, trees add nothing to the other two.
    has_setting = has_exog or any(Calendar.of(calendar, layout)[:2])
    is_quick = n_states <= _TREE_STATES and n_rows * n_states <= _TREE_CELLS
    if has_setting and is_quick and n_rows >= (_TREE_ROWS // 5 if has_exog else _TREE_ROWS):
        members.append(Member(LearnedChain(initial=initial), is_slow=True))
    return members


def _scale_for(table: Table, layout: Layout) -> Scale:
    """On one scale the last values tell a sequence's size, unless they are often 0."""
    grid = layout.to_grid(floats_of(table.columns), np.nan)
    has_zeros = np.count_nonzero(grid == 0) > _ZERO_SHARE * np.count_nonzero(~np.isnan(grid))
    is_unlike = differ_in_size(grid, layout) if has_zeros else differ_in_size(grid, layout, _FAR)
    return "sequence" if is_unlike else "common"


def with_options(members: dict[Any, Member], options: dict[str, Any]) -> dict[Any, Member]:
    """Clones that take the pool's parameters, where they have left theirs at the default."""
    members = {name: x._replace(estimator=clone(x.estimator)) for name, x in members.items()}
    free = [each.estimator for each in members.values() if not is_frozen(each.estimator)]
    for name, value in options.items():
        takers = [each for each in free if hasattr(each, name)]
        if _is(value, PASSED_ON[name]):
            continue
        if not takers and value is not None:
            raise ValueError(f"None of the members {list(members)} takes {name}. Leave it out.")
        for each in takers:
            if _is(getattr(each, name), signature(type(each)).parameters[name].default):
                setattr(each, name, value)
    return members


def _is(value: Any, default: str | None) -> bool:
    return isinstance(value, str | None) and value == default
