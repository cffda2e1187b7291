from skpsem.optimize.solvers._kernels.subproblem cimport Subproblem


cdef class DenseSubproblem(Subproblem):
    cdef double[::1] matrix, factor, factored_bend
    cdef int[::1] factored_face
    cdef int factored_size

    cdef int fill_matrix(self) except -1 nogil
    cdef bint sweep(self) noexcept nogil
    cdef bint is_factored(self) noexcept nogil
