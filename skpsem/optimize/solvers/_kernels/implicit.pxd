from skpsem.optimize.solvers._kernels.subproblem cimport Subproblem


cdef class ImplicitSubproblem(Subproblem):
    cdef double[::1] wide, wide_product, floor, residual, direction, product, scaled
    cdef double lipschitz
    cdef Py_ssize_t n_products

    cdef int apply_on_face(self) except -1 nogil
    cdef bint leave_saddle(self) noexcept nogil
