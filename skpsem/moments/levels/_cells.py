"""Clusters with any gaps, as cells: the rows of one cluster that have the same gaps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skpsem._frozen import Frozen
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._cells import has_nan

DIGITS = 9  # of a cluster's size, past which sums of equal frequencies differ by rounding
_MOST_NUMBERS = 2**22  # in a stack of one matrix for each cell


def summing(owner: Ints, size: int, weights: Floats | None = None) -> sparse.csc_array:
    """Return the matrix that sums weighted rows by their owner."""
    weights = np.ones(len(owner)) if weights is None else weights
    return sparse.csc_array((weights, owner, np.arange(len(owner) + 1)), (size, len(owner)))


def sums_by(owner: Ints, weights: Floats | None, size: int = 0) -> Floats:
    return np.bincount(owner, weights, size).astype(float)


def distinct_patterns(is_observed: Bools) -> tuple[Bools, Ints]:
    """Return the distinct rows of a mask, and which of them each row is."""
    if not len(is_observed) or (is_observed == is_observed[0]).all():
        return is_observed[:1], np.zeros(len(is_observed), dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(is_observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return is_observed[first], inverse


def cluster_values(values: Floats, cluster: Ints, n_clusters: int, columns: Ints) -> Floats:
    """Return what each cluster has in these columns, from any row that has it; else NaN."""
    own = np.full((n_clusters, values.shape[1]), np.nan)
    for column in columns.tolist():
        cells = values[:, column]
        has_value = ~np.isnan(cells) if has_nan(cells) else slice(None)
        own[cluster[has_value], column] = cells[has_value]
    return own


@dataclass(frozen=True, eq=False)
class ClusterCells(Frozen):
    """The cells are sorted by cluster. Their arrays hold zeros in the gaps."""

    patterns: Bools  # of the observed columns, without those that are only between
    pattern: Ints
    cluster: Ints
    count: Floats
    mean: Floats
    own: Floats  # by cluster, the columns that are only between; NaN in gaps and the others
    weight: Floats  # by cluster
    scatter: Floats | None = None  # by pattern, weighted, about the cells' means

    @classmethod
    def of_rows(
        cls, values: Floats, cluster: Ints, count: Floats, weight: Floats, has_within: Bools
    ) -> "ClusterCells":
        """Make a cell of each row. The rows are sorted by their cluster, numbered from 0."""
        is_observed = ~np.isnan(values) & has_within
        own = cluster_values(values, cluster, cluster[-1] + 1, np.flatnonzero(~has_within))
        mean = np.where(is_observed, values, 0)
        return cls(*distinct_patterns(is_observed), cluster, count, mean, own, weight)

    def pooled(self) -> "ClusterCells":
        """Merge the cells of one cluster and pattern."""
        n_patterns, p = self.patterns.shape
        keys, cell = np.unique(self.cluster * n_patterns + self.pattern, return_inverse=True)
        count = sums_by(cell, self.count)
        mean = summing(cell, len(keys), self.count) @ self.mean / count[:, None]
        roots = (self.mean - mean[cell]) * np.sqrt(self.cell_weight)[:, None]
        scatter = np.zeros((n_patterns, p, p))
        shared = np.flatnonzero(np.bincount(cell)[cell] > 1)
        shared = shared[np.argsort(self.pattern[shared], kind="stable")]
        used, starts = np.unique(self.pattern[shared], return_index=True)
        for at, own in zip(used, np.split(roots[shared], starts)[1:], strict=True):
            scatter[at] = own.T @ own
        cluster, pattern = np.divmod(keys, n_patterns)
        return ClusterCells(
            self.patterns, pattern, cluster, count, mean, self.own, self.weight, scatter
        )

    @cached_property
    def parts(self) -> list[tuple[slice, "ClusterCells"]]:
        """Runs of whole clusters, each of which has room for a matrix by cell, and their cells."""
        step = max(_MOST_NUMBERS // self.patterns.shape[1] ** 2, 1)
        if len(self.cluster) <= step:
            return [(slice(None), replace(self))]
        edges = [*np.unique(self.cluster.searchsorted(self.cluster[::step])), len(self.cluster)]
        first_cell, parts = np.unique(self.pattern, return_index=True)[1], []
        for run in map(slice, edges[:-1], edges[1:]):
            cluster = self.cluster[run]
            clusters = slice(cluster[0], cluster[-1] + 1)
            used, pattern = np.unique(self.pattern[run], return_inverse=True)
            # A pattern's scatter is a part of the likelihood that belongs to no one cluster.
            is_new = (first_cell[used] >= run.start)[:, None, None]
            part = ClusterCells(
                *(self.patterns[used], pattern, cluster - cluster[0], self.count[run]),
                *(self.mean[run], self.own[clusters], self.weight[clusters]),
                None if self.scatter is None else self.scatter[used] * is_new,
            )
            parts.append((run, part))
        return parts

    @cached_property
    def cell_weight(self) -> Floats:
        return self.count * self.weight[self.cluster]

    @cached_property
    def by_cluster(self) -> sparse.csr_array:
        """What sums the cells' rows by cluster."""
        return summing(self.cluster, len(self.own), self.count).tocsr()

    @cached_property
    def census(self) -> sparse.csr_array:
        """How many rows of each pattern each cluster has."""
        shape = len(self.own), len(self.patterns)
        return sparse.csr_array((self.count, (self.cluster, self.pattern)), shape)

    @cached_property
    def census_by_pattern(self) -> sparse.csr_array:
        """The same, weighted and transposed."""
        shape = len(self.patterns), len(self.own)
        return sparse.csr_array((self.cell_weight, (self.pattern, self.cluster)), shape)

    @cached_property
    def totals(self) -> Floats:
        """The weighted rows of each pattern."""
        return sums_by(self.pattern, self.cell_weight, len(self.patterns))

    @cached_property
    def sizes(self) -> Floats:
        return sums_by(self.cluster, self.count).round(DIGITS)

    @cached_property
    def own_patterns(self) -> tuple[Bools, Ints]:
        return distinct_patterns(~np.isnan(self.own))

    @cached_property
    def n_observed(self) -> Floats:
        """By cluster, how many values it has."""
        return self.census @ self.patterns.sum(axis=1) + (~np.isnan(self.own)).sum(axis=1)
