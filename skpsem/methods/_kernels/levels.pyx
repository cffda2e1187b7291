"""The two-level likelihood, as a weighted sum of normal terms (Muthén 1994).

One term is the pooled covariance within clusters. The others are the means of the clusters of
each size n, with V = Sigma_between + Sigma_within / n. For W = V^-1, let K be Z'WZ with the
within components scaled by n^-1/2, and likewise Q = Z'W S W Z and h = Z'W d, for the covariance S
and the misfit d of the means. A path moves the means by its u times the mean e[v] of its origin.
The Fisher matrix is then the pair products of (K, K + 2 e e'), and the Hessian those of
(K, 2 Q - K + 2 (e + h)(e + h)') and (N, 2 R).
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from skpsem._linalg cimport (
    axpy, cholesky, cholesky_invert, cholesky_log_det, copy, dot, fill, gemm, matvec,
)
from skpsem.implied._kernels.ram cimport Ram
from skpsem.methods._kernels.group cimport GroupLoss


cdef class TwoLevelLikelihood(GroupLoss):
    """The deviance less `baseline`, times `share`.

    Parameters
    ----------
    ram : Ram
        Of the components. Its last two sources have no variance, and stand for the constant
        within and between clusters.
    layout : tuple (column, is_between, scale)
        Each component's column and level, and each term's rough variances.
    terms : tuple (sizes, weights, bounds, means, covs)
        The first term is the one within clusters. `bounds` weights terms that have no data here,
        and lend their curvature to `others`.
    others : object, optional
        The clusters with gaps, with the methods `deviance` and `add_information`.
    """

    cdef int p, n_terms
    cdef double baseline
    cdef const int[::1] column, is_between
    cdef const double[::1] sizes, weights, bounds
    cdef const double[:, ::1] scale, means
    cdef const double[:, :, ::1] covs
    cdef object others
    cdef bint has_others, has_borders
    # The mean, Sigma_within and Sigma_between below each other, and the gradient of `others`.
    cdef double[:, ::1] moments, other_slopes, slopes
    cdef double[:, ::1] sigma, work, pulls, origins, scratch, product
    cdef double[:, :, ::1] precisions, spreads, firsts, seconds
    cdef double[::1] vector, moved, steps

    def __init__(self, Ram ram, links, double share, layout, terms, double baseline, others=None):
        cdef int z = ram.width
        GroupLoss.__init__(self, ram, links, share)
        self.column, self.is_between, self.scale = layout
        self.sizes, self.weights, self.bounds, self.means, self.covs = terms
        self.n_terms, self.p = self.means.shape[0], self.means.shape[1]
        self.baseline, self.others, self.has_others = baseline, others, others is not None
        self.moments, self.other_slopes, self.slopes = np.zeros((3, 2 * self.p + 1, self.p))
        self.sigma = np.zeros((ram.n_observed, ram.n_observed))
        self.work, self.pulls = np.zeros((self.p, self.p)), np.zeros((self.n_terms, self.p))
        self.precisions, self.spreads = np.zeros((2, self.n_terms, self.p, self.p))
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
        cdef int term
        cdef double total = 0
        self.has_borders = False
        if not self.set_cells(theta):
            return INFINITY
        self.set_moments()
        self.conditioning, self.magnitude = 1, 0
        for term in range(self.n_terms):
            total += self.term_value(term)
            if total == INFINITY:
                return INFINITY
        if self.has_others:
            with gil:
                total += self.others.deviance(self.moments, self.other_slopes)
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

    cdef double term_value(self, int term) noexcept nogil:
        """Keep the term's W and W d."""
        cdef int i, p = self.p
        cdef double* w = &self.precisions[term, 0, 0]
        cdef double* misfit = &self.vector[0]
        cdef double value
        fill(p * p, 0, w)
        axpy(p * p, 1 / self.sizes[term], &self.moments[1, 0], w)
        if term:
            axpy(p * p, 1, &self.moments[1 + p, 0], w)
        for i in range(p):
            if self.scale[term, i] == 0:  # a column that is only between
                w[i * p + i] = 1
        if not cholesky(w, p, p):
            return INFINITY
        value = cholesky_log_det(w, p, p)
        cholesky_invert(w, p, p)
        for i in range(p):
            misfit[i] = self.means[term, i] - self.moments[0, i] if term else 0
            if self.scale[term, i] == 0:
                w[i * p + i] = 0
            else:
                self.conditioning = min(self.conditioning, 1 / (w[i * p + i] * self.scale[term, i]))
        fill(p, 0, &self.pulls[term, 0])
        matvec(w, p, misfit, &self.pulls[term, 0])
        value += dot(p * p, w, &self.covs[term, 0, 0]) + dot(p, misfit, &self.pulls[term, 0])
        self.magnitude += p * (self.weights[term] + self.bounds[term])
        return self.weights[term] * value

    cdef int add_gradient(self, double* out) except -1 nogil:
        cdef int i, j, term, row, p = self.p, size = self.ram.n_observed, z = self.ram.width
        cdef double* work = &self.work[0, 0]
        cdef double* w
        cdef double* h
        cdef double weight
        copy((2 * p + 1) * p, &self.other_slopes[0, 0], &self.slopes[0, 0])
        for term in range(self.n_terms):
            w, h, weight = &self.precisions[term, 0, 0], &self.pulls[term, 0], self.weights[term]
            gemm(False, False, p, p, p, 1, w, p, &self.covs[term, 0, 0], p, 0, work, p)
            gemm(False, False, p, p, p, 1, work, p, w, p, 0, &self.spreads[term, 0, 0], p)
            for i in range(p):
                for j in range(p):
                    work[i * p + j] = w[i * p + j] - self.spreads[term, i, j] - h[i] * h[j]
            axpy(p, -2 * weight, h, &self.slopes[0, 0])
            axpy(p * p, weight / self.sizes[term], work, &self.slopes[1, 0])
            axpy(p * p, weight if term else 0, work, &self.slopes[1 + p, 0])

        for i in range(size):
            self.vector[i] = self.slopes[0, self.column[i]] / 2
            row = 1 + self.is_between[i] * p + self.column[i]
            for j in range(size):
                self.residual[i, j] = (
                    self.slopes[row, self.column[j]] * (self.is_between[i] == self.is_between[j])
                )
        self.ram.border(&self.residual[0, 0])
        self.extend(&self.vector[0])
        for i in range(size + self.ram.n_sources, z):
            weight = self.origins[0, i] + self.origins[1, i]
            for j in range(z):
                self.residual[i, j] += weight * self.vector[j]
                self.residual[j, i] += weight * self.vector[j]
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
        cdef double weight, bound
        if self.has_borders:
            return
        for term in range(self.n_terms):
            weight, bound = self.weights[term], self.bounds[term]
            for i in range(size):
                root[i] = (term > 0) if self.is_between[i] else 1 / sqrt(self.sizes[term])
            for i in range(size):
                a = self.column[i]
                h[i] = root[i] * self.pulls[term, a]
                for j in range(size):
                    b = self.column[j]
                    self.firsts[term, i, j] = root[i] * root[j] * self.precisions[term, a, b]
                    self.seconds[term, i, j] = (
                        2 * weight * root[i] * root[j] * self.spreads[term, a, b]
                        + (bound - weight) * self.firsts[term, i, j]
                    )
            self.ram.border(&self.firsts[term, 0, 0])
            self.ram.border(&self.seconds[term, 0, 0])
            self.extend(h)
            self.set_moved(term)
            axpy(z, 1, &self.moved[0], h)
            add_outer(z, 2 * weight, h, &self.seconds[term, 0, 0])
            add_outer(z, 2 * bound, &self.moved[0], &self.seconds[term, 0, 0])
        self.has_borders = True

    cdef void set_moved(self, int term) noexcept nogil:
        """Put e in `moved`. It undoes the scaling in K, which does not apply to the means."""
        fill(self.ram.width, 0, &self.moved[0])
        if term:
            axpy(self.ram.width, sqrt(self.sizes[term]), &self.origins[0, 0], &self.moved[0])
            axpy(self.ram.width, 1, &self.origins[1, 0], &self.moved[0])

    cdef const double* partner(self, int term, bint exact) noexcept nogil:
        cdef int z = self.ram.width
        cdef double weight = self.weights[term] + self.bounds[term]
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
        if self.has_others and self.n_chosen:
            with gil:
                self.others.add_information(
                    self, self.chosen_cell[:self.n_chosen], self.chosen_row[:self.n_chosen],
                    exact, <double[:size, :size]>out,
                )
        return 0

    cdef int add_diagonal(self, double* out) except -1 nogil:
        cdef int cell, term, u, v
        cdef double weight
        self.set_borders()
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        for term in range(self.n_terms):
            self.set_moved(term)
            weight = 2 * (self.weights[term] + self.bounds[term])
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
