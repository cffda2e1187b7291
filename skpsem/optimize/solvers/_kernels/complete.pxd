from skpsem.methods._kernels.likelihood cimport Likelihood


cdef class CompleteLikelihood(Likelihood):
    cdef Likelihood observed
    cdef const int[::1] seen
    cdef double[:, ::1] joint, seen_factor, with_seen, slopes, filter

    cdef bint expect(self, const double* theta) noexcept nogil
    cdef bint residuals(self, const double* theta, double* implied, double* moments) noexcept nogil
