"""The E-step: the likelihood of one group if its factors were columns too."""

import numpy as np

from skpsem._linalg cimport cholesky, cholesky_solve, copy, dot, fill, gemm
from skpsem.implied._kernels.ram cimport PATH, Ram


cdef class CompleteLikelihood(Likelihood):
    """`ram` observes every variable, and `seen` has the place in it of each of `observed`'s."""

    def __init__(self, Ram ram, links, Likelihood observed, seen):
        cdef int m = ram.n_observed, p = len(seen)
        Likelihood.__init__(self, ram, links, observed.share, np.eye(m), 0)
        self.observed, self.seen = observed, seen
        self.joint, self.filter = np.zeros((2, m, m))
        self.with_seen, self.slopes = np.zeros((2, m, p))
        self.seen_factor = np.zeros((p, p))

    cdef bint expect(self, const double* theta) noexcept nogil:
        """Set `moments` to V + K (S - Sigma) K', where K regresses all variables on the columns.

        `observed` must have been evaluated at theta: under FIML, that fills the gaps of its S.
        """
        cdef int i, j, m = self.ram.n_observed, p = self.seen.shape[0]
        cdef double* out = &self.moments[0, 0]
        cdef double* slopes = &self.slopes[0, 0]
        cdef double* with_seen = &self.with_seen[0, 0]
        if not self.set_cells(theta):
            return False
        self.ram.covariance(out, m)
        for i in range(m):
            for j in range(p):
                self.with_seen[i, j] = self.slopes[i, j] = self.moments[i, self.seen[j]]
        for i in range(p):
            copy(p, with_seen + self.seen[i] * p, &self.seen_factor[i, 0])
        if not cholesky(&self.seen_factor[0, 0], p, p):
            return False
        for i in range(m):
            cholesky_solve(&self.seen_factor[0, 0], p, p, slopes + i * p)
        gemm(False, False, m, p, p, 1, slopes, p, &self.observed.moments[0, 0], p, -1, with_seen, p)
        gemm(False, True, m, m, p, 1, with_seen, p, slopes, p, 1, out, m)
        return True

    cdef bint residuals(self, const double* theta, double* implied, double* moments) noexcept nogil:
        """Write Phi, and the residuals' expected moments (I - B) C (I - B)'."""
        cdef int cell, i, j, m = self.ram.n_observed
        cdef double* filter = &self.filter[0, 0]
        cdef double* work = &self.joint[0, 0]
        if not self.set_cells(theta):
            return False
        fill(m * m, 0, implied)
        fill(m * m, 0, filter)
        for i in range(m):
            filter[i * m + i] = 1
        for cell in range(self.ram.n_cells):
            i, j = self.ram.left[cell], self.ram.right[cell]
            if self.ram.kind[cell] == PATH:
                filter[i * m + j] -= self.cells[cell]
            else:
                implied[i * m + j] = implied[j * m + i] = self.cells[cell]
        if self.ram.has_constant:
            # The moments are taken about a centre, and the intercepts are not.
            implied[m * m - 1] = 1
            for i in range(m):
                filter[i * m + m - 1] += dot(m, filter + i * m, &self.ram.centre[0])
        gemm(False, False, m, m, m, 1, filter, m, &self.moments[0, 0], m, 0, work, m)
        gemm(False, True, m, m, m, 1, work, m, filter, m, 0, moments, m)
        return True
