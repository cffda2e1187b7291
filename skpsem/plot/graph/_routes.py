"""The line of each link, which avoids the nodes, and the place of its label."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from skpsem._typing import Floats
from skpsem.plot.graph._links import Link, Role
from skpsem.plot.graph._nodes import LABEL_HEIGHT, LEFT, LOOP, RIGHT, TOP, Nodes

_CLEARANCE = 7.0  # between a line and what it passes


class Routes:
    """`points` holds each link's cubic Bézier spline from tail to head, and `spots` its label."""

    def __init__(self, nodes: Nodes, links: Sequence[Link], label_width: float) -> None:
        self._nodes, self._label = nodes, np.array([label_width + 2, LABEL_HEIGHT])
        self._boxes = np.array([self._box(at) for at in nodes.centre])
        self._columns = np.array([nodes.column[at] for at in nodes.centre])
        self._passages: dict[int, list[float]] = defaultdict(list)  # the heights taken, by column
        self.points = {link: self._route(link) for link in links}
        traces = {link: trace(points) for link, points in self.points.items()}
        self.spots = self._place_labels(traces)
        labels = [spot + sign * self._label / 2 for spot in self.spots.values() for sign in (-1, 1)]
        boxes = [
            at + sign * nodes.size[v] / 2 for v, at in nodes.centre.items() for sign in (-1, 1)
        ]
        everything = np.vstack([*boxes, *labels, *traces.values()])
        self.corner, self.extent = everything.min(axis=0), np.ptp(everything, axis=0)

    def _box(self, variable: int) -> Floats:
        """The corners of a node together with its lanes."""
        nodes = self._nodes
        left, right = (nodes.lane_length(variable, side) for side in (LEFT, RIGHT))
        half = nodes.size[variable] / 2
        return nodes.centre[variable] + np.array([-half - (left, 0), half + np.array([right, 0])])

    def _mouth(self, link: Link, end: int) -> Floats:
        """Where the link's lane opens, or its port if it has no lane."""
        nodes, side = self._nodes, self._nodes.side(link, end)
        port = nodes.ports[link, end]
        if not (length := nodes.lane_length(end, side)):
            return port
        return np.array([nodes.centre[end][0] + side * (nodes.size[end][0] / 2 + length), port[1]])

    def _route(self, link: Link) -> Floats:
        nodes, ends = self._nodes, (link.tail, link.head)
        ports, side = [nodes.ports[link, end] for end in ends], nodes.side(link, link.tail)
        if link.role == Role.VARIANCE:
            loop = np.array([(0, -4), (1.33 * LOOP, -11), (1.33 * LOOP, 11), (0, 4)])
            return ports[0] + (loop[:, ::-1] * (1.6, -1) if side == TOP else loop * (side, 1))
        start, end = (self._mouth(link, end) for end in ends)
        has_lane = [
            bool((mouth != port).any()) for mouth, port in zip((start, end), ports, strict=True)
        ]
        if link in nodes.bulge:
            column = self._boxes[self._columns == nodes.column[link.head], :, 0]
            top = side * ((side * column).max() + nodes.bulge[link])
            curve = np.linspace(start, end, 4)
            curve[1:3, 0] = (4 * top - (start[0] + end[0]) / 2) / 3
            curve[1:3, 1] = start[1] + (end[1] - start[1]) * np.array([0.04, 0.96])
        else:
            curve = self._across(link, start, end, has_lane)
        before = np.linspace(ports[0], start, 4)[: 3 * has_lane[0]]
        after = np.linspace(end, ports[1], 4)[1 : 1 + 3 * has_lane[1]]
        return np.vstack([before, curve, after])

    def _across(self, link: Link, start: Floats, end: Floats, level_ends: list[bool]) -> Floats:
        """Run straight, but pass level through a gap in each column where a node is in the way."""
        first, last = (self._nodes.column[at] for at in (link.tail, link.head))
        step = 1 if first < last else -1
        between = [at for at in range(first + step, last, step) if at in self._columns]
        passages: dict[int, Floats] = {}
        # Lines that are not part of the structure curve, so as not to run along those that are.
        if link.role == Role.COVARIANCE or (link.role == Role.CROSS_LOADING and between):
            level_ends = [True, True]
        while True:
            stops = [start, *(xy for at in between if at in passages for xy in passages[at]), end]
            spline = _through(stops, level_ends)
            line = trace(spline)
            blocked = (at for at in between if at not in passages and self._is_blocked(at, line))
            if (column := next(blocked, None)) is None:
                return spline
            passages[column] = self._passage(column, line)[::step]

    def _is_blocked(self, column: int, line: Floats) -> bool:
        boxes, points = self._boxes[self._columns == column], line[:, None]
        return bool(((points > boxes[:, 0] - 4) & (points < boxes[:, 1] + 4)).all(axis=2).any())

    def _passage(self, column: int, line: Floats) -> Floats:
        """The two ends of the free level stretch through a column that is nearest to the line."""
        boxes = self._boxes[self._columns == column]
        left, right = boxes[:, 0, 0].min(), boxes[:, 1, 0].max()
        aim = line[np.abs(line[:, 0] - (left + right) / 2).argmin(), 1]
        taken = np.add.outer(self._passages[column], [-2.0, 2.0])
        spans = np.vstack([boxes[:, :, 1], taken]) + np.array([-_CLEARANCE, _CLEARANCE])
        edges = spans.reshape(-1, 1)
        free = edges[~((edges > spans[:, 0]) & (edges < spans[:, 1])).any(axis=1), 0]
        self._passages[column].append(height := free[np.abs(free - aim).argmin()])
        return np.array([(left, height), (right, height)])

    def _lane_spot(self, link: Link) -> Floats | None:
        """The label's place in a lane, if the link has one, or beside its loop."""
        nodes = self._nodes
        for end in link.head, link.tail:
            side, port = nodes.side(link, end), nodes.ports[link, end]
            if side == TOP:
                return port - (0, LOOP + LABEL_HEIGHT / 2 + 1)
            if link.role == Role.VARIANCE:
                return port + np.array([side * (LOOP + 2 + self._label[0] / 2), 0])
            if nodes.lane_length(end, side):
                inset = self._label[0] / 2 + (5 if end == link.head else 8)
                return self._mouth(link, end) - (side * inset, 0)
        return None

    def _place_labels(self, traces: dict[Link, Floats]) -> dict[Link, Floats]:
        """Outside the lanes, a label goes where its line is clear of all else, near the middle."""
        lanes = {link: self._lane_spot(link) for link in traces if not link.is_dropped}
        spots = {link: spot for link, spot in lanes.items() if spot is not None}
        loose = sorted(
            (link for link in lanes if link not in spots), key=lambda at: len(traces[at])
        )
        if not loose:
            return spots
        reach = self._label / 2 + 2.5
        tree = KDTree(np.vstack(list(traces.values())) / reach)
        for link in loose:
            line = traces[link]
            at = np.unique(np.linspace(0.12, 0.88, 77) * len(line) // 1).astype(int)
            places = line[at, None]
            crossings = tree.query_ball_point(line[at] / reach, 1, p=np.inf, return_length=True)
            crossings -= (np.abs(places - line) <= reach).all(axis=2).sum(axis=1)
            taken = np.array(list(spots.values())).reshape(-1, 2)
            clashes = (np.abs(places - taken) < self._label).all(axis=2).sum(axis=1)
            is_on_node = (places > self._boxes[:, 0] - reach) & (places < self._boxes[:, 1] + reach)
            clashes += is_on_node.all(axis=2).sum(axis=1)
            spots[link] = line[at[np.lexsort((np.abs(at - len(line) / 2), crossings, clashes))[0]]]
        return spots


def _through(stops: list[Floats], level_ends: list[bool]) -> Floats:
    """A spline that is level at its inner stops, and at either end if so marked."""
    is_level, points = [level_ends[0], *[True] * (len(stops) - 2), level_ends[1]], [stops[0]]
    for ends, levels in zip(pairwise(stops), pairwise(is_level), strict=True):
        curve = np.linspace(*ends, 4)
        curve[1:3, 1] = np.where(levels, curve[[0, 3], 1], curve[1:3, 1])
        points.extend(curve[1:])
    return np.array(points)


def _along(curve: Floats, shares: Floats) -> Floats:
    """Points of a cubic Bézier curve."""
    powers, t = np.arange(4), shares[:, None]
    return (np.array([1, 3, 3, 1]) * t**powers * (1 - t) ** powers[::-1]) @ curve


def trace(points: Floats) -> Floats:
    """Points along a spline, about two apart."""
    curves = [points[at : at + 4] for at in range(0, len(points) - 1, 3)]
    counts = [2 + int(np.hypot(*np.diff(curve, axis=0).T).sum() / 2) for curve in curves]
    return np.vstack([_along(c, np.linspace(0, 1, n)) for c, n in zip(curves, counts, strict=True)])
