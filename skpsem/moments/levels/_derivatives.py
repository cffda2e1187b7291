"""The clusters' scores and information, in directions that each move one level's moments."""

from typing import NamedTuple

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.moments.levels._conditioned import ConditionedClusters


class Directions(NamedTuple):
    """Direction q moves its level's covariances by u v' + v u', and the means by `mean`."""

    u: Floats
    v: Floats
    mean: Floats
    is_between: Bools

    def matrices(self, is_chosen: Bools) -> Floats:
        half = self.u[is_chosen, :, None] * self.v[is_chosen, None]
        return (half + half.swapaxes(1, 2)).reshape(len(half), self.u.shape[1] ** 2)


def cluster_scores(clusters: ConditionedClusters, directions: Directions) -> Floats:
    """Return the gradient of each cluster's deviance. The cells must not be pooled."""
    cells, pull, is_between = clusters.cells, clusters.pull, directions.is_between
    census, n_clusters = cells.census.tocoo(), len(pull)
    precisions = clusters.precisions[census.col]
    expected = precisions - precisions @ clusters.uncertainty[census.row] @ precisions
    expected = expected.reshape(len(expected), -1) * census.data[:, None]
    u, v = (ends[~is_between] @ clusters.residuals.T for ends in directions[:2])
    scores = -2 * pull @ directions.mean.T
    scores[:, ~is_between] += np.add.reduceat(
        expected, cells.census.indptr[:-1]
    ) @ directions.matrices(~is_between).T - 2 * (cells.by_cluster @ (u * v).T)
    between = clusters.information - pull[:, None] * pull[..., None]
    scores[:, is_between] += between.reshape(n_clusters, -1) @ directions.matrices(is_between).T
    return scores


def information(clusters: ConditionedClusters, directions: Directions, observed: bool) -> Floats:
    """Return the deviance's Fisher matrix, or if `observed` its Hessian.

    The first is tr(V^-1 dV V^-1 dV') + 2 dm'V^-1 dm. The second is 2 x'V^-1 x less that trace, for
    x = dV V^-1 e + dm.
    """
    cells, precisions, is_between = clusters.cells, clusters.precisions, directions.is_between
    inner, outer = np.flatnonzero(~is_between), np.flatnonzero(is_between)
    of_within, of_between = directions.matrices(~is_between), directions.matrices(is_between)
    p, size, weights = precisions.shape[1], len(is_between), cells.weight
    traces, squares = np.zeros((2, size, size))
    among_within, crossed = np.zeros((len(inner),) * 2), np.zeros((len(inner), p, p))
    # V^-1 1 has K_i times this in row i.
    passed = np.eye(p) - clusters.moments.between @ clusters.information
    u, v, edges = directions.u[inner], directions.v[inner], cells.by_cluster.indptr
    for at, weight in enumerate(weights.tolist()):
        own = slice(edges[at], edges[at + 1])
        own_precisions, uncertainty = precisions[cells.pattern[own]], clusters.uncertainty[at]
        left, right = (u @ own_precisions).swapaxes(0, 1), (v @ own_precisions).swapaxes(0, 1)
        counted = left * cells.count[own, None]
        moved = counted.swapaxes(1, 2) @ right
        moved += moved.swapaxes(1, 2)  # the sum over the rows of K_i dV K_i
        spread = moved @ uncertainty
        among_within += weight * np.tensordot(spread, spread, ([1, 2], [2, 1]))
        crossed += weight * passed[at].T @ moved @ passed[at]
        if observed:
            residuals, in_rows = clusters.residuals[own], np.zeros((size, p))
            in_rows[inner] = np.einsum("qcp,qc->qp", counted, v @ residuals.T)
            in_rows[inner] += np.einsum("qcp,qc->qp", right, u @ residuals.T * cells.count[own])
            shared = directions.mean.copy()
            shared[outer] += of_between.reshape(-1, p, p) @ clusters.pull[at]
            half = in_rows @ (passed[at] @ shared.T - uncertainty @ in_rows.T / 2)
            squares += weight * (half + half.T + shared @ clusters.information[at] @ shared.T)

    partners = cells.totals[:, None, None] * precisions
    partners -= 2 * precisions @ clusters.summed_uncertainty @ precisions
    if observed:  # the rows' part of x'V^-1 x has the same form as the trace
        partners -= 2 * clusters.residual_scatter
    traces[np.ix_(inner, inner)] = among_within + _traces(precisions, partners, of_within)
    traces[np.ix_(inner, outer)] = crossed.reshape(len(inner), p * p) @ of_between.T
    traces[np.ix_(outer, inner)] = traces[np.ix_(inner, outer)].T
    weighted = clusters.information * weights[:, None, None]
    traces[np.ix_(outer, outer)] = _traces(weighted, clusters.information, of_between)
    if observed:
        return 2 * squares - traces
    return traces + 2 * directions.mean @ weighted.sum(axis=0) @ directions.mean.T


def _traces(firsts: Floats, seconds: Floats, moves: Floats) -> Floats:
    """Return for each two moves A and B the sum of tr(X A Y B) over these pairs of X and Y."""
    p = firsts.shape[1]
    products = np.tensordot(firsts, seconds, (0, 0)).transpose(1, 2, 3, 0).reshape(p * p, p * p)
    return moves @ products @ moves.T
