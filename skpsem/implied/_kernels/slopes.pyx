"""The vector of implied moments given the covariates.

The RAM model leaves the covariates' own moments out, so it is that of the outcomes where they are
zero, and a covariate's direction holds its total effects Pi. With x = origin + B z, an outcome has
the slopes Pi B in place of its covariances with x, and Pi origin is added to its mean. A scale
factor multiplies both. The covariates' own moments are their cells.
"""

import numpy as np

from skpsem._linalg cimport axpy, fill, gemm
from skpsem.implied._kernels.moments cimport MomentMap
from skpsem.implied._kernels.ram cimport PATH, Ram


cdef class ConditionalMomentMap(MomentMap):
    """`given` is (covariates, points, slope_at, own_cell).

    `points` has a row for each covariate, with B and then the origin. `slope_at` has the position
    of each covariate's slope for each column, or -1; `own_cell` each moment's cell, or -1.
    """

    cdef const int[::1] covariates, own_cell
    cdef const int[:, ::1] slope_at
    cdef const double[:, ::1] points
    # By point: the sources' means there, and the columns' means or what is pulled back to them.
    cdef double[:, ::1] reach, moved
    cdef int q

    def __init__(self, Ram ram, layout, ordinal, given):
        MomentMap.__init__(self, ram, layout, ordinal)
        self.covariates, self.points, self.slope_at, self.own_cell = given
        self.q = len(self.covariates)
        self.reach, self.moved = np.zeros((2, self.q + 1, ram.width))

    cdef bint update(self, double* cells) noexcept nogil:
        cdef int j, k, i, source, z = self.ram.width
        cdef double point
        if not MomentMap.update(self, cells):
            return False
        fill((self.q + 1) * z, 0, &self.reach[0, 0])
        fill((self.q + 1) * z, 0, &self.moved[0, 0])
        for j in range(self.q):
            source = self.ram.source[self.covariates[j]]
            for k in range(self.q + 1):
                point = self.points[j, k]
                if source >= 0 and point != 0:
                    axpy(self.p, point, &self.ram.directions[source, 0], &self.moved[k, 0])
                    for i in range(self.ram.n_sources):
                        self.reach[k, i] += point * self.ram.effects[i, source]
        self.add_moved(cells, &self.implied[0])
        return True

    cdef void add_moved(self, const double* cells, double* out) noexcept nogil:
        """Add what the covariates do to the moments, or what a step does to that."""
        cdef int at, i, k
        for at in range(self.size):
            if self.own_cell[at] >= 0:
                out[at] += cells[self.own_cell[at]]
            elif at < self.n_first:
                out[at] += self.sign(at) * self.moved[self.q, self.owner[at]]
        for k in range(self.q):
            for i in range(self.p):
                if self.slope_at[k, i] >= 0:
                    out[self.slope_at[k, i]] += self.scale[i] * self.moved[k, i]

    cdef inline double sign(self, int at) noexcept nogil:
        """How a first moment follows its column's mean."""
        return 1 if self.threshold_cell[at] < 0 else -self.scale[self.owner[at]]

    cdef void forward(self, const double* step, double* out) noexcept nogil:
        cdef int cell, k, u, p = self.ram.n_observed
        cdef double change
        MomentMap.forward(self, step, out)
        fill((self.q + 1) * self.ram.width, 0, &self.moved[0, 0])
        for cell in range(self.ram.n_cells):
            if step[cell] == 0 or self.ram.kind[cell] != PATH:
                continue
            u = self.ram.u[cell]
            for k in range(self.q + 1):
                change = step[cell] * self.reach[k, self.ram.source[self.ram.right[cell]]]
                if u < p:
                    self.moved[k, u] += change
                elif change != 0:
                    axpy(p, change, &self.ram.directions[u - p, 0], &self.moved[k, 0])
        self.add_moved(step, out)

    cdef double forward_column(self, int cell, int i, const int* places, int n, double* out) \
            noexcept nogil:
        cdef double relative = MomentMap.forward_column(self, cell, i, places, n, out)
        cdef int j, k, origin
        if self.ram.kind[cell] == PATH:
            origin = self.ram.source[self.ram.right[cell]]
            for k in range(self.q):
                if self.slope_at[k, i] >= 0:
                    out[self.covariates[k]] += self.scale[i] * self.reach[k, origin]
            for j in range(self.p, n):
                if places[j] >= 0:
                    out[j] += self.sign(places[j]) * self.reach[self.q, origin]
        return relative

    cdef void backward(self, const double* vector, double* matrix, double* out) noexcept nogil:
        cdef int at, cell, i, k, p = self.ram.n_observed, z = self.ram.width
        cdef double* moved = &self.moved[0, 0]
        MomentMap.backward(self, vector, matrix, out)
        fill((self.q + 1) * z, 0, moved)
        for at in range(self.size):
            if self.own_cell[at] >= 0:
                out[self.own_cell[at]] += vector[at]
            elif at < self.n_first:
                self.moved[self.q, self.owner[at]] += self.sign(at) * vector[at]
        for k in range(self.q):
            for i in range(self.p):
                if self.slope_at[k, i] >= 0:
                    self.moved[k, i] = self.scale[i] * vector[self.slope_at[k, i]]
        gemm(
            False, True, self.q + 1, self.ram.n_sources, p, 1, moved, z,
            &self.ram.directions[0, 0], p, 0, moved + p, z,
        )
        for cell in range(self.ram.n_cells):
            if self.ram.kind[cell] == PATH:
                i = self.ram.source[self.ram.right[cell]]
                for k in range(self.q + 1):
                    out[cell] += self.reach[k, i] * self.moved[k, self.ram.u[cell]]
