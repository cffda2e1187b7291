"""Arithmetic on labels, parsed into postfix steps. Nothing is evaluated as Python."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from skpsem._limits import LIMITS
from skpsem.model.syntax._tokens import Cursor

# Steps are ("number", 2.0), ("label", "a"), ("unary", "exp") or ("binary", "+").
Expression = tuple[tuple[str, Any], ...]


def _qnorm(x: Any) -> Any:
    z = special.ndtri(np.real(x))
    return z + 1j * np.imag(x) * np.sqrt(2 * np.pi) * np.exp(z**2 / 2) if np.iscomplexobj(x) else z


# Each is analytic or, like abs, keeps the imaginary part: derivatives use complex steps.
_OF_ONE: dict[str, Callable[[Any], Any]] = {
    "abs": lambda x: x * np.where(np.real(x) < 0, -1, 1),
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "atanh": np.arctanh,
    "cos": np.cos,
    "cosh": np.cosh,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
    "pnorm": special.ndtr,
    "qlogis": lambda x: np.log(x / (1 - x)),
    "qnorm": _qnorm,
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
}
# Functions of several values, and the binary step that folds them.
_OF_SEVERAL = {"max": "max", "mean": "+", "min": "min", "sum": "+"}
FUNCTIONS = sorted([*_OF_ONE, *_OF_SEVERAL])
_UNARY = _OF_ONE | {"-": np.negative}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "max": np.maximum,  # complex numbers are ordered by their real parts first
    "min": np.minimum,
}


def parse_expression(cursor: Cursor) -> Expression:
    steps: list[tuple[str, Any]] = []
    _sum(cursor, steps, 0)
    return tuple(steps)


def parse_atom(cursor: Cursor) -> Expression:
    """Parse a signed number, a call or an expression in brackets."""
    steps: list[tuple[str, Any]] = []
    _signed(cursor, steps, 0)
    return tuple(steps)


def labels_in(expression: Expression) -> list[str]:
    return [value for kind, value in expression if kind == "label"]


def evaluate(expression: Expression, labels: Mapping[str, Any]) -> Any:
    """Return the value, for labels that are numbers or arrays of one shape."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for kind, value in expression:
            if kind == "binary":
                right = stack.pop()
                stack[-1] = _BINARY[value](stack[-1], right)
            elif kind == "unary":
                stack[-1] = _UNARY[value](stack[-1])
            else:
                stack.append(labels[value] if kind == "label" else np.float64(value))
    return stack[0]


def _sum(cursor: Cursor, steps: list[tuple[str, Any]], depth: int) -> None:
    _product(cursor, steps, depth)
    while sign := cursor.accept("+", "-"):
        _product(cursor, steps, depth)
        steps.append(("binary", sign.kind))


def _product(cursor: Cursor, steps: list[tuple[str, Any]], depth: int) -> None:
    _signed(cursor, steps, depth)
    while sign := cursor.accept("*", "/"):
        _signed(cursor, steps, depth)
        steps.append(("binary", sign.kind))


def _signed(cursor: Cursor, steps: list[tuple[str, Any]], depth: int) -> None:
    limit = LIMITS["levels of nesting in an expression"]
    if depth > limit:
        cursor.peek().fail(f"the expression nests more than {limit} deep. Split it with ':='.")
    if sign := cursor.accept("+", "-"):
        _signed(cursor, steps, depth + 1)
        if sign.kind == "-":
            steps.append(("unary", "-"))
        return
    _operand(cursor, steps, depth)
    if cursor.accept("^"):
        _signed(cursor, steps, depth + 1)
        steps.append(("binary", "^"))


def _operand(cursor: Cursor, steps: list[tuple[str, Any]], depth: int) -> None:
    token = cursor.take("a number, a label or '('", "number", "name", "quoted", "(")
    if token.kind == "number":
        steps.append(("number", float(token.text)))
    elif token.kind == "(":
        _sum(cursor, steps, depth + 1)
        cursor.take("')'", ")")
    elif not cursor.accept("("):
        steps.append(("label", token.text))
    elif token.text in _OF_ONE:
        _sum(cursor, steps, depth + 1)
        cursor.take("')'", ")")
        steps.append(("unary", token.text))
    elif token.text in _OF_SEVERAL:
        _fold(token.text, cursor, steps, depth + 1)
    else:
        token.expected(f"one of the functions {', '.join(FUNCTIONS)}")


def _fold(function: str, cursor: Cursor, steps: list[tuple[str, Any]], depth: int) -> None:
    is_wrapped = cursor.accept_call("c")
    if function == "mean" and not is_wrapped:
        # R reads mean(a, b) as the mean of a alone.
        cursor.peek().expected("'c('", "Write a mean as 'mean(c(a, b))'.")
    _sum(cursor, steps, depth)
    count = 1
    while cursor.accept(","):
        _sum(cursor, steps, depth)
        steps.append(("binary", _OF_SEVERAL[function]))
        count += 1
    for _ in range(1 + is_wrapped):
        cursor.take("',' or ')'", ")")
    if function == "mean":
        steps += [("number", float(count)), ("binary", "/")]
