from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Shape, penalty_minimizer, violation


cdef class Subproblem:
    cdef Objective objective
    cdef const double[::1] lower, upper, gradient_scale, typical_curvature
    cdef double slack, damping
    cdef int size, face_size, max_rounds, max_halvings
    cdef bint exact, is_on_saddle
    cdef int[::1] members, position, face
    cdef double[::1] diagonal, x, slope, step, saved_x, saved_slope, bend, moved
    cdef Shape* shapes

    cdef int build(self, const unsigned char* working, bint exact, double damping) except -1 nogil
    cdef int minimize(
        self, const double* theta, const double* gradient, const Shape* shapes, bint linearize,
        double* target,
    ) except -1 nogil
    cdef int run_rounds(self) except -1 nogil
    cdef double damped(self, int a, double curvature) noexcept nogil
    cdef bint has_entering(self) noexcept nogil
    cdef bint has_concave(self) noexcept nogil
    cdef void set_face(self) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef double first_zero(self) noexcept nogil
    cdef double change(self) noexcept nogil

    cdef int load(self) except -1 nogil
    cdef int descend(self) except -1 nogil
    cdef int solve_face(self) except -1 nogil
    cdef int add_product(self, const double* vector, double* out) except -1 nogil

    cdef inline bint is_pinned(self, int a) noexcept nogil:
        cdef int q = self.members[a]
        if self.x[a] == 0 and self.shapes[a].l1 > 0:
            return True
        return self.x[a] <= self.lower[q] or self.x[a] >= self.upper[q]

    cdef inline bint can_leave(self, int a) noexcept nogil:
        cdef int q = self.members[a]
        return self.slack < self.gradient_scale[q] * violation(
            self.shapes + a, self.x[a], self.slope[a], self.lower[q], self.upper[q]
        )

    cdef inline double coordinate_minimizer(self, int a, double h) noexcept nogil:
        cdef int q = self.members[a]
        cdef double best
        if self.is_pinned(a) and not self.can_leave(a):
            return self.x[a]
        if self.shapes[a].l1 == 0 == self.shapes[a].l2:
            # Each coordinate waits for the last one's slope, but this division need not.
            best = self.x[a] - self.slope[a] * (1 / h)
        else:
            best = penalty_minimizer(self.shapes + a, h, h * self.x[a] - self.slope[a], self.x[a])
        return min(max(best, self.lower[q]), self.upper[q])
