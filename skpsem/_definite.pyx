"""Test and invert positive definite matrices, for less than SciPy's wrappers cost on small ones."""

import numpy as np

from libc.math cimport INFINITY

from skpsem._linalg cimport cholesky, cholesky_invert, cholesky_log_det


def exceeds(const double[:, :] matrix, const double[:] variances):
    """Tell whether a symmetric matrix is positive definite when its diagonal loses `variances`."""
    cdef Py_ssize_t i, j, n = matrix.shape[0]
    cdef double[:, ::1] work = np.empty((n, n))
    cdef bint is_definite = True
    with nogil:
        for i in range(n):
            for j in range(i, n):
                work[i, j] = matrix[i, j]
            work[i, i] -= variances[i]
        if n:
            is_definite = cholesky(&work[0, 0], n, n)
    return is_definite


def has_covariances(const double[:, :] matrix):
    """Mark the variables with a positive variance and some covariance that is not zero."""
    cdef Py_ssize_t i, j, n = matrix.shape[0]
    marks = np.zeros(n, dtype=bool)
    cdef unsigned char[::1] covaries = marks
    for i in range(n):
        for j in range(n if matrix[i, i] > 0 else 0):
            covaries[i] |= i != j and matrix[i, j] != 0
    return marks


def invert_definite(matrix, double least_pivot=0):
    """Return the inverse and the log-determinant; None unless all pivots are above the least."""
    inverse = np.array(matrix, dtype=float, order="C")
    cdef double[:, ::1] work = inverse
    cdef int i, n = work.shape[0]
    cdef double log_det
    cdef bint is_definite
    if not n:
        return inverse, 0.0
    with nogil:
        is_definite = cholesky(&work[0, 0], n, n)
        for i in range(n):
            is_definite = is_definite and least_pivot < work[i, i] * work[i, i] < INFINITY
        if is_definite:
            log_det = cholesky_log_det(&work[0, 0], n, n)
            cholesky_invert(&work[0, 0], n, n)
    return (inverse, log_det) if is_definite else None
