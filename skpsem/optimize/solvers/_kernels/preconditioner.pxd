from skpsem.methods._kernels.likelihood cimport Likelihood


cdef class Preconditioner:
    cdef int size
    cdef int[::1] parameters
    cdef double[::1] diagonal

    cdef void prepare(self, double damping) noexcept nogil
    cdef void apply(self, const double* residual, double* out) noexcept nogil


cdef class FactorPreconditioner(Preconditioner):
    cdef Likelihood term
    cdef int p, k
    cdef int[::1] place, at, counts
    cdef int[:, ::1] members, factors
    cdef double[::1] spread, part
    cdef double[:, ::1] blocks, squares, turns, weights

    cdef void invert_blocks(self) noexcept nogil
    cdef void weigh_turns(self, double damping) noexcept nogil
    cdef void add_turns(self, const double* residual, double* out) noexcept nogil
