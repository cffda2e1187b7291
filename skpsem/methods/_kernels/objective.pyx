"""The smooth part of what is minimized: a sum of terms over one parameter vector."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, NAN, isfinite

from skpsem._linalg cimport fill, mirror_lower


cdef class Term:
    """A smooth function. Derivatives are those at the last call of `value`.

    `exact` asks for the Hessian. Otherwise the curvature is the positive semidefinite part that
    is left when the model fits: the Fisher or Gauss-Newton matrix. A subclass lists the
    `entries` of theta that it draws on, in any order and with any repeats.
    """

    def __cinit__(self):
        self.conditioning = 1

    cdef double value(self, const double* theta) except? -1 nogil:
        """The value, or infinity outside the domain."""
        raise NotImplementedError

    cdef int add_gradient(self, double* out) except -1 nogil:
        raise NotImplementedError

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        """Add to the lower triangle of a (size, size) matrix.

        Parameter q has the row `position[q]`, or none if that is -1. Rows rise with q.
        """
        raise NotImplementedError

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        """Add the curvature times a vector, without forming the matrix."""
        raise NotImplementedError

    cdef int add_diagonal(self, double* out) except -1 nogil:
        """Add the Fisher matrix's diagonal, counting each of a parameter's cells on its own."""
        raise NotImplementedError


cdef class Shifted(Term):
    """A term as a function of theta less `origin`, which puts a penalty's target at zero."""

    cdef readonly Term term
    cdef const double[::1] origin
    cdef double[::1] point

    def __init__(self, Term term, origin):
        self.term, self.origin, self.point = term, origin, np.zeros(len(origin) + 1)

    cdef double value(self, const double* theta) except? -1 nogil:
        cdef int q
        cdef double value
        for q in range(self.origin.shape[0]):
            self.point[q] = theta[q] + self.origin[q]
        value = self.term.value(&self.point[0])
        self.conditioning, self.magnitude = self.term.conditioning, self.term.magnitude
        return value

    cdef int add_gradient(self, double* out) except -1 nogil:
        return self.term.add_gradient(out)

    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        return self.term.add_curvature(position, size, exact, out)

    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        return self.term.add_product(direction, exact, out)

    cdef int add_diagonal(self, double* out) except -1 nogil:
        return self.term.add_diagonal(out)


cdef class Objective:
    """A sum of terms. It holds work space, so each thread needs its own."""

    def __init__(self, terms, int n_parameters):
        cdef Term term
        self.terms, self.n_parameters = tuple(terms), n_parameters
        self.pointers = <PyObject**>PyMem_Malloc(len(self.terms) * sizeof(PyObject*))
        if self.pointers == NULL:
            raise MemoryError
        for term in self.terms:
            self.pointers[self.n_terms] = <PyObject*>term
            self.n_terms += 1

    def __dealloc__(self):
        PyMem_Free(self.pointers)

    cdef double evaluate(self, const double* theta) except? -1 nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.n_terms):
            total += (<Term>self.pointers[i]).value(theta)
            if not -INFINITY < total < INFINITY:
                return INFINITY
        return total

    cdef double conditioning(self) noexcept nogil:
        cdef double worst = 1
        cdef int i
        for i in range(self.n_terms):
            worst = min(worst, (<Term>self.pointers[i]).conditioning)
        return worst

    cdef double magnitude(self) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.n_terms):
            total += (<Term>self.pointers[i]).magnitude
        return total

    cdef int fill_diagonal(self, double* out) except -1 nogil:
        cdef int i
        fill(self.n_parameters, 0, out)
        for i in range(self.n_terms):
            (<Term>self.pointers[i]).add_diagonal(out)
        return 0

    cdef int fill_gradient(self, double* out) except -1 nogil:
        cdef int i
        fill(self.n_parameters, 0, out)
        for i in range(self.n_terms):
            (<Term>self.pointers[i]).add_gradient(out)
        return 0

    cdef int fill_curvature(self, const int* position, int size, bint exact, double* out) \
            except -1 nogil:
        cdef int i
        fill(<Py_ssize_t>size * size, 0, out)
        for i in range(self.n_terms):
            (<Term>self.pointers[i]).add_curvature(position, size, exact, out)
        mirror_lower(out, size, size)
        return 0

    cdef int fill_product(self, const double* direction, bint exact, double* out) except -1 nogil:
        cdef int i
        fill(self.n_parameters, 0, out)
        for i in range(self.n_terms):
            (<Term>self.pointers[i]).add_product(direction, exact, out)
        return 0

    def value(self, theta):
        """The value at theta, or infinity where the model has no distribution."""
        cdef const double[::1] point = self._padded(theta)
        cdef double value
        with nogil:
            value = self.evaluate(&point[0])
        return value

    def gradient(self, theta):
        gradient = np.empty(self.n_parameters + 1)
        if not differentiate(self, theta, gradient):
            gradient[:] = np.nan
        return gradient[:self.n_parameters]

    def diagonal(self, theta):
        """Each parameter's Fisher curvature; only a guide for one that has several cells."""
        diagonal = np.empty(self.n_parameters + 1)
        cdef double[::1] out = diagonal
        if differentiate(self, theta, out) and is_finite(out):
            self.fill_diagonal(&out[0])
        else:
            out[:] = NAN
        return diagonal[:self.n_parameters]

    def curvature(self, theta, const unsigned char[:] chosen, *, bint exact):
        """The Hessian or the Fisher matrix over the parameters that the mask `chosen` marks."""
        cdef int[::1] position = np.empty(chosen.shape[0] + 1, dtype=np.intc)
        cdef int q, size = 0
        for q in range(chosen.shape[0]):
            position[q] = size if chosen[q] else -1
            size += chosen[q] != 0
        matrix = np.empty((size, size))
        cdef double[:, ::1] out = matrix
        if size and has_finite_gradient(self, theta):
            with nogil:
                self.fill_curvature(&position[0], size, exact, &out[0, 0])
        else:
            out[:, :] = NAN
        return matrix

    def curvatures(self, theta, entries, *, bint exact):
        """Each term's Hessian or Fisher matrix, over its own rising array among `entries`."""
        cdef int[::1] position = np.full(self.n_parameters + 1, -1, dtype=np.intc)
        cdef double[:, ::1] out
        cdef Term term
        cdef bint is_defined = has_finite_gradient(self, theta)
        matrices, rows = [], np.asarray(position)
        for term, chosen in zip(self.terms, entries, strict=True):
            out = np.full((len(chosen), len(chosen)), 0.0 if is_defined else np.nan)
            if is_defined and len(chosen):
                rows[chosen] = np.arange(len(chosen))
                term.add_curvature(&position[0], len(out), exact, &out[0, 0])
                mirror_lower(&out[0, 0], len(out), len(out))
                rows[chosen] = -1
            matrices.append(np.asarray(out))
        return matrices

    def product(self, theta, direction, *, bint exact):
        """The Hessian or the Fisher matrix times a vector."""
        cdef const double[::1] vector = self._padded(direction)
        cdef double[::1] out = np.full(self.n_parameters + 1, np.nan)
        if has_finite_gradient(self, theta):
            self.fill_product(&vector[0], exact, &out[0])
        return np.asarray(out)[:self.n_parameters]

    def _padded(self, vector):
        # One spare entry keeps &vector[0] valid in a model without parameters.
        padded = np.zeros(self.n_parameters + 1)
        padded[:self.n_parameters] = vector
        return padded


cdef bint differentiate(Objective objective, theta, double[::1] gradient) except -1:
    """Evaluate at theta, and write the gradient. False outside the domain."""
    if not objective.value(theta) < INFINITY:
        return False
    objective.fill_gradient(&gradient[0])
    gradient[objective.n_parameters] = 0  # the spare entry
    return True


cdef bint has_finite_gradient(Objective objective, theta) except -1:
    cdef double[::1] gradient = np.empty(objective.n_parameters + 1)
    return differentiate(objective, theta, gradient) and is_finite(gradient)


cdef bint is_finite(const double[::1] values) noexcept:
    cdef Py_ssize_t at
    for at in range(values.shape[0]):
        if not isfinite(values[at]):
            return False
    return True
