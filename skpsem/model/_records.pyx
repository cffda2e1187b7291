"""A parameter table row by row, for compiled loops.

On a small model, one such loop takes less time than a single operation on the table's columns.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc


cdef class Records:
    """The table's `rows`, and for each entry of theta the `first` of them that draws on it."""

    def __cinit__(self, table):
        self.n_rows, self.n_groups = len(table.kind), max(len(table.schema.groups), 1)
        self.n_observed = len(table.observed)
        self.n_variables = self.n_observed + len(table.latent)
        self.rows = <Row*>PyMem_Malloc(self.n_rows * sizeof(Row))
        if self.rows == NULL:
            raise MemoryError
        copy_columns(self, table)
        find_first_rows(self)
        follow_links(self)
        if table.differences:
            mark_differenced(self, table.differences)

    def __dealloc__(self):
        PyMem_Free(self.rows)

    def of_kind(self, int kind, int group):
        """Return the numbers of a group's rows of one kind, and their `left` and `right`."""
        cdef const Row* row
        cdef int at, n = 0
        for row in self.rows[:self.n_rows]:
            n += row.kind == kind and row.group == group
        found = np.empty((3, n), np.intp)
        cdef Py_ssize_t[:, ::1] columns = found
        n = 0
        for at in range(self.n_rows):
            row = self.rows + at
            if row.kind == kind and row.group == group:
                columns[0, n], columns[1, n], columns[2, n] = at, row.left, row.right
                n += 1
        return found[0], found[1], found[2]

    def count_exogenous(self):
        """Count the observed variables in which no path ends."""
        cdef const Row* row
        cdef set ends = set()
        for row in self.rows[:self.n_rows]:
            if row.kind == PATH and row.left < self.n_observed:
                ends.add(row.left)
        return self.n_observed - len(ends)

    def has_shared_markers(self):
        cdef const Row* row
        ends = [
            row.left
            for row in self.rows[:self.n_rows]
            if row.kind == PATH and row.fixed_value != 0 and row.group == 0
        ]
        return len(set(ends)) < len(ends)


cdef copy_columns(Records records, table):
    cdef const Py_ssize_t[:, ::1] codes = np.array(
        [table.kind, table.status, table.left, table.right, table.group, table.index, table.base],
        np.intp,
    )
    cdef const double[:, ::1] numbers = np.array(
        [table.value, table.lower, table.upper, table.target, table.is_loading], float
    )
    cdef Row* row
    cdef int at
    for at in range(records.n_rows):
        row = records.rows + at
        row.kind, row.status = codes[0, at], codes[1, at]
        row.left, row.right, row.group = codes[2, at], codes[3, at], codes[4, at]
        row.index, row.base = codes[5, at], codes[6, at]
        row.value, row.lower, row.upper = numbers[0, at], numbers[1, at], numbers[2, at]
        row.target, row.is_loading = numbers[3, at], numbers[4, at] != 0
        row.other_variable = row.right if row.kind in (PATH, COVARIANCE) else -1
        row.is_variance = row.kind == COVARIANCE and row.left == row.right
        row.fixed_value = row.value if row.status == FIXED else 0
        records.n_parameters = max(records.n_parameters, row.index + 1)


cdef find_first_rows(Records records):
    records.first_row = np.empty(records.n_parameters, np.intp)
    cdef Py_ssize_t[::1] first = records.first_row
    cdef int at
    first[:] = records.n_rows
    for at in reversed(range(records.n_rows)):
        if records.rows[at].index >= 0:
            first[records.rows[at].index] = at
    records.first = &first[0] if records.n_parameters else NULL


cdef void follow_links(Records records) noexcept:
    """Fill in what a row takes from its base, or from the first row of its entry."""
    cdef Row* rows = records.rows
    cdef Row* row
    for row in rows[:records.n_rows]:
        row.base_index, row.fixed_total, row.is_differenced = -1, row.fixed_value, False
        if row.base >= 0:
            row.base_index = rows[row.base].index
            row.fixed_total += rows[row.base].fixed_value
        row.is_estimated = row.index >= 0 or row.base_index >= 0
        row.is_penalized = row.index >= 0 and rows[records.first[row.index]].status == PENALIZED


cdef mark_differenced(Records records, differences):
    cdef Row* row
    cdef int at
    cdef set entries = set()
    for at in [at for one in differences for at in one.rows]:
        entries.update((records.rows[at].index, records.rows[at].base_index))
    for row in records.rows[:records.n_rows]:
        row.is_differenced = row.index >= 0 and row.index in entries
