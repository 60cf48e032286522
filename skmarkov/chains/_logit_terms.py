"""The terms of `LogisticChain`: from pasts to the rows of its design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skmarkov._inference.sparse.trie import Trie
from skmarkov._inference.state_summary.past import Past
from skmarkov._regression.multinomial import Choices
from skmarkov._regression.terms import LOG_POSITION, POSITION, Cases, Term, covariate, harmonics
from skmarkov._series.cycles import Calendar
from skmarkov._series.sampling import sampled
from skmarkov._series.setting import Covariate, Setting
from skmarkov._utils.validation import Array
from skmarkov._utils.weighted import centres_and_spreads
from skmarkov.chains._logit_coding import INTERCEPT, Block, Coding

MANY_STATES = 64  # beyond, a table of coefficients for pairs of states is mostly empty
_SHORT_CONTEXT = 2
_TYPICAL_RATE = 0.9  # the shares at the nearest rate also get a coefficient for each state
_CENTRE_ROWS = 25_000
_RUN = Term("run", ["log_run_length"], lambda x: np.log(np.maximum(x.run_lengths, 1)))


@dataclass(frozen=True)
class LogitTerms:
    """Without a penalty, only those that the data can tell apart."""

    past: Past
    order: int
    states: Array
    overall: Array
    calendar: Calendar
    covariates: Sequence[Covariate]
    trie: Trie | None
    is_penalised: bool
    scaling: dict[str, tuple[Array, Array]]  # the centre and scale of some terms

    @cached_property
    def blocks(self) -> list[Block]:
        """In the order of the weights: the plain numbers first."""
        is_rich = self.is_penalised
        blocks, crosses = [Block(INTERCEPT, 0, "intercept")], is_rich and self.order
        for lag in range(1, self.order + 1):
            blocks.append(Block(INTERCEPT, lag, f"lag_{lag}", "same_as_lag" if is_rich else None))
        if self.past.rates and self.order:
            stay = "run_length:same_as_lag_1" if is_rich else None
            blocks.append(Block(_RUN, 1, "run_length:lag_1", stay))
        if self.past.rates and is_rich and len(self.states) <= MANY_STATES:
            labels = [f"log_share_of_{state}" for state in self.states.tolist()]
            rate = np.abs(np.subtract(self.past.rates, _TYPICAL_RATE)).argmin()
            blocks.append(
                Block(Term("shares", labels, lambda x: x.log_shares[rate].T), 0, "shares")
            )
        for i, cycle in enumerate(self.calendar.cycles):
            blocks.append(Block(waves := harmonics(self.calendar, i), 0, cycle.name))
            blocks += [Block(waves, 1, f"{cycle.name}:lag_1")] if crosses else []
        for name, term in self._others():
            blocks.append(Block(term, 0, name))
            blocks += [Block(term, 1, None, f"{name}:same_as_lag_1")] if crosses else []
        return sorted(blocks, key=lambda block: not block.is_dense)

    @cached_property
    def coding(self) -> Coding:
        names = [f"log_share_{rate:g}" for rate in self.past.rates]
        names += [f"log_smoothed_{depth}" for depth in self.depths]
        return Coding(self.blocks, names, self.states, self.overall, self.is_penalised)

    @property
    def depths(self) -> list[int]:
        """Of the smoothed chain's terms."""
        if self.trie is None or not self.trie.depth:
            return []
        return sorted({min(_SHORT_CONTEXT, self.trie.depth), self.trie.depth})

    @property
    def n_numbers(self) -> int:
        """That `Choices` hold for a case."""
        n_shared = (len(self.past.rates) + len(self.depths)) * len(self.states)
        n_codes = sum(block.is_indicator for block in self.blocks)
        return sum(len(x.labels) for x in self._numeric) + 2 * n_codes + n_shared + 4

    def named(self, weights: Array) -> dict[str, Array]:
        """The rows of each block."""
        ends = np.cumsum([block.n_rows(len(self.states)) for block in self.blocks])
        return dict(zip((x.name for x in self.blocks), np.split(weights, ends[:-1]), strict=True))

    @cached_property
    def folding(self) -> Any:
        """Sparse, from the rows of the blocks' weights to those that `Choices` take.

        The cases are grouped by their first lag, so a number's products with it cost nothing.
        """
        numbers, groups = self._number_rows, np.arange(self._n_groups)
        n_numbers, rows, columns = sum(map(len, numbers.values())), [], []
        n_rows, n_columns = n_numbers * len(groups), 0
        for block in self.blocks:
            own = n_columns + np.arange(size := block.n_rows(len(self.states)))
            if block.is_indicator:
                rows.append(n_rows + np.arange(size))
            else:
                rows.append((numbers[block.term.name][:, None] + n_numbers * groups).ravel())
            columns.append(own.repeat(len(rows[-1]) // size) if size else own)
            n_rows, n_columns = n_rows + size * block.is_indicator, n_columns + size
        at = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(at[0])), at), (n_rows, n_columns))

    @cached_property
    def to_weights(self) -> Any:
        """Sparse, from the parameters to the flattened weights of `Choices`."""
        folding = sparse.kron(self.folding, sparse.eye_array(len(self.states)))
        return sparse.csr_array(folding @ self.coding.to_weights)

    def scaling_of(self, setting: Setting, cells: Array, counts: Array) -> dict[str, Any]:
        """A covariate is standardised, and every other number but a wave is centred."""
        panel, scaling, others = setting.panel, {}, []
        steps = cells % panel.layout.n_steps
        for term in self._numeric[1:]:
            if term.name.startswith("exog"):
                centre, spread = centres_and_spreads(term.values(Cases(setting, steps)), counts)
                scaling[term.name] = centre, np.where(np.isinf(spread), 1.0, spread)
            elif not term.name.startswith("cycle"):
                scaling[term.name] = np.zeros(len(term.labels)), np.ones(1)
                others.append(term)
        # A centre only keeps the intercept small, so a sample will do.
        picks = np.searchsorted(cells, sampled(panel, cells, _CENTRE_ROWS) if others else [])
        shares = counts[picks] / counts[picks].sum()
        for at, pasts in self.past.over(panel, cells[picks]):
            cases = Cases(setting, steps[picks[at]], self.past, pasts, self.overall)
            for term in others:
                scaling[term.name][0][:] += shares[at] @ term.values(cases)
        return scaling

    def choices(
        self, setting: Setting, pasts: Array, steps: Array, own: Any = None, dtype: Any = float
    ) -> tuple[Any, Choices]:
        """The order that groups the cases, and their terms in that order.

        `own` holds their states if the smoothed chain has counted them.
        """
        order: Any = slice(None)
        bounds = [0, len(steps)]
        if self._n_groups > 1:
            newest = pasts[:, : self.past.width - self.past.n_lags + 1]
            groups = Cases(setting, steps, self.past, newest).lags[:, 0].astype(np.int16)
            order = np.argsort(groups, kind="stable")
            bounds = [0, *np.bincount(groups, None, self._n_groups).cumsum().tolist()]
            pasts = pasts.take(order, axis=0)
        cases = Cases(setting, steps[order], self.past, pasts, self.overall.astype(dtype))
        shared = self._shared(cases, None if own is None else own[order])
        return order, Choices(self._numbers(cases), bounds, self._indicators(cases), shared)

    def _numbers(self, cases: Cases) -> Array:
        rows = self._number_rows
        out = np.empty((sum(map(len, rows.values())), len(cases.steps)), cases.overall.dtype)
        for term in self._numeric:
            values, units = term.values(cases), self.scaling.get(term.name)
            out[rows[term.name]] = (values if units is None else (values - units[0]) / units[1]).T
        return out

    def _indicators(self, cases: Cases) -> Any:
        blocks, n, size = [x for x in self.blocks if x.is_indicator], len(cases.steps), 0
        columns = np.empty((n, len(blocks)), np.int32)
        for column, block in zip(columns.T, blocks, strict=True):
            codes: Any = 0 if block.term is INTERCEPT else block.term.read(cases)
            if block.lag:
                codes = codes * (len(self.states) + 2) + cases.lags[:, block.lag - 1]
            column[:], size = size + codes, size + block.n_rows(len(self.states))
        ones, starts = np.ones(columns.size, cases.overall.dtype), np.arange(n + 1, dtype=np.int32)
        return sparse.csr_array((ones, columns.ravel(), starts * len(blocks)), (n, size))

    def _shared(self, cases: Cases, own: Array | None) -> Array:
        parts, lags, dtype = [cases.log_shares], self.past.lags(cases.pasts), cases.overall.dtype
        for depth in self.depths:
            assert self.trie is not None
            proba = self.trie.proba(lags[:, :depth], len(self.states), own).T.astype(dtype, "C")
            parts.append(np.log(np.maximum(proba, np.finfo(dtype).tiny))[None])
        return np.concatenate(parts)

    @cached_property
    def _numeric(self) -> list[Term]:
        return list({x.term.name: x.term for x in self.blocks if x.term.table is None}.values())

    @cached_property
    def _number_rows(self) -> dict[str, Array]:
        ends = np.cumsum([len(term.labels) for term in self._numeric])
        pairs = zip(self._numeric, ends, strict=True)
        return {term.name: np.arange(end - len(term.labels), end) for term, end in pairs}

    @cached_property
    def _n_groups(self) -> int:
        crosses = any(block.lag and not block.is_indicator for block in self.blocks)
        return len(self.states) + 2 if crosses else 1

    def _others(self) -> Iterator[tuple[str, Term]]:
        """The position and the covariates, each with the name of its penalty."""
        if self.calendar.n_positions:
            yield "log_position", LOG_POSITION
        if self.is_penalised and (n := self.calendar.n_common):
            labels, table = [f"position={i}" for i in range(n)], np.eye(n + 1, n)
            term = Term("position", labels, lambda x: np.minimum(POSITION.read(x), n), table)
            yield "position", term
        for i, each in enumerate(self.covariates):
            kept = np.arange(np.size(each.typical)) if self.is_penalised else None
            yield f"exog {each.name}", covariate(i, each, kept)
