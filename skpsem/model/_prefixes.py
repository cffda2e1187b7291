"""What stands before a `*`: values, labels, `free()`, `pen()`, `c(...)` and the like."""

import math
from typing import NamedTuple

from skpsem.model._expression import FUNCTIONS, evaluate, labels_in, parse_atom
from skpsem.model._table import Status
from skpsem.model._tokens import Cursor, Token

LSLX_PREFIXES = {"free": Status.FREE, "pen": Status.PENALIZED, "fix": Status.FIXED}
_SETTINGS = {"start": "value", "lower": "lower", "upper": "upper"}


class Prefix(NamedTuple):
    """What the text says of a parameter in one group. `value` is its start unless it is fixed."""

    status: Status | None = None
    value: float | None = None
    label: str | None = None
    lower: float | None = None
    upper: float | None = None


# One prefix for every group, or one for each.
Prefixes = tuple[Prefix, ...]
NO_PREFIX: Prefixes = (Prefix(),)


def merge(first: Prefixes, second: Prefixes, where: Token) -> Prefixes:
    """Combine two prefixes of one parameter, which must not contradict each other."""
    if first is NO_PREFIX or second is NO_PREFIX:
        return second if first is NO_PREFIX else first
    size = max(len(first), len(second))
    if {len(first), len(second)} - {1, size}:
        where.fail("this parameter has c(...) prefixes of different lengths.")
    merged = []
    for group in range(size):
        old, new = first[group % len(first)], second[group % len(second)]
        if any(a is not None and b is not None and a != b for a, b in zip(old, new, strict=True)):
            where.fail("this parameter has prefixes that contradict each other. Keep one.")
        merged.append(old._replace(**{k: v for k, v in new._asdict().items() if v is not None}))
    return tuple(merged)


def parse_prefix(cursor: Cursor) -> Prefixes:
    if not _accept_call(cursor, "c"):
        return _single(cursor)
    prefixes = [*_single(cursor)]
    while cursor.accept(","):
        prefixes += _single(cursor)
    cursor.take("',' or ')'", ")")
    return tuple(prefixes)


def _single(cursor: Cursor) -> Prefixes:
    token = cursor.peek()
    if token.kind == "name" and cursor.peek(1).kind == "(" and token.text not in FUNCTIONS:
        cursor.at += 2
        prefixes = _call(token, cursor)
        cursor.take("')'", ")")
        return prefixes
    if token.kind == "name" and token.text == "NA":
        cursor.at += 1
        return (Prefix(Status.FREE),)
    if token.kind in ("name", "quoted", "string") and cursor.peek(1).kind != "(":
        return (Prefix(label=_label(cursor)),)
    return (Prefix(Status.FIXED, parse_number(cursor)),)


def _call(function: Token, cursor: Cursor) -> Prefixes:
    if function.text in LSLX_PREFIXES:
        status = LSLX_PREFIXES[function.text]
        if cursor.peek().kind != ")":
            return (Prefix(status, parse_number(cursor)),)
        return (Prefix(status, 0.0 if status == Status.FIXED else None),)
    if function.text not in (*_SETTINGS, "label", "equal"):
        function.expected(
            "free(), pen(), fix(), start(), label(), equal(), lower(), upper() or c()"
        )
    is_wrapped = _accept_call(cursor, "c")
    prefixes = [_argument(function.text, cursor)]
    while cursor.accept(","):
        prefixes.append(_argument(function.text, cursor))
    if is_wrapped:
        cursor.take("',' or ')'", ")")
    return tuple(prefixes)


def _argument(function: str, cursor: Cursor) -> Prefix:
    if function in _SETTINGS:
        return Prefix()._replace(**{_SETTINGS[function]: parse_number(cursor)})  # type: ignore[arg-type]
    return Prefix(label=_label(cursor))


def _accept_call(cursor: Cursor, name: str) -> bool:
    found = cursor.peek()[:2] == ("name", name) and cursor.peek(1).kind == "("
    cursor.at += 2 * found
    return found


def _label(cursor: Cursor) -> str | None:
    token = cursor.take("a label", "name", "quoted", "string")
    return ("".join(token.text[1:-1].split()) if token.kind == "string" else token.text) or None


def parse_number(cursor: Cursor) -> float:
    token = cursor.peek()
    if token.kind not in ("number", "name", "-", "+", "("):
        token.expected("a number")
    expression = parse_atom(cursor)
    value = math.nan if labels_in(expression) else float(evaluate(expression, {}))
    if not math.isfinite(value):
        token.expected("a finite number")
    return value
