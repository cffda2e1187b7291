"""The least squares loss under a diagonal weight, whose curvature is mostly look-ups.

Most cells are *local*: a loading, residual covariance, intercept, threshold or scale factor moves
only moments that involve its own column. Local cells of two columns i and j therefore meet in the
one moment (i, j). The few other cells take a whole product each, as under any weight.
"""

import numpy as np

from skpsem._linalg cimport dot
from skpsem.implied._kernels.moments cimport MomentMap
from skpsem.methods._kernels.least_squares cimport LeastSquaresLoss


cdef class DiagonalLoss(LeastSquaresLoss):
    """`places` has a row for each column, as `MomentMap.forward_column` takes it."""

    cdef const int[:, ::1] places
    cdef const double[:, ::1] weights  # 2 W at the places
    cdef int[::1] column  # of each local cell, else -1
    cdef int n_places
    # By chosen link: its derivatives at the places, and the share by which it changes the scale.
    cdef double[:, ::1] slopes
    cdef double[::1] relative, work

    def __init__(self, MomentMap moments, links, double share, target, weight, places):
        cdef int at, cell, i
        LeastSquaresLoss.__init__(self, moments, links, share, target, weight)
        self.places, self.n_places = places, places.shape[1]
        self.weights = np.where(places < 0, 0, 2 * np.asarray(weight.diagonal)[places])
        self.slopes, self.work = np.zeros((1, self.n_places)), np.zeros(self.n_places)
        self.relative = np.zeros(self.n_links + 1)
        self.column = np.full(self.ram.n_cells, -1, dtype=np.intc)
        for cell in range(self.ram.n_cells):
            i = min(self.ram.u[cell], self.ram.v[cell])
            if self.ram.half[cell] != 0 and i < moments.p:
                self.column[cell] = i
        for at in range(moments.n_first):
            if moments.threshold_cell[at] >= 0:
                self.column[moments.threshold_cell[at]] = moments.owner[at]
        for i in range(moments.p):
            # The scale of a source sets its variance, which its paths pass on.
            if moments.scale_cell[i] >= 0 and self.ram.source[i] < 0:
                self.column[moments.scale_cell[i]] = i

    cdef double differentiate(self, int cell, double* out) noexcept nogil:
        cdef int i = self.column[cell]
        return self.moments.forward_column(cell, i, &self.places[i, 0], self.n_places, out)

    cdef double cell_curvature(self, int cell) noexcept nogil:
        cdef double total = 0
        cdef int j, i = self.column[cell]
        if i < 0:
            return LeastSquaresLoss.cell_curvature(self, cell)
        self.differentiate(cell, &self.work[0])
        for j in range(self.n_places):
            total += self.weights[i, j] * self.work[j] ** 2
        return total

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int link
        self.choose(position)
        if self.n_chosen > self.slopes.shape[0]:
            with gil:
                self.slopes = np.zeros((self.n_chosen, self.n_places))
        for link in range(self.n_chosen):
            if self.column[self.chosen_cell[link]] < 0:
                self.add_whole(link, size, exact, out)
            else:
                self.relative[link] = self.differentiate(
                    self.chosen_cell[link], &self.slopes[link, 0]
                )
                self.add_local(link, size, exact and self.rescales, out)
        if exact:
            self.add_pairs(self.second_order(), &self.residual[0, 0], 2, size, out)
        return 0

    cdef inline void add_entry(self, int link, int other, double value, int size, double* out) \
            noexcept nogil:
        """Add the curvature between two links, which is given once, to the lower triangle."""
        cdef Py_ssize_t row = self.chosen_row[link], other_row = self.chosen_row[other]
        if row == other_row and link != other:
            value *= 2
        out[max(row, other_row) * size + min(row, other_row)] += self.share * value

    cdef void add_whole(self, int link, int size, bint exact, double* out) noexcept nogil:
        """Add a link's curvature with all local links, and with the others up to itself."""
        cdef int other, cell
        self.cell_step[self.chosen_cell[link]] = 1
        self.pull_back(exact, &self.cell_work[0])
        for other in range(self.n_chosen):
            cell = self.chosen_cell[other]
            if other <= link or self.column[cell] >= 0:
                self.add_entry(link, other, self.cell_work[cell], size, out)

    cdef void add_local(self, int link, int size, bint bends, double* out) noexcept nogil:
        """Add a local link's curvature with the local links up to itself."""
        cdef int other, j, i = self.column[self.chosen_cell[link]]
        cdef double* weighted = &self.work[0]
        cdef double value
        for j in range(self.n_places):
            weighted[j] = self.weights[i, j] * self.slopes[link, j]
        for other in range(link + 1):
            j = self.column[self.chosen_cell[other]]
            if j < 0:
                continue
            if i == j:
                value = dot(self.n_places, weighted, &self.slopes[other, 0])
            else:
                value = weighted[j] * self.slopes[other, i]
            if bends:
                value += self.rescaling(link, other, i, j)
            self.add_entry(link, other, value, size, out)

    cdef double rescaling(self, int link, int other, int i, int j) noexcept nogil:
        """Return what `weigh_rescaling` adds between local links of the columns i and j."""
        cdef double a = self.relative[link], b = self.relative[other], total = 0
        cdef double sign = -1 if i != j else 1 if self.moments.scale_cell[i] < 0 else -2
        cdef int at, place, first = 0 if i == j else j, stop = self.n_places if i == j else j + 1
        for place in range(first, stop):
            at = self.places[i, place]
            if at >= 0:
                total += 2 * self.weighted_misfit[at] * (
                    a * self.slopes[other, place if i == j else i] + b * self.slopes[link, place]
                    + sign * a * b * self.moments.implied[at]
                )
        return total
