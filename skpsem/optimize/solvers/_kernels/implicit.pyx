"""The subproblem without a matrix, for thousands of working parameters.

Proximal gradient steps find the face, and conjugate gradients solve on it. The curvature is
always that at the objective's last point, so it cannot be kept for a later one.
"""

import numpy as np

from libc.math cimport fabs

from skpsem._linalg cimport axpy, copy, dot, fill
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport penalty_piece

cdef double FAR = 1e-4  # a slack above which the point is still far from its minimum

cdef enum:
    MAX_DOUBLINGS = 30
    MAX_CONJUGATE_STEPS = 500
    # A step that leaves its face is cut back, so more precision is wasted on it. Conjugate
    # gradients stop at this many steps times parameters that have left.
    PATIENCE = 20


cdef class ImplicitSubproblem(Subproblem):
    def __init__(self, Objective objective, box, double slack, Preconditioner preconditioner=None):
        Subproblem.__init__(self, objective, box, slack)
        self.preconditioner = preconditioner or Preconditioner(objective.n_parameters)
        (
            self.wide, self.wide_product, self.floor, self.residual, self.direction, self.product,
            self.scaled,
        ) = np.zeros((7, objective.n_parameters + 1))
        self.max_rounds, self.lipschitz = 3, 1

    cdef int load(self) except -1 nogil:
        cdef int a
        self.objective.fill_diagonal(&self.wide_product[0])
        for a in range(self.size):
            self.diagonal[a] = self.damped(a, self.wide_product[self.members[a]])
            self.floor[a] = self.diagonal[a] - self.wide_product[self.members[a]]
        fill(self.objective.n_parameters, 0, &self.wide[0])
        return 0

    cdef int add_product(self, const double* vector, double* out) except -1 nogil:
        cdef int a
        self.n_products += 1
        for a in range(self.size):
            self.wide[self.members[a]] = vector[a]
        self.objective.fill_product(&self.wide[0], self.exact, &self.wide_product[0])
        for a in range(self.size):
            out[a] += self.wide_product[self.members[a]] + self.floor[a] * vector[a]
        return 0

    cdef int descend(self) except -1 nogil:
        """One step on all coordinates at once, shortened until it lowers the model."""
        cdef int a, _doubling
        copy(self.size, &self.x[0], &self.saved_x[0])
        copy(self.size, &self.slope[0], &self.saved_slope[0])
        self.lipschitz = max(self.lipschitz / 2, 1)
        for _doubling in range(MAX_DOUBLINGS):
            for a in range(self.size):
                self.x[a] = self.coordinate_minimizer(a, self.lipschitz * self.diagonal[a])
                self.direction[a] = self.x[a] - self.saved_x[a]
            self.add_product(&self.direction[0], &self.slope[0])
            if self.change() <= 0:
                break
            copy(self.size, &self.saved_x[0], &self.x[0])
            copy(self.size, &self.saved_slope[0], &self.slope[0])
            self.lipschitz *= 2
        return 0

    cdef int apply_on_face(self) except -1 nogil:
        """Put the face's curvature times `direction` in `product`."""
        cdef int i
        fill(self.size, 0, &self.saved_x[0])
        fill(self.size, 0, &self.saved_slope[0])
        for i in range(self.face_size):
            self.saved_x[self.face[i]] = self.direction[i]
        self.add_product(&self.saved_x[0], &self.saved_slope[0])
        for i in range(self.face_size):
            self.product[i] = self.saved_slope[self.face[i]] + self.bend[i] * self.direction[i]
        return 0

    cdef int solve_face(self) except -1 nogil:
        """Preconditioned conjugate gradients, until the slack is reached or the face is left."""
        cdef int i, count, n = self.face_size
        cdef double* residual = &self.residual[0]
        cdef double* direction = &self.direction[0]
        cdef double size, last_size = 1, worst, curvature
        cdef bint is_plain = True
        copy(n, &self.step[0], residual)
        fill(n, 0, &self.step[0])
        fill(n, 0, direction)
        for count in range(MAX_CONJUGATE_STEPS):
            worst = 0
            for i in range(n):
                worst = max(
                    worst, fabs(residual[i]) * self.gradient_scale[self.members[self.face[i]]]
                )
            if worst <= self.slack or (count and count * count_leaving(self) > PATIENCE):
                break
            if count == 0:
                # Far from a minimum under a concave penalty, the steps decide which one it is.
                # They should follow descent there, and not leap along rotations.
                is_plain = self.slack > FAR and self.has_concave()
                self.precondition(is_plain)
            if is_plain:
                Preconditioner.apply(self.preconditioner, residual, &self.scaled[0])
            else:
                self.preconditioner.apply(residual, &self.scaled[0])
            size = dot(n, &self.scaled[0], residual)
            for i in range(n):
                direction[i] = self.scaled[i] + size / last_size * direction[i]
            self.apply_on_face()
            curvature = dot(n, direction, &self.product[0])
            if not curvature > 0:
                return self.leave_saddle()
            axpy(n, size / curvature, direction, &self.step[0])
            axpy(n, -size / curvature, &self.product[0], residual)
            last_size = size
        return True

    cdef void precondition(self, bint is_plain) noexcept nogil:
        cdef int i
        self.preconditioner.size = self.face_size
        for i in range(self.face_size):
            self.preconditioner.parameters[i] = self.members[self.face[i]]
            self.preconditioner.diagonal[i] = self.diagonal[self.face[i]]
        if not is_plain:
            self.preconditioner.prepare(self.damping)

    cdef bint leave_saddle(self) noexcept nogil:
        """Follow `direction`, on which the model curves down, out of a concave piece."""
        cdef double fastest = 0
        cdef int i
        for i in range(self.face_size):
            if self.bend[i] < 0:
                fastest = max(fastest, fabs(self.direction[i]) / self.shapes[self.face[i]].flat)
        if fastest > 0:
            axpy(self.face_size, 1 / fastest, &self.direction[0], &self.step[0])
        return fastest > 0


cdef int count_leaving(ImplicitSubproblem model) noexcept nogil:
    """Count the parameters that `step` takes to another piece of their penalty."""
    cdef int i, a, count = 0
    for i in range(model.face_size):
        a = model.face[i]
        count += (
            penalty_piece(model.shapes + a, model.x[a] + model.step[i])
            != penalty_piece(model.shapes + a, model.x[a])
        )
    return count
