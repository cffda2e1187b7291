from libc.math cimport INFINITY

from skpsem.model._records cimport Row


cdef inline double floor_of(
    const Row* row, double least, bint is_relative, const double[:] sd
) noexcept:
    """A row's least total, given the table's `min_variance` and whether that is relative."""
    if least == -INFINITY or not (row.is_variance and row.is_estimated):
        return -INFINITY
    return least * (sd[row.left] * sd[row.left]) if is_relative else least
