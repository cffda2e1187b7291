"""Matrices, one for each group, side by side as coloured cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from skpsem._text import display_width
from skpsem._typing import Bools, Floats
from skpsem.plot._style import GREY, LITERAL, axes, short, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_FONT, _SMALLEST_FONT = 9.0, 5.0
_LARGEST_SIDE = 16.0  # inches


@dataclass(frozen=True, eq=False)
class HeatMap:
    """Arrays have the shape (n_groups, n_rows, n_columns). Cells that are not shown stay blank."""

    values: Floats
    is_shown: Bools
    rows: Sequence[str]
    columns: Sequence[str]
    groups: Sequence[Any]  # empty without groups
    title: str
    limit: float  # the colours span at least this on each side of zero
    cell: tuple[float, float]  # the width and height to aim for, in inches

    def side_by_side(self, cells: np.ndarray) -> np.ndarray:
        """The groups' matrices as one, with a blank column between them."""
        return np.hstack(list(np.pad(cells, [(0, 0), (0, 0), (0, 1)])))[:, :-1]

    def draw(self, ax: Axes | None, colors: Any, texts: np.ndarray | None) -> Axes:
        """`texts` holds a string for each cell. They are written if there is room."""
        values, is_shown = self.side_by_side(self.values), self.side_by_side(self.is_shown)
        cells = np.ma.masked_where(~is_shown | ~np.isfinite(values), values)
        ax = axes(ax, self._figure_size(*values.shape))
        limit = max(np.abs(cells.filled(0)).max(), self.limit)
        image = ax.imshow(
            cells, cmap=colors, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
        )
        width, height = size_in_points(ax)
        bar = ax.figure.colorbar(image, ax=ax, label=self.title, shrink=min(220 / height, 1))
        bar.outline.set_visible(False)
        # The names' sizes depend on the room, and the room on the names.
        self._name_axes(ax, 0.85 * width / values.shape[1], height / values.shape[0])
        if (engine := ax.figure.figure.get_layout_engine()) is not None:
            engine.execute(ax.figure.figure)
        cell_width, cell_height = np.divide(size_in_points(ax), values.shape[::-1])
        self._name_axes(ax, cell_width, cell_height)
        for panel, label in enumerate(self.groups):
            middle = (panel + 0.5) * (len(self.columns) + 1) - 1
            ax.text(middle, -0.7, short(label), ha="center", va="bottom", **LITERAL)
        if texts is not None:
            shades = np.where(cells.mask, np.nan, np.abs(cells.data) / limit)
            _write(ax, self.side_by_side(texts), shades, cell_width, cell_height)
        return ax

    def _figure_size(self, n_rows: int, n_columns: int) -> tuple[float, float]:
        width = min(n_columns * self.cell[0], _LARGEST_SIDE) + 1.4 + _length(self.rows) / 72
        height = min(n_rows * self.cell[1], _LARGEST_SIDE) + 0.7
        if _length(self.columns) > 72 * self.cell[0]:
            height += _length(self.columns) / 72
        return max(width, 3.5), max(height, 2.4)

    def _name_axes(self, ax: Axes, cell_width: float, cell_height: float) -> None:
        stride, n_panels = len(self.columns) + 1, len(self.values)
        at, names, size = ticks(self.rows, cell_height)
        ax.set_yticks(at, names, fontsize=size, **LITERAL)
        at, names, size = ticks(self.columns, cell_width)
        fits = _length(names, size) <= cell_width
        across = [panel * stride + column for panel in range(n_panels) for column in at]
        ax.set_xticks(across, names * n_panels, fontsize=size, rotation=90 * (not fits), **LITERAL)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)


def _length(names: Sequence[str], size: float = _LARGEST_FONT) -> float:
    """Of the longest name, roughly, in points."""
    return 0.6 * size * max(display_width(short(name)) for name in names)


def ticks(names: Sequence[str], room: float) -> tuple[range, list[str], float]:
    """Positions, names and a font size. If not all names fit, every second or third one does."""
    every = ceil(_SMALLEST_FONT / (0.85 * room))
    size = min(0.85 * room * every, _LARGEST_FONT)
    return range(0, len(names), every), [short(name) for name in names[::every]], size


def _write(ax: Axes, texts: np.ndarray, shades: Floats, width: float, height: float) -> None:
    cells = [(row, column, text) for (row, column), text in np.ndenumerate(texts) if text]
    longest = max((len(text) for _, _, text in cells), default=1)
    size = min(0.75 * height, width / (0.58 * longest), _LARGEST_FONT)
    for row, column, text in cells if size >= _SMALLEST_FONT else ():
        shade = shades[row, column]
        color = GREY if np.isnan(shade) else "white" if shade > 0.62 else "black"
        ax.text(
            column, row, text, ha="center", va="center_baseline", size=size, color=color, **LITERAL
        ).set_in_layout(False)
