from skpsem.methods._kernels.objective cimport Term


cdef class Guard(Term):
    cdef const double[::1] offset
    cdef const int[::1] link_cell, link_parameter
    cdef double[::1] cells, slopes
    cdef double size
    cdef bint binds

    cdef double height(self) noexcept nogil
    cdef double second(self, int first, int other) noexcept nogil


cdef class ScaleGuard(Guard):
    cdef const double[::1] linear, square
    cdef double excess

    cdef double rate(self, int cell) noexcept nogil
    cdef double root(self, int cell) noexcept nogil
    cdef double own_second(self, int cell) noexcept nogil
