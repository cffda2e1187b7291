"""What multiplies each row of a table to standardize it."""

import numpy as np

cimport cython

from skpsem.implied._kernels.ram cimport COVARIANCE, PATH, SCALE

ctypedef fused Number:
    double
    double complex

cdef enum:
    WHOLE, RESIDUAL, GIVEN  # the kinds of standard deviation

cdef enum:
    STD_LV, STD_ALL, STD_NOX


def standardizing(table, sd):
    """Return the factors by scale and row.

    `sd` holds the variables' standard deviations, their residuals', and theirs given the
    covariates, each by group and variable. They may be complex, for derivatives.
    """
    factors = np.empty((3, len(table.kind)), dtype=sd.dtype)
    is_scaled = np.ones((3, sd.shape[2]), dtype=np.uint8)
    is_scaled[STD_LV, :len(table.observed)] = False
    is_scaled[STD_NOX, :len(table.observed)] = ~table.is_covariate
    rows = np.array([table.kind, table.group % table.n_groups, table.left, table.right], np.intc)
    if sd.dtype == complex:
        fill[cython.doublecomplex](rows, is_scaled, sd, factors)
    else:
        fill[double](rows, is_scaled, sd, factors)
    return factors


cdef void fill(
    const int[:, ::1] rows, const unsigned char[:, ::1] is_scaled, Number[:, :, ::1] sd,
    Number[:, ::1] factors,
) noexcept nogil:
    cdef Py_ssize_t scale, row
    cdef int kind, group, left, right
    cdef Number own, other
    for scale in range(3):
        for row in range(rows.shape[1]):
            kind, group, left, right = rows[0, row], rows[1, row], rows[2, row], rows[3, row]
            own = other = 1
            if kind == PATH:
                # A path into a covariate, as a modification index weighs it, makes that an outcome.
                if is_scaled[min(scale, STD_ALL), left]:
                    own = sd[WHOLE, group, left]
                if is_scaled[scale, right]:
                    other = sd[WHOLE, group, right]
            elif kind == COVARIANCE and left != right:  # it becomes the residuals' correlation
                if is_scaled[scale, left]:
                    own = sd[RESIDUAL, group, left]
                if is_scaled[scale, right]:
                    own = own * sd[RESIDUAL, group, right]
            elif not is_scaled[scale, left]:
                pass
            elif kind == SCALE:
                other = sd[GIVEN, group, left]
            elif kind == COVARIANCE:
                own = sd[WHOLE, group, left] * sd[WHOLE, group, left]
            else:
                own = sd[WHOLE, group, left]
            factors[scale, row] = other / own
