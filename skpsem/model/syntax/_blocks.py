"""Headers such as `group: 2`, which open a block of statements for one part of the data."""

from typing import NamedTuple

from skpsem._text import clean_name
from skpsem.model.syntax._tokens import Token

# The kinds of block, outermost first. A header ends the open blocks of its own and of later kinds.
_KINDS = ("group",)
_REFUSED = {
    "level": "'level:' blocks are not supported: models have one level.",
    "class": "'class:' blocks are not supported: models have no latent classes.",
    "block": "'block:' does not say what its statements are for. Write 'group:' in its place.",
}


class Header(NamedTuple):
    kind: str
    label: str
    token: Token


# The headers that a statement stands under, outermost first.
Place = tuple[Header, ...]


def enter(place: Place, tokens: list[Token]) -> Place:
    """Return the place of the statements that follow a header."""
    word, colon, *rest = tokens
    kind = word.text.lower()
    if kind in _REFUSED:
        colon.fail(_REFUSED[kind])
    if not rest:
        colon.fail(f"expected the {kind}'s name or number.")
    outer = tuple(one for one in place if _KINDS.index(one.kind) < _KINDS.index(kind))
    return (*outer, Header(kind, _label(rest), word))


def labels_of(place: Place) -> tuple[tuple[str, str], ...]:
    """Return what identifies a block."""
    return tuple((header.kind, header.label) for header in place)


def _label(tokens: list[Token]) -> str:
    first, last = tokens[0], tokens[-1]
    if len(tokens) == 1 and first.kind in ("string", "quoted"):
        return clean_name(first.text[1:-1] if first.kind == "string" else first.text)
    return clean_name(first.source[first.column : last.column + len(last.text)])
