"""The look that the plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skpsem._text import display_width
from skpsem.exceptions import OptionError
from skpsem.plot._inputs import require
from skpsem.report._layout import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colour-blind-safe palette of Okabe and Ito, without its yellow and its black.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#999999"
# Text with these properties is read neither as a formula nor as LaTeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 32


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is None:
        return require("matplotlib.pyplot").subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes").Axes):
        raise OptionError(f"ax must be one Matplotlib Axes, or None; got {type(ax).__name__}.")
    return ax


def ink() -> Any:
    """The colour of text in the user's style, light or dark."""
    return require("matplotlib").rcParams["text.color"]


def short(name: object) -> str:
    """Cut a long name in the middle: questionnaire items tend to differ at either end."""
    text = printable(str(name))
    if display_width(text) <= _LONGEST_NAME:
        return text
    half = _LONGEST_NAME * len(text) // (2 * display_width(text))
    return f"{text[:half]}…{text[1 - half :]}"


def size_in_points(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def legend(ax: Axes) -> None:
    """Put the legend along the top, and make room for it there so that it hides no line."""
    n_entries = len(ax.get_legend_handles_labels()[1])
    if not n_entries:
        return
    n_columns = min(n_entries, max(int(size_in_points(ax)[0] / 110), 1))
    box = ax.legend(loc="upper left", ncols=n_columns, fontsize="small", borderaxespad=0.2)
    box.get_frame().set(alpha=1, linewidth=0)
    for text in box.get_texts():
        text.set(**LITERAL)
    share = min(box.get_window_extent().height / ax.bbox.height + 0.02, 0.5)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))[0])
