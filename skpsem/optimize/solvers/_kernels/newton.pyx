"""Proximal Newton steps, on the Hessian where that is convex and else on the Fisher matrix."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from skpsem._linalg cimport copy
from skpsem.optimize.solvers._kernels.blockwise cimport BlockwiseSubproblem
from skpsem.optimize.solvers._kernels.dense cimport DenseSubproblem
from skpsem.optimize.solvers._kernels.implicit cimport ImplicitSubproblem
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Penalty, violation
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
# A step that would end within this many times tol goes all the way, which saves the next one.
cdef double WITHIN_REACH = 20
cdef double MIN_DAMPING = 1e-10, MAX_DAMPING = 1e8
cdef int MAX_DOUBLINGS = 10
# Where a model fits badly, the Fisher matrix is far from the Hessian and its steps zigzag. From
# this iteration on, a Hessian that is not convex is shifted until it is. Where steps are dear,
# that also starts at this violation.
cdef int PATIENCE = 8
cdef double CLOSE = 1e-3
cdef double LEAST_SHIFT = 1e-6, MOST_SHIFT = 100, SHIFT_RATIO = 4
# Up to this many working parameters, a matrix is cheap and its steps are better.
cdef int SMALL = 200
ALWAYS_DENSE = SMALL


cdef class Newton(Solver):
    """Without `use_hessian` this is Fisher scoring.

    With more than `dense_limit` working parameters, it forms no matrix. Given an `arrow`, it
    forms one for each group, and the limit is on those. Given the `product_cost` of the curvature
    times a vector, in operations, it also forms none where the latest steps took less work so.

    On a singular sample, slow progress is the sign that the path has ended. So there no Hessian is
    shifted, and no parameter is set aside at its bound.
    """

    cdef Subproblem dense
    cdef ImplicitSubproblem implicit
    cdef unsigned char[::1] working
    cdef double[::1] last_theta
    cdef int n_working, dense_limit, joint_steps
    cdef public bint may_shift
    cdef bint use_hessian, is_reusable, bends, has_blocks
    cdef double damping, shift, last_worst, product_cost, usual_products

    def __init__(
        self, Objective objective, Penalty penalty, box, double tol, int max_iter,
        bint use_hessian=True, int dense_limit=1000, arrow=None, double product_cost=INFINITY,
        preconditioner=None,
    ):
        Solver.__init__(self, objective, penalty, box, tol, max_iter)
        self.use_hessian, self.dense_limit = use_hessian, min(dense_limit, self.n_parameters)
        self.may_shift = use_hessian
        self.predicts, self.product_cost, self.usual_products = True, product_cost, 20
        self.working = np.zeros(self.n_parameters + 1, dtype=np.uint8)
        self.last_theta = np.zeros(self.n_parameters + 1)
        self.has_blocks = arrow is not None
        if self.has_blocks:
            self.joint_steps = arrow.joint_steps
            self.dense = BlockwiseSubproblem(objective, box, tol / 2, self.dense_limit, arrow)
        else:
            self.dense = DenseSubproblem(objective, box, tol / 2, self.dense_limit)
        if self.dense_limit < self.n_parameters or product_cost < INFINITY:
            self.implicit = ImplicitSubproblem(objective, box, tol / 2, preconditioner)

    @property
    def can_start_afresh(self):
        return self.implicit is None and not self.has_blocks

    cdef int restart(self) except -1 nogil:
        self.is_reusable, self.damping, self.shift = False, MIN_DAMPING, 0
        return 0

    cdef int iterate(self) except -1 nogil:
        cdef double length = 0
        cdef bint is_fast = self.n_iter == 1 or self.worst < CONTRACTION * self.last_worst
        cdef bint is_time
        self.last_worst = self.worst
        if self.mark_working() and is_fast:
            length = self.attempt(False, 0)
        is_time = self.n_iter > PATIENCE or (self.n_working > SMALL and self.worst < CLOSE)
        if length == 0 and self.may_shift and is_time and not self.may_degenerate:
            length = self.shifted_step()
        elif length == 0 and self.use_hessian and self.worst < FAR:
            length = self.step(True, self.damping, 3)
        while length == 0 and self.damping < MAX_DAMPING:
            length = self.step(False, self.damping, 20)
            if length == 0:
                self.damping = max(100 * self.damping, 1e-4)
        if length == 0:
            self.restart()
        elif length == 1:
            self.damping = max(self.damping / 10, MIN_DAMPING)
        elif length < 0.2:
            self.damping = max(10 * self.damping, 1e-4)
        return length > 0

    cdef double shifted_step(self) except -1 nogil:
        """Step on the Hessian, with about the least shift that works (Levenberg-Marquardt)."""
        cdef double length = self.step(True, MIN_DAMPING + self.shift, 2)
        while length == 0 and self.shift < MOST_SHIFT:
            self.shift = SHIFT_RATIO * self.shift if self.shift > 0 else 100 * LEAST_SHIFT
            length = self.step(True, self.shift, 2)
        if length == 0 or (length == 1 and self.shift < LEAST_SHIFT):
            self.shift = 0
        elif length == 1:
            self.shift /= SHIFT_RATIO
        return length

    cdef bint mark_working(self) noexcept nogil:
        """Mark what can move. True if the last Hessian covers all that must."""
        cdef int q
        cdef bint is_covered = self.is_reusable, is_free
        cdef double excess
        self.n_working, self.bends = 0, False
        for q in range(self.n_parameters):
            is_free = self.theta[q] != 0 or self.penalty.shapes[q].l1 == 0
            excess = fabs(self.gradient[q]) - self.penalty.shapes[q].l1
            self.working[q] = not self.is_held(q) and (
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

    cdef inline bint is_held(self, int q) noexcept nogil:
        """Whether the objective presses a parameter against a bound. Its curvature may be any."""
        if self.may_degenerate or self.lower[q] < self.theta[q] < self.upper[q]:
            return self.lower[q] >= self.upper[q]
        return violation(
            self.penalty.shapes + q, self.theta[q], self.gradient[q], self.lower[q], self.upper[q]
        ) == 0

    cdef bint wants_matrix(self) noexcept nogil:
        """Compare counts of operations, never times, so that every run takes the same steps."""
        cdef double n = self.n_working
        if n <= SMALL or n > self.dense_limit:
            return n <= self.dense_limit
        return n * n * (n / 3 + 100) < self.usual_products * self.product_cost

    cdef double step(self, bint exact, double damping, int max_halvings) except -1 nogil:
        """Take a fresh curvature and step on it. Return the step's length, or 0."""
        cdef double length
        if self.wants_matrix():
            self.dense.build(&self.working[0], exact, damping)
            self.is_reusable = exact
            self.usual_products = max(0.99 * self.usual_products, 20)  # they get another chance
            return self.follow(max_halvings, False)
        self.is_reusable, self.implicit.n_products = False, 0
        self.implicit.slack = self.worst * min(FORCING, sqrt(self.worst))
        if self.implicit.slack < WITHIN_REACH * self.tol:
            self.implicit.slack = self.tol / 2
        self.implicit.build(&self.working[0], exact, damping)
        length = self.follow(max_halvings, True)
        self.usual_products += (self.implicit.n_products - self.usual_products) / 8
        return length

    cdef double follow(self, int max_halvings, bint implicit) except -1 nogil:
        """Step under the penalty itself, or where that fails under its tangent."""
        cdef double length
        if not self.bends:
            return self.attempt(True, max_halvings, implicit)
        copy(self.n_parameters, &self.theta[0], &self.last_theta[0])
        length = self.attempt(False, 2, implicit)
        if length > 0 and (implicit or not self.dense.is_on_saddle):
            return length
        length = length or self.attempt(True, max_halvings, implicit)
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
