"""Separable nonlinear least squares (Ernst, Peikert, Brandmaier and Rosseel 2023).

Given the paths, the moments are linear in the other parameters. Those are solved for at every
trial, so the search sees a function of the paths alone, whose gradient is that of the whole loss.
"""

import numpy as np

from libc.math cimport INFINITY

from skpsem._linalg cimport copy
from skpsem.solve._kernels.bfgs cimport Bfgs
from skpsem.solve._kernels.block cimport Block
from skpsem.solve._kernels.objective cimport Objective
from skpsem.solve._kernels.penalty cimport Penalty

cdef double ROUNDING = 1e-14
# In natural units. The function levels off as paths grow, so a long step may never come back.
cdef double LONGEST_STEP = 1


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
        self.linear = Block(objective, penalty, box, tol, False)

    cdef int solve(self) except -1 nogil:
        copy(self.n_parameters, &self.theta[0], &self.trial[0])
        if self.linear.minimize(&self.trial[0], &self.is_linear[0]) < INFINITY:
            self.accept()
        return Bfgs.solve(self)

    cdef int accept(self) except -1 nogil:
        copy(self.n_parameters, &self.trial[0], &self.theta[0])
        self.loss = self.objective.evaluate(&self.theta[0])
        return self.objective.fill_gradient(&self.gradient[0])

    cdef int advance(self, int max_halvings) except -1 nogil:
        cdef int q, _halving, n = self.n_parameters
        cdef double loss, length = 1, penalty = self.penalty.total(&self.theta[0])
        cdef double limit = self.loss + penalty + ROUNDING * (self.objective.magnitude() + penalty)
        for q in range(n):
            loss = abs(self.target[q] - self.theta[q]) * self.gauge[q] * self.stiffness[q]
            loss /= 1 + abs(self.theta[q]) * self.gauge[q] * self.stiffness[q]
            if loss * length > LONGEST_STEP:
                length = LONGEST_STEP / loss
        for _halving in range(max_halvings + 1):
            for q in range(n):
                # From the target's side, so that a whole step leaves zeros and bounds exact.
                self.trial[q] = self.target[q] + (1 - length) * (self.theta[q] - self.target[q])
            loss = self.linear.minimize(&self.trial[0], &self.is_linear[0])
            if loss + self.penalty.total(&self.trial[0]) <= limit:
                self.accept()
                return True
            length /= 2
        self.objective.evaluate(&self.theta[0])
        self.objective.fill_gradient(&self.gradient[0])
        return False
