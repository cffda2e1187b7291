"""One group's clustered rows to all that a two-level likelihood needs of them."""

from dataclasses import dataclass, replace

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._blocks import blocks
from skpsem.data._cells import has_nan
from skpsem.data._rows import Coding, Rows
from skpsem.moments.levels._cells import DIGITS, ClusterCells, cluster_values, sums_by
from skpsem.moments.levels._checks import check_constant_within
from skpsem.moments.levels._complete import SizeSums
from skpsem.moments.levels._components import Components, LevelMoments
from skpsem.moments.levels._gaps import ClusterGaps
from skpsem.moments.levels._passes import cluster_sums, deviations


@dataclass(frozen=True, eq=False)
class ClusterStatistics(Frozen):
    complete: SizeSums
    incomplete: ClusterCells | None
    has_within: Bools  # by column

    @cached
    def sizes(self) -> tuple[Floats, Floats]:
        """The distinct sizes of all clusters, and how many have each."""
        sizes, counts = self.complete.sizes, self.complete.counts
        if self.incomplete is None:
            return sizes, counts
        sizes, which = np.unique(np.append(sizes, self.incomplete.sizes), return_inverse=True)
        return sizes, sums_by(which, np.append(counts, self.incomplete.weight))

    @property
    def n(self) -> float:
        return float(np.dot(*self.sizes))

    @property
    def n_clusters(self) -> float:
        return float(self.sizes[1].sum())

    @property
    def n_values(self) -> float:
        """How many values were observed, with each that a cluster has of its own counted once."""
        complete, gapped = self.complete, self.incomplete
        each = complete.sizes * self.has_within.sum() + (~self.has_within).sum()
        return float(complete.counts @ each + (gapped.weight @ gapped.n_observed if gapped else 0))

    def of_columns(self, is_chosen: Bools) -> "ClusterStatistics":
        """Return the statistics of the marked columns alone."""
        complete, gapped, at = self.complete, self.incomplete, np.flatnonzero(is_chosen)
        complete = replace(
            complete,
            within=complete.within[at[:, None], at],
            means=complete.means[:, is_chosen],
            scatters=complete.scatters[:, at[:, None], at],
        )
        if gapped is not None:
            assert gapped.scatter is not None
            own = {
                name: getattr(gapped, name)[:, is_chosen] for name in ("patterns", "mean", "own")
            }
            gapped = replace(gapped, **own, scatter=gapped.scatter[:, at[:, None], at])
        return ClusterStatistics(complete, gapped, self.has_within[is_chosen])

    @cached
    def terms(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The likelihood's terms: first that within clusters, and then one for each size.

        They have a size, a weight among the complete clusters and one among the others, and the
        complete clusters' mean and scatter.
        """
        (sizes, counts), complete, p = self.sizes, self.complete, len(self.has_within)
        at, weights = sizes.searchsorted(complete.sizes), np.zeros((2, len(sizes)))
        weights[0, at] = complete.counts
        if self.incomplete is not None:
            weights[1] = np.maximum(counts - weights[0], 0)
        means, scatters = np.zeros((len(sizes) + 1, p)), np.zeros((len(sizes) + 1, p, p))
        means[1 + at], scatters[0], scatters[1 + at] = (
            complete.means,
            complete.within,
            complete.scatters,
        )
        return np.append(1.0, sizes), np.c_[weights @ (sizes - 1), weights], means, scatters

    @property
    def size_term(self) -> float:
        """What the deviance gains when each cluster's rows are turned into their mean."""
        sizes, counts = self.sizes
        return float(counts @ np.log(sizes)) * int(self.has_within.sum())

    def gaps(self, shift: Floats) -> ClusterGaps | None:
        """Return a new E-step of the clusters with gaps, for means that are less `shift`."""
        if self.incomplete is None:
            return None
        return ClusterGaps(self.incomplete, self.has_within, self.sizes[0], shift)


class Deviance:
    """-2 ln L less its constant, as a function of the moments themselves (Muthén 1994)."""

    def __init__(self, statistics: ClusterStatistics) -> None:
        self.statistics, self._gaps = statistics, statistics.gaps(np.zeros(1))

    def __call__(self, moments: LevelMoments) -> tuple[float, LevelMoments]:
        """Return the value and its gradient. Raises `LinAlgError` where there is no density."""
        (sizes, weights, means, scatters), (mean, within, between) = self.statistics.terms, moments
        unused, covs = np.diag(1.0 * ~self.statistics.has_within), within / sizes[:, None, None]
        covs[0], covs[1:] = within + unused, covs[1:] + between
        pivots, precisions = np.linalg.cholesky(covs).diagonal(0, 1, 2), np.linalg.inv(covs)
        precisions[0] -= unused
        misfit, value = means - mean, self.statistics.size_term
        misfit[0] = 0
        sums = weights[0, :, None] * misfit
        scatters = scatters + sums[:, None] * misfit[..., None]
        if self._gaps is not None:
            more, expected = self._gaps.expected(mean, precisions.astype(float))
            value, scatters, sums = (
                value + more,
                scatters + expected[:, :-1],
                sums + expected[:, -1],
            )
        weights = weights.sum(axis=0)
        value += 2 * weights @ np.log(pivots).sum(axis=1) + np.vdot(precisions, scatters)
        slopes = weights[:, None, None] * precisions - precisions @ scatters @ precisions
        return float(value), LevelMoments(
            -2 * np.einsum("sij,sj->i", precisions, sums),
            np.einsum("s,sij->ij", 1 / sizes, slopes),
            slopes[1:].sum(axis=0),
        )


def cluster_statistics(rows: Rows, coding: Coding) -> ClusterStatistics:
    """Reduce the clusters without gaps to sums by their size, and any others to their cells."""
    has_within = Components.of(coding).has_within
    cluster, own = checked_clusters(rows, coding, has_within)
    values, incomplete = rows.values, None
    if has_nan(values):
        has_gaps = np.isnan(own[:, ~has_within]).sum(axis=1) > 0
        has_gaps[cluster[np.isnan(values[:, has_within]).any(axis=1)]] = True
        if has_gaps.any():
            incomplete = cells_of(rows[has_gaps[cluster]], has_within)[0].pooled()
        is_kept = ~has_gaps[cluster]
        rows, values = rows[is_kept], np.where(has_within, values, own[cluster])[is_kept]
        cluster = (np.cumsum(~has_gaps) - 1)[cluster[is_kept]]
    return ClusterStatistics(_size_sums(values, cluster, rows, has_within), incomplete, has_within)


def checked_clusters(rows: Rows, coding: Coding, has_within: Bools) -> tuple[Ints, Floats]:
    """Number the rows' clusters, and return each one's values in the columns only between them."""
    assert rows.cluster is not None
    codes, cluster = _numbered(rows.cluster)
    own = cluster_values(rows.values, cluster, len(codes), np.flatnonzero(~has_within))
    check_constant_within(rows.values, own, cluster, codes, coding)
    return cluster, own


def _numbered(cluster: Ints) -> tuple[Ints, Ints]:
    """Return the codes that are in use, and the rows' positions among those."""
    is_used = np.bincount(cluster) > 0
    return np.flatnonzero(is_used), cluster if is_used.all() else (np.cumsum(is_used) - 1)[cluster]


def cells_of(rows: Rows, has_within: Bools, is_sorted: bool = False) -> tuple[ClusterCells, Ints]:
    """Return a cell for each row, and their rows. `is_sorted` says that clusters lie together."""
    assert rows.cluster is not None
    order = np.arange(len(rows)) if is_sorted else np.argsort(rows.cluster, kind="stable")
    cluster = np.cumsum(np.diff(rows.cluster[order], prepend=-1) != 0) - 1
    rows = rows if is_sorted else rows[order]
    count, weight = _counts_and_weights(rows, cluster)
    count = np.ones(len(rows)) if count is None else count
    return ClusterCells.of_rows(rows.values, cluster, count, weight, has_within), order


def _counts_and_weights(rows: Rows, cluster: Ints) -> tuple[Floats | None, Floats]:
    """Return how often each row is in its cluster, and for how many clusters each counts."""
    count, weight = rows.frequency, np.ones(cluster.max(initial=-1) + 1)
    if rows.repeats is not None and count is not None:
        count, weight[cluster] = (count / rows.repeats).round(DIGITS), rows.repeats
    if rows.survey is not None:
        weight[cluster] *= rows.survey
    return count, weight


def _size_sums(values: Floats, cluster: Ints, rows: Rows, has_within: Bools) -> SizeSums:
    (count, weight), p = _counts_and_weights(rows, cluster), len(has_within)
    cluster = np.ascontiguousarray(cluster, dtype=np.intp)
    sums = cluster_sums(values, cluster, count, len(weight))
    means, within, weights = sums[:, :p] / sums[:, p:], np.zeros((p, p)), rows.weights
    for block in blocks(len(values), p):
        centred = deviations(values[block], cluster[block], means)
        within += (centred.T if weights is None else centred.T * weights[block]) @ centred
    within *= np.outer(has_within, has_within)
    return SizeSums.of(within, sums[:, p].round(DIGITS), weight, means)
