from skpsem.optimize.solvers._kernels.solver cimport Solver


cdef class Block:
    cdef Solver solver
    cdef const double[::1] lower, upper
    cdef double[::1] held_lower, held_upper

    cdef double minimize(self, double* theta, const unsigned char* is_free) except? -1 nogil
