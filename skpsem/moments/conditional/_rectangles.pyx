"""The bivariate normal probability of a rectangle that differs from row to row, and its slopes.

`x` and `y` are of shape (2, n_rows), with the lower limits and then the upper ones. The
probability's derivative in the correlation is the density at the four corners (Plackett 1954), so
a search moves it from one correlation to the next by a short integral.
"""

import numpy as np

from libc.math cimport M_PI, M_SQRT1_2, asin, copysign, erfc, exp, fabs, log, sin, sqrt

cdef double INFINITE = 38  # a limit past which the density underflows
cdef double LARGEST_EXPONENT = 200
cdef enum:
    MOST_NODES = 10
# For an error near 1e-13: the nodes, by an interval's length over its distance from a correlation
# of 1, both as angles. A longer interval is split.
_RULES = [
    (reach, *np.polynomial.legendre.leggauss(n))
    for reach, n in ((0.002, 2), (0.02, 3), (0.1, 4), (0.3, 6), (0.6, 8), (1.2, MOST_NODES))
]


def advance(const double[:, ::1] x, const double[:, ::1] y, start, stop, double[::1] probability):
    """Turn the rows' probabilities at the correlation `start` into those at `stop`."""
    _integrate(x, y, asin(start), asin(stop), probability)


cdef _integrate(
    const double[:, ::1] x, const double[:, ::1] y, double start, double stop, double[::1] out
):
    cdef double of_product[MOST_NODES]
    cdef double of_squares[MOST_NODES]
    cdef double weight[MOST_NODES]
    cdef double half = (stop - start) / 2, sine, a, b, total
    cdef int i, j, k, n_nodes
    cdef Py_ssize_t row
    if half == 0:
        return
    reach = 2 * fabs(half) / (M_PI / 2 - max(fabs(start), fabs(stop)))
    rule = next((rule for rule in _RULES if reach <= rule[0]), None)
    if rule is None:
        _integrate(x, y, start, start + half, out)
        _integrate(x, y, start + half, stop, out)
        return
    n_nodes = len(rule[1])
    for k in range(n_nodes):
        sine = sin(start + half * (1 + rule[1][k]))
        of_product[k], of_squares[k] = sine / (1 - sine * sine), -0.5 / (1 - sine * sine)
        weight[k] = rule[2][k] * half / (2 * M_PI)
    with nogil:
        for row in range(x.shape[1]):
            for i in range(2):
                for j in range(2):
                    a, b, total = x[i, row], y[j, row], 0
                    if fabs(a) < INFINITE and fabs(b) < INFINITE:
                        for k in range(n_nodes):
                            total += weight[k] * exp(
                                of_product[k] * (a * b) + of_squares[k] * (a * a + b * b)
                            )
                    out[row] += total if i == j else -total


def correlation_slopes(
    const double[:, ::1] x, const double[:, ::1] y, double rho, const double[::1] log_probability
):
    """Return the first two derivatives of each row's log-probability in the correlation."""
    cdef double[:, ::1] out = np.empty((2, x.shape[1]))
    cdef double variance = (1 - rho) * (1 + rho), log_peak = -log(2 * M_PI * sqrt(variance))
    cdef double inverse = 1 / variance, a, b, distance, density, first, second
    cdef int i, j
    cdef Py_ssize_t row
    with nogil:
        for row in range(x.shape[1]):
            first = second = 0
            for i in range(2):
                for j in range(2):
                    a, b = x[i, row], y[j, row]
                    if fabs(a) < INFINITE and fabs(b) < INFINITE:
                        distance = (a * a + b * b - 2 * rho * a * b) * inverse
                        density = _ratio(log_peak - distance / 2, log_probability[row])
                        density = copysign(density, 0.5 - (i != j))
                        first += density
                        second += density * (rho + a * b - rho * distance) * inverse
            out[0, row], out[1, row] = first, second - first * first
    return np.asarray(out)


def limit_slopes(
    const double[:, ::1] x, const double[:, ::1] y, double rho, const double[::1] log_probability
):
    """Return the derivatives of each row's log-probability in the two limits of x."""
    cdef double[:, ::1] out = np.zeros((2, x.shape[1]))
    cdef double scale = M_SQRT1_2 / sqrt((1 - rho) * (1 + rho)), log_peak = -log(2 * M_PI) / 2
    cdef double a, low, high
    cdef int i
    cdef Py_ssize_t row
    with nogil:
        for row in range(x.shape[1]):
            for i in range(2):
                a = x[i, row]
                if fabs(a) < INFINITE:
                    low, high = (y[0, row] - rho * a) * scale, (y[1, row] - rho * a) * scale
                    if low + high < 0:  # a tail keeps its digits only on the right
                        low, high = -high, -low
                    out[i, row] = (i - 0.5) * (erfc(low) - erfc(high)) * _ratio(
                        log_peak - a * a / 2, log_probability[row]
                    )
    return np.asarray(out)


cdef inline double _ratio(double log_density, double log_probability) noexcept nogil:
    return exp(min(log_density - log_probability, LARGEST_EXPONENT))
