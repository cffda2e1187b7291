"""Rotation criteria (Browne 2001), and their minima by gradient projection (Jennrich 2001, 2002).

Loadings have one row for each factor here. With orthogonal factors' loadings A, a matrix T with
rows of unit length gives the loadings L = T'^-1 A and the correlations T T'.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, fmax, log, sqrt

from skpsem._linalg cimport axpy, copy, dot, fill, invert


cdef class Criterion:
    """A function of the loadings of `m` factors on `p` items."""

    cdef int m, p
    cdef double[::1] by_item, by_factor

    def __init__(self, int m, int p):
        self.m, self.p, self.by_item, self.by_factor = m, p, np.zeros(p), np.zeros(m)

    cdef double evaluate(self, const double* loadings, double* gradient) noexcept nogil:
        return 0

    cdef double sum_squares(self, const double* loadings) noexcept nogil:
        """Fill `by_item` and `by_factor` with the sums of squares, and return their total."""
        cdef int i, j, p = self.p
        cdef double total = 0
        fill(p, 0, &self.by_item[0])
        for j in range(self.m):
            self.by_factor[j] = dot(p, loadings + j * p, loadings + j * p)
            total += self.by_factor[j]
            for i in range(p):
                self.by_item[i] += loadings[j * p + i] * loadings[j * p + i]
        return total

    def values_and_gradients(self, const double[:, :, ::1] loadings):
        """Evaluate a stack of loadings."""
        cdef double[::1] values = np.empty(len(loadings))
        cdef double[:, :, ::1] gradients = np.empty((len(loadings), self.m, self.p))
        cdef Py_ssize_t k
        for k in range(len(loadings)):
            values[k] = self.evaluate(&loadings[k, 0, 0], &gradients[k, 0, 0])
        return np.asarray(values), np.asarray(gradients)


cdef class CrawfordFerguson(Criterion):
    """Products of squares: those within an item weigh 1 - kappa, those within a factor kappa."""

    cdef double kappa

    def __init__(self, int m, int p, double kappa):
        super().__init__(m, p)
        self.kappa = kappa

    cdef double evaluate(self, const double* loadings, double* gradient) noexcept nogil:
        cdef int i, j, p = self.p
        cdef double x, kappa = self.kappa
        self.sum_squares(loadings)
        for j in range(self.m):
            for i in range(p):
                x = loadings[j * p + i]
                gradient[j * p + i] = x * (
                    (1 - kappa) * self.by_item[i] + kappa * self.by_factor[j] - x * x
                )
        return dot(self.m * p, loadings, gradient) / 4


cdef class Oblimin(Criterion):
    """Products of two factors' squares, less `gamma` times those of their means."""

    cdef double gamma

    def __init__(self, int m, int p, double gamma):
        super().__init__(m, p)
        self.gamma = gamma

    cdef double evaluate(self, const double* loadings, double* gradient) noexcept nogil:
        cdef int i, j, p = self.p
        cdef double x, others, total = self.sum_squares(loadings)
        for j in range(self.m):
            others = self.gamma * (total - self.by_factor[j]) / p
            for i in range(p):
                x = loadings[j * p + i]
                gradient[j * p + i] = x * (self.by_item[i] - x * x - others)
        return dot(self.m * p, loadings, gradient) / 4


cdef class Geomin(Criterion):
    """The sum over the items of the geometric mean of the squares, each plus `epsilon`."""

    cdef double epsilon

    def __init__(self, int m, int p, double epsilon):
        super().__init__(m, p)
        self.epsilon = epsilon

    cdef double evaluate(self, const double* loadings, double* gradient) noexcept nogil:
        cdef int i, j, m = self.m, p = self.p
        cdef double x, product, logs, total = 0
        for i in range(p):
            product, logs = 1, 0
            for j in range(m):
                product *= loadings[j * p + i] * loadings[j * p + i] + self.epsilon
                if not 1e-100 < product < 1e100:  # logarithms are most of the cost
                    product, logs = 1, logs + log(product)
            self.by_item[i] = exp((logs + log(product)) / m)
            total += self.by_item[i]
        for j in range(m):
            for i in range(p):
                x = loadings[j * p + i]
                gradient[j * p + i] = 2 * x * self.by_item[i] / (m * (x * x + self.epsilon))
        return total


cdef class Target(Criterion):
    """The squared distance from the cells of `target` that are not NaN."""

    cdef const double[::1] target

    def __init__(self, target):
        super().__init__(*target.shape)
        self.target = target.flatten()

    cdef double evaluate(self, const double* loadings, double* gradient) noexcept nogil:
        cdef int i, size = self.m * self.p
        for i in range(size):
            gradient[i] = 2 * (loadings[i] - self.target[i])
            if self.target[i] != self.target[i]:
                gradient[i] = 0
        return dot(size, gradient, gradient) / 4


cdef class Bifactor(Criterion):
    """A criterion of all factors but the first (Jennrich and Bentler 2011)."""

    cdef Criterion others

    def __init__(self, Criterion others):
        super().__init__(others.m + 1, others.p)
        self.others = others

    cdef double evaluate(self, const double* loadings, double* gradient) noexcept nogil:
        fill(self.p, 0, gradient)
        return self.others.evaluate(loadings + self.p, gradient + self.p)


cdef class GradientProjection:
    """Minimize a criterion over the orthogonal or the oblique rotations of `unrotated`."""

    cdef Criterion criterion
    cdef const double[:, ::1] unrotated
    cdef double[:, ::1] loadings, gradient, inverse, products, slope, last_slope, trial
    cdef int m, p
    cdef bint is_orthogonal
    cdef double size  # of the gradient in T before its projection

    def __init__(self, Criterion criterion, unrotated, bint is_orthogonal):
        self.criterion, self.unrotated, self.is_orthogonal = criterion, unrotated, is_orthogonal
        self.m, self.p = m, p = criterion.m, criterion.p
        self.loadings, self.gradient = np.zeros((2, m, p))
        self.inverse, self.products, self.slope, self.last_slope, self.trial = np.zeros((5, m, m))

    def minimize(self, double[:, :, ::1] starts, double tol, int max_iter):
        """Move each T of a stack to a minimum. Return the values and the gradients' norms."""
        cdef double[::1] values = np.empty(len(starts)), norms = np.empty(len(starts))
        cdef Py_ssize_t k
        with nogil:
            for k in range(starts.shape[0]):
                values[k] = self.descend(&starts[k, 0, 0], tol, max_iter, &norms[k])
        return np.asarray(values), np.asarray(norms)

    cdef double descend(self, double* t, double tol, int max_iter, double* norm) noexcept nogil:
        cdef int _, n = self.m * self.m, n_iter = 0
        cdef double* slope = &self.slope[0, 0]
        cdef double* last = &self.last_slope[0, 0]
        cdef double* trial = &self.trial[0, 0]
        cdef double squares, curvature, new, step, value = self.evaluate(t)
        norm[0] = INFINITY
        if not value < INFINITY:
            return INFINITY
        self.project(t)
        step = 0.1 / fmax(self.size, 1e-300)
        while True:
            squares = dot(n, slope, slope)
            norm[0] = sqrt(squares) / fmax(self.size, 1)
            if sqrt(squares) <= tol * self.size or n_iter == max_iter:
                return value
            for _ in range(40):
                copy(n, t, trial)
                axpy(n, -step, slope, trial)
                self.retract(trial)
                new = self.evaluate(trial)
                # Near the minimum the fall is lost in rounding, and the gradient still guides.
                if new <= value - 1e-4 * step * squares + 1e-14 * fabs(value):
                    break
                step /= 2
            else:
                return value
            copy(n, trial, t)
            copy(n, slope, last)
            self.project(t)
            # The next step is that of Barzilai and Borwein (1988), and turns by a radian at most.
            axpy(n, -1, slope, last)
            curvature = dot(n, last, last) + dot(n, last, slope)
            step *= curvature / dot(n, last, last) if curvature > 0 else 2
            step = min(step, 1 / sqrt(dot(n, slope, slope) + 1e-300))
            value, n_iter = new, n_iter + 1

    cdef double evaluate(self, const double* t) noexcept nogil:
        cdef int j, k, m = self.m, p = self.p
        if self.is_orthogonal:
            for j in range(m):
                for k in range(m):
                    self.inverse[k, j] = t[j * m + k]
        else:
            copy(m * m, t, &self.products[0, 0])
            if not invert(&self.products[0, 0], m, &self.inverse[0, 0]):
                return INFINITY
        fill(m * p, 0, &self.loadings[0, 0])
        for j in range(m):
            for k in range(m):
                axpy(p, self.inverse[k, j], &self.unrotated[k, 0], &self.loadings[j, 0])
        return self.criterion.evaluate(&self.loadings[0, 0], &self.gradient[0, 0])

    cdef void project(self, const double* t) noexcept nogil:
        """Set `slope` to the gradient along the rotations, at the T that was last evaluated."""
        cdef int j, k, m = self.m
        cdef double* slope = &self.slope[0, 0]
        cdef double* products = &self.products[0, 0]
        for j in range(m):
            for k in range(m):
                products[j * m + k] = dot(self.p, &self.loadings[j, 0], &self.gradient[k, 0])
        self.size = sqrt(dot(m * m, products, products))
        if self.is_orthogonal:
            # The skew part of G L', times T.
            fill(m * m, 0, slope)
            for j in range(m):
                for k in range(m):
                    axpy(
                        m, (products[k * m + j] - products[j * m + k]) / 2, t + k * m, slope + j * m
                    )
            return
        # -L G' T'^-1, less each row's part along that row of T.
        for j in range(m):
            for k in range(m):
                slope[j * m + k] = -dot(m, products + j * m, &self.inverse[k, 0])
            axpy(m, -dot(m, slope + j * m, t + j * m), t + j * m, slope + j * m)

    cdef void retract(self, double* t) noexcept nogil:
        """Give the rows unit length, and make them orthogonal if they are to be."""
        cdef int j, k, m = self.m
        cdef double length
        for j in range(m):
            for k in range(j if self.is_orthogonal else 0):
                axpy(m, -dot(m, t + j * m, t + k * m), t + k * m, t + j * m)
            length = sqrt(dot(m, t + j * m, t + j * m))
            for k in range(m):
                t[j * m + k] /= length
