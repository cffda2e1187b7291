"""A quadratic model of the loss over the working parameters, plus the penalty and the bounds.

Descent finds which parameters are zero or at a bound. The others make up a *face*, on which the
problem is smooth and one linear solve finishes it. Subclasses say how the curvature is held.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport copysign, fabs

from skpsem._linalg cimport copy, fill
from skpsem.penalties._kernel cimport (
    concavity, convex, penalty_curvature, penalty_piece, penalty_slope, penalty_value,
)


cdef class Subproblem:
    """`box` is as for `Solver`; a violation below `slack` moves nothing."""

    def __init__(self, Objective objective, box, double slack):
        cdef int n = objective.n_parameters + 1
        self.objective, self.slack = objective, slack
        self.max_rounds, self.max_halvings = 8, 4
        self.lower, self.upper, self.gradient_scale, self.typical_curvature = box
        cdef int[:, ::1] places = np.empty((3, n), dtype=np.intc)
        cdef double[:, ::1] work = np.zeros((8, n))
        places[:, :] = -1
        self.members, self.position, self.face = places[0], places[1], places[2]
        self.diagonal, self.x, self.slope, self.step = work[0], work[1], work[2], work[3]
        self.saved_x, self.saved_slope, self.bend, self.moved = work[4], work[5], work[6], work[7]
        self.shapes = <Shape*>PyMem_Malloc(n * sizeof(Shape))
        if self.shapes == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.shapes)

    cdef int build(self, const unsigned char* working, bint exact, double damping) except -1 nogil:
        """Take the curvature at the objective's last point, over the marked parameters."""
        cdef int q
        self.size, self.exact, self.damping = 0, exact, damping
        for q in range(self.objective.n_parameters):
            self.position[q] = self.size if working[q] else -1
            if working[q]:
                self.members[self.size] = q
                self.size += 1
        return self.load()

    cdef double damped(self, int a, double curvature) noexcept nogil:
        # The typical_curvature keeps a parameter in place when the loss does not depend on it.
        cdef double typical = self.typical_curvature[self.members[a]]
        return curvature + self.damping * (fabs(curvature) + typical)

    cdef int minimize(
        self, const double* theta, const double* gradient, const Shape* shapes, bint linearize,
        double* target,
    ) except -1 nogil:
        """Write the model's minimizer to `target`. False if the model is not convex there."""
        cdef int a, q
        self.is_on_saddle = False
        for a in range(self.size):
            q = self.members[a]
            if not self.diagonal[a] > 0:
                return False
            self.x[a], self.slope[a], self.shapes[a] = theta[q], gradient[q], shapes[q]
            if linearize and concavity(shapes + q) > 0:
                self.shapes[a] = convex(penalty_slope(shapes + q, theta[q]), 0)
        if not self.run_rounds():
            return False
        copy(self.objective.n_parameters, theta, target)
        for a in range(self.size):
            target[self.members[a]] = self.x[a]
        return True

    cdef int run_rounds(self) except -1 nogil:
        """Move `x` to the minimizer, by descent and steps on the face. False if not convex."""
        cdef int attempt
        cdef bint is_solved = False, is_convex
        for attempt in range(self.max_rounds):
            if self.has_entering() or (attempt > 0 and not is_solved):
                self.descend()
            elif is_solved:
                break
            self.set_face()
            is_convex = self.solve_face()
            if not is_convex and not self.has_concave():
                return False
            # Where only the penalty may be at fault, more descent leaves its concave pieces.
            is_solved = is_convex and self.advance()
            self.is_on_saddle = not is_convex
        return True

    cdef bint has_entering(self) noexcept nogil:
        cdef int a
        for a in range(self.size):
            if self.is_pinned(a) and self.can_leave(a):
                return True
        return False

    cdef bint has_concave(self) noexcept nogil:
        cdef int i
        for i in range(self.face_size):
            if self.bend[i] < 0:
                return True
        return False

    cdef void set_face(self) noexcept nogil:
        """List the face, with the penalty's curvature and, in `step`, the negative gradient."""
        cdef int a, n = 0
        for a in range(self.size):
            if not self.is_pinned(a):
                self.face[n] = a
                self.bend[n] = penalty_curvature(self.shapes + a, self.x[a])
                self.step[n] = -self.slope[a] - copysign(
                    penalty_slope(self.shapes + a, self.x[a]), self.x[a]
                )
                n += 1
        self.face_size = n

    cdef int advance(self) except -1 nogil:
        """Move along `step`, stopping each parameter at zero or its bound.

        True if the whole step stayed on the face, and so reached the face's minimum.
        """
        cdef int i, a, q, halving
        cdef double new, length = 1
        cdef bint stays = True
        copy(self.size, &self.x[0], &self.saved_x[0])
        copy(self.size, &self.slope[0], &self.saved_slope[0])
        for halving in range(self.max_halvings):
            fill(self.size, 0, &self.moved[0])
            for i in range(self.face_size):
                a = self.face[i]
                q = self.members[a]
                new = self.x[a] + length * self.step[i]
                if penalty_piece(self.shapes + a, new) != penalty_piece(self.shapes + a, self.x[a]):
                    stays = False
                    if new * self.x[a] < 0:
                        new = 0
                if not self.lower[q] <= new <= self.upper[q]:
                    stays = False
                    new = min(max(new, self.lower[q]), self.upper[q])
                self.moved[a], self.x[a] = new - self.x[a], new
            if stays and self.face_size == self.size:
                # No pinned parameter needs its slope.
                return True
            self.add_product(&self.moved[0], &self.slope[0])
            if stays or self.change() < 0:
                return stays
            copy(self.size, &self.saved_x[0], &self.x[0])
            copy(self.size, &self.saved_slope[0], &self.slope[0])
            length /= 4
            if halving == 2:
                # On a flat face the step is huge, and only its first stretch lowers the model.
                length = min(length, self.first_zero())
        return False

    cdef double first_zero(self) noexcept nogil:
        """The length of `step` at which a penalized parameter has just passed zero."""
        cdef double length = 1
        cdef int i, a
        for i in range(self.face_size):
            a = self.face[i]
            if self.shapes[a].l1 > 0 and self.x[a] * self.step[i] < 0:
                length = min(length, -self.x[a] / self.step[i])
        return length * (1 + 1e-9)

    cdef double change(self) noexcept nogil:
        """The model's value less that at the saved point."""
        cdef double total = 0
        cdef int a
        for a in range(self.size):
            total += (
                (self.x[a] - self.saved_x[a]) * (self.slope[a] + self.saved_slope[a]) / 2
                + penalty_value(self.shapes + a, self.x[a])
                - penalty_value(self.shapes + a, self.saved_x[a])
            )
        return total

    cdef int load(self) except -1 nogil:
        """Take the curvature, and put its damped diagonal in `diagonal`."""
        raise NotImplementedError

    cdef int descend(self) except -1 nogil:
        """Lower the model until zeros and signs hold."""
        raise NotImplementedError

    cdef int solve_face(self) except -1 nogil:
        """Overwrite `step` with the Newton step on the face. False if that is not convex."""
        raise NotImplementedError

    cdef int add_product(self, const double* vector, double* out) except -1 nogil:
        """Add the damped curvature times a vector, both over the working parameters."""
        raise NotImplementedError
