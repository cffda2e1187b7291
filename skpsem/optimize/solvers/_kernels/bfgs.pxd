from skpsem.optimize.solvers._kernels.solver cimport Solver
from skpsem.optimize.solvers._kernels.subproblem cimport Subproblem


cdef class Bfgs(Solver):
    cdef readonly double[:, ::1] matrix
    cdef Subproblem model
    cdef unsigned char[::1] is_searched, working
    cdef double[::1] step, change, expected
    cdef bint has_learnt

    cdef int attempt(self, bint linearize) except -1 nogil
    cdef int advance(self, int max_halvings) except -1 nogil
    cdef void learn(self) noexcept nogil
    cdef void rescale(self, double curvature) noexcept nogil
