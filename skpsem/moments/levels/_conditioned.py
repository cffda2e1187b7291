"""The normal distribution of each cluster's observed values, without its covariance matrix V.

Let K_i be the inverse of Sigma_within in the columns that row i has, padded with zeros, and P the
covariance of the cluster's own means given its values. Between the rows i and l, V^-1 is then
K_i [i = l] - K_i P K_l. Nothing inverts Sigma_between, which may be singular or indefinite.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from skpsem._typing import Bools, Floats, Ints
from skpsem.data._blocks import blocks
from skpsem.moments.levels._cells import ClusterCells, summing
from skpsem.moments.levels._components import LevelMoments


class ConditionedClusters:
    """With e the values less their means, and 1 the map from a cluster's means to its values:

    Attributes
    ----------
    residuals : by cell, V^-1 e at its mean
    pull : by cluster, 1'V^-1 e
    information : by cluster, 1'V^-1 1
    uncertainty : by cluster, P
    precisions : by pattern, K

    Raises `LinAlgError` if the moments are no distribution of these clusters.
    """

    def __init__(self, cells: ClusterCells, moments: LevelMoments) -> None:
        self.cells, self.moments = cells, moments
        mean, within, between = moments
        self.precisions, log_dets = _padded_inverses(within, cells.patterns)
        of_rows = _summed(cells.census, self.precisions)
        self._misfit = cells.mean - mean * cells.patterns[cells.pattern]
        sums = cells.by_cluster @ _each_times(self.precisions, cells.pattern, self._misfit)

        # First the columns that are only between are given, and then the rows.
        patterns, which = cells.own_patterns
        own_precisions, own_log_dets = _padded_inverses(between, patterns)
        self._own_misfit = np.nan_to_num(cells.own - mean)
        own_pull = _each_times(own_precisions, which, self._own_misfit)
        unexplained = np.eye(len(mean)) - between @ own_precisions
        which = which if len(patterns) > 1 else np.zeros(1, dtype=np.intp)
        prior, unexplained = (unexplained @ between)[which], unexplained[which]
        system = np.eye(len(mean)) + of_rows @ prior
        signs, system_log_dets = np.linalg.slogdet(system)
        if not (signs > 0).all():
            raise np.linalg.LinAlgError("A cluster's covariance matrix is not positive definite.")
        inverse = np.linalg.inv(system)
        left = unexplained.swapaxes(1, 2) @ inverse
        self.pull = own_pull + _times(left, sums - _times(of_rows, own_pull @ between))
        self.information = own_precisions[which] + left @ of_rows @ unexplained
        self.uncertainty = prior @ inverse
        deviations = self._misfit - (self.pull @ between)[cells.cluster]
        self.residuals = _each_times(self.precisions, cells.pattern, deviations)
        self._log_dets = cells.census @ log_dets + own_log_dets[which] + system_log_dets

    @cached_property
    def deviances(self) -> Floats:
        """By cluster, -2 ln L less its constant, and less the part of the cells' `scatter`."""
        distances = self.cells.by_cluster @ np.einsum("ij,ij->i", self.residuals, self._misfit)
        return self._log_dets + distances + np.einsum("ij,ij->i", self.pull, self._own_misfit)

    @cached_property
    def summed_uncertainty(self) -> Floats:
        """By pattern, the sum of its rows' P."""
        return _summed(self.cells.census_by_pattern, self.uncertainty)

    @cached_property
    def residual_scatter(self) -> Floats:
        """By pattern, the cross-products of its rows' parts of V^-1 e."""
        cells, residuals = self.cells, self.residuals
        by_pattern = summing(cells.pattern, len(cells.patterns), cells.cell_weight)
        scatter = _summed(by_pattern, residuals[:, None] * residuals[..., None])
        if cells.scatter is None:
            return scatter
        return scatter + self.precisions @ cells.scatter @ self.precisions


def _padded_inverses(cov: Floats, patterns: Bools) -> tuple[Floats, Floats]:
    """Invert `cov` in the columns of each pattern, and return its ln|.| there."""
    is_observed = patterns[:, None] & patterns[..., None]
    matrices = np.where(is_observed, cov, np.eye(len(cov)))
    log_dets = 2 * np.log(np.linalg.cholesky(matrices).diagonal(0, 1, 2)).sum(axis=1)
    return np.linalg.inv(matrices) * is_observed, log_dets


def _summed(counts: sparse.sparray, matrices: Floats) -> Floats:
    return (counts @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _each_times(matrices: Floats, which: Ints, vectors: Floats) -> Floats:
    """Multiply each vector by the symmetric matrix with its number."""
    if len(matrices) == 1:
        return vectors @ matrices[0]
    runs = blocks(len(vectors), matrices[0].size)
    return np.concatenate([_times(matrices[which[run]], vectors[run]) for run in runs])
