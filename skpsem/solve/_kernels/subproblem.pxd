from skpsem.solve._kernels.objective cimport Objective
from skpsem.solve._kernels.penalty cimport Shape


cdef class Subproblem:
    cdef Objective objective
    cdef const double[::1] lower, upper, gauge, stiffness
    cdef double slack, damping
    cdef int size, face_size, max_rounds
    cdef bint exact, is_on_saddle
    cdef int[::1] members, position, face
    cdef double[::1] diagonal, x, slope, step, saved_x, saved_slope, bend
    cdef Shape* shapes

    cdef int build(self, const unsigned char* working, bint exact, double damping) except -1 nogil
    cdef int minimize(
        self, const double* theta, const double* gradient, const Shape* shapes, bint linearize,
        double* target,
    ) except -1 nogil
    cdef double damped(self, int a, double curvature) noexcept nogil
    cdef bint can_leave(self, int a) noexcept nogil
    cdef bint is_pinned(self, int a) noexcept nogil
    cdef bint has_entering(self) noexcept nogil
    cdef bint has_concave(self) noexcept nogil
    cdef double coordinate_minimizer(self, int a, double h) noexcept nogil
    cdef void set_face(self) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef double first_zero(self) noexcept nogil
    cdef double change(self) noexcept nogil

    cdef int load(self) except -1 nogil
    cdef int descend(self) except -1 nogil
    cdef int solve_face(self) except -1 nogil
    cdef int add_product(self, const double* vector, double* out) except -1 nogil
