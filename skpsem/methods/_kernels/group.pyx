"""What the losses of one group share: the map from parameters to cells, and the look-ups.

For symmetric X and Y of Z's width, the *pair products* of two cells q and r are

    s_q s_r (X[uq, ur] Y[vq, vr] + Y[uq, ur] X[vq, vr] + X[uq, vr] Y[vq, ur] + Y[uq, vr] X[vq, ur]).

Every curvature of a likelihood is a sum of these, so none needs a Jacobian.
"""

import numpy as np

from skpsem._linalg cimport copy, fill


cdef class GroupLoss(Term):
    """A group's loss, times its share of the sample.

    Parameters
    ----------
    ram : Ram
    links : tuple (offset, cell, parameter)
        Cells start at `offset`, and each link adds a parameter to a cell. Links are sorted by
        parameter.
    share : float
    """

    def __init__(self, Ram ram, links, double share):
        self.ram, self.share = ram, share
        self.offset, self.link_cell, self.link_parameter = links
        self.n_links = len(self.link_cell)
        cdef double[:, ::1] by_cell = np.zeros((2, ram.n_cells))
        cdef int[:, ::1] by_link = np.zeros((4, self.n_links), dtype=np.intc)
        cdef double[:, :, ::1] square = np.zeros((2, ram.width, ram.width))
        self.cells, self.cell_work = by_cell[0], by_cell[1]
        self.chosen_half = np.zeros(self.n_links)
        self.chosen_cell, self.chosen_row = by_link[0], by_link[1]
        self.chosen_u, self.chosen_v = by_link[2], by_link[3]
        self.residual, self.second = square[0], square[1]

    @property
    def entries(self):
        return np.asarray(self.link_parameter)

    cdef bint set_cells(self, const double* theta) noexcept nogil:
        copy(self.ram.n_cells, &self.offset[0], &self.cells[0])
        self.push(theta, &self.cells[0])
        self.has_second = False
        if self.movement is not None:
            self.movement.squared = NULL
        return self.ram.update(&self.cells[0])

    cdef void push(self, const double* direction, double* cells) noexcept nogil:
        cdef int link
        for link in range(self.n_links):
            cells[self.link_cell[link]] += direction[self.link_parameter[link]]

    cdef void pull(self, const double* cells, double* out) noexcept nogil:
        cdef int link
        for link in range(self.n_links):
            out[self.link_parameter[link]] += self.share * cells[self.link_cell[link]]

    cdef void add_lookups(self, const double* matrix, double scale, double* cells) noexcept nogil:
        """Add scale s M[u, v] to each cell."""
        cdef int cell, z = self.ram.width
        for cell in range(self.ram.n_cells):
            cells[cell] += (
                scale * self.ram.half[cell] * matrix[self.ram.v[cell] * z + self.ram.u[cell]]
            )

    cdef void choose(self, const int* position) noexcept nogil:
        """List the links of the parameters that have a row in the curvature."""
        cdef int link, cell, count = 0
        for link in range(self.n_links):
            if position[self.link_parameter[link]] >= 0:
                cell = self.link_cell[link]
                self.chosen_cell[count] = cell
                self.chosen_row[count] = position[self.link_parameter[link]]
                self.chosen_u[count], self.chosen_v[count] = self.ram.u[cell], self.ram.v[cell]
                self.chosen_half[count] = self.ram.half[cell]
                count += 1
        self.n_chosen = count

    cdef const double* second_order(self) noexcept nogil:
        if not self.has_second:
            self.ram.second_order(&self.second[0, 0])
            self.has_second = True
        return &self.second[0, 0]

    cdef void add_pairs(
        self, const double* x, const double* y, double scale, int size, double* out
    ) noexcept nogil:
        """Add the chosen links' pair products to the lower triangle of `out`."""
        cdef Py_ssize_t q, r, u, v, stop = 0, z = self.ram.width
        cdef const double* xu
        cdef const double* xv
        cdef const double* yu
        cdef const double* yv
        cdef double* row
        cdef double weight
        if self.n_chosen == 0:
            return
        cdef const int* us = &self.chosen_u[0]
        cdef const int* vs = &self.chosen_v[0]
        cdef const int* rows = &self.chosen_row[0]
        cdef const double* half = &self.chosen_half[0]
        # N is zero in the rows of the observed variables.
        cdef int first = self.ram.n_observed if x == &self.second[0, 0] else 0
        for q in range(self.n_chosen):
            if us[q] < first and vs[q] < first:
                continue
            xu, xv, yu, yv = x + us[q] * z, x + vs[q] * z, y + us[q] * z, y + vs[q] * z
            row = out + <Py_ssize_t>rows[q] * size
            weight = self.share * scale * half[q]
            # Links of one parameter meet on the diagonal, in both orders.
            while stop < self.n_chosen and rows[stop] <= rows[q]:
                stop += 1
            for r in range(stop):
                u, v = us[r], vs[r]
                row[rows[r]] += weight * half[r] * (
                    xu[u] * yv[v] + yu[u] * xv[v] + xu[v] * yv[u] + yu[v] * xv[u]
                )

    cdef int set_movement(self, const double* direction) except -1 nogil:
        """Load a direction into `movement`, which is made when a solver first needs products."""
        if self.movement is None:
            with gil:
                self.movement = Movement(self.ram)
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        self.push(direction, &self.cell_work[0])
        self.movement.load(&self.cell_work[0])
        return 0
