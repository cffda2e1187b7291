cdef class FaceFactor:
    cdef double[::1] factor, bend, work
    cdef int[::1] order, place, source
    cdef int size

    cdef bint update(
        self, const double* matrix, int width, const int* face, const double* bend,
        const double* leeway, int n,
    ) noexcept nogil
    cdef int keep_survivors(self, int first, int width) noexcept nogil
    cdef void list_newcomers(self, int first, const int* face, const double* leeway, int n) \
        noexcept nogil
    cdef void solve(self, int width, double* step) noexcept nogil
    cdef double failed_direction(self, const double* matrix, int width, int n, double* out) \
        noexcept nogil
