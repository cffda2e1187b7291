"""Cheap stand-ins for the inverse of a face's curvature, which speed up conjugate gradients."""

import numpy as np

from skpsem._linalg cimport cholesky, cholesky_invert, dot, fill, gemm
from skpsem.implied._kernels.ram cimport PATH

# No rotation is taken as flatter than this share of its loadings' own curvature.
cdef double FLATTEST = 0.005


cdef class Preconditioner:
    """The diagonal. Its user sets the face's `size`, `parameters` and `diagonal`."""

    def __init__(self, int n_parameters):
        self.parameters = np.zeros(n_parameters + 1, dtype=np.intc)
        self.diagonal = np.zeros(n_parameters + 1)

    cdef void prepare(self, double damping) noexcept nogil:
        """Take a new face, at the objective's last point."""

    cdef void apply(self, const double* residual, double* out) noexcept nogil:
        cdef int i
        for i in range(self.size):
            out[i] = residual[i] / self.diagonal[i]


cdef class FactorPreconditioner(Preconditioner):
    """For a factor model: a block of the Fisher matrix for each item's loadings, plus rotations.

    With A's rows the factors' loadings, a turn T moves A by T A and Phi by -(Phi T + T' Phi), and
    leaves Sigma as it is. Only the cells off the face, which cannot follow, give it curvature. So
    turns are the flat directions, and each one's own Newton step is added to the blocks'.
    """

    def __init__(self, int n_parameters, Likelihood term):
        cdef int link, cell, i, j, p = term.ram.n_observed, k = term.ram.n_sources
        Preconditioner.__init__(self, n_parameters)
        self.term, self.p, self.k = term, p, k
        # A parameter's place is in A or, after that, in Phi. One with several cells has none.
        self.place = np.full(n_parameters + 1, -1, dtype=np.intc)
        for link in np.flatnonzero(np.bincount(term.entries)[term.entries] == 1):
            cell = term.link_cell[link]
            i, j = term.ram.left[cell], term.ram.source[term.ram.right[cell]]
            if term.ram.kind[cell] == PATH:
                self.place[term.link_parameter[link]] = j * p + i
            elif i >= p and term.ram.source[i] != j:
                self.place[term.link_parameter[link]] = k * (p + term.ram.source[i]) + j
        self.at = np.zeros(n_parameters + 1, dtype=np.intc)
        self.counts = np.zeros(p, dtype=np.intc)
        self.members, self.factors = np.zeros((2, p, k), dtype=np.intc)
        self.spread, self.part = np.zeros(k * (p + k) + 1), np.zeros(k)
        self.blocks, self.squares = np.zeros((p, k * k)), np.zeros((k, p))
        self.turns, self.weights = np.zeros((2, k, k))

    cdef void prepare(self, double damping) noexcept nogil:
        cdef int i, place, item, p = self.p, k = self.k
        self.counts[:] = 0
        for i in range(self.size):
            place = self.place[self.parameters[i]]
            self.at[i] = place if place >= 0 else k * (p + k)  # a spare entry of `spread`
            if 0 <= place < k * p:
                item = place % p
                self.members[item, self.counts[item]] = i
                self.factors[item, self.counts[item]] = place // p
                self.counts[item] += 1
        self.term.set_borders()
        self.invert_blocks()
        self.weigh_turns(damping)

    cdef void invert_blocks(self) noexcept nogil:
        """Invert each item's block. One that is trivial or singular is left to the diagonal."""
        cdef int item, a, b, n, z = self.term.ram.width, first = self.p + self.k
        cdef double twice = 2 * self.term.share
        cdef const double* own
        cdef const double* other
        cdef const int* factors
        cdef double* block
        for item in range(self.p):
            n, block, factors = self.counts[item], &self.blocks[item, 0], &self.factors[item, 0]
            own = &self.term.precision[item, 0]
            for a in range(n):
                other = &self.term.precision[first, first] + factors[a] * z
                block[a * n + a] = self.diagonal[self.members[item, a]]
                for b in range(a + 1, n):
                    block[a * n + b] = twice * (
                        own[item] * other[factors[b]]
                        + own[first + factors[a]] * own[first + factors[b]]
                    )
            if n < 2 or not cholesky(block, n, n):
                self.counts[item] = 0
            else:
                cholesky_invert(block, n, n)

    cdef void weigh_turns(self, double damping) noexcept nogil:
        """Put the inverse curvature of each turn, of one factor toward another, in `weights`."""
        cdef int i, j, to, m, p = self.p, k = self.k
        cdef double* resists = &self.spread[0]
        cdef double* among = resists + k * p
        cdef const double* a = &self.term.ram.directions[0, 0]
        cdef const double* phi = &self.term.ram.source_covariance[0, 0]
        cdef double total, share
        fill(k * (p + k), 1, resists)
        for i in range(self.size):
            resists[self.at[i]] = FLATTEST + damping
        for j in range(k):
            for i in range(p):
                self.squares[j, i] = a[j * p + i] ** 2
                resists[j * p + i] *= fisher(self.term, i, p + k + j)
            for to in range(j):
                among[j * k + to] = among[to * k + j] = (
                    min(among[j * k + to], among[to * k + j]) * fisher(self.term, p + j, p + to)
                )
            among[j * k + j] = 0
        gemm(False, True, k, k, p, 1, resists, p, &self.squares[0, 0], p, 0, &self.turns[0, 0], k)
        for j in range(k):
            for to in range(k):
                self.weights[j, to] = 0
                if j == to or not phi[to * k + to] > 0 or self.turns[j, to] == 0:
                    continue
                share = phi[j * k + to] / phi[to * k + to]
                total = self.turns[j, to] + share * share * self.turns[to, to]
                for m in range(k):
                    total += among[to * k + m] * (phi[j * k + m] - share * phi[to * k + m]) ** 2
                self.weights[j, to] = 1 / total if total > 0 else 0

    cdef void apply(self, const double* residual, double* out) noexcept nogil:
        cdef int item, a, n
        cdef double* part = &self.part[0]
        cdef const int* members
        Preconditioner.apply(self, residual, out)
        for item in range(self.p):
            n, members = self.counts[item], &self.members[item, 0]
            if n > 0:
                for a in range(n):
                    part[a] = residual[members[a]]
                for a in range(n):
                    out[members[a]] = dot(n, &self.blocks[item, a * n], part)
        self.add_turns(residual, out)

    cdef void add_turns(self, const double* residual, double* out) noexcept nogil:
        """Add the turns' steps. T's diagonal rescales the factors, to keep their variances."""
        cdef int i, j, to, p = self.p, k = self.k
        cdef double* x = &self.spread[0]
        cdef double* g = x + k * p
        cdef double* t = &self.turns[0, 0]
        cdef const double* a = &self.term.ram.directions[0, 0]
        cdef const double* phi = &self.term.ram.source_covariance[0, 0]
        cdef double per_variance, own, total
        fill(k * (p + k), 0, x)
        for i in range(self.size):
            x[self.at[i]] = residual[i]
        add_transpose(g, k)
        gemm(False, True, k, k, p, 1, x, p, a, p, 0, t, k)
        gemm(False, False, k, k, k, -1, phi, k, g, k, 1, t, k)
        for to in range(k):
            per_variance = 1 / phi[to * k + to] if phi[to * k + to] > 0 else 0
            own, total = t[to * k + to] * per_variance, 0
            for j in range(k):
                t[j * k + to] = self.weights[j, to] * (t[j * k + to] - phi[j * k + to] * own)
                total += phi[j * k + to] * t[j * k + to]
            t[to * k + to] = -total * per_variance
        gemm(False, False, k, p, k, 1, t, k, a, p, 0, x, p)
        gemm(False, False, k, k, k, -1, phi, k, t, k, 0, g, k)
        add_transpose(g, k)
        x[k * (p + k)] = 0
        for i in range(self.size):
            out[i] += x[self.at[i]]


cdef inline double fisher(Likelihood term, int u, int v) noexcept nogil:
    """The Fisher curvature of a cell that moves Sigma along Z's columns u and v."""
    cdef double across = term.precision[v, u]
    return 2 * term.share * (term.precision[u, u] * term.precision[v, v] + across * across)


cdef inline void add_transpose(double* matrix, int n) noexcept nogil:
    """Add its transpose to a matrix, off the diagonal."""
    cdef int i, j
    for i in range(n):
        for j in range(i):
            matrix[i * n + j] = matrix[j * n + i] = matrix[i * n + j] + matrix[j * n + i]
