# cython: boundscheck=True, wraparound=True
"""From a statement with sums on its two sides to the parameters that it states."""

from collections import namedtuple

from skpsem.model._table import Kind, Status, key_of
from skpsem.model.syntax._prefixes import NO_PREFIX, Prefix, merge

cdef object PATH = Kind.PATH, SCALE = Kind.SCALE

# A stated parameter. A path runs from `right` to `left`. `is_penalized` is by its operator, and a
# prefix overrides that.
Relation = namedtuple(
    "Relation", "kind left right is_loading is_penalized prefixes line", module=__name__
)


cdef class Operator:
    """`is_weight` says that it gives a composite its components."""

    def __init__(
        self, kind, dialect, is_loading=False, points_right=False, is_penalized=False,
        is_weight=False,
    ):
        self.kind, self.dialect, self.is_loading = kind, dialect, is_loading
        self.points_right, self.is_penalized, self.is_weight = points_right, is_penalized, is_weight


cdef class Term:
    """A name with its prefixes, or a run of names without any."""

    def __init__(self, Token token not None, list names, tuple prefixes, str efa_block=""):
        self.token, self.names, self.prefixes, self.efa_block = token, names, prefixes, efa_block

    cdef Token token_of(self, str name):
        for part in self.token.parts():
            if part.text == name:
                return part
        return self.token


cdef class Formula:
    """A statement whose sides are not yet multiplied out. Paths run from `rights` to `lefts`."""

    def __init__(self, Operator operator not None, list lefts, list rights):
        self.operator, self.lefts, self.rights = operator, lefts, rights

    @property
    def size(self):
        """The count of its parameters, over the groups that its prefixes are for."""
        return size_of(self.lefts) * size_of(self.rights)


cdef size_of(list terms):
    cdef Term term
    return sum([len(term.names) * len(term.prefixes) for term in terms])


def multiply_out(Formula formula not None, dict relations):
    """Add the formula's parameters to `relations`, and return those that it overrides."""
    cdef dict stated = {}
    cdef Term first, second, single
    operator, lefts, rights = formula.operator, formula.lefts, formula.rights
    # Parameters come in the order of the text, whose first side is the outer loop.
    outer, inner = (rights, lefts) if operator.points_right else (lefts, rights)
    for first in outer:
        for name in first.names:
            single = first if len(first.names) == 1 else Term(first.token, [name], first.prefixes)
            for second in inner:
                if operator.points_right:
                    _state(operator, second, single, stated)
                else:
                    _state(operator, single, second, stated)
    overridden = []
    repeated = [key for key in stated if key in relations]
    # Only prefixes can contradict an earlier statement, so an error points at their term.
    places = {id(term.prefixes): term.token for term in lefts + rights} if repeated else {}
    for key in repeated:
        earlier, later = relations[key], stated[key]
        if _penalizes(earlier) == _penalizes(later):
            stated[key] = _merged(earlier, later, places.get(id(later.prefixes), inner[0].token))
        else:  # as in lslx, the later statement holds
            overridden.append(earlier)
    relations.update(stated)
    return overridden


cdef _state(Operator operator, Term lefts, Term rights, dict stated):
    """Add the parameters between two terms to those `stated` by the statement at hand."""
    kind, is_loading, is_penalized = operator.kind, operator.is_loading, operator.is_penalized
    prefixes = rights.prefixes if lefts.prefixes is NO_PREFIX else lefts.prefixes
    names, line = rights.names, lefts.token.line
    if rights.token.kind == "number":
        if float(names[0]) == 0:
            prefixes = merge(prefixes, (Prefix(Status.FIXED, 0.0),), rights.token)
        kind, names = Kind.INTERCEPT, ["1"]
    cdef Term last = lefts if operator.points_right else rights
    cdef bint is_path = kind is PATH, is_scale = kind is SCALE
    for left in lefts.names:
        for right in names:
            if is_path and left == right:
                last.token_of(left).fail(f"{left!r} cannot have a path to itself.")
            if is_scale and left != right:
                rights.token_of(right).expected(f"{left!r} again: a scale factor has one variable")
            fields = kind, left, right, is_loading, is_penalized, prefixes, line
            relation = tuple.__new__(Relation, fields)  # as its constructor does, in Python
            key = (kind, left, right) if is_path else key_of(kind, left, right)
            if key in stated:
                relation = _merged(stated[key], relation, last.token)
            stated[key] = relation


def _merged(earlier, later, where):
    prefixes = merge(earlier.prefixes, later.prefixes, where)
    return earlier._replace(prefixes=prefixes, is_loading=earlier.is_loading or later.is_loading)


def _penalizes(relation):
    return any(
        relation.is_penalized if prefix.status is None else prefix.status == Status.PENALIZED
        for prefix in relation.prefixes
    )
