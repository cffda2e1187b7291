"""Gaussian conditioning on rows with gaps, one pattern of gaps at a time.

With W = Sigma^-1 and gaps M, a centred row's missing cells have the covariance W_MM^-1 and the
mean -W_MM^-1 W_MO x_O, and ln|Sigma_OO| = ln|Sigma| + ln|W_MM|. So a pattern costs a
factorization of the size of its gaps, not of its observed cells.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from skpsem._linalg cimport axpy, cholesky, cholesky_invert, cholesky_log_det, dot, fill, gemm

cdef double LEAST_PIVOT = 1e-6  # of a standard deviation; below it an inverse has few digits left


def centred_rows(const double[:, :] rows, missing, counts, const double[:] centre, double scale):
    """Return the rows of `MissingPatterns` about `centre`, over `scale`, and zero in their gaps."""
    cdef const unsigned char[:, :] is_gap = missing
    cdef const Py_ssize_t[:] sizes = np.asarray(counts, np.intp)
    cdef Py_ssize_t pattern, j, _, row = 0, p = rows.shape[1] - 1
    result = np.empty((rows.shape[0], p + 1))
    cdef double[:, ::1] centred = result
    with nogil:
        for pattern in range(sizes.shape[0]):
            for _ in range(sizes[pattern]):
                for j in range(p):
                    centred[row, j] = (rows[row, j] - rows[row, p] * centre[j]) / scale
                    if is_gap[pattern, j]:
                        centred[row, j] = 0
                centred[row, p] = rows[row, p] / scale
                row += 1
    return result


cdef class Patterns:
    """Centred rows, sorted by pattern. Their gaps are overwritten.

    Parameters
    ----------
    rows : array of shape (n_rows, n_columns)
    missing : bool array of shape (n_patterns, n_columns)
    counts : int array of shape (n_patterns,)
        The rows in each pattern.
    share : array of shape (n_patterns,)
        Each pattern's share of the sample. `expect` needs rows scaled so that their outer
        products sum to the second moments.
    """

    def __init__(self, rows, missing, counts, share):
        self.rows, self.share = rows, share
        self.n_patterns, self.n_columns = missing.shape
        self.most_rows = counts.max()
        cdef const unsigned char[:, :] is_gap = missing
        cdef const Py_ssize_t[:] sizes = np.asarray(counts, np.intp)
        cdef Py_ssize_t[::1] first_row = np.zeros(self.n_patterns + 1, np.intp)
        cdef Py_ssize_t[::1] first_gap = np.zeros(self.n_patterns + 1, np.intp)
        cdef int[::1] gaps = np.zeros(np.count_nonzero(missing) + 1, np.intc)
        cdef Py_ssize_t pattern, column, n_gaps = 0
        for pattern in range(self.n_patterns):
            for column in range(self.n_columns):
                gaps[n_gaps] = column
                n_gaps += is_gap[pattern, column] != 0
            first_row[pattern + 1] = first_row[pattern] + sizes[pattern]
            first_gap[pattern + 1] = n_gaps
        self.first_row, self.first_gap, self.gaps = first_row, first_gap, gaps
        self.block = np.zeros(self.n_columns ** 2)
        self.pull = np.zeros(self.n_columns)

    cdef double complete(self, int pattern, const double* precision, int ld) noexcept nogil:
        """Fill the pattern's gaps, leave W_MM^-1 in `block`, and return ln|W_MM|."""
        cdef int i, j, m = self.first_gap[pattern + 1] - self.first_gap[pattern]
        cdef const int* gaps = &self.gaps[self.first_gap[pattern]]
        cdef double* block = &self.block[0]
        cdef double* x
        cdef double log_det
        cdef Py_ssize_t row
        if m == 0:
            return 0
        for i in range(m):
            for j in range(i, m):
                block[i * m + j] = precision[gaps[i] * ld + gaps[j]]
        if not cholesky(block, m, m):
            return INFINITY
        log_det = cholesky_log_det(block, m, m)
        cholesky_invert(block, m, m)
        for row in range(self.first_row[pattern], self.first_row[pattern + 1]):
            x = &self.rows[row, 0]
            for i in range(m):
                x[gaps[i]] = 0
            for i in range(m):
                self.pull[i] = dot(self.n_columns, precision + gaps[i] * ld, x)
            for i in range(m):
                x[gaps[i]] = -dot(m, block + i * m, &self.pull[0])
        return log_det

    cdef double expect(self, const double* precision, int ld, double* moments) noexcept nogil:
        """The E-step: write the expected second moments S.

        Returns what the gaps add to tr(W S) + ln|Sigma| to make it the observed data's loss.
        """
        cdef int pattern, i, j, m, p = self.n_columns
        cdef const int* gaps
        cdef double total = 0, share
        cdef double* rows = &self.rows[0, 0]
        fill(p * p, 0, moments)
        for pattern in range(self.n_patterns):
            m = self.first_gap[pattern + 1] - self.first_gap[pattern]
            gaps, share = &self.gaps[self.first_gap[pattern]], self.share[pattern]
            total += share * (self.complete(pattern, precision, ld) - m)
            for i in range(m):
                for j in range(m):
                    moments[gaps[i] * p + gaps[j]] += share * self.block[i * m + j]
        gemm(True, False, p, p, self.rows.shape[0], 1, rows, p, rows, p, 1, moments, p)
        return total

    cdef void marginalize(self, int pattern, double* precision, int ld) noexcept nogil:
        """Turn W into the inverse of Sigma_OO, with zeros at the gaps."""
        cdef int i, gap, p = self.n_columns
        cdef Py_ssize_t at
        cdef double* row
        for at in range(self.first_gap[pattern], self.first_gap[pattern + 1]):
            gap = self.gaps[at]
            row = precision + gap * ld
            for i in range(p):
                if i != gap:
                    axpy(p, -precision[i * ld + gap] / row[gap], row, precision + i * ld)
                    precision[i * ld + gap] = 0
            fill(p, 0, row)

    def em_step(self, moments):
        """The next second moments, and the loss at these: infinite unless they are definite."""
        cdef int i, p = self.n_columns
        cdef double[:, ::1] matrix = np.array(moments, order="C")
        cdef double* cells = &matrix[0, 0]
        cdef double loss, least_variance = INFINITY
        for i in range(p):
            least_variance = min(least_variance, matrix[i, i])
        result = np.empty((p, p))
        cdef double[:, ::1] expected = result
        cdef bint is_definite
        with nogil:
            is_definite = cholesky(cells, p, p)
            for i in range(p):
                is_definite &= matrix[i, i] > LEAST_PIVOT * sqrt(least_variance)
            if is_definite:
                loss = cholesky_log_det(cells, p, p)
                cholesky_invert(cells, p, p)
                loss += self.expect(cells, p, &expected[0, 0])
                loss += dot(p * p, cells, &expected[0, 0])
        return (result, loss) if is_definite else (moments, INFINITY)

    def fill_gaps(self, const double[:, ::1] precision):
        """Fill every gap with its conditional mean, and return each pattern's ln|W_MM|."""
        cdef double[::1] log_det = np.empty(self.n_patterns)
        cdef int pattern
        with nogil:
            for pattern in range(self.n_patterns):
                log_det[pattern] = self.complete(pattern, &precision[0, 0], self.n_columns)
        return np.asarray(log_det)

    def marginal_precisions(self, precision, int start, int stop):
        """The inverse of Sigma_OO for a range of patterns, with zeros at the gaps."""
        cdef double[:, :, ::1] out = np.tile(precision, (stop - start, 1, 1))
        cdef int pattern
        with nogil:
            for pattern in range(start, stop):
                self.marginalize(pattern, &out[pattern - start, 0, 0], self.n_columns)
        return np.asarray(out)
