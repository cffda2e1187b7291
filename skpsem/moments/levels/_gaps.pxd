cdef class ClusterGaps:
    cdef int p, n_terms
    cdef const int[::1] gaps, first_gap, first_inverse, pattern, first_cell, term
    cdef const int[::1] unknown, first_unknown, n_within
    cdef const double[::1] count, weight, sizes, distinct, totals, has_within
    cdef const double[:, ::1] values, own, is_observed, whole_scatter
    cdef const double[:, :, ::1] scatter
    cdef const unsigned char[::1] has_scatter
    cdef double[::1] inverses, misfit, step, pull, small
    cdef double[:, ::1] filled, padded, prior, posterior, left, right

    cdef double expect(self, const double* mean, const double* precisions, double* sums) \
        noexcept nogil
    cdef double add_pattern(self, int pattern, const double* w, double* within) noexcept nogil
    cdef void fill_rows(self, int cluster, const double* mean, const double* w) noexcept nogil
    cdef double solve(self, int cluster, const double* w, const double* precision) noexcept nogil
    cdef void add_rows(self, int cluster, double* within) noexcept nogil
