"""The place and size of each node, and the ports at which its links leave it."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from skpsem._typing import Floats
from skpsem.plot._labels import ems
from skpsem.plot.graph._columns import Columns
from skpsem.plot.graph._links import Link, Links, Role

NAME_SIZE, VALUE_SIZE, LABEL_HEIGHT = 11, 9, 12.0
LEFT, TOP, RIGHT = -1, 0, 1
LOOP = 20.0  # how far a variance's loop stands out
_CROWD = 5  # the nodes in a column from which its paths get lanes
_N_SWEEPS = 30


class Nodes:
    """The nodes in their columns.

    Where many lines meet a column, each runs level for its last stretch. That *lane* holds its
    label, and no other line enters it.
    """

    def __init__(
        self, texts: Mapping[int, str], n_observed: int, chosen: Links, label_width: float
    ) -> None:
        """`texts` holds the variables to draw, and `label_width` is that of the widest value."""
        self.columns = Columns(chosen)
        self.column, self._n_observed = self.columns.of, n_observed
        self.lane = label_width + 22
        self._links = links = chosen.drawn
        self._loads = Counter(
            (self.column[end], self._facing(link, end), link.role)
            for link in links
            for end in (link.tail, link.head)
        )
        self.at_side: dict[tuple[int, int], list[Link]] = defaultdict(list)
        for link in links:
            for end in {link.tail, link.head}:
                self.at_side[end, self.side(link, end)].append(link)
        self._laned = self._sides_with_lanes()
        self.size = self._sizes(texts)
        y = self._heights()
        self.bulge = self._bulges(y, label_width)
        x = self._column_centres(y)
        self.centre = {at: np.array([x[self.column[at]], y[at]]) for at in texts}
        self.ports = {
            (link, at): port for at, side in self.at_side for link, port in self._ports(at, side)
        }

    def is_oval(self, variable: int) -> bool:
        return variable >= self._n_observed

    def _facing(self, link: Link, end: int) -> int:
        return int(np.sign(self.column[link.other(end)] - self.column[end]))

    def side(self, link: Link, end: int) -> int:
        """The side that faces the other end. Within a column, the one with fewer lines."""
        column, is_item = self.column[end], end in self.columns.home
        if facing := self._facing(link, end):
            return facing
        if is_item:
            return LEFT if column < 0 else RIGHT
        if link.role == Role.VARIANCE:
            return TOP
        return min(
            (LEFT, RIGHT),
            key=lambda side: [self._loads[column, side, at] for at in (Role.LOADING, Role.PATH)],
        )

    def _sides_with_lanes(self) -> set[tuple[int, int]]:
        laned, crowds = set(), Counter[tuple[int, int]]()
        for (at, side), links in self.at_side.items():
            place, roles = (self.column[at], side), {link.role for link in links}
            if at in self.columns.home and roles != {Role.COVARIANCE}:
                laned.add(place)
            crowds[place] += Role.PATH in roles and not self._loads[*place, Role.LOADING]
        return laned | {place for place, count in crowds.items() if count >= _CROWD}

    def lane_length(self, variable: int, side: int) -> float:
        """Zero for a side without lanes."""
        column = self.column[variable]
        has_loops = self._loads[column, TOP, Role.VARIANCE] and variable in self.columns.home
        is_outer = side == (LEFT if column < 0 else RIGHT)
        extra = LOOP - 10 if has_loops and is_outer else 0
        return (self.lane + extra) * ((column, side) in self._laned)

    def _slots(self, variable: int, side: int, links: Sequence[Link]) -> Floats:
        """The height that each link takes at this side."""
        if self.lane_length(variable, side):
            return np.array([5.0 if link.is_dropped else LABEL_HEIGHT for link in links])
        has_head = [link.head == variable or link.role == Role.COVARIANCE for link in links]
        return np.where(has_head, 7.0, 2.5)

    def _sizes(self, texts: Mapping[int, str]) -> dict[int, Floats]:
        """The ovals share a width, and so do the boxes of a column."""
        sizes, widths = {}, defaultdict[int | None, float](float)
        for at, text in texts.items():
            size = NAME_SIZE * np.array([ems(text), 1.2 * (text.count("\n") + 1)])
            if is_oval := self.is_oval(at):
                size = np.maximum(size * (1.15 + 0.2 * text.count("\n"), 1.5) + 14, (64, 36))
            else:
                size = np.maximum(np.add(size, (12, 5)), (38, 18))
            for side in LEFT, RIGHT:
                need = self._slots(at, side, self.at_side.get((at, side), [])).sum()
                if not self.lane_length(at, side):
                    need = min(need, 32 if is_oval else 70)
                size[1] = max(size[1], need * (1.25 if is_oval else 1) + 3)
            sizes[at], kind = size, None if is_oval else self.column[at]
            widths[kind] = max(widths[kind], size[0])
        for at, size in sizes.items():
            size[0] = widths[None if self.is_oval(at) else self.column[at]]
        return sizes

    def _heights(self) -> dict[int, float]:
        """Stack the items, and put every other node level with those that it is linked to."""
        columns = self.columns
        room = {at: self.size[at][1] + self._spacing(at) for at in self.column}
        for factor, items in columns.items.items():
            if factor in columns.left or columns.paths:
                room[factor] = max(room[factor], sum(room[item] for item in items) + 10)
        # From the first factor with items on the right, each node has a band across the page.
        first = min((self.column[factor] for factor in columns.right), default=np.inf)
        others = [at for at in columns.core if at not in columns.items and columns.paths]
        banded = [*columns.right, *(at for at in others if self.column[at] >= first)]
        y: dict[int, float] = {}
        for nodes in (
            sorted(banded, key=self.column.__getitem__),
            columns.left * (not columns.paths),
        ):
            blocks = [sum(room[item] for item in columns.items.get(at, ())) + 10 for at in nodes]
            y |= _stack(nodes, np.maximum(blocks, [room[at] for at in nodes]), 0)
        wanted, y = dict(y), dict.fromkeys(self.column, 0.0) | y
        self._place_items(y, room, columns.right)
        self._settle(y, room, wanted)
        self._place_items(y, room, columns.left)
        return y

    def _spacing(self, variable: int) -> float:
        if variable in self.columns.home:
            return 8 if len(self.columns.home) <= 16 else 4
        n_stacked = sum(column == self.column[variable] for column in self.column.values())
        has_loop = (variable, TOP) in self.at_side
        return max(34 if n_stacked <= 6 else 8, has_loop * (LOOP + LABEL_HEIGHT + 4))

    def _place_items(self, y: dict[int, float], room: dict[int, float], factors: list[int]) -> None:
        for factor in factors:
            items = self.columns.items[factor]
            y |= _stack(items, np.array([room[item] for item in items]), y[factor])

    def _settle(
        self, y: dict[int, float], room: dict[int, float], wanted: dict[int, float]
    ) -> None:
        """Move each node toward the mean of its neighbours, column by column (Sugiyama's sweeps).

        A path that skips columns gets a stand-in in each, with a negative number, to keep a gap.
        """
        stacks, ties = defaultdict[int, list[int]](list), defaultdict[int, dict[int, float]](dict)
        for at in self.columns.core:
            stacks[self.column[at]].append(at)
        for link in self._links:
            is_to_item = link.head in self.columns.home
            if link.role in (Role.COVARIANCE, Role.VARIANCE) or self.column[link.head] < 0:
                continue
            chain, start, end = [link.tail], self.column[link.tail], self.column[link.head]
            for column in range(start + 1, end) if not is_to_item else ():
                chain.append(gap := -len(room))
                is_roomy = len(stacks[column]) < 3
                room[gap], y[gap] = 6 if link.is_dropped else 44 if is_roomy else 18, 0.0
                stacks[column].insert((len(stacks[column]) + 1) // 2, gap)
            weight = 0.1 if link.is_dropped or link.role == Role.CROSS_LOADING else 1
            for one, other in pairwise([*chain, link.head]):
                ties[one][other] = ties[other][one] = weight * (20 if len(chain) > 1 else 1)
        held = wanted if self.columns.paths else {}
        for sweep in range(_N_SWEEPS):
            for column in sorted(stacks, reverse=sweep % 2 == 0):
                stack = stacks[column]
                aims = {at: wanted.get(at, _mean(y, ties[at])) for at in stack}
                # Nodes pass each other only for a clear gain, which keeps the order of the text.
                stack.sort(key=lambda at: round(aims[at] / 40))
                heights = np.array([room[at] for at in stack])
                offsets = np.cumsum(heights) - heights / 2
                weights = [1e6 if at in held else sum(ties[at].values()) or 1e-3 for at in stack]
                fitted = isotonic_regression([aims[at] for at in stack] - offsets, weights=weights)
                y.update(zip(stack, fitted.x + offsets, strict=True))

    def _bulges(self, y: dict[int, float], label_width: float) -> dict[Link, float]:
        """How far each arc within a column stands out: past the labels of the shorter ones."""
        spans = {
            link: sorted((y[link.tail], y[link.head]))
            for link in self._links
            if self.column[link.tail] == self.column[link.head] and link.role != Role.VARIANCE
        }
        bulges: dict[Link, float] = {}
        for link in sorted(spans, key=lambda at: round(spans[at][1] - spans[at][0])):
            (top, bottom), column = spans[link], self.column[link.head]
            bulge = label_width / 2 + 8 + min(0.1 * (bottom - top), 40)
            for other, inner in bulges.items():
                # An arc is nearly half an ellipse, and so stands out less toward its ends.
                offset = abs(sum(spans[other]) - top - bottom) / (bottom - top)
                if self.column[other.head] == column and offset < 0.62:
                    bulge = max(bulge, (inner + label_width / 2 + 6) / (1 - offset**2) ** 0.55)
            bulges[link] = min(bulge, 300)
        return bulges

    def _column_centres(self, y: dict[int, float]) -> dict[int, float]:
        """Columns stand further apart where steep lines or arcs run between them."""
        members, gaps = defaultdict(list), defaultdict[int, float](float)
        for at, column in self.column.items():
            members[column].append(at)
        for link in self._links:
            first, last = sorted(self.column[end] for end in (link.tail, link.head))
            rise = abs(y[link.tail] - y[link.head])
            if link in self.bulge:
                before = first - (self.side(link, link.head) == LEFT)
                gaps[before] = max(gaps[before], self.bulge[link] + self.lane + 20)
            steep = 0.45 if link.role == Role.PATH and self.columns.home else 0.65
            if last == first + 1:
                gaps[first] = max(gaps[first], min(steep * rise, 200))
        x, edge = {}, 0.0
        for column in sorted(members):
            lanes = [self.lane_length(members[column][0], side) for side in (LEFT, RIGHT)]
            width = max(self.size[at][0] for at in members[column])
            x[column] = edge + lanes[0] + width / 2
            has_lanes = lanes[1] or (column + 1, LEFT) in self._laned
            edge += sum(lanes) + width + max(gaps[column], 55 if has_lanes else self.lane + 35)
        return x

    def _ports(self, variable: int, side: int) -> list[tuple[Link, Floats]]:
        """Spread a side's links in the order of their directions, so that they do not cross."""
        centre, half = self.centre[variable], self.size[variable] / 2
        if side == TOP:
            return [(link, centre - (0, half[1])) for link in self.at_side[variable, side]]

        def direction(link: Link) -> tuple[float, float]:
            run, rise = self.centre[link.other(variable)] - centre
            if run or not rise:
                return float(np.arctan2(rise, abs(run))), 0
            return 2 * np.sign(rise), -np.sign(rise) * self.bulge[link]  # arcs nest

        links = sorted(self.at_side[variable, side], key=direction)
        slots = self._slots(variable, side, links)
        is_oval = self.is_oval(variable)
        down = np.cumsum(slots) - slots / 2 - slots.sum() / 2
        down *= min((1.6 if is_oval else 2) * half[1] / slots.sum(), 1)
        across = side * half[0] * np.sqrt(1 - is_oval * (down / half[1]) ** 2)
        return list(zip(links, centre + np.column_stack([across, down]), strict=True))


def _stack(nodes: Sequence[int], heights: Floats, middle: float) -> dict[int, float]:
    centres = middle + np.cumsum(heights) - heights / 2 - heights.sum() / 2
    return dict(zip(nodes, centres.tolist(), strict=True))


def _mean(y: dict[int, float], weights: dict[int, float]) -> float:
    total = sum(weights.values())
    return sum(y[at] * weight for at, weight in weights.items()) / total if total else 0.0
