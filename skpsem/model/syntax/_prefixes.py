"""What stands before a `*`: values, labels, `free()`, `pen()`, `c(...)` and the like."""

import math
from collections.abc import Callable
from typing import NamedTuple

from skpsem._limits import LIMITS
from skpsem.model._table import Status
from skpsem.model.syntax._expression import (
    FUNCTIONS,
    Expression,
    evaluate,
    labels_in,
    parse_atom,
    parse_expression,
)
from skpsem.model.syntax._tokens import BACKTICK_ADVICE, Cursor, Token

LSLX_PREFIXES = {"free": Status.FREE, "pen": Status.PENALIZED, "fix": Status.FIXED}
_UNSUPPORTED = {
    "efa": "efa() stands once before a factor, ahead of any other prefix.",
    "prior": "prior() is not supported: estimation is not Bayesian. To shrink a parameter, write "
    "pen().",
    "rv": "rv() is not supported: clusters have random intercepts, and no random slopes. Use "
    "lavaan or a mixed model for those. If only the average slope matters, drop rv(): the "
    "default errors allow for slopes that vary.",
}


class Prefix(NamedTuple):
    """What the text says of a parameter in one group. `value` is its start unless it is fixed."""

    status: Status | None = None
    value: float | None = None
    label: str | None = None
    lower: float | None = None
    upper: float | None = None
    target: str | None = None  # the label again, if equal() says that another parameter has it
    overwrites: bool | None = None  # it took the place of an earlier value or label


# One prefix for every group, or one for each.
Prefixes = tuple[Prefix, ...]
NO_PREFIX: Prefixes = (Prefix(),)


def merge(first: Prefixes, second: Prefixes, where: Token) -> Prefixes:
    """Combine two prefixes of one parameter."""
    if first is NO_PREFIX or second is NO_PREFIX:
        return second if first is NO_PREFIX else first
    size = max(len(first), len(second))
    if {len(first), len(second)} - {1, size}:
        where.fail("this parameter has c(...) prefixes of different lengths.")
    return tuple(_both(first[g % len(first)], second[g % len(second)], where) for g in range(size))


def _both(old: Prefix, new: Prefix, where: Token) -> Prefix:
    if (kept := _not_overwritten(old, new)) != old:
        old = kept._replace(overwrites=True)
    both = Prefix._make(a if b is None else b for a, b in zip(old, new, strict=True))
    fixed = both.value if both.status == Status.FIXED else None
    ascending = [number for number in (both.lower, fixed, both.upper) if number is not None]
    is_overwritten = any(a not in (None, b) for a, b in zip(old, both, strict=True))
    if is_overwritten or ascending != sorted(ascending):
        where.fail("this parameter has prefixes that contradict each other. Keep one.")
    return both


def _not_overwritten(old: Prefix, new: Prefix) -> Prefix:
    """As in lavaan, a later fixed value, `NA`, start or label takes the place of an earlier one."""
    statuses = {old.status, new.status}
    if old.label and new.label and old.label != new.label:
        old = old._replace(label=None, target=None)
    if statuses == {Status.FIXED, Status.FREE}:
        return old._replace(status=None, value=None)
    is_restated = new.value is not None and old.value not in (None, new.value)
    if is_restated and (statuses == {Status.FIXED} or Status.FIXED not in statuses):
        return old._replace(value=None)
    return old


def parse_prefix(cursor: Cursor) -> Prefixes:
    """Parse a prefix and the `*` after it, or a start and its `?`."""
    depth = _count_brackets(cursor)
    if not depth and _starts_number(cursor, 0):
        value = _product(cursor)
        sign = cursor.take("'*' and a variable after the number", "*", "?")
        return (Prefix(Status.FIXED if sign.kind == "*" else None, value),)
    cursor.at += depth
    prefixes = _vector(cursor, _item)
    for _ in range(depth):
        cursor.take("')'", ")")
    cursor.take("'*' and a variable after the prefix", "*")
    return prefixes


def parse_efa_block(cursor: Cursor) -> str:
    """Parse `efa("name")*` if that comes next, and return the name."""
    if not cursor.accept_call("efa"):
        return ""
    token = cursor.take("the block's name", "string", "name", "quoted", "number")
    name = token.text[1:-1].strip() if token.kind == "string" else token.text
    if not name:
        token.expected("the block's name")
    cursor.take("')'", ")")
    cursor.take("'*' and a factor after efa()", "*")
    return name


def _count_brackets(cursor: Cursor) -> int:
    """Count the brackets that only enclose a prefix, as in `(a)*x`, and are no arithmetic."""
    depth = 0
    while cursor.peek(depth).kind == "(":
        depth += 1
    token, following = cursor.peek(depth), cursor.peek(depth + 1).kind
    is_call = following == "(" and token.text not in FUNCTIONS
    is_prefix = token.kind in ("name", "quoted", "string") and (is_call or following == ")")
    return depth if is_prefix else 0


def _starts_number(cursor: Cursor, ahead: int) -> bool:
    token, following = cursor.peek(ahead), cursor.peek(ahead + 1).kind
    if token.kind == "number":  # not the 1 of an intercept
        return following in ("*", "/", "^", "?")
    return token.kind in ("-", "(") or (following == "(" and token.text in FUNCTIONS)


def _product(cursor: Cursor) -> float:
    """Parse the `1/3` of `1/3*x`: it ends before the last `*`."""
    token, steps = cursor.peek(), list(parse_atom(cursor))
    while (sign := cursor.peek().kind) == "/" or (sign == "*" and _starts_number(cursor, 1)):
        cursor.at += 1
        steps += [*parse_atom(cursor), ("binary", sign)]
    return _constant(tuple(steps), token)


def _vector(cursor: Cursor, item: Callable[[Cursor], Prefixes]) -> Prefixes:
    """Parse one item, or `c(...)` or `rep(...)` of them."""
    if not cursor.accept_call("c"):
        return _repeated(cursor, item)
    prefixes = [*_repeated(cursor, item)]
    while cursor.accept(","):
        prefixes += _repeated(cursor, item)
        _check_length(len(prefixes), cursor.peek())
    cursor.take("',' or ')'", ")")
    return tuple(prefixes)


def _repeated(cursor: Cursor, item: Callable[[Cursor], Prefixes]) -> Prefixes:
    if not cursor.accept_call("rep"):
        return item(cursor)
    prefixes = item(cursor)
    cursor.take("',' and a count", ",")
    token = cursor.peek()
    count = _number(cursor)
    if count is None or count < 1 or not count.is_integer():
        token.expected("a count")
    _check_length(len(prefixes) * count, token)
    cursor.take("')'", ")")
    return prefixes * int(count)


def _check_length(length: float, where: Token) -> None:
    if length > LIMITS["groups"]:
        where.fail(f"this prefix is for more than {LIMITS['groups']:,} groups, which is the limit.")


def _item(cursor: Cursor) -> Prefixes:
    token, is_call = cursor.peek(), cursor.peek(1).kind == "("
    if token.kind == "name" and is_call and token.text not in FUNCTIONS:
        cursor.at += 2
        prefixes = _call(token, cursor)
        cursor.take("')'", ")")
        return prefixes
    if token.kind in ("name", "quoted", "string") and not is_call and not _is_missing(token):
        return (Prefix(label=_label(cursor)),)
    value = _number(cursor)
    return (Prefix(Status.FREE if value is None else Status.FIXED, value),)


def _call(function: Token, cursor: Cursor) -> Prefixes:
    name = function.text
    if name in LSLX_PREFIXES:
        value = None if cursor.peek().kind == ")" else _number(cursor)
        return (Prefix(LSLX_PREFIXES[name], 0.0 if name == "fix" and value is None else value),)
    if name in _UNSUPPORTED:
        function.fail(_UNSUPPORTED[name])
    if name not in _ARGUMENTS:
        function.expected(
            f"one of the prefixes {'(), '.join([*LSLX_PREFIXES, *_ARGUMENTS])}(), c()",
            BACKTICK_ADVICE,
        )
    return _vector(cursor, lambda cursor: (_ARGUMENTS[name](cursor),))


def _equal(cursor: Cursor) -> Prefix:
    label = _label(cursor)
    return Prefix(label=label, target=label)


_ARGUMENTS: dict[str, Callable[[Cursor], Prefix]] = {
    "start": lambda cursor: Prefix(value=_number(cursor)),
    "lower": lambda cursor: Prefix(lower=_number(cursor)),
    "upper": lambda cursor: Prefix(upper=_number(cursor)),
    "label": lambda cursor: Prefix(label=_label(cursor)),
    "lab": lambda cursor: Prefix(label=_label(cursor)),
    "equal": _equal,
}


def _is_missing(token: Token) -> bool:
    return token.text == "NA" and token.kind == "name"


def _label(cursor: Cursor) -> str | None:
    token = cursor.take("a label", "name", "quoted", "string")
    if token.kind == "string":  # lavaan drops spaces, but a quoted name needs its own
        text = token.text[1:-1]
        return (text if "`" in text else "".join(text.split())) or None
    if token.kind == "name" and token.text.lstrip(".")[:1].isnumeric():
        # A mistyped number must not pass for a label, which would leave the parameter free.
        token.expected("a number, or a label that starts with a letter")
    return None if _is_missing(token) else token.text


def _number(cursor: Cursor) -> float | None:
    """Arithmetic within a call's brackets; None for `NA`."""
    token = cursor.peek()
    if _is_missing(token):
        cursor.at += 1
        return None
    if token.kind == "number" and cursor.peek(1).kind == ")":  # by far the most usual
        cursor.at += 1
        return _constant((("number", float(token.text)),), token)
    if token.kind not in ("number", "name", "-", "+", "("):
        token.expected("a number")
    return _constant(parse_expression(cursor), token)


def _constant(expression: Expression, where: Token) -> float:
    if labels := labels_in(expression):
        where.fail(
            f"expected a number, found the label {labels[0]!r} in it. Relate labels on a line of "
            "their own, as in 'b == -a'."
        )
    value = expression[0][1] if len(expression) == 1 else float(evaluate(expression, {}))
    if not math.isfinite(value):
        where.fail(f"expected a finite number, but this one is {value}.")
    return value
