# Guess a point's solution from those of the earlier points with the same delta.

from libc.math cimport INFINITY, fabs
from libc.string cimport memcmp

from skpsem._linalg cimport axpy, copy, fill
from skpsem.penalties._kernel cimport Penalty

cdef enum:
    LOOK_BACK = 64
    MOST_NODES = 3


cdef inline int last_at_delta(const double[:, ::1] delta, int point) noexcept nogil:
    """The latest earlier point with the same delta, or -1."""
    cdef int before
    cdef Py_ssize_t size = delta.shape[1] * sizeof(double)
    for before in range(point - 1, max(point - LOOK_BACK, -1), -1):
        if memcmp(&delta[before, 0], &delta[point, 0], size) == 0:
            return before
    return -1


cdef inline bint has_same_signs(Penalty penalty, const double* a, const double* b) noexcept nogil:
    cdef int q
    for q in range(penalty.n_parameters):
        if penalty.shapes[q].l1 > 0 and not (a[q] * b[q] > 0 or a[q] == 0 == b[q]):
            return False
    return True


cdef inline bint is_flat_at(Penalty penalty, const double* theta) noexcept nogil:
    """Whether lam has nothing left to shrink."""
    cdef int q
    for q in range(penalty.n_parameters):
        if penalty.kind[q] != 0 and theta[q] != 0 and (
            fabs(theta[q]) < penalty.shapes[q].flat or penalty.shapes[q].rest > 0
        ):
            return False
    return True


cdef inline bint is_convex(Penalty penalty) noexcept nogil:
    cdef int q
    for q in range(penalty.n_parameters):
        if penalty.shapes[q].flat < INFINITY:
            return False
    return True


cdef inline bint predict(
    Penalty penalty, const double** nodes, const double* levels, int n_nodes, double level,
    double* out,
) noexcept nogil:
    """Extrapolate the solutions `nodes`, latest first, from their lams. False if they say nothing.

    A path is smooth while no parameter enters or leaves, and under a convex penalty continuous.
    """
    cdef int i, j, q, n = penalty.n_parameters, n_smooth = 1
    cdef double weight
    if is_flat_at(penalty, nodes[0]):
        copy(n, nodes[0], out)
        return True
    while n_smooth < n_nodes and has_same_signs(penalty, nodes[0], nodes[n_smooth]):
        n_smooth += 1
    if n_smooth == 1 and n_nodes > 1 and is_convex(penalty):
        n_smooth = 2
    if n_smooth == 1:
        return False
    fill(n, 0, out)
    for i in range(n_smooth):
        weight = 1
        for j in range(n_smooth):
            if j != i:
                weight *= (level - levels[j]) / (levels[i] - levels[j])
        axpy(n, weight, nodes[i], out)
    for q in range(n):
        if penalty.shapes[q].l1 > 0 and out[q] * nodes[0][q] <= 0:
            out[q] = 0
    return True
