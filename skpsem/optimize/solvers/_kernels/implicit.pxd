from skpsem.optimize.solvers._kernels.preconditioner cimport Preconditioner
from skpsem.optimize.solvers._kernels.subproblem cimport Subproblem


cdef class ImplicitSubproblem(Subproblem):
    cdef double[::1] wide, wide_product, floor, residual, direction, product, scaled
    cdef Preconditioner preconditioner
    cdef double lipschitz
    cdef Py_ssize_t n_products

    cdef int apply_on_face(self) except -1 nogil
    cdef void precondition(self, bint is_plain) noexcept nogil
    cdef bint leave_saddle(self) noexcept nogil
