from skpsem.methods._kernels.objective cimport Objective
from skpsem.penalties._kernel cimport Penalty

cdef enum:
    CONVERGED
    MOVING
    STALLED
    SINGULAR
    INFEASIBLE


cdef class Solver:
    cdef Objective objective
    cdef Penalty penalty
    cdef const double[::1] lower, upper, gradient_scale, typical_curvature
    cdef double tol, loss, worst
    cdef int max_iter, n_parameters, n_iter
    cdef Py_ssize_t work
    cdef public bint may_degenerate, is_cancelled
    cdef bint predicts, has_guess, hears_signals
    cdef double[::1] theta, gradient, target, trial, guess, fork_gradient

    cdef int move_to(self, const double* theta) except -1 nogil
    cdef int evaluate(self) except -1 nogil
    cdef int return_to_fork(self, const double* theta, double loss) except -1 nogil
    cdef int solve(self) except -1 nogil
    cdef double measure(self) noexcept nogil
    cdef bint is_solved(self) noexcept nogil
    cdef double noise(self, double penalty) noexcept nogil
    cdef double search(self, int max_halvings) except -1 nogil
    cdef bint set_guess(
        self, const double[:, ::1] theta, const double[:, ::1] lam, const double[:, ::1] delta,
        const int[::1] outcome, int point,
    ) noexcept nogil
    cdef int take_guess(self, bint is_far) except -1 nogil
    cdef int check_signals(self) except -1 nogil
    cdef bint is_degenerate(self) noexcept nogil
    cdef int restart(self) except -1 nogil
    cdef int iterate(self) except -1 nogil
