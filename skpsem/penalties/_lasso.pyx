"""The lasso (Tibshirani 1996)."""

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, convex


cdef class Lasso(PenaltyFunction):
    name = "lasso"
    formula = "lam |t|"

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        return convex(lam, 0)


FUNCTION = Lasso()
