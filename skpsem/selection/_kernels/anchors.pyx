"""The loadings that no penalty can drop, on the standardized scale."""

import numpy as np

from libc.math cimport NAN, sqrt

from skpsem.model._records cimport FREE, Records, Row, group_of


def standardize_anchors(Records records, const double[:] totals, const double[:, :] variances):
    """Mark the loadings that are free or fixed away from zero, and return their sizes too.

    An increment follows its base. `variances` are by group and variable. A size is NaN in the
    other rows, and where a variance is not positive.
    """
    found = np.empty(records.n_rows, bool), np.empty(records.n_rows)
    cdef unsigned char[::1] is_anchor = found[0]
    cdef double[::1] sizes = found[1]
    cdef const Row* row
    cdef const Row* base
    cdef double of_item, of_factor
    cdef int at
    for at in range(records.n_rows):
        row = records.rows + at
        base = records.rows + (at if row.base < 0 else row.base)
        is_anchor[at] = row.is_loading and (base.status == FREE or base.fixed_value != 0)
        sizes[at] = NAN
        if is_anchor[at]:
            of_item = variances[group_of(records, row), row.left]
            of_factor = variances[group_of(records, row), row.right]
            if of_item > 0 and of_factor > 0:
                sizes[at] = totals[at] * sqrt(of_factor) / sqrt(of_item)
    return found
