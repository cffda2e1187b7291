"""A text file's bytes to UTF-8, with one kind of line end."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice

from skpsem._messages import warn
from skpsem.data.files._request import require
from skpsem.exceptions import DataError, DataWarning

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("mac_roman", "cp850", "gb18030", "big5", "cp932", "euc_jp", "cp949"),
)
_START, _WORDS = 4096, 200  # the bytes that show a file to be binary; the words that are judged
_PIECE = 2**15  # bytes, so that checking makes no copy of the whole
_HIGH = re.compile(rb"[\x80-\xff]")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*")
# What another encoding looks like in cp1252: a rare letter, a sign within a word, a long run.
_GARBLED = re.compile(
    r"[ƒˆ†‡‰ŠšŽžŸ˜¤¦¨¯¸¹ÐðÝýÞþ\ufffd]|[A-Za-z][³£¥¿¼¾‚][A-Za-z]|[ÂÃ][\x80-\xbf]|[À-ÿ]{4}|[^\x00-\x7f]{5}"
)


def to_utf8(data: bytes, encoding: str | None, name: str) -> bytes:
    encoding = encoding or _wide_encoding(data)
    if encoding is None and re.search(rb"[\x01-\x08\x0e-\x19]|\0\0\0.\0\0\0", data[:_START]):
        raise DataError(
            f"{name} is no text, and no SPSS, Stata, SAS, Excel or Parquet file. Convert it to one "
            "of these in the program that wrote it."
        )
    if encoding is None and not data.isascii() and not _can_decode(data, "utf-8"):
        encoding = _code_page(data, name)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise DataError(
                f"{name} is not in {encoding}: {error}. Set encoding= to the right one."
            ) from None
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Old exports pad text with NUL, and end with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each digit and separator.
    even, odd = (data[first:_START:2] for first in (0, 1))
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if 2 * zeros.count(0) > len(zeros) > 20 * others.count(0):
            return encoding
    return None


def _code_page(data: bytes, name: str) -> str:
    """Take Western text for what it looks like, and guess any other with a warning."""
    words = list(dict.fromkeys(islice(_words(data), _WORDS)))
    if not _GARBLED.search(b" ".join(words).decode("cp1252", "replace")):
        return "cp1252"
    library = require("charset_normalizer", f"Without encoding=, {name}")
    matches = library.from_bytes(b" ".join(words), cp_isolation=list(_CODE_PAGES), threshold=0.5)
    usable = (match.encoding for match in matches if _can_decode(data, match.encoding))
    encoding = next(usable, "latin-1")
    warn(
        f"{name} is not in UTF-8, and was read as {encoding}, which gives text such as "
        f"{b' '.join(words[:3]).decode(encoding, 'replace')[:60]!r}. Its numbers do not depend on "
        "that. Set encoding= to confirm or change it.",
        DataWarning,
    )
    return encoding


def _words(data: bytes) -> Iterator[bytes]:
    """Yield the words that are not ASCII."""
    end = 0
    while high := _HIGH.search(data, end):
        word = _WORD.search(data, max(high.start() - 30, end), high.end() + 60)
        assert word is not None
        end = word.end()
        yield word[0]


def _can_decode(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), _PIECE):
            decoder.decode(data[start : start + _PIECE], start + _PIECE >= len(data))
    except UnicodeDecodeError:
        return False
    return True
