"""The weight of a least squares loss, as what it does to a vector of moments."""

import numpy as np

from skpsem._linalg cimport fill, gemm, matvec


cdef class Weight:
    cdef void apply(self, const double* vector, double* out) noexcept nogil:
        pass

    def times(self, vectors):
        """The weight times each row."""
        cdef const double[:, ::1] rows = np.ascontiguousarray(vectors)
        cdef double[:, ::1] out = np.empty((rows.shape[0], self.size))
        cdef Py_ssize_t i
        with nogil:
            for i in range(rows.shape[0]):
                self.apply(&rows[i, 0], &out[i, 0])
        return np.asarray(out)


cdef class DiagonalWeight(Weight):
    cdef readonly const double[::1] diagonal

    def __init__(self, diagonal):
        self.diagonal, self.size = diagonal, len(diagonal)

    cdef void apply(self, const double* vector, double* out) noexcept nogil:
        cdef int i
        for i in range(self.size):
            out[i] = self.diagonal[i] * vector[i]


cdef class FullWeight(Weight):
    cdef const double[:, ::1] matrix

    def __init__(self, matrix):
        self.matrix, self.size = np.ascontiguousarray(matrix), len(matrix)

    cdef void apply(self, const double* vector, double* out) noexcept nogil:
        fill(self.size, 0, out)
        matvec(&self.matrix[0, 0], self.size, vector, out)


cdef class NormalWeight(Weight):
    """The weight of normal theory, for which r'Wr = d'P d + tr((P R)^2) / 2 with a precision P."""

    cdef const double[:, ::1] precision
    cdef double[:, ::1] square, work

    def __init__(self, precision):
        cdef int p = len(precision)
        self.precision, self.size = np.ascontiguousarray(precision), p * (p + 3) // 2
        self.square, self.work = np.zeros((2, p, p))

    cdef void apply(self, const double* vector, double* out) noexcept nogil:
        cdef int i, j, p = self.precision.shape[0], at = p
        cdef const double* precision = &self.precision[0, 0]
        cdef double* square = &self.square[0, 0]
        cdef double* work = &self.work[0, 0]
        fill(p, 0, out)
        matvec(precision, p, vector, out)
        for j in range(p):
            for i in range(j, p):
                square[i * p + j] = square[j * p + i] = vector[at]
                at += 1
        gemm(False, False, p, p, p, 1, precision, p, square, p, 0, work, p)
        gemm(False, False, p, p, p, 1, work, p, precision, p, 0, square, p)
        at = p
        for j in range(p):
            for i in range(j, p):
                out[at] = square[j * p + i] * (0.5 if i == j else 1)
                at += 1
