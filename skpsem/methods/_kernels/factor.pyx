"""The likelihood of a factor model, whose Hessian multiplies a vector in a few thin products.

Here Sigma = A' Phi A + D, with a row of A for each factor. A step (X, G, d) in (A, Phi, D) moves
Sigma by Delta = E'A + A'E + diag(d), where E = Phi X + G A / 2. That moves R = W - W S W by
W Delta M + M Delta W, where M = W / 2 - R; the Fisher matrix has no R anywhere. The gradients are
2 Phi A R, 2 s A R A' and diag(R), so only that movement's diagonal and its product with A count.
"""

import numpy as np

from scipy.linalg.cython_blas cimport sgemm

from skpsem._linalg cimport copy, fill, gemm, matvec
from skpsem.implied._kernels.ram cimport PATH, Ram
from skpsem.methods._kernels.likelihood cimport Likelihood

# From so many items on, products with R take most of the time. R is a small part of the Hessian,
# which only steers the steps, so single precision does for it.
cdef int MANY_ITEMS = 100
cdef double WIDEST_VARIANCE = 1e12


def is_factor_model(Ram ram):
    """Tell whether all paths lead from factors to items, and only factors covary."""
    return ram.has_diagonal_residuals and not ram.has_inner_paths and ram.n_sources > 0


cdef class FactorLikelihood(Likelihood):
    """`ram` must pass `is_factor_model`. Below, Y = A W and V = A R, which is 0 unless `exact`."""

    cdef bint has_space, is_rough
    cdef int loaded  # the `exact` that the parts at this point are for, or -1
    cdef int[::1] place  # of each cell in `step` and `result`
    cdef double[::1] step, result  # X, then G, then d
    cdef double[:, ::1] basis, moved, square, mixing
    cdef float[:, ::1] rough  # R, and space for its products

    cdef double value(self, const double* theta) except? -1 nogil:
        self.loaded = -1
        return Likelihood.value(self, theta)

    cdef allocate(self):
        """Make the work space, which most fits never need."""
        cdef int cell, i, j, p = self.ram.n_observed, k = self.ram.n_sources
        self.has_space, self.place = True, np.zeros(self.ram.n_cells, dtype=np.intc)
        for cell in range(self.ram.n_cells):
            i, j = self.ram.left[cell], self.ram.source[self.ram.right[cell]]
            if self.ram.kind[cell] == PATH:
                self.place[cell] = j * p + i
            else:
                self.place[cell] = k * (p + k) + i if i < p else k * (p + self.ram.source[i]) + j
        self.step, self.result = np.zeros((2, k * (p + k) + p))
        self.basis, self.moved = np.zeros((6 * k, p)), np.zeros((3 * k, p))
        self.square, self.mixing = np.zeros((p, p)), np.zeros((8 * k, k))
        self.rough = np.zeros((p + 4 * k, p), dtype=np.float32)

    cdef void load(self, bint exact) noexcept nogil:
        """Put Y and V first in `basis`, and W (W - 2 R), entry by entry, in `square`."""
        cdef Py_ssize_t i, j, p = self.ram.n_observed, k = self.ram.n_sources
        cdef const double* w
        cdef const double* other
        cdef double* out
        self.set_borders()
        for i in range(k):
            for j in range(p):
                self.basis[i, j] = self.precision[p + i, j]
                self.basis[k + i, j] = self.residual[p + i, j] if exact else 0
        for i in range(p):
            w, out = &self.precision[i, 0], &self.square[i, 0]
            other = &self.mixed[i, 0] if exact else &self.precision[i, 0]
            for j in range(i, p):
                out[j] = w[j] * other[j]
        self.is_rough = exact and p >= MANY_ITEMS and self.load_rough()
        self.loaded = exact

    cdef bint load_rough(self) noexcept nogil:
        """Round R to single precision. False if the columns' units are out of its range."""
        cdef Py_ssize_t i, j, p = self.ram.n_observed
        cdef const double* row
        cdef float* out
        for i in range(p):
            if not 1 / WIDEST_VARIANCE < self.moments[i, i] < WIDEST_VARIANCE:
                return False
            row, out = &self.residual[i, 0], &self.rough[i, 0]
            for j in range(p):
                out[j] = <float>row[j]
        return True

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        cdef Py_ssize_t cell, i, j, p = self.ram.n_observed, k = self.ram.n_sources
        if self.loaded != exact:
            if not self.has_space:
                with gil:
                    self.allocate()
            self.load(exact)
        cdef double* cells = &self.cell_work[0]
        cdef double* step = &self.step[0]
        cdef const int* place = &self.place[0]
        fill(self.ram.n_cells, 0, cells)
        self.push(direction, cells)
        fill(k * k, 0, step + k * p)
        for cell in range(self.ram.n_cells):
            step[place[cell]] = cells[cell]
        step += k * p
        for i in range(k):
            for j in range(i):
                step[i * k + j] = step[j * k + i] = step[i * k + j] + step[j * k + i]
        self.multiply(exact)
        for cell in range(self.ram.n_cells):
            cells[cell] = self.result[place[cell]]
        self.pull(cells, out)
        return 0

    cdef void multiply(self, bint exact) noexcept nogil:
        """Write the curvature times `step` to `result`."""
        cdef int p = self.ram.n_observed, k = self.ram.n_sources, z = self.ram.width
        cdef Py_ssize_t i, j, thin = k * p
        cdef const double* a = &self.ram.directions[0, 0]
        cdef const double* phi = &self.ram.source_covariance[0, 0]
        cdef const double* x = &self.step[0]
        cdef const double* g = x + thin
        cdef const double* d = g + k * k
        cdef double* y = &self.basis[0, 0]
        cdef double* v = y + thin
        cdef double* by_w = y + 2 * thin  # E W, then ((Y - V) d) W
        cdef double* by_r = y + 4 * thin  # E R, then (Y d) R
        cdef double* e = &self.moved[k, 0]
        cdef double* mixing = &self.mixing[0, 0]
        cdef double* loadings = &self.result[0]
        cdef double* covariances = loadings + thin
        cdef double* variances = covariances + k * k
        cdef double* turned = &self.moved[0, 0]  # A times the movement of R

        gemm(False, False, k, p, k, 1, phi, k, x, p, 0, e, p)
        gemm(False, False, k, p, k, 0.5, g, k, a, p, 1, e, p)
        for i in range(k):
            for j in range(p):
                e[thin + i * p + j] = (y[i * p + j] - v[i * p + j]) * d[j]
        self.times_precision(e, by_w)
        if exact:
            for i in range(k):
                for j in range(p):
                    e[thin + i * p + j] = y[i * p + j] * d[j]
            self.times_residual(e, by_r)
        else:
            fill(2 * thin, 0, by_r)

        # turned = (Y - V) E' Y - Y E' V + A (W - R) A' E W - A W A' E R + the parts in d.
        gemm(False, True, 2 * k, k, p, 1, y, p, e, p, 0, mixing + 4 * k * k, k)
        for i in range(k):
            for j in range(k):
                mixing[i * 3 * k + j] = self.mixing[4 * k + i, j] - self.mixing[5 * k + i, j]
                mixing[i * 3 * k + k + j] = -self.mixing[4 * k + i, j]
                mixing[i * 3 * k + 2 * k + j] = (
                    self.precision[p + i, p + j] - exact * self.residual[p + i, p + j]
                )
        for i in range(thin):
            turned[i] = by_w[thin + i] - by_r[thin + i]
        gemm(False, False, k, p, 3 * k, 1, mixing, 3 * k, y, p, 1, turned, p)
        gemm(False, False, k, p, k, -1, &self.precision[p, p], z, by_r, p, 1, turned, p)

        copy(thin, by_r, loadings)
        gemm(False, False, k, p, k, 2, phi, k, turned, p, 2, loadings, p)
        gemm(False, False, k, p, k, 1, g, k, v, p, 1, loadings, p)

        gemm(False, True, k, k, p, 1, turned, p, a, p, 0, mixing, k)
        gemm(False, True, k, k, p, 2, x, p, v, p, 1, mixing, k)
        for i in range(k):
            for j in range(k):
                covariances[i * k + j] = mixing[i * k + j] + (i != j) * mixing[j * k + i]

        fill(p, 0, variances)
        matvec(&self.square[0, 0], p, d, variances)
        for i in range(k):
            for j in range(p):
                variances[j] += 2 * (
                    by_w[i * p + j] * (y[i * p + j] - v[i * p + j]) - by_r[i * p + j] * y[i * p + j]
                )

    cdef void times_residual(self, const double* rows, double* out) noexcept nogil:
        """Multiply twice as many rows as there are factors by R."""
        cdef int i, j, p = self.ram.n_observed, n = 2 * self.ram.n_sources
        cdef float one = 1, zero = 0
        cdef float* given
        cdef float* found
        if not self.is_rough:
            gemm(False, False, n, p, p, 1, rows, p, &self.residual[0, 0], self.ram.width, 0, out, p)
            return
        given, found = &self.rough[p, 0], &self.rough[p + n, 0]
        for i in range(n * p):
            given[i] = <float>rows[i]
        # BLAS packs R twice as fast if it is the second factor.
        sgemm(b"T", b"N", &n, &p, &p, &one, given, &p, &self.rough[0, 0], &p, &zero, found, &n)
        for i in range(n):
            for j in range(p):
                out[i * p + j] = found[j * n + i]

    cdef void times_precision(self, const double* rows, double* out) noexcept nogil:
        """Multiply twice as many rows as there are factors by W."""
        cdef int p = self.ram.n_observed, k = self.ram.n_sources, z = self.ram.width
        cdef const double* u = &self.thin[0, 0]
        cdef const double* unique = &self.unique[0]
        cdef Py_ssize_t i, j
        if not self.is_low_rank:
            gemm(False, False, 2 * k, p, p, 1, rows, p, &self.precision[0, 0], z, 0, out, p)
            return
        for i in range(2 * k):
            for j in range(p):
                out[i * p + j] = rows[i * p + j] * unique[j]
        gemm(False, True, 2 * k, k, p, 1, rows, p, u, p, 0, &self.mixing[6 * k, 0], k)
        gemm(False, False, 2 * k, p, k, -1, &self.mixing[6 * k, 0], k, u, p, 1, out, p)
