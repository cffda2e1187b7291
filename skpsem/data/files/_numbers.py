"""Cells of text to numbers, under either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from skpsem._text import clean_name
from skpsem._typing import Floats

# What R, SPSS, SAS, Stata, databases and spreadsheets write for a gap.
GAPS = frozenset(
    [
        *("", "NA", "N/A", "n/a", "na", "NaN", "nan", "<NA>", "NULL", "null", "."),
        *("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NV", "#WERT!"),
        *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
    ]
)
_OTHER = {".": ",", ",": "."}
_GROUPING = " '’"


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_GROUPING}]\d{{3}})+"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?|[+-]?[Ii]nf"


_NUMBER = {mark: re.compile(_pattern(mark), re.ASCII) for mark in _OTHER}
_ANY_NUMBER = re.compile("|".join(map(_pattern, _OTHER)), re.ASCII)
_TO_PLAIN = {mark: str.maketrans(mark, ".", _OTHER[mark] + _GROUPING) for mark in _OTHER}
_TWO_CHOICES = re.compile(r"([1-9]\d?)(?:,([1-9]\d?))?")


def cleaned(cells: list[Any]) -> list[Any]:
    """Drop the spaces and invisible marks around those cells that are text."""
    with suppress(TypeError):
        if "".join(cells).isascii():
            return list(map(str.strip, cells))
        return [cell.strip() if cell.isascii() else clean_name(cell) for cell in cells]
    return [clean_name(cell) if isinstance(cell, str) else cell for cell in cells]


def plain(text: str) -> str:
    """Replace full-width digits, typographic minus signs and narrow spaces."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", clean_name(text)).replace("−", "-").replace("–", "-")


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.isdecimal() or bool(_ANY_NUMBER.fullmatch(plain(cell)))
    return isinstance(cell, int | float | np.number) and cell == cell


def marks_of(texts: Sequence[str]) -> str:
    """Return the decimal marks under which all these texts are numbers."""
    return "".join(mark for mark, number in _NUMBER.items() if all(map(number.fullmatch, texts)))


def to_floats(texts: Iterable[str], mark: str) -> Floats:
    return np.array("\n".join(texts).translate(_TO_PLAIN[mark]).split(), dtype=float)


def has_long_ids(texts: Sequence[str]) -> bool:
    """Tell whether some whole numbers are so long that floats would merge them."""
    return max(map(len, texts), default=0) > 15 and any(
        len(t) > 15 and t.isdecimal() for t in texts
    )


def may_be_places(cells: Iterable[Any]) -> bool:
    """Tell whether the cells are codes such as "EU", among which "NA" may be no gap."""
    found = (cell for cell in cells if cell not in GAPS)
    return all(re.fullmatch("[A-Z]{2}", str(cell)) for cell in chain([next(found, "")], found))


def may_be_choices(texts: Iterable[str]) -> bool:
    """Tell whether commas may separate the ticked boxes of a question, as in "1,3"."""
    found = map(_TWO_CHOICES.fullmatch, texts)
    return all(pair and (not pair[2] or int(pair[1]) < int(pair[2])) for pair in found)
