"""The states on a circle, joined by arrows."""

import textwrap
from typing import Any

import numpy as np

from skmarkov._utils.validation import Array, check_integer
from skmarkov.analysis._chain import as_chain
from skmarkov.plot._canvas import BLUE, INK, LETTER, Axes, as_text, get_axes, size_in_points

_MOST_NODES = 64
_MOST_NUMBERED = 16  # arrows between states; more numbers would cover one another
_BEND = 0.18
_LOOP_REACH = 2.05  # from a node's centre, in radii


def state_diagram(chain: Any, *, max_arrows: int = 40, ax: "Axes | None" = None) -> Axes:
    """Draw the states as circles and the transitions as arrows, wider when more probable.

    A model of higher order is drawn as the chain between its contexts, oldest state first. An
    absorbing state is orange and has a heavy outline. A few arrows carry their probabilities;
    many get a legend of widths.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1. It may have up
        to 64 states or contexts.
    max_arrows : int, default=40
        Draw only this many moves between different states, the most probable ones. A caption says
        so when some are left out.
    ax : matplotlib Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from skmarkov import plot
    >>> ax = plot.state_diagram([[0.9, 0.1], [0.4, 0.6]])
    >>> sorted(text.get_text() for text in ax.texts)
    ['0', '0.10', '0.40', '0.60', '0.90', '1']
    """
    check_integer("max_arrows", max_arrows, 1)
    nodes = as_chain(chain)
    n_nodes = len(nodes.labels)
    if n_nodes > _MOST_NODES:
        raise ValueError(
            f"A diagram holds up to {_MOST_NODES} states or contexts, but this chain has "
            f"{n_nodes}. Use plot.transition_matrix."
        )
    matrix = nodes.matrix.toarray()
    stays, moves = matrix.diagonal(), matrix * (1 - np.eye(n_nodes))
    pairs = np.argwhere(moves)
    shown = pairs[np.argsort(-moves[moves > 0], kind="stable")[:max_arrows]]
    numbered = len(shown) <= _MOST_NUMBERED and n_nodes <= 9

    side = float(np.clip(3.8 + 0.3 * n_nodes, 5, 8))
    ax = get_axes(ax, side, side if n_nodes > 2 else 2.2)
    # Points are complex numbers: clockwise from the left for two states, else from the top.
    first = np.pi if n_nodes <= 2 else np.pi / 2 + np.pi / 4 * (n_nodes == 4)
    centres = np.exp(1j * (first - 2 * np.pi * np.arange(n_nodes) / n_nodes))
    radius = min(0.34, 0.55 * np.sin(np.pi / max(n_nodes, 2)))
    _draw_nodes(ax, centres, radius, as_text(nodes.labels), ~moves.any(axis=1), numbered)

    top = 1.0 if numbered else matrix.max()
    for i, j in shown:
        curve = _arc(centres[i], centres[j], radius, inward=n_nodes > 7)
        _draw_arrow(ax, curve, matrix[i, j], top, numbered)
    for i in np.flatnonzero(stays):
        _draw_arrow(ax, _loop(centres[i], radius), stays[i], top, numbered, at=0.5)
    if not numbered:
        _explain_widths(ax, top)
    if len(shown) < len(pairs):
        ax.set_xlabel(f"The {len(shown)} most probable of {len(pairs)} moves between states")
    return ax


def _draw_nodes(
    ax: Axes, centres: Array, radius: float, names: list[str], absorbing: Array, numbered: bool
) -> None:
    """Set the frame, and name each node inside its circle if all names fit, else outside."""
    from matplotlib.patches import Circle

    flat, corner = len(centres) <= 2, np.abs(_xy(centres)).max()
    extent = corner * (1 + _LOOP_REACH * radius) + 0.28 * numbered + 0.02
    points = size_in_points(ax)[0] if flat else size_in_points(ax).min()
    # A dollar sign must not be parted from the backslash that escapes it.
    wrapped = [as_text(textwrap.wrap(name.replace(r"\$", "$"), 12)) or [""] for name in names]
    across = max(np.hypot(LETTER * max(map(len, each)), 1.1 * len(each)) for each in wrapped)
    size = min(points * radius / extent / across, 11)
    inside = size >= 6.5 or numbered  # outside, names would leave no room for the numbers
    if not inside:
        size = float(np.clip(points / len(centres), 6, 9))
        extent = 1 + _LOOP_REACH * radius
        extent /= max(1 - 2 * LETTER * size * max(map(len, names)) / points, 0.45)
    height = 1.5 * radius if flat else extent
    # An odd number of nodes leaves the bottom of the circle empty.
    spare = (centres.imag.max() + centres.imag.min()) * numbered
    ax.set(xlim=(-extent, extent), ylim=(spare - height, height))
    ax.set(aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_visible(False)

    for centre, name, lines, ends in zip(centres, names, wrapped, absorbing, strict=True):
        face, edge = ("#FAE3B0", 2.2) if ends else ("#DCECF7", 0.9)
        ax.add_patch(Circle(_xy(centre), radius, fc=face, ec=INK, lw=edge, zorder=3))
        if inside:
            ax.text(*_xy(centre), "\n".join(lines), ha="center", va="center", size=size, zorder=4)
            continue
        angle, left = np.angle(centre, deg=True), centre.real < -1e-9
        place = centre * (1.04 + _LOOP_REACH * radius)
        style = {"rotation": angle + 180 * left, "rotation_mode": "anchor", "size": size}
        ax.text(*_xy(place), name, ha="right" if left else "left", va="center", **style)


def _arc(start: complex, end: complex, radius: float, *, inward: bool) -> Array:
    """Points on a curve from rim to rim, bent so that the way back takes the other side.

    In a crowded circle it also bends `inward`, to keep clear of the nodes that it passes.
    """
    t = np.linspace(0, 1, 201)
    bend = 1j * (end - start) * min(_BEND, 0.22 / abs(end - start))
    if inward:
        bend = bend / 2 - (start + end) / 2 * min(0.75, 0.8 * abs(end - start))
    curve = start + (end - start) * t + 2 * t * (1 - t) * bend
    return curve[np.minimum(abs(curve - start), abs(curve - end)) > 1.06 * radius]


def _loop(centre: complex, radius: float) -> Array:
    """Points on a small circle outside the node, pointing away from the middle of the picture."""
    turn = np.exp(1j * np.linspace(np.pi, -np.pi, 101))
    curve = centre * (1 + radius * (_LOOP_REACH - 0.68 + 0.62 * turn))
    return curve[abs(curve - centre) > 1.06 * radius]


def _draw_arrow(
    ax: Axes, curve: Array, proba: float, top: float, numbered: bool, at: float = 0.27
) -> None:
    """The number goes at the share `at` of the way: off the middle, where diagonals cross."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    width = _width(proba / top)
    head = f"-|>,head_length={4.5 + width},head_width={2 + 0.4 * width}"
    # matplotlib aims the head along the last segment, so that must be as long as the head.
    reach = (5 + 2 * width) * np.ptp(ax.get_xlim()) / size_in_points(ax)[0]
    far = abs(curve - curve[-1]) > reach
    last = np.flatnonzero(far)[-1] if far.any() else len(curve) // 2
    path = Path(np.column_stack(_xy(np.append(curve[: last + 1], curve[-1]))))
    style = {"color": BLUE, "linewidth": width, "joinstyle": "miter", "capstyle": "butt"}
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle=head, **style))
    if numbered:
        place = curve[int(at * len(curve))]
        if at == 0.5:  # a loop is too small to hold its number
            place *= 1 + 0.16 / abs(place)
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
        text = f"{proba:.2f}" if proba >= 0.01 else f"{proba:.1g}"
        ax.text(*_xy(place), text, ha="center", va="center", size=9, bbox=box, zorder=5)


def _explain_widths(ax: Axes, top: float) -> None:
    from matplotlib.lines import Line2D

    levels = [float(f"{top * share:.1g}") for share in (0.1, 0.4, 1)]
    keys = [Line2D([], [], color=BLUE, lw=_width(p / top), label=f"{p:g}") for p in levels]
    style = {"fontsize": 8, "title_fontsize": 8, "frameon": False, "borderaxespad": 0}
    ax.legend(handles=keys, title="Probability", loc="lower right", **style)


def _width(share: float) -> float:
    return 0.4 + 2.8 * share


def _xy(point: Any) -> tuple[Any, Any]:
    return point.real, point.imag
