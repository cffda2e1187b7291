"""Proximal Newton steps, on the Hessian where that is convex and else on the Fisher matrix."""

import numpy as np

from libc.math cimport INFINITY, fabs

from skpsem.solve._kernels.dense cimport DenseSubproblem
from skpsem.solve._kernels.objective cimport Objective
from skpsem.solve._kernels.penalty cimport Penalty
from skpsem.solve._kernels.solver cimport Solver
from skpsem.solve._kernels.subproblem cimport Subproblem

# Above this violation the Fisher matrix makes better steps than the Hessian.
cdef double FAR = 0.5
# An old curvature is kept while each step cuts the violation by this factor.
cdef double CONTRACTION = 0.05
# Zeros whose gradient is this near the threshold join the working set before they must.
cdef double NEAR = 0.95
cdef double MIN_DAMPING = 1e-10, MAX_DAMPING = 1e8


cdef class Newton(Solver):
    """Without `use_hessian` this is Fisher scoring."""

    cdef Subproblem model
    cdef unsigned char[::1] working
    cdef bint use_hessian, is_built
    cdef double damping, last_worst

    def __init__(
        self, Objective objective, Penalty penalty, box, double tol, int max_iter,
        bint use_hessian=True,
    ):
        Solver.__init__(self, objective, penalty, box, tol, max_iter)
        self.use_hessian = use_hessian
        self.working = np.zeros(self.n_parameters + 1, dtype=np.uint8)
        self.model = DenseSubproblem(objective, box, tol / 2, self.n_parameters)

    cdef int restart(self) except -1 nogil:
        self.is_built, self.damping = False, MIN_DAMPING
        return 0

    cdef bint mark_working(self) noexcept nogil:
        """Mark what can move. True if the last curvature covers all that must."""
        cdef int q
        cdef bint is_covered = self.is_built, is_free
        cdef double excess
        for q in range(self.n_parameters):
            if self.lower[q] == self.upper[q]:
                self.working[q] = False
                continue
            is_free = self.theta[q] != 0 or self.penalty.shapes[q].l1 == 0
            excess = fabs(self.gradient[q]) - self.penalty.shapes[q].l1
            self.working[q] = is_free or excess > (NEAR - 1) * self.penalty.shapes[q].l1
            if (is_free or excess > 0) and self.model.position[q] < 0:
                is_covered = False
        return is_covered

    cdef double attempt(self, bint linearize, int max_halvings) except -1 nogil:
        if not self.model.minimize(
            &self.theta[0], &self.gradient[0], self.penalty.shapes, linearize, &self.target[0]
        ):
            return 0
        return self.search(max_halvings)

    cdef double step(self, bint exact, int max_halvings) except -1 nogil:
        cdef double length
        self.model.build(&self.working[0], exact, self.damping)
        self.is_built = True
        length = self.attempt(False, 2) if self.bends() else 0
        return length if length > 0 else self.attempt(True, max_halvings)

    cdef bint bends(self) noexcept nogil:
        cdef int q
        for q in range(self.n_parameters):
            if self.working[q] and self.penalty.shapes[q].flat < INFINITY:
                return True
        return False

    cdef int iterate(self) except -1 nogil:
        cdef double length = 0
        cdef bint is_fast = self.n_iter == 1 or self.worst < CONTRACTION * self.last_worst
        self.last_worst = self.worst
        if self.mark_working() and is_fast and self.model.exact:
            length = self.attempt(False, 0)
        if length == 0 and self.use_hessian and self.worst < FAR:
            length = self.step(True, 3)
        while length == 0 and self.damping < MAX_DAMPING:
            length = self.step(False, 20)
            if length == 0:
                self.damping = max(100 * self.damping, 1e-4)
        if length == 1:
            self.damping = max(self.damping / 10, MIN_DAMPING)
        elif length < 0.2:
            self.damping = max(10 * self.damping, 1e-4)
        if length == 0:
            self.restart()
        return length > 0
