"""The column of each variable. Main loadings and regressions decide it, and nothing else."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from skpsem.plot.graph._links import Link, Links, Role

_MOST_IN_A_COLUMN = 45  # items of a factor model


class Columns:
    """Causes stand left of their effects, and the items in a column at either side.

    The items of a factor that only causes others are on the left. The others are on the right,
    and beyond those is a general factor.
    """

    def __init__(self, chosen: Links) -> None:
        variables, links = chosen.variables, chosen.drawn
        tails = {link.tail for link in links if link.role == Role.PATH}
        loadings = [link for link in links if link.is_loading and link.head not in tails]
        n_items = np.bincount([link.tail for link in loadings if link.role == Role.LOADING])
        # An item's home is the narrowest factor on which it has a main loading.
        loadings.sort(
            key=lambda at: (1, -n_items[at.tail]) if at.role == Role.LOADING else (0, at.size)
        )
        self.home = {link.head: link.tail for link in loadings}
        self.items: dict[int, list[int]] = {factor: [] for factor in sorted(self.home.values())}
        for item in sorted(self.home):
            self.items[self.home[item]].append(item)
        self.core = [variable for variable in variables if variable not in self.home]
        self.paths = [
            link
            for link in links
            if (link.role == Role.PATH or link.is_loading) and link.head not in self.home
        ]
        # A mediator stays in the middle if a path is hidden, unless the hidden ones close a loop.
        stated = [link for link in chosen.stated if link.role == Role.PATH]
        stated = [link for link in stated if {link.tail, link.head} <= {*self.core}]
        self.of = _ranks(self.core, self.paths + stated)
        if any(self.of[link.tail] == self.of[link.head] for link in stated):
            self.of = _ranks(self.core, self.paths)
        # A factor outside the structure stands with the last of the others.
        linked = {end for link in self.paths for end in (link.tail, link.head)}
        rank = max((self.of[factor] for factor in self.items), default=0)
        self.of |= {factor: rank for factor in self.items if factor not in linked}
        self.left = [factor for factor in self.items if self.paths and self.of[factor] == 0]
        general = [at for at in self.core if self._is_general(at, links)]
        if not (self.paths or general) and len(self.home) > _MOST_IN_A_COLUMN:
            self._fold(links)
        self.right = [factor for factor in self.items if factor not in self.left]
        last = max(self.of.values())
        self.of |= {item: -1 if at in self.left else last + 1 for item, at in self.home.items()}
        self.of |= dict.fromkeys(general if not self.left else (), last + 2)

    def _is_general(self, variable: int, links: Sequence[Link]) -> bool:
        """Whether it has no link but to the items of other factors."""
        own = [link for link in links if variable in (link.tail, link.head)]
        return variable not in self.items and {link.role for link in own} - {
            Role.VARIANCE,
            Role.CROSS_LOADING,
        } == {Role.LOADING}

    def _fold(self, links: Sequence[Link]) -> None:
        """Turn half of a long questionnaire to the left, keeping linked factors together."""
        factors = _chained(list(self.items), self.home, links)
        counts = np.cumsum([len(self.items[factor]) for factor in factors])
        if len(factors) > 1:
            n_left = int(np.abs(counts[:-1] - counts[-1] / 2).argmin()) + 1
            # The chain runs down the left side and back up the right.
            self.left, right = factors[:n_left], factors[n_left:][::-1]
            self.items = {factor: self.items[factor] for factor in self.left + right}
            self.of |= dict.fromkeys(right, 1)


def _ranks(variables: Sequence[int], paths: Sequence[Link]) -> dict[int, int]:
    """The length of the longest chain of paths into each. A feedback loop counts as one."""
    tails, heads = np.array([(link.tail, link.head) for link in paths], dtype=int).reshape(-1, 2).T
    size = max(variables) + 1
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    n_loops, loop = connected_components(graph.toarray(), connection="strong")
    tails, heads, ranks = loop[tails], loop[heads], np.zeros(n_loops, dtype=int)
    while (ranks[heads] < (reach := ranks[tails] + (tails != heads))).any():
        np.maximum.at(ranks, heads, reach)
    return {variable: int(ranks[loop[variable]]) for variable in variables}


def _chained(factors: list[int], home: dict[int, int], links: Sequence[Link]) -> list[int]:
    """Order the factors so that the lines between them are short, by moving one at a time."""
    place: dict[int, int] = defaultdict(lambda: -1, {at: i for i, at in enumerate(factors)})
    ends = [[place[home.get(end, end)] for end in (link.tail, link.head)] for link in links]
    pairs = np.array([pair for pair in ends if -1 < min(pair) < max(pair)], dtype=int).reshape(
        -1, 2
    )

    def length(order: list[int]) -> float:
        return float(np.abs(np.diff(np.argsort(order)[pairs])).sum())

    order, least = list(range(len(factors))), np.inf
    while length(order) < least:
        least = length(order)
        for moved in range(len(factors)):
            rest = [at for at in order if at != moved]
            moves = ([*rest[:at], moved, *rest[at:]] for at in range(len(factors)))
            order = min([order, *moves], key=length)
    return [factors[at] for at in order]
