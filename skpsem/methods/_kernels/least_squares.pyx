"""The least squares loss r'Wr over a vector of moments, for any weight.

The curvature is 2 J'WJ, a column at a time and without J. `exact` adds the curvature of Sigma,
but not that of the means and scale factors: enough for the solver, not for standard errors.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from skpsem._linalg cimport dot, fill
from skpsem.methods._kernels.group cimport GroupLoss
from skpsem.implied._kernels.moments cimport MomentMap
from skpsem.methods._kernels.weights cimport Weight


cdef class LeastSquaresLoss(GroupLoss):
    cdef MomentMap moments
    cdef Weight weight
    cdef const double[::1] target
    cdef double[::1] misfit, weighted_misfit, shift, weighted_shift, cell_step
    cdef double[:, ::1] pulled

    def __init__(self, MomentMap moments, links, double share, target, Weight weight):
        GroupLoss.__init__(self, moments.ram, links, share)
        self.moments, self.target, self.weight = moments, target, weight
        self.misfit, self.weighted_misfit, self.shift, self.weighted_shift = np.zeros(
            (4, moments.size)
        )
        self.cell_step = np.zeros(self.ram.n_cells)
        self.pulled = np.zeros((self.ram.width, self.ram.width))

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef int i
        if not self.set_cells(theta) or not self.moments.update(&self.cells[0]):
            return INFINITY
        for i in range(self.moments.size):
            self.misfit[i] = self.moments.implied[i] - self.target[i]
        self.weight.apply(&self.misfit[0], &self.weighted_misfit[0])
        self.magnitude = 0
        for i in range(self.moments.size):
            self.magnitude += 4 * self.share * fabs(self.weighted_misfit[i]) * (
                fabs(self.target[i]) + fabs(self.misfit[i])
            )
        return self.share * dot(self.moments.size, &self.misfit[0], &self.weighted_misfit[0])

    cdef int add_gradient(self, double* out) except -1 nogil:
        cdef int i
        for i in range(self.moments.size):
            self.shift[i] = 2 * self.weighted_misfit[i]
        self.moments.backward(&self.shift[0], &self.residual[0, 0], &self.cell_work[0])
        self.pull(&self.cell_work[0], out)
        return 0

    cdef void weigh_step(self) noexcept nogil:
        """Put J times `cell_step` in `shift` and 2 W times that in `weighted_shift`."""
        cdef int i
        self.moments.forward(&self.cell_step[0], &self.shift[0])
        self.weight.apply(&self.shift[0], &self.weighted_shift[0])
        for i in range(self.moments.size):
            self.weighted_shift[i] *= 2
        fill(self.ram.n_cells, 0, &self.cell_step[0])

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int link, other, row
        self.choose(position)
        for link in range(self.n_chosen):
            row = self.chosen_row[link]
            self.cell_step[self.chosen_cell[link]] += 1
            if link + 1 < self.n_chosen and self.chosen_row[link + 1] == row:
                continue
            self.weigh_step()
            self.moments.backward(&self.weighted_shift[0], &self.pulled[0, 0], &self.cell_work[0])
            for other in range(link + 1):
                out[<Py_ssize_t>row * size + self.chosen_row[other]] += (
                    self.share * self.cell_work[self.chosen_cell[other]]
                )
        if exact:
            self.add_pairs(self.second_order(), &self.residual[0, 0], 2, size, out)
        return 0

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        cdef double* cells = &self.cell_work[0]
        if exact:
            self.set_movement(direction)
        self.push(direction, &self.cell_step[0])
        self.weigh_step()
        self.moments.backward(&self.weighted_shift[0], &self.pulled[0, 0], cells)
        if exact:
            self.movement.add_second_order(
                self.second_order(), &self.residual[0, 0], 0, &self.residual[0, 0], cells
            )
        self.pull(cells, out)
        return 0

    cdef int add_diagonal(self, double* out) except -1 nogil:
        cdef int link
        for link in range(self.n_links):
            self.cell_step[self.link_cell[link]] = 1
            self.weigh_step()
            out[self.link_parameter[link]] += self.share * dot(
                self.moments.size, &self.shift[0], &self.weighted_shift[0]
            )
        return 0

    def jacobian(self, const double[::1] theta, const int[::1] entries):
        """The moments' derivatives, one row for each of the entries of theta."""
        cdef double[:, ::1] out = np.full((len(entries), self.moments.size), np.nan)
        cdef int i, link
        with nogil:
            if entries.shape[0] and self.value(&theta[0]) < INFINITY:
                for i in range(entries.shape[0]):
                    for link in range(self.n_links):
                        if self.link_parameter[link] == entries[i]:
                            self.cell_step[self.link_cell[link]] += 1
                    self.moments.forward(&self.cell_step[0], &out[i, 0])
                    fill(self.ram.n_cells, 0, &self.cell_step[0])
        return np.asarray(out)
