"""The least squares loss r'Wr over a vector of moments, for any weight.

The curvature is 2 J'WJ, a column at a time and without J. `exact` adds the curvature of Sigma.
Where ordinal columns' scale factors vary it adds theirs and the means' too, without which Newton's
method crawls. That is enough for the solver, not for standard errors.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from skpsem._linalg cimport axpy, dot, fill
from skpsem.methods._kernels.group cimport GroupLoss
from skpsem.implied._kernels.moments cimport MomentMap
from skpsem.implied._kernels.ram cimport PATH
from skpsem.methods._kernels.weights cimport Weight


cdef class LeastSquaresLoss(GroupLoss):
    def __init__(self, MomentMap moments, links, double share, target, Weight weight):
        GroupLoss.__init__(self, moments.ram, links, share)
        self.moments, self.target, self.weight = moments, target, weight
        self.misfit, self.weighted_misfit, self.shift, self.weighted_shift = np.zeros(
            (4, moments.size)
        )
        self.cell_step = np.zeros(self.ram.n_cells)
        self.pulled = np.zeros((self.ram.width, self.ram.width))
        self.on_scale, self.on_mean, self.mean_change, self.pull_change = np.zeros(
            (4, self.ram.width)
        )
        self.through_means = np.zeros(self.ram.n_cells)
        scale_cells = np.asarray(moments.scale_cell).tolist()
        self.rescales = min(scale_cells) < -1 or not set(scale_cells).isdisjoint(links[1].tolist())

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

    cdef void pull_back(self, bint exact, double* cells) noexcept nogil:
        """Put the curvature times `cell_step` in `cells`, but for that of Sigma itself."""
        cdef bint bends = exact and self.rescales
        if bends:
            self.bend_means()
        self.weigh_step()
        if bends:
            self.weigh_rescaling()
        self.moments.backward(&self.weighted_shift[0], &self.pulled[0, 0], cells)
        if bends:
            self.pull_rescaling(cells)
            axpy(self.ram.n_cells, 1, &self.through_means[0], cells)

    cdef void bend_means(self) noexcept nogil:
        """Put the means' curvature times `cell_step` in `through_means`.

        A path's gradient is the loss's slope in its end's mean, times its origin's mean. A step
        changes the first by `pull_change`, and the second by `mean_change`.
        """
        cdef int at, cell, i, end, origin, p = self.ram.n_observed, k = self.ram.n_sources
        cdef double* pull = &self.on_mean[0]
        cdef double step
        fill(p, 0, pull)
        fill(k, 0, &self.mean_change[0])
        fill(k, 0, &self.pull_change[0])
        for at in range(self.moments.n_first):
            i = self.moments.owner[at]
            step = 1 if self.moments.threshold_cell[at] < 0 else -self.moments.scale[i]
            pull[i] += 2 * step * self.weighted_misfit[at]
        for i in range(k):
            pull[p + i] = dot(p, &self.ram.directions[i, 0], pull)
        for cell in range(self.ram.n_cells):
            step = self.cell_step[cell]
            if step == 0 or self.ram.kind[cell] != PATH:
                continue
            end, origin = self.ram.u[cell] - p, self.ram.source[self.ram.right[cell]]
            axpy(k, step * pull[p + end], &self.ram.effects[origin, 0], &self.pull_change[0])
            step *= self.moments.mean_of_origin(cell)
            for i in range(k if end >= 0 else 0):
                self.mean_change[i] += step * self.ram.effects[i, end]
        for cell in range(self.ram.n_cells):
            if self.ram.kind[cell] == PATH:
                end, origin = self.ram.u[cell] - p, self.ram.source[self.ram.right[cell]]
                self.through_means[cell] = pull[p + end] * self.mean_change[origin] + (
                    0 if end < 0 else self.pull_change[end] * self.moments.mean_of_origin(cell)
                )

    cdef void weigh_rescaling(self) noexcept nogil:
        """Add the curvature of m_ij = d_i d_j Sigma_ij in Sigma, where d_i = Sigma_ii^(-1/2).

        If two steps change the scales by the shares a and b, and the moment by m_a and m_b, it is
        (a_i + a_j) m_b + b_i (m_a + m (a_i - a_j)) + b_j (m_a + m (a_j - a_i)).
        A threshold has no j. A free d_i has no curvature of its own, which takes away 3 m a_i b_i.
        The factors of b go to `on_scale`.
        """
        cdef int at, i, j, n_first = self.moments.n_first
        cdef const double* a = &self.moments.scale_work[0]
        cdef double slope, other, apart
        fill(self.moments.p, 0, &self.on_scale[0])
        for at in range(self.moments.size):
            i = self.moments.owner[at] if at < n_first else self.moments.left[at - n_first]
            j = -1 if at < n_first else self.moments.right[at - n_first]
            slope, other = 2 * self.weighted_misfit[at], 0 if j < 0 else a[j]
            apart = self.moments.implied[at] * (a[i] - other)
            self.weighted_shift[at] += slope * (a[i] + other)
            self.on_scale[i] += slope * (self.shift[at] + apart - self.unbent(at, i))
            if j >= 0:
                self.on_scale[j] += slope * (self.shift[at] - apart - self.unbent(at, j))

    cdef double unbent(self, int at, int i) noexcept nogil:
        if self.moments.scale_cell[i] < 0:
            return 0
        return 3 * self.moments.implied[at] * self.moments.scale_work[i]

    cdef void pull_rescaling(self, double* cells) noexcept nogil:
        """Add the gradient in the cells of on_scale'b. Under theta, b_i = -d_i^2 dSigma_ii / 2."""
        cdef int cell, i, u, v, p = self.ram.n_observed
        cdef double* pull = &self.on_scale[0]
        cdef double total
        for i in range(self.moments.p):
            if self.moments.scale_cell[i] >= 0:
                cells[self.moments.scale_cell[i]] += pull[i] / self.moments.scale[i]
            pull[i] *= -self.moments.scale[i] ** 2 * (self.moments.scale_cell[i] < -1)
        for cell in range(self.ram.n_cells):
            u, v = min(self.ram.u[cell], self.ram.v[cell]), max(self.ram.u[cell], self.ram.v[cell])
            total = 0
            if u >= p:
                for i in range(p):
                    total += pull[i] * self.ram.directions[u - p, i] * self.ram.directions[v - p, i]
            elif v >= p:
                total = pull[u] * self.ram.directions[v - p, u]
            elif u == v:
                total = pull[u]
            cells[cell] += self.ram.half[cell] * total

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int link, other, row
        self.choose(position)
        for link in range(self.n_chosen):
            row = self.chosen_row[link]
            self.cell_step[self.chosen_cell[link]] += 1
            if link + 1 < self.n_chosen and self.chosen_row[link + 1] == row:
                continue
            self.pull_back(exact, &self.cell_work[0])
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
        self.pull_back(exact, cells)
        if exact:
            self.movement.add_second_order(
                self.second_order(), &self.residual[0, 0], 0, &self.residual[0, 0], cells
            )
        self.pull(cells, out)
        return 0

    cdef int add_diagonal(self, double* out) except -1 nogil:
        cdef int link
        for link in range(self.n_links):
            out[self.link_parameter[link]] += self.share * self.cell_curvature(self.link_cell[link])
        return 0

    cdef double cell_curvature(self, int cell) noexcept nogil:
        """Return one cell's entry on the diagonal of 2 J'WJ."""
        self.cell_step[cell] = 1
        self.weigh_step()
        return dot(self.moments.size, &self.shift[0], &self.weighted_shift[0])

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
