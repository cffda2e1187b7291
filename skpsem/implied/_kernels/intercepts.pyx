"""Where a model's intercepts are, and which of them are free to take any value."""

import numpy as np

from libc.math cimport isfinite

from skpsem.model._records cimport FIXED, FREE, INTERCEPT, PATH, Records, Row, group_of


cdef class Intercepts:
    """By group and variable, the intercept's `rows`, and whether it `absorbs` any shift.

    A table has a row for every intercept. Those that absorb draw on `entries` of theta. The means
    are *saturated* if all columns' intercepts absorb and all factors' are fixed. `constrained` has
    the entries in general constraints.
    """

    cdef readonly object rows, absorbs, entries
    cdef readonly bint is_saturated
    cdef Records records

    def __init__(self, table, constrained):
        cdef Records records = table.records
        cdef int at, group, variable, reference = table.schema.reference
        cdef const Row* row
        shape = records.n_groups, records.n_variables
        self.records, self.is_saturated = records, True
        self.rows, self.absorbs = np.zeros(shape, np.intp), np.zeros(shape, bool)
        cdef Py_ssize_t[:, ::1] rows = self.rows
        cdef unsigned char[:, ::1] absorbs = self.absorbs
        cdef int[::1] claims = count_claims(records, constrained)
        for at in range(records.n_rows):
            row = records.rows + at
            if row.kind == INTERCEPT:
                group = group_of(records, row)
                rows[group, row.left] = at
                absorbs[group, row.left] = row.status == FREE and claims[row.index + 1] == 1
        for group in range(records.n_groups if reference >= 0 else 0):
            for variable in range(records.n_variables):
                absorbs[reference, variable] &= absorbs[group, variable]
        entries = []
        for group in range(records.n_groups):
            for variable in range(records.n_variables):
                row = records.rows + rows[group, variable]
                if absorbs[group, variable]:
                    entries.append(row.index)
                if variable >= records.n_observed:
                    self.is_saturated &= row.status == FIXED
                elif not absorbs[group, variable]:
                    self.is_saturated &= table.schema.omits_covariates and bool(
                        table.is_covariate[variable]
                    )
        self.entries = np.array(entries, np.intp)

    def carriers(self, bint with_factors):
        """Tell by group whether a column's mean travels along a path, or perhaps a factor's."""
        cdef const Row* row
        cdef bint has_latent_means = False
        cdef int p = self.records.n_observed
        carries = [False] * self.records.n_groups
        for row in self.records.rows[:self.records.n_rows if with_factors else 0]:
            if row.kind == INTERCEPT and row.left >= p and row.group >= 0:
                has_latent_means |= row.value != 0
        for row in self.records.rows[:self.records.n_rows]:
            if row.kind == PATH and row.group >= 0 and (has_latent_means or row.right < p):
                carries[row.group] = True
        return carries


cdef int[::1] count_claims(Records records, constrained):
    """Count by entry, from 1, its rows and its restrictions."""
    cdef int[::1] claims = np.zeros(records.n_parameters + 1, np.intc)
    cdef const Row* row
    cdef int entry
    for row in records.rows[:records.n_rows]:
        if row.index >= 0:
            claims[row.index + 1] += 1 + (
                row.is_differenced or isfinite(row.lower) or isfinite(row.upper)
            )
    for entry in constrained:
        claims[entry + 1] += 1
    return claims
