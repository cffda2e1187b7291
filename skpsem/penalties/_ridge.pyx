"""The ridge penalty (Hoerl and Kennard 1970)."""

from skpsem.penalties._kernel cimport PenaltyFunction, Shape, convex


cdef class Ridge(PenaltyFunction):
    name = "ridge"
    formula = "lam t^2"
    has_ridge = True

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        return convex(0, lam)


FUNCTION = Ridge()
