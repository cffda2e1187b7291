from skpsem.penalties._kernel cimport Penalty, Shape


cdef class CoupledPenalty(Penalty):
    cdef Penalty terms
    cdef int n_edges, n_groups
    cdef const int[::1] first, second, edge_start, edges, group_start, members
    cdef const double[::1] offset, target, member_scale
    cdef double[::1] sizes, pull, excess, flow
    cdef int[::1] queue, via, seen, reach
    cdef int n_searches

    cdef void measure_sizes(self, const double* x, double* out) noexcept nogil
    cdef void add_gradient(self, const double* x, const Shape* shapes, double* out) noexcept nogil
    cdef double cut(
        self, const double* x, const Shape* shapes, const double* lower, const double* upper,
        const double* scale, double sign,
    ) noexcept nogil
    cdef bint drain(self, int source, const Shape* shapes) noexcept nogil
    cdef double group_violation(
        self, int group, const double* x, const Shape* shapes, const double* lower,
        const double* upper, const double* scale,
    ) noexcept nogil
    cdef double violation(
        self, const double* x, const double* gradient, const Shape* shapes, const double* lower,
        const double* upper, const double* scale,
    ) noexcept nogil

    cdef inline int other_end(self, int edge, int q) noexcept nogil:
        return self.second[edge] if self.first[edge] == q else self.first[edge]

    cdef inline double room(self, int edge, int q, const Shape* shapes) noexcept nogil:
        """What can still flow along a tied edge, away from q."""
        return shapes[edge].l1 - (self.flow[edge] if self.first[edge] == q else -self.flow[edge])
