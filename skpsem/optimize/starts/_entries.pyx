"""From rough totals by row to the start of theta."""

import numpy as np

from libc.math cimport isnan

from skpsem.model._records cimport FIXED, Records, Row


def entries_at_start(table, const double[:] totals, const unsigned char[:] is_known):
    """Return each entry's mean over its rows. A stated start or a target overrules the total."""
    cdef Records records = table.records
    cdef const unsigned char[:] is_moment = None
    cdef const Row* row
    cdef double value
    cdef int at
    if table.has_increments:
        is_moment = table.is_covariate_moment
    theta = np.zeros(records.n_parameters)
    cdef double[::1] sums = theta, counts = np.zeros(records.n_parameters)
    for at in range(records.n_rows):
        row = records.rows + at
        if row.index < 0:
            continue
        value = stated(row, is_known, totals[at])
        if row.base >= 0 and not has_start(row, is_known) and row.target == 0:
            # The groups start alike, but for the moments of their covariates.
            value -= stated(records.rows + row.base, is_known, totals[row.base])
            value = value if is_moment[at] else 0
        sums[row.index] += value
        counts[row.index] += 1
    for at in range(records.n_parameters):
        sums[at] /= counts[at]
    return theta


cdef inline bint has_start(const Row* row, const unsigned char[:] is_known) noexcept:
    # What is known needs no start, and the solver would leave it at one.
    return not (isnan(row.value) or (row.index >= 0 and is_known[row.index]))


cdef inline double stated(const Row* row, const unsigned char[:] is_known, double total) noexcept:
    if has_start(row, is_known):
        return row.value
    return row.target if row.target != 0 else total


def with_several_fixed(table, int group):
    """Return the factors that have more than one fixed loading in a group."""
    cdef Records records = table.records
    cdef const Row* row
    cdef set seen = set(), found = set()
    for row in records.rows[:records.n_rows]:
        if row.is_loading and row.status == FIXED and row.group == group:
            (found if row.right in seen else seen).add(row.right)
    return sorted(found)
