"""The one spelling under which names from a model and from the data are compared."""

import unicodedata

# The byte-order mark, zero-width and direction marks go; no-break spaces become plain ones.
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060")


def clean_name(name: str) -> str:
    """Compose accents, and drop invisible marks and the spaces around a name."""
    if name.isascii():
        return name.strip()
    # The prefix is the byte-order mark as it looks when UTF-8 is read as Latin-1.
    return unicodedata.normalize("NFC", name.translate(_INVISIBLE)).removeprefix("ï»¿").strip()
