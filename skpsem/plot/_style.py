"""The look that the plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skpsem.exceptions import OptionError
from skpsem.plot._inputs import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colour-blind-safe palette of Okabe and Ito, without its yellow and its black.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#999999"
# Text with these properties is read neither as a formula nor as LaTeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
FONT_SIZE, SMALLEST_FONT = 9.0, 5.0  # of names, and of the numbers in cells


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is None:
        return require("matplotlib.pyplot").subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes").Axes):
        raise OptionError(f"ax must be one Matplotlib Axes, or None; got {type(ax).__name__}.")
    return ax


def ink() -> Any:
    """The colour of text in the user's style, light or dark."""
    return require("matplotlib").rcParams["text.color"]


def size_in_points(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def name_room(size: tuple[float, float] | None, n_names: int) -> tuple[int, int]:
    """The characters and lines for each name beside axes of this size, or in a new figure."""
    if size is None:
        return (44, 2) if n_names <= 30 else (56, 1)
    line = size[1] / n_names
    font_size = np.clip(line / 1.22, SMALLEST_FONT, FONT_SIZE)
    return int(np.clip(0.7 * size[0] / font_size, 16, 56)), 2 if line > 20 else 1


def legend(ax: Axes, margin: float = 0) -> None:
    """Put the legend along the top, and make room for it there so that it hides no line.

    `margin` is the width in points that the axes will yet lose to text beside them.
    """
    n_entries = len(ax.get_legend_handles_labels()[1])
    if not n_entries:
        return
    look: dict[str, Any] = {"fontsize": "small", "borderaxespad": 0.2, "columnspacing": 1.4}
    for n_columns in range(min(n_entries, 6), 0, -1):
        box = ax.legend(loc="upper left", ncols=n_columns, **look)
        for text in box.get_texts():
            text.set(**LITERAL)
        if box.get_window_extent().width <= 0.95 * ax.bbox.width - margin * ax.figure.dpi / 72:
            break
    box.get_frame().set(alpha=1, linewidth=0)
    share = min(box.get_window_extent().height / ax.bbox.height + 0.03, 0.5)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))[0])
