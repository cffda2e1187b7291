"""A Gibbs sampler for the log-likelihood b'x - x'Px / 2 under a spike and a slab.

A coefficient is zero, or with the probability pi from N(m, tau^2) or N(-m, tau^2). A block of
several is zero as a whole, or from N(0, (m^2 + tau^2) I). Each family of blocks has its own pi,
which is uniform beforehand, and its own (m, tau) from a grid.
"""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport uint32_t, uint64_t

from skpsem._linalg cimport axpy, copy, dot, fill

# A block whose log-odds of being nonzero are below this is taken to be zero.
cdef double HOPELESS = -25


# NumPy's documented interface to a bit generator.
ctypedef struct BitGenerator:
    void* state
    uint64_t (*next_uint64)(void*) noexcept nogil
    uint32_t (*next_uint32)(void*) noexcept nogil
    double (*next_double)(void*) noexcept nogil
    uint64_t (*next_raw)(void*) noexcept nogil


cdef class Chain:
    """Block j has the coefficients from `start[j]` to `start[j + 1]`, among which P is diagonal.

    `slabs` has the (m, tau) to choose from, for each family. `rivals` are pairs of single
    coefficients of which either may take the other's place. `x` is the first state.
    P is an array, or a sparse `part` plus `left` times `right` transposed.
    """

    cdef object generator
    cdef BitGenerator* bits
    cdef const double[::1] values, diagonal, between
    cdef const Py_ssize_t[::1] row_start, columns
    cdef const double[:, ::1] left, right
    cdef double[::1] moved  # R' times the change in x, which `score` leaves out
    cdef int rank
    cdef bint is_dense
    cdef const double[:, :, ::1] slabs
    cdef const int[::1] start, family
    cdef const int[:, ::1] rivals
    cdef double[::1] x, score, log_odds, weights, log_shrink, spread
    cdef double[:, ::1] sums, log_scales
    cdef int[::1] slab, n_blocks
    cdef double spare
    cdef bint has_spare

    def __init__(self, precision, linear, start, family, rivals, slabs, x, generator):
        self.generator = generator
        self.bits = <BitGenerator*>PyCapsule_GetPointer(generator.capsule, "BitGenerator")
        self.start, self.family, self.slabs = start, family, slabs
        self.is_dense = isinstance(precision, np.ndarray)
        self.diagonal = precision.diagonal().copy()
        self.between = precision[start[rivals[:, 0]], start[rivals[:, 1]]]
        if self.is_dense:
            self.values = precision.ravel()
        else:
            self.values, self.rank = precision.part.data, precision.left.shape[1]
            self.row_start = precision.part.indptr.astype(np.intp)
            self.columns = precision.part.indices.astype(np.intp)
            self.left, self.right = map(np.ascontiguousarray, (precision.left, precision.right))
            self.moved = np.zeros(self.rank)
        self.rivals, self.x, self.score = rivals, np.array(x), linear - precision @ x
        self.n_blocks = np.bincount(family).astype(np.intc)
        self.slab = np.full(len(slabs), -1, dtype=np.intc)
        self.log_odds, self.weights = np.zeros(len(slabs)), np.zeros(slabs.shape[1])
        self.log_shrink, self.spread = np.zeros((2, len(x)))
        self.log_scales = np.log(slabs[:, :, 1])
        self.sums = np.zeros((len(slabs), 6))
        for block in range(len(family)):
            if np.any(x[start[block]:start[block + 1]]):
                self.count(block, fabs(x[start[block]]))

    cdef inline double uniform(self) noexcept nogil:
        return self.bits.next_double(self.bits.state)

    cdef double normal(self) noexcept nogil:
        """Marsaglia's polar method."""
        cdef double u, v, s = 0
        self.has_spare = not self.has_spare
        if not self.has_spare:
            return self.spare
        while not 0 < s < 1:
            u, v = 2 * self.uniform() - 1, 2 * self.uniform() - 1
            s = u * u + v * v
        s = sqrt(-2 * log(s) / s)
        self.spare = v * s
        return u * s

    cdef double gamma(self, double shape) noexcept nogil:
        """For a shape of at least 1 (Marsaglia and Tsang 2000)."""
        cdef double z, v, d = shape - 1.0 / 3
        while True:
            z = self.normal()
            v = 1 + z / sqrt(9 * d)
            v = v * v * v
            if v > 0 and log(1 - self.uniform()) < z * z / 2 + d - d * v + d * log(v):
                return d * v

    cdef void count(self, int block, double signed) noexcept nogil:
        """Add a nonzero block to its family's sums. `signed` is x times the sign of its slab."""
        cdef double* sums = &self.sums[self.family[block], 0]
        cdef int j
        sums[0] += 1
        if self.start[block + 1] - self.start[block] == 1:
            sums[1], sums[2], sums[3] = sums[1] + 1, sums[2] + signed, sums[3] + signed * signed
            return
        for j in range(self.start[block], self.start[block + 1]):
            sums[4], sums[5] = sums[4] + 1, sums[5] + self.x[j] * self.x[j]

    cdef void draw_priors(self) noexcept nogil:
        cdef int family, at, block, j, n = self.slabs.shape[1]
        cdef double m, variance, largest, total
        cdef double* sums
        for family in range(self.slab.shape[0]):
            sums, largest, total = &self.sums[family, 0], -INFINITY, 0
            self.log_odds[family] = log(
                self.gamma(1 + sums[0]) / self.gamma(1 + self.n_blocks[family] - sums[0])
            )
            for at in range(n):
                m, variance = self.slabs[family, at, 0], self.slabs[family, at, 1] ** 2
                self.weights[at] = -sums[1] * self.log_scales[family, at] - (
                    sums[3] - 2 * m * sums[2] + sums[1] * m * m
                ) / (2 * variance)
                if sums[4]:
                    variance += m * m
                    self.weights[at] -= (sums[4] * log(variance) + sums[5] / variance) / 2
                largest = max(largest, self.weights[at])
            for at in range(n):
                if self.weights[at] - largest > HOPELESS:
                    total += exp(self.weights[at] - largest)
                self.weights[at] = total
            total, at = total * self.uniform(), 0
            while self.weights[at] <= total and at < n - 1:
                at += 1
            fill(6, 0, sums)
            if at == self.slab[family]:
                continue
            self.slab[family] = at
            for block in range(self.family.shape[0]):
                if self.family[block] == family:
                    variance = self.slabs[family, at, 1] ** 2
                    if self.start[block + 1] - self.start[block] > 1:
                        variance += self.slabs[family, at, 0] ** 2
                    for j in range(self.start[block], self.start[block + 1]):
                        self.spread[j] = variance / (1 + variance * self.diagonal[j])
                        self.log_shrink[j] = log(self.spread[j] / variance) / 2

    cdef inline double score_of(self, int j) noexcept nogil:
        if self.rank == 0:
            return self.score[j]
        return self.score[j] - dot(self.rank, &self.left[j, 0], &self.moved[0])

    cdef inline void assign(self, int j, double value) noexcept nogil:
        cdef Py_ssize_t at, n = self.x.shape[0]
        cdef double change = value - self.x[j]
        if change == 0:
            return
        self.x[j] = value
        if self.is_dense:
            axpy(n, -change, &self.values[j * n], &self.score[0])
            return
        for at in range(self.row_start[j], self.row_start[j + 1]):
            self.score[self.columns[at]] -= change * self.values[at]
        if self.rank:
            axpy(self.rank, change, &self.right[j, 0], &self.moved[0])

    cdef double draw_single(self, int block, double* mean) noexcept nogil:
        """Draw a coefficient given the others. Return its probability, and add to its `mean`."""
        cdef int j = self.start[block], family = self.family[block]
        cdef double m = self.slabs[family, self.slab[family], 0]
        cdef double pull = m / self.slabs[family, self.slab[family], 1] ** 2
        cdef double r = self.score_of(j) + self.diagonal[j] * self.x[j], v = self.spread[j]
        cdef double sign = 1 if r >= 0 else -1, other, odds, probability, u
        # The odds of the slab on the side of r, and of the other one against that.
        odds = self.log_odds[family] + self.log_shrink[j]
        odds += (v * (fabs(r) + pull) ** 2 - m * pull) / 2
        if odds < HOPELESS:
            self.assign(j, 0)
            return 0
        other = 2 * v * fabs(r) * pull
        other = exp(-other) if -other > HOPELESS else 0
        probability = 1 if -odds < HOPELESS else 1 / (1 + 2 * exp(-odds) / (1 + other))
        mean[j] += probability * v * (r + sign * pull * (1 - other) / (1 + other))
        u = self.uniform()
        if u >= probability:
            self.assign(j, 0)
            return probability
        sign = -sign if u < probability * other / (1 + other) else sign
        self.assign(j, v * (r + sign * pull) + sqrt(v) * self.normal())
        self.count(block, sign * self.x[j])
        return probability

    cdef void exchange(self, int pair) noexcept nogil:
        """If one of two rivals is nonzero, draw anew which one, and its value.

        Changing one coefficient at a time would seldom get from the one to the other.
        """
        cdef int first = self.rivals[pair, 0], second = self.rivals[pair, 1]
        cdef int side, block, family, j, i = self.start[first], k = self.start[second]
        cdef double[2] odds, mean, pull, other
        cdef double m, r
        if (self.x[i] != 0) == (self.x[k] != 0):
            return
        for side in range(2):
            block = second if side else first
            j, family = self.start[block], self.family[block]
            m = self.slabs[family, self.slab[family], 0]
            r = self.score_of(j) + self.diagonal[j] * self.x[j]
            r += self.between[pair] * self.x[i + k - j]
            pull[side] = m / self.slabs[family, self.slab[family], 1] ** 2
            other[side] = exp(-2 * self.spread[j] * fabs(r) * pull[side])
            odds[side] = self.log_odds[family] + self.log_shrink[j] + log(1 + other[side])
            odds[side] += (self.spread[j] * (fabs(r) + pull[side]) ** 2 - m * pull[side]) / 2
            mean[side] = r
        side = self.uniform() * (1 + exp(min(odds[0] - odds[1], -HOPELESS))) < 1
        j, r = k if side else i, mean[side]
        # The state is kept unless the other one is drawn, which saves two updates of the scores.
        if self.x[j] != 0:
            return
        if (r < 0) != (self.uniform() * (1 + other[side]) < other[side]):
            pull[side] = -pull[side]
        self.assign(i + k - j, 0)
        self.assign(j, self.spread[j] * (r + pull[side]) + sqrt(self.spread[j]) * self.normal())

    cdef double draw_block(self, int block, double* mean) noexcept nogil:
        cdef int j
        cdef double r, probability, odds = self.log_odds[self.family[block]]
        cdef bint is_kept
        for j in range(self.start[block], self.start[block + 1]):
            r = self.score_of(j) + self.diagonal[j] * self.x[j]
            odds += self.log_shrink[j] + self.spread[j] * r * r / 2
        probability = 1 / (1 + exp(min(-odds, -HOPELESS)))
        is_kept = self.uniform() < probability
        for j in range(self.start[block], self.start[block + 1]):
            r = self.spread[j] * (self.score_of(j) + self.diagonal[j] * self.x[j])
            mean[j] += probability * r
            self.assign(j, r + sqrt(self.spread[j]) * self.normal() if is_kept else 0)
        if is_kept:
            self.count(block, 0)
        return probability

    def run(self, int n_sweeps, int n_draws):
        """Return the blocks' mean probabilities, the coefficients' means, and `n_draws` states.

        The means are those of the conditional expectations, which vary less than the states.
        """
        cdef int sweep, block, n = self.x.shape[0], n_blocks = self.family.shape[0]
        cdef int thin = n_sweeps // max(n_draws, 1)
        cdef double[::1] inclusion = np.zeros(n_blocks), mean = np.zeros(n)
        cdef double[:, ::1] draws = np.zeros((n_draws, n))
        with nogil:
            for sweep in range(n_sweeps):
                self.draw_priors()
                for block in range(self.rivals.shape[0]):
                    self.exchange(block)
                for block in range(n_blocks):
                    inclusion[block] += (
                        self.draw_single(block, &mean[0])
                        if self.start[block + 1] - self.start[block] == 1
                        else self.draw_block(block, &mean[0])
                    )
                if (sweep + 1) % thin == 0 and sweep // thin < n_draws:
                    copy(n, &self.x[0], &draws[sweep // thin, 0])
        return np.asarray(inclusion) / n_sweeps, np.asarray(mean) / n_sweeps, np.asarray(draws)
