"""A parameter of a draft, and the loop that turns all of them into the columns of a table."""

import numpy as np

from skpsem.model._table import OPERATORS, Kind, Status

cimport cython
from libc.math cimport INFINITY, NAN

cdef object COVARIANCE = Kind.COVARIANCE, THRESHOLD = Kind.THRESHOLD, INTERCEPT = Kind.INTERCEPT
cdef object FIXED = Status.FIXED, FREE = Status.FREE, PENALIZED = Status.PENALIZED
DTYPES = {
    **dict.fromkeys(["kind", "status", "left", "right", "group", "index", "base"], np.intp),
    **dict.fromkeys(["value", "lower", "upper", "weight", "target"], float),
    "is_loading": bool,
}


@cython.dataclasses.dataclass(eq=False)
cdef class Parameter:
    """A parameter in one group."""

    kind: object
    left: object
    right: object
    group: cython.Py_ssize_t
    is_loading: cython.bint = False
    status: object = FIXED
    value: cython.double = 0.0  # if fixed; else the start, or NaN
    is_stated: cython.bint = False  # by the text
    label: object = ""
    lower: cython.double = -INFINITY
    upper: cython.double = INFINITY
    weight: cython.double = 1.0
    penalty: object = ""
    penalty_set: object = "default"
    target: cython.double = 0.0
    together: object = None  # what its group is known by, if it is penalized in one
    is_differenced: cython.bint = False
    is_pinned: cython.bint = False  # its status was spelled out, so no rule may change it
    is_separate: cython.bint = False  # spelled out for this group, so `group_equal` passes it by

    @property
    def name(self):
        return self.left + OPERATORS[self.kind] + self.right

    @property
    def is_variance(self):
        return self.kind == COVARIANCE and self.left == self.right

    @property
    def is_absent(self):
        return self.status == FIXED and self.value == 0

    @property
    def sets_scale(self):
        return self.status == FIXED and self.value != 0

    def free(self):
        self.status, self.value = FREE, NAN

    def fix(self, value):
        self.status, self.value = FIXED, value


def in_groups(kind, left, right, is_loading, status, list values, is_stated=False):
    """Return a new parameter for each group, with that group's value."""
    return [
        Parameter(kind, left, right, group, is_loading, status, value, is_stated)
        for group, value in enumerate(values)
    ]


def table_rows(draft):
    """Return the parameters that the table lists, group after group."""
    cdef list kept = [same for same in draft if is_needed(same)]
    return [same[group] for group in range(draft.n_groups) for same in kept]


cdef bint is_needed(list same):
    """Tell a parameter that the table lists from a path or covariance that is simply absent."""
    cdef Parameter one, first = same[0]
    if first.is_stated or first.kind > COVARIANCE or first.is_differenced or first.is_variance:
        return True
    for one in same:
        if one.is_stated or not one.is_absent:
            return True
    return False


def table_columns(list parameters, list shared, dict position, schema):
    """Return the table's columns, but for those of coupled penalties.

    The parameters in each list of `shared` draw on one entry of theta.
    """
    cdef Py_ssize_t row, n = len(parameters), reference = schema.reference
    cdef Py_ssize_t n_each = n // max(len(schema.groups), 1)
    columns = {name: np.empty(n, dtype) for name, dtype in DTYPES.items()}
    cdef Py_ssize_t[::1] kind = columns["kind"], status = columns["status"]
    cdef Py_ssize_t[::1] left = columns["left"], right = columns["right"], group = columns["group"]
    cdef Py_ssize_t[::1] index = columns["index"], base = columns["base"]
    cdef double[::1] value = columns["value"], lower = columns["lower"], upper = columns["upper"]
    cdef double[::1] weight = columns["weight"], target = columns["target"]
    cdef unsigned char[::1] is_loading = columns["is_loading"]
    cdef dict entries = {}, leader = {member: same[0] for same in shared for member in same}
    cdef Parameter one
    for row, one in enumerate(parameters):
        kind[row], status[row], group[row] = one.kind, one.status, one.group
        left[row], right[row] = position[one.left], right_of(one, position)
        value[row], lower[row], upper[row] = one.value, one.lower, one.upper
        weight[row], is_loading[row] = one.weight, one.is_loading
        target[row] = one.target if one.status == PENALIZED else 0
        index[row] = base[row] = -1
        if one.status == FREE or one.status == PENALIZED:
            index[row] = entries.setdefault(leader.get(one, one), len(entries))
        if reference >= 0 and one.group != reference:
            base[row] = row + (reference - one.group) * n_each
    return columns | {
        "label": tuple([one.label for one in parameters]),
        "penalty": tuple([one.penalty for one in parameters]),
        "penalty_set": tuple([one.penalty_set for one in parameters]),
    }


cdef Py_ssize_t right_of(Parameter one, dict position) except -2:
    if one.kind == INTERCEPT:
        return -1
    return int(one.right[1:]) - 1 if one.kind == THRESHOLD else position[one.right]
