"""The E-step for clusters with gaps: the sums by size that they are expected to have without any.

About the model's means, a cluster's distance is sum_i y_i'W y_i + d'(Omega - n W)d, where W is the
precision within clusters, d the cluster's mean and Omega the precision of that. The first part
fills each row as if it were alone, with a covariance B_i. The second then moves d in the few
columns that have a gap, where the first leaves it the covariance H = sum_i B_i / n^2.
"""

import numpy as np

from libc.math cimport INFINITY

from skpsem._linalg cimport axpy, cholesky, cholesky_invert, cholesky_log_det, copy, dot, fill


def _ragged(marks):
    """Return the marked columns of each row after each other, and where each row's begin."""
    first = np.append(0, np.cumsum(marks.sum(axis=1)))
    return np.append(np.nonzero(marks)[1], 0).astype(np.intc), first.astype(np.intc)


cdef class ClusterGaps:
    """`sizes` are the distinct ones, in order. The model's means are less `shift`.

    It holds work space, so each thread needs its own.
    """

    def __init__(self, cells, has_within, sizes, shift):
        is_gap = has_within & ~cells.patterns
        self.p, self.n_terms = len(has_within), len(sizes) + 1
        self.gaps, self.first_gap = _ragged(is_gap)
        self.first_inverse = np.append(0, np.cumsum(is_gap.sum(axis=1) ** 2)).astype(np.intc)
        self.pattern = cells.pattern.astype(np.intc)
        self.first_cell = cells.by_cluster.indptr.astype(np.intc)
        self.term = (1 + sizes.searchsorted(cells.sizes)).astype(np.intc)
        # The columns within clusters come first among a cluster's unknown means.
        in_rows = cells.census @ (1.0 * is_gap) > 0
        in_own = np.isnan(cells.own) & ~has_within
        columns, self.first_unknown = _ragged(np.hstack([in_rows, in_own]))
        self.unknown = (columns % self.p).astype(np.intc)
        self.n_within = in_rows.sum(axis=1).astype(np.intc)
        self.count, self.weight, self.sizes = cells.count, cells.weight, cells.sizes
        self.totals, self.distinct, self.has_within = cells.totals, sizes, 1.0 * has_within
        self.is_observed = np.ascontiguousarray(cells.patterns, dtype=float)
        self.values = np.ascontiguousarray(cells.mean - shift)
        self.own = np.ascontiguousarray(cells.own - shift)
        self.scatter = np.ascontiguousarray(cells.scatter)
        self.whole_scatter = np.asarray(self.scatter).sum(axis=0)
        self.has_scatter = cells.scatter.any(axis=(1, 2)).view(np.uint8)
        self.inverses = np.zeros(self.first_inverse[len(is_gap)] + 1)
        self.misfit, self.step, self.pull, self.small = np.zeros((4, self.p))
        self.filled = np.zeros((np.diff(self.first_cell).max(), self.p))
        self.padded, self.prior, self.posterior, self.left, self.right = np.zeros(
            (5, self.p, self.p)
        )

    def expected(self, const double[::1] mean, const double[:, :, ::1] precisions):
        """Return what `expect` does, and its sums."""
        cdef double[:, :, ::1] sums = np.zeros((self.n_terms, self.p + 1, self.p))
        return self.expect(&mean[0], &precisions[0, 0, 0], &sums[0, 0, 0]), np.asarray(sums)

    cdef double expect(self, const double* mean, const double* precisions, double* sums) \
            noexcept nogil:
        """Fill `sums`, and return the deviance less that of complete clusters with those sums.

        Both arrays begin with the term within clusters, and go on by size. A term's sums are the
        cross-products about `mean`, with the sum of the clusters' d below them.
        """
        cdef int i, j, cluster, n_unknown, p = self.p
        cdef const int* unknown
        cdef double* own
        cdef double* d = &self.misfit[0]
        cdef double* spread = &self.posterior[0, 0]
        cdef double weight, total = 0
        fill(self.n_terms * (p + 1) * p, 0, sums)
        copy(p * p, &self.whole_scatter[0, 0], sums)
        for i in range(self.totals.shape[0]):
            total += self.add_pattern(i, precisions, sums)
        for cluster in range(self.weight.shape[0]):
            weight = self.weight[cluster]
            own = sums + self.term[cluster] * (p + 1) * p
            self.fill_rows(cluster, mean, precisions)
            total += weight * self.solve(
                cluster, precisions, precisions + self.term[cluster] * p * p
            )
            if total == INFINITY:
                return INFINITY
            self.add_rows(cluster, sums)
            unknown = &self.unknown[self.first_unknown[cluster]]
            n_unknown = self.first_unknown[cluster + 1] - self.first_unknown[cluster]
            for i in range(p):
                axpy(p, weight * d[i], d, own + i * p)
            axpy(p, weight, d, own + p * p)
            for i in range(n_unknown):
                for j in range(n_unknown):
                    own[unknown[i] * p + unknown[j]] += weight * spread[i * n_unknown + j]

        # So far the rows' products are about the model's means, and not about their clusters'.
        for i in range(1, self.n_terms):
            axpy(p * p, -self.distinct[i - 1], sums + i * (p + 1) * p, sums)
        for i in range(p):
            for j in range(p):
                sums[i * p + j] *= self.has_within[i] * self.has_within[j]
        return total

    cdef double add_pattern(self, int pattern, const double* w, double* within) noexcept nogil:
        """Keep the pattern's B, add what its rows have apart from their cells, and return ln|B^-1|.

        The result is less the number of gaps, and summed over the rows.
        """
        cdef int i, j, p = self.p, m = self.first_gap[pattern + 1] - self.first_gap[pattern]
        cdef const int* gaps = &self.gaps[self.first_gap[pattern]]
        cdef double* inverse = &self.inverses[self.first_inverse[pattern]]
        cdef double log_det
        for i in range(m):
            for j in range(m):
                inverse[i * m + j] = w[gaps[i] * p + gaps[j]]
        if not cholesky(inverse, m, m):
            return INFINITY
        log_det = cholesky_log_det(inverse, m, m)
        cholesky_invert(inverse, m, m)
        for i in range(m):
            for j in range(m):
                within[gaps[i] * p + gaps[j]] += self.totals[pattern] * inverse[i * m + j]
        if self.has_scatter[pattern]:
            # `left` has the gaps' regressions on the other columns, and `right` their products.
            fill(m * p, 0, &self.left[0, 0])
            for i in range(m):
                for j in range(m):
                    axpy(p, -inverse[i * m + j], w + gaps[j] * p, &self.left[i, 0])
                for j in range(p):
                    self.right[i, j] = dot(p, &self.left[i, 0], &self.scatter[pattern, j, 0])
                    within[gaps[i] * p + j] += self.right[i, j]
                    within[j * p + gaps[i]] += self.right[i, j]
            for i in range(m):
                for j in range(m):
                    within[gaps[i] * p + gaps[j]] += dot(p, &self.left[i, 0], &self.right[j, 0])
        return self.totals[pattern] * (log_det - m)

    cdef void fill_rows(self, int cluster, const double* mean, const double* w) noexcept nogil:
        """Fill each cell as if it were alone. Put their mean in `misfit`, and H in `padded`."""
        cdef int i, j, m, cell, pattern, p = self.p
        cdef const int* gaps
        cdef const int* unknown = &self.unknown[self.first_unknown[cluster]]
        cdef const double* inverse
        cdef double* y
        cdef double share
        for i in range(self.n_within[cluster]):
            for j in range(self.n_within[cluster]):
                self.padded[unknown[i], unknown[j]] = 0
        for i in range(p):
            share = self.own[cluster, i]
            self.misfit[i] = share - mean[i] if share == share else 0
        for cell in range(self.first_cell[cluster], self.first_cell[cluster + 1]):
            pattern, share = self.pattern[cell], self.count[cell] / self.sizes[cluster]
            m = self.first_gap[pattern + 1] - self.first_gap[pattern]
            gaps = &self.gaps[self.first_gap[pattern]]
            inverse = &self.inverses[self.first_inverse[pattern]]
            y = &self.filled[cell - self.first_cell[cluster], 0]
            for i in range(p):
                y[i] = (self.values[cell, i] - mean[i]) * self.is_observed[pattern, i]
            for i in range(m):
                self.small[i] = dot(p, w + gaps[i] * p, y)
            for i in range(m):
                y[gaps[i]] = -dot(m, inverse + i * m, &self.small[0])
                for j in range(m):
                    self.padded[gaps[i], gaps[j]] += (
                        inverse[i * m + j] * share / self.sizes[cluster]
                    )
            axpy(p, share, y, &self.misfit[0])

    cdef double solve(self, int cluster, const double* w, const double* precision) noexcept nogil:
        """Move `misfit` to its expectation, and put its covariance S in `posterior`.

        Row i then moves by B_i `pull`, and its covariance is B_i + B_i `padded` B_i. Return what
        the cluster adds to the log determinant of its gaps' precision, less its own gaps.
        """
        cdef int i, j, p = self.p, k = self.n_within[cluster]
        cdef int n = self.first_unknown[cluster + 1] - self.first_unknown[cluster]
        cdef const int* unknown = &self.unknown[self.first_unknown[cluster]]
        cdef double* prior = &self.prior[0, 0]
        cdef double* spread = &self.posterior[0, 0]
        cdef double* d = &self.misfit[0]
        cdef double log_det, size = self.sizes[cluster]
        for i in range(k):
            for j in range(k):
                prior[i * k + j] = self.padded[unknown[i], unknown[j]]
        if not cholesky(prior, k, k):
            return INFINITY
        log_det = cholesky_log_det(prior, k, k)
        cholesky_invert(prior, k, k)
        for i in range(n):
            self.small[i] = (
                size * dot(p, w + unknown[i] * p, d) - dot(p, precision + unknown[i] * p, d)
            )
            for j in range(n):
                spread[i * n + j] = (
                    precision[unknown[i] * p + unknown[j]] - size * w[unknown[i] * p + unknown[j]]
                    + (prior[i * k + j] if i < k and j < k else 0)
                )
        if not cholesky(spread, n, n):
            return INFINITY
        log_det += cholesky_log_det(spread, n, n)
        cholesky_invert(spread, n, n)
        for i in range(n):
            self.step[i] = dot(n, spread + i * n, &self.small[0])
            d[unknown[i]] += self.step[i]

        for i in range(k):
            self.pull[unknown[i]] = dot(k, prior + i * k, &self.step[0]) / size
            for j in range(k):
                self.small[j] = dot(k, prior + i * k, spread + j * n)
            for j in range(k):
                self.padded[unknown[i], unknown[j]] = (
                    dot(k, &self.small[0], prior + j * k) - prior[i * k + j]
                ) / (size * size)
        return log_det - (n - k)

    cdef void add_rows(self, int cluster, double* within) noexcept nogil:
        """Add the expected cross-products of the cluster's cells."""
        cdef int i, j, a, m, cell, pattern, p = self.p
        cdef const int* gaps
        cdef const double* inverse
        cdef double* y
        cdef double weight
        for cell in range(self.first_cell[cluster], self.first_cell[cluster + 1]):
            pattern, weight = self.pattern[cell], self.count[cell] * self.weight[cluster]
            m = self.first_gap[pattern + 1] - self.first_gap[pattern]
            gaps = &self.gaps[self.first_gap[pattern]]
            inverse = &self.inverses[self.first_inverse[pattern]]
            y = &self.filled[cell - self.first_cell[cluster], 0]
            for i in range(m):
                fill(m, 0, &self.small[0])
                for a in range(m):
                    y[gaps[i]] += inverse[i * m + a] * self.pull[gaps[a]]
                    for j in range(m):
                        self.small[j] += inverse[i * m + a] * self.padded[gaps[a], gaps[j]]
                for j in range(m):
                    within[gaps[i] * p + gaps[j]] += (
                        weight * dot(m, &self.small[0], inverse + j * m)
                    )
            for i in range(p):
                axpy(p, weight * y[i], y, within + i * p)
