"""Minimize over some parameters, with the others held where they are."""

import numpy as np

from libc.math cimport INFINITY

from skpsem._linalg cimport copy
from skpsem.optimize.solvers._kernels.newton import Newton

# The caller differences these solutions, so they must be much better than its own.
cdef double SHARE_OF_TOL = 1e-3, LEAST_TOL = 1e-12


cdef class Block:
    """Where the objective is quadratic in the block, one step solves its normal equations.

    The penalty and the box are the caller's, and are read as they are at each call.
    """

    def __init__(self, objective, penalty, box, double tol, int max_steps, bint use_hessian):
        self.lower, self.upper = box[:2]
        held = np.zeros((2, objective.n_parameters))
        self.held_lower, self.held_upper = held
        self.solver = Newton(
            objective, penalty, (*held, *box[2:]), max(SHARE_OF_TOL * tol, LEAST_TOL), max_steps,
            use_hessian=use_hessian,
        )

    cdef double minimize(self, double* theta, const unsigned char* is_free) except? -1 nogil:
        """Overwrite the marked entries and return the loss, which is infinite if theta's is."""
        cdef int q, n = self.solver.n_parameters
        for q in range(n):
            self.held_lower[q] = self.lower[q] if is_free[q] else theta[q]
            self.held_upper[q] = self.upper[q] if is_free[q] else theta[q]
        self.solver.move_to(theta)
        if self.solver.loss < INFINITY:
            self.solver.solve()
            copy(n, &self.solver.theta[0], theta)
        return self.solver.loss
