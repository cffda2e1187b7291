"""The box that a model's bounds and floors put around theta, and the variances that reach it."""

import numpy as np

from libc.math cimport INFINITY, sqrt

from skpsem.implied._units cimport floor_of
from skpsem.model._records cimport COVARIANCE, DERIVED, Records, Row, group_of


def entry_bounds(table, const double[:] sd, bint bounds_correlations):
    """Return the lower and upper bounds. A floor under the sum of two entries is not among them."""
    cdef Records records = table.records
    cdef double least = table.min_variance
    cdef bint is_relative = table.min_variance_is_relative
    cdef const Row* row
    cdef int entry
    bounds = np.empty((2, records.n_parameters))
    cdef double[:, ::1] box = bounds
    cdef double[::1] lower = box[0], upper = box[1]
    for entry in range(records.n_parameters):
        row = records.rows + records.first[entry]
        lower[entry], upper[entry] = row.lower, row.upper
    for row in records.rows[:records.n_rows]:
        if row.is_variance and (row.index >= 0) != (row.base_index >= 0):
            entry = max(row.index, row.base_index)
            lower[entry] = max(
                lower[entry], floor_of(row, least, is_relative, sd) - row.fixed_total
            )
    if bounds_correlations:
        bound_correlations(records, lower, upper)
    return bounds[0], bounds[1]


cdef bound_correlations(Records records, double[::1] lower, double[::1] upper):
    """Where two variances are fixed, keep their covariance a proper one.

    Otherwise a penalty on loadings is escaped by tiny loadings and a huge covariance.
    """
    cdef double[:, ::1] sd = np.empty((records.n_groups, records.n_variables))
    cdef const Row* row
    cdef double largest
    cdef int group
    sd[:, :] = INFINITY
    for row in records.rows[:records.n_rows]:
        if row.is_variance and row.index < 0 and row.base < 0 and row.value > 0:
            sd[group_of(records, row), row.left] = sqrt(row.value)
    for row in records.rows[:records.n_rows]:
        if row.kind == COVARIANCE and row.index >= 0:
            group = group_of(records, row)
            largest = sd[group, row.left] * sd[group, row.right]
            lower[row.index] = max(lower[row.index], -largest)
            upper[row.index] = min(upper[row.index], largest)


def low_variances(table, const double[:, :] variances, const double[:] sd, double margin):
    """List the row and the value of each variance that is below zero or near its floor.

    `variances` are by group and variable, and the `margin` is a share of a variable's own.
    """
    cdef Records records = table.records
    cdef double value, floor, least = table.min_variance
    cdef bint is_relative = table.min_variance_is_relative
    cdef const Row* row
    cdef int at
    found = []
    for at in range(records.n_rows):
        row = records.rows + at
        if row.is_variance and (row.is_estimated or row.status == DERIVED):
            value = variances[group_of(records, row), row.left]
            floor = floor_of(row, least, is_relative, sd)
            if value < 0 or value <= floor + margin * (sd[row.left] * sd[row.left]):
                found.append((at, value))
    return found
