"""The likelihood of the outcomes given the covariates, at a cost that is linear in their number.

The RAM model has the outcomes and the factors. To it the covariates add a mean for each row, and
the loss is that of the rows' residuals r. A path from j to i moves a row's mean by a_i f_j, where
the *feature* f_j is the row's covariate, its constant, or its mean of the source j. With U = Z'W r,
K = Z'WZ and sums over the rows, the paths (i, j) and (k, l) add to the residuals' derivatives

    gradient                    -2 U_i f_j
    Fisher matrix                2 K[i, k] f_j f_l
    with a cell s (uv' + vu')    2 s (U_u K[v, i] + U_v K[u, i]) f_j
    the mean's own curvature    -2 (U_k f_j E[l, i] + U_i f_l E[j, k])
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from skpsem._linalg cimport axpy, copy, dot, fill, gemm
from skpsem.implied._kernels.ram cimport Ram
from skpsem.methods._kernels.incomplete cimport IncompleteLikelihood
from skpsem.moments.missing._patterns cimport Patterns


cdef class ConditionalLikelihood(IncompleteLikelihood):
    """`patterns` has room for the residuals. Products are with the complete rows' Fisher matrix.

    Parameters
    ----------
    moments : array of shape (n_outcomes, n_outcomes)
        The outcomes' covariances, against which a residual variance counts as vanishing.
    outcomes : array of shape (n_outcomes, n_rows)
    features : array of shape (n_given + n_sources, n_rows)
        The covariates and the constant, and room for the sources' means.
    paths : tuple (target, feature) of int arrays of shape (n_cells,)
        Each path's a_i as a column of Z, and its row of `features`; -1 for the other cells.
    """

    cdef const double[:, ::1] outcomes
    cdef const int[::1] target, feature
    cdef double[:, ::1] features, means, pulls, gathered, gram, crossed
    cdef double[::1] variances, squares
    cdef int[::1] slot, used
    cdef int n_rows, n_given, n_used

    def __init__(
        self, Ram ram, links, double share, moments, double baseline, Patterns patterns,
        bint by_pattern, outcomes, features, paths,
    ):
        IncompleteLikelihood.__init__(
            self, ram, links, share, moments, baseline, patterns, by_pattern
        )
        self.outcomes, self.features, (self.target, self.feature) = outcomes, features, paths
        self.n_rows, self.n_given = outcomes.shape[1], len(features) - ram.n_sources
        self.variances = np.diag(moments).copy()
        self.squares = np.einsum("ij,ij->i", features, features)
        self.means, self.pulls = np.zeros((2, ram.width + 1, self.n_rows))
        self.slot, self.used = np.zeros((2, len(features)), dtype=np.intc)
        self.make_room(1)

    @property
    def source_means(self):
        """The sources' means over the rows, at the last point."""
        return np.asarray(self.features[self.n_given:]) @ self.features[self.n_given - 1]

    cdef make_room(self, int n_features):
        self.gathered = np.empty((n_features, self.n_rows))
        self.gram = np.empty((n_features, n_features))
        self.crossed = np.empty((n_features, self.ram.width))

    cdef void spread_means(self, const double* cells, int n_features) noexcept nogil:
        """Sum the first features along their paths, and carry the sums on to the outcomes."""
        cdef int cell, n = self.n_rows, p = self.ram.n_observed, k = self.ram.n_sources
        cdef double* means = &self.means[0, 0]
        fill(<Py_ssize_t>(p + k) * n, 0, means)
        for cell in range(self.ram.n_cells):
            if cells[cell] != 0 and 0 <= self.feature[cell] < n_features:
                axpy(
                    n, cells[cell], &self.features[self.feature[cell], 0],
                    &self.means[self.target[cell], 0],
                )
        if k:
            gemm(
                True, False, p, n, k, 1, &self.ram.directions[0, 0], p, &self.means[p, 0], n,
                1, means, n,
            )

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef int i, row, n = self.n_rows, p = self.ram.n_observed, k = self.ram.n_sources
        cdef double value
        if not self.set_cells(theta):
            return INFINITY
        self.spread_means(&self.cells[0], self.n_given)
        if k:
            gemm(
                False, False, k, n, k, 1, &self.ram.effects[0, 0], k, &self.means[p, 0], n,
                0, &self.features[self.n_given, 0], n,
            )
        for i in range(p):
            self.moments[i, i] = self.variances[i]
            for row in range(n):
                self.patterns.rows[row, i] = self.outcomes[i, row] - self.means[i, row]
        value = IncompleteLikelihood.value(self, theta)
        # The residuals are differences, so the loss keeps more digits than a joint one would.
        self.magnitude = self.magnitude * sqrt(self.conditioning) + abs(value)
        return value

    cdef int add_gradient(self, double* out) except -1 nogil:
        cdef int p = self.ram.n_observed, z = self.ram.width
        IncompleteLikelihood.add_gradient(self, out)
        self.set_borders()
        gemm(
            True, True, z, self.n_rows, p, 1, &self.precision[0, 0], z,
            &self.patterns.rows[0, 0], p, 0, &self.pulls[0, 0], self.n_rows,
        )
        self.pull_features(self.pulls, -2, out)
        return 0

    cdef void pull_features(self, double[:, ::1] pulls, double scale, double* out) noexcept nogil:
        """Add, for each path, scale times the product of its target's pulls and its feature."""
        cdef int cell
        for cell in range(self.ram.n_cells):
            self.cell_work[cell] = 0 if self.feature[cell] < 0 else scale * dot(
                self.n_rows, &pulls[self.target[cell], 0], &self.features[self.feature[cell], 0]
            )
        self.pull(&self.cell_work[0], out)

    cdef int add_diagonal(self, double* out) except -1 nogil:
        cdef int cell, i, j
        IncompleteLikelihood.add_diagonal(self, out)
        for j in range(self.n_given, self.features.shape[0]):
            self.squares[j] = dot(self.n_rows, &self.features[j, 0], &self.features[j, 0])
        for cell in range(self.ram.n_cells):
            i, j = self.target[cell], self.feature[cell]
            self.cell_work[cell] = 0 if j < 0 else 2 * self.precision[i, i] * self.squares[j]
        self.pull(&self.cell_work[0], out)
        return 0

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        cdef int n = self.n_rows, p = self.ram.n_observed, z = self.ram.width
        IncompleteLikelihood.add_product(self, direction, False, out)
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        self.push(direction, &self.cell_work[0])
        self.spread_means(&self.cell_work[0], self.features.shape[0])
        if self.gathered.shape[0] < z:
            with gil:
                self.make_room(z)
        gemm(
            True, False, p + self.ram.n_sources, n, p, 1, &self.precision[0, 0], z,
            &self.means[0, 0], n, 0, &self.gathered[0, 0], n,
        )
        self.pull_features(self.gathered, 2, out)
        return 0

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int pattern, p = self.ram.n_observed, z = self.ram.width
        cdef double* k = &self.marginal[0, 0]
        IncompleteLikelihood.add_curvature(self, position, size, exact, out)
        self.gather()
        if self.n_used == 0:
            return 0
        if not self.by_pattern:
            self.add_rows(&self.precision[0, 0], 0, self.n_rows, exact, size, out)
            return 0
        for pattern in range(self.patterns.n_patterns):
            copy(p * z, &self.precision[0, 0], k)
            self.patterns.marginalize(pattern, k, z)
            self.ram.border(k)
            self.add_rows(
                k, self.patterns.first_row[pattern], self.patterns.first_row[pattern + 1], exact,
                size, out,
            )
        return 0

    cdef int gather(self) except -1 nogil:
        """Copy the features of the chosen links side by side, and note each one's slot."""
        cdef int link, j
        self.slot[:] = -1
        self.n_used = 0
        for link in range(self.n_chosen):
            j = self.feature[self.chosen_cell[link]]
            if j >= 0 and self.slot[j] < 0:
                self.slot[j], self.used[self.n_used] = self.n_used, j
                self.n_used += 1
        if self.n_used > self.gathered.shape[0]:
            with gil:
                self.make_room(min(2 * self.n_used, self.features.shape[0]))
        for j in range(self.n_used):
            copy(self.n_rows, &self.features[self.used[j], 0], &self.gathered[j, 0])
        return 0

    cdef void add_rows(
        self, const double* k, int start, int stop, bint exact, int size, double* out
    ) noexcept nogil:
        """Add the means' part of the curvature, for rows that share the K given."""
        cdef int a, b, cell, other, last = 0, m = self.n_used, n = self.n_rows, z = self.ram.width
        cdef const double* features = &self.gathered[0, start]
        cdef double* gram = &self.gram[0, 0]
        cdef double total
        gemm(False, True, m, m, stop - start, 1, features, n, features, n, 0, gram, m)
        if exact:
            gemm(
                False, True, m, z, stop - start, 1, features, n, &self.pulls[0, start], n,
                0, &self.crossed[0, 0], z,
            )
        for a in range(self.n_chosen):
            cell = self.chosen_cell[a]
            # Links of one parameter meet on the diagonal, in both orders.
            while last < self.n_chosen and self.chosen_row[last] <= self.chosen_row[a]:
                last += 1
            for b in range(last):
                other, total = self.chosen_cell[b], 0
                if self.feature[cell] >= 0 and self.feature[other] >= 0:
                    total = k[self.target[cell] * z + self.target[other]] * gram[
                        <Py_ssize_t>self.slot[self.feature[cell]] * m
                        + self.slot[self.feature[other]]
                    ]
                if exact:
                    total += self.with_residuals(k, cell, other)
                    total += self.with_residuals(k, other, cell)
                out[<Py_ssize_t>self.chosen_row[a] * size + self.chosen_row[b]] += (
                    2 * self.share * total
                )

    cdef inline double with_residuals(self, const double* k, int path, int cell) noexcept nogil:
        """Half the Hessian's terms in the residuals times the feature of `path`."""
        if self.feature[path] < 0:
            return 0
        cdef int i = self.target[path], u = self.ram.u[cell], v = self.ram.v[cell]
        cdef int p = self.ram.n_observed, z = self.ram.width
        cdef const double* crossed = &self.crossed[self.slot[self.feature[path]], 0]
        cdef double total = self.ram.half[cell] * (
            crossed[u] * k[v * z + i] + crossed[v] * k[u * z + i]
        )
        if self.feature[cell] >= self.n_given and i >= p:
            total -= crossed[u] * self.ram.effects[self.feature[cell] - self.n_given, i - p]
        return total
