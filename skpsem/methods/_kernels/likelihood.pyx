"""The maximum likelihood loss on complete data: tr(S W) + ln|Sigma| - baseline, W = Sigma^-1.

With K = Z'WZ and R = Z'(W - W S W)Z, the gradient is 2 s R[u, v], the Fisher matrix is the pair
products of (K, K), and the Hessian those of (K, K - 2 R) and (N, 2 R).
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isnan, log

from skpsem._linalg cimport (
    axpy, cholesky, cholesky_invert, cholesky_log_det, copy, dot, fill, gemm,
)
from skpsem.implied._kernels.ram cimport Ram

# Woodbury's identity loses digits as a residual variance nears zero.
cdef double SMALLEST_UNIQUENESS = 1e-2


cdef class Likelihood(GroupLoss):
    """`moments` is S; `baseline` is the saturated model's value, which makes the loss 0."""

    def __init__(self, Ram ram, links, double share, moments, double baseline):
        cdef int p = ram.n_observed, k = max(ram.n_sources, 1)
        GroupLoss.__init__(self, ram, links, share)
        self.moments, self.baseline = np.array(moments, order="C"), baseline
        cdef double[:, :, ::1] wide = np.zeros((2, ram.width, ram.width))
        cdef double[:, :, ::1] small = np.zeros((2, k, k))
        cdef double[:, ::1] rows = np.zeros((2 * k + p + 1, p))
        self.precision, self.mixed, self.root, self.core = wide[0], wide[1], small[0], small[1]
        self.thin, self.thin_work = rows[:k], rows[k:2 * k]
        self.work, self.unique = rows[2 * k:2 * k + p], rows[2 * k + p]

    def set_moments(self, const double[:, ::1] moments, double baseline):
        """Use the same model on another sample."""
        self.moments[:, :], self.baseline = moments, baseline

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef double log_det = self.invert(theta)
        if log_det == INFINITY:
            return INFINITY
        return self.share * (log_det + self.trace() - self.baseline)

    cdef double invert(self, const double* theta) noexcept nogil:
        """Put W in the corner of `precision` and return ln|Sigma|, or infinity."""
        cdef int i, p = self.ram.n_observed, z = self.ram.width
        cdef double* w = &self.precision[0, 0]
        cdef double log_det
        self.has_border = False
        if not self.set_cells(theta):
            return INFINITY
        log_det = self.invert_low_rank() if self.ram.has_diagonal_residuals else NAN
        self.is_low_rank = not isnan(log_det)
        if not self.is_low_rank:
            self.ram.covariance(w, z)
            if not cholesky(w, p, z):
                return INFINITY
            log_det = cholesky_log_det(w, p, z)
            cholesky_invert(w, p, z)
        self.conditioning = 1
        for i in range(p):
            self.conditioning = min(self.conditioning, 1 / (w[i * z + i] * self.moments[i, i]))
        self.magnitude = self.share * (p / self.conditioning + fabs(log_det))
        return log_det

    cdef double invert_low_rank(self) noexcept nogil:
        """Invert Sigma = D + A Phi A' as D^-1 - U U'. NaN where that is unsafe."""
        cdef int i, j, p = self.ram.n_observed, k = self.ram.n_sources, z = self.ram.width
        cdef double* scaled = &self.thin_work[0, 0]
        cdef double* u = &self.thin[0, 0]
        cdef double* root = &self.root[0, 0]
        cdef double* core = &self.core[0, 0]
        cdef double log_det = 0, pivot

        self.ram.residual_variances(&self.unique[0])
        for i in range(p):
            if not self.unique[i] > SMALLEST_UNIQUENESS * self.moments[i, i]:
                return NAN
            log_det += log(self.unique[i])
            self.unique[i] = 1 / self.unique[i]

        # With Phi = C'C and F = C A', the core is I + F D^-1 F' = L'L, and U' = L^-T F D^-1.
        copy(k * k, &self.ram.source_covariance[0, 0], root)
        if not cholesky(root, k, k):
            return NAN
        for i in range(k):
            fill(i, 0, root + i * k)
        gemm(False, False, k, p, k, 1, root, k, &self.ram.directions[0, 0], p, 0, scaled, p)
        for i in range(k):
            for j in range(p):
                u[i * p + j] = scaled[i * p + j] * self.unique[j]
        gemm(False, True, k, k, p, 1, u, p, scaled, p, 0, core, k)
        for i in range(k):
            core[i * k + i] += 1
        if not cholesky(core, k, k):
            return NAN
        for i in range(k):
            pivot = 1 / core[i * k + i]
            for j in range(p):
                u[i * p + j] *= pivot
            for j in range(i + 1, k):
                axpy(p, -core[i * k + j], u + i * p, u + j * p)

        gemm(True, False, p, p, k, -1, u, p, u, p, 0, &self.precision[0, 0], z)
        for i in range(p):
            self.precision[i, i] += self.unique[i]
        return log_det + cholesky_log_det(core, k, k)

    cdef double trace(self) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.ram.n_observed):
            total += dot(self.ram.n_observed, &self.precision[i, 0], &self.moments[i, 0])
        return total

    cdef int add_gradient(self, double* out) except -1 nogil:
        cdef int i, p = self.ram.n_observed, z = self.ram.width
        cdef double* w = &self.precision[0, 0]
        cdef double* r = &self.residual[0, 0]
        if self.is_low_rank:
            self.set_residual_low_rank()
        else:
            for i in range(p):
                copy(p, w + i * z, r + i * z)
            gemm(False, False, p, p, p, 1, w, z, &self.moments[0, 0], p, 0, &self.work[0, 0], p)
            gemm(False, False, p, p, p, -1, &self.work[0, 0], p, w, z, 1, r, z)
        self.ram.border(r)
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        self.add_lookups(r, 2, &self.cell_work[0])
        self.pull(&self.cell_work[0], out)
        return 0

    cdef void set_residual_low_rank(self) noexcept nogil:
        # W - W S W = D^-1 - D^-1 S D^-1 + U Y' + Y U', with Y = D^-1 S U - U (I + U'S U) / 2.
        cdef int i, j, p = self.ram.n_observed, k = self.ram.n_sources, z = self.ram.width
        cdef double* u = &self.thin[0, 0]
        cdef double* y = &self.thin_work[0, 0]
        cdef double* core = &self.core[0, 0]
        cdef double* r = &self.residual[0, 0]
        cdef const double* s = &self.moments[0, 0]
        cdef const double* unique = &self.unique[0]
        gemm(False, False, k, p, p, 1, u, p, s, p, 0, y, p)
        gemm(False, True, k, k, p, 1, y, p, u, p, 0, core, k)
        for i in range(k):
            core[i * k + i] += 1
            for j in range(p):
                y[i * p + j] *= unique[j]
        gemm(False, False, k, p, k, -0.5, core, k, u, p, 1, y, p)
        gemm(True, False, p, p, k, 1, u, p, y, p, 0, r, z)
        for i in range(p):
            for j in range(i + 1):
                r[i * z + j] += r[j * z + i] - unique[i] * s[i * p + j] * unique[j]
                r[j * z + i] = r[i * z + j]
            r[i * z + i] += unique[i]

    cdef void set_borders(self) noexcept nogil:
        """Complete K, and K - 2 R in `mixed`."""
        cdef Py_ssize_t i
        cdef double* k = &self.precision[0, 0]
        cdef double* r = &self.residual[0, 0]
        cdef double* mixed = &self.mixed[0, 0]
        if not self.has_border:
            self.ram.border(k)
            for i in range(self.ram.width * self.ram.width):
                mixed[i] = k[i] - 2 * r[i]
            self.has_border = True

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef double* k = &self.precision[0, 0]
        self.set_borders()
        self.choose(position)
        self.add_pairs(k, &self.mixed[0, 0] if exact else k, 1, size, out)
        if exact:
            self.add_pairs(self.second_order(), &self.residual[0, 0], 2, size, out)
        return 0

    cdef int add_diagonal(self, double* out) except -1 nogil:
        cdef int cell, u, v
        self.set_borders()
        for cell in range(self.ram.n_cells):
            u, v = self.ram.u[cell], self.ram.v[cell]
            self.cell_work[cell] = 2 * self.ram.half[cell] ** 2 * (
                self.precision[u, u] * self.precision[v, v] + self.precision[u, v] ** 2
            )
        self.pull(&self.cell_work[0], out)
        return 0

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        # The Hessian's pair products, sorted by the matrix that is needed whole: K, R or N.
        cdef int corner = self.ram.n_observed * self.ram.width
        cdef double* k = &self.precision[0, 0]
        cdef double* r = &self.residual[0, 0]
        cdef double* cells = &self.cell_work[0]
        self.set_borders()
        self.set_movement(direction)
        fill(self.ram.n_cells, 0, cells)
        self.movement.set_border(2, k + corner, -2 if exact else 0, r + corner)
        if self.is_low_rank:
            self.movement.add_half(k, cells, &self.unique[0], &self.thin[0, 0])
        else:
            self.movement.add_half(k, cells, NULL, NULL)
        if exact:
            self.movement.add_second_order(self.second_order(), r, -2, k, cells)
        self.movement.add_corner(k, &self.mixed[0, 0] if exact else k, cells)
        self.pull(cells, out)
        return 0
