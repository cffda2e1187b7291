"""The subproblem of so many groups that one or another is always changing its face.

Rounds over all groups would then grow in number with the groups. Here a group that needs many to
find its zeros, or to leave a saddle, takes them alone.
"""

import numpy as np

from libc.math cimport NAN

from skpsem._linalg cimport copy, dot, fill
from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport penalty_piece

cdef enum:
    STEADY
    IN_DOUBT
    SETTLED  # in this round

# A step on the whole face must not fail, since nothing else moves the blocks together.
cdef int MAX_HALVINGS = 12
cdef double LEAST_DAMPING = 1e-4, MOST_DAMPING = 1e6


cdef class BlockwiseSubproblem(ArrowSubproblem):
    """Unless it `settles_alone`, it takes the steps of `DenseSubproblem`."""

    def __init__(self, Objective objective, box, double slack, int capacity, arrow):
        ArrowSubproblem.__init__(self, objective, box, slack, capacity, arrow)
        largest = min(np.bincount(arrow.owner).max(), capacity)
        self.alone = DenseSubproblem(objective, box, slack, largest)
        self.state = np.zeros(self.n_blocks, dtype=np.intc)

    cdef int widest(self, const unsigned char* working) noexcept nogil:
        """Count the working parameters of the border and the largest block."""
        cdef int i, q, block = 0, border = 0, count = 0, most = 0
        for i in range(self.order.shape[0]):
            q = self.order[i]
            if self.owner[q] != block:
                block, count = self.owner[q], 0
            if block == 0:
                border += working[q]
            else:
                count += working[q]
                most = max(most, count)
        return border + most

    cdef int run_rounds(self) except -1 nogil:
        """Settle the blocks whose face is in doubt, then step on the whole face, and repeat."""
        cdef int block, _round
        cdef bint is_solved = False
        if not self.settles_alone:
            self.max_halvings = self.alone.max_halvings
            return ArrowSubproblem.run_rounds(self)
        self.max_halvings = MAX_HALVINGS
        for block in range(self.n_blocks):
            self.state[block] = STEADY
        for _round in range(self.max_rounds):
            if not self.mark_entering() and is_solved:
                break
            if not self.settle_blocks():
                return False
            self.set_face()
            self.is_on_saddle = False
            if not self.find_step():
                return False
            is_solved = False
            if self.factored_size[0] >= 0:
                self.stop_at_bound()
                self.mark_leaving()
                is_solved = self.advance() and not self.is_on_saddle
        return True

    cdef bint mark_entering(self) noexcept nogil:
        cdef int a
        cdef bint has_any = False
        for a in range(self.size):
            if self.is_pinned(a) and self.can_leave(a):
                self.state[self.owner[self.members[a]]], has_any = IN_DOUBT, True
        return has_any

    cdef void stop_at_bound(self) noexcept nogil:
        """End the step just past the border's first bound: all blocks follow what stops there."""
        cdef int i, a, q
        cdef double room, length = 1
        for i in range(self.face_start[1]):
            a = self.face[i]
            q = self.members[a]
            room = (self.upper[q] if self.step[i] > 0 else self.lower[q]) - self.x[a]
            if self.step[i] != 0:
                length = min(length, (1 + 1e-9) * room / self.step[i])
        for i in range(self.face_size):
            self.step[i] *= length

    cdef void mark_leaving(self) noexcept nogil:
        """Put the blocks in doubt that the whole step takes off their face."""
        cdef int i, a, q
        cdef double new
        for i in range(self.face_size):
            a = self.face[i]
            q, new = self.members[a], self.x[a] + self.step[i]
            if not self.lower[q] <= new <= self.upper[q] or (
                penalty_piece(self.shapes + a, new) != penalty_piece(self.shapes + a, self.x[a])
            ):
                self.state[self.owner[q]] = IN_DOUBT

    cdef int settle_blocks(self) except -1 nogil:
        """Minimize over each block that is in doubt. False if the loss is not convex in one."""
        cdef int block
        fill(self.rank, 0, &self.sums[0])
        for block in range(self.n_blocks):
            self.state[block] = SETTLED if self.state[block] == IN_DOUBT else STEADY
            if self.state[block] == SETTLED and not self.settle(block):
                return False
        self.spread_sums()
        return True

    cdef int settle(self, int block) except -1 nogil:
        """Solve the subproblem of one block, with all else held."""
        cdef int i, j, a, first = self.start[block], n = self.start[block + 1] - first
        cdef double* row
        self.alone.size, self.alone.factor.size, self.alone.is_on_saddle = n, 0, False
        for i in range(n):
            a, row = first + i, &self.alone.matrix[i * n]
            self.alone.members[i], self.alone.shapes[i] = self.members[a], self.shapes[a]
            self.alone.x[i], self.alone.diagonal[i] = self.x[a], self.diagonal[a]
            self.alone.slope[i] = self.current_slope(a)
            copy(n, &self.matrix[self.row_at[a] + self.column_of(first)], row)
            for j in range(n if self.rank else 0):
                row[j] += dot(self.rank, self.root_of(a), self.root_of(first + j))
        if not self.alone.run_rounds():
            return False
        for i in range(n):
            if self.alone.x[i] != self.x[first + i]:
                self.move(first + i, self.alone.x[i])
        return True

    cdef bint find_step(self) noexcept nogil:
        """Put a way down the face in `step`. False if the loss is not convex.

        A block on a saddle is settled first: until then the border gets no factor, and no step.
        """
        cdef int block
        cdef bint must_wait = False
        self.split_face()
        for block in range(1, self.n_blocks):
            if self.is_factored(block) or self.factor_block(block):
                continue
            if not self.straighten(block):
                return False
            if self.state[block] == STEADY:
                must_wait = True
            elif not (self.is_factored(block) or self.factor_block(block)):
                return False
            self.state[block], self.is_on_saddle = IN_DOUBT, True
        if must_wait:
            return True
        if not self.is_factored(0):
            self.eliminate_blocks()
            if not self.factor_border(0):
                return self.has_concave() and self.leave_saddle()
        self.substitute()
        return True

    cdef bint straighten(self, int block) noexcept nogil:
        """Replace a block's concave penalties by their tangents. False if it has none."""
        cdef int i
        cdef bint has_any = False
        for i in range(self.face_start[block], self.face_start[block + 1]):
            has_any |= self.bend[i] < 0
            self.bend[i] = max(self.bend[i], 0)
        return has_any

    cdef bint leave_saddle(self) noexcept nogil:
        """Step with the border damped just enough for a convex model, which goes far downhill."""
        cdef double damping = LEAST_DAMPING
        while not self.factor_border(damping):
            damping *= 4
            if damping > MOST_DAMPING:
                return False
        self.substitute()
        self.factored_bend[0], self.is_on_saddle = NAN, True  # the factor is not the face's own
        return True
