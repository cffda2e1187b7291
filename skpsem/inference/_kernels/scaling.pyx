"""The scale on which the parameters' curvatures are compared."""

import numpy as np

from libc.math cimport sqrt

cdef double NO_CURVATURE = 1e-14  # of the typical one: rounding error


def unit_diagonal_scale(const double[:] diagonal, const double[:] unit):
    """Return each parameter's step that has a curvature of 1."""
    cdef Py_ssize_t at, n = unit.shape[0]
    scale = np.empty(n)
    cdef double[::1] out = scale
    cdef double typical, own
    for at in range(n):
        out[at] = diagonal[at] * (unit[at] * unit[at])
    scale.sort()
    typical = (out[(n - 1) // 2] + out[n // 2]) / 2 if n else 1  # the median
    for at in range(n):
        own = diagonal[at] * (unit[at] * unit[at])
        # Scaling up a parameter that hardly matters would hide that it does not.
        out[at] = unit[at] / sqrt(own if own > NO_CURVATURE * typical else (typical or 1))
    return scale
