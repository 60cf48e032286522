"""Shapley values of a row's inputs, against some rows that stand for the training data.

The inputs are the covariates, the calendar, the last value and the longer past, in this order. On a
way from a reference row to the row itself they are swapped one at a time, and each is credited with
the change that its swap makes. So the credits add up, and an input that is not used gets none.
"""

from collections.abc import Callable

import numpy as np

from skmarkov._series.excerpts import Excerpts
from skmarkov._utils.segments import list_ranges
from skmarkov._utils.validation import Array

CALENDAR, LAST_VALUE, LONGER_PAST = range(-3, 0)
_N_WAYS, _N_TRIES = 24, 500
_BATCH = 2**18  # steps


def shapley_values(
    predict: Callable[[Excerpts], Array], rows: Excerpts, examples: Excerpts
) -> tuple[Array, Array]:
    """The baseline of each column, and the credits by column, row and input."""
    rng, typical = np.random.default_rng(0), predict(examples)
    picks = _representatives(examples, typical, rng)
    examples, typical = examples.take(picks), typical[:, picks]
    n_inputs = len(rows.by_step.get("exog", ())) + 3
    # Each order is also taken backwards, which cancels most of the error.
    ranks = np.argsort(rng.random((_N_WAYS // 2, n_inputs)))
    ranks = np.stack([ranks, n_inputs - 1 - ranks], axis=1).reshape(_N_WAYS, n_inputs)
    is_swapped = ranks.T[:, :, None] < np.arange(1, n_inputs)  # by input, way and stage
    credits = []
    for batch in rows.batches(_BATCH // is_swapped[0].size):
        own, size = rows.take(batch), len(batch)
        sources = np.where(is_swapped[:, None], np.c_[:size][..., None], size + np.c_[:_N_WAYS])
        stages = np.empty((len(typical), size, _N_WAYS, n_inputs + 1))
        stages[..., 0], stages[..., -1] = typical[:, None], predict(own)[..., None]
        hybrids = _hybrids(own.followed_by(examples), sources.reshape(n_inputs, -1))
        stages[..., 1:-1] = predict(hybrids).reshape(len(typical), size, _N_WAYS, -1)
        credits.append(np.take_along_axis(np.diff(stages), ranks[None, None], 3).mean(axis=2))
    return typical.mean(axis=1), np.concatenate(credits, axis=1)


def _representatives(examples: Excerpts, typical: Array, rng: np.random.Generator) -> Array:
    """One from each slice of the predictions, with the means of all, as nearly as tries allow."""
    slices = (np.arange(_N_WAYS) + rng.random((_N_TRIES, _N_WAYS))) / _N_WAYS
    tries = np.argsort(typical[0].round(12), kind="stable")[(slices * typical.shape[1]).astype(int)]
    exog = examples.by_step.get("exog", np.empty((0, examples.stops[-1])))[:, examples.stops - 1]
    measures = np.vstack([typical, typical, np.nan_to_num(exog)])
    spreads = measures.std(axis=1, keepdims=True)
    measures = (measures - measures.mean(axis=1, keepdims=True)) / np.where(spreads, spreads, 1)
    return tries[np.sum(measures[:, tries].mean(axis=2) ** 2, axis=0).round(9).argmin()]


def _hybrids(pool: Excerpts, sources: Array) -> Excerpts:
    """Excerpts that take each input from another of the pool. A first row has no past at all."""
    is_first = pool.lengths[sources[LAST_VALUE]] == 1
    pasts = np.where(is_first, sources[LAST_VALUE], sources[LONGER_PAST])
    lengths = np.where(is_first, 1, np.maximum(pool.lengths[pasts], 2))
    backs = -list_ranges(1 - lengths, lengths)  # the steps to the end of each
    stops, starts = pool.stops, pool.stops - pool.lengths

    def steps_of(own: Array) -> Array:
        steps = (stops[own] - 1).repeat(lengths) - backs
        is_short = (pool.lengths[own] < lengths).any()
        return np.maximum(steps, starts[own].repeat(lengths)) if is_short else steps

    steps = np.where(backs == 1, steps_of(sources[LAST_VALUE]), steps_of(pasts))
    by_step = {"values": pool.by_step["values"].take(steps, axis=1)}
    if "times" in pool.by_step:
        by_step["times"] = pool.by_step["times"].take(steps_of(sources[CALENDAR]), axis=1)
    if "exog" in pool.by_step:
        pairs = zip(pool.by_step["exog"], sources, strict=False)
        by_step["exog"] = np.stack([values.take(steps_of(own)) for values, own in pairs])
    ages = np.maximum((pool.ages + pool.lengths)[sources[CALENDAR]] - lengths, 0)
    carried = {name: each.take(pasts, axis=1) for name, each in pool.carried.items()}
    return Excerpts(lengths, ages, by_step, carried)
