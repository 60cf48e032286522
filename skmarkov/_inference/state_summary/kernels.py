"""Moving a `Past` on, and a cloud of them."""

import math
from typing import Any

from skmarkov._inference.state_summary.columns import COUNTS, N_PASTS, RUN, RUNNER
from skmarkov._utils.codes import MISSING, START
from skmarkov._utils.jit import int64, kernel, short_loops, subroutine
from skmarkov._utils.search_kernels import lower_bound
from skmarkov._utils.validation import Array

_FORGOTTEN = 1e-30  # smaller counts would decay into slow subnormal numbers
_LEAST_WEIGHT = 1e-200  # a possible past never underflows to an impossible one
_GOLDEN_RATIO = 0.6180339887498949
_TIE = 1e-9  # rounding must not decide between equals
_UNIT = 2**36  # whole numbers add up alike on every processor


@subroutine
def _advance(past: Array, code: int, rates: Array, n_states: int) -> None:
    short_loops()
    if code >= 0 and abs(past[RUNNER] - code) > 0.5:
        past[RUN], past[RUNNER] = 0.0, code
    past[RUN] += past[RUNNER] > -0.5
    for i in range(len(rates)):
        counts = past[COUNTS + i * n_states :]
        for state in range(n_states):
            counts[state] = counts[state] * rates[i] if counts[state] > _FORGOTTEN else 0.0
        if code >= 0:
            counts[code] += 1.0
    lags = past[COUNTS + len(rates) * n_states :]
    for lag in range(len(lags) - 1, 0, -1):
        lags[lag] = lags[lag - 1]
    lags[0] = max(code, MISSING)


@kernel
def advance_rows(pasts: Array, codes: Array, rates: Array, n_states: int) -> None:
    for i in range(len(pasts)):
        _advance(pasts[i], int64(codes[i]), rates, n_states)


@kernel
def trace(
    codes: Array, offsets: Array, openings: Array, rates: Array, n_states: int, cells: Array,
    position: int, past: Array, out: Array,
) -> None:  # fmt: skip
    """Write the past before each ascending cell, going on from the `past` at `position`."""
    short_loops()
    segment = lower_bound(offsets, int64(0), len(offsets), cells[0] + 1) - 1
    for i in range(len(cells)):
        while offsets[segment + 1] <= cells[i]:
            segment += 1
        if position < offsets[segment]:
            position = offsets[segment]
            for j in range(len(past)):
                past[j] = openings[segment % len(openings), j]
        while position < cells[i]:
            _advance(past, int64(codes[position]), rates, n_states)
            position += 1
        for j in range(len(past)):
            out[i, j] = past[j]


@kernel
def pass_cells(
    pasts: Array, weights: Array, firsts: Array, proba: Array, shown: Array, ages: Array,
    grains: Array, is_final: Array, rates: Array, work: Any, links: Any, out: Any, forced: Array,
) -> tuple[int, int]:  # fmt: skip
    """Take each cloud past its cell. Return the numbers of pasts in `out`, and of `links`.

    A *branch* is a past with a next state. Neighbouring branches form the *groups* that go on.
    """
    short_loops()
    n_states, n_out, n_links = proba.shape[1], 0, 0
    first_lag = COUNTS + len(rates) * n_states
    n_lags, has_links = pasts.shape[1] - first_lag, len(links.states) > 0
    for cloud in range(len(shown)):
        low, high = firsts[cloud], firsts[cloud + 1]
        for source in range(low + 1, high):
            own, other, n_same = pasts[source, first_lag:], pasts[source - 1, first_lag:], 1
            while n_same < n_lags and abs(own[n_same - 1] - other[n_same - 1]) < 0.5:
                n_same += 1
            work.kinship[source - low] = n_same
        # An impossible state is taken as seen, and tells nothing of the earlier ones.
        forced[cloud] = shown[cloud] >= 0
        for source in range(low, high if shown[cloud] >= 0 else low):
            forced[cloud] = forced[cloud] and not proba[source, shown[cloud]] > 0
        size = _branch(weights, proba, low, high, shown[cloud], forced[cloud], work)
        for i in range(1, size):
            if is_final[work.states[i]] and work.shared[i]:
                work.shared[i] = n_lags
        n_groups = _group(work, size, n_lags, grains[cloud])
        _thin(work.masses[:n_groups], ages[cloud] * _GOLDEN_RATIO % 1.0, work.kept)
        for lag in range(len(work.owed)):
            for state in range(work.owed.shape[1]):
                work.owed[lag, state] = 0.0
        total = 0.0
        for group in range(n_groups):
            total += work.kept[group]
        for group in range(n_groups):
            if work.kept[group] > 0:
                _merge(pasts, work, group, rates, n_states, out.pasts[n_out])
                out.weights[n_out], out.owners[n_out] = work.kept[group] / total, cloud
                for i in range(work.starts[group], work.starts[group + 1] if has_links else 0):
                    links.sources[n_links], links.targets[n_links] = work.sources[i], n_out
                    links.states[n_links], links.chances[n_links] = work.states[i], work.chances[i]
                    links.boosts[n_links] = work.kept[group] / work.masses[group]
                    n_links += 1
                n_out += 1
    return n_out, n_links


@subroutine
def _branch(
    weights: Array, proba: Array, low: int, high: int, shown: int, forced: bool, work: Any
) -> int:
    """List the branches in the order of their lags, with how many each shares with the last."""
    short_loops()
    size, total = 0, 0.0
    for state in range(max(shown, 0), shown + 1 if shown >= 0 else proba.shape[1]):
        n_shared = 0
        for source in range(low, high):
            n_shared = min(n_shared, work.kinship[source - low])
            chance = 1.0 if forced else proba[source, state]
            if chance > 0:
                work.sources[size], work.states[size], work.shared[size] = source, state, n_shared
                work.chances[size] = chance
                work.shares[size] = max(chance * weights[source], _LEAST_WEIGHT)
                size, total, n_shared = size + 1, total + work.shares[size], _UNIT
    for i in range(size):
        work.shares[i] /= total
    return size


@subroutine
def _group(work: Any, size: int, n_lags: int, grain: float) -> int:
    """Branches with equal lags form a group. So do those with equal newer lags, if they are light.

    Lag by lag from the oldest, neighbouring groups that agree on the newer ones are joined while
    they weigh at most `grain` together. The newest lag always keeps them apart.
    """
    short_loops()
    n_groups = size
    for i in range(size):
        work.starts[i], work.masses[i] = i, work.shares[i]
    for n_shared in range(n_lags, 0 if grain else n_lags - 1, -1):
        last = 0
        for group in range(1, n_groups):
            mass = work.masses[last] + work.masses[group]
            if work.shared[work.starts[group]] == n_shared and (
                n_shared == n_lags or mass <= grain
            ):
                work.masses[last] = mass
            else:
                last += 1
                work.starts[last], work.masses[last] = work.starts[group], work.masses[group]
        n_groups = last + 1
    work.starts[n_groups] = size
    return n_groups


@subroutine
def _thin(masses: Array, luck: float, kept: Array) -> None:
    """In a crowded cloud, the light groups are resampled systematically; the others keep theirs."""
    short_loops()
    position = int64(luck * _UNIT)
    for group in range(len(masses)):
        kept[group] = masses[group]
        if len(masses) > N_PASTS and masses[group] * N_PASTS < 1:
            end = position + int64(masses[group] * N_PASTS * _UNIT)
            kept[group], position = (end // _UNIT - position // _UNIT) / N_PASTS, end


@subroutine
def _merge(pasts: Array, work: Any, group: int, rates: Array, n_states: int, out: Array) -> None:
    """The mean of a group's pasts after their step, with the lags of one of them."""
    short_loops()
    first, stop, mass = work.starts[group], work.starts[group + 1], work.masses[group]
    state, first_lag = work.states[first], COUNTS + len(rates) * n_states
    for j in range(first_lag):
        out[j] = 0.0
    for i in range(first, stop):
        past, share = pasts[work.sources[i]], work.shares[i] / mass
        out[RUN] += share * past[RUN] if abs(past[RUNNER] - state) < 0.5 else 0.0
        for j in range(COUNTS, first_lag):
            out[j] += share * past[j]
    chosen = first
    for i in range(first + 1, stop):
        if work.shared[i] < len(out) - first_lag:
            chosen = _most_owed(pasts[:, first_lag:], work, first, stop, mass)
            break
    for j in range(first_lag, len(out)):
        out[j] = pasts[work.sources[chosen], j]
    out[RUNNER] = state
    _advance(out, state, rates, n_states)


@subroutine
def _most_owed(lags: Array, work: Any, first: int, stop: int, mass: float) -> int:
    """The branch whose lags have lost the most weight in the cloud's mergers so far.

    So each lag keeps nearly its distribution, much more nearly than under random draws.
    """
    short_loops()
    for i in range(first, stop):
        for lag in range(len(work.owed)):
            work.owed[lag, int64(lags[work.sources[i], lag] + 0.5 - START)] += work.shares[i]
    chosen, most = first, -math.inf
    for i in range(first, stop):
        total = 0.0
        for lag in range(len(work.owed)):
            total += work.owed[lag, int64(lags[work.sources[i], lag] + 0.5 - START)] / (lag + 1)
        if total > most + _TIE:
            chosen, most = i, total
    for lag in range(len(work.owed)):
        work.owed[lag, int64(lags[work.sources[chosen], lag] + 0.5 - START)] -= mass
    return chosen
