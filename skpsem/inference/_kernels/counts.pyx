"""Counts along a path, in one pass over its points."""

import numpy as np


def count_marks(const unsigned char[:, :] marks, const unsigned char[:] among):
    """Count each row's marks in the columns that `among` marks."""
    counts = np.empty(marks.shape[0], np.intp)
    cdef Py_ssize_t[::1] out = counts
    cdef Py_ssize_t row, column, count
    for row in range(marks.shape[0]):
        count = 0
        for column in range(marks.shape[1]):
            count += marks[row, column] & among[column]
        out[row] = count
    return counts
