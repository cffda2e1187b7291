"""Rough loadings for each factor, from the correlations of its indicators, and what follows."""

from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.linalg import lapack

from skpsem.optimize.starts._composites import estimate_composite
from skpsem.optimize.starts._regressions import rough_slopes
from skpsem.optimize.starts._varimax import varimax

from libc.math cimport fabs, isnan, sqrt

from skpsem._linalg cimport axpy, fill
from skpsem.model._records cimport COVARIANCE, FIXED, FREE, PATH, SCALE, Records, Row


cdef class RoughFactors:
    """Correlations and standard deviations of all variables, with factors as if observed.

    `loadings[i, f]` is a standardized loading. `is_unanchored` says that a factor has only
    penalized paths, so that it vanishes where the penalized parameters are zero.
    """

    cdef readonly object table, sd, correlation, loadings
    cdef readonly bint is_unanchored
    cdef double[::1] sds
    cdef double[:, ::1] correlations, standardized_loadings
    cdef Py_ssize_t p, size
    cdef Records records
    cdef const Row* rows
    cdef Py_ssize_t n_rows
    # By variable
    cdef const Py_ssize_t[:] main_group
    cdef double[::1] fixed_variance, n_parents
    cdef unsigned char[::1] is_exact

    def __init__(self, table, const double[:, :] cov):
        cdef Py_ssize_t i, j, p = len(table.observed), size = len(table.variables)
        self.table, self.p, self.size = table, p, size
        self.records, self.main_group = table.records, np.asarray(table.main_group, np.intp)
        self.rows, self.n_rows = self.records.rows, self.records.n_rows

        self.sds = self.sd = np.empty(size)
        self.correlations = self.correlation = np.zeros((size, size))
        self.standardized_loadings = self.loadings = np.zeros((size, size))
        self.fixed_variance, self.n_parents = np.zeros(size), np.zeros(size)
        self.is_exact = np.zeros(size, dtype=np.uint8)
        for i in range(size):
            self.sds[i], self.correlations[i, i] = sqrt(cov[i, i]) if i < p else 1, 1
        for i in range(p):
            for j in range(p):
                self.correlations[i, j] = cov[i, j] / (self.sds[i] * self.sds[j])
        self.note_fixed_variances()
        self.estimate_all(self.find_indicators())
        for composite, total, components in table.composites:
            if max(components) < p:
                estimate_composite(self, composite, total, np.array(components))

    cdef double fixed(self, Py_ssize_t row) noexcept:
        """The value that a row is fixed at or shrunk toward, or else zero."""
        return self.rows[row].fixed_value + self.rows[row].target

    cdef note_fixed_variances(self):
        cdef Py_ssize_t row, variable
        for row in range(self.n_rows):
            variable = self.rows[row].left
            if self.rows[row].is_variance and self.rows[row].group == self.main_group[variable]:
                self.fixed_variance[variable] = self.fixed(row)
                self.is_exact[variable] = self.rows[row].status == FIXED and self.fixed(row) == 0

    cdef dict find_indicators(self):
        """By factor, the rows of its loadings or else its paths: the anchors, if there are any."""
        cdef Py_ssize_t row, factor
        cdef dict indicators = {factor: [] for factor in range(self.p, self.size)}
        cdef list paths, anchors
        for row in range(self.n_rows):
            factor = self.rows[row].right
            if self.rows[row].kind != PATH or factor < self.p:
                continue
            if self.rows[row].group == self.main_group[factor]:
                if self.rows[row].index >= 0 or self.fixed(row) != 0:
                    indicators[factor].append(row)
        for factor, paths in indicators.items():
            paths = [row for row in paths if self.rows[row].is_loading] or paths
            anchors = [at for at in paths if not self.rows[at].is_penalized or self.rows[at].target]
            self.is_unanchored |= len(paths) > len(anchors) == 0
            indicators[factor] = anchors or paths
        return indicators

    cdef estimate_all(self, dict indicators):
        cdef Py_ssize_t row, child
        # Factors that nothing tells apart are extracted together and rotated.
        cdef dict alike = {}, children = {}
        for factor, rows in indicators.items():
            children[factor] = [self.rows[row].left for row in rows]
            is_plain = rows and not [row for row in rows if self.fixed(row) != 0]
            alike.setdefault(frozenset(children[factor]) if is_plain else factor, []).append(factor)
        leaders = {factors[0]: factors for factors in alike.values()}
        try:
            graph = {f: [c for c in found if c in children] for f, found in children.items()}
            order = list(TopologicalSorter(graph).static_order() if any(graph.values()) else graph)
        except CycleError:
            order = list(children)
        for leader in leaders:
            for child in children[leader]:
                self.n_parents[child] += 1
        for factor in order:
            if factor in leaders:
                self.estimate(leaders[factor], indicators[factor])

    cdef estimate(self, list factors, list rows):
        cdef Py_ssize_t i, at, factor, n = len(rows)
        for factor in factors:
            self.sds[factor] = sqrt(max(self.fixed_variance[factor], 0)) or 1
        if not n:
            return
        cdef Py_ssize_t[::1] items = np.empty(n, dtype=np.intp)
        cdef double[::1] marker = np.empty(n)
        for i in range(n):
            items[i] = self.rows[<Py_ssize_t>rows[i]].left
            marker[i] = self.fixed(rows[i]) / self.sds[items[i]]
        cdef double[:, ::1] with_items = self.correlation.take(items, 0)
        cdef double[:, :] loadings = principal_axes(with_items, items, len(factors))
        if n == 1 and self.is_exact[items[0]]:
            loadings[:, :] = 1
        for at, factor in enumerate(factors):
            orient(loadings[:, at], marker)
            self.set_loadings(factor, items, loadings[:, at], marker)
            self.set_correlations(factor, factors, items, loadings[:, at], with_items)

    cdef set_loadings(
        self, Py_ssize_t factor, Py_ssize_t[::1] items, double[:] column, double[::1] marker
    ):
        """Share each item among its factors, and scale the factor as its fixed loadings do."""
        cdef Py_ssize_t i
        cdef double shared, marker_size = 0, along_marker = 0, spread = 0
        for i in range(len(items)):
            shared = column[i] / sqrt(self.n_parents[items[i]])
            self.standardized_loadings[items[i], factor] = shared
            marker_size += marker[i] * marker[i]
            along_marker += shared * marker[i]
            spread += fabs(shared) * self.sds[items[i]]
        if not self.fixed_variance[factor] > 0:
            self.sds[factor] = (
                max(along_marker / marker_size, 0.05 / sqrt(marker_size))
                if marker_size
                else spread / len(items)
            )

    cdef set_correlations(
        self, Py_ssize_t factor, list alike, Py_ssize_t[::1] items, double[:] column,
        double[:, ::1] with_items,
    ):
        cdef double* with_all = &self.correlations[factor, 0]
        cdef double column_size = 0
        cdef Py_ssize_t i
        fill(self.size, 0, with_all)
        for i in range(len(items)):
            axpy(self.size, column[i], &with_items[i, 0], with_all)
            column_size += column[i] * column[i]
        for i in range(self.size):
            with_all[i] = within(with_all[i] / column_size, -0.9, 0.9)
        for i in range(len(items)):
            with_all[items[i]] = column[i]
        for i in alike:
            with_all[i] = i == factor
        for i in range(self.size):
            self.correlations[i, factor] = with_all[i]

    def standardized_values(self, const double[:] units):
        """Return each row's total on the standardized scale."""
        cdef double[:, ::1] slopes = self.slopes(units)
        cdef double[::1] unexplained = np.empty(self.size)
        cdef unsigned char[::1] is_apart = np.empty(self.size, dtype=np.uint8)
        cdef Py_ssize_t[::1] sources = np.empty(self.size, dtype=np.intp)
        cdef Py_ssize_t i, j, k, n_sources, row
        cdef double explained
        for i in range(self.size):
            n_sources, explained = 0, 0
            for j in range(self.size):
                sources[n_sources] = j
                n_sources += slopes[i, j] != 0
            for j in sources[:n_sources]:
                for k in sources[:n_sources]:
                    explained += slopes[i, j] * self.correlations[j, k] * slopes[i, k]
            unexplained[i], is_apart[i] = within(1 - explained, 0.1, 1), n_sources == 0
        # Factors that share indicators look more alike than they are.
        for i in range(self.size):
            for j in range(self.size if self.n_parents[i] > 1 else 0):
                is_apart[j] &= self.standardized_loadings[i, j] == 0

        result = np.zeros(self.n_rows)
        cdef double[::1] values = result
        for row in range(self.n_rows):
            i, j = self.rows[row].left, self.rows[row].right
            if self.rows[row].kind == PATH:
                values[row] = slopes[i, j]
            elif self.rows[row].kind != COVARIANCE:
                values[row] = self.rows[row].kind == SCALE
            elif i == j:
                values[row] = unexplained[i]
            elif is_apart[i] and is_apart[j] and self.rows[row].status == FREE:
                values[row] = 0.8 * self.correlations[i, j]
        return result

    cdef slopes(self, const double[:] units):
        """Return all standardized paths: loadings, regressions, and those with a given value."""
        slopes = self.loadings.copy()
        cdef double[:, ::1] cells = slopes
        cdef dict regressions = {}
        cdef list given = []
        cdef Py_ssize_t row, i, j
        for row in range(self.n_rows):
            i, j = self.rows[row].left, self.rows[row].right
            # Each path in the first group that has both of its variables
            if self.rows[row].kind != PATH:
                continue
            if self.rows[row].group == max(self.main_group[i], self.main_group[j]):
                if self.rows[row].status == FREE and not self.rows[row].is_loading:
                    regressions.setdefault(i, []).append(j)
                if not isnan(self.rows[row].value):
                    given.append(row)
        for i, predictors in regressions.items():
            if not slopes[i].any():
                slopes[i, predictors] = rough_slopes(self.correlation, i, predictors, self.p)
        for row in given:
            cells[self.rows[row].left, self.rows[row].right] = self.rows[row].value / units[row]
        return slopes


cdef inline double within(double value, double low, double high) noexcept:
    return low if value < low else high if value > high else value


cdef void orient(double[:] column, double[::1] marker) noexcept:
    """Give the loadings the sign of the fixed ones, or without any that of the large ones."""
    cdef double marker_size = 0, along_marker = 0, cubes = 0
    cdef Py_ssize_t i
    for i in range(len(column)):
        marker_size += marker[i] * marker[i]
        along_marker += column[i] * marker[i]
        cubes += column[i] * column[i] * column[i]
    if (along_marker if marker_size else cubes) < 0:
        for i in range(len(column)):
            column[i] = -column[i]


cdef principal_axes(double[:, ::1] with_items, Py_ssize_t[::1] items, Py_ssize_t n_factors):
    """Extract loadings from the items' correlations, with rough communalities on the diagonal."""
    cdef Py_ssize_t i, j, largest, n = len(items)
    matrix, loadings = np.zeros((n, n)), np.empty((n, n_factors))
    cdef double[:, :] axes, cells = matrix
    cdef double[:] sizes
    for i in range(n):
        for j in range(n):
            if i != j:
                cells[i, j] = with_items[i, items[j]]
                cells[j, j] = max(cells[j, j], fabs(cells[i, j]))
    if n == 1:
        cells[0, 0] = 0.5
    sizes, axes, _ = lapack.dsyevd(matrix)
    cells = loadings
    for j in range(n_factors):
        largest = n - 1 - j % n
        for i in range(n):
            cells[i, j] = axes[i, largest] * sqrt(max(sizes[largest], 0.1))
    if n_factors > 1:
        cells = loadings = varimax(loadings)
    for j in range(n_factors):
        for i in range(n):
            cells[i, j] = within(cells[i, j], -0.95, 0.95)
    return loadings
