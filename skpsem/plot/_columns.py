"""The layout of a factor model's diagram, with every node, path and label at a computed place.

Graphviz's own layout shuffles the items of a model with cross-loadings, and bends their paths.
Lengths are in points.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from skpsem._text import display_width
from skpsem._typing import Bools, Floats
from skpsem.model._table import Kind, ParameterTable
from skpsem.plot._flow import Attributes, home_factors

_ARROW = 7.0
_LABEL = np.array([34.0, 14.0])
# The spaces keep the line from looking like a minus sign.
_BACKED = '<<table border="0" cellpadding="0" bgcolor="white"><tr><td> {} </td></tr></table>>'


def is_factor_model(table: ParameterTable) -> bool:
    is_path, p = table.is_path, len(table.observed)
    return bool(is_path.any() and ((table.left < p) & (table.right >= p))[is_path].all())


class Columns:
    """Factors in one column and items in another, with the groups side by side."""

    def __init__(
        self, table: ParameterTable, totals: Floats, names: Sequence[list[str]], is_drawn: Bools
    ) -> None:
        """`names` holds each variable's lines of text."""
        self.table, self.p = table, len(table.observed)
        self.graph = {"layout": "nop2"}
        n_items, n_factors = table.n_modelled, len(table.latent)
        self.box = np.maximum(np.add(_extent(names[:n_items]), (14, 8)), (44, 22))
        self.oval = np.maximum(1.35 * _extent(names[self.p :]) + 10, (72, 44))
        step = self.box[1] + (18 if n_items <= 20 else 8)
        height = max(n_items * step, n_factors * (self.oval[1] + 30))
        self.gap = float(np.clip(0.6 * height, 200, 600))

        homes = home_factors(table, totals, table.is_path)
        items = sorted(range(n_items), key=lambda item: homes.get(item, len(names)))
        self.y = np.zeros(len(names))
        self.y[items] = -(np.arange(n_items) + 0.5) * height / n_items
        self.y[self.p :] = -(np.arange(n_factors) + 0.5) * height / n_factors

        self.curves = {row: self._curve(row) for row in np.flatnonzero(is_drawn).tolist()}
        reach = [x for curve in self.curves.values() for x in _along(curve, np.array([0.5]))[:, 0]]
        self.width = np.ptp([-self.oval[0], self.gap + self.box[0], *reach]) + 70
        self.spots: dict[int, Floats] = {}
        for group in range(table.n_groups):
            rows = [row for row in self.curves if table.group[row] == group]
            self.spots |= _label_spots({row: self.curves[row] for row in rows if totals[row] != 0})

    def node(self, variable: int, panel: int) -> Attributes:
        size = self.box if variable < self.p else self.oval
        centre = (self._port(variable, True) + self._port(variable, False)) / 2
        width, height = (f"{length / 72:.3f}" for length in size)
        return {"pos": self._text(centre, panel), "width": width, "height": height}

    def title(self, panel: int) -> Attributes:
        return {"pos": self._text(np.array([self.gap / 2, 14]), panel)}

    def edge(self, row: int, panel: int, label: str) -> Attributes:
        # Graphviz wants the arrows' tips first, and a curve that stops short of them.
        points, tips = self.curves[row].copy(), []
        heads = [("s", 0, 1), ("e", 3, 2)] if self.table.kind[row] != Kind.PATH else [("e", 3, 2)]
        for mark, tip, beside in heads:
            tips.append(f"{mark},{self._text(points[tip], panel)}")
            back = points[beside] - points[tip]
            points[tip] += _ARROW * back / np.hypot(*back)
        route = {"pos": " ".join([*tips, *(self._text(point, panel) for point in points)])}
        if not label:
            return route
        spot = self.spots.get(row, _along(self.curves[row], np.array([0.5]))[0])
        return route | {"label": _BACKED.format(label), "lp": self._text(spot, panel)}

    def _port(self, variable: int, is_inner: bool) -> Floats:
        """The middle of a node's side that faces the other column, or of the opposite side."""
        inner, depth = (self.gap, self.box[0]) if variable < self.p else (0, -self.oval[0])
        return np.array([inner if is_inner else inner + depth, self.y[variable]])

    def _curve(self, row: int) -> Floats:
        """The four control points of a line across, an arc outside the columns, or a loop."""
        left, right = int(self.table.left[row]), int(self.table.right[row])
        is_across, side = (left < self.p) != (right < self.p), 1 if left < self.p else -1
        start, end = self._port(right, is_across), self._port(left, is_across)
        if is_across:
            return np.linspace(start, end, 4)
        if left == right:
            return start + np.array([(0, 4), (44 * side, 22), (44 * side, -22), (0, -4)])
        out = np.array([side * (30 + 0.4 * abs(end[1] - start[1])), 0])
        return np.array([start, (5 * start + end) / 6 + out, (start + 5 * end) / 6 + out, end])

    def _text(self, point: Floats, panel: int) -> str:
        return f"{point[0] + panel * self.width:.1f},{point[1]:.1f}"


def _extent(names: Sequence[list[str]]) -> Floats:
    """The width and height that hold any of the names."""
    longest = max(display_width(line) for lines in names for line in lines)
    return np.array([7.5 * longest, 14.0 * max(map(len, names))])


def _along(curve: Floats, shares: Floats) -> Floats:
    """Points of a cubic Bézier curve."""
    powers, t = np.arange(4), shares[:, None]
    return (np.array([1, 3, 3, 1]) * t**powers * (1 - t) ** powers[::-1]) @ curve


def _label_spots(curves: dict[int, Floats]) -> dict[int, Floats]:
    """A place on each curve for its label, clear of the other curves and labels if there is one."""
    if not curves:
        return {}
    traces = {row: _along(curve, np.linspace(0, 1, 200)) for row, curve in curves.items()}
    tree, spots = KDTree(np.vstack(list(traces.values())) / _LABEL), np.empty((0, 2))
    for trace in traces.values():
        # A path's label goes near its head, where the paths have fanned out; an arc's at its top.
        is_arc = trace[0, 0] == trace[-1, 0]
        at = np.arange(60, 141, 4) if is_arc else np.arange(50, 172, 3)
        nearby = np.abs(trace[at, None] - trace) <= _LABEL / 2
        crossings = tree.query_ball_point(trace[at] / _LABEL, 0.5, p=np.inf, return_length=True)
        crossings -= nearby.all(axis=2).sum(axis=1)
        clashes = (np.abs(trace[at, None] - spots) < _LABEL).all(axis=2).sum(axis=1)
        best = np.lexsort((np.abs(at - (100 if is_arc else 200)), crossings, clashes))[0]
        spots = np.vstack([spots, trace[at[best]]])
    return dict(zip(curves, spots, strict=True))
