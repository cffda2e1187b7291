"""A term that is written in Python and depends on a few parameters: the constraints."""

import numpy as np

from skpsem.methods._kernels.objective cimport Term


cdef class CallbackTerm(Term):
    """`function` has `value(x)`, `gradient()` and `curvature(exact)`, x being theta[entries]."""

    cdef object function
    cdef readonly const int[::1] entries

    def __init__(self, function, entries):
        self.function, self.entries = function, entries

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef int i
        cdef double value
        with gil:
            value = self.function.value(
                np.array([theta[self.entries[i]] for i in range(len(self.entries))])
            )
            self.magnitude = self.function.magnitude
        return value

    cdef int add_gradient(self, double* out) except -1 nogil:
        cdef int i
        with gil:
            for i, slope in enumerate(self.function.gradient()):
                out[self.entries[i]] += slope
        return 0

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int i, j
        cdef Py_ssize_t row, column
        with gil:
            matrix = self.function.curvature(exact)
            for i in range(len(self.entries)):
                for j in range(i + 1):
                    row, column = position[self.entries[i]], position[self.entries[j]]
                    if row >= 0 and column >= 0:
                        out[row * size + column] += matrix[i, j]
        return 0

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        cdef int i
        with gil:
            step = [direction[self.entries[i]] for i in range(len(self.entries))]
            for i, change in enumerate(self.function.curvature(exact) @ step):
                out[self.entries[i]] += change
        return 0

    cdef int add_diagonal(self, double* out) except -1 nogil:
        # The diagonal sets scales for the grids, and the constraints' stiffness is arbitrary.
        return 0
