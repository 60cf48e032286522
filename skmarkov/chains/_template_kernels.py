"""The compiled scoring of many lag sets on one sample of windows."""

import math

import numpy as np

from skmarkov._utils.jit import helper, kernel
from skmarkov._utils.validation import Array


@kernel
def score_templates(
    columns: Array, counts: Array, n_states: int, templates: Array, keys: Array, table: Array,
    out: Array,
) -> None:  # fmt: skip
    """Write each template's log-likelihood and its number of observed parameters.

    Templates are rows of lags padded with 0. `keys[d]` numbers the windows by their next state and
    a template's first d lags, so a template reuses what it shares with the one before.
    """
    for window in range(len(counts)):
        keys[0, window] = columns[0, window]
    for i in range(len(templates)):
        lags, depth, n_contexts, shared = templates[i], 0, 1, i > 0
        while depth < len(lags) and lags[depth]:
            shared = shared and lags[depth] == templates[i - 1, depth]
            if not shared:
                column, shorter, longer = columns[lags[depth]], keys[depth], keys[depth + 1]
                for window in range(len(counts)):
                    longer[window] = shorter[window] * np.uint32(n_states) + column[window]
            depth, n_contexts = depth + 1, n_contexts * n_states
        for cell in range(n_contexts * n_states):
            table[cell] = 0
        cells = keys[depth]
        for window in range(len(counts)):
            table[cells[window]] += counts[window]
        out[0, i], out[1, i] = _fit(table, n_contexts, n_states)


@helper
def _fit(table: Array, n_contexts: int, n_states: int) -> tuple[float, int]:
    log_likelihood, n_parameters = 0.0, 0
    for context in range(n_contexts):
        total = 0
        for state in range(n_states):
            total += table[state * n_contexts + context]
        for state in range(n_states if total else 0):
            count = table[state * n_contexts + context]
            if count:
                log_likelihood += count * math.log(count / total)
                n_parameters += 1
        n_parameters -= total > 0
    return log_likelihood, n_parameters
