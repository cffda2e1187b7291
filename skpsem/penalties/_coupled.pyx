"""A penalty on differences and on groups, and its distance to the subdifferential.

An *edge* is the difference of two parameters, or of one and a constant, which covers the ordinary
penalty on one parameter. An edge of size zero *ties* its ends. A point is stationary if no set of
tied parameters gains by moving away from the rest. That is a minimum cut (Hoefling 2010): each
parameter's gradient is a supply or a demand, and each tie carries at most the penalty's slope.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, sqrt

from skpsem._linalg cimport copy, fill
from skpsem.penalties._kernel cimport PenaltyFunction, penalty_slope


cdef class CoupledPenalty(Penalty):
    """`terms` penalizes the sizes of the edges, and then the norms of the groups.

    Parameters
    ----------
    edges : tuple (first, second, offset)
        Each size is theta[first] - theta[second], or theta[first] - offset if `second` is -1.
    groups : tuple (start, members, target, scale)
        Group g has members[start[g]:start[g + 1]], and the norm of scale * (theta - target).
    """

    def __init__(self, Penalty terms, edges, groups):
        n = len(groups[2])
        zeros, ones = np.zeros(n, dtype=np.intc), np.ones(n)
        Penalty.__init__(self, [PenaltyFunction()], zeros, zeros, ones, ones, ones, 0 * ones)
        self.terms = terms
        self.first, self.second, self.offset = edges
        self.group_start, self.members, self.target, self.member_scale = groups
        self.n_edges, self.n_groups = len(self.first), len(self.group_start) - 1
        ends = np.append(self.first, self.second)
        order = np.argsort(ends, kind="stable")[np.count_nonzero(ends < 0):]
        self.edges = (order % max(self.n_edges, 1)).astype(np.intc)
        self.edge_start = ends[order].searchsorted(np.arange(n + 1)).astype(np.intc)
        self.sizes, self.flow = np.zeros((2, terms.n_parameters + 1))
        self.pull, self.excess = np.zeros((2, n))
        self.queue, self.via, self.seen, self.reach = np.zeros((4, n), dtype=np.intc)

    cdef void set_level(self, const double* lam, const double* delta) noexcept nogil:
        self.terms.set_level(lam, delta)

    cdef void localize(self, const double* theta) noexcept nogil:
        self.measure_sizes(theta, &self.sizes[0])
        self.terms.localize(&self.sizes[0])

    cdef double total(self, const double* theta) noexcept nogil:
        self.measure_sizes(theta, &self.sizes[0])
        return self.terms.total(&self.sizes[0])

    cdef void measure_sizes(self, const double* x, double* out) noexcept nogil:
        cdef int edge, group, at, q
        cdef double squares
        for edge in range(self.n_edges):
            q = self.second[edge]
            out[edge] = x[self.first[edge]] - (self.offset[edge] if q < 0 else x[q])
        for group in range(self.n_groups):
            squares = 0
            for at in range(self.group_start[group], self.group_start[group + 1]):
                q = self.members[at]
                squares += (self.member_scale[q] * (x[q] - self.target[q])) ** 2
            out[self.n_edges + group] = sqrt(squares)

    cdef void add_gradient(self, const double* x, const Shape* shapes, double* out) noexcept nogil:
        """Add the gradient of the terms that are not zero. `sizes` must be those at x."""
        cdef int edge, group, at, q
        cdef double slope, size
        for edge in range(self.n_edges):
            size = self.sizes[edge]
            if size != 0:
                slope = copysign(penalty_slope(shapes + edge, size), size)
                out[self.first[edge]] += slope
                if self.second[edge] >= 0:
                    out[self.second[edge]] -= slope
        for group in range(self.n_groups):
            size = self.sizes[self.n_edges + group]
            if size != 0:
                slope = penalty_slope(shapes + self.n_edges + group, size) / size
                for at in range(self.group_start[group], self.group_start[group + 1]):
                    q = self.members[at]
                    out[q] += slope * self.member_scale[q] ** 2 * (x[q] - self.target[q])

    cdef double cut(
        self, const double* x, const Shape* shapes, const double* lower, const double* upper,
        const double* scale, double sign,
    ) noexcept nogil:
        """Find the sets that gain most by moving in the direction `sign`, given `pull`.

        `reach` numbers each parameter's set, or is -1. Return the largest rate, times `scale`.
        """
        cdef int q, edge, at
        cdef double worst = 0
        fill(self.n_edges, 0, &self.flow[0])
        for q in range(self.n_parameters):
            self.reach[q] = -1
            self.excess[q] = -sign * self.pull[q]
            if x[q] >= upper[q] if sign > 0 else x[q] <= lower[q]:
                self.excess[q] = -INFINITY
        for edge in range(self.n_edges):
            if self.second[edge] < 0 and self.sizes[edge] == 0:
                self.excess[self.first[edge]] -= shapes[edge].l1
        for at in range(self.group_start[self.n_groups]):
            self.excess[self.members[at]] = -INFINITY
        for q in range(self.n_parameters):
            while self.excess[q] > 0 and self.reach[q] < 0 and self.drain(q, shapes):
                pass
            worst = max(worst, self.excess[q] * scale[q])
        return worst

    cdef bint drain(self, int source, const Shape* shapes) noexcept nogil:
        """Send the source's excess to the demands that it reaches. If none, mark those as a set."""
        cdef int head = 0, tail = 1, at, edge, q, other, node
        cdef double amount
        cdef bint has_sent = False
        self.n_searches += 1
        self.queue[0], self.seen[source] = source, self.n_searches
        while head < tail and self.excess[source] > 0:
            q, head = self.queue[head], head + 1
            for at in range(self.edge_start[q], self.edge_start[q + 1]):
                edge = self.edges[at]
                other = self.other_end(edge, q)
                if (
                    other < 0 or self.sizes[edge] != 0 or self.seen[other] == self.n_searches
                    or self.reach[other] >= 0
                    or not self.room(edge, q, shapes) > 1e-13 * shapes[edge].l1
                ):
                    continue
                self.seen[other], self.via[other] = self.n_searches, edge
                self.queue[tail], tail = other, tail + 1
                amount, node = min(self.excess[source], -self.excess[other]), other
                while amount > 0 and node != source:
                    edge = self.via[node]
                    node = self.other_end(edge, node)
                    amount = min(amount, self.room(edge, node, shapes))
                if amount > 0:
                    has_sent, node = True, other
                    self.excess[source] -= amount
                    self.excess[other] += amount
                    while node != source:
                        edge = self.via[node]
                        node = self.other_end(edge, node)
                        self.flow[edge] += amount if self.first[edge] == node else -amount
        if not has_sent:
            # Sets that are tied to each other move as one.
            node = source
            for head in range(tail):
                q = self.queue[head]
                for at in range(self.edge_start[q], self.edge_start[q + 1]):
                    other = self.other_end(self.edges[at], q)
                    if other >= 0 and self.sizes[self.edges[at]] == 0 and self.reach[other] >= 0:
                        node = self.reach[other]
            for head in range(tail):
                self.reach[self.queue[head]] = node
        return has_sent

    cdef double group_violation(
        self, int group, const double* x, const Shape* shapes, const double* lower,
        const double* upper, const double* scale,
    ) noexcept nogil:
        """The rate at which the objective falls in the group's best direction, given `pull`."""
        cdef int at, q, term = self.n_edges + group
        cdef double squares = 0, largest = 0
        for at in range(self.group_start[group], self.group_start[group + 1]):
            q = self.members[at]
            if x[q] > lower[q] if self.pull[q] > 0 else x[q] < upper[q]:
                squares += (self.pull[q] / self.member_scale[q]) ** 2
                largest = max(largest, scale[q] * self.member_scale[q])
        return (sqrt(squares) - (shapes[term].l1 if self.sizes[term] == 0 else 0)) * largest

    cdef double violation(
        self, const double* x, const double* gradient, const Shape* shapes, const double* lower,
        const double* upper, const double* scale,
    ) noexcept nogil:
        """The steepest descent within the bounds, times `scale`. It sets `sizes` and `pull`."""
        cdef int group
        cdef double worst
        self.measure_sizes(x, &self.sizes[0])
        copy(self.n_parameters, gradient, &self.pull[0])
        self.add_gradient(x, shapes, &self.pull[0])
        worst = max(
            self.cut(x, shapes, lower, upper, scale, 1),
            self.cut(x, shapes, lower, upper, scale, -1),
        )
        for group in range(self.n_groups):
            worst = max(worst, self.group_violation(group, x, shapes, lower, upper, scale))
        return worst

    def subdiff_distance(
        self, const double[::1] lam, const double[::1] delta, const double[::1] theta,
        const double[::1] gradient, box,
    ):
        """Return how far a loss with this gradient is from stationary, within the solver's box."""
        cdef const double[::1] lower = box[0], upper = box[1], scale = box[2]
        self.set_level(&lam[0], &delta[0])
        self.localize(&theta[0])
        return self.violation(
            &theta[0], &gradient[0], self.terms.shapes, &lower[0], &upper[0], &scale[0]
        )
