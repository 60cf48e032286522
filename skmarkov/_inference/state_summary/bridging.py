"""Gaps given both their sides: the steps of the clouds across them, recorded as a lattice."""

from collections.abc import Iterator

import numpy as np

from skmarkov._inference.lattice import Edges, Lattice
from skmarkov._inference.lattice_bridge import LatticeBridge
from skmarkov._inference.state_summary.clouds import Step
from skmarkov._inference.state_summary.filtering import StateSummaryFilter
from skmarkov._utils.segments import batches_of, list_ranges, segments_of
from skmarkov._utils.validation import Array, check_size

_BATCH = 2**14  # cells in one lattice, unless a single cluster of gaps has more
_EDGE_BYTES = 64  # while they are put in order


class StateSummaryBridge(LatticeBridge):
    """A gap is conditioned on the steps after it until all the lags are known again."""

    series: StateSummaryFilter

    @property
    def n_states(self) -> int:
        return self.series.past.n_states

    def _lattices(self, cells: Array, *, maximise: bool, whole: bool) -> Iterator[Lattice]:
        anchors = self.series.anchors(cells)
        is_last = np.diff(anchors, append=-1) != 0
        firsts, lasts = anchors[is_last], cells[is_last]
        ends = self.offsets[segments_of(self.offsets, lasts) + 1]
        lengths = np.minimum(lasts + 1 + self.series.past.n_lags, ends) - firsts
        for batch in batches_of(lengths, _BATCH) if len(cells) else []:
            layers = list_ranges(firsts[batch], lengths[batch])
            at, *edges = self._edges(layers, maximise)
            order, sizes = np.argsort(at, kind="stable"), np.zeros(len(layers), np.int32)
            np.maximum.at(sizes, at, edges[1] + 1)
            yield Lattice(
                Edges(*(each[order] for each in edges)),
                np.append(0, np.cumsum(np.bincount(at))),
                np.where(self.series.codes[layers] < 0, np.searchsorted(cells, layers), -1),
                np.isin(layers, firsts[batch]),
                sizes,
            )

    def _edges(self, layers: Array, maximise: bool) -> list[Array]:
        """The layer of each edge, and then the fields of `Edges`."""
        parts, n_edges = [], 0
        for step in self.series.steps(layers):
            parts.append(_numbered(step, layers, maximise))
            n_edges += len(step.links.sources)
            check_size("Bridging so long a gap", [n_edges], "Use causal=True.", _EDGE_BYTES)
            if step.forced.any() and self.first_impossible is None:
                self.first_impossible = int(step.before.anchors[step.forced.argmax()])
        return [np.concatenate(field) for field in zip(*parts, strict=True)]


def _numbered(step: Step, layers: Array, maximise: bool) -> list[Array]:
    links = step.links
    owners = step.before.owners[links.sources]
    numbers = [
        np.searchsorted(layers, step.before.cells)[owners],
        links.sources - step.before.firsts[owners],
        links.targets - step.after.firsts[owners],
        links.states,
    ]
    weights = links.chances if maximise else links.chances * links.boosts
    return [*(each.astype(np.int32) for each in numbers), weights]
