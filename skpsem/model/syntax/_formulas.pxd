cimport cython

from skpsem.model.syntax._tokens cimport Token


@cython.final
cdef class Operator:
    cdef readonly object kind
    cdef readonly str dialect
    cdef readonly bint is_loading, points_right, is_penalized, is_weight


@cython.final
cdef class Term:
    cdef readonly Token token
    cdef readonly list names
    cdef readonly tuple prefixes
    cdef readonly str efa_block

    cdef Token token_of(self, str name)


@cython.final
cdef class Formula:
    cdef readonly Operator operator
    cdef readonly list lefts, rights
