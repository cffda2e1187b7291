"""The one spelling under which names from a model and from the data are compared."""

import unicodedata


def clean_name(name: str) -> str:
    """Compose accents, and drop the spaces and byte-order marks around a name."""
    if name.isascii():
        return name.strip()
    # The second mark is the first as it looks when UTF-8 is read as Latin-1.
    return unicodedata.normalize("NFC", name).replace("\ufeff", "").removeprefix("ï»¿").strip()
