cdef enum:  # as in `Kind`
    PATH, COVARIANCE, THRESHOLD, SCALE, INTERCEPT

cdef enum:  # as in `Status`
    FIXED, FREE, PENALIZED, DERIVED


# The fields are the table's columns and properties of the same names.
cdef struct Row:
    int kind, status, left, right, other_variable, group, index, base, base_index
    unsigned char is_loading, is_variance, is_estimated, is_penalized, is_differenced
    double value, fixed_value, fixed_total, lower, upper, target


cdef class Records:
    cdef Row* rows
    cdef int n_rows, n_observed, n_variables, n_groups, n_parameters
    cdef const Py_ssize_t* first
    cdef readonly object first_row


cdef inline int group_of(Records records, const Row* row) noexcept:
    """A row's place in an array by group. As in NumPy, that of a common value is the last."""
    return row.group if row.group >= 0 else records.n_groups - 1


cdef inline bint is_shrunk(const Row* row) noexcept:
    return row.is_penalized or row.is_differenced
