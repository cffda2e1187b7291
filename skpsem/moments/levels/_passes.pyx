"""The two passes over all rows. In any order of rows, each looks its cluster up only once."""

import numpy as np


def cluster_sums(
    const double[:, :] values, const Py_ssize_t[::1] cluster, const double[::1] count, int size
):
    """Return by cluster the sum of its rows, each `count` times, and after those its size."""
    cdef Py_ssize_t row, column, p = values.shape[1]
    cdef double[:, ::1] sums = np.zeros((size, p + 1))
    cdef double* own
    cdef double times = 1
    cdef bint has_counts = count is not None
    with nogil:
        for row in range(values.shape[0]):
            own = &sums[cluster[row], 0]
            if has_counts:
                times = count[row]
            for column in range(p):
                own[column] += times * values[row, column]
            own[p] += times
    return np.asarray(sums)


def deviations(
    const double[:, :] values, const Py_ssize_t[::1] cluster, const double[:, ::1] means
):
    """Return the rows less their clusters' means."""
    cdef Py_ssize_t row, column, p = values.shape[1]
    cdef double[:, ::1] centred = np.empty((values.shape[0], p))
    cdef const double* own
    with nogil:
        for row in range(values.shape[0]):
            own = &means[cluster[row], 0]
            for column in range(p):
                centred[row, column] = values[row, column] - own[column]
    return np.asarray(centred)
