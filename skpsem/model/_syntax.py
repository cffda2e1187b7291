"""One grammar for the dialects of lslx and lavaan: tokens to statements."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from skpsem._limits import check_limit
from skpsem.exceptions import ModelError, ModelSyntaxError
from skpsem.model._expression import parse_expression
from skpsem.model._prefixes import (
    LSLX_PREFIXES,
    NO_PREFIX,
    Prefix,
    Prefixes,
    merge,
    parse_number,
    parse_prefix,
)
from skpsem.model._table import Constraint, Definition, Key, Kind, Status, key_of
from skpsem.model._tokens import Cursor, Token, split_statements


class _Operator(NamedTuple):
    kind: Kind
    dialect: str
    is_loading: bool = False
    points_right: bool = False
    is_penalized: bool = False


_OPERATORS = {
    "~": _Operator(Kind.PATH, "lavaan"),
    "=~": _Operator(Kind.PATH, "lavaan", is_loading=True, points_right=True),
    "~~": _Operator(Kind.COVARIANCE, "lavaan"),
    "|": _Operator(Kind.THRESHOLD, "both"),
    "~*~": _Operator(Kind.SCALE, "both"),
    "<=": _Operator(Kind.PATH, "lslx"),
    "<~": _Operator(Kind.PATH, "lslx", is_penalized=True),
    "=>": _Operator(Kind.PATH, "lslx", points_right=True),
    "~>": _Operator(Kind.PATH, "lslx", points_right=True, is_penalized=True),
    "<=:": _Operator(Kind.PATH, "lslx", is_loading=True),
    "<~:": _Operator(Kind.PATH, "lslx", is_loading=True, is_penalized=True),
    ":=>": _Operator(Kind.PATH, "lslx", is_loading=True, points_right=True),
    ":~>": _Operator(Kind.PATH, "lslx", is_loading=True, points_right=True, is_penalized=True),
    "<=>": _Operator(Kind.COVARIANCE, "lslx"),
    "<~>": _Operator(Kind.COVARIANCE, "lslx", is_penalized=True),
}
_COMPARISONS = {"==": "==", "<": "<", ">": ">", ">=": ">"}


class Relation(NamedTuple):
    """A stated parameter. A path runs from `right` to `left`."""

    kind: Kind
    left: str
    right: str
    is_loading: bool
    is_penalized: bool  # by its operator; a prefix overrides that
    prefixes: Prefixes
    line: int


@dataclass
class Statements:
    """All that a text says."""

    relations: dict[Key, Relation] = field(default_factory=dict)
    variables: dict[str, int] = field(default_factory=dict)  # the line of the first mention
    factors: set[str] = field(default_factory=set)
    definitions: list[Definition] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    dialects: set[str] = field(default_factory=set)  # of the operators
    has_lslx_prefixes: bool = False
    composites: set[str] = field(default_factory=set)  # left of "<~": lavaan reads composites


class _Term(NamedTuple):
    token: Token
    prefixes: Prefixes


def parse(text: str) -> Statements:
    statements = Statements()
    for tokens in split_statements(text):
        cursor = Cursor(tokens)
        operator = next((token for token in tokens if token.kind == "operator"), None)
        if operator and operator.text == ":=":
            statements.definitions.append(_definition(cursor))
        elif operator and operator.text in _COMPARISONS:
            statements.constraints.append(_constraint(cursor))
        else:
            _relations(cursor, statements)
    if not statements.relations:
        raise ModelSyntaxError("The model states no parameter. Try 'f =~ x1 + x2 + x3'.")
    check_limit("variables", len(statements.variables), "Fit a smaller model.", ModelError)
    return statements


def parse_constraints(text: str) -> list[Constraint]:
    constraints = []
    for tokens in split_statements(text):
        operator = next((token for token in tokens if token.kind == "operator"), tokens[-1])
        if operator.text not in _COMPARISONS:
            operator.fail("expected a comparison such as 'a == b'.")
        constraints.append(_constraint(Cursor(tokens)))
    return constraints


def _definition(cursor: Cursor) -> Definition:
    name = cursor.take("the defined parameter's name", "name", "quoted")
    cursor.take("':='", "operator")
    start = cursor.at
    expression = parse_expression(cursor)
    text = _text(cursor, start)
    cursor.take("an arithmetic sign or the end of the statement", "end")
    return Definition(name.text, expression, text, name.line)


def _constraint(cursor: Cursor) -> Constraint:
    if cursor.peek(1).text == "<" and cursor.peek(2)[:4] == _adjacent(cursor.peek(1), "-"):
        cursor.peek(1).fail(
            "'<-' is no operator of the model's text. Write a path as 'y ~ x' or 'y <= x', and "
            "a bound as 'a < -1'."
        )
    left = parse_expression(cursor)
    operator = cursor.take("an arithmetic sign or a comparison", "operator")
    right = parse_expression(cursor)
    text = _text(cursor, 0)
    cursor.take("an arithmetic sign or the end of the statement", "end")
    return Constraint(left, _COMPARISONS[operator.text], right, text, operator.line)


def _adjacent(token: Token, sign: str) -> tuple[str, str, int, int]:
    return sign, sign, token.line, token.column + len(token.text)


def _text(cursor: Cursor, start: int) -> str:
    spelled = {"operator": " {} ", "quoted": "`{}`", "+": " {} "}
    tokens = cursor.tokens[start : cursor.at]
    return "".join(spelled.get(token.kind, "{}").format(token.text) for token in tokens)


def _relations(cursor: Cursor, statements: Statements) -> None:
    lefts = _terms(cursor, statements)
    sign = cursor.take("'+' or an operator such as '=~', '~' or '~~'", "operator")
    rights = _terms(cursor, statements)
    cursor.take("'+' or the end of the statement", "end")
    operator = _OPERATORS[sign.text]
    size = len(statements.relations) + len(lefts) * len(rights)
    check_limit("parameters", size, "Fit a smaller model.", ModelError)

    statements.dialects.add(operator.dialect)
    for term in lefts if operator.kind == Kind.THRESHOLD else lefts + rights:
        if term.token.kind != "number":
            statements.variables.setdefault(term.token.text, term.token.line)
    if sign.text == "<~":
        statements.composites.update(term.token.text for term in lefts)
    for left in lefts:
        for right in rights:
            if left.prefixes is not NO_PREFIX and right.prefixes is not NO_PREFIX:
                right.token.fail("a prefix may stand on one side of the operator, not on both.")
            prefixes = right.prefixes if left.prefixes is NO_PREFIX else left.prefixes
            ends = (right, left) if operator.points_right else (left, right)
            _add(statements, operator, ends[0].token, ends[1].token, prefixes)


def _add(
    statements: Statements, operator: _Operator, left: Token, right: Token, prefixes: Prefixes
) -> None:
    if operator.is_loading and right.kind != "number":
        statements.factors.add(right.text)
        if left.kind == "number" and float(left.text) == 0:  # "f =~ 0": no indicators
            return
    kind, name = operator.kind, right.text
    if left.kind == "number":
        left.expected("a variable")
    if right.kind == "number":
        if kind != Kind.PATH or operator.is_loading or float(name) not in (0, 1):
            right.expected("a variable")
        if float(name) == 0:
            prefixes = merge(prefixes, (Prefix(Status.FIXED, 0.0),), right)
        kind, name = Kind.INTERCEPT, "1"
    elif kind == Kind.THRESHOLD and not re.fullmatch("t[1-9][0-9]{0,3}", name):
        right.expected("a threshold: t1, t2, ...")
    elif kind == Kind.SCALE and left.text != name:
        right.expected(f"{left.text!r} again, as a scale factor belongs to one variable")
    elif kind == Kind.PATH and left.text == name:
        right.fail(f"{name!r} cannot have a path to itself.")

    relation = Relation(
        kind, left.text, name, operator.is_loading, operator.is_penalized, prefixes, left.line
    )
    key = key_of(kind, left.text, name)
    if earlier := statements.relations.get(key):
        last = max(left, right, key=lambda token: (token.line, token.column))
        if earlier.line != relation.line and _penalizes(earlier) != _penalizes(relation):
            last.fail(f"line {earlier.line} states this parameter too, but only one penalizes it.")
        relation = earlier._replace(prefixes=merge(earlier.prefixes, prefixes, last))
    statements.relations[key] = relation


def _penalizes(relation: Relation) -> bool:
    status = relation.prefixes[0].status
    return relation.is_penalized if status is None else status == Status.PENALIZED


def _terms(cursor: Cursor, statements: Statements) -> list[_Term]:
    terms = [_term(cursor, statements)]
    while cursor.accept("+"):
        terms.append(_term(cursor, statements))
    return terms


def _term(cursor: Cursor, statements: Statements) -> _Term:
    prefixes = NO_PREFIX
    while True:
        token, start = cursor.peek(), cursor.at
        if token.kind not in ("-", "(", "string") and (
            token.kind not in ("name", "quoted", "number")
            or cursor.peek(1).kind not in ("*", "(", "?")
        ):
            return _Term(cursor.take("a variable", "name", "quoted", "number"), prefixes)
        if cursor.peek(1).kind == "?":
            prefix: Prefixes = (Prefix(value=parse_number(cursor)),)
            cursor.at += 1
        else:
            prefix = parse_prefix(cursor)
            statements.has_lslx_prefixes |= any(
                cursor.tokens[at].text in LSLX_PREFIXES and cursor.tokens[at + 1].kind == "("
                for at in range(start, cursor.at)
            )
            cursor.take("'*' and a variable after the prefix", "*")
        prefixes = merge(prefixes, prefix, token)
