"""Iterative conditional fitting of Phi (Chaudhuri, Drton and Richardson 2007), with penalties.

With the rest of Phi held, residual i is a regression on the variables inverse(Phi[-i, -i]) zeta[-i]
whose slopes are its covariances. So each row has a closed form, which keeps Phi positive definite.
"""

import numpy as np

from skpsem._linalg cimport axpy, cholesky, cholesky_invert, copy, dot, fill, matvec
from skpsem.penalties._kernel cimport penalty_minimizer


cdef class ConditionalFitting:
    """`entries[i, j]` is the parameter that moves Phi[i, j] and nothing else, or -1."""

    def __init__(self, CompleteLikelihood term, entries, box):
        self.term, self.entries, self.size = term, entries, len(entries)
        self.lower, self.upper = box[:2]
        self.precision, self.moments = np.zeros((2, self.size, self.size))
        self.residual, self.regressor, self.product, self.row = np.zeros((4, self.size))

    cdef bint sweep(
        self, double* theta, const Shape* shapes, unsigned char* is_left
    ) noexcept nogil:
        """Fit each row that can be, and unmark its entries. False unless Phi is definite."""
        cdef int i, j, m = self.size
        cdef double* precision = &self.precision[0, 0]
        if not self.term.residuals(theta, precision, &self.moments[0, 0]):
            return False
        if not cholesky(precision, m, m):
            return False
        cholesky_invert(precision, m, m)
        for i in range(m):
            if self.fit_row(i, theta, shapes):
                for j in range(m):
                    if self.entries[i, j] >= 0:
                        is_left[self.entries[i, j]] = False
        return True

    cdef bint fit_row(self, int i, double* theta, const Shape* shapes) noexcept nogil:
        """False, and nothing changes, if the variance cannot take the value that results."""
        cdef int j, q, own = self.entries[i, i], m = self.size
        cdef double* residual = &self.residual[0]
        cdef double* old = &self.regressor[0]
        cdef double variance, unexplained = 1 / self.precision[i, i]
        if own < 0 or shapes[own].l1 > 0 or shapes[own].l2 > 0:
            return False
        # `residual` has the weights of zeta in the regression's error.
        for j in range(m):
            residual[j] = self.precision[i, j] * unexplained
        variance = theta[own] - unexplained
        for j in range(m):
            q = self.entries[i, j]
            if q >= 0 and j != i:
                self.row[j] = theta[q]
                variance += self.fit_covariance(i, j, shapes + q)
        unexplained = self.mean_square(residual)
        self.row[i] = variance + unexplained
        if not (unexplained > 0 and self.lower[own] <= self.row[i] <= self.upper[own]):
            return False

        copy(m, &self.precision[i, 0], old)
        for j in range(m):
            if old[j] != 0 or residual[j] != 0:
                axpy(m, -old[j] / old[i], old, &self.precision[j, 0])
                axpy(m, residual[j] / unexplained, residual, &self.precision[j, 0])
            if self.entries[i, j] >= 0:
                theta[self.entries[i, j]] = self.row[j]
        return True

    cdef double fit_covariance(self, int i, int j, const Shape* shape) noexcept nogil:
        """Fit one slope, in `row`. Return the gain in the variance that the others explain."""
        cdef int q = self.entries[i, j], m = self.size
        cdef double* regressor = &self.regressor[0]
        cdef double h, pull, step, gain, old = self.row[j]
        cdef double weight = 2 * self.term.share * self.precision[i, i]
        copy(m, &self.precision[j, 0], regressor)
        axpy(m, -self.precision[i, j] / self.precision[i, i], &self.precision[i, 0], regressor)
        h = weight * self.mean_square(regressor)
        if not h > 0:
            return 0
        pull = h * old + weight * dot(m, &self.residual[0], &self.product[0])
        self.row[j] = min(max(penalty_minimizer(shape, h, pull, old), self.lower[q]), self.upper[q])
        step = self.row[j] - old
        gain = step * (step * regressor[j] - 2 * self.residual[j])
        axpy(m, -step, regressor, &self.residual[0])
        return gain

    cdef double mean_square(self, const double* weights) noexcept nogil:
        """Of a weighted sum of the residuals. `product` receives its moments with each."""
        fill(self.size, 0, &self.product[0])
        matvec(&self.moments[0, 0], self.size, weights, &self.product[0])
        return dot(self.size, weights, &self.product[0])
