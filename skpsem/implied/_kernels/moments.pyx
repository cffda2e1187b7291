"""The vector of implied moments, and its derivative as a map in both directions.

A continuous column has its mean, less the centre. Under the delta parameterization an ordinal
column i has a scale factor d_i, the moments d_i (tau - mu_i) and d_i d_j Sigma_ij, and the residual
variance that makes Sigma_ii = 1 / d_i^2. That variance matters only if paths leave the column.
Under the theta parameterization the residual variance is given, and d_i = Sigma_ii^(-1/2).
"""

import numpy as np

from libc.math cimport sqrt

from skpsem._linalg cimport axpy, dot, fill, gemm, invert
from skpsem.implied._kernels.ram cimport PATH

cdef int FROM_VARIANCE = -2


cdef class MomentMap:
    """`layout` is (owner, left, right): the column of each first moment, and of each second.

    `ordinal` is (threshold_cell, scale_cell, derived, derived_cell): the cell of each first
    moment and of each column's scale, or -1; and the ordinal columns that are sources, with the
    cells of their variances. A scale that follows from its column's variance has the cell -2.
    """

    def __init__(self, Ram ram, layout, ordinal):
        self.ram, self.p = ram, ram.n_observed - ram.has_constant
        self.owner, self.left, self.right = layout
        self.threshold_cell, self.scale_cell, self.derived, self.derived_cell = ordinal
        self.n_first, self.n_derived = len(self.owner), len(self.derived)
        self.size = self.n_first + len(self.left)
        self.implied = np.zeros(self.size)
        self.mean, self.scale, self.mean_work, self.scale_work, self.derived_work, self.solved = (
            np.zeros((6, ram.width))
        )
        self.sigma, self.square = np.zeros((2, ram.n_observed, ram.n_observed))
        self.outer = np.zeros((2 * ram.n_sources + 1, ram.n_observed))
        self.coupling, self.uncoupling = np.zeros((2, self.n_derived, self.n_derived))

    cdef const double* column(self, int variable) noexcept nogil:
        return &self.ram.directions[self.ram.source[variable], 0]

    cdef bint update(self, double* cells) noexcept nogil:
        """Compute the moments, after `ram.update`. False outside the model's domain."""
        cdef int at, i, j
        self.cells = cells
        for i in range(self.p):
            self.scale[i] = 1 if self.scale_cell[i] < 0 else cells[self.scale_cell[i]]
            if not self.scale[i] > 0:
                return False
        self.ram.covariance(&self.sigma[0, 0], self.ram.n_observed)
        if self.n_derived and not self.derive_variances(cells):
            return False
        for i in range(self.p):
            if self.scale_cell[i] == FROM_VARIANCE:
                if not self.sigma[i, i] > 0:
                    return False
                self.scale[i] = 1 / sqrt(self.sigma[i, i])
            self.mean[i] = self.column(self.p)[i] if self.ram.has_constant else 0
        for at in range(self.n_first):
            i, j = self.owner[at], self.threshold_cell[at]
            self.implied[at] = self.mean[i] if j < 0 else self.scale[i] * (cells[j] - self.mean[i])
        for at in range(self.size - self.n_first):
            i, j = self.left[at], self.right[at]
            self.implied[self.n_first + at] = self.scale[i] * self.scale[j] * self.sigma[j, i]
        return True

    cdef bint derive_variances(self, double* cells) noexcept nogil:
        # The variance of j adds a_j[i]^2 times itself to Sigma_ii: a linear system.
        cdef int i, j, n = self.n_derived
        for i in range(n):
            for j in range(n):
                self.coupling[i, j] = self.column(self.derived[j])[self.derived[i]] ** 2
            j = self.derived[i]
            self.derived_work[i] = 1 / self.scale[j] ** 2 - self.sigma[j, j]
        if not invert(&self.coupling[0, 0], n, &self.uncoupling[0, 0]):
            return False
        for i in range(n):
            cells[self.derived_cell[i]] += dot(n, &self.uncoupling[i, 0], &self.derived_work[0])
        self.ram.update(cells)
        self.ram.covariance(&self.sigma[0, 0], self.ram.n_observed)
        return True

    cdef double mean_of_origin(self, int cell) noexcept nogil:
        if self.ram.kind[cell] != PATH or not self.ram.has_constant:
            return 0
        return self.ram.effects[self.ram.source[self.ram.right[cell]], self.ram.source[self.p]]

    cdef void set_square(self, const double* step) noexcept nogil:
        """Make `square` a matrix that adds up with its transpose to the step in Sigma."""
        cdef int cell, u, v, p = self.ram.n_observed, first = 2 * self.ram.n_sources, stop = 0
        cdef double* directions = &self.ram.directions[0, 0]
        cdef double* square = &self.square[0, 0]
        cdef double* outer = &self.outer[0, 0]
        cdef double weight
        fill(p * p, 0, square)
        fill(first * p, 0, outer)
        # Row v of `outer` gathers what multiplies direction v, so that one product serves all.
        for cell in range(self.ram.n_cells):
            weight = step[cell] * self.ram.half[cell]
            if weight == 0:
                continue
            u, v = min(self.ram.u[cell], self.ram.v[cell]), max(self.ram.u[cell], self.ram.v[cell])
            if v < p:
                square[u * p + v] += weight
                continue
            first, stop = min(first, v - p), max(stop, v - p + 1)
            if u < p:
                outer[(v - p) * p + u] += weight
            else:
                axpy(p, weight, directions + (u - p) * p, outer + (v - p) * p)
        if first < stop:
            directions, outer = directions + first * p, outer + first * p
            gemm(True, False, p, p, stop - first, 1, outer, p, directions, p, 1, square, p)

    cdef void forward(self, const double* step, double* out) noexcept nogil:
        """How a step in the cells moves the moments."""
        cdef int at, cell, i, j, u, p = self.ram.n_observed, n = self.n_derived
        cdef double* scale = &self.scale[0]
        cdef double* relative = &self.scale_work[0]
        cdef double* mean = &self.mean_work[0]
        cdef double* half = &self.square[0, 0]
        cdef const double* source
        cdef double change
        self.set_square(step)
        fill(p, 0, mean)
        for cell in range(self.ram.n_cells if self.ram.has_constant else 0):
            if step[cell] != 0 and self.ram.kind[cell] == PATH:
                u = self.ram.u[cell]
                if u < p:
                    mean[u] += step[cell] * self.mean_of_origin(cell)
                else:
                    axpy(
                        p, step[cell] * self.mean_of_origin(cell), &self.ram.directions[u - p, 0],
                        mean,
                    )
        for i in range(self.p):
            relative[i] = 0 if self.scale_cell[i] < 0 else step[self.scale_cell[i]] / scale[i]
            if self.scale_cell[i] == FROM_VARIANCE:
                relative[i] = -half[i * p + i] * scale[i] ** 2
        for at in range(n):
            i = self.derived[at]
            self.derived_work[at] = -relative[i] / scale[i] ** 2 - half[i * p + i]
        for at in range(n):
            source = self.column(self.derived[at])
            change = dot(n, &self.uncoupling[at, 0], &self.derived_work[0])
            gemm(True, False, p, p, 1, change, source, p, source, p, 1, half, p)

        for at in range(self.n_first):
            i, j = self.owner[at], self.threshold_cell[at]
            out[at] = mean[i] if j < 0 else (
                scale[i] * (step[j] - mean[i]) + relative[i] * self.implied[at]
            )
        for at in range(self.n_first, self.size):
            i, j = self.left[at - self.n_first], self.right[at - self.n_first]
            out[at] = (
                scale[i] * scale[j] * (half[i * p + j] + half[j * p + i])
                + (relative[i] + relative[j]) * self.implied[at]
            )

    cdef double forward_column(self, int cell, int i, const int* places, int n, double* out) \
            noexcept nogil:
        """How a cell moves the moments of column i, given that it moves no others.

        `places` has the n positions of those moments, or -1: of the pair with each column, and
        then of the mean or the thresholds. Return the share by which the scale factor changes.
        """
        cdef int at, j, p = self.ram.n_observed, other = max(self.ram.u[cell], self.ram.v[cell])
        cdef double* scale = &self.scale[0]
        cdef double mean = self.mean_of_origin(cell), relative = 0
        fill(n, 0, out)
        if other >= p:
            axpy(self.p, self.ram.half[cell], &self.ram.directions[other - p, 0], out)
        else:
            out[other] = self.ram.half[cell]
        if self.scale_cell[i] == FROM_VARIANCE:
            relative = -out[i] * scale[i] ** 2
        elif self.scale_cell[i] == cell:
            relative = 1 / scale[i]
        out[i] *= 2
        for j in range(n):
            at = places[j]
            if at < 0:
                out[j] = 0
            elif j < self.p:
                out[j] = scale[i] * scale[j] * out[j] + relative * self.implied[at]
            elif self.threshold_cell[at] < 0:
                out[j] = mean
            else:
                out[j] = scale[i] * ((self.threshold_cell[at] == cell) - mean)
                out[j] += relative * self.implied[at]
        return relative

    cdef void backward(self, const double* vector, double* matrix, double* out) noexcept nogil:
        """The gradient in the cells of vector'moments. `matrix` receives its R = Z'GZ."""
        cdef int at, cell, i, j, u, p = self.ram.n_observed, z = self.ram.width
        cdef int n = self.n_derived
        cdef double* scale = &self.scale[0]
        cdef double* relative = &self.scale_work[0]
        cdef double* mean = &self.mean_work[0]
        cdef double* work = &self.solved[0]
        cdef double pull
        fill(self.ram.n_cells, 0, out)
        fill(p, 0, mean)
        fill(p, 0, relative)
        for at in range(self.n_first):
            i, j = self.owner[at], self.threshold_cell[at]
            if j < 0:
                mean[i] = vector[at]
            else:
                out[j] = scale[i] * vector[at]
                mean[i] -= out[j]
                relative[i] += vector[at] * self.implied[at]
        for i in range(p):
            matrix[i * z + i] = 0
        for at in range(self.n_first, self.size):
            i, j = self.left[at - self.n_first], self.right[at - self.n_first]
            pull = vector[at] * scale[i] * scale[j] * (1 if i == j else 0.5)
            matrix[i * z + j] = matrix[j * z + i] = pull
            relative[i] += vector[at] * self.implied[at]
            relative[j] += vector[at] * self.implied[at]

        for at in range(n):
            gemm(False, False, 1, p, p, 1, self.column(self.derived[at]), p, matrix, z, 0, work, p)
            self.derived_work[at] = dot(p, work, self.column(self.derived[at]))
        for at in range(n):
            i, pull = self.derived[at], 0
            for j in range(n):
                pull += self.uncoupling[j, at] * self.derived_work[j]
            matrix[i * z + i] -= pull
            relative[i] -= 2 * pull / scale[i] ** 2
        for i in range(self.p):
            if self.scale_cell[i] >= 0:
                out[self.scale_cell[i]] = relative[i] / scale[i]
            elif self.scale_cell[i] == FROM_VARIANCE:
                matrix[i * z + i] -= relative[i] * scale[i] ** 2 / 2

        self.ram.border(matrix)
        for i in range(self.ram.n_sources):
            mean[p + i] = dot(p, &self.ram.directions[i, 0], mean)
        for cell in range(self.ram.n_cells):
            u = self.ram.u[cell]
            out[cell] += 2 * self.ram.half[cell] * matrix[self.ram.v[cell] * z + u]
            out[cell] += self.mean_of_origin(cell) * mean[u]
