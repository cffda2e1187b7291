"""What every penalty function provides, and the sum of such functions over the parameters."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc


cdef class PenaltyFunction:
    """A penalty rho(t) on the size t of a parameter, a group or a difference.

    A subclass gives `shape`, and `value` too unless it is piecewise quadratic. The proximal step
    and the distance to the subdifferential follow from the shape.
    """

    name = "none"
    formula = "0"  # for the docs
    is_piecewise_quadratic = True
    has_ridge = False  # a quadratic part, which lowers the degrees of freedom
    is_adaptive = False  # its weights are divided by the estimates of a pilot fit
    has_many_minima = False  # so that a path is walked from both of its ends
    delta_means = None  # functions can share a grid of delta if it means the same to them
    least_delta = 0.0
    lasso_delta = None  # the delta at which it is the lasso

    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil:
        """A piecewise quadratic with the penalty's slope and curvature at t."""
        return convex(0, 0)

    cdef double value(self, double lam, double delta, double t) noexcept nogil:
        cdef Shape shape = self.shape(lam, delta, t)
        return penalty_value(&shape, t)

    def slope_at_zero(self, double delta):
        """The slope per unit of lam, which turns a gradient into the lam that holds it at zero."""
        return self.shape(1, delta, 0).l1

    def deltas(self, given, int count, double curvature, double unit):
        """Return the hidden values that lead up to the grid of delta, and that grid.

        `given` is descending, or None for `count` automatic values. `curvature` is the loss's
        typical one, and `unit` the size of a parameter that is 1 on the standardized scale.
        """
        raise NotImplementedError

    def lam_range(self, double threshold, deltas):
        """The ends of the automatic grid, given the slope at which the first parameter enters."""
        slopes = [slope for delta in deltas if (slope := self.slope_at_zero(delta)) > 0]
        return threshold / min(slopes), threshold / min(slopes) / 100


cdef class Penalty:
    """The sum of weight * rho(scale * theta) over the parameters.

    Parameter q has the function `functions[kind[q]]`, the first of which is no penalty. A level
    is one (lam, delta) for each axis of the grid; q reads `axis[q]`, with lam times `level[q]`.
    The slope of a piecewise quadratic that levels off stops at `lasso_share[q]` of its first.
    """

    def __init__(self, functions, kind, axis, weight, scale, level, lasso_share):
        cdef PenaltyFunction function
        cdef int q
        self.functions, self.kind, self.axis = tuple(functions), kind, axis
        self.weight, self.scale, self.level, self.lasso_share = weight, scale, level, lasso_share
        self.n_parameters = len(kind)
        is_local = [not one.is_piecewise_quadratic for one in functions]
        self.is_local, self.has_local = bytes(is_local), any(is_local)
        self.shapes = <Shape*>PyMem_Malloc(self.n_parameters * sizeof(Shape))
        self.pointers = <PyObject**>PyMem_Malloc(len(functions) * sizeof(PyObject*))
        if self.shapes == NULL or self.pointers == NULL:
            raise MemoryError
        for at, function in enumerate(self.functions):
            self.pointers[at] = <PyObject*>function
        for q in range(self.n_parameters):
            self.shapes[q] = convex(0, 0)

    def __dealloc__(self):
        PyMem_Free(self.shapes)
        PyMem_Free(self.pointers)

    cdef void set_level(self, const double* lam, const double* delta) noexcept nogil:
        """Set the level. The two arrays must outlive its use."""
        cdef int q, last = -1
        self.lam, self.delta = lam, delta
        for q in range(self.n_parameters):
            if self.kind[q] == 0:  # it keeps the shape that it was given
                continue
            if last >= 0 and self.are_alike(q, last):
                self.shapes[q] = self.shapes[last]
            else:
                self.set_shape(q, 0)
                last = q

    cdef inline bint are_alike(self, int q, int r) noexcept nogil:
        return (
            self.kind[q] == self.kind[r] and self.axis[q] == self.axis[r]
            and self.weight[q] == self.weight[r] and self.scale[q] == self.scale[r]
            and self.level[q] == self.level[r] and self.lasso_share[q] == self.lasso_share[r]
        )

    cdef void set_shape(self, int q, double theta) noexcept nogil:
        cdef double scale = self.scale[q], lam = self.lam[self.axis[q]] * self.level[q]
        cdef Shape* shape = self.shapes + q
        if self.kind[q] == 0 or lam == 0:
            shape[0] = convex(0, 0)
            return
        shape[0] = (<PenaltyFunction>self.pointers[self.kind[q]]).shape(
            lam, self.delta[self.axis[q]], fabs(theta) * scale
        )
        shape.l1 *= self.weight[q] * scale
        shape.l2 *= self.weight[q] * scale * scale
        if shape.flat < INFINITY:
            shape.bend /= scale
            shape.flat /= scale
            shape.rest = self.lasso_share[q] * shape.l1
            shape.flat -= self.lasso_share[q] * (shape.flat - shape.bend)

    cdef void localize(self, const double* theta) noexcept nogil:
        """Move the shapes that only model their function to theta."""
        cdef int q
        for q in range(self.n_parameters if self.has_local else 0):
            if self.is_local[self.kind[q]]:
                self.set_shape(q, theta[q])

    cdef double term(self, int q, double theta) noexcept nogil:
        if not self.is_local[self.kind[q]]:
            return penalty_value(self.shapes + q, theta)
        return self.weight[q] * (<PenaltyFunction>self.pointers[self.kind[q]]).value(
            self.lam[self.axis[q]] * self.level[q], self.delta[self.axis[q]],
            fabs(theta) * self.scale[q],
        )

    cdef double total(self, const double* theta) noexcept nogil:
        cdef double total = 0
        cdef int q
        for q in range(self.n_parameters):
            if self.kind[q] != 0 and theta[q] != 0:
                total += (
                    self.term(q, theta[q]) if self.has_local
                    else penalty_value(self.shapes + q, theta[q])
                )
        return total

    cdef double total_at(self, const double* lam, const double* delta, const double* theta) \
            noexcept nogil:
        """The total at another level, which must be set again before any other use."""
        cdef int q
        self.lam, self.delta = lam, delta
        for q in range(self.n_parameters):
            if self.kind[q] != 0 and theta[q] != 0:  # the others cost nothing
                self.set_shape(q, 0)
        return self.total(theta)

    def evaluate(self, const double[::1] lam, const double[::1] delta, const double[::1] theta):
        """Return each term, its slope in |theta|, and its quadratic part's curvature."""
        cdef double[:, ::1] out = np.empty((3, self.n_parameters))
        cdef int q
        self.set_level(&lam[0], &delta[0])
        for q in range(self.n_parameters):
            if self.is_local[self.kind[q]]:
                self.set_shape(q, theta[q])
            out[0, q] = self.term(q, theta[q]) if theta[q] != 0 else 0
            out[1, q] = penalty_slope(self.shapes + q, theta[q])
            out[2, q] = 2 * self.shapes[q].l2
        return np.asarray(out)

    def totals(
        self, const double[:, ::1] lam, const double[:, ::1] delta, const double[:, ::1] theta
    ):
        """Return the penalty of each row of theta, at the same row's level."""
        cdef double[::1] out = np.empty(len(theta))
        cdef Py_ssize_t point
        for point in range(len(theta)):
            out[point] = self.total_at(&lam[point, 0], &delta[point, 0], &theta[point, 0])
        return np.asarray(out)
