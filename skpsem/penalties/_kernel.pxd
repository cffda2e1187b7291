# The solvers see a penalty as a piecewise quadratic in t = |theta|: its `Shape`. That is the
# penalty itself for most, and for the others a model of it around the current t.

from cpython.ref cimport PyObject
from libc.math cimport INFINITY, copysign, fabs


cdef struct Shape:
    # The slope is l1 + 2 l2 t up to t = bend, falls in a line to `rest` at t = flat, and stays
    # there. A penalty that bends has l2 = 0.
    double l1
    double l2
    double bend
    double flat
    double rest


cdef inline Shape convex(double l1, double l2) noexcept nogil:
    cdef Shape shape
    shape.l1, shape.l2, shape.bend, shape.flat, shape.rest = l1, l2, INFINITY, INFINITY, 0
    return shape


cdef inline double penalty_value(const Shape* shape, double theta) noexcept nogil:
    cdef double t = fabs(theta)
    if t <= shape.bend:
        return (shape.l1 + shape.l2 * t) * t
    if t < shape.flat:
        return shape.l1 * t - concavity(shape) * (t - shape.bend) ** 2 / 2
    return (shape.l1 - shape.rest) * (shape.flat + shape.bend) / 2 + shape.rest * t


cdef inline double penalty_slope(const Shape* shape, double theta) noexcept nogil:
    """The derivative with respect to |theta|."""
    cdef double t = fabs(theta)
    if t <= shape.bend:
        return shape.l1 + 2 * shape.l2 * t
    return shape.rest + concavity(shape) * (shape.flat - t) if t < shape.flat else shape.rest


cdef inline double concavity(const Shape* shape) noexcept nogil:
    return (shape.l1 - shape.rest) / (shape.flat - shape.bend) if shape.flat < INFINITY else 0


cdef inline double penalty_curvature(const Shape* shape, double theta) noexcept nogil:
    cdef double t = fabs(theta)
    if t <= shape.bend:
        return 2 * shape.l2
    return -concavity(shape) if t < shape.flat else 0


cdef inline int penalty_piece(const Shape* shape, double theta) noexcept nogil:
    """A number for the stretch on which the penalty is one quadratic; 0 at the kink."""
    cdef double t = fabs(theta)
    cdef int piece = 1 + (t > shape.bend) + (t >= shape.flat)
    if shape.l1 == 0:
        return 1
    return 0 if t == 0 else (piece if theta > 0 else -piece)


cdef inline double penalty_minimizer(
    const Shape* shape, double h, double pull, double start
) noexcept nogil:
    """Minimize h x^2 / 2 - pull x + penalty(x). Of two minima, the one downhill from `start`."""
    cdef double size = fabs(pull), outer = (size - shape.rest) / h
    cdef double inner = max(size - shape.l1, 0) / (h + 2 * shape.l2)
    cdef double level  # where the slope is zero on the concave piece
    if inner <= shape.bend and outer < shape.flat:
        return copysign(inner, pull) if inner > 0 else 0
    if inner > shape.bend and outer >= shape.flat:
        return copysign(outer, pull)
    level = (size - shape.rest - concavity(shape) * shape.flat) / (h - concavity(shape))
    if inner > shape.bend:
        return copysign(level, pull)
    if start * pull > 0 and fabs(start) > level:
        return copysign(outer, pull)
    return copysign(inner, pull) if inner > 0 else 0


cdef inline double violation(
    const Shape* shape, double theta, double gradient, double lower, double upper
) noexcept nogil:
    """The steepest rate at which the objective falls when theta moves within its bounds."""
    cdef double slope = penalty_slope(shape, theta), worst = 0
    if lower < theta < upper:  # the usual case, without a branch on the signs
        if theta == 0:
            return max(fabs(gradient) - slope, 0)
        return fabs(gradient + copysign(1, theta) * slope)
    if theta < upper:
        worst = -gradient - (slope if theta >= 0 else -slope)
    if theta > lower:
        worst = max(worst, gradient - (slope if theta <= 0 else -slope))
    return max(worst, 0)


cdef inline Shape concave(double l1, double bend, double flat) noexcept nogil:
    cdef Shape shape = convex(l1, 0)
    if flat < INFINITY:
        shape.bend, shape.flat = bend, flat
    return shape


cdef class PenaltyFunction:
    cdef Shape shape(self, double lam, double delta, double t) noexcept nogil
    cdef double value(self, double lam, double delta, double t) noexcept nogil


cdef class Penalty:
    cdef int n_parameters
    cdef tuple functions
    cdef PyObject** pointers
    cdef const int[::1] kind, axis
    cdef const double[::1] weight, scale, level, lasso_share
    cdef const unsigned char[::1] is_local
    cdef bint has_local
    cdef const double* lam
    cdef const double* delta
    cdef Shape* shapes

    cdef void set_level(self, const double* lam, const double* delta) noexcept nogil
    cdef inline bint are_alike(self, int q, int r) noexcept nogil
    cdef void set_shape(self, int q, double theta) noexcept nogil
    cdef void localize(self, const double* theta) noexcept nogil
    cdef double term(self, int q, double theta) noexcept nogil
    cdef double total(self, const double* theta) noexcept nogil
    cdef double total_at(self, const double* lam, const double* delta, const double* theta) \
        noexcept nogil
