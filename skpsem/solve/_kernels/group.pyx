"""What the losses of one group share: the map from parameters to cells, and the look-ups.

For symmetric X and Y of Z's width, the *pair products* of two cells q and r are

    s_q s_r (X[uq, ur] Y[vq, vr] + Y[uq, ur] X[vq, vr] + X[uq, vr] Y[vq, ur] + Y[uq, vr] X[vq, ur]).

Every curvature of a likelihood is a sum of these, so none needs a Jacobian.
"""

import numpy as np

from skpsem._linalg cimport copy, dot, fill, gemm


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
        cdef int cell, u, v
        self.ram, self.share = ram, share
        self.offset, self.link_cell, self.link_parameter = links
        self.n_links = len(self.link_cell)
        self.cells, self.cell_work = np.zeros((2, ram.n_cells))
        self.chosen_half = np.zeros(self.n_links)
        self.chosen_cell, self.chosen_row, self.chosen_u, self.chosen_v = np.zeros(
            (4, self.n_links), dtype=np.intc
        )
        self.residual, self.second, self.moved, self.left_work, self.right_work = np.zeros(
            (5, ram.width, ram.width)
        )
        self.moved_diagonal = np.zeros(ram.width)
        self.residual_pairs = np.zeros(ram.n_cells, dtype=np.intc)
        self.first_paired = ram.width
        for cell in range(ram.n_cells):
            u, v = min(ram.u[cell], ram.v[cell]), max(ram.u[cell], ram.v[cell])
            if u < ram.n_observed <= v:
                self.first_paired = min(self.first_paired, v)

    cdef bint set_cells(self, const double* theta) noexcept nogil:
        copy(self.ram.n_cells, &self.offset[0], &self.cells[0])
        self.push(theta, &self.cells[0])
        self.has_second = False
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

    cdef void set_movement(self, const double* direction) noexcept nogil:
        """Write the symmetric D for which a step in `direction` moves Sigma by Z D Z'."""
        cdef int cell, u, v
        fill(self.ram.n_cells, 0, &self.cell_work[0])
        self.push(direction, &self.cell_work[0])
        self.n_residual_pairs = 0
        for cell in range(self.ram.n_cells):
            u, v = self.ram.u[cell], self.ram.v[cell]
            if self.ram.half[cell] != 0:
                self.moved[u, v] = self.moved[v, u] = self.cell_work[cell]
                if u == v:
                    self.moved_diagonal[u] = self.cell_work[cell]
                elif max(u, v) < self.ram.n_observed and self.cell_work[cell] != 0:
                    self.residual_pairs[self.n_residual_pairs] = cell
                    self.n_residual_pairs += 1

    cdef void times_movement(self, const double* x, int first) noexcept nogil:
        """Put rows `first` and on of X D in `left_work`.

        Between observed variables D is sparse; between those and Z's other columns it is dense,
        but only from the column `first_paired` on.
        """
        cdef int p = self.ram.n_observed, z = self.ram.width, n = z - first
        cdef int low = self.first_paired, m = z - low, at, u, v
        cdef Py_ssize_t i, j
        cdef const double* d = &self.moved[0, 0]
        cdef const double* diagonal = &self.moved_diagonal[0]
        cdef double* out = &self.left_work[0, 0] + first * z
        x += first * z
        for i in range(n):
            for j in range(p):
                out[i * z + j] = x[i * z + j] * diagonal[j]
            for at in range(self.n_residual_pairs):
                u, v = self.ram.u[self.residual_pairs[at]], self.ram.v[self.residual_pairs[at]]
                out[i * z + u] += x[i * z + v] * d[u * z + v]
                out[i * z + v] += x[i * z + u] * d[u * z + v]
        gemm(False, False, n, p, m, 1, x + low, z, d + low * z, z, 1, out, z)
        gemm(False, False, n, z - p, z - p, 1, x + p, z, d + p * z + p, z, 0, out + p, z)
        gemm(False, True, n, m, p, 1, x, z, d + low * z, z, 1, out + low, z)

    cdef void add_pair_product(
        self, const double* x, const double* y, double scale, double* cells
    ) noexcept nogil:
        """Add the pair products times the movement: s (X D Y + Y D X)[u, v] for each cell."""
        cdef int cell, u, v, p = self.ram.n_observed, z = self.ram.width, b = z - p
        cdef int low = self.first_paired, m = z - low
        cdef int first = p if x == &self.second[0, 0] else 0
        cdef double* xd = &self.left_work[0, 0]
        cdef double* out = &self.right_work[0, 0]
        self.times_movement(x, first)
        gemm(False, False, m, p, z, 1, xd + low * z, z, y, z, 0, out + low * z, z)
        if first == 0:
            gemm(False, True, m, p, z, 1, y + low * z, z, xd, z, 1, out + low * z, z)
        gemm(False, True, b, b, z, 1, xd + p * z, z, y + p * z, z, 0, out + p * z + p, z)
        for cell in range(self.ram.n_cells):
            u, v = min(self.ram.u[cell], self.ram.v[cell]), max(self.ram.u[cell], self.ram.v[cell])
            if u >= p:
                cells[cell] += scale * self.ram.half[cell] * (out[u * z + v] + out[v * z + u])
            elif v >= p:
                cells[cell] += scale * out[v * z + u]
            elif first == 0 and self.ram.half[cell] != 0:
                cells[cell] += scale * dot(z, xd + u * z, y + v * z)
                if u != v:
                    cells[cell] += scale * dot(z, xd + v * z, y + u * z)
