"""Moving a `Past` on."""

from skmarkov._inference.state_summary.columns import COUNTS, RUN, RUNNER
from skmarkov._utils.codes import MISSING
from skmarkov._utils.jit import int64, kernel, short_loops, subroutine
from skmarkov._utils.search_kernels import lower_bound
from skmarkov._utils.validation import Array

_FORGOTTEN = 1e-30  # smaller counts would decay into slow subnormal numbers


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
