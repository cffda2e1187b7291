cdef class Patterns:
    cdef readonly int n_patterns, n_columns, most_rows
    cdef double[:, ::1] rows
    cdef const Py_ssize_t[::1] first_row, first_gap
    cdef const int[::1] gaps
    cdef const double[::1] share
    cdef double[::1] block, pull

    cdef double complete(self, int pattern, const double* precision, int ld) noexcept nogil
    cdef double expect(self, const double* precision, int ld, double* moments) noexcept nogil
    cdef void marginalize(self, int pattern, double* precision, int ld) noexcept nogil
