"""The terms of `LogisticChain`: from pasts to the rows of its design.

A state's score is a row of inputs times that state's column of *weights*, plus a few *shared* terms
that differ by state and have one parameter each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._inference.sparse.trie import Trie
from skmarkov._inference.state_summary.columns import RUN
from skmarkov._inference.state_summary.past import Past
from skmarkov._series.cycles import Calendar
from skmarkov._series.setting import Covariate, Setting
from skmarkov._utils.codes import START
from skmarkov._utils.validation import Array
from skmarkov.chains._logit_coding import INTERCEPT, Block, Coding, Input

MANY_STATES = 64  # beyond, a table of coefficients for pairs of states is mostly empty
_SHORT_CONTEXT = 2
_TYPICAL_RATE = 0.9  # the shares at the nearest rate also get a coefficient for each state


class Rows(NamedTuple):
    dense: Array  # (n_dense, n)
    spread: Any  # sparse, (n, n_others)
    shared: Array  # (n_shared, n_states, n)


@dataclass(frozen=True)
class Terms:
    """Without a penalty, only those that the data can tell apart."""

    past: Past
    order: int
    states: Array
    overall: Array
    calendar: Calendar
    covariates: list[Covariate]
    trie: Trie | None
    is_penalised: bool
    scaling: dict[str, tuple[Array, Array]]  # the centre and scale of some inputs

    @cached_property
    def blocks(self) -> list[Block]:
        """The dense ones first."""
        one, is_rich = Input(INTERCEPT, [""]), self.is_penalised
        blocks, crosses = [Block(one, 0, INTERCEPT)], is_rich and self.order
        for lag in range(1, self.order + 1):
            blocks.append(Block(one, lag, f"lag_{lag}", "same_as_lag" if is_rich else None))
        if self.past.rates and self.order:
            stay = "run_length:same_as_lag_1" if is_rich else None
            blocks.append(Block(Input("run", ["log_run_length"]), 1, "run_length:lag_1", stay))
        if self.past.rates and is_rich and len(self.states) <= MANY_STATES:
            labels = [f"log_share_of_{state}" for state in self.states.tolist()]
            blocks.append(Block(Input("shares", labels), 0, "shares"))
        for cycle in self.calendar.each:
            waves = Input(f"cycle {cycle.name}", cycle.labels)
            blocks.append(Block(waves, 0, cycle.name))
            blocks += [Block(waves, 1, f"{cycle.name}:lag_1")] if crosses else []
        for name, each in self._others():
            blocks.append(Block(each, 0, name))
            blocks += [Block(each, 1, None, f"{name}:same_as_lag_1")] if crosses else []
        return sorted(blocks, key=lambda block: not block.is_dense)

    @cached_property
    def coding(self) -> Coding:
        return Coding(self.blocks, self.shared_names, self.states, self.overall, self.is_penalised)

    @property
    def shared_names(self) -> list[str]:
        names = [f"log_share_{rate:g}" for rate in self.past.rates]
        return names + [f"log_smoothed_{depth}" for depth in self._depths]

    @property
    def bytes_per_row(self) -> int:
        sizes = (1 if x.input.typical is not None else len(x.input.labels) for x in self.blocks)
        return 12 * sum(sizes) + 8 * len(self.shared_names) * len(self.states) + 24

    def inputs(
        self, setting: Setting, pasts: Array, steps: Array, log_shares: Array
    ) -> dict[str, Array]:
        """Before scaling."""
        found = {
            INTERCEPT: np.ones((len(steps), 1)),
            "run": np.log(np.maximum(pasts[:, RUN, None], 1)),
        }
        if self.past.rates:
            found["shares"] = log_shares[
                :, np.abs(np.subtract(self.past.rates, _TYPICAL_RATE)).argmin()
            ]
        for cycle, waves in zip(self.calendar.each, setting.harmonics(steps), strict=True):
            found[f"cycle {cycle.name}"] = waves
        if setting.positions is not None:
            found["log position"] = np.log1p(setting.positions[steps, None])
            found["position"] = np.minimum(setting.positions[steps], self.calendar.n_common)
        for i, values in enumerate(setting.values(steps)):
            found[f"exog {i}"] = values[:, None] if values.dtype.kind == "f" else values
        return found

    def scaling_of(self, setting: Setting, cells: Array) -> dict[str, tuple[Array, Array]]:
        """Every number but a wave is centred, and a covariate is standardised."""
        keys = {block.input.key for block in self.blocks if block.input.typical is None}
        keys = {key for key in keys if key != INTERCEPT and not key.startswith("cycle")}
        panel = setting.panel
        origins: dict[str, Array] = {}
        sums: dict[str, Any] = dict.fromkeys(sorted(keys), 0.0)
        weights = panel.weights_at(cells) / panel.weights_at(cells).sum()
        for at, pasts in self.past.over(panel, cells) if keys else ():
            inputs = self.inputs(
                setting, pasts, cells[at] % panel.layout.n_steps, self.log_shares(pasts)
            )
            for key in keys:
                # Moments about the first value lose no digits to a large mean.
                moves = inputs[key] - origins.setdefault(key, inputs[key][0])
                sums[key] += np.stack([weights[at] @ moves, weights[at] @ moves**2])
        scaling = {}
        for key, (mean, square) in sums.items():
            spread = np.sqrt(np.maximum(square - mean**2, 0)) * key.startswith("exog")
            scaling[key] = origins[key] + mean, np.where(spread > 0, spread, 1.0)
        return scaling

    def log_shares(self, pasts: Array) -> Array:
        return np.log(self.past.shares(pasts, self.overall) / self.overall)

    def rows(self, setting: Setting, pasts: Array, steps: Array, own: Array | None = None) -> Rows:
        """`own` holds the rows' states if the smoothed chain has counted them."""
        n_states, lags, log_shares = len(self.states), self.past.lags(pasts), self.log_shares(pasts)
        inputs = self.inputs(setting, pasts, steps, log_shares)
        for key, (centre, scale) in self.scaling.items():
            inputs[key] = (inputs[key] - centre) / scale
        places = np.where(lags >= 0, lags, n_states + (lags != START))
        dense, columns, values, width = [], [np.empty((len(steps), 0), int)], [lags[:, :0]], 0
        for block in self.blocks:
            given, size = inputs[block.input.key], len(block.input.labels)
            if block.is_dense:
                dense.append(given.T)
                continue
            is_code, stride = given.ndim == 1, n_states + 2 if block.lag else 1
            levels = given[:, None] if is_code else np.arange(size)
            columns.append(
                width + levels * stride + (places[:, block.lag - 1, None] if block.lag else 0)
            )
            values.append(np.ones((len(steps), 1)) if is_code else given)
            width += (size + is_code) * stride
        indices, data = np.hstack(columns, dtype=np.int32), np.hstack(values, dtype=float)
        starts = np.arange(len(steps) + 1, dtype=np.int32) * indices.shape[1]
        spread = sparse.csr_array((data.ravel(), indices.ravel(), starts), (len(steps), width))
        shared = np.empty((len(self.shared_names), n_states, len(steps)))
        shared[: len(self.past.rates)] = log_shares.transpose(1, 2, 0)
        for term, depth in zip(shared[len(self.past.rates) :], self._depths, strict=True):
            assert self.trie is not None
            np.log(self.trie.proba(lags[:, :depth], n_states, own).T, out=term)
        return Rows(np.vstack(dense), spread, shared)

    @property
    def _depths(self) -> list[int]:
        """Of the smoothed chain's terms."""
        if self.trie is None or not self.trie.depth:
            return []
        return sorted({min(_SHORT_CONTEXT, self.trie.depth), self.trie.depth})

    def _others(self) -> Iterator[tuple[str, Input]]:
        """The position and the covariates, each with the name of its penalty."""
        if self.calendar.n_positions:
            yield "log_position", Input("log position", ["log_position"])
        if self.is_penalised and (n := self.calendar.n_common):
            yield "position", Input("position", [f"position={i}" for i in range(n)], np.zeros(n))
        for i, (name, levels, typical) in enumerate(self.covariates):
            if levels is None:
                yield f"exog {name}", Input(f"exog {i}", [str(name)])
            else:
                yield (
                    f"exog {name}",
                    Input(f"exog {i}", [f"{name}={x}" for x in levels.tolist()], typical),
                )
