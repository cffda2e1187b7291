"""Compare each step along lam with its parent, each at the other's level."""

import numpy as np

from libc.math cimport fabs

from skpsem.optimize.solvers._kernels.solver cimport CONVERGED
from skpsem.penalties._kernel cimport Penalty

cdef double LOPSIDED = 0.5


def compare_steps(penalties, found, grid, double least_gain):
    """List the solved steps along lam, those that lose to their parents, and those that jumped.

    A relative difference below `least_gain` is taken for rounding error.
    """
    cdef Penalty penalty = penalties.of_sizes()
    cdef const double[:, ::1] lam = grid.lam, delta = grid.delta
    cdef const double[:, ::1] sizes = np.ascontiguousarray(penalties.sizes(found.theta))
    cdef const double[:] loss = found.loss, objective = found.objective
    cdef const int[:] parents = grid.parent, outcome = found.outcome
    cdef const unsigned char[:] moves_lam = grid.moves_lam
    cdef double back, forth, noise
    cdef int child, parent
    steps, behind, jumped = [], [], []
    for child in range(parents.shape[0]):
        if not moves_lam[child] or outcome[child] != CONVERGED:
            continue
        parent, noise = parents[child], least_gain * fabs(objective[child])
        back = loss[child] + penalty.total_at(&lam[parent, 0], &delta[parent, 0], &sizes[child, 0])
        forth = loss[parent] + penalty.total_at(&lam[child, 0], &delta[child, 0], &sizes[parent, 0])
        back, forth = back - objective[parent], forth - objective[child]
        steps.append(child)
        if forth < -noise:
            behind.append(child)
        if back < LOPSIDED * forth and forth > noise:
            jumped.append(child)
    return steps, behind, jumped
