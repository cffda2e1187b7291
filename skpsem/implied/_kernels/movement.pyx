"""Pair products times a step, without a matrix over the cells.

A step moves Sigma by Z D Z', and the pair products of X and Y times that step are
s (X D Y + Y D X)[u, v]. Call the observed block of such a matrix its *corner* and the last b rows
its *border*. D is sparse in the corner, so the work falls into two *halves*, in each of which one
matrix is needed whole and the other only by its border, and a rest between the two corners.
All matrices here have rows of Z's width.
"""

import numpy as np

from skpsem._linalg cimport axpy, copy, dot, fill, gemm, matvec


cdef class Movement:
    def __init__(self, Ram ram):
        cdef int cell, u, v
        self.ram, self.p, self.z = ram, ram.n_observed, ram.width
        self.b = self.z - self.p
        # Border rows before `low` have no cell with an observed variable.
        self.low = self.b
        for cell in range(ram.n_cells):
            u, v = min(ram.u[cell], ram.v[cell]), max(ram.u[cell], ram.v[cell])
            if u < self.p <= v:
                self.low = min(self.low, v - self.p)
        self.inner_cells = np.flatnonzero(np.minimum(ram.u, ram.v) >= self.p)
        self.pairs, self.pair_value = np.zeros(ram.n_cells, dtype=np.intc), np.zeros(ram.n_cells)
        self.diagonal, self.sums = np.zeros((2, self.z))
        self.rows, self.border, self.moved, self.spread = np.zeros(
            (4, self.b + 1, self.z)
        )
        self.stacked, self.product, self.core = np.zeros((3, 2 * self.b + 1, self.z))
        self.square = np.zeros((self.p, self.z))

    cdef void load(self, const double* cells) noexcept nogil:
        """Hold D as its border in `rows`, its corner's diagonal, and a list of the other pairs."""
        cdef int cell, u, v, p = self.p
        self.n_pairs = 0
        for cell in range(self.ram.n_cells):
            u, v = min(self.ram.u[cell], self.ram.v[cell]), max(self.ram.u[cell], self.ram.v[cell])
            if v >= p:
                self.rows[v - p, u] = cells[cell]
                if u >= p:
                    self.rows[u - p, v] = cells[cell]
            elif u != v and cells[cell] != 0:
                self.pairs[self.n_pairs], self.pair_value[self.n_pairs] = cell, cells[cell]
                self.n_pairs += 1
            elif u == v and self.ram.half[cell] != 0:
                self.diagonal[u] = cells[cell]

    cdef void times_corner(self, const double* rows, int n, double* out) noexcept nogil:
        """Multiply n rows by D's corner."""
        cdef int at, u, v, z = self.z
        cdef Py_ssize_t i, j
        cdef const double* diagonal = &self.diagonal[0]
        for i in range(n):
            for j in range(self.p):
                out[i * z + j] = rows[i * z + j] * diagonal[j]
            for at in range(self.n_pairs):
                u, v = self.ram.u[self.pairs[at]], self.ram.v[self.pairs[at]]
                out[i * z + u] += rows[i * z + v] * self.pair_value[at]
                out[i * z + v] += rows[i * z + u] * self.pair_value[at]

    cdef void set_border(self, double alpha, const double* x, double beta, const double* y) \
            noexcept nogil:
        """Make alpha x + beta y the border Y of the next half, and put Y D in `moved`."""
        cdef int p = self.p, z = self.z, b = self.b, low = self.low
        cdef Py_ssize_t i
        cdef double* border = &self.border[0, 0]
        cdef double* moved = &self.moved[0, 0]
        cdef const double* d = &self.rows[0, 0]
        for i in range(b * z):
            border[i] = alpha * x[i] + beta * y[i]
        self.times_corner(border, b, moved)
        gemm(False, False, b, p, b - low, 1, border + p + low, z, d + low * z, z, 1, moved, z)
        gemm(False, False, b, b, b, 1, border + p, z, d + p, z, 0, moved + p, z)
        gemm(False, True, b, b - low, p, 1, border, z, d + low * z, z, 1, moved + p + low, z)

    cdef void add_inner(self, const double* x, double* cells) noexcept nogil:
        """Add the half's part of the cells that lie wholly in the border."""
        cdef int at, cell, u, v, p = self.p, z = self.z, b = self.b
        gemm(False, True, b, b, z, 1, &self.moved[0, 0], z, x + p * z, z, 0, &self.core[0, 0], z)
        for at in range(self.inner_cells.shape[0]):
            cell = self.inner_cells[at]
            u, v = self.ram.u[cell] - p, self.ram.v[cell] - p
            cells[cell] += self.ram.half[cell] / 2 * (self.core[u, v] + self.core[v, u])

    cdef void add_half(
        self, const double* x, double* cells, const double* diagonal, const double* thin
    ) noexcept nogil:
        """Add the half in which X is whole.

        Unless `thin` is NULL, X's corner is diag(diagonal) - thin'thin.
        """
        cdef int cell, u, v, p = self.p, z = self.z, b = self.b, low = self.low, m = b - low
        cdef int k = self.ram.n_sources
        cdef Py_ssize_t i, j
        cdef double* stacked = &self.stacked[0, 0]
        cdef double* product = &self.product[0, 0]
        cdef double* spread = &self.spread[0, 0]
        cdef double* sums = &self.sums[0]
        cdef const double* y = &self.border[0, 0]
        self.add_inner(x, cells)

        # One product with X's corner serves both Y D and D.
        copy(m * z, &self.moved[low, 0], stacked)
        copy(m * z, &self.rows[low, 0], stacked + m * z)
        if thin == NULL:
            gemm(False, False, 2 * m, p, p, 1, stacked, z, x, z, 0, product, z)
        else:
            for i in range(2 * m):
                for j in range(p):
                    product[i * z + j] = stacked[i * z + j] * diagonal[j]
            gemm(False, True, 2 * m, k, p, 1, stacked, z, thin, p, 0, &self.core[0, 0], z)
            gemm(False, False, 2 * m, p, k, -1, &self.core[0, 0], z, thin, p, 1, product, z)
        gemm(False, False, m, p, b, 1, stacked + p, z, x + p * z, z, 1, product, z)

        # spread = G X, where G is D's border with the part that its transpose repeats halved.
        gemm(False, False, b, p, b, 0.5, &self.rows[0, 0] + p, z, x + p * z, z, 0, spread, z)
        axpy(m * z, 1, product + m * z, spread + low * z)
        fill(p, 0, sums)
        for i in range(b):
            for j in range(p):
                sums[j] += spread[i * z + j] * y[i * z + j]
        for cell in range(self.ram.n_cells):
            u, v = min(self.ram.u[cell], self.ram.v[cell]), max(self.ram.u[cell], self.ram.v[cell])
            if u < p <= v:
                cells[cell] += product[(v - p - low) * z + u]
            elif u == v < p:
                cells[cell] += 2 * self.ram.half[cell] * sums[u]
            elif v < p:
                for i in range(b):
                    cells[cell] += spread[i * z + u] * y[i * z + v]
                    cells[cell] += spread[i * z + v] * y[i * z + u]

    cdef void add_second_order(
        self, const double* n, const double* r, double beta, const double* y, double* cells
    ) noexcept nogil:
        """Add the pair products of N and 2 R, and with them the half of R and beta Y."""
        cdef int corner = self.p * self.z
        self.set_border(2, n + corner, beta, y + corner)
        self.add_half(r, cells, NULL, NULL)
        # N has no corner, so its own half is only this.
        self.set_border(2, r + corner, 0, r + corner)
        self.add_inner(n, cells)

    cdef void add_corner(self, const double* x, const double* y, double* cells) noexcept nogil:
        """Add the rest, which needs only the three corners."""
        cdef int cell, u, v, p = self.p, z = self.z
        cdef bint is_diagonal = self.ram.has_diagonal_residuals
        cdef double* square = &self.square[0, 0]
        cdef Py_ssize_t i, j
        if is_diagonal:
            # Then it is the product of X and Y, entry by entry, times D's diagonal.
            if self.squared != y:
                for i in range(p):
                    for j in range(p):
                        square[i * p + j] = x[i * z + j] * y[i * z + j]
                self.squared = y
            fill(p, 0, &self.sums[0])
            matvec(square, p, &self.diagonal[0], &self.sums[0])
        else:
            self.times_corner(x, p, square)
        for cell in range(self.ram.n_cells):
            u, v = self.ram.u[cell], self.ram.v[cell]
            if max(u, v) >= p or self.ram.half[cell] == 0:
                continue
            cells[cell] += self.sums[u] if is_diagonal else dot(p, square + u * z, y + v * z)
            if u != v:
                cells[cell] += dot(p, square + v * z, y + u * z)
