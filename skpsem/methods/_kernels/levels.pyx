"""The two-level likelihood, as a weighted sum of normal terms (Muthén 1994).

One term is the pooled covariance within clusters. The others are the means of the clusters of
each size n, with V = Sigma_between + Sigma_within / n. For W = V^-1, let K be Z'WZ with the
within components scaled by n^-1/2, and likewise R = Z'(W - W S W)Z and h = Z'W d, for the means'
misfit d and their second moments S about the model's. A path moves the means by its u times the
mean e[v] of its origin. The Fisher matrix is then the pair products of (K, K + 2 e e'), and the
Hessian those of (K, K - 2 R + 2 e e' + 2 e h' + 2 h e') and, over all terms, of (N, 2 R).

Clusters with gaps add the expectations of their S and d. That gives the exact gradient, and the
curvature that the clusters would have without gaps, which bounds their own.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from skpsem._linalg cimport (
    axpy, cholesky, cholesky_invert, cholesky_log_det, copy, dot, fill, gemm,
)
from skpsem.implied._kernels.ram cimport Ram
from skpsem.methods._kernels.group cimport GroupLoss
from skpsem.moments.levels._gaps cimport ClusterGaps


cdef class TwoLevelLikelihood(GroupLoss):
    """The deviance less `baseline`, times `share`.

    Parameters
    ----------
    ram : Ram
        Of the components. Its last two sources have no variance, and stand for the constant
        within and between clusters.
    layout : tuple (column, is_between, scale)
        Each component's column and level, and each term's rough variances.
    terms : tuple (sizes, weights, means, scatters)
        The first term is the one within clusters. `weights` has a row for the complete clusters,
        whose sums these are, and one for those in `gaps`.
    gaps : ClusterGaps, optional
    add_information : callable, optional
        Adds the curvature of the clusters with gaps, in place of its bound.
    """

    cdef int p, n_terms
    cdef double baseline
    cdef const int[::1] column, is_between
    cdef const double[::1] sizes
    cdef const double[:, ::1] scale, weights, means
    cdef const double[:, :, ::1] scatters
    cdef ClusterGaps gaps
    cdef object add_information
    cdef bint uses_bound, has_borders
    # The mean, Sigma_within and Sigma_between below each other, and the gradient in them.
    cdef readonly double[:, ::1] moments
    cdef double[:, ::1] total
    # By kind of cluster and term, the sums of S above those of d, and of R above those of h.
    cdef double[:, :, :, ::1] sums, slopes
    cdef double[:, ::1] sigma, work, origins, scratch, product
    cdef double[:, :, ::1] precisions, firsts, seconds
    cdef double[::1] vector, moved, steps

    def __init__(
        self, Ram ram, links, double share, layout, terms, double baseline, ClusterGaps gaps=None,
        add_information=None,
    ):
        cdef int z = ram.width
        GroupLoss.__init__(self, ram, links, share)
        self.column, self.is_between, self.scale = layout
        self.sizes, self.weights, self.means, self.scatters = terms
        self.n_terms, self.p = self.means.shape[0], self.means.shape[1]
        self.baseline, self.gaps, self.add_information = baseline, gaps, add_information
        self.uses_bound = add_information is None
        self.moments, self.total = np.zeros((2, 2 * self.p + 1, self.p))
        self.sums, self.slopes = np.zeros((2, 2, self.n_terms, self.p + 1, self.p))
        self.sigma = np.zeros((ram.n_observed, ram.n_observed))
        self.work = np.zeros((self.p, self.p))
        self.precisions = np.zeros((self.n_terms, self.p, self.p))
        self.firsts, self.seconds = np.zeros((2, self.n_terms, z, z))
        self.scratch, self.product = np.zeros((2, z, z))
        self.origins = np.zeros((2, z))
        self.vector, self.moved = np.zeros((2, z))
        self.steps = np.zeros(ram.n_cells)

    @property
    def origin_means(self):
        """By column of Z, the mean of the variable that a path with this v leaves."""
        return np.asarray(self.origins).sum(axis=0)

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef int kind, term
        cdef double total = 0
        self.has_borders = False
        if not self.set_cells(theta):
            return INFINITY
        self.set_moments()
        self.conditioning, self.magnitude = 1, 0
        for term in range(self.n_terms):
            total += self.invert(term)
            if total == INFINITY:
                return INFINITY
            self.set_sums(term)
        if self.gaps is not None:
            total += self.gaps.expect(
                &self.moments[0, 0], &self.precisions[0, 0, 0], &self.sums[1, 0, 0, 0]
            )
        for kind in range(1 + (self.gaps is not None)):
            for term in range(self.n_terms):
                total += dot(
                    self.p * self.p, &self.precisions[term, 0, 0], &self.sums[kind, term, 0, 0]
                )
        self.magnitude = self.share * (self.magnitude / self.conditioning + fabs(total))
        return self.share * (total - self.baseline)

    cdef void set_moments(self) noexcept nogil:
        cdef int i, j, level, row, size = self.ram.n_observed, k = self.ram.n_sources
        self.ram.covariance(&self.sigma[0, 0], size)
        fill((2 * self.p + 1) * self.p, 0, &self.moments[0, 0])
        for i in range(size):
            level = self.is_between[i]
            self.moments[0, self.column[i]] += self.ram.directions[k - 2 + level, i]
            row = 1 + level * self.p + self.column[i]
            for j in range(size):
                if self.is_between[j] == level:
                    self.moments[row, self.column[j]] = self.sigma[i, j]
        for level in range(2):
            for j in range(k):
                self.origins[level, size + k + j] = self.ram.effects[j, k - 2 + level]

    cdef double invert(self, int term) noexcept nogil:
        """Keep the term's W, and return its weighted ln|V|."""
        cdef int i, p = self.p
        cdef double* w = &self.precisions[term, 0, 0]
        cdef double log_det, weight = self.weights[0, term] + self.weights[1, term]
        fill(p * p, 0, w)
        axpy(p * p, 1 / self.sizes[term], &self.moments[1, 0], w)
        axpy(p * p, term > 0, &self.moments[1 + p, 0], w)
        for i in range(p):
            if self.scale[term, i] == 0:  # a column that is only between
                w[i * p + i] = 1
        if not cholesky(w, p, p):
            return INFINITY
        log_det = cholesky_log_det(w, p, p)
        cholesky_invert(w, p, p)
        for i in range(p):
            if self.scale[term, i] == 0:
                w[i * p + i] = 0
            else:
                self.conditioning = min(self.conditioning, 1 / (w[i * p + i] * self.scale[term, i]))
        self.magnitude += p * weight
        return weight * log_det

    cdef void set_sums(self, int term) noexcept nogil:
        """Take the complete clusters' sums about the model's means."""
        cdef int i, p = self.p
        cdef double* sums = &self.sums[0, term, 0, 0]
        for i in range(p):
            self.vector[i] = self.means[term, i] - self.moments[0, i] if term else 0
            sums[p * p + i] = self.weights[0, term] * self.vector[i]
        copy(p * p, &self.scatters[term, 0, 0], sums)
        add_outer(p, self.weights[0, term], &self.vector[0], sums)

    cdef int add_gradient(self, double* out) except -1 nogil:
        cdef int i, j, kind, term, row, p = self.p, size = self.ram.n_observed, z = self.ram.width
        cdef double* work = &self.work[0, 0]
        cdef double* w
        cdef double* sums
        cdef double* slope
        fill((2 * p + 1) * p, 0, &self.total[0, 0])
        for kind in range(2):
            for term in range(self.n_terms):
                if self.weights[kind, term] == 0:
                    continue
                w, slope = &self.precisions[term, 0, 0], &self.slopes[kind, term, 0, 0]
                sums = &self.sums[kind, term, 0, 0]
                gemm(False, False, p + 1, p, p, 1, sums, p, w, p, 0, slope, p)
                gemm(False, False, p, p, p, -1, w, p, slope, p, 0, work, p)
                axpy(p * p, self.weights[kind, term], w, work)
                copy(p * p, work, slope)
                axpy(p, -2, slope + p * p, &self.total[0, 0])
                axpy(p * p, 1 / self.sizes[term], slope, &self.total[1, 0])
                axpy(p * p, term > 0, slope, &self.total[1 + p, 0])

        for i in range(size):
            self.vector[i] = self.total[0, self.column[i]] / 2
            row = 1 + self.is_between[i] * p + self.column[i]
            for j in range(size):
                self.residual[i, j] = (
                    self.total[row, self.column[j]] * (self.is_between[i] == self.is_between[j])
                )
        self.ram.border(&self.residual[0, 0])
        self.extend(&self.vector[0])
        for i in range(2):
            add_symmetric(z, 1, &self.origins[i, 0], &self.vector[0], &self.residual[0, 0])
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        self.add_lookups(&self.residual[0, 0], 2, &self.cell_work[0])
        self.pull(&self.cell_work[0], out)
        return 0

    cdef void extend(self, double* vector) noexcept nogil:
        """Grow a vector x over the components into Z'x."""
        cdef int i, size = self.ram.n_observed
        for i in range(self.ram.width - size):
            vector[size + i] = dot(size, &self.ram.directions[i, 0], vector)

    cdef void set_borders(self) noexcept nogil:
        """Put each term's K in `firsts`, and its partner in the Hessian in `seconds`."""
        cdef int i, j, a, b, term, size = self.ram.n_observed, z = self.ram.width
        cdef double* root = &self.moved[0]
        cdef double* h = &self.vector[0]
        cdef double weight, share = self.uses_bound
        if self.has_borders:
            return
        for term in range(self.n_terms):
            weight = self.curving_weight(term)
            for i in range(size):
                root[i] = (term > 0) if self.is_between[i] else 1 / sqrt(self.sizes[term])
            for i in range(size):
                a = self.column[i]
                h[i] = self.slopes[0, term, self.p, a] + share * self.slopes[1, term, self.p, a]
                h[i] *= root[i]
                for j in range(size):
                    b = self.column[j]
                    self.firsts[term, i, j] = root[i] * root[j] * self.precisions[term, a, b]
                    self.seconds[term, i, j] = weight * self.firsts[term, i, j] - (
                        2 * root[i] * root[j]
                        * (self.slopes[0, term, a, b] + share * self.slopes[1, term, a, b])
                    )
            self.ram.border(&self.firsts[term, 0, 0])
            self.ram.border(&self.seconds[term, 0, 0])
            self.extend(h)
            self.set_moved(term)
            axpy(z, weight / 2, &self.moved[0], h)
            add_symmetric(z, 2, &self.moved[0], h, &self.seconds[term, 0, 0])
        self.has_borders = True

    cdef inline double curving_weight(self, int term) noexcept nogil:
        return self.weights[0, term] + self.uses_bound * self.weights[1, term]

    cdef void set_moved(self, int term) noexcept nogil:
        """Put e in `moved`. It undoes the scaling in K, which does not apply to the means."""
        fill(self.ram.width, 0, &self.moved[0])
        if term:
            axpy(self.ram.width, sqrt(self.sizes[term]), &self.origins[0, 0], &self.moved[0])
            axpy(self.ram.width, 1, &self.origins[1, 0], &self.moved[0])

    cdef const double* partner(self, int term, bint exact) noexcept nogil:
        cdef int z = self.ram.width
        cdef double weight = self.curving_weight(term)
        if exact:
            return &self.seconds[term, 0, 0]
        fill(z * z, 0, &self.scratch[0, 0])
        axpy(z * z, weight, &self.firsts[term, 0, 0], &self.scratch[0, 0])
        self.set_moved(term)
        add_outer(z, 2 * weight, &self.moved[0], &self.scratch[0, 0])
        return &self.scratch[0, 0]

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int term
        self.set_borders()
        self.choose(position)
        for term in range(self.n_terms):
            self.add_pairs(&self.firsts[term, 0, 0], self.partner(term, exact), 1, size, out)
        if exact:
            self.add_pairs(self.second_order(), &self.residual[0, 0], 2, size, out)
        if self.n_chosen and not self.uses_bound:
            with gil:
                self.add_information(
                    self, np.asarray(self.chosen_cell[:self.n_chosen]),
                    np.asarray(self.chosen_row[:self.n_chosen]), exact,
                    np.asarray(<double[:size, :size]>out),
                )
        return 0

    cdef int add_diagonal(self, double* out) except -1 nogil:
        cdef int cell, term, u, v
        cdef double weight
        self.set_borders()
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        for term in range(self.n_terms):
            self.set_moved(term)
            weight = 2 * (self.weights[0, term] + self.weights[1, term])
            for cell in range(self.ram.n_cells):
                u, v = self.ram.u[cell], self.ram.v[cell]
                self.cell_work[cell] += weight * self.ram.half[cell] ** 2 * (
                    self.firsts[term, u, u] * (self.firsts[term, v, v] + self.moved[v] ** 2)
                    + self.firsts[term, u, v] ** 2
                )
        self.pull(&self.cell_work[0], out)
        return 0

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        cdef int term
        self.set_borders()
        fill(self.ram.n_cells, 0, &self.steps[0])
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        self.push(direction, &self.steps[0])
        for term in range(self.n_terms):
            self.add_pair_product(&self.firsts[term, 0, 0], self.partner(term, exact), 1)
        if exact:
            self.add_pair_product(self.second_order(), &self.residual[0, 0], 2)
        self.pull(&self.cell_work[0], out)
        return 0

    cdef void add_pair_product(self, const double* x, const double* y, double scale) noexcept nogil:
        """Add the pair products of X and Y times `steps`, which move Sigma by Z D Z'."""
        cdef int cell, i, u, v, z = self.ram.width
        cdef double* dy = &self.product[0, 0]
        cdef double step
        fill(z * z, 0, dy)
        for cell in range(self.ram.n_cells):
            step, u, v = self.steps[cell] * self.ram.half[cell], self.ram.u[cell], self.ram.v[cell]
            if step != 0:
                axpy(z, step, y + v * z, dy + u * z)
                axpy(z, step, y + u * z, dy + v * z)
        for u in range(z):
            for i in range(u):
                dy[u * z + i], dy[i * z + u] = dy[i * z + u], dy[u * z + i]
        for cell in range(self.ram.n_cells):
            u, v = self.ram.u[cell], self.ram.v[cell]
            self.cell_work[cell] += scale * self.ram.half[cell] * (
                dot(z, x + u * z, dy + v * z) + dot(z, x + v * z, dy + u * z)
            )


cdef inline void add_outer(int n, double scale, const double* x, double* out) noexcept nogil:
    cdef int i
    for i in range(n):
        if scale * x[i] != 0:
            axpy(n, scale * x[i], x, out + i * n)


cdef inline void add_symmetric(
    int n, double scale, const double* x, const double* y, double* out
) noexcept nogil:
    """Add scale (x y' + y x'), for an x that is mostly zero."""
    cdef int i, j
    for i in range(n):
        if x[i] != 0:
            for j in range(n):
                out[i * n + j] += scale * x[i] * y[j]
                out[j * n + i] += scale * x[i] * y[j]
