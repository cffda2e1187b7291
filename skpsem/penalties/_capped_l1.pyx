"""The capped lasso (Zhang 2010)."""

import numpy as np

from skpsem.exceptions import OptionError

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, convex


cdef class CappedL1(PenaltyFunction):
    name = "capped_l1"
    formula = "lam min(|t|, delta)"
    is_piecewise_quadratic = False  # its slope jumps, which a shape's cannot
    has_many_minima = True
    delta_means = "a size"
    lasso_delta = np.inf

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        return convex(lam if t < delta else 0, 0)

    cdef double value(self, double lam, double delta, double t) noexcept nogil:
        return lam * min(t, delta)

    def deltas(self, given, int count, double curvature, double unit):
        if given is None:
            return [], np.append(np.inf, unit * np.geomspace(0.2, 0.05, count - 1))
        if not given[len(given) - 1] > 0:
            raise OptionError(
                f"capped_l1 needs delta > 0, or inf for the lasso; got {given.tolist()}."
            )
        return [np.inf] * bool(given[0] < np.inf), given


FUNCTION = CappedL1()
