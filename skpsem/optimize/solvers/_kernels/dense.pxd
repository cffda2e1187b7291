from skpsem.optimize.solvers._kernels.face cimport FaceFactor
from skpsem.optimize.solvers._kernels.subproblem cimport Subproblem


cdef class DenseSubproblem(Subproblem):
    cdef double[::1] matrix
    cdef FaceFactor factor

    cdef int fill_matrix(self) except -1 nogil
    cdef bint sweep(self) noexcept nogil
