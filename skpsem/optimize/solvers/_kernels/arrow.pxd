from cpython.ref cimport PyObject

from skpsem._linalg cimport dot
from skpsem.optimize.solvers._kernels.subproblem cimport Subproblem


cdef class ArrowSubproblem(Subproblem):
    cdef tuple terms, spanning
    cdef PyObject** pointers
    cdef int n_terms, n_spanning, n_blocks, n_border, rank, width
    cdef const int[::1] owner, order, term_start, term_entries
    cdef const int[:, ::1] guarded
    cdef int[::1] start, face_start, factored_face, factored_size
    cdef int[::1] local_position, local_members, local_columns
    cdef Py_ssize_t[::1] offset, row_at
    cdef double[::1] matrix, factor, local, sums, factored_bend, schur, schurs, rest

    cdef void add(self, int a, int b, double value) noexcept nogil
    cdef int add_term(self, int term) except -1 nogil
    cdef void add_spanning(self) noexcept nogil
    cdef bint sweep(self) noexcept nogil
    cdef void move(self, int a, double new) noexcept nogil
    cdef void spread_sums(self) noexcept nogil
    cdef void split_face(self) noexcept nogil
    cdef bint is_factored(self, int block) noexcept nogil
    cdef bint factor_block(self, int block) noexcept nogil
    cdef void eliminate_blocks(self) noexcept nogil
    cdef bint factor_border(self, double damping) noexcept nogil
    cdef void substitute(self) noexcept nogil

    cdef inline int column_of(self, int a) noexcept nogil:
        return a if a < self.n_border else self.width + a - self.start[self.owner[self.members[a]]]

    cdef inline const double* root_of(self, int a) noexcept nogil:
        return &self.matrix[self.row_at[a] + self.n_border]

    cdef inline double current_slope(self, int a) noexcept nogil:
        return self.slope[a] + dot(self.rank, self.root_of(a), &self.sums[0])
