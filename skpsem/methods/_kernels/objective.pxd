from cpython.ref cimport PyObject


cdef class Term:
    # The smallest share of a variable's variance that the others leave unexplained.
    cdef double conditioning
    # The size of the sums behind the value, which sets its rounding error.
    cdef double magnitude

    cdef double value(self, const double* theta) except? -1 nogil
    cdef int add_gradient(self, double* out) except -1 nogil
    cdef int add_curvature(self, const int* position, int size, bint exact, double* out) \
        except -1 nogil
    cdef int add_product(self, const double* direction, bint exact, double* out) except -1 nogil
    cdef int add_diagonal(self, double* out) except -1 nogil


cdef class Objective:
    cdef readonly int n_parameters
    cdef readonly tuple terms
    cdef PyObject** pointers
    cdef int n_terms

    cdef double evaluate(self, const double* theta) except? -1 nogil
    cdef double conditioning(self) noexcept nogil
    cdef double magnitude(self) noexcept nogil
    cdef int fill_diagonal(self, double* out) except -1 nogil
    cdef int fill_gradient(self, double* out) except -1 nogil
    cdef int fill_curvature(self, const int* position, int size, bint exact, double* out) \
        except -1 nogil
    cdef int fill_product(self, const double* direction, bint exact, double* out) except -1 nogil
