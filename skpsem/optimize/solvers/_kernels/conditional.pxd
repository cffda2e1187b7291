from skpsem.optimize.solvers._kernels.complete cimport CompleteLikelihood
from skpsem.penalties._kernel cimport Shape


cdef class ConditionalFitting:
    cdef readonly CompleteLikelihood term
    cdef int size
    cdef const int[:, ::1] entries
    cdef const double[::1] lower, upper
    cdef double[:, ::1] precision, moments
    cdef double[::1] residual, regressor, product, row

    cdef bint sweep(self, double* theta, const Shape* shapes, unsigned char* is_left) noexcept nogil
    cdef bint fit_row(self, int i, double* theta, const Shape* shapes) noexcept nogil
    cdef double fit_covariance(self, int i, int j, const Shape* shape) noexcept nogil
    cdef double mean_square(self, const double* weights) noexcept nogil
