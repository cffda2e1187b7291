cpdef enum CellKind:
    PATH
    COVARIANCE
    THRESHOLD
    SCALE


cdef class Ram:
    cdef readonly int n_observed, n_sources, width, n_cells
    cdef readonly bint has_constant, has_diagonal_residuals
    cdef const int[::1] kind, left, right
    cdef readonly int[::1] source, u, v
    cdef readonly double[::1] half
    cdef const double[::1] centre
    cdef bint has_inner_paths
    cdef double constant_variance
    cdef readonly double[:, ::1] directions, effects, source_covariance
    cdef double[:, ::1] inner, direct, cross, spread
    cdef const double* values

    cdef bint update(self, const double* values) noexcept nogil
    cdef void residual_variances(self, double* out) noexcept nogil
    cdef void covariance(self, double* out, int ld) noexcept nogil
    cdef void border(self, double* matrix) noexcept nogil
    cdef void second_order(self, double* out) noexcept nogil
