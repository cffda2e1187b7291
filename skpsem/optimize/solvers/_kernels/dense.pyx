"""The subproblem with its curvature as a matrix: coordinate descent and a Cholesky factor."""

import numpy as np

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport daxpy

from skpsem._linalg cimport axpy, cholesky, cholesky_solve, dot, fill, matvec
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport penalty_piece

cdef enum:
    MAX_SWEEPS = 20
    LONG = 64  # a row for which the wider instructions of BLAS pay for the call


cdef class DenseSubproblem(Subproblem):
    """It holds up to `capacity` working parameters."""

    def __init__(self, Objective objective, box, double slack, int capacity):
        Subproblem.__init__(self, objective, box, slack)
        self.matrix, self.factor = np.empty((2, <Py_ssize_t>capacity * capacity + 1))
        self.factored_bend = np.empty(capacity)
        self.factored_face = np.empty(capacity, dtype=np.intc)

    cdef int fill_matrix(self) except -1 nogil:
        return self.objective.fill_curvature(
            &self.position[0], self.size, self.exact, &self.matrix[0]
        )

    cdef int load(self) except -1 nogil:
        cdef Py_ssize_t a
        self.fill_matrix()
        for a in range(self.size):
            self.diagonal[a] = self.damped(a, self.matrix[a * self.size + a])
            self.matrix[a * self.size + a] = self.diagonal[a]
        self.factored_size = -1
        return 0

    cdef int descend(self) except -1 nogil:
        cdef int _sweep
        for _sweep in range(MAX_SWEEPS):
            if not self.sweep() and not self.is_on_saddle:
                break
        return 0

    cdef bint sweep(self) noexcept nogil:
        """Minimize over each coordinate in turn. True if one moved to another piece."""
        cdef Py_ssize_t a
        cdef double new, move
        cdef double* row
        cdef int one = 1
        cdef bint changed = False
        for a in range(self.size):
            new = self.coordinate_minimizer(a, self.diagonal[a])
            if new != self.x[a]:
                changed |= (
                    penalty_piece(self.shapes + a, new) != penalty_piece(self.shapes + a, self.x[a])
                )
                move, row = new - self.x[a], &self.matrix[a * self.size]
                if self.size < LONG:
                    axpy(self.size, move, row, &self.slope[0])
                else:
                    daxpy(&self.size, &move, row, &one, &self.slope[0], &one)
                self.x[a] = new
        return changed

    cdef bint is_factored(self) noexcept nogil:
        cdef int i
        if self.factored_size != self.face_size:
            return False
        for i in range(self.face_size):
            if self.factored_face[i] != self.face[i] or self.factored_bend[i] != self.bend[i]:
                return False
        return True

    cdef int solve_face(self) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.face_size
        cdef double* factor = &self.factor[0]
        cdef const double* row
        cdef const int* face = &self.face[0]
        if not self.is_factored():
            for i in range(n):
                row = &self.matrix[<Py_ssize_t>face[i] * self.size]
                for j in range(i, n):
                    factor[i * n + j] = row[face[j]]
                factor[i * n + i] += self.bend[i]
                self.factored_face[i], self.factored_bend[i] = face[i], self.bend[i]
            self.factored_size = -1
            if not cholesky(factor, n, n):
                if self.is_on_saddle:  # and a round of descent has not left it
                    leave_saddle(self)
                return False
            self.factored_size = n
        cholesky_solve(factor, n, n, &self.step[0])
        return True

    cdef int add_product(self, const double* vector, double* out) except -1 nogil:
        matvec(&self.matrix[0], self.size, vector, out)
        return 0


cdef int leave_saddle(DenseSubproblem model) except -1 nogil:
    """Step along a direction on which a failed factorization shows the model to curve down.

    Descent gets there too, but slowly where the saddle is flat, as a rotation's is.
    """
    cdef int i, last = 0, n = model.face_size
    cdef const int* face = &model.face[0]
    cdef double* factor = &model.factor[0]
    cdef double* direction = &model.saved_x[0]
    cdef double fastest = 0, of_penalty = 0, total
    cdef const double* row
    while last < n and factor[<Py_ssize_t>last * (n + 1)] > 0:
        last += 1
    if last == n:
        return 0
    # The parameter of the failed pivot moves by -1, and those before it follow at least cost.
    row = &model.matrix[<Py_ssize_t>face[last] * model.size]
    fill(n, 0, direction)
    for i in range(last):
        direction[i] = row[face[i]]
    cholesky_solve(factor, last, n, direction)
    direction[last], total = -1, row[face[last]] + model.bend[last]
    for i in range(last + 1):
        total -= (i < last) * row[face[i]] * direction[i]
        of_penalty += model.bend[i] * direction[i] ** 2
        if model.bend[i] < 0:
            fastest = max(fastest, fabs(direction[i]) / model.shapes[face[i]].flat)
    if not total > of_penalty:
        fill(n, 0, &model.bend[0])  # the loss itself is not convex, whatever the penalty's pieces
    elif fastest > 0:
        fastest *= 1 if dot(n, direction, &model.step[0]) >= 0 else -1
        for i in range(n):
            model.step[i] = direction[i] / fastest
        model.advance()
    return 0
