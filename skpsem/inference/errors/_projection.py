"""To first order a fit projects the sample moments s: it leaves s - J A^-1 sum(share J'W s)."""

from collections.abc import Sequence

import numpy as np

from skpsem._typing import Floats
from skpsem.implied._normal import invert
from skpsem.inference._identification import binding_jacobian
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import Matrix, inner
from skpsem.methods._kernels.weights import NormalWeight
from skpsem.moments._gamma import Operator


class Projection:
    """`inverse` is that of A = sum(share J'WJ), and `middle` is sum(share J'W Gamma WJ)."""

    def __init__(
        self, point: Point, gammas: Sequence[Operator], weights: Sequence[Operator]
    ) -> None:
        self.jacobians, self.shares = point.own_jacobians, point.sample.shares
        self.blocks = point.blocks
        weighted = [w.times(j) for w, j in zip(weights, self.jacobians, strict=True)]
        self.spreads = point.analysis.spread(weighted, gammas)
        self.middle = self._pooled(self.spreads, weighted)
        fisher = point.with_ridge(2 * self._pooled(weighted, self.jacobians))
        subspace = self.blocks.subspace(fisher, binding_jacobian(point.fit))
        self.inverse = 2 * subspace.invert(fisher)[0]
        self.estimates = self.inverse @ self.middle @ self.inverse  # N times their covariance

    def _pooled(self, left: list[Floats], right: list[Floats]) -> Matrix:
        parts = zip(self.shares, left, right, strict=True)
        return self.blocks.pooled(share * one @ other.T for share, one, other in parts)

    def variance_changes(self) -> list[Floats]:
        """By group, N times the residuals' variances less those of the sample moments."""
        owns = (np.ix_(places, places) for places in self.blocks.places)
        return [
            (jacobian * (self.estimates[own] @ jacobian - 2 * self.inverse[own] @ spread)).sum(0)
            for own, jacobian, spread in zip(owns, self.jacobians, self.spreads, strict=True)
        ]

    def trace_change(self, metrics: Sequence[Operator]) -> float:
        """The mean of N sum(share r'Vr) over the residuals r, less sum(tr(V Gamma))."""
        measured = [v.times(j) for v, j in zip(metrics, self.jacobians, strict=True)]
        fitted = inner(self.estimates, self._pooled(measured, self.jacobians))
        return fitted - 2 * inner(self.inverse, self._pooled(measured, self.spreads))


def sample_weights(point: Point) -> list[NormalWeight]:
    """By group, the weight of normal theory at the sample's covariances."""
    p = point.table.n_modelled
    return [NormalWeight(invert(group.cov[:p, :p])[0]) for group in point.sample.groups]


def estimating_weights(point: Point) -> Sequence[Operator]:
    """Return, by group, the W that gives the fit's estimates."""
    pairs = zip(point.fit.implied, point.analysis.gammas, strict=True)
    return [point.fit.method.estimating_weight(implied, gamma) for implied, gamma in pairs]
