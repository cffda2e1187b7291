"""Separable nonlinear least squares (Ernst, Peikert, Brandmaier and Rosseel 2023).

Given the paths, the moments are linear in the other parameters. Those are solved for at every
trial, so the search sees a function of the paths alone, whose gradient is that of the whole loss.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from skpsem._linalg cimport copy
from skpsem.optimize.solvers._kernels.bfgs cimport Bfgs
from skpsem.optimize.solvers._kernels.block cimport Block
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Penalty

cdef enum:
    MAX_HALVINGS = 12
    MAX_REWEIGHTINGS = 50


cdef class Separable(Bfgs):
    """BFGS over the parameters that `is_linear` does not mark.

    A scoring step on the others is their least squares solution. Under a likelihood its weight
    is that of the implied moments, and the step is repeated (Lee and Jennrich 1979).
    """

    cdef Block linear
    cdef const unsigned char[::1] is_linear

    def __init__(
        self, Objective objective, Penalty penalty, box, double tol, int max_iter, is_linear
    ):
        Bfgs.__init__(self, objective, penalty, box, tol, max_iter)
        marks = np.append(is_linear, False).astype(np.uint8)
        self.is_linear, self.is_searched = marks, 1 - marks
        self.linear = Block(objective, penalty, box, tol, MAX_REWEIGHTINGS, False)

    cdef int solve(self) except -1 nogil:
        copy(self.n_parameters, &self.theta[0], &self.trial[0])
        if self.linear.minimize(&self.trial[0], &self.is_linear[0]) < INFINITY:
            self.accept()
        return Bfgs.solve(self)

    cdef int accept(self) except -1 nogil:
        copy(self.n_parameters, &self.trial[0], &self.theta[0])
        self.loss = self.objective.evaluate(&self.theta[0])
        return self.objective.fill_gradient(&self.gradient[0])

    cdef double first_length(self) noexcept nogil:
        """The function levels off as paths grow, so none may move by more than 1 plus its size."""
        cdef int q
        cdef double unit, worst = 1
        for q in range(self.n_parameters):
            unit = 1 / (self.gradient_scale[q] * self.typical_curvature[q])
            worst = max(worst, fabs(self.target[q] - self.theta[q]) / (unit + fabs(self.theta[q])))
        return 1 / worst

    cdef int advance(self, int max_halvings) except -1 nogil:
        cdef int q, _halving
        cdef double loss, length = self.first_length(), penalty = self.penalty.total(&self.theta[0])
        cdef double limit = self.loss + penalty + self.noise(penalty)
        for _halving in range(min(max_halvings, MAX_HALVINGS) + 1):
            for q in range(self.n_parameters):
                # From the target's side, so that a whole step leaves zeros and bounds exact.
                self.trial[q] = self.target[q] + (1 - length) * (self.theta[q] - self.target[q])
            loss = self.linear.minimize(&self.trial[0], &self.is_linear[0])
            # Once paths have run off, rounding defeats the linear solve, and the search ends.
            if (
                loss + self.penalty.total(&self.trial[0]) <= limit
                and self.linear.solver.worst <= self.worst / 2
            ):
                self.accept()
                return True
            length /= 2
        self.objective.evaluate(&self.theta[0])
        self.objective.fill_gradient(&self.gradient[0])
        return False
