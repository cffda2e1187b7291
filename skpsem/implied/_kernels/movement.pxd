from skpsem.implied._kernels.ram cimport Ram


cdef class Movement:
    cdef Ram ram
    cdef int p, z, b, low, n_pairs
    cdef int[::1] pairs
    cdef Py_ssize_t[::1] inner_cells
    cdef const double* squared  # the Y that `square` was last made of, while the point is the same
    cdef double[::1] diagonal, pair_value, sums
    cdef double[:, ::1] rows, border, moved, stacked, product, spread, core, square

    cdef void load(self, const double* cells) noexcept nogil
    cdef void set_border(self, double alpha, const double* x, double beta, const double* y) \
        noexcept nogil
    cdef void times_corner(self, const double* rows, int n, double* out) noexcept nogil
    cdef void add_inner(self, const double* x, double* cells) noexcept nogil
    cdef void add_half(
        self, const double* x, double* cells, const double* diagonal, const double* thin
    ) noexcept nogil
    cdef void add_second_order(
        self, const double* n, const double* r, double beta, const double* y, double* cells
    ) noexcept nogil
    cdef void add_corner(self, const double* x, const double* y, double* cells) noexcept nogil
