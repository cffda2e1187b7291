"""The moments that a RAM model implies, and the directions in which its cells move them.

With eta = B eta + zeta, Cov zeta = Phi, E = (I - B)^-1 and V = E Phi E', let a_i and c_j be the
observed rows of column i of E and column j of V. A cell moves Sigma by s (u v' + v u'): a path
B_ij has (u, v) = (a_i, c_j), a covariance Phi_ij has (a_i, a_j), and s is 1/2 for a variance,
else 1.

Only *sources*, the factors and the variables that a path leaves, have a_i other than a unit
vector. So Z = [I, a of the sources, c of the sources] holds every u and v.
"""

import numpy as np

from skpsem._linalg cimport axpy, copy, fill, gemm, invert


cdef class Ram:
    """One group's model.

    Parameters
    ----------
    kind, left, right : int arrays of shape (n_cells,)
        What each cell is, and its two variables. Observed variables come first.
    n_observed, n_variables : int
    centre : array of shape (n_observed,), optional
        If given, the last observed variable is the constant 1, whose paths are the intercepts,
        and moments are taken about `centre`.
    constant_variance : float
        1 for second moments, 0 for covariances.
    """

    def __init__(
        self, kind, left, right, int n_observed, int n_variables, centre=None,
        double constant_variance=1,
    ):
        cdef int cell, i, j, k = 0, p = n_observed
        self.kind, self.left, self.right = kind, left, right
        self.n_observed, self.n_cells = p, len(kind)
        self.has_constant = centre is not None
        self.centre = centre
        self.constant_variance = constant_variance

        self.source = np.zeros(n_variables, dtype=np.intc)
        for cell in range(self.n_cells):
            if self.kind[cell] == PATH:
                self.source[self.right[cell]] = True
        self.has_diagonal_residuals = True
        for i in range(n_variables):
            if self.source[i] or i >= p or (self.has_constant and i == p - 1):
                self.source[i] = k
                self.has_diagonal_residuals &= i >= p
                k += 1
            else:
                self.source[i] = -1
        self.n_sources, self.width = k, p + 2 * k

        cdef int[:, ::1] ends = np.zeros((2, self.n_cells), dtype=np.intc)
        self.u, self.v = ends[0], ends[1]
        self.half = np.zeros(self.n_cells)
        for cell in range(self.n_cells):
            if self.kind[cell] != PATH and self.kind[cell] != COVARIANCE:
                continue
            i, j = self.left[cell], self.right[cell]
            self.u[cell] = i if self.source[i] < 0 else p + self.source[i]
            if self.kind[cell] == PATH:
                self.v[cell], self.half[cell] = p + k + self.source[j], 1
                self.has_inner_paths |= self.source[i] >= 0
            else:
                self.v[cell] = j if self.source[j] < 0 else p + self.source[j]
                self.half[cell] = 0.5 if i == j else 1
                self.has_diagonal_residuals &= i == j or min(i, j) >= p

        # A spare row keeps &matrix[0, 0] valid in a model without sources.
        self.directions = np.zeros((2 * k + 1, p))
        cdef double[:, :, ::1] thin = np.zeros((3, k + 1, p))
        cdef double[:, :, ::1] square = np.zeros((3, max(k, 1), max(k, 1)))
        self.direct, self.cross, self.spread = thin[0], thin[1], thin[2]
        self.inner, self.effects, self.source_covariance = square[0], square[1], square[2]
        for i in range(k):
            self.effects[i, i] = 1

    cdef bint update(self, const double* values) noexcept nogil:
        """Compute Z from the cells, which must outlive the call. False if I - B is singular."""
        cdef int cell, i, j, p = self.n_observed, k = self.n_sources
        cdef double* a = &self.directions[0, 0]
        cdef double* c = &self.directions[k, 0]
        cdef double* direct = &self.direct[0, 0] if self.has_inner_paths else a
        cdef double* spread = &self.spread[0, 0] if self.has_inner_paths else c
        self.values = values

        fill(k * p, 0, direct)
        fill(k * k, 0, &self.inner[0, 0])
        for i in range(k):
            self.inner[i, i] = 1
        for i in range(p):
            if self.source[i] >= 0:
                direct[self.source[i] * p + i] = 1
        for cell in range(self.n_cells):
            i, j = self.source[self.left[cell]], self.source[self.right[cell]]
            if self.kind[cell] == PATH:
                if i >= 0:
                    self.inner[i, j] -= values[cell]
                else:
                    direct[j * p + self.left[cell]] = values[cell]
            elif self.kind[cell] == COVARIANCE:
                if i >= 0 and j >= 0:
                    self.source_covariance[i, j] = self.source_covariance[j, i] = values[cell]
                elif i >= 0:
                    self.cross[i, self.right[cell]] = values[cell]
                elif j >= 0:
                    self.cross[j, self.left[cell]] = values[cell]

        if self.has_inner_paths:
            if not invert(&self.inner[0, 0], k, &self.effects[0, 0]):
                return False
            gemm(True, False, k, p, k, 1, &self.effects[0, 0], k, direct, p, 0, a, p)
        if self.has_constant:
            i = self.source[p - 1]
            self.source_covariance[i, i] = self.constant_variance
            axpy(p, -1, &self.centre[0], a + i * p)

        # spread = the sources' rows of Phi A', and c = E spread.
        copy(k * p, &self.cross[0, 0], spread)
        gemm(False, False, k, p, k, 1, &self.source_covariance[0, 0], k, a, p, 1, spread, p)
        if self.has_inner_paths:
            gemm(False, False, k, p, k, 1, &self.effects[0, 0], k, spread, p, 0, c, p)
        return True

    cdef void residual_variances(self, double* out) noexcept nogil:
        cdef int cell
        fill(self.n_observed, 0, out)
        for cell in range(self.n_cells):
            if self.kind[cell] == COVARIANCE and self.u[cell] == self.v[cell] < self.n_observed:
                out[self.u[cell]] = self.values[cell]

    cdef void covariance(self, double* out, int ld) noexcept nogil:
        """Sigma = A Phi A'."""
        cdef int cell, i, j, p = self.n_observed, k = self.n_sources
        cdef double* a = &self.directions[0, 0]
        cdef double* spread = &self.spread[0, 0] if self.has_inner_paths else a + k * p
        gemm(True, False, p, p, k, 1, a, p, spread, p, 0, out, ld)
        for cell in range(self.n_cells):
            if self.kind[cell] != COVARIANCE:
                continue
            i, j = min(self.u[cell], self.v[cell]), max(self.u[cell], self.v[cell])
            if j < p:
                out[i * ld + j] += self.values[cell]
                if i != j:
                    out[j * ld + i] += self.values[cell]
            elif i < p:
                axpy(p, self.values[cell], a + (j - p) * p, out + i * ld)

    cdef void border(self, double* matrix) noexcept nogil:
        """Grow the symmetric M in the top left corner of a (width, width) matrix into Z'MZ."""
        cdef int i, j, p = self.n_observed, z = self.width
        cdef double* rest = &self.directions[0, 0]
        gemm(False, False, z - p, p, p, 1, rest, p, matrix, z, 0, matrix + p * z, z)
        gemm(False, True, z - p, z - p, p, 1, matrix + p * z, z, rest, p, 0, matrix + p * z + p, z)
        for i in range(p):
            for j in range(p, z):
                matrix[i * z + j] = matrix[j * z + i]

    cdef void second_order(self, double* out) noexcept nogil:
        """Write N, which carries Sigma's second derivatives, into a zeroed (width, width) matrix.

        N[c_j, c_l] = V[j, l] and N[c_j, a_l] = E[j, l]. Where a loss has the gradient
        2 s R[u, v], the curvature of Sigma adds the pair products of N and 2 R to its Hessian.
        """
        cdef int i, j, p = self.n_observed, k = self.n_sources, z = self.width
        cdef double* effects = &self.effects[0, 0]
        cdef double* work = &self.inner[0, 0]
        if k == 0:
            return
        gemm(False, False, k, k, k, 1, effects, k, &self.source_covariance[0, 0], k, 0, work, k)
        gemm(False, True, k, k, k, 1, work, k, effects, k, 0, out + (p + k) * (z + 1), z)
        for i in range(k):
            for j in range(k):
                out[(p + k + i) * z + p + j] = out[(p + j) * z + p + k + i] = self.effects[i, j]
