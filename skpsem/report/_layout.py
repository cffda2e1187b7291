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
