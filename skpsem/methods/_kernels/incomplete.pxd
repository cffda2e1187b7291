from skpsem.methods._kernels.likelihood cimport Likelihood
from skpsem.moments.missing._patterns cimport Patterns


cdef class IncompleteLikelihood(Likelihood):
    cdef Patterns patterns
    cdef bint by_pattern
    cdef double[:, ::1] marginal, spread, weighted
