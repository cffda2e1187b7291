"""Signs that a minimum is the only one, or that a search for others is needed."""

import numpy as np

from libc.math cimport fabs, isnan

from skpsem.model._records cimport INTERCEPT, PATH, Records, Row

# Estimates this large, in natural units, may be on a ridge that leads to infinity.
cdef double FAR_OUT = 20


def is_far_out(table, thetas, const double[:] unit, const unsigned char[:] is_known):
    """Mark the paths and covariances that are huge on the standardized scale, and not known."""
    cdef Records records = table.records
    cdef const double[:, :] points = thetas if thetas.ndim == 2 else thetas[None]
    cdef int point, entry
    marks = np.zeros((points.shape[0], records.n_parameters), bool)
    cdef unsigned char[:, ::1] is_far = marks
    for entry in range(records.n_parameters):
        if records.rows[records.first[entry]].other_variable >= 0 and not is_known[entry]:
            for point in range(points.shape[0]):
                is_far[point, entry] = fabs(points[point, entry]) > FAR_OUT * unit[entry]
    return marks if thetas.ndim == 2 else marks[0]


def least_variance(table, const double[:] theta):
    """Return the smallest entry that is a variance and no increment, or 1 if that is smaller."""
    cdef Records records = table.records
    cdef const Row* row
    cdef double least = 1
    cdef int entry
    for entry in range(records.n_parameters):
        row = records.rows + records.first[entry]
        if row.is_variance and row.base < 0:
            least = min(least, theta[entry])
    return least


def penalizes_time_scores(table):
    """Tell whether a factor with several fixed loadings has penalized ones too."""
    cdef Records records = table.records
    cdef int[::1] n_fixed = np.zeros(records.n_variables, np.intc)
    cdef const Row* row
    for row in records.rows[:records.n_rows]:
        if row.is_loading and not row.is_estimated and row.group == 0:
            n_fixed[row.right] += 1
    for row in records.rows[:records.n_rows]:
        if row.is_loading and row.is_penalized and n_fixed[row.right] > 1:
            return True
    return False


def has_all_starts(table, const unsigned char[:] at_zero):
    """Tell whether every free path has a start, which is how a user chooses among minima."""
    cdef Records records = table.records
    cdef const Row* row
    cdef int entry
    for entry in range(records.n_parameters):
        row = records.rows + records.first[entry]
        if row.kind == PATH and not at_zero[entry] and isnan(row.value):
            return False
    return True


def is_plain(table, const unsigned char[:] at_zero):
    """Tell whether the model is of a kind whose proper minimum has no rival in practice.

    Each item has one factor, each factor three items and at most one marker, paths run one way,
    factors have no means of their own, and only groups share parameters.
    """
    if table.constraints:
        return False
    cdef Records records = table.records
    cdef int[:, ::1] counts = np.zeros((3, records.n_variables), np.intc)
    cdef int[::1] n_factors = counts[0], n_items = counts[1], n_markers = counts[2]
    cdef int variable, p = records.n_observed, main = max(table.schema.reference, 0)
    cdef const Row* row
    cdef bint is_free
    paths = []
    for row in records.rows[:records.n_rows]:
        is_free = row.index >= 0 and row.base < 0 and not at_zero[row.index]
        if is_free and not has_same_ends(row, records.rows + records.first[row.index]):
            return False
        if row.group != main or not (is_free or row.fixed_value != 0):
            continue
        if row.kind == INTERCEPT and row.left >= p:
            return False
        if row.kind == PATH:
            paths.append((row.left, row.right))
        if row.kind == PATH and row.right >= p:
            n_factors[row.left] += row.is_loading
            n_items[row.right] += row.is_loading
            n_markers[row.right] += not is_free
    for variable in range(records.n_variables):
        if n_factors[variable] > 1 or n_markers[variable] > 1:
            return False
        if variable >= p and n_items[variable] < 3:
            return False
    return not has_loop(paths)


cdef inline bint has_same_ends(const Row* one, const Row* other) noexcept:
    return one.left == other.left and one.right == other.right


cdef bint has_loop(list paths) except -1:
    while paths:  # strip the paths that start where none ends; those of a loop stay
        ends = {end for end, _ in paths}
        staying = [path for path in paths if path[1] in ends]
        if len(staying) == len(paths):
            return True
        paths = staying
    return False
