cimport cython


@cython.final
@cython.no_gc
cdef class Token:
    cdef readonly str kind, text, source
    cdef readonly Py_ssize_t line, column


@cython.final
cdef class Cursor:
    cdef readonly list tokens
    cdef public Py_ssize_t at

    cpdef Token peek(self, Py_ssize_t ahead=*)
    cdef Token skip(self, str kind)
    cdef Token expect(self, str what, tuple kinds)
