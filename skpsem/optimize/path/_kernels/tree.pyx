"""The points of a grid as a tree, in which each is solved from its parent."""

import numpy as np

from libc.math cimport NAN


def grow_tree(list lams, list deltas, int n_axes):
    """Cross the dimensions of lam and of delta, the last of which moves fastest.

    A hidden lam only leads on to the next, so no delta is relaxed there.

    Returns
    -------
    lam, delta : arrays of shape (n_points, n_axes)
    parent : int array of shape (n_points,)
        One step back along the last dimension on which the point has moved.
    moves_lam : bool array of shape (n_points,)
        Whether that is a dimension of lam.
    shown : int array
        The points that are hidden in no dimension.
    """
    cdef Py_ssize_t n_lams = 1, n_shown_lams = 1, n_deltas = 1, n_shown_deltas = 1
    for _, values, n_hidden in lams:
        n_lams *= len(values)
        n_shown_lams *= len(values) - n_hidden
    for _, values, n_hidden in deltas:
        n_deltas *= len(values)
        n_shown_deltas *= len(values) - n_hidden
    cdef Py_ssize_t n_points = n_lams + n_shown_lams * (n_deltas - 1)
    all_levels = np.empty((2, n_points, n_axes))
    parents, all_moves = np.empty(n_points, np.intc), np.empty(n_points, bool)
    all_shown = np.empty(n_shown_lams * n_shown_deltas, np.intp)
    cdef double[:, :, ::1] levels = all_levels
    cdef int[::1] parent = parents
    cdef unsigned char[::1] moves_lam = all_moves
    cdef Py_ssize_t[::1] shown = all_shown

    cdef list dimensions = lams + deltas
    cdef list columns = [(list(axes), list(values)) for axes, values, _ in dimensions]
    cdef Py_ssize_t d, axis, point, n_shown = 0, n = len(dimensions), moved = -1
    cdef Py_ssize_t[:, ::1] state = np.zeros((4, n), np.intp)
    # `origin` is by dimension the latest point at which all later ones are at their starts.
    cdef Py_ssize_t[::1] at = state[0], size = state[1], hidden = state[2], origin = state[3]
    cdef Py_ssize_t first_hidden
    for d in range(n):
        size[d], hidden[d] = len(dimensions[d][1]), dimensions[d][2]
    for point in range(n_points):
        parent[point], moves_lam[point] = origin[moved] if point else -1, 0 <= moved < len(lams)
        for axis in range(n_axes):
            levels[0, point, axis] = levels[0, point - 1, axis] if point else NAN
            levels[1, point, axis] = levels[1, point - 1, axis] if point else NAN
        for d in range(max(moved, 0), n):
            origin[d] = point
            axes, values = <tuple>columns[d]
            for axis in <list>axes:
                levels[d >= len(lams), point, axis] = (<list>values)[at[d]]
        first_hidden = 0
        while first_hidden < n and at[first_hidden] >= hidden[first_hidden]:
            first_hidden += 1
        if first_hidden == n:
            shown[n_shown] = point
            n_shown += 1
        moved = len(lams) - 1 if first_hidden < len(lams) else n - 1
        while moved > 0 and at[moved] == size[moved] - 1:
            at[moved] = 0
            moved -= 1
        at[moved] += 1
    return all_levels[0], all_levels[1], parents, all_moves, all_shown
