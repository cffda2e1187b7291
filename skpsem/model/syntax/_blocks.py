"""Headers such as `group: 2`, which open a block of statements for one part of the data."""

from typing import NamedTuple

from skpsem._text import clean_name
from skpsem.model.syntax._tokens import Token

_REFUSED = {
    "class": "'class:' blocks are not supported: models have no latent classes.",
    "block": "'block:' does not say what its statements are for. Write 'group:' or 'level:'.",
}


class Header(NamedTuple):
    kind: str
    label: str
    token: Token


def read_header(tokens: list[Token]) -> Header:
    word, colon, *rest = tokens
    kind = word.text.lower()
    if kind in _REFUSED:
        colon.fail(_REFUSED[kind])
    if not rest:
        colon.fail(f"expected the {kind}'s name or number.")
    return Header(kind, _label(rest), word)


def _label(tokens: list[Token]) -> str:
    first, last = tokens[0], tokens[-1]
    if len(tokens) == 1 and first.kind in ("string", "quoted"):
        return clean_name(first.text[1:-1] if first.kind == "string" else first.text)
    return clean_name(first.source[first.column : last.column + len(last.text)])
