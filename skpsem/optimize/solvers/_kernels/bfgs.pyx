"""Proximal quasi-Newton steps, on a curvature that BFGS learns from the gradients alone."""

import numpy as np

from libc.math cimport fabs

from skpsem._linalg cimport axpy, copy, dot, fill
from skpsem.optimize.solvers._kernels.dense cimport DenseSubproblem
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Penalty, concavity

cdef enum:
    MAX_HALVINGS = 40

# One update leaves at least this share of the curvature along the step (Powell 1978).
cdef double LEAST_CURVATURE = 0.2


cdef class LearntSubproblem(DenseSubproblem):
    cdef const double[:, ::1] learnt

    def __init__(self, Objective objective, box, double slack, learnt):
        DenseSubproblem.__init__(self, objective, box, slack, objective.n_parameters)
        self.learnt = learnt

    cdef int fill_matrix(self) except -1 nogil:
        cdef Py_ssize_t a, b
        for a in range(self.size):
            for b in range(self.size):
                self.matrix[a * self.size + b] = self.learnt[self.members[a], self.members[b]]
        return 0


cdef class Bfgs(Solver):
    """`matrix` stands for the loss's Hessian. It starts as the identity in natural units."""

    def __init__(self, Objective objective, Penalty penalty, box, double tol, int max_iter):
        cdef int n = objective.n_parameters
        Solver.__init__(self, objective, penalty, box, tol, max_iter)
        self.matrix = np.zeros((n, n))
        self.is_searched, self.working = np.ones((2, n + 1), dtype=np.uint8)
        self.step, self.change, self.expected = np.zeros((3, n + 1))
        self.model = LearntSubproblem(objective, box, tol / 2, self.matrix)

    cdef int restart(self) except -1 nogil:
        cdef int q
        for q in range(self.n_parameters):
            fill(self.n_parameters, 0, &self.matrix[q, 0])
            self.matrix[q, q] = self.typical_curvature[q]
        self.has_learnt = False
        return 0

    cdef int iterate(self) except -1 nogil:
        cdef int q
        cdef bint bends = False
        for q in range(self.n_parameters):
            self.working[q] = self.is_searched[q] and self.lower[q] < self.upper[q] and (
                self.theta[q] != 0 or fabs(self.gradient[q]) >= self.penalty.shapes[q].l1
            )
            if self.working[q] and concavity(self.penalty.shapes + q) > 0:
                bends = True
        copy(self.n_parameters, &self.theta[0], &self.step[0])
        copy(self.n_parameters, &self.gradient[0], &self.change[0])
        self.model.build(&self.working[0], False, 0)
        if (bends and self.has_learnt and self.attempt(False)) or self.attempt(True):
            self.learn()
            return True
        if not self.has_learnt:
            return False
        self.restart()
        return self.iterate()

    cdef int attempt(self, bint linearize) except -1 nogil:
        return self.model.minimize(
            &self.theta[0], &self.gradient[0], self.penalty.shapes, linearize, &self.target[0]
        ) and self.advance(MAX_HALVINGS if linearize else 0)

    cdef int advance(self, int max_halvings) except -1 nogil:
        """Move toward `target`. False if no step lowers the objective."""
        return self.search(max_halvings) > 0

    cdef void learn(self) noexcept nogil:
        """Update the matrix. `step` and `change` hold the last point and its gradient."""
        cdef int q, n = self.n_parameters
        cdef double* s = &self.step[0]
        cdef double* y = &self.change[0]
        cdef double* expected = &self.expected[0]
        cdef double found, assumed, share
        for q in range(n):
            s[q] = self.theta[q] - s[q] if self.is_searched[q] else 0
            y[q] = self.gradient[q] - y[q] if self.is_searched[q] else 0
        found = dot(n, s, y)
        if not self.has_learnt and found > 0:
            self.rescale(found)
        for q in range(n):
            expected[q] = dot(n, &self.matrix[q, 0], s)
        assumed = dot(n, s, expected)
        if not assumed > 0:
            return
        if found < LEAST_CURVATURE * assumed:
            share = (1 - LEAST_CURVATURE) * assumed / (assumed - found)
            for q in range(n):
                y[q] = share * y[q] + (1 - share) * expected[q]
            found = LEAST_CURVATURE * assumed
        for q in range(n):
            axpy(n, y[q] / found, y, &self.matrix[q, 0])
            axpy(n, -expected[q] / assumed, expected, &self.matrix[q, 0])
        self.has_learnt = True

    cdef void rescale(self, double curvature) noexcept nogil:
        """Give the first, diagonal matrix the curvature that was found along the step."""
        cdef int q
        cdef double assumed = 0
        for q in range(self.n_parameters):
            assumed += self.matrix[q, q] * self.step[q] ** 2
        for q in range(self.n_parameters):
            self.matrix[q, q] *= curvature / assumed
