"""The log-likelihood near a point, as a quadratic in the selectable directions."""

from functools import cached_property

import numpy as np
from scipy import sparse

from skpsem._typing import Bools, Floats, Ints
from skpsem.inference._fit import Fit
from skpsem.inference._identification import Subspace
from skpsem.inference._point import Point
from skpsem.inference._wide import WidePoint
from skpsem.inference.blocks._low_rank import (
    Matrix,
    SparsePlusLowRank,
    column_products,
    stacked,
    submatrix,
)
from skpsem.inference.blocks._root import root
from skpsem.inference.blocks._subspace import BlockSubspace
from skpsem.inference.errors._selective import half_width
from skpsem.moments._sample import Sample
from skpsem.selection._directions import Directions

FEWEST_FOR_BLOCKS = 800  # directions
_STIFF = 1e5  # the curvature that stands for a constraint, over the largest of the loss
_DETERMINED = 1e-6  # the least share of a direction's curvature that the others may leave it
# N times the sampling variance of the logarithm of a score's variance, in normal data.
_NOISE = 8
_DECISIVE = 0.997  # about the level at which a parameter is kept
_HEAVY_TAILS = 2  # set by benchmarks/clusters.py


class Quadratic:
    """The log-likelihood is ``linear @ x - x @ precision @ x / 2``, with the free entries profiled.

    `se` is the kind of standard error. Under a sandwich, each direction is weighted so that its
    score or Wald statistic is the robust one.

    Attributes
    ----------
    is_kept : the blocks that the point has
    x : the maximum over those
    information : by direction, the curvature that the free and the kept directions leave it
    inflation : by direction, its score's variance over that which the model expects
    """

    def __init__(self, point: WidePoint, directions: Directions, se: str) -> None:
        self.point, self.directions, self._se = point, directions, se
        self._basis = sparse.hstack([directions.free, directions.selectable], "csr")[point.active]
        used = np.flatnonzero(np.bincount(self._basis.indices))
        self._basis, self._n_free = self._basis[:, used], len(used) - directions.selectable.shape[1]
        self._owner = _owners(point, self._basis)
        half_n, free, own = point.sample.n_effective / 2, *self._parts
        fisher = self._turned(point.curvature(exact=False)) * half_n
        score = -half_n * point.gradient @ self._basis
        self.alone = fisher.diagonal()[own].copy()
        if len(point.restrictions):
            fisher = _stiffened(fisher, point.restrictions @ self._basis)
        self._free_inverse = self._inverse(submatrix(fisher, free, free), free)
        self._follows = self._free_inverse @ submatrix(fisher, free, own)
        self._free_step = self._free_inverse @ score[free]
        self.precision = submatrix(fisher, own, own) - submatrix(fisher, own, free) @ self._follows
        score = score[own] - score[free] @ self._follows

        theta = point.original.fit.theta
        self.is_kept, self._origin = directions.kept(theta), directions.coefficients(theta)
        kept = np.flatnonzero(directions.spread(self.is_kept))
        rows = submatrix(self.precision, kept)
        inverse = self._inverse(submatrix(rows, columns=kept), self._n_free + kept)
        step, absorbs = inverse @ score[kept], inverse @ rows
        self.x, score = self._origin.copy(), score - step @ rows
        self.x[kept] += step
        self.information = self.precision.diagonal() - column_products(absorbs, rows)
        self.information[kept] = 1 / np.where(inverse.diagonal() > 0, inverse.diagonal(), np.inf)
        self.inflation = np.ones(len(self.x))
        if se.startswith("sandwich"):
            self.inflation = self._inflation(kept, inverse, absorbs)
            weight = 1 / (self.inflation * _allowance(point.sample))
            self.precision = _scaled(self.precision, np.sqrt(weight))
            score, self.information, self.alone = weight * [score, self.information, self.alone]
        self.score, self.linear = score, score + self.precision @ self.x

    @property
    def _parts(self) -> tuple[slice, slice]:
        return slice(self._n_free), slice(self._n_free, None)

    @cached_property
    def is_informed(self) -> Bools:
        """The directions that the free entries cannot stand in for."""
        floor = _DETERMINED * np.maximum(self.alone, _DETERMINED * self.alone.max())
        return self.precision.diagonal() > floor

    def _turned(self, matrix: Matrix) -> Matrix:
        """Restate a symmetric matrix over the entries as one over the directions."""
        if self._owner is None:
            return self._basis.T @ np.ascontiguousarray((self._basis.T @ np.asarray(matrix)).T)
        return SparsePlusLowRank(self._basis.T) @ matrix @ SparsePlusLowRank(self._basis)

    def _inverse(self, matrix: Matrix, at: slice | Ints) -> Matrix:
        """Invert a matrix over some of the directions, as far as it is not flat."""
        plain = np.ones(len(matrix)), np.zeros((0, len(matrix)))
        if isinstance(matrix, np.ndarray):
            return Subspace(matrix, *plain).invert(matrix)[0]
        assert self._owner is not None
        return BlockSubspace(matrix, *plain, self._owner[at]).invert(matrix)[0]

    @cached_property
    def _score_covariance(self) -> Matrix:
        matrix = self._turned(self.point.gradient_covariance(self._se))
        matrix *= self.point.sample.n_effective / 4
        return matrix

    def _inflation(self, kept: Ints, inverse: Matrix, absorbs: Matrix) -> Floats:
        """By direction, its decorrelated score's variance over that which the model expects."""
        # Such a score is the direction's own, less `others` times those of the free and the kept.
        if isinstance(absorbs, np.ndarray):
            absorbs[:, kept] = np.eye(len(kept)) - np.asarray(inverse) * self.information[kept]
        else:
            picks = sparse.eye_array(len(self.x), format="csr")[kept]
            dropped = SparsePlusLowRank(sparse.diags_array(1 - picks.sum(axis=0)))
            pushes = submatrix(self.precision, kept) @ dropped
            absorbs = inverse @ (pushes - SparsePlusLowRank(picks * self.information))
            absorbs += SparsePlusLowRank(picks)
        others = stacked(self._follows - submatrix(self._follows, columns=kept) @ absorbs, absorbs)
        at, own = np.append(np.arange(self._n_free), self._n_free + kept), self._parts[1]
        rows = submatrix(self._score_covariance, at)
        variance = self._score_covariance.diagonal()[own] + column_products(
            others, submatrix(rows, columns=at) @ others - 2 * submatrix(rows, columns=own)
        )
        is_known = (self.information > _DETERMINED * self.alone) & (variance > 0)
        logs = np.log(np.where(is_known, variance, 1) / np.where(is_known, self.information, 1))
        family, sample = self.directions.spread(self.directions.family), self.point.sample
        noise = _NOISE / sample.n + (0 if sample.coding.cluster is None else 2 / sample.error_df)
        for is_member in family == np.unique(family)[:, None]:
            if len(known := logs[is_member & is_known]):
                # What spread the sampling error alone would give is taken out.
                trust = max(1 - noise / (known.var() + 1e-300), 0)
                mean = np.log(np.exp(known).mean())
                logs[is_member] = (mean + trust * is_known * (logs - mean))[is_member]
        return np.exp(logs)

    @cached_property
    def _free_root(self) -> Matrix:
        """A root of the free entries' covariance, given the coefficients."""
        meat = submatrix(self._score_covariance, self._parts[0], self._parts[0])
        return root(self._free_inverse @ meat @ self._free_inverse)

    def thetas(self, xs: Floats, random: np.random.Generator | None = None) -> Floats:
        """Return theta for each row of coefficients, with the best free entries or drawn ones."""
        steps = xs - self._origin
        follow = self._free_step - steps @ self._follows.T
        if random is not None:
            spread = self._free_root
            follow += random.standard_normal((len(follow), spread.shape[1])) @ spread.T
        moved = self.point.to_model(self._basis @ np.hstack([follow, steps]).T)
        return self.point.original.fit.theta + np.asarray(moved).T


def _allowance(sample: Sample) -> float:
    """Return the factor on a variance from few clusters that gives it normal tails where it counts.

    A cluster's score is a product of two sums, whose heavy tails cost degrees of freedom.
    """
    if sample.coding.cluster is None:
        return 1.0
    df = max(sample.error_df / _HEAVY_TAILS, 2)
    return (half_width(_DECISIVE, df) / half_width(_DECISIVE, np.inf)) ** 2


def _owners(point: WidePoint, basis: sparse.csr_array) -> Ints | None:
    """Return the group's block that each direction lies in, unless dense matrices are quicker."""
    if point.blocks.owner is None or basis.shape[1] < FEWEST_FOR_BLOCKS:
        return None
    columns = basis.tocsc()
    return point.blocks.owner[columns.indices[columns.indptr[:-1]]]


def _stiffened(fisher: Matrix, rows: Floats) -> Matrix:
    """Add a curvature along each row that is so large as to hold it."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    stiffness = _STIFF * fisher.diagonal().max()
    if isinstance(fisher, np.ndarray):
        return fisher + stiffness * rows.T @ rows
    is_bound = np.count_nonzero(rows, axis=1) == 1
    bounds, across = sparse.diags_array((rows[is_bound] ** 2).sum(axis=0)), rows[~is_bound].T
    return fisher + stiffness * SparsePlusLowRank(bounds, across, across)


def _scaled(matrix: Matrix, factors: Floats) -> Matrix:
    """Multiply each row and column by its factor. An array is overwritten."""
    if isinstance(matrix, SparsePlusLowRank):
        scaling = SparsePlusLowRank(sparse.diags_array(factors))
        return scaling @ matrix @ scaling
    matrix *= factors
    matrix *= factors[:, None]
    return matrix


def wide_point(fit: Fit, with_covariates: bool = False) -> WidePoint:
    """Return the fit's point, by default without the covariates' moments where they stand apart."""
    table = fit.table
    is_apart = (table.is_covariate_moment & table.is_covariance)[table.first_row]
    return WidePoint(
        Point.of(fit), ~is_apart | with_covariates | (not fit.method.reproduces_moments)
    )
