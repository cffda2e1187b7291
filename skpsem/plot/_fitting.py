"""Text that fits itself to its room each time a figure is drawn.

The room is not known before: a layout engine, other panels and the window all change it. This
module imports Matplotlib, so the others import it only once they have axes.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.ticker import Formatter, Locator, StrMethodFormatter

from skpsem.plot._labels import ems, short
from skpsem.plot._style import FONT_SIZE, LITERAL, SMALLEST_FONT

_LINE = 1.22  # the height of a line, in units of the font size


def name_ticks(axis: Axis, panels: Sequence[float], names: Sequence[str]) -> None:
    """Put the names one unit apart from the start of each panel, so that they never collide."""
    locator = _Names(panels, names)
    axis.set_major_locator(locator)
    axis.set_major_formatter(_Texts(locator.texts))
    axis.set_tick_params(length=0, labelsize=FONT_SIZE)
    for tick in axis.get_major_ticks(len(locator.texts)):
        tick.label1.set(**LITERAL)


def _unit(ax: Axes) -> np.ndarray:
    """The width and height in points of one unit of the data."""
    return np.abs(np.divide(ax.bbox.size, ax.viewLim.size)) * 72 / ax.figure.dpi


class _Names(Locator):
    """Names stand upright if they must, then shrink, and only then every second or third goes."""

    def __init__(self, panels: Sequence[float], names: Sequence[str]) -> None:
        self._places = np.add.outer(panels, np.arange(len(names)))
        self.texts = dict(zip(self._places.ravel().tolist(), [*names] * len(panels), strict=True))
        self._width = max(map(ems, names)) + 0.5
        self._height = _LINE * (1 + max(name.count("\n") for name in names))
        self._look = {"labelsize": FONT_SIZE, "labelrotation": 0.0}

    def __call__(self) -> Any:
        axis: Any = self.axis
        room = max(_unit(axis.axes)["xy".index(axis.axis_name)], 1e-3)
        label = axis.majorTicks[0].label1
        look = {"labelsize": label.get_fontsize(), "labelrotation": label.get_rotation()}
        is_ours = look == self._look  # what the user has set stays
        # Names never turn back, because the room that they free would make them turn again.
        if is_ours and axis.axis_name == "x" and room < 0.8 * FONT_SIZE * self._width:
            look["labelrotation"] = 90.0 if self._width > self._height else 0.0
        is_along = axis.axis_name == "x" and look["labelrotation"] == 0
        need = self._width if is_along else self._height
        least = SMALLEST_FONT if is_ours else look["labelsize"]
        every = ceil(least * need / room)
        if is_ours:
            look["labelsize"] = min(np.floor(4 * room * every / need) / 4, FONT_SIZE)
            if look != self._look:
                self._look = look
                axis.set_tick_params(**look)
        # The last name of a panel keeps its distance from the first of the next.
        n_panels, n_names = self._places.shape
        return self._places[
            :, : max(n_names + 2 - every, 1) if n_panels > 1 else None : every
        ].ravel()


class _Texts(Formatter):
    def __init__(self, texts: dict[float, str]) -> None:
        self._texts = texts

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._texts.get(round(x), "")


def spaced_ticks(axis: Axis, places: Sequence[float]) -> None:
    """Put numbers on a horizontal axis, leaving out those that would touch a neighbour."""
    axis.set_major_locator(_Spaced(places))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))


class _Spaced(Locator):
    def __init__(self, places: Sequence[float]) -> None:
        # Zero and the powers of ten have the first claim.
        self._places = np.array(sorted(places, key=lambda at: f"{at:e}"[0]))

    def __call__(self) -> Any:
        axis: Any = self.axis
        points = np.column_stack([self._places, np.zeros(len(self._places))])
        across = axis.axes.get_xaxis_transform().transform(points)[:, 0] * 72 / axis.figure.dpi
        size = axis.majorTicks[0].label1.get_fontsize()
        reach = size * np.array([ems(f"{place:g}") + 0.7 for place in self._places]) / 2
        kept: list[int] = []
        for at in range(len(across)):
            if (np.abs(across[kept] - across[at]) >= reach[kept] + reach[at]).all():
                kept.append(at)
        return np.sort(self._places[kept])


class CellText(Text):
    """A number that shrinks with its cell, and is left out once it would be illegible."""

    def __init__(self, x: float, y: float, text: str, width: float, color: Any) -> None:
        """`width` is that of the widest number in ems, so that all have one size."""
        super().__init__(x, y, text, color=color, ha="center", va="center_baseline", **LITERAL)
        self._need = np.array([width + 0.45, _LINE])
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        size = min(*(_unit(self.axes) / self._need), FONT_SIZE)
        self.set_fontsize(max(size, 1))
        if size >= SMALLEST_FONT:
            super().draw(renderer)


class PanelTitle(Text):
    """A title above a panel, which shrinks and then shortens to the panel's width."""

    def __init__(
        self, x: float, y: float, text: str, width: float, room: tuple[float, float]
    ) -> None:
        """`width` is that of the widest title in ems, and `room` is in units of the data."""
        super().__init__(x, y, text, ha="center", va="bottom", size=FONT_SIZE + 1, **LITERAL)
        self._whole, self._need, self._room = text, np.array([width + 0.5, _LINE]), room
        self.set_clip_on(False)

    def _fit(self) -> None:
        assert isinstance(self.axes, Axes)
        room = _unit(self.axes) * self._room
        size = float(np.clip(min(room / self._need), SMALLEST_FONT, FONT_SIZE + 1))
        cuts = (short(self._whole, width) for width in range(2 * len(self._whole), 3, -1))
        self.set_text(next((cut for cut in cuts if ems(cut) * size <= room[0]), self._whole[:3]))
        self.set_fontsize(size)

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Any:
        self._fit()
        return super().get_tightbbox(renderer)

    def draw(self, renderer: RendererBase) -> None:
        self._fit()
        super().draw(renderer)
