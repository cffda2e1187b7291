"""A group's paths and covariances as matrices over all variables."""

import numpy as np

cimport cython

from skpsem.model._records cimport COVARIANCE, PATH, Records, Row

ctypedef fused Number:
    double
    double complex


def as_matrix(Records records, int kind, int group, totals):
    """Put the totals of one kind in their cells. They may be complex, for derivatives."""
    matrix = np.zeros((records.n_variables, records.n_variables), totals.dtype)
    if totals.dtype.kind == "c":
        fill[cython.doublecomplex](records, kind, group, totals, matrix)
    else:
        fill[double](records, kind, group, totals, matrix)
    return matrix


cdef void fill(
    Records records, int kind, int group, const Number[:] totals, Number[:, ::1] matrix
) noexcept:
    cdef const Row* row
    cdef int at
    for at in range(records.n_rows):
        row = records.rows + at
        if row.kind == kind and row.group == group:
            matrix[row.left, row.right] = totals[at]
            if kind == COVARIANCE:
                matrix[row.right, row.left] = totals[at]


def find_sources(Records records, int group):
    """Return the variables that a path leaves, in order."""
    cdef const Row* row
    sources = {
        row.right
        for row in records.rows[:records.n_rows]
        if row.kind == PATH and row.group == group
    }
    return np.array(sorted(sources), np.intp)
