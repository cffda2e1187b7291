from skpsem.methods._kernels.group cimport GroupLoss


cdef class Likelihood(GroupLoss):
    cdef double baseline
    cdef double[:, ::1] moments, precision, mixed, work, root, thin, thin_work, core
    cdef double[::1] unique
    cdef bint is_low_rank, has_border

    cdef double invert(self, const double* theta) noexcept nogil
    cdef double invert_low_rank(self) noexcept nogil
    cdef double trace(self) noexcept nogil
    cdef void set_residual_low_rank(self) noexcept nogil
    cdef void set_borders(self) noexcept nogil
