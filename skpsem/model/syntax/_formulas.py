"""From a statement with sums on its two sides to the parameters that it states."""

from dataclasses import dataclass
from typing import NamedTuple

from skpsem.model._table import Key, Kind, Status, key_of
from skpsem.model.syntax._prefixes import NO_PREFIX, Prefix, Prefixes, merge
from skpsem.model.syntax._tokens import Token

_PATH, _SCALE = Kind.PATH, Kind.SCALE  # looking up an enum's member is slow


class Operator(NamedTuple):
    kind: Kind
    dialect: str
    is_loading: bool = False
    points_right: bool = False
    is_penalized: bool = False
    is_weight: bool = False  # of a composite


class Relation(NamedTuple):
    """A stated parameter. A path runs from `right` to `left`."""

    kind: Kind
    left: str
    right: str
    is_loading: bool
    is_penalized: bool  # by its operator; a prefix overrides that
    prefixes: Prefixes
    line: int


@dataclass(slots=True)
class Term:
    """A name with its prefixes, or a run of names without any."""

    token: Token
    names: list[str]
    prefixes: Prefixes
    efa_block: str = ""

    def token_of(self, name: str) -> Token:
        return next((part for part in self.token.parts() if part.text == name), self.token)


class Formula(NamedTuple):
    """A statement whose sides are not yet multiplied out. Paths run from `rights` to `lefts`."""

    operator: Operator
    lefts: list[Term]
    rights: list[Term]


def multiply_out(formula: Formula, relations: dict[Key, Relation]) -> list[Relation]:
    """Add the formula's parameters to `relations`, and return those that it overrides."""
    stated: dict[Key, Relation] = {}
    operator, lefts, rights = formula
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


def _state(operator: Operator, lefts: Term, rights: Term, stated: dict[Key, Relation]) -> None:
    """Add the parameters between two terms to those `stated` by the statement at hand."""
    kind, _, is_loading, _, is_penalized, _ = operator
    prefixes = rights.prefixes if lefts.prefixes is NO_PREFIX else lefts.prefixes
    names, line = rights.names, lefts.token.line
    if rights.token.kind == "number":
        if float(names[0]) == 0:
            prefixes = merge(prefixes, (Prefix(Status.FIXED, 0.0),), rights.token)
        kind, names = Kind.INTERCEPT, ["1"]
    last = lefts if operator.points_right else rights
    is_path, is_scale = kind == _PATH, kind == _SCALE
    for left in lefts.names:
        for right in names:
            if is_path and left == right:
                last.token_of(left).fail(f"{left!r} cannot have a path to itself.")
            if is_scale and left != right:
                rights.token_of(right).expected(f"{left!r} again: a scale factor has one variable")
            relation = Relation(kind, left, right, is_loading, is_penalized, prefixes, line)
            key = (kind, left, right) if is_path else key_of(kind, left, right)
            if key in stated:
                relation = _merged(stated[key], relation, last.token)
            stated[key] = relation


def _merged(earlier: Relation, later: Relation, where: Token) -> Relation:
    prefixes = merge(earlier.prefixes, later.prefixes, where)
    return earlier._replace(prefixes=prefixes, is_loading=earlier.is_loading or later.is_loading)


def _penalizes(relation: Relation) -> bool:
    return any(
        relation.is_penalized if prefix.status is None else prefix.status == Status.PENALIZED
        for prefix in relation.prefixes
    )
