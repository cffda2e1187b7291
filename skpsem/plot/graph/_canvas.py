"""Nodes, lines and text at given places, as a Graphviz graph in which names stay text."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skpsem._typing import Floats
from skpsem.plot._inputs import require
from skpsem.plot._labels import ems
from skpsem.plot.graph._nodes import NAME_SIZE, VALUE_SIZE

_FONT = {"fontname": "Helvetica,Arial,sans-serif"}
# The white ground keeps the line from looking like a minus sign.
_BACKED = (
    '<<table border="0" cellpadding="0" cellspacing="0" bgcolor="white">'
    "<tr><td> {} </td></tr></table>>"
)
NOTE_SIZE, NOTE_LINE = 10, 15.0


class Stroke(NamedTuple):
    look: Mapping[str, str]
    width: float
    text: str = ""  # a number, never a user's text
    is_bold: bool = False


class Canvas:
    """Places are taken from `origin`, which moves from panel to panel."""

    def __init__(self) -> None:
        self._graphviz = require("graphviz")
        self.graph = self._graphviz.Digraph(
            graph_attr={"layout": "nop2", "pad": "0.1"} | _FONT,
            node_attr={"fontsize": str(NAME_SIZE), "margin": "0", "penwidth": "0.8"} | _FONT,
            edge_attr={"fontsize": str(VALUE_SIZE)} | _FONT,
        )
        self.origin = np.zeros(2)

    def node(self, name: str, text: str, centre: Floats, size: Floats, shape: str) -> None:
        width, height = (f"{length / 72:.3f}" for length in size)
        place = {"pos": self._point(centre), "width": width, "height": height}
        self.graph.node(name, self._literal(text), shape=shape, fixedsize="shape", **place)

    def text(self, name: str, text: str, start: Floats, size: int = NOTE_SIZE) -> float:
        """Write a line to the right of `start`, and return its width."""
        width = size * ems(text) + 4
        self.graph.node(
            name,
            self._literal(text, r"\l"),
            shape="plaintext",
            fontsize=str(size),
            pos=self._point(np.add(start, (width / 2, 0))),
            width=f"{width / 72:.3f}",
            height="0.1",
        )
        return width

    def line(
        self,
        ends: tuple[str, str],
        points: Floats,
        stroke: Stroke,
        spot: Floats | None,
        n_heads: int,
    ) -> None:
        # Graphviz wants the arrows' tips first, and a curve that stops short of them.
        points, tips, arrow = points.copy(), [], 0.42 + 0.06 * stroke.width
        for mark, tip, beside in [("s", 0, 1), ("e", -1, -2)][2 - n_heads :]:
            back = points[beside] - points[tip]
            back /= np.hypot(*back)
            points[tip] += 1.2 * stroke.width * back  # the outline of a tip reaches beyond it
            tips.append(f"{mark},{self._point(points[tip])}")
            points[tip] += 10 * arrow * back
        look = {
            **stroke.look,
            "pos": " ".join([*tips, *map(self._point, points)]),
            "penwidth": f"{stroke.width:.2f}",
            "arrowsize": f"{arrow:.2f}",
        }
        if n_heads == 2:
            look["dir"] = "both"
        if stroke.text and spot is not None:
            text = f"<b>{stroke.text}</b>" if stroke.is_bold else stroke.text
            look |= {"label": _BACKED.format(text), "lp": self._point(spot)}
        self.graph.edge(*ends, **look)

    def sample(self, name: str, stroke: Stroke, start: Floats, length: float) -> None:
        """Draw a short level arrow, for the key."""
        points, ends = np.linspace(start, np.add(start, (length, 0)), 4), (f"{name}a", f"{name}b")
        for end, point in zip(ends, points[[0, -1]], strict=True):
            self.graph.node(end, "", shape="point", style="invis", pos=self._point(point))
        self.line(ends, points, stroke, None, 1)

    def _point(self, point: Floats) -> str:
        x, y = self.origin + point
        return f"{x:.1f},{-y:.1f}"

    def _literal(self, text: str, end: str = "") -> str:
        """A label in which Graphviz reads no escape, entity or tag."""
        lines = (self._graphviz.escape(line).replace("&", "&amp;") for line in text.split("\n"))
        return self._graphviz.nohtml(r"\n".join(lines) + end)
