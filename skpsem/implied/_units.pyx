"""The sizes of parameters on the standardized scale, and the floors under variances."""

import numpy as np

from skpsem.model._records cimport COVARIANCE, PATH, SCALE, Records, Row


def variance_floors(table, const double[:] sd):
    """Return the least total of each row, given each variable's standard deviation."""
    cdef Records records = table.records
    cdef double least = table.min_variance
    cdef bint is_relative = table.min_variance_is_relative
    cdef int at
    floors = np.empty(records.n_rows)
    cdef double[::1] out = floors
    for at in range(records.n_rows):
        out[at] = floor_of(records.rows + at, least, is_relative, sd)
    return floors


def natural_units(table, const double[:] sd):
    """Return the size of each row's parameter when it is 1 on the standardized scale."""
    cdef Records records = table.records
    cdef const Row* row
    cdef int at
    units = np.empty(records.n_rows)
    cdef double[::1] out = units
    for at in range(records.n_rows):
        row = records.rows + at
        if row.kind == PATH:
            out[at] = sd[row.left] / sd[row.right]
        elif row.kind == COVARIANCE:
            out[at] = sd[row.left] * sd[row.right]
        else:
            out[at] = 1 / sd[row.left] if row.kind == SCALE else sd[row.left]
    return units


def scale_factors(table, stretch):
    """Return what multiplies each row when each group's variables are multiplied by `stretch`."""
    left, right = stretch[table.group, table.left], stretch[table.group, table.other_variable]
    return np.select([table.is_path, table.is_covariance], [left / right, left * right], left)
