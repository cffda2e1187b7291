"""A point with the derivatives in its dropped and fused parameters too."""

from functools import cached_property

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.inference._identification import binding_jacobian
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import Matrix, sparse_like
from skpsem.inference.errors._mixed import meat_of


class WidePoint(Point):
    """`point`, in well-conditioned covariates, with all entries active, or the marked ones."""

    def __init__(self, point: Point, entries: Bools | None = None) -> None:
        super().__init__(point.well_conditioned.analysis, point.fit.index)
        self.active = np.ones_like(self.active) if entries is None else entries
        self.original = point

    @cached_property
    def gradient(self) -> Floats:
        return self.problem.objective.gradient(self.theta)[self.active]

    @cached_property
    def restrictions(self) -> Floats:
        """The gradients of what binds, apart from the selection itself."""
        return binding_jacobian(self.fit, with_selection=False)[:, self.active]

    def gradient_covariance(self, se: str) -> Matrix:
        """Return N times the covariance of the gradient, for this kind of standard error."""
        if not se.startswith("sandwich"):
            return 2 * self.curvature(exact=False)
        return meat_of(self, se)

    def to_model(self, steps: Matrix) -> Matrix:
        """Turn changes of the active entries, one in each column, into those of the model's own."""
        if self.uncentring is not None:
            steps = self.uncentring @ steps
        if decorrelated := self.original.analysis.decorrelated:
            backward = decorrelated[1].backward.matrix[self.active][:, self.active]
            steps = sparse_like(steps, backward) @ steps
        return steps
