"""What a two-level model says of rows in their clusters: their likelihood, factors and draws."""

from collections.abc import Callable, Sequence

import numpy as np

from skpsem._matrices import smallest_eigenvalue, to_correlation
from skpsem._typing import Floats, Ints
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import ModelError
from skpsem.implied._moments import Implied
from skpsem.implied._normal import log_density
from skpsem.moments.levels._components import Components, LevelMoments
from skpsem.moments.levels._conditioned import ConditionedClusters
from skpsem.moments.levels._statistics import cells_of, checked_clusters

_ROUNDING = 1e-10  # a negative eigenvalue of a correlation matrix
ClusterFunction = Callable[[Implied, ConditionedClusters, Components], Floats]


def map_clusters(
    function: ClusterFunction, width: int, groups: Sequence[Implied], rows: Rows, coding: Coding
) -> Floats:
    """Apply a function to each group's clusters. Rows without a label get NaN."""
    result, components = np.full((len(rows), width), np.nan), Components.of(coding)
    for group, implied in enumerate(groups):
        at = np.flatnonzero(rows.has_labels & (rows.group is None or rows.group == group))
        if not len(at):
            continue
        own, moments = rows[at], components.of_columns(implied.mean, implied.cov)
        checked_clusters(own, coding, components.has_within)
        cells, order = cells_of(own, components.has_within)
        _check_distribution(moments, cells.sizes.max(), components)
        for run, part in cells.parts:
            result[at[order[run]]] = function(
                implied, ConditionedClusters(part, moments), components
            )
    return result


def log_likelihood_shares(
    implied: Implied, clusters: ConditionedClusters, components: Components
) -> Floats:
    """Return each cluster's log-likelihood, in equal shares for its rows."""
    cells = clusters.cells
    total = log_density(clusters.deviances, 0, cells.n_observed)
    return (total / cells.sizes)[cells.cluster, None]


def factor_scores_by_level(
    implied: Implied, clusters: ConditionedClusters, components: Components
) -> Floats:
    """Return E[factors | all that the cluster has], which is Cov(factors, values) V^-1 e."""
    table, at = implied.table, implied.table.factor_positions
    with_columns = components.sums @ implied.cov[: implied.p, at]
    scores = np.where(
        table.is_between[at],
        (clusters.pull @ with_columns)[clusters.cells.cluster],
        clusters.residuals @ with_columns,
    )
    return np.where(table.is_present[implied.group, at], scores + implied.mean[at], np.nan)


def draw_clusters(
    implied: Implied,
    components: Components,
    cluster: Ints,
    random: np.random.RandomState | np.random.Generator,
) -> Floats:
    """Draw a row for each entry of `cluster`, which numbers the clusters from 0."""
    mean, within, between = components.of_columns(implied.mean, implied.cov)
    if min(map(smallest_eigenvalue, (within, between))) < -_ROUNDING:
        raise ModelError(
            "The fitted covariances of one level are not those of any distribution, so no rows can "
            "be drawn. Bound the variances with Model(min_variance=), or revise the model."
        )
    own = _normal_rows(between, cluster.max(initial=-1) + 1, random)
    return mean + own[cluster] + _normal_rows(within, len(cluster), random)


def clusters_of(sizes: Ints, n: int) -> Ints:
    """Number `n` rows by clusters of these sizes, over and over. The last may be cut short."""
    sizes = np.tile(sizes, -(-n // sizes.sum()))
    return np.repeat(np.arange(len(sizes)), sizes)[:n]


def _normal_rows(
    cov: Floats, n: int, random: np.random.RandomState | np.random.Generator
) -> Floats:
    """Draw about zero from a covariance matrix that may be singular, and of any units."""
    sizes, axes = np.linalg.eigh(to_correlation(cov))
    root = axes * np.sqrt(sizes.clip(0)) @ axes.T * np.sqrt(cov.diagonal().clip(0))
    return random.standard_normal((n, len(cov))) @ root


def _check_distribution(moments: LevelMoments, size: float, components: Components) -> None:
    """A negative variance between clusters leaves a distribution only for small ones."""
    within = moments.within[np.ix_(*[components.has_within] * 2)]
    if min(map(smallest_eigenvalue, (within, moments.between + moments.within / size))) <= 0:
        raise ModelError(
            f"The fitted covariances are improper, and no distribution of a cluster of {size:g} "
            "rows. Bound the variances with Model(min_variance=), or revise the model."
        )
