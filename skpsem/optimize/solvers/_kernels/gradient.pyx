"""Proximal gradient descent, with the step lengths of Barzilai and Borwein (1988)."""

import numpy as np

from libc.math cimport INFINITY

from skpsem._linalg cimport copy, fill
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport (
    Penalty, Shape, concavity, convex, penalty_minimizer, penalty_slope,
)
from skpsem.optimize.solvers._kernels.solver cimport Solver

cdef enum:
    MAX_HALVINGS = 50
    N_VALUES = 10  # a step must improve on the worst of this many objectives
    N_RATES = 5


cdef class GradientDescent(Solver):
    """The curvature is `rate` times a fixed diagonal, which frees the steps of the units."""

    cdef double rate, threshold
    cdef double[::1] metric, last_theta, last_gradient, values, rates

    def __init__(self, Objective objective, Penalty penalty, box, double tol, int max_iter):
        Solver.__init__(self, objective, penalty, box, tol, max_iter)
        self.metric, self.last_theta, self.last_gradient = np.zeros((3, self.n_parameters + 1))
        self.values, self.rates = np.zeros(N_VALUES), np.zeros(N_RATES)

    cdef int begin(self) except -1 nogil:
        cdef int q
        self.objective.fill_diagonal(&self.metric[0])
        for q in range(self.n_parameters):
            self.metric[q] = max(self.metric[q], 0.01 * self.typical_curvature[q])
        self.rate, self.threshold = 2, 0.5
        fill(N_VALUES, -INFINITY, &self.values[0])
        fill(N_RATES, 0, &self.rates[0])
        return 0

    cdef int iterate(self) except -1 nogil:
        if self.n_iter == 1:
            self.begin()
        copy(self.n_parameters, &self.theta[0], &self.last_theta[0])
        copy(self.n_parameters, &self.gradient[0], &self.last_gradient[0])
        self.aim()
        if not self.descend():
            return False
        self.set_rate()
        return True

    cdef void aim(self) noexcept nogil:
        cdef int q
        cdef double h, best
        cdef Shape shape
        for q in range(self.n_parameters):
            shape, h = self.penalty.shapes[q], self.rate * self.metric[q]
            # A long step on a concave penalty could leap the ridge between two minima.
            if concavity(&shape) > 0:
                shape = convex(penalty_slope(&shape, self.theta[q]), 0)
            best = penalty_minimizer(&shape, h, h * self.theta[q] - self.gradient[q], self.theta[q])
            self.target[q] = min(max(best, self.lower[q]), self.upper[q])

    cdef int descend(self) except -1 nogil:
        """Search, and let the objective rise for a while (Grippo, Lampariello and Lucidi 1986)."""
        cdef int i
        cdef double loss = self.loss, penalty = self.penalty.total(&self.theta[0])
        self.values[self.n_iter % N_VALUES] = loss + penalty
        # `search` compares with `loss`, so raising that lets it accept a worse point.
        for i in range(N_VALUES):
            self.loss = max(self.loss, self.values[i] - penalty)
        if self.search(MAX_HALVINGS) > 0:
            return True
        self.loss = loss
        return False

    cdef void set_rate(self) noexcept nogil:
        """Take short steps until the gradient nears an eigenvector, and then a long one."""
        cdef int q
        cdef double s, y, ss = 0, sy = 0, yy = 0
        for q in range(self.n_parameters):
            s, y = self.theta[q] - self.last_theta[q], self.gradient[q] - self.last_gradient[q]
            if s != 0:
                ss += s * s * self.metric[q]
                sy += s * y
                yy += y * y / self.metric[q]
        if not sy > 0:
            self.rate = max(self.rate / 2, 1e-6)
            return
        self.rates[self.n_iter % N_RATES] = yy / sy
        self.rate = sy / ss
        if self.rate < self.threshold * yy / sy:
            self.threshold *= 0.9
            for q in range(N_RATES):
                self.rate = max(self.rate, self.rates[q])
        else:
            self.threshold *= 1.1
