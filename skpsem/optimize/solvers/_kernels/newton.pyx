"""Proximal Newton steps, on the Hessian where that is convex and else on the Fisher matrix."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from skpsem._linalg cimport copy
from skpsem.optimize.solvers._kernels.blockwise cimport BlockwiseSubproblem
from skpsem.optimize.solvers._kernels.dense cimport DenseSubproblem
from skpsem.optimize.solvers._kernels.implicit cimport ImplicitSubproblem
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Penalty
from skpsem.optimize.solvers._kernels.predictor cimport has_same_signs
from skpsem.optimize.solvers._kernels.solver cimport Solver
from skpsem.optimize.solvers._kernels.subproblem cimport Subproblem

# Above this violation the Fisher matrix makes better steps than the Hessian.
cdef double FAR = 0.5
# An old curvature is kept while each step cuts the violation by this factor.
cdef double CONTRACTION = 0.05
# Zeros whose gradient is this near the threshold join the working set before they must.
cdef double NEAR = 0.95
# The least that a step without a matrix cuts the violation by.
cdef double FORCING = 0.05
cdef double MIN_DAMPING = 1e-10, MAX_DAMPING = 1e8
cdef int MAX_DOUBLINGS = 10


cdef class Newton(Solver):
    """Without `use_hessian` this is Fisher scoring.

    With more than `dense_limit` working parameters, it forms no matrix. Given an `arrow`, it
    forms one for each group, and the limit is on those.
    """

    cdef Subproblem dense, implicit
    cdef unsigned char[::1] working
    cdef double[::1] last_theta
    cdef int n_working, dense_limit, joint_steps
    cdef bint use_hessian, is_reusable, bends, has_blocks
    cdef double damping, last_worst

    def __init__(
        self, Objective objective, Penalty penalty, box, double tol, int max_iter,
        bint use_hessian=True, int dense_limit=1000, arrow=None,
    ):
        Solver.__init__(self, objective, penalty, box, tol, max_iter)
        self.use_hessian, self.dense_limit = use_hessian, min(dense_limit, self.n_parameters)
        self.predicts = True
        self.working = np.zeros(self.n_parameters + 1, dtype=np.uint8)
        self.last_theta = np.zeros(self.n_parameters + 1)
        self.has_blocks = arrow is not None
        if self.has_blocks:
            self.joint_steps = arrow.joint_steps
            self.dense = BlockwiseSubproblem(objective, box, tol / 2, self.dense_limit, arrow)
        else:
            self.dense = DenseSubproblem(objective, box, tol / 2, self.dense_limit)
        if self.dense_limit < self.n_parameters:
            self.implicit = ImplicitSubproblem(objective, box, tol / 2)

    cdef int restart(self) except -1 nogil:
        self.is_reusable, self.damping = False, MIN_DAMPING
        return 0

    cdef int iterate(self) except -1 nogil:
        cdef double length = 0
        cdef bint is_fast = self.n_iter == 1 or self.worst < CONTRACTION * self.last_worst
        self.last_worst = self.worst
        if self.mark_working() and is_fast:
            length = self.attempt(False, 0)
        if length == 0 and self.use_hessian and self.worst < FAR:
            length = self.step(True, 3)
        while length == 0 and self.damping < MAX_DAMPING:
            length = self.step(False, 20)
            if length == 0:
                self.damping = max(100 * self.damping, 1e-4)
        if length == 0:
            self.restart()
        elif length == 1:
            self.damping = max(self.damping / 10, MIN_DAMPING)
        elif length < 0.2:
            self.damping = max(10 * self.damping, 1e-4)
        return length > 0

    cdef bint mark_working(self) noexcept nogil:
        """Mark what can move. True if the last Hessian covers all that must."""
        cdef int q
        cdef bint is_covered = self.is_reusable, is_free
        cdef double excess
        self.n_working, self.bends = 0, False
        for q in range(self.n_parameters):
            is_free = self.theta[q] != 0 or self.penalty.shapes[q].l1 == 0
            excess = fabs(self.gradient[q]) - self.penalty.shapes[q].l1
            self.working[q] = self.lower[q] < self.upper[q] and (
                is_free or excess > (NEAR - 1) * self.penalty.shapes[q].l1
            )
            if self.working[q]:
                self.n_working += 1
                self.bends |= self.penalty.shapes[q].flat < INFINITY
                if (is_free or excess > 0) and self.dense.position[q] < 0:
                    is_covered = False
        if self.has_blocks:
            (<BlockwiseSubproblem>self.dense).settles_alone = (
                self.n_working > self.dense_limit or self.n_iter > self.joint_steps
            )
            self.n_working = (<BlockwiseSubproblem>self.dense).widest(&self.working[0])
        return is_covered

    cdef double step(self, bint exact, int max_halvings) except -1 nogil:
        """Take a fresh curvature and step on it. Return the step's length, or 0."""
        cdef double length
        self.is_reusable = False
        if self.n_working <= self.dense_limit:
            self.dense.build(&self.working[0], exact, self.damping)
            self.is_reusable = exact
        else:
            self.implicit.slack = max(self.tol / 2, self.worst * min(FORCING, sqrt(self.worst)))
            self.implicit.build(&self.working[0], exact, self.damping)
        if not self.bends:
            return self.attempt(True, max_halvings, self.n_working > self.dense_limit)
        copy(self.n_parameters, &self.theta[0], &self.last_theta[0])
        length = self.attempt(False, 2, self.n_working > self.dense_limit)
        if length > 0 and not self.dense.is_on_saddle:
            return length
        length = length or self.attempt(True, max_halvings, self.n_working > self.dense_limit)
        if length == 1 and self.n_iter > 2:
            self.lengthen()
        return length

    cdef double attempt(self, bint linearize, int max_halvings, bint implicit=False) \
            except -1 nogil:
        cdef double* theta = &self.theta[0]
        cdef double* gradient = &self.gradient[0]
        cdef double* target = &self.target[0]
        if not (
            self.implicit.minimize(theta, gradient, self.penalty.shapes, linearize, target)
            if implicit else
            self.dense.minimize(theta, gradient, self.penalty.shapes, linearize, target)
        ):
            return 0
        if self.has_guess and has_same_signs(self.penalty, target, &self.guess[0]):
            return self.take_guess(True) or self.attempt(linearize, max_halvings, implicit)
        return self.search(max_halvings)

    cdef int lengthen(self) except -1 nogil:
        """Go on in the last step's direction: descent leaves a saddle slowly."""
        cdef int q, _doubling
        cdef double new
        for _doubling in range(MAX_DOUBLINGS):
            for q in range(self.n_parameters):
                new = 2 * self.theta[q] - self.last_theta[q]
                if self.penalty.shapes[q].l1 > 0 and new * self.theta[q] <= 0:
                    new = 0
                self.target[q] = min(max(new, self.lower[q]), self.upper[q])
            if self.search(0) == 0:
                break
        return 0
