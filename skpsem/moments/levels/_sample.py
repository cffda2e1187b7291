"""One group's clustered rows to their saturated moments within and between clusters."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpsem._frozen import cached
from skpsem._messages import in_groups, warn_of_case
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._rows import Coding, Rows
from skpsem.moments._sample import GroupSample, Handling, Sample
from skpsem.moments.levels import _checks
from skpsem.moments.levels._cells import ClusterCells
from skpsem.moments.levels._components import Components, LevelMoments
from skpsem.moments.levels._saturated import saturated_moments
from skpsem.moments.levels._statistics import ClusterStatistics, Deviance, cluster_statistics


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupLevels(GroupSample):
    """`mean` and `cov` are the saturated moments of the components, and not of the columns."""

    statistics: ClusterStatistics
    components: Components
    deviance: float  # of the saturated model: -2 ln L, less its constant

    @cached
    def is_observed(self) -> Bools:
        """Whether some row, or some cluster, has both of two components of its level."""
        gapped = self.statistics.incomplete
        in_rows, in_clusters = np.ones((2, 1, len(self.components.has_within)))
        if gapped is not None and not len(self.statistics.complete.sizes):
            in_rows = gapped.patterns.astype(float)
            in_clusters = gapped.census @ in_rows + ~np.isnan(gapped.own)
        together = LevelMoments(in_rows[0], in_rows.T @ in_rows, in_clusters.T @ in_clusters)
        return self.components.stacked(together)[1] > 0

    def rough_cov(self, columns: Ints) -> Floats:
        # A mean of n rows has the variance Sigma_within / n, which J clusters know to sqrt(2 / J).
        components, n_clusters = self.components, self.statistics.n_clusters
        within = components.of_columns(self.mean, self.cov).within.diagonal()
        blur = within[components.column] * components.is_between * np.sqrt(2 * n_clusters) / self.n
        return self.cov_of(columns) + np.diag(blur[columns])


def two_level_sample(rows: Rows, coding: Coding, handling: Handling) -> Sample:
    """Return the sample of rows that are all usable."""
    _checks.check_nested(rows, coding)
    _checks.check_cluster_weights(rows, coding)
    weighted = rows.normalized()
    groups = tuple(_of_group(weighted.of_group(g), coding, g) for g in range(coding.n_groups))
    has_gaps = any(group.statistics.incomplete is not None for group in groups)
    return Sample(coding, groups, handling, rows, "fiml" if has_gaps else "none")


def _of_group(rows: Rows, coding: Coding, group: int) -> GroupLevels:
    _checks.check_cluster_count(rows, coding, group)
    components, statistics = Components.of(coding), cluster_statistics(rows, coding)
    start = _start(statistics, components, coding, group)
    moments, deviance, converged = saturated_moments(statistics, start, components)
    if not converged:
        warn_of_case(coding.labels[group : group + 1], _describe_failure, ConvergenceWarning)
    return GroupLevels(
        statistics.n,
        *components.stacked(moments),
        log_det=np.nan,
        statistics=statistics,
        components=components,
        deviance=deviance,
    )


def count_clusters(sample: Sample) -> float:
    """Count the clusters of a two-level sample."""
    return sum(g.statistics.n_clusters for g in sample.groups if isinstance(g, GroupLevels))


def deviance_of_columns(group: GroupLevels, is_chosen: Bools) -> tuple[float, float]:
    """Return some columns' own deviance at the saturated moments, and their count of values."""
    statistics, at = group.statistics.of_columns(is_chosen), np.flatnonzero(is_chosen)
    mean, within, between = group.components.of_columns(group.mean, group.cov)
    moments = LevelMoments(mean[at], within[np.ix_(at, at)], between[np.ix_(at, at)])
    return Deviance(statistics)(moments)[0], statistics.n_values


def _start(
    statistics: ClusterStatistics,
    components: Components,
    coding: Coding,
    group: int,
) -> LevelMoments:
    """Return rough moments, once they show that the columns vary at their levels."""
    has_within, has_between = components.has_within, components.has_between
    complete, incomplete = statistics.complete, statistics.incomplete
    scatter, n_within = complete.within, np.full(len(has_within), complete.n_within)
    means, counts = complete.means, np.outer(complete.counts, np.ones(len(has_within)))
    if incomplete is not None:
        own_scatter, own_df, own_means = _available_moments(incomplete)
        scatter, n_within = scatter + own_scatter, n_within + own_df
        means = np.vstack([means, np.nan_to_num(own_means)])
        counts = np.vstack([counts, ~np.isnan(own_means) * incomplete.weight[:, None]])
    n_clusters = counts.sum(axis=0)
    mean = (counts * means).sum(axis=0) / np.maximum(n_clusters, 1)
    spread = (means - mean) * np.sqrt(counts)
    of_means = spread.T @ spread + complete.scatters.sum(axis=0)
    within, of_means = (
        matrix / np.sqrt(np.outer(*[np.where(df > 0, df, np.inf)] * 2))
        for matrix, df in ((scatter, n_within), (of_means, n_clusters))
    )
    _checks.check_variation(mean, within, of_means, n_clusters, coding, group)
    between = of_means * np.outer(has_between, has_between)
    # A column that is only within keeps there what its clusters' means differ by.
    within += of_means * np.outer(~has_between, ~has_between)
    _checks.check_ranks(within, between, coding, group)
    return LevelMoments(mean, within, between)


def _available_moments(cells: ClusterCells) -> tuple[Floats, Floats, Floats]:
    """Return the scatter within clusters with zeros in gaps, its df, and the clusters' means."""
    assert cells.scatter is not None
    is_observed = cells.patterns[cells.pattern]
    counts = cells.by_cluster @ (1.0 * is_observed)
    means = cells.by_cluster @ cells.mean / np.where(counts > 0, counts, np.nan)
    centred = np.where(is_observed, cells.mean - means[cells.cluster], 0)
    scatter = cells.scatter.sum(axis=0) + (centred.T * cells.cell_weight) @ centred
    return scatter, cells.weight @ (counts - (counts > 0)), np.where(counts > 0, means, cells.own)


def _describe_failure(groups: list[tuple[Hashable, ...]]) -> str:
    where = in_groups([group for labels in groups for group in labels])
    return (
        f"The saturated two-level model did not converge{where}: the observed values are too few "
        "for its covariances. The estimates are not affected, but the test of fit and the indices "
        "are unreliable."
    )
