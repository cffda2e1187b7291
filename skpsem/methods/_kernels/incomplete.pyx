"""The full-information likelihood of rows with gaps.

Its value and gradient are those of complete data at the expected moments of the E-step. Its
curvature is a sum over the patterns of gaps; that of complete data is a cheaper upper bound.
"""

import numpy as np

from libc.math cimport INFINITY

from skpsem._linalg cimport axpy, copy, gemm
from skpsem.moments.missing._patterns cimport Patterns
from skpsem.methods._kernels.likelihood cimport Likelihood
from skpsem.implied._kernels.ram cimport Ram


cdef class IncompleteLikelihood(Likelihood):
    """With `by_pattern`, the curvature is that of the observed data, not the upper bound."""

    def __init__(
        self, Ram ram, links, double share, moments, double baseline, Patterns patterns,
        bint by_pattern,
    ):
        cdef int p = ram.n_observed
        Likelihood.__init__(self, ram, links, share, moments, baseline)
        self.patterns, self.by_pattern = patterns, by_pattern
        self.marginal, self.spread = np.zeros((2, ram.width, ram.width))
        self.weighted = np.zeros((patterns.most_rows, p))

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef double log_det = self.invert(theta)
        if log_det == INFINITY:
            return INFINITY
        log_det += self.patterns.expect(&self.precision[0, 0], self.ram.width, &self.moments[0, 0])
        return self.share * (log_det + self.trace() - self.baseline)

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int pattern, n, p = self.ram.n_observed, z = self.ram.width
        cdef double* k = &self.marginal[0, 0]
        cdef double* spread = &self.spread[0, 0]
        cdef double* weighted = &self.weighted[0, 0]
        cdef double share
        if not self.by_pattern:
            return Likelihood.add_curvature(self, position, size, exact, out)

        self.choose(position)
        for pattern in range(self.patterns.n_patterns):
            share = self.patterns.share[pattern]
            copy(p * z, &self.precision[0, 0], k)
            self.patterns.marginalize(pattern, k, z)
            if exact:
                # A pattern adds the pair products of K and 2 Z'W S W Z - K.
                n = self.patterns.first_row[pattern + 1] - self.patterns.first_row[pattern]
                gemm(
                    False, False, n, p, p, 1,
                    &self.patterns.rows[self.patterns.first_row[pattern], 0], p, k, z,
                    0, weighted, p,
                )
                gemm(True, False, p, p, n, 2 / share, weighted, p, weighted, p, 0, spread, z)
                axpy(p * z, -1, k, spread)
                self.ram.border(spread)
            self.ram.border(k)
            self.add_pairs(k, spread if exact else k, share, size, out)
        if exact:
            self.add_pairs(self.second_order(), &self.residual[0, 0], 2, size, out)
        return 0
