"""A tabu search for the subset that minimizes x'Px - 2 b'x plus a cost for each coefficient.

The sweep operator (Goodnight 1979) keeps P bordered by b in a form from which the score statistic
of each absent coefficient, the Wald statistic of each present one, and each swap can be read.
"""

import numpy as np

from libc.math cimport INFINITY

from skpsem._linalg cimport axpy, cholesky, cholesky_solve, copy, dot

# A coefficient cannot enter if the others leave it less than this share of its curvature.
cdef double COLLINEAR = 1e-5
# For this many moves, a block that has changed stays as it is, unless that loses a best subset.
cdef int TENURE = 7
# Moves to equivalent models, as under a rotation, tie. The first wins, whatever the rounding.
cdef double TIE = 1e-6


cdef class SubsetSearch:
    """Block j has the coefficients from `start[j]` to `start[j + 1]`, which cost `cost[j]` each.

    The search begins empty.
    """

    cdef double[:, ::1] matrix
    cdef double[::1] diagonal, pivot, small, solved
    cdef const int[::1] start
    cdef unsigned char[::1] is_in
    cdef int[::1] changed_at
    cdef int n, n_blocks, now, first, second
    cdef const double[::1] cost
    cdef double change
    cdef readonly double value

    def __init__(self, precision, linear, start, cost):
        self.n, self.n_blocks, self.start, self.cost = len(linear), len(start) - 1, start, cost
        self.matrix = np.block([[precision, linear[:, None]], [linear[None], np.zeros((1, 1))]])
        self.diagonal, self.pivot = precision.diagonal().copy(), np.zeros(self.n + 1)
        largest = np.diff(start).max()
        self.small, self.solved = np.zeros(largest * largest), np.zeros(largest)
        self.is_in = np.zeros(self.n_blocks, dtype=np.uint8)
        self.changed_at = np.full(self.n_blocks, -TENURE, dtype=np.intc)

    cdef void flip(self, int block) noexcept nogil:
        cdef int i, j, size = self.n + 1
        cdef double d, sign = -1 if self.is_in[block] else 1
        self.value += self.flip_change(block)
        for j in range(self.start[block], self.start[block + 1]):
            copy(size, &self.matrix[j, 0], &self.pivot[0])
            d = self.pivot[j]
            for i in range(size):
                axpy(size, -self.pivot[i] / d, &self.pivot[0], &self.matrix[i, 0])
            for i in range(size):
                self.matrix[i, j] = self.matrix[j, i] = sign * self.pivot[i] / d
            self.matrix[j, j] = -1 / d
        self.is_in[block] = not self.is_in[block]
        self.changed_at[block] = self.now

    cdef double flip_change(self, int block) noexcept nogil:
        """What adding or dropping a block adds to the criterion; infinite if it cannot enter."""
        cdef int i, j, low = self.start[block], k = self.start[block + 1] - low
        cdef double sign = -1 if self.is_in[block] else 1
        cdef const double* score = &self.matrix[self.n, low]
        for i in range(k):
            if sign > 0 and not self.matrix[low + i, low + i] > COLLINEAR * self.diagonal[low + i]:
                return INFINITY
        if k == 1:
            return sign * self.cost[block] - score[0] * score[0] / self.matrix[low, low]
        for i in range(k):
            for j in range(k):
                self.small[i * k + j] = sign * self.matrix[low + i, low + j]
        if not cholesky(&self.small[0], k, k):
            return INFINITY
        copy(k, score, &self.solved[0])
        cholesky_solve(&self.small[0], k, k, &self.solved[0])
        return sign * (k * self.cost[block] - dot(k, score, &self.solved[0]))

    cdef inline void offer(self, int first, int second, double change, double best) noexcept nogil:
        cdef bint is_tabu = self.now - self.changed_at[first] < TENURE or (
            second >= 0 and self.now - self.changed_at[second] < TENURE
        )
        if change < self.change - TIE and (not is_tabu or self.value + change < best):
            self.first, self.second, self.change = first, second, change

    cdef bint find_move(self, double best) noexcept nogil:
        """Find the best addition, drop or swap of single coefficients that is allowed."""
        cdef int block, other, i, j
        cdef double change, swapped, ratio, curvature, score
        self.change = INFINITY
        for block in range(self.n_blocks):
            change, i = self.flip_change(block), self.start[block]
            self.offer(block, -1, change, best)
            if not self.is_in[block] or self.start[block + 1] > i + 1:
                continue
            for other in range(self.n_blocks):
                j = self.start[other]
                if self.is_in[other] or self.start[other + 1] > j + 1:
                    continue
                ratio = self.matrix[i, j] / self.matrix[i, i]
                curvature = self.matrix[j, j] - ratio * self.matrix[i, j]
                score = self.matrix[self.n, j] - ratio * self.matrix[self.n, i]
                swapped = change + self.cost[other]
                if (
                    curvature > COLLINEAR * self.diagonal[j]
                    and score * score > (swapped - self.change) * curvature
                ):
                    self.offer(block, other, swapped - score * score / curvature, best)
        return self.change < INFINITY

    def move_to(self, const unsigned char[::1] wanted):
        """Take the marked blocks, as far as each can enter."""
        cdef int block
        with nogil:
            for block in range(self.n_blocks):
                if self.is_in[block] and not wanted[block]:
                    self.flip(block)
            for block in range(self.n_blocks):
                if wanted[block] and not self.is_in[block] and self.flip_change(block) < INFINITY:
                    self.flip(block)
        self.now += TENURE

    def changes(self):
        """Return what adding or dropping each block would add to the criterion."""
        return np.array([self.flip_change(block) for block in range(self.n_blocks)])

    def run(self, int patience):
        """Return the value and subset of each best so far, until `patience` moves find none."""
        cdef double best = self.value
        cdef int n_idle = 0
        cdef bint has_move
        found = []
        while n_idle <= patience:
            with nogil:
                has_move = self.find_move(best - 1e-6) and (patience or self.change < -1e-6)
                if has_move:
                    self.flip(self.first)
                    if self.second >= 0:
                        self.flip(self.second)
            if not has_move:
                break
            self.now, n_idle = self.now + 1, n_idle + 1
            if self.value < best - 1e-6:
                best, n_idle = self.value, 0
                found.append((best, np.array(self.is_in, dtype=bool)))
        return found
