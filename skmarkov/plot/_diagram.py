"""The states on a circle, joined by arrows."""

from typing import Any

import numpy as np

from skmarkov._tools.chain import as_chain
from skmarkov._utils.validation import Array, check_integer
from skmarkov.plot._arrows import (
    LOOP_REACH,
    Arrow,
    arc,
    draw_arrow,
    explain_widths,
    loop,
    number_arrows,
    xy,
)
from skmarkov.plot._canvas import (
    INK,
    Axes,
    check_has_states,
    color_of,
    get_axes,
    size_in_points,
    text_size,
    wrapped,
)

_MOST_NODES = 64
_MOST_UPRIGHT = 16  # nodes; among more, names fit only along the radius
_MOST_NUMBERED = 20  # arrows between states; more would leave the numbers no room
_LOOP_NUMBER = 30  # the points that a loop's number takes beyond it


def state_diagram(chain: Any, *, max_arrows: int = 40, ax: "Axes | None" = None) -> Axes:
    """Draw the states as circles and the transitions as arrows, wider when more probable.

    States run clockwise in the order of ``states_``, and an absorbing one has a heavy outline. A
    model of higher order is drawn as the chain between its contexts, oldest state first.

    An arrow has the colour of the state that it leaves. With up to 20 moves between up to 16
    states, it carries its probability, at a place that no other arrow passes. If any arrow has no
    number, a legend explains the widths.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A model with finitely many states, or a square matrix whose rows sum to 1. It may have up
        to 64 states or contexts.
    max_arrows : int, default=40
        Draw only this many moves between different states, the most probable ones. A caption says
        so when some are left out. Lower it to make room for numbers.
    ax : matplotlib Axes, optional
        The axes to draw on; by default a new figure.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> from skmarkov import plot
    >>> ax = plot.state_diagram([[0.9, 0.1], [0.4, 0.6]])
    >>> sorted(text.get_text() for text in ax.texts)
    ['0', '0.10', '0.40', '0.60', '0.90', '1']
    """
    check_integer("max_arrows", max_arrows, 1)
    check_has_states(chain)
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
    numbered = len(shown) <= _MOST_NUMBERED and n_nodes <= _MOST_UPRIGHT

    longest = max(len(wrapped(label, 80)) for label in nodes.labels)
    if ax is None:
        side = float(np.clip(3.2 + 0.6 * n_nodes + 0.03 * longest, 5, 9))
        ax = get_axes(None, side, side if n_nodes > 2 else 2.2)
        # Text is sized now, so start from the room that the layout will give.
        ax.set_position((0.03, 0.03, 0.94, 0.94))
        ax.set_in_layout(True)
    ax = get_axes(ax)
    # Points are complex numbers: clockwise from the left for two states, else from the top.
    first = np.pi if n_nodes <= 2 else np.pi / 2 + np.pi / 4 * (n_nodes == 4)
    centres = np.exp(1j * (first - 2 * np.pi * np.arange(n_nodes) / n_nodes))
    share = 0.44 if longest <= 8 else 0.52  # short names leave more room to the arrows
    radius = min(0.34, share * np.sin(np.pi / max(n_nodes, 2)))
    _draw_circles(ax, centres, radius, absorbing=~moves.any(axis=1))
    scale = _name_nodes(ax, centres, radius, list(nodes.labels), stays > 0, numbered)

    arrows = [
        Arrow(arc(centres[i], centres[j], radius, n_nodes), matrix[i, j], color_of(i))
        for i, j in shown
    ] + [
        Arrow(loop(centres[i], radius), stays[i], color_of(i), is_loop=True)
        for i in np.flatnonzero(stays).tolist()
    ]
    top = 1.0 if numbered else matrix.max()
    for arrow in arrows:
        draw_arrow(ax, arrow, top, scale)
    if not (numbered and number_arrows(ax, arrows, centres, radius, scale)):
        explain_widths(ax, top)
    if len(shown) < len(pairs):
        ax.set_xlabel(f"The {len(shown)} most probable of {len(pairs)} moves between states")
    return ax


def _draw_circles(ax: Axes, centres: Array, radius: float, absorbing: Array) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Circle

    for node, (centre, ends) in enumerate(zip(centres, absorbing, strict=True)):
        tint = tuple(0.78 + 0.22 * each for each in to_rgb(color_of(node)))
        edge, width = (INK, 3.0) if ends else (color_of(node), 1.3)
        ax.add_patch(Circle(xy(centre), radius, fc=tint, ec=edge, lw=width, zorder=3))


def _name_nodes(
    ax: Axes, centres: Array, radius: float, labels: list[Any], has_loop: Array, numbered: bool
) -> float:
    """Name the nodes inside their circles if all names fit, else beyond their loops.

    Set the frame, with room for the loops and their numbers, and return the points in a unit.
    """
    tips, room = centres * (1 + np.where(has_loop, LOOP_REACH, 1.1) * radius), size_in_points(ax)
    margins = np.where(has_loop & numbered, _LOOP_NUMBER, 3)
    # Opposite corners of a box around each circle, and of one around each loop.
    loops, corner = tips - 0.68 * radius * centres, radius * np.array([[1 + 1j], [-1 - 1j]])
    around = np.concatenate([tips, *(centres + 1.1 * corner), *(loops + 0.72 * corner)])
    pads = np.append(margins * centres, np.zeros(4 * len(tips)))
    scale, limits = _fit(around, pads, room)
    options = [[wrapped(label, width) for width in range(24, 5, -2)] for label in labels]
    tightest = max(min(map(_across, each)) for each in options)
    size = min(2 * radius * scale / tightest, 11)
    if size >= (6.5 if len(centres) > 6 else 5):
        across = max(tightest, 2 * radius * scale / size)
        for centre, each in zip(centres, options, strict=True):
            name = next(name for name in each if _across(name) <= across)  # on the fewest lines
            ax.text(*xy(centre), name, ha="center", va="center", size=size, zorder=4)
    else:
        corners = _name_outside(ax, centres, tips, labels, margins)
        scale, limits = _fit(np.append(around, np.tile(tips, 4)), np.append(pads, corners), room)
    ax.set(xlim=limits[0], ylim=limits[1], aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return scale


def _name_outside(
    ax: Axes, centres: Array, tips: Array, labels: list[Any], margins: Array
) -> Array:
    """Write each name a margin past its tip, and return its corners in points from that tip."""
    n_nodes, points = len(centres), size_in_points(ax).min()
    upright = n_nodes <= _MOST_UPRIGHT
    size = float(np.clip(points / max(3 * n_nodes, 45) if upright else points / n_nodes, 6, 9))
    corners = []
    for centre, tip, label, margin in zip(centres, tips, labels, margins, strict=True):
        name = wrapped(label, 14 if upright else 20 if n_nodes <= 32 else 80)
        width, height = size * np.array(text_size(name))
        box = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) / 2
        box = box.real * width + 1j * box.imag * height
        style: dict[str, Any] = {"size": size, "ha": "center", "va": "center"}
        if upright:
            depth = abs(centre.real) * width + abs(centre.imag) * height
            middle = offset = centre * (margin + depth / 2)
        else:
            middle, box, offset = centre * (margin + width / 2), box * centre, centre * margin
            left = centre.real < -1e-9
            style |= {"rotation": np.angle(centre, deg=True) + 180 * left}
            style |= {"rotation_mode": "anchor", "ha": "right" if left else "left"}
        ax.annotate(name, xy(tip), xy(offset), textcoords="offset points", **style)
        corners.append(middle + box)
    return np.array(corners).T.ravel()


def _fit(places: Array, pads: Array, room: Array) -> tuple[float, list[tuple[float, float]]]:
    """The largest scale at which places, each moved by its pad in points, fit; and the limits."""
    # On axes too small for the names, the diagram keeps a third of the room and they stick out.
    scales = np.linspace(1, 0.3, 71) * min(room / [np.ptp(each) for each in xy(places)])
    spread = xy(places * scales[:, None] + pads)
    fits = (np.ptp(spread[0], axis=1) <= room[0]) & (np.ptp(spread[1], axis=1) <= room[1])
    scale = float(scales[fits.argmax() if fits.any() else -1])
    return scale, [(each.min(), each.max()) for each in xy(places + pads / scale)]


def _across(name: str) -> float:
    return float(np.hypot(*text_size(name)))
