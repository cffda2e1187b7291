"""The smoothly clipped absolute deviation (Fan and Li 2001)."""

import numpy as np

from skpsem.penalties._deltas import relaxing_deltas

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, concave


cdef class Scad(PenaltyFunction):
    name = "scad"
    formula = "lam |t| up to lam, levelling off by lam delta"
    delta_means = "a multiple of lam"
    least_delta = 1.0
    lasso_delta = np.inf

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        return concave(lam, lam, lam * delta)

    def deltas(self, given, int count, double curvature, double unit):
        return relaxing_deltas(self, given, count, curvature)


FUNCTION = Scad()
