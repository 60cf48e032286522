"""Simulations of a model that have the gaps, times, sequences and covariates of a panel."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skmarkov._base._access import fit_traits_of, process_of, traits_of
from skmarkov._series.clock import ticks_of
from skmarkov._series.endings import after_states
from skmarkov._series.panel import Panel
from skmarkov._utils.parallel import run_jobs
from skmarkov._utils.validation import (
    Array,
    Seed,
    as_generator,
    check_bounded,
    check_flag,
    held_warnings,
    warn,
)

_BATCH = 10  # resamples in a job


def simulate_like(model: Any, panel: Panel, rng: np.random.Generator, n_kept: int) -> Panel:
    """The panel with every known value redrawn, but for the first `n_kept` steps of a segment."""
    offsets, values = panel.layout.offsets, panel.values.copy()
    origins = offsets[:-1] + n_kept
    lengths, process = offsets[1:] - origins, process_of(model, panel)
    for batch in _batches(origins, lengths, panel.layout.n_steps):
        ahead = np.arange(lengths[batch].max())
        inside = ahead < lengths[batch, None]
        paths = process.simulate(origins[batch], len(ahead), 1, rng)
        drawn = paths.reshape(panel.n_columns, *inside.shape)[:, inside]
        values[:, (origins[batch, None] + ahead)[inside]] = drawn
    return replace(panel, values=np.where(panel.known, values, panel.values))


def resample_to_the_end(
    measure: Callable[[Panel], Any], model: Any, panel: Panel, *options: Any
) -> list[Any]:
    """As `resample`, but if sequences stop when they are absorbed, so do the simulated ones.

    One that stopped could have gone on to the last time of the panel, and its simulation may.
    """
    absorbing, layout = traits_of(model).absorbing, panel.layout
    if not absorbing or (after_states(panel, absorbing) & panel.known).any():
        return resample(measure, model, panel, *options)
    has_ended = np.isin(panel.values[:, layout.last_ranges[1] - 1], absorbing)
    n_steps = int(layout.sequence_lengths.max()) - 1
    if not (has_ended.any() and n_steps):
        return resample(measure, model, panel, *options)
    longer, origins = panel.extended(n_steps)
    is_timed = layout.has_times and layout.step is not None
    ticks = ticks_of(longer.layout.stamps()) if is_timed else longer.layout.depths()
    steps = origins[:, None] + np.arange(n_steps)
    is_open = has_ended[..., None] & (ticks[steps] <= ticks[origins - 1].max())
    longer.values[:, steps] = np.where(is_open, absorbing[0], longer.blank)
    return resample(partial(_until_absorbed, measure, absorbing), model, longer, *options)


def _until_absorbed(
    measure: Callable[[Panel], Any], absorbing: tuple[int, ...], panel: Panel
) -> Any:
    return measure(panel.hiding(after_states(panel, absorbing)))


def opening_length(model: Any) -> int:
    """The steps that start a sequence and that the model's fit takes as given."""
    return 0 if fit_traits_of(model).fits_openings else traits_of(model).order


def resample(
    measure: Callable[[Panel], Any],
    model: Any,
    panel: Panel,
    n_resamples: int,
    random_state: Seed,
    n_jobs: int | None,
    verbose: bool,
    n_kept: int | None = None,
) -> list[Any]:
    """`measure` of each simulation of the model."""
    n_kept = opening_length(model) if n_kept is None else n_kept
    draw = partial(_measure_simulation, measure, model, panel, n_kept)
    return repeat(draw, n_resamples, random_state, n_jobs, verbose)


def repeat(
    draw: Callable[[np.random.Generator], Any],
    n_resamples: int,
    random_state: Seed,
    n_jobs: int | None,
    verbose: bool,
) -> list[Any]:
    """The results of `draw`. Each has its own seed, so `n_jobs` changes nothing."""
    check_bounded("n_resamples", n_resamples, 2)
    check_flag("verbose", verbose)
    entropy = as_generator(random_state).integers(2**32, size=4).tolist()
    seeds = np.random.SeedSequence(entropy).spawn(n_resamples)
    batches = [seeds[start : start + _BATCH] for start in range(0, n_resamples, _BATCH)]
    job = partial(_run, draw)
    with held_warnings():  # threads share the filters, and may restore them in any order
        parts = run_jobs(job, batches, n_jobs, progress="Resampling" if verbose else None)
    results = [result for part in parts for result in part]
    errors = [result for result in results if isinstance(result, ValueError)]
    if 2 * len(errors) >= n_resamples:
        raise ValueError(f"{len(errors)} of {n_resamples} resamples failed: {errors[0]}")
    if errors:
        warn(
            f"{len(errors)} of {n_resamples} resamples failed and are left out, which may bias the "
            f"result. The first said: {errors[0]}"
        )
    return [result for result in results if not isinstance(result, ValueError)]


@held_warnings()  # the data have had theirs, and a resample's quirks are not the user's to mend
def _run(draw: Callable[[np.random.Generator], Any], seeds: list[Any]) -> list[Any]:
    results = []
    for seed in seeds:
        try:
            results.append(draw(np.random.default_rng(seed)))
        except ValueError as error:
            results.append(error)
    return results


def _measure_simulation(
    measure: Callable[[Panel], Any], model: Any, panel: Panel, n_kept: int, rng: np.random.Generator
) -> Any:
    return measure(simulate_like(model, panel, rng, n_kept))


def _batches(origins: Array, lengths: Array, n_steps: int) -> Iterator[Array]:
    """Segments within a factor of 2 in length, to be simulated as far as the longest of them.

    The surplus is dropped. It may not pass the end of the panel, where covariates and dates stop.
    """
    waiting = np.flatnonzero(lengths > 0)
    while waiting.size:
        longest = lengths[waiting].max()
        chosen = (2 * lengths[waiting] > longest) & (origins[waiting] + longest <= n_steps)
        yield waiting[chosen]
        waiting = waiting[~chosen]
