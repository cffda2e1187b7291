"""The penalties, each as the shape that (lam, delta) gives it."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc


cdef Shape shape_of(int kind, double lam, double delta) noexcept nogil:
    cdef Shape shape = convex(lam, 0)
    if kind == NONE or lam == 0:
        return convex(0, 0)
    if kind == RIDGE:
        return convex(0, lam)
    if kind == ELASTIC_NET:
        return convex(lam * delta, lam * (1 - delta))
    if kind != LASSO and lam * delta < INFINITY:
        shape.bend, shape.flat = (lam if kind == SCAD else 0), lam * delta
    return shape


cdef class Penalty:
    """The sum of weight * rho(scale * theta) over the parameters.

    A level is one (lam, delta) for each axis of the grid; `axis` says which a parameter reads.
    """

    def __init__(self, kind, axis, weight, scale):
        self.kind, self.axis, self.weight, self.scale = kind, axis, weight, scale
        self.n_parameters = len(kind)
        self.shapes = <Shape*>PyMem_Malloc(self.n_parameters * sizeof(Shape))
        if self.shapes == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.shapes)

    cdef void set_level(self, const double* lam, const double* delta) noexcept nogil:
        cdef int q
        cdef double scale
        cdef Shape* shape
        for q in range(self.n_parameters):
            shape, scale = self.shapes + q, self.scale[q]
            shape[0] = shape_of(self.kind[q], lam[self.axis[q]], delta[self.axis[q]])
            shape.l1 *= self.weight[q] * scale
            shape.l2 *= self.weight[q] * scale * scale
            if shape.flat < INFINITY:
                shape.bend /= scale
                shape.flat /= scale

    cdef double total(self, const double* theta) noexcept nogil:
        cdef double total = 0
        cdef int q
        for q in range(self.n_parameters):
            if self.kind[q] != NONE and theta[q] != 0:
                total += penalty_value(self.shapes + q, theta[q])
        return total

    def evaluate(self, const double[::1] lam, const double[::1] delta, const double[::1] theta):
        """Each parameter's penalty, its slope in |theta|, and its quadratic part's curvature."""
        cdef double[:, ::1] out = np.empty((3, self.n_parameters))
        cdef int q
        self.set_level(&lam[0], &delta[0])
        for q in range(self.n_parameters):
            out[0, q] = penalty_value(self.shapes + q, theta[q]) if theta[q] != 0 else 0
            out[1, q] = penalty_slope(self.shapes + q, theta[q])
            out[2, q] = 2 * self.shapes[q].l2
        return np.asarray(out)

    def totals(
        self, const double[:, ::1] lam, const double[:, ::1] delta, const double[:, ::1] theta
    ):
        """The penalty of each row of theta, at the same row's level."""
        cdef double[::1] out = np.empty(len(theta))
        cdef Py_ssize_t point
        for point in range(len(theta)):
            self.set_level(&lam[point, 0], &delta[point, 0])
            out[point] = self.total(&theta[point, 0])
        return np.asarray(out)
