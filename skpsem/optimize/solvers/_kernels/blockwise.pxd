from skpsem.optimize.solvers._kernels.arrow cimport ArrowSubproblem
from skpsem.optimize.solvers._kernels.dense cimport DenseSubproblem


cdef class BlockwiseSubproblem(ArrowSubproblem):
    cdef DenseSubproblem alone
    cdef int[::1] state
    cdef bint settles_alone

    cdef int widest(self, const unsigned char* working) noexcept nogil
    cdef bint mark_entering(self) noexcept nogil
    cdef void stop_at_bound(self) noexcept nogil
    cdef void mark_leaving(self) noexcept nogil
    cdef int settle_blocks(self) except -1 nogil
    cdef int settle(self, int block) except -1 nogil
    cdef bint find_step(self) noexcept nogil
    cdef bint straighten(self, int block) noexcept nogil
    cdef bint leave_saddle(self) noexcept nogil
