"""The arrows of a diagram, and where their numbers go. Points are complex numbers."""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._utils.validation import Array
from skmarkov.plot._canvas import INK, Axes

LOOP_REACH = 2.05  # from a node's centre, in radii
_NUMBER_SIZES = (9, 8, 7, 6)


class Arrow(NamedTuple):
    curve: Array
    proba: float
    color: str
    is_loop: bool = False

    @property
    def text(self) -> str:
        return f"{self.proba:.2f}" if self.proba >= 0.01 else f"{self.proba:.1g}"


def arc(start: complex, end: complex, radius: float, n_nodes: int) -> Array:
    """Points on a curve from rim to rim, bent so that the way back takes the other side.

    In a crowded circle it also bends inward, to keep clear of the nodes that it passes.
    """
    t = np.linspace(0, 1, 201)
    is_side = abs(end - start) < 2.01 * np.sin(np.pi / n_nodes)
    # Diagonals meet at π / n_nodes, so their bend spaces the arrows evenly around a node.
    share = max(0.16, 0.22 / abs(end - start)) if is_side else np.tan(np.pi / 4 / n_nodes) / 2
    bend = 1j * (end - start) * share
    if n_nodes > 7:
        bend = 1j * (end - start) * min(0.16, 0.14 / abs(end - start))
        bend -= (start + end) / 2 * min(0.75, 0.8 * abs(end - start))
    curve = start + (end - start) * t + 2 * t * (1 - t) * bend
    return curve[np.minimum(abs(curve - start), abs(curve - end)) > 1.06 * radius]


def loop(centre: complex, radius: float) -> Array:
    """Points on a small circle outside the node, pointing away from the middle of the picture."""
    turn = np.exp(1j * np.linspace(np.pi, -np.pi, 101))
    curve = centre * (1 + radius * (LOOP_REACH - 0.68 + 0.62 * turn))
    return curve[abs(curve - centre) > 1.06 * radius]


def draw_arrow(ax: Axes, arrow: Arrow, top: float, scale: float) -> None:
    """The probability `top` gives the widest line, and a unit is `scale` points long."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    curve, width = arrow.curve, _width(arrow.proba / top)
    head = f"-|>,head_length={4.5 + width},head_width={2 + 0.4 * width}"
    # matplotlib aims the head along the last segment, so that must be as long as the head.
    far = abs(curve - curve[-1]) > (5 + 2 * width) / scale
    last = np.flatnonzero(far)[-1] if far.any() else len(curve) // 2
    path = Path(np.column_stack(xy(np.append(curve[: last + 1], curve[-1]))))
    style = {"color": arrow.color, "linewidth": width, "joinstyle": "miter", "capstyle": "butt"}
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle=head, **style))


def number_arrows(
    ax: Axes, arrows: list[Arrow], centres: Array, radius: float, scale: float
) -> bool:
    """Thread each number on its arrow, in a frame of that colour; say whether all found room."""
    rims = (centres[:, None] + radius * np.exp(2j * np.pi * np.linspace(0, 1, 90))).ravel()
    tries = []
    for size in _NUMBER_SIZES:
        places = _places(arrows, rims, size / scale, 1 / scale)
        tries.append((len(places), size, places))
        if len(places) == len(arrows):
            break
    _, size, places = max(tries)
    for i, place in places.items():
        box = {"boxstyle": "round,pad=0.18", "fc": "white", "ec": arrows[i].color, "lw": 0.9}
        ax.text(*xy(place), arrows[i].text, ha="center", va="center", size=size, bbox=box, zorder=5)
    return len(places) == len(arrows)


def explain_widths(ax: Axes, top: float) -> None:
    from matplotlib.lines import Line2D

    levels = [float(f"{top * share:.1g}") for share in (0.1, 0.4, 1)]
    keys = [Line2D([], [], color=INK, lw=_width(p / top), label=f"{p:g}") for p in levels]
    style = {"fontsize": 8, "title_fontsize": 8, "frameon": False, "borderaxespad": 0}
    ax.legend(handles=keys, title="Probability", loc="lower right", **style)


def xy(point: Any) -> tuple[Any, Any]:
    return point.real, point.imag


def _places(arrows: list[Arrow], rims: Array, em: float, point: float) -> dict[int, complex]:
    """The place of each number that can keep clear of all else, for a font `em` units high."""
    places: dict[int, complex] = {}
    halves = [em * complex(0.32 * len(arrow.text) + 0.05, 0.7) for arrow in arrows]
    heads = np.concatenate([x.curve[abs(x.curve - x.curve[-1]) < 9 * point] for x in arrows])
    for i, (arrow, half) in enumerate(zip(arrows, halves, strict=True)):
        if arrow.is_loop:  # it is too small to hold its number, which hangs on its far end
            apex = arrow.curve[abs(arrow.curve).argmax()]
            out = apex / abs(apex)
            places[i] = apex + out / max(abs(out.real) / half.real, abs(out.imag) / half.imag)
            continue
        spots = arrow.curve[::2, None]
        others = np.concatenate([rims, *(x.curve for x in arrows if x is not arrow)])
        gaps = [
            _gap(spots - others, half) - 1.5 * point,
            _gap(spots - heads, half) - 3 * point,
            *(_gap(spots - place, half + halves[j]) - point for j, place in places.items()),
        ]
        clearance = np.min(gaps, axis=0)
        # Among the places with room to spare, prefer the middle.
        off_middle = abs(np.linspace(-1, 1, len(spots)))
        best = (np.minimum(clearance, 8 * point) - 0.1 * point * off_middle).argmax()
        if clearance[best] > 0:
            places[i] = spots[best, 0]
    return places


def _gap(offsets: Array, half: complex) -> Array:
    """For each row, how far the nearest offset lies outside a box with this half diagonal."""
    return np.maximum(abs(offsets.real) - half.real, abs(offsets.imag) - half.imag).min(axis=1)


def _width(share: float) -> float:
    return 0.6 + 2.6 * share
