"""Give each factor whose sign the model leaves open a definite one."""

import numpy as np

from libc.math cimport fabs

from skpsem.model._records cimport FREE, PATH, Records, Row


def fix_signs(table, double[:, :] theta, const double[:] like=None, *, bint by_majority=False):
    """In a stack of vectors, make first or most loadings positive, or like those of `like`."""
    cdef Records records = table.records
    cdef Py_ssize_t point, entry
    cdef list rows, flips
    cdef set factors = without_markers(records)
    if like is None and not by_majority and start_positive(records, factors, theta):
        return
    for factor, group, rows in deciding_rows(records, factors):
        flips = None
        for point in range(theta.shape[0]):
            if not agreement(records, rows, theta[point], like, by_majority) < 0:
                continue
            if flips is None:
                flips = entries_to_flip(table, factor, group)
                if not flips and group <= max(table.schema.reference, 0):
                    flips = entries_to_flip(table, factor, None)
            for entry in flips:
                theta[point, entry] = 0.0 - theta[point, entry]  # which keeps zeros unsigned


cdef inline bint is_own_path(const Row* row) noexcept:
    return row.kind == PATH and row.index >= 0 and row.base < 0


cdef set without_markers(Records records):
    cdef set factors = set(range(records.n_observed, records.n_variables))
    cdef const Row* row
    for row in records.rows[:records.n_rows]:
        if row.kind == PATH and row.index < 0 and row.value != 0:
            factors.discard(row.right)
    return factors


cdef bint start_positive(Records records, set factors, const double[:, :] theta) except -1:
    """Tell whether each factor has a free loading in each group, and the first is positive."""
    cdef set seen = set()
    cdef const Row* row
    cdef Py_ssize_t point
    for row in records.rows[:records.n_rows]:
        if not (is_own_path(row) and row.is_loading and row.status == FREE and row.group >= 0):
            continue
        if row.right in factors and (row.right, row.group) not in seen:
            seen.add((row.right, row.group))
            for point in range(theta.shape[0]):
                if not theta[point, row.index] > 0:
                    return False
    return len(seen) == len(factors) * records.n_groups


cdef list deciding_rows(Records records, set factors):
    """List each factor and group with its own loadings, or its own paths if it has none."""
    cdef dict paths = {factor: [] for factor in factors}, by_group
    cdef set higher = set(), with_loadings = set()
    cdef const Row* row
    cdef int at
    for at in range(records.n_rows if factors else 0):
        row = records.rows + at
        if row.is_loading and row.left >= records.n_observed:
            higher.add(row.right)
        if is_own_path(row) and row.right in factors:
            paths[row.right].append(at)
            if row.is_loading:
                with_loadings.add(row.right)
    found = []
    # A higher-order factor's first loading changes sign with its indicator, so it comes later.
    for factor in sorted(factors - higher) + sorted(factors & higher):
        by_group = {}
        for at in paths[factor]:
            row = records.rows + at
            if row.group >= 0 and (row.is_loading or factor not in with_loadings):
                by_group.setdefault(row.group, []).append(at)
        found += [(factor, group, by_group[group]) for group in sorted(by_group)]
    return found


cdef double agreement(
    Records records, list rows, const double[:] theta, const double[:] like, bint by_majority
) except? -1:
    """Return a number that is negative if the factor with these rows is to be turned."""
    cdef double value, product = 0, first_free = 0, largest = 0, votes = 0, free_votes = 0
    cdef bint has_free = False
    cdef const Row* row
    cdef int at
    for at in rows:
        row = records.rows + at
        value = theta[row.index]
        product += 0 if like is None else value * like[row.index]
        largest = value if fabs(value) > fabs(largest) else largest
        votes += (value > 0) - (value < 0)
        if row.status == FREE:
            first_free, has_free = first_free if has_free else value, True
            free_votes += (value > 0) - (value < 0)
    votes = free_votes if has_free else votes
    if by_majority and votes != 0:
        return votes
    if like is not None:
        return product
    return first_free if has_free else largest


cdef list entries_to_flip(table, int factor, group):
    """Return the entries that turn a factor in one or all groups, unless the model forbids it."""
    cdef Records records = table.records
    cdef unsigned char[::1] turns = np.zeros(records.n_rows, np.uint8)
    cdef tuple labels = table.label if table.constraints else None
    cdef set entries = set()
    cdef const Row* row
    cdef int at
    for at in range(records.n_rows):
        row = records.rows + at
        if (row.left == factor) != (row.other_variable == factor) and group in (None, row.group):
            turns[at] = True
            if row.index < 0:
                if row.value != 0:
                    return []
            elif row.lower != -row.upper or row.target != 0 or (labels and labels[at]):
                return []
            else:
                entries.add(row.index)
    for at in range(records.n_rows):
        row = records.rows + at
        if not turns[at] and row.index in entries:
            return []
        if row.base >= 0 and turns[at] != turns[row.base]:
            return []
    for one in table.differences:
        if len({turns[at] for at in one.rows}) > 1:
            return []
    return sorted(entries)
