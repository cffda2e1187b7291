cdef class Weight:
    cdef int size

    cdef void apply(self, const double* vector, double* out) noexcept nogil
