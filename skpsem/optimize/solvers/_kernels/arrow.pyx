"""The subproblem of many groups, at a cost that is linear in their number.

Groups meet only in the entries that they share, so the curvature is a block arrow:

    C   B1' B2'
    B1  D1          + R'R
    B2      D2

R has a row for each guard that spans the groups and binds. Block 0 is the border C, and block g
holds the rows [Bg Dg]. A face is solved by eliminating the blocks, each by its Cholesky factor.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
from scipy.linalg.cython_blas cimport dtrsm

from skpsem._linalg cimport axpy, cholesky, cholesky_solve, copy, dot, fill, gemm, mirror_lower
from skpsem.methods._kernels.objective cimport Objective, Term
from skpsem.optimize.constraints._kernels.guards cimport ScaleGuard
from skpsem.penalties._kernel cimport penalty_piece

cdef enum:
    MAX_SWEEPS = 20
    SMALL = 400  # cells, below which a call to BLAS costs more than it saves


cdef void solve_transposed(double* factor, int n, int m, int ld, double* b) noexcept nogil:
    """Overwrite the (n, m) matrix B with U^-T B."""
    cdef int i, j
    cdef double pivot = 1
    if n * m > SMALL:
        dtrsm(b"R", b"L", b"T", b"N", &m, &n, &pivot, factor, &ld, b, &ld)
        return
    for i in range(n):
        pivot = 1 / factor[i * ld + i]
        for j in range(m):
            b[i * ld + j] *= pivot
        for j in range(i + 1, n):
            axpy(m, -factor[i * ld + j], b + i * ld, b + j * ld)


cdef class ArrowSubproblem(Subproblem):
    """`arrow` is an `Arrow`. A block and the border hold up to `capacity` working parameters."""

    def __init__(self, Objective objective, box, double slack, int capacity, arrow):
        cdef int i, n = objective.n_parameters + 1
        Subproblem.__init__(self, objective, box, slack)
        self.terms, self.spanning = arrow.terms, arrow.spanning
        self.n_terms, self.n_spanning = len(self.terms), len(self.spanning)
        self.pointers = <PyObject**>PyMem_Malloc(len(objective.terms) * sizeof(PyObject*))
        if self.pointers == NULL:
            raise MemoryError
        for i, term in enumerate(self.terms + self.spanning):
            self.pointers[i] = <PyObject*>term

        sizes = np.bincount(arrow.owner, minlength=1)
        self.n_blocks, self.owner = len(sizes), arrow.owner.astype(np.intc)
        self.order = np.argsort(arrow.owner, kind="stable").astype(np.intc)
        self.term_start = np.cumsum([0, *map(len, arrow.entries)]).astype(np.intc)
        self.term_entries = np.concatenate(arrow.entries).astype(np.intc)
        self.guarded = np.vstack(
            [np.zeros((0, 2), dtype=np.intc), *(guard.entries_by_cell for guard in self.spanning)]
        )

        self.start, self.face_start, self.factored_size = np.zeros(
            (3, self.n_blocks + 1), dtype=np.intc
        )
        self.local_position, self.local_members, self.local_columns, self.factored_face = np.zeros(
            (4, n), dtype=np.intc
        )
        self.offset, self.row_at = np.zeros(self.n_blocks + 1, np.intp), np.zeros(n, np.intp)
        widths = np.minimum(sizes + sizes[0], capacity) + self.n_spanning
        border = min(sizes[0], capacity) + self.n_spanning
        self.matrix, self.factor = np.empty((2, np.minimum(sizes, capacity) @ widths + 1))
        self.local, self.schur = np.empty(widths.max() ** 2 + 1), np.empty(border**2 + 1)
        self.schurs = np.empty(self.n_blocks * border**2 + 1)
        self.factored_bend = np.zeros(n)
        self.sums, self.rest = np.zeros((2, widths.max() + 1))

    def __dealloc__(self):
        PyMem_Free(self.pointers)

    cdef int build(self, const unsigned char* working, bint exact, double damping) except -1 nogil:
        """Order the working parameters by block, and take the curvature."""
        cdef int i, q, block
        self.size, self.exact, self.damping = 0, exact, damping
        for block in range(self.n_blocks + 1):
            self.start[block], self.factored_size[block] = 0, -1
        for i in range(self.order.shape[0]):
            q = self.order[i]
            self.position[q] = self.size if working[q] else -1
            if working[q]:
                self.members[self.size] = q
                self.size += 1
                self.start[self.owner[q] + 1] += 1
        for block in range(self.n_blocks):
            self.start[block + 1] += self.start[block]
        self.n_border, self.rank = self.start[1], 0
        for i in range(self.n_spanning):
            self.rank += (<ScaleGuard>self.pointers[self.n_terms + i]).binds
        self.width = self.n_border + self.rank
        return self.load()

    cdef int load(self) except -1 nogil:
        cdef int a, block, first, n, term
        cdef double spanned
        cdef double* entry
        # Each row of a block has room for the border, its column of R, and the block.
        for block in range(self.n_blocks):
            first, n = self.start[block], self.start[block + 1] - self.start[block]
            for a in range(n):
                self.row_at[first + a] = self.offset[block] + a * (self.width + n * (block > 0))
            self.offset[block + 1] = self.offset[block] + n * (self.width + n * (block > 0))
        fill(self.offset[self.n_blocks], 0, &self.matrix[0])
        for term in range(self.n_terms):
            self.add_term(term)
        self.add_spanning()
        for a in range(self.size):
            entry = &self.matrix[self.row_at[a] + self.n_border]
            spanned = dot(self.rank, entry, entry)
            entry += self.column_of(a) - self.n_border
            self.diagonal[a] = self.damped(a, entry[0] + spanned)
            entry[0] = self.diagonal[a] - spanned
        return 0

    cdef void add(self, int a, int b, double value) noexcept nogil:
        """Add to the entries (a, b) and (b, a), which lie in one block or in the border."""
        a, b = max(a, b), min(a, b)
        self.matrix[self.row_at[a] + self.column_of(b)] += value
        if a != b and (a < self.n_border or b >= self.n_border):
            self.matrix[self.row_at[b] + self.column_of(a)] += value

    cdef int add_term(self, int term) except -1 nogil:
        """Take a term's curvature over its own working parameters, and add it to the arrow."""
        cdef int i, j, q, last, n = 0
        cdef int* members = &self.local_members[0]
        cdef int* columns = &self.local_columns[0]
        cdef double* row
        cdef double* local = &self.local[0]
        for i in range(self.term_start[term], self.term_start[term + 1]):
            q = self.term_entries[i]
            self.local_position[q] = n if self.position[q] >= 0 else -1
            members[n] = self.position[q]
            n += self.position[q] >= 0
        fill(n * n, 0, local)
        (<Term>self.pointers[term]).add_curvature(&self.local_position[0], n, self.exact, local)
        mirror_lower(local, n, n)
        for j in range(n):
            columns[j] = self.column_of(members[j])
        for i in range(n):
            row = &self.matrix[self.row_at[members[i]]]
            last = self.n_border if members[i] < self.n_border else self.size + self.rank
            for j in range(n):
                if columns[j] < last:
                    row[columns[j]] += local[i * n + j]
        return 0

    cdef void add_spanning(self) noexcept nogil:
        """Add a row of R for each guard that binds, and the rest of its curvature to the blocks."""
        cdef int i, j, guard, cell, a, b, first = 0, column = self.n_border
        cdef PyObject* pointer
        for guard in range(self.n_spanning):
            pointer = self.pointers[self.n_terms + guard]
            for cell in range((<ScaleGuard>pointer).cells.shape[0] * (<ScaleGuard>pointer).binds):
                for i in range(2):
                    a = self.guarded[first + cell, i]
                    if a < 0 or self.position[a] < 0:
                        continue
                    a = self.position[a]
                    self.matrix[self.row_at[a] + column] += (<ScaleGuard>pointer).root(cell)
                    for j in range(i + 1):
                        b = self.guarded[first + cell, j]
                        if b >= 0 and self.position[b] >= 0:
                            self.add(a, self.position[b], (<ScaleGuard>pointer).own_second(cell))
            first += (<ScaleGuard>pointer).cells.shape[0]
            column += (<ScaleGuard>pointer).binds

    cdef int add_product(self, const double* vector, double* out) except -1 nogil:
        cdef int a, block, first, n, border = self.n_border
        cdef const double* row
        fill(self.rank, 0, &self.sums[0])
        for a in range(self.size if self.rank else 0):
            axpy(self.rank, vector[a], &self.matrix[self.row_at[a] + border], &self.sums[0])
        for block in range(self.n_blocks):
            first, n = self.start[block], self.start[block + 1] - self.start[block]
            for a in range(first, first + n):
                row = &self.matrix[self.row_at[a]]
                out[a] += dot(border, row, vector) + dot(self.rank, row + border, &self.sums[0])
                if block and vector[a] != 0:
                    axpy(border, vector[a], row, out)
                    axpy(n, vector[a], row + self.width, out + first)
        return 0

    cdef int descend(self) except -1 nogil:
        cdef int _sweep
        fill(self.rank, 0, &self.sums[0])
        for _sweep in range(MAX_SWEEPS):
            if not self.sweep() and not self.is_on_saddle:
                break
        self.spread_sums()
        return 0

    cdef bint sweep(self) noexcept nogil:
        """Minimize over each coordinate, in theta's order. True if one moved to another piece."""
        cdef int a, q
        cdef double new, slope
        cdef bint changed = False
        for q in range(self.objective.n_parameters):
            a = self.position[q]
            if a < 0:
                continue
            slope, self.slope[a] = self.slope[a], self.current_slope(a)
            new = self.coordinate_minimizer(a, self.diagonal[a])
            self.slope[a] = slope
            if new != self.x[a]:
                changed |= (
                    penalty_piece(self.shapes + a, new) != penalty_piece(self.shapes + a, self.x[a])
                )
                self.move(a, new)
        return changed

    cdef void move(self, int a, double new) noexcept nogil:
        """Set one parameter. R reaches all slopes, so R times the move waits in `sums`."""
        cdef int b, block = self.owner[self.members[a]], first = self.start[block]
        cdef const double* row = &self.matrix[self.row_at[a]]
        cdef double change = new - self.x[a]
        self.x[a] = new
        axpy(self.n_border, change, row, &self.slope[0])
        axpy(self.rank, change, row + self.n_border, &self.sums[0])
        if block:
            axpy(self.start[block + 1] - first, change, row + self.width, &self.slope[first])
        else:
            for b in range(self.n_border, self.size):
                self.slope[b] += change * self.matrix[self.row_at[b] + a]

    cdef void spread_sums(self) noexcept nogil:
        cdef int a
        for a in range(self.size if self.rank else 0):
            self.slope[a] = self.current_slope(a)

    cdef int solve_face(self) except -1 nogil:
        cdef int block
        self.split_face()
        for block in range(1, self.n_blocks):
            if not (self.is_factored(block) or self.factor_block(block)):
                return False
        if not self.is_factored(0):
            self.eliminate_blocks()
            if not self.factor_border(0):
                return False
        self.substitute()
        return True

    cdef void split_face(self) noexcept nogil:
        cdef int block, i = 0
        for block in range(self.n_blocks + 1):
            while i < self.face_size and self.face[i] < self.start[block]:
                i += 1
            self.face_start[block] = i

    cdef bint is_factored(self, int block) noexcept nogil:
        """Tell whether the block's factor is of this face. If not, note the face for the next."""
        cdef int i, at = self.start[block], first = self.face_start[block]
        cdef int n = self.face_start[block + 1] - first
        cdef bint is_same = self.factored_size[block] == n
        for i in range(n):
            is_same &= self.factored_face[at + i] == self.face[first + i]
            is_same &= self.factored_bend[at + i] == self.bend[first + i]
            self.factored_face[at + i] = self.face[first + i]
            self.factored_bend[at + i] = self.bend[first + i]
        if not is_same:
            self.factored_size[block] = self.factored_size[0] = -1
        return is_same

    cdef bint factor_block(self, int block) noexcept nogil:
        """Store the rows [W U], where D = U'U and W = U^-T [B R'], and W'W in `schurs`."""
        cdef int i, j, w = self.width, first = self.face_start[block]
        cdef int n = self.face_start[block + 1] - first, ld = w + n
        cdef const int* face = &self.face[first]
        cdef double* factor = &self.factor[self.offset[block]]
        cdef const double* source
        cdef double* row
        for i in range(n):
            source, row = &self.matrix[self.row_at[face[i]]], factor + i * ld
            copy(w, source, row)
            for j in range(i, n):
                row[w + j] = source[w + face[j] - self.start[block]]
            row[w + i] += self.bend[first + i]
        if not cholesky(factor + w, n, ld):
            return False
        solve_transposed(factor + w, n, w, ld, factor)
        row = &self.schurs[<Py_ssize_t>block * w * w]
        gemm(True, False, w, w, n, 1, factor, ld, factor, ld, 0, row, w)
        self.factored_size[block] = n
        return True

    cdef void eliminate_blocks(self) noexcept nogil:
        """Put in `schur` what the blocks leave of [C R'; R -I], and eliminate its last rows too."""
        cdef int i, j, w = self.width, border = self.n_border
        cdef double* schur = &self.schur[0]
        fill(w * w, 0, schur)
        copy(border * w, &self.matrix[0], schur)
        for i in range(border, w):
            schur[i * w + i] = -1
            for j in range(border):
                schur[i * w + j] = schur[j * w + i]
        for i in range(1, self.n_blocks):
            axpy(w * w, -1, &self.schurs[<Py_ssize_t>i * w * w], schur)
        for i in range(w - 1, border - 1, -1):
            for j in range(i):
                axpy(i, -schur[i * w + j] / schur[i * w + i], schur + i * w, schur + j * w)

    cdef bint factor_border(self, double damping) noexcept nogil:
        cdef int i, j, w = self.width, n = self.face_start[1]
        cdef const double* schur = &self.schur[0]
        cdef double* factor = &self.factor[0]
        for i in range(n):
            for j in range(i, n):
                factor[i * n + j] = schur[self.face[i] * w + self.face[j]]
            factor[i * n + i] += self.bend[i] + damping * self.diagonal[self.face[i]]
        if not cholesky(factor, n, n):
            return False
        self.factored_size[0] = n
        return True

    cdef void substitute(self) noexcept nogil:
        """Overwrite `step` with the solution: down through the blocks, the border, and back up."""
        cdef int i, block, n, w = self.width, border = self.n_border
        cdef double* rest = &self.rest[0]
        cdef double* step
        cdef const double* row
        fill(w, 0, rest)
        for block in range(1, self.n_blocks):
            step, n = &self.step[self.face_start[block]], self.factored_size[block]
            for i in range(n):
                row = &self.factor[self.offset[block] + i * (w + n)]
                step[i] /= row[w + i]
                axpy(n - i - 1, -step[i], row + w + i + 1, step + i + 1)
                axpy(w, -step[i], row, rest)
        for i in range(w - 1, border - 1, -1):
            rest[i] /= self.schur[i * w + i]
            axpy(i, -rest[i], &self.schur[i * w], rest)

        n = self.factored_size[0]
        for i in range(n):
            self.step[i] += rest[self.face[i]]
        cholesky_solve(&self.factor[0], n, n, &self.step[0])
        fill(border, 0, rest)
        for i in range(n):
            rest[self.face[i]] = self.step[i]

        for i in range(border, w):
            rest[i] -= dot(i, &self.schur[i * w], rest) / self.schur[i * w + i]
        for block in range(1, self.n_blocks):
            step, n = &self.step[self.face_start[block]], self.factored_size[block]
            for i in range(n - 1, -1, -1):
                row = &self.factor[self.offset[block] + i * (w + n)]
                step[i] -= dot(w, row, rest) + dot(n - i - 1, row + w + i + 1, step + i + 1)
                step[i] /= row[w + i]
