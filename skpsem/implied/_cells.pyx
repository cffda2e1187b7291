"""One group's parameters as cells of its RAM matrices, in the form that the kernels take."""

import numpy as np

from skpsem.implied._kernels.ram import Ram

from skpsem.model._records cimport INTERCEPT, PATH, THRESHOLD, Records, Row


cdef class Cells:
    """A group's `rows` of the table, with the `kind` and the two variables of each.

    With a `centre`, the constant follows the observed variables and the intercepts are its paths.
    Without, the means are left out.
    """

    cdef readonly object table, centre, rows, kind, left, right, links
    cdef readonly int n_observed

    def __init__(self, table, int group, centre):
        cdef Records records = table.records
        cdef const Row* row
        cdef bint has_constant = centre is not None
        cdef int at, n = 0
        for row in records.rows[:records.n_rows]:
            n += row.group == group and is_cell(row, has_constant)
        rows, columns = np.empty(n, np.intp), np.empty((3, n), np.intc)
        cdef Py_ssize_t[::1] places = rows
        cdef int[:, ::1] cells = columns
        n = 0
        for at in range(records.n_rows):
            row = records.rows + at
            if row.group == group and is_cell(row, has_constant):
                places[n], cells[0, n] = at, row.kind
                cells[1, n], cells[2, n] = row.left, max(row.other_variable, 0)
                n += 1
        self.table, self.centre, self.rows = table, centre, rows
        self.kind, self.left, self.right = columns[0], columns[1], columns[2]
        self.links, self.n_observed = link(records, places), records.n_observed + has_constant

    def ram(self, double constant_variance):
        cdef int cell, p = len(self.table.observed), size = self.n_observed + len(self.table.latent)
        if self.centre is None:
            return Ram(self.kind, self.left, self.right, p, size)
        columns, centre = np.array([self.kind, self.left, self.right]), np.zeros(p + 1)
        centre[:p] = self.centre
        if self.table.schema.is_conditional:  # the RAM model passes the covariates' moments by
            columns[0, self.table.is_covariate_moment[self.rows]] = THRESHOLD
        cdef int[:, ::1] cells = columns
        for cell in range(cells.shape[1]):
            cells[1, cell] += cells[1, cell] >= p
            cells[2, cell] += cells[2, cell] >= p
            if cells[0, cell] == INTERCEPT:
                cells[0, cell], cells[2, cell] = PATH, p
        return Ram(columns[0], columns[1], columns[2], p + 1, size, centre, constant_variance)


cdef inline bint is_cell(const Row* row, bint has_constant) noexcept:
    if row.kind != INTERCEPT:
        return True
    return has_constant and (row.index >= 0 or row.base >= 0 or row.value != 0)


def as_c_ints(indices):
    return indices.astype(np.intc)


def links_of(table, const Py_ssize_t[::1] rows):
    """Return the rows' totals as offsets, and pairs of a position in `rows` and an entry."""
    return link(table.records, rows)


cdef tuple link(Records records, const Py_ssize_t[::1] rows):
    # A counting sort by entry, in which `starts[q + 1]` first counts the links of entry q.
    cdef int[::1] starts = np.zeros(records.n_parameters + 1, np.intc)
    cdef int at, entry, is_base, n = rows.shape[0]
    cdef const Row* row
    totals = np.empty(n)
    cdef double[::1] offsets = totals
    for at in range(n):
        row = records.rows + rows[at]
        offsets[at] = row.fixed_total
        starts[row.index + 1] += row.index >= 0
        starts[row.base_index + 1] += row.base_index >= 0
    for entry in range(records.n_parameters):
        starts[entry + 1] += starts[entry]
    found = np.empty((2, starts[records.n_parameters]), np.intc)
    cdef int[:, ::1] pairs = found
    for is_base in range(2):
        for at in range(n):
            row = records.rows + rows[at]
            entry = row.base_index if is_base else row.index
            if entry >= 0:
                pairs[0, starts[entry]], pairs[1, starts[entry]] = at, entry
                starts[entry] += 1
    return totals, found[0], found[1]
