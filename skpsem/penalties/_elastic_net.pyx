"""The elastic net (Zou and Hastie 2005)."""

import numpy as np

from skpsem.exceptions import OptionError

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, convex


cdef class ElasticNet(PenaltyFunction):
    name = "elastic_net"
    formula = "lam (delta |t| + (1 - delta) t^2)"
    has_ridge = True
    delta_means = "the lasso's share"
    lasso_delta = 1.0

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        return convex(lam * delta, lam * (1 - delta))

    def deltas(self, given, int count, double curvature, double unit):
        if given is not None and given[0] > 1:
            raise OptionError(f"The elastic net's delta must lie in [0, 1]; got {given[0]:g}.")
        return [], np.array([0.5]) if given is None else given


FUNCTION = ElasticNet()
