from skpsem.implied._kernels.moments cimport MomentMap
from skpsem.methods._kernels.group cimport GroupLoss
from skpsem.methods._kernels.weights cimport Weight


cdef class LeastSquaresLoss(GroupLoss):
    cdef MomentMap moments
    cdef Weight weight
    cdef const double[::1] target
    cdef double[::1] misfit, weighted_misfit, shift, weighted_shift, cell_step
    cdef double[:, ::1] pulled
    cdef double[::1] on_scale, on_mean, mean_change, pull_change, through_means
    cdef bint rescales

    cdef void weigh_step(self) noexcept nogil
    cdef void pull_back(self, bint exact, double* cells) noexcept nogil
    cdef void bend_means(self) noexcept nogil
    cdef void weigh_rescaling(self) noexcept nogil
    cdef double unbent(self, int at, int i) noexcept nogil
    cdef void pull_rescaling(self, double* cells) noexcept nogil
    cdef double cell_curvature(self, int cell) noexcept nogil
