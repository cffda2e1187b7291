from skpsem.implied._kernels.ram cimport Ram


cdef class MomentMap:
    cdef readonly Ram ram
    cdef readonly int size
    cdef int p, n_first, n_derived
    cdef const int[::1] owner, left, right, threshold_cell, scale_cell, derived, derived_cell
    cdef double[::1] implied, mean, scale, mean_work, scale_work, derived_work, solved
    cdef double[:, ::1] sigma, square, outer, coupling, uncoupling
    cdef const double* cells

    cdef bint update(self, double* cells) noexcept nogil
    cdef bint derive_variances(self, double* cells) noexcept nogil
    cdef const double* column(self, int variable) noexcept nogil
    cdef void set_square(self, const double* step) noexcept nogil
    cdef double mean_of_origin(self, int cell) noexcept nogil
    cdef void forward(self, const double* step, double* out) noexcept nogil
    cdef double forward_column(self, int cell, int i, const int* places, int n, double* out) \
        noexcept nogil
    cdef void backward(self, const double* vector, double* matrix, double* out) noexcept nogil
