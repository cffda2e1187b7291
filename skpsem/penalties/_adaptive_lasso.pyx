"""The adaptive lasso (Zou 2006)."""

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, convex


cdef class AdaptiveLasso(PenaltyFunction):
    name = "adaptive_lasso"
    formula = "lam |t| / |t0|, with t0 from a light ridge fit"
    is_adaptive = True

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        return convex(lam, 0)


FUNCTION = AdaptiveLasso()
