"""The log-sum penalty (Candès, Wakin and Boyd 2008)."""

import numpy as np

from skpsem.exceptions import OptionError

from libc.math cimport log1p

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, concave


cdef class LogSum(PenaltyFunction):
    name = "log_sum"
    formula = "lam ln(1 + |t| / delta)"
    is_piecewise_quadratic = False
    has_many_minima = True
    delta_means = "a finite size"

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        # The slope is lam / (delta + t) and falls at the rate lam / (delta + t)^2.
        return concave(lam * (delta + 2 * t) / (delta + t) ** 2, 0, delta + 2 * t)

    cdef double value(self, double lam, double delta, double t) noexcept nogil:
        return lam * log1p(t / delta)

    def deltas(self, given, int count, double curvature, double unit):
        if given is None:
            # From nearly the lasso, for parameters of the usual size, to nearly their count.
            return [], unit * np.geomspace(0.3, 0.01, count)
        if not 0 < given[len(given) - 1] <= given[0] < np.inf:
            raise OptionError(f"log_sum needs a finite delta > 0; got {given.tolist()}.")
        return [], given

    def lam_range(self, double threshold, deltas):
        return threshold * max(deltas), threshold * min(deltas) / 100


FUNCTION = LogSum()
