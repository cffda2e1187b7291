"""Expectation and conditional maximization (Huang, Chen and Weng 2017).

An iteration is two ECM steps, the squared extrapolation of Varadhan and Roland (2008) from them,
and a third step, which restores exact zeros.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from skpsem._linalg cimport copy
from skpsem.optimize.solvers._kernels.block cimport Block
from skpsem.optimize.solvers._kernels.conditional cimport ConditionalFitting
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Penalty
from skpsem.optimize.solvers._kernels.solver cimport Solver

cdef double ROUNDING = 1e-14
cdef enum:
    MAX_LEAPS = 4
    MAX_BLOCK_STEPS = 4  # a CM-step without a closed form need only improve (Lange 1995)


cdef class Ecm(Solver):
    """`complete` is the sum of the `groups`' terms, and of the constraints' if there are any.

    `blocks` marks the parameters of the first CM-step, the paths and intercepts, and those of
    the last, which takes what conditional fitting had to leave.
    """

    cdef tuple groups
    cdef Block block
    cdef const unsigned char[:, ::1] blocks
    cdef unsigned char[::1] is_left
    cdef double[::1] first, second
    cdef double longest

    def __init__(
        self, Objective objective, Penalty penalty, box, double tol, int max_iter,
        Objective complete, groups, blocks,
    ):
        Solver.__init__(self, objective, penalty, box, tol, max_iter)
        self.groups = tuple(groups)
        self.block = Block(complete, penalty, box, tol, MAX_BLOCK_STEPS, True)
        self.blocks = np.array(blocks, dtype=np.uint8)
        self.is_left = np.zeros(self.n_parameters, dtype=np.uint8)
        self.first, self.second = np.zeros((2, self.n_parameters))

    cdef bint expect(self, const double* theta) noexcept with gil:
        cdef ConditionalFitting group
        for group in self.groups:
            if not group.term.expect(theta):
                return False
        return True

    cdef bint fit_covariances(self, double* theta) noexcept with gil:
        cdef ConditionalFitting group
        for group in self.groups:
            if not group.sweep(theta, self.penalty.shapes, &self.is_left[0]):
                return False
        return True

    cdef double step(self, double* theta) except? -1 nogil:
        """One ECM step in place, from where the objective was last evaluated.

        Return the new objective: infinite if Phi is not positive definite.
        """
        cdef int q
        cdef bint has_left = False
        if not self.expect(theta) or self.block.minimize(theta, &self.blocks[0, 0]) == INFINITY:
            return INFINITY
        for q in range(self.n_parameters):
            self.is_left[q] = self.blocks[1, q] and self.lower[q] < self.upper[q]
        if not self.fit_covariances(theta):
            return INFINITY
        for q in range(self.n_parameters):
            has_left |= self.is_left[q]
        if has_left:
            self.block.minimize(theta, &self.is_left[0])
        return self.objective.evaluate(theta) + self.penalty.total(theta)

    cdef int iterate(self) except -1 nogil:
        cdef int n = self.n_parameters
        cdef double value
        copy(n, &self.theta[0], &self.first[0])
        value = self.step(&self.first[0])
        if value < INFINITY:
            copy(n, &self.first[0], &self.second[0])
            value = self.step(&self.second[0])
        if value == INFINITY:
            self.move_to(&self.theta[0])
            return False
        self.move_to(&self.trial[0] if self.leap(value) else &self.second[0])
        return True

    cdef int leap(self, double value) except -1 nogil:
        """Extrapolate into `trial`. False unless that is as good as the second step's `value`."""
        cdef int q, _leap
        cdef double change, bend, length, changes = 0, bends = 0
        cdef double limit = value + ROUNDING * self.objective.magnitude()
        if self.n_iter == 1:
            self.longest = 4
        for q in range(self.n_parameters):
            change = self.first[q] - self.theta[q]
            changes += self.typical_curvature[q] * change ** 2
            bends += self.typical_curvature[q] * (self.second[q] - self.first[q] - change) ** 2
        length = min(sqrt(changes / bends), self.longest) if bends > 0 else 0
        for _leap in range(MAX_LEAPS):
            if not length > 1:
                break
            for q in range(self.n_parameters):
                change = self.first[q] - self.theta[q]
                bend = self.second[q] - self.first[q] - change
                self.trial[q] = self.theta[q] + length * (2 * change + length * bend)
                self.trial[q] = min(max(self.trial[q], self.lower[q]), self.upper[q])
            if (
                self.objective.evaluate(&self.trial[0]) < INFINITY
                and self.step(&self.trial[0]) <= limit
            ):
                self.longest = max(self.longest, 4 * length)
                return True
            length /= 3
        return False
