"""The Cholesky factor of a face's curvature, kept in part while the face changes.

A factor's first rows do not depend on the later parameters. So those that are least likely to
leave the face come first, and only the rows from the first one that does are computed again.
"""

import numpy as np

from scipy.linalg.cython_blas cimport dsyrk, dtrsm

from skpsem._linalg cimport cholesky, cholesky_solve, fill


cdef class FaceFactor:
    """U of A = U'U over the first `size` working parameters in `order`. Set `size` to 0 to forget.

    Its rows are as wide as those of the matrix, which is over all working parameters.
    """

    def __init__(self, int capacity):
        self.factor = np.empty(<Py_ssize_t>capacity * capacity + 1)
        cdef double[:, ::1] work = np.zeros((2, capacity + 1))
        cdef int[:, ::1] places = np.zeros((3, capacity + 1), dtype=np.intc)
        self.bend, self.work = work[0], work[1]
        self.order, self.place, self.source = places[0], places[1], places[2]

    cdef bint update(
        self, const double* matrix, int width, const int* face, const double* bend,
        const double* leeway, int n,
    ) noexcept nogil:
        """Factor the matrix over `face`, plus `bend` on its diagonal. False if that is not convex.

        `leeway` is how far each parameter is from leaving the face, by any measure.
        """
        cdef Py_ssize_t i, j
        cdef int first = 0, n_old
        cdef double* factor = &self.factor[0]
        cdef int* order = &self.order[0]
        cdef int* place = &self.place[0]
        cdef double* corner
        cdef const double* row
        for i in range(width):
            place[i] = -1
        for i in range(n):
            place[face[i]] = i
        while first < self.size and stays(self, first, bend):
            first += 1
        if first == self.size == n:
            return True
        n_old = self.keep_survivors(first, width)
        self.list_newcomers(n_old, face, leeway, n)
        for i in range(n):
            row = matrix + <Py_ssize_t>order[i] * width
            for j in range(n_old if i < first else i, n):
                factor[i * width + j] = row[order[j]]
        for i in range(first, n):
            self.bend[i] = bend[place[order[i]]]
            factor[i * width + i] += self.bend[i]
        self.size = n
        if first == n:
            return True
        corner = factor + <Py_ssize_t>first * (width + 1)
        if first > 0:
            eliminate(factor, first, n_old, n, width)
        if cholesky(corner, n - first, width):
            return True
        self.size = first
        while self.size < n and factor[<Py_ssize_t>self.size * (width + 1)] > 0:
            self.size += 1
        return False

    cdef int keep_survivors(self, int first, int width) noexcept nogil:
        """Close the gaps after the `first` rows, whose entries stay valid. Count what is kept."""
        cdef int i, j, n = first
        cdef double* row
        for j in range(first, self.size):
            if self.place[self.order[j]] >= 0:
                self.source[n], self.order[n] = j, self.order[j]
                n += 1
        for i in range(first):
            row = &self.factor[<Py_ssize_t>i * width]
            for j in range(first, n):
                row[j] = row[self.source[j]]
        return n

    cdef void list_newcomers(self, int first, const int* face, const double* leeway, int n) \
            noexcept nogil:
        """Put the rest of the face after the `first` in `order`, by falling leeway."""
        cdef int i, j, count = first
        cdef double* keys = &self.work[0]
        cdef int* order = &self.order[0]
        cdef int* is_listed = &self.source[0]
        for i in range(n):
            is_listed[i] = False
        for j in range(first):
            is_listed[self.place[order[j]]] = True
        for i in range(n):
            if not is_listed[i]:
                j = count
                while j > first and keys[j - 1] < leeway[i]:
                    keys[j], order[j] = keys[j - 1], order[j - 1]
                    j -= 1
                keys[j], order[j] = leeway[i], face[i]
                count += 1

    cdef void solve(self, int width, double* step) noexcept nogil:
        """Overwrite `step`, which is in the face's order, with the inverse times it."""
        cdef int i
        for i in range(self.size):
            self.work[i] = step[self.place[self.order[i]]]
        cholesky_solve(&self.factor[0], self.size, width, &self.work[0])
        for i in range(self.size):
            step[self.place[self.order[i]]] = self.work[i]

    cdef double failed_direction(self, const double* matrix, int width, int n, double* out) \
            noexcept nogil:
        """Write the direction that a failed update found, and return the curvature along it.

        The parameter of the failed pivot moves by -1, and those before it follow at least cost.
        """
        cdef int i, last = self.order[self.size]
        cdef const double* row = matrix + <Py_ssize_t>last * width
        cdef double total = row[last] + self.bend[self.size]
        fill(n, 0, out)
        for i in range(self.size):
            out[self.place[self.order[i]]] = row[self.order[i]]
        self.solve(width, out)
        for i in range(self.size):
            total -= row[self.order[i]] * self.work[i]
        out[self.place[last]] = -1
        return total


cdef inline bint stays(FaceFactor factor, int i, const double* bend) noexcept nogil:
    """Whether the i-th parameter of the factor is on the face, with the same curvature."""
    cdef int at = factor.place[factor.order[i]]
    return at >= 0 and bend[at] == factor.bend[i]


cdef void eliminate(double* factor, int first, int n_old, int n, int width) noexcept nogil:
    """Complete the `first` rows from column `n_old` on, and take them out of the later rows."""
    cdef int n_new = n - n_old, n_later = n - first
    cdef double one = 1, minus_one = -1
    cdef double* corner = factor + <Py_ssize_t>first * (width + 1)
    # Column-major BLAS sees the transposes.
    if n_new > 0:
        dtrsm(b"R", b"L", b"T", b"N", &n_new, &first, &one, factor, &width, factor + n_old, &width)
    dsyrk(b"L", b"N", &n_later, &first, &minus_one, factor + first, &width, &one, corner, &width)
