"""Matrices, one for each block, as a grid of coloured cells in one pair of axes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.plot._blocks import grid_columns
from skpsem.plot._inputs import require
from skpsem.plot._labels import Labels, ems
from skpsem.plot._style import FONT_SIZE, GREY, LITERAL, axes, ink, name_room, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PALETTE = "RdBu"
_LARGEST_SIDE = 20 * 72  # lengths are in points
_TITLE = 20


@dataclass(frozen=True, eq=False)
class HeatMap:
    """Arrays have the shape (n_blocks, n_rows, n_columns). Cells that are not shown stay blank."""

    values: Floats
    is_shown: Bools
    rows: Sequence[Hashable]
    columns: Sequence[Hashable]
    titles: Sequence[str]  # of the blocks
    labels: Labels
    quantity: str
    limit: float  # the colours span at least this on each side of zero
    cell: tuple[float, float]  # the width and height to aim for
    texts: np.ndarray | None = None  # for the cells, where there is room
    is_marked: Bools | None = None  # the cells to frame
    note: str = ""  # below the map
    is_ruled: bool = False  # lines lead the eye across blank cells

    def draw(self, ax: Axes | None, colors: Any) -> Axes:
        room = None if ax is None else size_in_points(axes(ax))
        rows, columns = self._names(room)
        n_lines = 1 + max(name.count("\n") for name in rows)
        cell = np.maximum(self.cell, (0, 12 * n_lines))
        page = 1.0 if room is None else room[0] / room[1]
        mosaic = _Mosaic(self.values.shape, cell, page, max(map(ems, self.titles)))
        ax = axes(ax, _figure_size(mosaic.shape[::-1] * cell, rows, columns, cell[0]))
        from skpsem.plot._fitting import name_ticks

        values = mosaic.paste(np.where(self.is_shown, self.values, np.nan), np.nan)
        cells = np.ma.masked_invalid(values)
        limit = max(np.abs(cells.filled(0)).max(), self.limit)
        image = ax.imshow(
            cells, cmap=colors, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
        )
        self._add_bar(ax, image)
        name_ticks(ax.yaxis, np.unique(mosaic.tops).tolist(), rows)
        name_ticks(ax.xaxis, mosaic.lefts[mosaic.tops == mosaic.tops[-1]].tolist(), columns)
        ax.spines[:].set_visible(False)
        self._add_titles(ax, mosaic)
        if self.is_ruled:
            mosaic.rule(ax)
        if self.is_marked is not None and self.is_marked.any():
            _frame(ax, mosaic.paste(self.is_marked, False))
        if self.note:
            ax.set_xlabel(self.note, fontsize=FONT_SIZE, **LITERAL)
        # Whether names stand upright depends on the layout, which must then make room for them.
        if (engine := ax.figure.figure.get_layout_engine()) is not None:
            engine.execute(ax.figure.figure)
        if self.texts is not None:
            _write(ax, mosaic.paste(self.texts, ""), image.to_rgba(cells))
        return ax

    def _names(self, room: tuple[float, float] | None) -> tuple[list[str], list[str]]:
        n_rows = len(self.rows) * ceil(len(self.titles) / 3)
        rows = self.labels.fitted(self.rows, *name_room(room, n_rows))
        if self.rows is not self.columns:
            is_few = len(self.columns) * min(len(self.titles), 4) <= 8
            return rows, self.labels.fitted(self.columns, *((18, 2) if is_few else (28, 1)))
        if max(map(len, rows)) <= 12:
            return rows, rows
        # As in a table of correlations, the columns go by the rows' numbers.
        numbers = [str(at + 1) for at in range(len(rows))]
        return [f"{name} ({n})" for name, n in zip(rows, numbers, strict=True)], numbers

    def _add_bar(self, ax: Axes, image: Any) -> None:
        width, height = size_in_points(ax)
        bar = ax.figure.colorbar(
            image, ax=ax, shrink=min(200 / height, 1), pad=min(12 / width, 0.05)
        )
        bar.set_label(self.quantity, fontsize=FONT_SIZE)
        bar.ax.tick_params(labelsize=FONT_SIZE)
        bar.outline.set_visible(False)

    def _add_titles(self, ax: Axes, mosaic: _Mosaic) -> None:
        from skpsem.plot._fitting import PanelTitle

        widest, n_columns = max(map(ems, self.titles)), len(self.columns)
        room = n_columns + mosaic.gap[1], mosaic.gap[0] - 0.2 if mosaic.tops.any() else np.inf
        for title, top, left in zip(self.titles, mosaic.tops, mosaic.lefts, strict=True):
            if title:
                middle = left + (n_columns - 1) / 2
                ax.add_artist(PanelTitle(middle, top - 0.6, title, widest, room))


class _Mosaic:
    """The blocks as one matrix, with blank cells between them."""

    def __init__(self, shape: Sequence[int], cell: Floats, page: float, title: float) -> None:
        """`title` is the width of the widest in ems."""
        n_blocks, self.block = shape[0], np.array(shape[1:])
        lacking = min(title, 10) * FONT_SIZE / cell[0] - self.block[1]
        self.gap = np.array([ceil(_TITLE / cell[1]), max(ceil(lacking), 1)])
        step = self.block + self.gap
        width, height = step[::-1] * cell
        places = np.divmod(np.arange(n_blocks), grid_columns(n_blocks, width, height, page))
        self.tops, self.lefts = places[0] * step[0], places[1] * step[1]
        self.shape = np.add(self.block, (self.tops.max(), self.lefts.max()))

    def paste(self, blocks: np.ndarray, blank: Any) -> np.ndarray:
        whole, (height, width) = np.full(self.shape, blank, dtype=blocks.dtype), self.block
        for block, top, left in zip(blocks, self.tops, self.lefts, strict=True):
            whole[top : top + height, left : left + width] = block
        return whole

    def rule(self, ax: Axes) -> None:
        look: dict[str, Any] = {"color": GREY, "linewidth": 0.3, "alpha": 0.6, "clip_on": False}
        for top, left in zip(self.tops, self.lefts, strict=True):
            down, across = (np.arange(n + 1) - 0.5 for n in self.block)
            ax.hlines(top + down, *(left + across[[0, -1]]), **look)
            ax.vlines(left + across, *(top + down[[0, -1]]), **look)


def _figure_size(
    cells: Floats, rows: list[str], columns: list[str], cell_width: float
) -> tuple[float, float]:
    left, below = (FONT_SIZE * max(map(ems, names)) for names in (rows, columns))
    margins = left + 85, 50 + (below if below + 4 > cell_width else 0)
    width, height = (np.minimum(cells, _LARGEST_SIDE) + margins) / 72
    return max(width, 3.5), max(height, 2.4)


def _write(ax: Axes, texts: np.ndarray, colors: Floats) -> None:
    from skpsem.plot._fitting import CellText

    widest = max(map(ems, set(texts.ravel())))
    for row, column in np.argwhere(texts != ""):
        *rgb, opacity = colors[row, column]
        is_dark = np.dot(rgb, (0.21, 0.72, 0.07)) < 0.5
        color = GREY if not opacity else "white" if is_dark else "black"
        ax.add_artist(CellText(column, row, texts[row, column], widest, color))


def _frame(ax: Axes, is_marked: Bools) -> None:
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
    boxes = np.argwhere(is_marked)[:, None, ::-1] + corners
    look = {"facecolor": "none", "edgecolor": ink(), "linewidth": 1.2, "clip_on": False}
    frames = require("matplotlib.collections").PolyCollection(
        boxes, gid="marks", zorder=2.5, **look
    )
    ax.add_collection(frames, autolim=False)


def without_white() -> Any:
    """The palette with its pale middle cut out, so that no value looks like a blank."""
    matplotlib = require("matplotlib")
    steps = np.append(np.linspace(0.03, 0.38, 128), np.linspace(0.62, 0.97, 128))
    return matplotlib.colors.ListedColormap(matplotlib.colormaps[PALETTE](steps))
