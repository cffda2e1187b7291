from skpsem.implied._kernels.movement cimport Movement
from skpsem.methods._kernels.objective cimport Term
from skpsem.implied._kernels.ram cimport Ram


cdef class GroupLoss(Term):
    cdef readonly Ram ram
    cdef double share
    cdef int n_links, n_chosen
    cdef const int[::1] link_cell, link_parameter
    cdef const double[::1] offset
    cdef double[::1] cells, cell_work, chosen_half
    cdef int[::1] chosen_cell, chosen_row, chosen_u, chosen_v
    cdef double[:, ::1] residual, second
    cdef bint has_second
    cdef Movement movement

    cdef bint set_cells(self, const double* theta) noexcept nogil
    cdef void push(self, const double* direction, double* cells) noexcept nogil
    cdef void pull(self, const double* cells, double* out) noexcept nogil
    cdef void add_lookups(self, const double* matrix, double scale, double* cells) noexcept nogil
    cdef void choose(self, const int* position) noexcept nogil
    cdef const double* second_order(self) noexcept nogil
    cdef void add_pairs(
        self, const double* x, const double* y, double scale, int size, double* out
    ) noexcept nogil
    cdef int set_movement(self, const double* direction) except -1 nogil
