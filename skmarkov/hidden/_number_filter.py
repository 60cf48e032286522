"""Passes over numbers with hidden states."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._distributions.regimes import CountMomentMixture, MomentMixture, NormalMixture
from skmarkov._inference.dense.trellis import Trellis, make_trellis
from skmarkov._utils.validation import Array, check_size
from skmarkov.hidden._number_series import Outputs, Series


@dataclass(frozen=True)
class NumberFilter:
    series: Series

    def run(self, origins: Array | None = None, **wanted: Any) -> Outputs:
        """`wanted` are fields of the result, which come in to be filled."""
        from skmarkov.hidden._number_kernels import sweep

        n_hidden, width, size = self.series.slopes.shape[1:]
        shape = [
            2,
            width if "with_moments" in wanted else 1,
            0 if origins is None else len(origins),
        ]
        check_size("These predictions", [*shape, n_hidden], "Ask for fewer rows at a time.")
        out = Outputs.of(self.series, origins, **wanted)
        sweep(self.series, np.zeros((4, n_hidden, size + 1, size + 1)), np.empty(n_hidden), out)
        return out

    def beliefs_at(self, steps: Array) -> Array:
        """Of the hidden state and the lags at ascending steps, given the steps before."""
        shape = (len(steps), *self.series.beliefs.shape[1:])
        check_size("The pasts of these sequences", shape, "Use fewer at a time, or remember=False.")
        return self.run(steps, beliefs=np.empty(shape)).beliefs

    def mixture(self, proba: Array, means: Array, variances: Array) -> MomentMixture:
        is_count = self.series.is_count
        if not np.isfinite(variances).all() or (is_count and variances.max(initial=0) > RUNAWAY):
            raise explosion_error()
        return (CountMomentMixture if is_count else NormalMixture)(proba, means, variances)

    @cached_property
    def trellis(self) -> Trellis:
        """On the hidden states, with each step's likelihood given the past."""
        series = self.series
        shape = (len(series.kinds), series.matrices.shape[1])
        check_size("Smoothing these steps", shape, "Pass a part of them at a time.")
        logs = self.run(by_state=np.zeros(shape)).by_state
        is_possible = logs > -np.inf
        logs -= logs.max(axis=1, keepdims=True, initial=-1e300)
        table = np.exp(np.maximum(logs, -500, out=logs), out=logs)
        table *= is_possible | ~is_possible.any(axis=1, keepdims=True)
        return make_trellis(
            series.beliefs[:, :, 0, 0], series.matrices, table, np.arange(len(table)),
            series.offsets, openings=series.openings, moves=series.kinds,
        )  # fmt: skip


def explosion_error() -> ValueError:
    return ValueError(
        "The model is explosive: its values grow beyond what can be computed. Ask for fewer steps, "
        "or fit it to differences or logarithms."
    )
