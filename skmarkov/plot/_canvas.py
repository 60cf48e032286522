"""What all pictures share: the axes, the colours, and labels that fit."""

import math
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._estimator import unfreeze
from skmarkov._utils.validation import Array

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLORS = ("#E69F00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
ORANGE, BLUE, GREEN, RED, INK = COLORS[0], COLORS[1], COLORS[2], COLORS[5], "#333333"
SHADES = "Blues"

LETTER = 0.62  # the width of a character, as a share of the font size
_SMALLEST_FONT, _LARGEST_FONT, _LONGEST_LABEL = 7.0, 10.0, 30


def get_axes(ax: "Axes | None", width: float = 6.4, height: float = 3.8) -> Axes:
    """The caller's axes, or those of a new figure of this size in inches."""
    if ax is not None:
        if not hasattr(ax, "xaxis"):
            raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
        return ax
    return matplotlib_module("pyplot").subplots(figsize=(width, height), layout="constrained")[1]


def matplotlib_module(name: str) -> Any:
    """A module of matplotlib, for the first use in a picture, when it may prove to be absent."""
    try:
        return import_module(f"matplotlib.{name}")
    except ImportError as error:
        raise ImportError(
            "skmarkov.plot needs matplotlib. Install the plot extra: pip install 'skmarkov[plot]'."
        ) from error


def fitted_model(model: Any, attribute: str, wanted: str) -> Any:
    """The fitted model, which must be of a class that has `attribute`."""
    model = unfreeze(model)
    if not hasattr(type(model), attribute):
        raise ValueError(
            f"This picture needs {wanted}; got {type(model).__name__}. From a pipeline take "
            "pipeline[-1], and from a search search.best_estimator_."
        )
    check_is_fitted(model)
    return model


def as_text(labels: Iterable[Any]) -> list[str]:
    """States, or contexts oldest first, as text that matplotlib does not take for a formula."""
    return [
        ", ".join(map(_text_of, label)) if isinstance(label, tuple) else _text_of(label)
        for label in labels
    ]


def height_for(n_states: int) -> float:
    """The inches that a picture needs for a row per state."""
    return float(np.clip(1.4 + 0.2 * n_states, 3.2, 8))


def size_in_points(ax: Axes) -> Array:
    return ax.get_position(original=True).size * ax.figure.bbox.size * 72 / ax.figure.dpi


def label_cells(ax: Axes, axis: str, labels: list[str], *, block: int = 1) -> None:
    """Name the cells 0, 1, ... along an axis; if they are crowded, name evenly spaced ones.

    Skipping whole blocks keeps the names of contexts in step with one another.
    """
    low, high = ax.get_xlim() if axis == "x" else ax.get_ylim()
    room = size_in_points(ax)["xy".index(axis)] / abs(high - low)
    stride = math.ceil(1.15 * _SMALLEST_FONT / room)
    if stride > 1:
        stride = next(s for s in range(stride, stride + block) if not block % s or not s % block)
    size = float(np.clip(room * stride / 1.3, _SMALLEST_FONT, _LARGEST_FONT))
    style: dict[str, Any] = {"fontsize": size}
    if axis == "x" and LETTER * size * max(map(len, labels)) > 0.9 * room * stride:
        angle = 45 if room * stride > 1.8 * size else 90
        style |= {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    getattr(ax, f"set_{axis}ticks")(np.arange(len(labels))[::stride], labels[::stride], **style)


def write_in_cells(ax: Axes, image: Any, texts: Array) -> bool:
    """Write on each cell of an image, in black or white, if the text fits; say whether it did."""
    spans = np.abs([np.diff(ax.get_xlim())[0], np.diff(ax.get_ylim())[0]])
    width, height = size_in_points(ax) / spans
    lines = [text.split("\n") for text in texts.ravel()]
    # Punctuation is about half as wide as a digit.
    longest = max(len(line) - sum(map(line.count, ".,()")) / 2 for text in lines for line in text)
    size = min(0.85 * width / (LETTER * longest), height / (1.4 * max(map(len, lines))))
    if size < _SMALLEST_FONT - 1:
        return False
    brightness = image.to_rgba(image.get_array())[..., :3] @ [0.3, 0.59, 0.11]
    for row, column in np.argwhere(texts != ""):
        color = "white" if brightness[row, column] < 0.5 else "black"
        style = {"color": color, "fontsize": min(size, _LARGEST_FONT), "in_layout": False}
        ax.text(column, row, texts[row, column], ha="center", va="center", **style)
    return True


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def legend_beside(ax: Axes, **options: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, **options)


def _text_of(label: Any) -> str:
    text = str(int(label) if isinstance(label, float) and label.is_integer() else label)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"
    return text.replace("$", r"\$")
