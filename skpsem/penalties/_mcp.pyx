"""The minimax concave penalty (Zhang 2010)."""

import numpy as np

from skpsem.penalties._deltas import relaxing_deltas

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, concave


cdef class Mcp(PenaltyFunction):
    name = "mcp"
    formula = "lam |t| - t^2 / (2 delta) up to |t| = lam delta, then flat"
    delta_means = "a multiple of lam"
    lasso_delta = np.inf

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        return concave(lam, 0, lam * delta)

    def deltas(self, given, int count, double curvature, double unit):
        return relaxing_deltas(self, given, count, curvature)


FUNCTION = Mcp()
