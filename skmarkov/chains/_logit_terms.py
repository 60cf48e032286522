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
        return sum(len(x.labels) for x in self._numeric) + 2 * len(self._coded) + n_shared + 4

    @cached_property
    def folding(self) -> Any:
        """Sparse, from the rows of the blocks' weights to those that `Choices` take.

        The cases are grouped by their first lag, so a number's products with it cost nothing.
        """
        firsts = np.cumsum([0, *(len(x.labels) for x in self._numeric)])
        places, groups = (
            dict(zip((x.name for x in self._numeric), firsts, strict=False)),
            self._groups,
        )
        rows, columns, row, column = [], [], len(groups) * firsts[-1], 0
        for block in self.blocks:
            size = self._n_codes(block)
            if any(block is each for each in self._coded):
                rows.append(row + np.arange(size))
                columns.append(column + np.arange(size))
                row += size
            else:
                own = np.c_[: len(block.term.labels)]
                rows.append(places[block.term.name] + own + firsts[-1] * groups)
                columns.append(
                    column + (own * len(groups) + groups if block.lag else own + 0 * groups)
                )
            column += size
        at = tuple(np.concatenate(each, axis=None) for each in (rows, columns))
        return sparse.csr_array((np.ones(len(at[0])), at), (row, column))

    @cached_property
    def to_weights(self) -> Any:
        """Sparse, from the parameters to the flattened weights of `Choices`."""
        folding = sparse.kron(self.folding, sparse.eye_array(len(self.states)))
        return sparse.csr_array(folding @ self.coding.to_weights)

    def scaling_of(self, setting: Setting, cells: Array, counts: Array) -> dict[str, Any]:
        """Every number but a wave is centred, and a covariate is standardised."""
        panel, scaling = setting.panel, {}
        steps, shares = cells % panel.layout.n_steps, counts / counts.sum()
        own = [x for x in self._numeric[1:] if not x.name.startswith("cycle")]
        for term in (x for x in own if x.name.startswith("exog")):
            centre, spread = centres_and_spreads(term.values(Cases(setting, steps)), counts)
            scaling[term.name] = centre, np.where(np.isinf(spread), 1.0, spread)
        # A centre only keeps the intercept small, so rows from all over the panel stand for all.
        own = [x for x in own if x.name not in scaling]
        picks = np.searchsorted(cells, sampled(panel, cells, _CENTRE_ROWS)) if own else cells[:0]
        sums: list[Any] = [0.0] * len(own)
        for at, pasts in self.past.over(panel, cells[picks]):
            cases = Cases(setting, steps[picks[at]], self.past, pasts, self.overall)
            sums = [
                x + shares[picks[at]] @ term.values(cases)
                for x, term in zip(sums, own, strict=True)
            ]
        return scaling | {
            x.name: (s / shares[picks].sum(), np.ones(1)) for x, s in zip(own, sums, strict=True)
        }

    def choices(
        self, setting: Setting, pasts: Array, steps: Array, own: Any = None, dtype: Any = float
    ) -> tuple[Any, Choices]:
        """The order that groups the cases, and their terms in that order.

        `own` holds their states if the smoothed chain has counted them.
        """
        n, n_states, order, bounds = len(steps), len(self.states), slice(None), [0, len(steps)]
        if len(self._groups) > 1:
            groups = Cases(
                setting, steps, self.past, pasts[:, : -self.past.n_lags + 1 or None]
            ).lags
            order = np.argsort(groups[:, 0].astype(np.int16), kind="stable")
            bounds = [0, *np.cumsum(np.bincount(groups[:, 0], None, len(self._groups))).tolist()]
            pasts = pasts.take(order, axis=0)
        cases = Cases(setting, steps[order], self.past, pasts, self.overall.astype(dtype))
        numbers, first = np.empty((sum(len(x.labels) for x in self._numeric), n), dtype), 0
        for term in self._numeric:
            values = term.values(cases)
            if term.name in self.scaling:
                values = (values - self.scaling[term.name][0]) / self.scaling[term.name][1]
            numbers[first : first + len(term.labels)], first = values.T, first + len(term.labels)
        columns, first = np.empty((n, len(self._coded)), np.int32), 0
        for column, block in zip(columns.T, self._coded, strict=True):
            codes = 0 if block.term.table is None else block.term.read(cases)
            codes = codes * (n_states + 2) + cases.lags[:, block.lag - 1] if block.lag else codes
            column[:], first = first + codes, first + self._n_codes(block)
        starts = np.arange(n + 1, dtype=np.int32) * columns.shape[1]
        ones = np.ones(columns.size, dtype), columns.ravel(), starts
        shared = np.empty((len(self.past.rates) + len(self.depths), n_states, n), dtype)
        shared[: len(self.past.rates)] = cases.log_shares
        if self.trie is not None and self.depths:
            lags, own = self.past.lags(pasts), None if own is None else own[order]
            for term, depth in zip(shared[len(self.past.rates) :], self.depths, strict=True):
                term[:] = self.trie.proba(lags[:, :depth], n_states, own).T
                np.log(np.maximum(term, np.finfo(dtype).tiny, out=term), out=term)
        return order, Choices(numbers, bounds, sparse.csr_array(ones, (n, first)), shared)

    @cached_property
    def _numeric(self) -> list[Term]:
        return list({x.term.name: x.term for x in self.blocks if x.term.table is None}.values())

    @cached_property
    def _coded(self) -> list[Block]:
        """The blocks that have a single 1 for each case."""
        return [
            x for x in self.blocks if x.term.table is not None or (x.term is INTERCEPT and x.lag)
        ]

    @cached_property
    def _groups(self) -> Array:
        crosses = any(
            x.lag and x.term.table is None and x.term is not INTERCEPT for x in self.blocks
        )
        return np.arange(len(self.states) + 2 if crosses else 1)

    def _n_codes(self, block: Block) -> int:
        """Its rows of the weights."""
        table = block.term.table
        size = len(block.term.labels) if table is None else table.shape[0]
        return size * (len(self.states) + 2 if block.lag else 1)

    def _others(self) -> Iterator[tuple[str, Term]]:
        """The position and the covariates, each with the name of its penalty."""
        if self.calendar.n_positions:
            yield "log_position", LOG_POSITION
        if self.is_penalised and (n := self.calendar.n_common):
            labels, table = [f"position={i}" for i in range(n)], np.eye(n + 1, n)
            yield (
                "position",
                Term("position", labels, lambda x: np.minimum(POSITION.read(x), n), table),
            )
        for i, each in enumerate(self.covariates):
            has_all = self.is_penalised and each.levels is not None
            yield (
                f"exog {each.name}",
                covariate(i, each, np.arange(np.size(each.levels)) if has_all else None),
            )
