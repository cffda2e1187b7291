"""Names as text: the one spelling under which they are compared, and their width in print."""

import unicodedata

# The byte-order mark, zero-width and direction marks go; no-break spaces become plain ones.
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060")


def plain_str(text: str) -> str:
    """Return the characters of any kind of str. `str` gives an enum's member by its name."""
    return str.__str__(text)


def clean_name(name: str) -> str:
    """Compose accents, and drop invisible marks and the spaces around a name."""
    if name.isascii():
        return name.strip()
    # The prefix is the byte-order mark as it looks when UTF-8 is read as Latin-1.
    return unicodedata.normalize("NFC", name.translate(_INVISIBLE)).removeprefix("ï»¿").strip()


def display_width(text: str) -> int:
    """In a terminal's columns: two for a wide sign, and none for an accent."""
    if text.isascii():
        return len(text)
    signs = (sign for sign in text if unicodedata.category(sign) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in signs)
