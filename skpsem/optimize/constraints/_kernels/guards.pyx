"""Smooth walls that close the routes by which a penalty is escaped. Each is zero until it binds."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from skpsem._linalg cimport cholesky, cholesky_invert, copy, fill
from skpsem.methods._kernels.objective cimport Term

# A factor may be this collinear with the others, as 1 / (1 - R^2), before its wall begins.
cdef double LARGEST_INFLATION = 100
# With this height, the loss's usual gradients push a factor to between 100 and 300.
cdef double COLLINEARITY_HEIGHT = 1e-4
# With this one, they push a factor's variance about 1% past its limit.
cdef double SCALE_HEIGHT = 10


cdef class Guard(Term):
    """A function of a few cells, each of which is an offset plus some entries of theta.

    `links` is as for `GroupLoss`, and `size` is the loss's typical curvature in natural units.
    """

    def __init__(self, links, double size):
        self.offset, self.link_cell, self.link_parameter = links
        self.cells, self.slopes = np.zeros((2, len(self.offset)))
        self.size = size

    @property
    def entries(self):
        return np.asarray(self.link_parameter)

    def values(self, const double[:, :] thetas):
        """The value at each row."""
        cdef Py_ssize_t point
        if thetas.shape[1] > 1 and thetas.strides[1] != sizeof(double):
            thetas = np.ascontiguousarray(thetas)
        values = np.empty(thetas.shape[0])
        cdef double[::1] out = values
        for point in range(thetas.shape[0]):
            out[point] = self.value(&thetas[point, 0])
        return values

    cdef double height(self) noexcept nogil:
        """The value at `cells`. Where that is positive, write its gradient to `slopes`."""
        return 0

    cdef double second(self, int first, int other) noexcept nogil:
        """The second derivative in two cells."""
        return 0

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef int link
        copy(self.cells.shape[0], &self.offset[0], &self.cells[0])
        for link in range(self.link_cell.shape[0]):
            self.cells[self.link_cell[link]] += theta[self.link_parameter[link]]
        self.magnitude = self.size * self.height()
        self.binds = self.magnitude > 0
        return self.magnitude

    cdef int add_gradient(self, double* out) except -1 nogil:
        cdef int link
        for link in range(self.link_cell.shape[0] if self.binds else 0):
            out[self.link_parameter[link]] += self.size * self.slopes[self.link_cell[link]]
        return 0

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int link, other, n = self.link_cell.shape[0] if self.binds else 0
        cdef Py_ssize_t row, column
        for link in range(n):
            row = position[self.link_parameter[link]]
            for other in range(n):
                column = position[self.link_parameter[other]]
                if 0 <= column <= row:
                    out[row * size + column] += self.size * self.second(
                        self.link_cell[link], self.link_cell[other]
                    )
        return 0

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        cdef int link, other, n = self.link_cell.shape[0] if self.binds else 0
        for link in range(n):
            for other in range(n):
                out[self.link_parameter[link]] += (
                    self.size * direction[self.link_parameter[other]]
                    * self.second(self.link_cell[link], self.link_cell[other])
                )
        return 0

    cdef int add_diagonal(self, double* out) except -1 nogil:
        cdef int link, cell
        for link in range(self.link_cell.shape[0] if self.binds else 0):
            cell = self.link_cell[link]
            out[self.link_parameter[link]] += self.size * self.second(cell, cell)
        return 0


cdef class CollinearityGuard(Guard):
    """Keep a covariance matrix C positive definite, by the sum of (v_i / 100 - 1)^3 above zero.

    Here v_i = variances[i] * inverse(C)[i, i], and the cells stand in C at (`left`, `right`).
    """

    cdef const int[::1] left, right
    cdef const double[::1] variances, sd
    cdef double[:, ::1] precision
    cdef double[::1] rise, bend  # the first two derivatives in inverse(C)[i, i]

    def __init__(self, links, double size, left, right, variances):
        Guard.__init__(self, links, size * COLLINEARITY_HEIGHT)
        self.left, self.right, self.variances = left, right, variances
        self.precision = np.zeros((len(variances), len(variances)))
        self.rise, self.bend = np.zeros((2, len(variances)))
        self.sd = np.sqrt(variances)

    cdef bint is_dominant(self) noexcept nogil:
        """Whether C's diagonal so outweighs the rest that no v_i can reach 100 (Gershgorin)."""
        cdef int i, cell, a, b
        cdef double* margin = &self.rise[0]
        fill(self.variances.shape[0], 0, margin)
        for cell in range(self.cells.shape[0]):
            a, b = self.left[cell], self.right[cell]
            if a == b:
                margin[a] += self.cells[cell] / self.sd[a]
            else:
                margin[a] -= fabs(self.cells[cell]) / self.sd[b]
                margin[b] -= fabs(self.cells[cell]) / self.sd[a]
        for i in range(self.variances.shape[0]):
            if not margin[i] * LARGEST_INFLATION > self.sd[i]:
                return False
        return True

    cdef double height(self) noexcept nogil:
        cdef int i, cell, a, b, m = self.variances.shape[0]
        cdef double* p = &self.precision[0, 0]
        cdef double rate, excess, total = 0
        if self.is_dominant():
            return 0
        fill(m * m, 0, p)
        for cell in range(self.cells.shape[0]):
            a, b = self.left[cell], self.right[cell]
            p[a * m + b] = p[b * m + a] = self.cells[cell]
        if not cholesky(p, m, m):
            return INFINITY
        cholesky_invert(p, m, m)
        for i in range(m):
            rate = self.variances[i] / LARGEST_INFLATION
            excess = max(rate * p[i * m + i] - 1, 0)
            self.rise[i], self.bend[i] = 3 * rate * excess * excess, 6 * rate * rate * excess
            total += excess * excess * excess
        for cell in range(self.cells.shape[0] if total > 0 else 0):
            a, b = self.left[cell], self.right[cell]
            self.slopes[cell] = 0
            for i in range(m):
                self.slopes[cell] -= self.rise[i] * (1 + (a != b)) * p[i * m + a] * p[i * m + b]
        return total

    cdef double second(self, int first, int other) noexcept nogil:
        cdef int i, a = self.left[first], b = self.right[first]
        cdef int c = self.left[other], d = self.right[other]
        cdef const double* p
        cdef double total = 0
        for i in range(self.variances.shape[0]):
            if self.rise[i] > 0:
                p = &self.precision[i, 0]
                total += self.bend[i] * p[a] * p[b] * p[c] * p[d] + self.rise[i] / 2 * (
                    p[b] * (p[d] * self.precision[a, c] + p[c] * self.precision[a, d])
                    + p[a] * (p[d] * self.precision[b, c] + p[c] * self.precision[b, d])
                )
        return total * (1 + (a != b)) * (1 + (c != d))


cdef class ScaleGuard(Guard):
    """Keep q = sum(linear * cells + square * cells^2) at about 1 or less, by (q - 1)^2 above it."""

    def __init__(self, links, double size, linear, square):
        Guard.__init__(self, links, size * SCALE_HEIGHT)
        self.linear, self.square = linear, square

    @property
    def entries_by_cell(self):
        """Each cell's own entry and that of its base, in either order; -1 for none."""
        cells, pairs = np.asarray(self.link_cell), np.full((len(self.cells), 2), -1, dtype=np.intc)
        is_second = np.ones(len(cells), dtype=np.intp)
        is_second[np.unique(cells, return_index=True)[1]] = 0
        pairs[cells, is_second] = self.link_parameter
        return pairs

    cdef double height(self) noexcept nogil:
        cdef int cell
        self.excess = -1
        for cell in range(self.cells.shape[0]):
            self.excess += (
                self.linear[cell] + self.square[cell] * self.cells[cell]
            ) * self.cells[cell]
        if not self.excess > 0:
            return 0
        for cell in range(self.cells.shape[0]):
            self.slopes[cell] = 2 * self.excess * self.rate(cell)
        return self.excess * self.excess

    cdef double rate(self, int cell) noexcept nogil:
        return self.linear[cell] + 2 * self.square[cell] * self.cells[cell]

    cdef double root(self, int cell) noexcept nogil:
        """The term's curvature is the outer product of these, plus `own_second` on the diagonal."""
        return sqrt(2 * self.size) * self.rate(cell)

    cdef double own_second(self, int cell) noexcept nogil:
        return 4 * self.size * self.excess * self.square[cell]

    cdef double second(self, int first, int other) noexcept nogil:
        cdef double own = 4 * self.excess * self.square[first] if first == other else 0
        return 2 * self.rate(first) * self.rate(other) + own
