"""A report as titled tables of strings, before it becomes text or HTML."""

import unicodedata
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Block:
    """A table whose first column names its rows. Blocks of one `family` share their columns.

    A name that starts with two spaces belongs to the row above it.
    """

    title: str = ""
    rows: list[list[str]] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    family: str = ""
    is_heading: bool = False  # of the blocks that follow
    is_alert: bool = False


def printable(text: str) -> str:
    """Spell out the line breaks and other control codes that a user's name may hold."""
    if text.isprintable():
        return text
    return "".join(
        repr(sign)[1:-1] if unicodedata.category(sign) in ("Cc", "Cs", "Zl", "Zp") else sign
        for sign in text
    )


def display_width(text: str) -> int:
    """In a terminal's columns: two for a wide sign, and none for an accent."""
    if text.isascii():
        return len(text)
    signs = (sign for sign in text if unicodedata.category(sign) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in signs)
