"""The subproblem with its curvature as a matrix: coordinate descent and a Cholesky factor."""

import numpy as np

from libc.math cimport INFINITY, fabs
from scipy.linalg.cython_blas cimport daxpy

from skpsem._linalg cimport axpy, dot, fill, matvec
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Shape, penalty_piece

# A factorization that fails should do so late, so parameters on concave pieces come late.
cdef double CONCAVE_LEEWAY = 0.01

cdef enum:
    MAX_SWEEPS = 20
    # Descent leaves a saddle slowly, so there it takes all its sweeps. With so many parameters, a
    # factorization is the cheaper way to tell whether one change of piece was enough.
    LARGE = 150
    LONG = 64  # a row for which the wider instructions of BLAS pay for the call


cdef class DenseSubproblem(Subproblem):
    """It holds up to `capacity` working parameters."""

    def __init__(self, Objective objective, box, double slack, int capacity):
        Subproblem.__init__(self, objective, box, slack)
        self.matrix = np.empty(<Py_ssize_t>capacity * capacity + 1)
        self.factor = FaceFactor(capacity)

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
        self.factor.size = 0
        return 0

    cdef int descend(self) except -1 nogil:
        cdef int _sweep
        cdef bint goes_on = self.is_on_saddle
        for _sweep in range(MAX_SWEEPS):
            if self.sweep():
                goes_on &= self.size < LARGE
            elif not goes_on:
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

    cdef int solve_face(self) except -1 nogil:
        cdef int i, a, n = self.face_size
        cdef double* leeway = &self.saved_x[0]
        for i in range(n):
            a = self.face[i]
            leeway[i] = self.diagonal[a] * piece_leeway(self.shapes + a, self.x[a]) ** 2
            if self.bend[i] < 0:
                leeway[i] *= CONCAVE_LEEWAY
        if self.factor.update(&self.matrix[0], self.size, &self.face[0], &self.bend[0], leeway, n):
            self.factor.solve(self.size, &self.step[0])
            return True
        if self.is_on_saddle and self.factor.size < n:  # and a round of descent has not left it
            leave_saddle(self)
        return False

    cdef int add_product(self, const double* vector, double* out) except -1 nogil:
        matvec(&self.matrix[0], self.size, vector, out)
        return 0


cdef inline double piece_leeway(const Shape* shape, double theta) noexcept nogil:
    """The distance to where the penalty's curvature changes, or the parameter is zero."""
    cdef double t = fabs(theta)
    if shape.l1 == 0:
        return INFINITY
    return min(t, fabs(t - shape.bend), fabs(t - shape.flat))


cdef int leave_saddle(DenseSubproblem model) except -1 nogil:
    """Step along a direction on which a failed factorization shows the model to curve down.

    Descent gets there too, but slowly where the saddle is flat, as a rotation's is.
    """
    cdef int i, n = model.face_size
    cdef const int* face = &model.face[0]
    cdef double* direction = &model.saved_x[0]
    cdef double fastest = 0, of_penalty = 0
    cdef double total = model.factor.failed_direction(&model.matrix[0], model.size, n, direction)
    for i in range(n):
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
