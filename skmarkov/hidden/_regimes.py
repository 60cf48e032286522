"""What the processes of hidden states share."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.process import Process
from skmarkov._utils.segments import within_segments
from skmarkov._utils.validation import Array


class HiddenRegime(NamedTuple):
    """Each array of `emission` has a first axis for the steps known of the sequence, 0 to `order`.

    Before the last of these a value has too short a past, and does not depend on the hidden state.
    """

    initial: Array
    matrix: Array
    emission: tuple[Array, ...]

    @property
    def order(self) -> int:
        return len(self.emission[0]) - 1


def stacked(regimes: list[HiddenRegime]) -> list[Array]:
    """The arrays of all the emissions, with a first axis for the `kinds_of` step."""
    return [np.concatenate(each) for each in zip(*(x.emission for x in regimes), strict=True)]


def depths_of(process: Process) -> Array:
    """How many steps precede each, up to the order."""
    offsets, order = process.panel.layout.offsets, process.regimes[0].order
    if not order:
        return np.zeros(offsets[-1], np.int32)
    depths = within_segments(offsets)
    if (carried := process.panel.carried.get("depth")) is not None:
        depths += np.nan_to_num(carried[0]).astype(int).repeat(np.diff(offsets))
    return np.minimum(depths, order).astype(np.int32)


def kinds_of(process: Process) -> Array:
    """For each step, ``regime * (order + 1) + depth``."""
    kinds = depths_of(process)
    if process.schedule is not None:
        kinds += process.schedule.regimes.astype(np.int32) * (process.regimes[0].order + 1)
    return kinds


def check_alike(processes: list[Any]) -> None:
    """Before they take turns."""
    sizes = {(len(each.regimes[0].matrix), each.regimes[0].order) for each in processes}
    if len(sizes) > 1 or len(set(map(type, processes))) > 1:
        raise ValueError(
            "The seasons' models must have the same emission, n_hidden and order, so that a hidden "
            f"state can pass from one to the next; got (n_hidden, order) of {sorted(sizes)}."
        )
