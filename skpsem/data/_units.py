"""The units that were sampled independently: clusters, or the rows of strata."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from skpsem._typing import Floats, Ints
from skpsem.data._rows import Rows

RowScores = Iterable[tuple[slice, Floats]]  # blocks of rows, and a line of scores for each row

_STEP = 512  # units in a block


class SamplingUnits:
    """The units of rows that have clusters or strata, numbered stratum by stratum.

    Without strata, groups that share no cluster stand for them.

    Attributes
    ----------
    of_row : each row's unit
    stratum : each unit's, from 0 and without gaps
    count : how many units each stands for: a row's frequency, or how often a cluster was drawn
    sizes : by stratum, the sum of the counts
    is_lonely : by stratum, whether it has a single unit
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        strata = _strata(rows)
        within = np.arange(len(rows)) if rows.cluster is None else rows.cluster
        # A cluster lies in one stratum, so one row stands for it, and only those are sorted.
        own_row = np.full(int(within.max()) + 1, -1)
        own_row[within] = np.arange(len(rows))
        first_row = own_row[own_row >= 0]
        first_row = first_row[np.argsort(strata[first_row], kind="stable")]
        own_row[within[first_row]] = np.arange(len(first_row))
        self.of_row = own_row.take(within)
        self.stratum = np.unique(strata[first_row], return_inverse=True)[1]
        counts = rows.frequency if rows.cluster is None else rows.repeats
        self.count = np.ones(len(first_row)) if counts is None else counts[first_row]
        self.sizes = np.bincount(self.stratum, self.count)
        self.is_lonely = (self.sizes if rows.cluster is None else np.bincount(self.stratum)) < 2

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def links_groups(self) -> bool:
        """Whether some stratum has rows of several groups, whose moments then covary."""
        group = self.rows.group
        return group is not None and not is_nested(self.stratum[self.of_row], group)

    @cached_property
    def total_degrees_of_freedom(self) -> float:
        """The units less the strata."""
        return max(float(self.sizes.sum() - max(np.sum(~self.is_lonely), 1)), 1.0)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The same among the units of one group: that which has the fewest."""
        if (groups := self.rows.group) is None:
            return self.total_degrees_of_freedom
        group, unit = np.divmod(np.unique(groups * len(self) + self.of_row), len(self))
        n_strata = len(self.sizes)
        owner, stratum = np.divmod(np.unique(group * n_strata + self.stratum[unit]), n_strata)
        # A stratum with one unit has no mean of its own, but the group's is always estimated.
        n_means = np.maximum(np.bincount(owner, ~self.is_lonely[stratum]), 1)
        return max(float((np.bincount(group, self.count[unit]) - n_means).min()), 1.0)

    def roots(self, scores: RowScores, units: Ints, weights: Floats) -> Iterator[Floats]:
        """Yield a line for each unit, so that T'T is the covariance of the weighted scores' sum.

        That is J / (J - 1) times the scatter of the units' totals about their mean, in each
        stratum of J units. `units` has those of the scores' rows, which must be sorted by them.
        """
        # Helmert's contrasts of each unit with those before it need no second pass for the mean.
        first = np.searchsorted(self.stratum, self.stratum)
        before = np.cumsum(self.count) - self.count
        before -= before[first]
        is_lonely, sizes = self.is_lonely[self.stratum], self.sizes[self.stratum]
        correction = sizes / np.where(is_lonely, np.inf, sizes - 1)
        factor = np.sqrt(correction * self.count * before / (before + self.count))
        own = np.where(is_lonely, self.count**-0.5, factor / self.count)
        past = factor / np.where(before > 0, before, np.inf)
        carried: Floats | float = 0.0
        for at, totals in self._totals(scores, units, weights):
            earlier = carried + np.cumsum(totals, axis=0) - totals
            starts = first[at] - at.start
            earlier[starts >= 0] -= earlier[starts[starts >= 0]]
            carried = earlier[-1] + totals[-1]
            yield own[at, None] * totals - past[at, None] * earlier

    def _totals(
        self, scores: RowScores, units: Ints, weights: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield the sums by unit, in blocks that are the same whichever rows are given."""
        start, totals = 0, None
        for block, part in scores:
            codes = units[block]
            edges = np.append(np.flatnonzero(np.diff(codes, prepend=-1)), len(codes))
            sums = sparse.csr_array((weights[block], np.arange(len(codes)), edges)) @ part
            codes = codes[edges[:-1]]
            if totals is None:
                totals = np.zeros((min(_STEP, len(self)), part.shape[1]))
            while (split := codes.searchsorted(start + _STEP)) < len(codes):
                totals[codes[:split] - start] += sums[:split]
                yield slice(start, start + _STEP), totals
                codes, sums, start = codes[split:], sums[split:], start + _STEP
                totals = np.zeros_like(totals)
            totals[codes - start] += sums
        assert totals is not None
        for first in range(start, len(self), _STEP):
            yield slice(first, first + _STEP), totals[: len(self) - first]
            totals = np.zeros_like(totals)

    def deal(self, n_hands: int, seed: int) -> Ints:
        """Shuffle each stratum's units and deal them out in turn. Return each row's hand."""
        keys: list[np.ndarray] = [np.random.default_rng(seed).permutation(len(self)), self.stratum]
        if self.rows.cluster is None and self.rows.group is not None:
            keys.append(self.rows.group[np.argsort(self.of_row)])
        return (np.argsort(np.lexsort(keys)) % n_hands)[self.of_row]

    @cached_property
    def members(self) -> list[slice]:
        """By stratum, its units."""
        edges = np.searchsorted(self.stratum, np.arange(len(self.sizes) + 1)).tolist()
        return list(map(slice, edges[:-1], edges[1:]))


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Tell whether all rows with one `inner` code have the same `outer` one."""
    return first_spanning(inner, outer) is None


def first_spanning(inner: Ints, outer: Ints) -> int | None:
    """Return the least `inner` code whose rows differ in their `outer` one, if there is any."""
    owner = np.empty(inner.max() + 1, dtype=outer.dtype)
    owner[inner] = outer
    spanning = inner[owner[inner] != outer]
    return int(spanning.min()) if len(spanning) else None


def _strata(rows: Rows) -> Ints:
    if rows.strata is not None:
        return rows.strata
    if rows.group is not None and rows.cluster is not None and is_nested(rows.cluster, rows.group):
        return rows.group
    return np.zeros(len(rows), dtype=int)
