"""The codes that a user declares to mean a gap."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skpsem._text import clean_name
from skpsem._typing import Bools, Floats
from skpsem.data._cells import to_label
from skpsem.exceptions import OptionError

Codes = tuple[Hashable, ...]
_MOST_CODES = 100_000
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def as_codes(given: Any) -> Codes:
    """Return one code or several as plain values. A number is the same code as its text."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    codes: list[Hashable] = []
    for code in given if is_many else [given]:
        if not isinstance(code, str | Real) or isinstance(code, bool) or len(codes) > _MOST_CODES:
            raise OptionError(
                "missing_values takes a list of numbers or texts, such as [-99, 'refused'], or a "
                f"dict of such lists by column; got {given!r:.80}."
            )
        codes.append(as_code(code))
    return tuple(dict.fromkeys(code for code in codes if code is not None and code == code))


def as_code(cell: Any) -> Hashable:
    """Return a cell as a plain value, and a number's text as that number."""
    if isinstance(cell, str):
        try:
            number = float(clean_name(cell).replace("−", "-"))
        except ValueError:
            return to_label(cell)
        return to_label(cell if math.isnan(number) else number)
    return to_label(cell)


def _is_code(values: Floats, codes: Codes) -> Bools:
    """Mark the numbers that are among the codes."""
    numbers = [code for code in codes if isinstance(code, int | float)]
    # A code such as 99.9 is another number once it has been stored in single precision.
    singles = [float(np.float32(n)) for n in numbers if n % 1 and abs(n) < _LARGEST_SINGLE]
    return np.isin(values, np.array(numbers + singles, dtype=float))


def without_codes_in(block: Floats, codes: Sequence[Codes]) -> Floats:
    """Return a copy of a block of numbers, with gaps in place of each column's codes."""
    is_gap = np.zeros_like(block, dtype=bool)
    for shared in set(codes) - {()}:
        columns = [at for at, own in enumerate(codes) if own == shared]
        is_gap[:, columns] = _is_code(block[:, columns], shared)
    return np.where(is_gap, np.nan, block)


def without_codes(column: pd.Series, codes: Codes) -> pd.Series:
    """Return the column with gaps in place of the codes."""
    if not codes:
        return column
    if column.dtype.kind in "iuf":
        is_gap = _is_code(column.to_numpy(dtype=float, na_value=np.nan), codes)
    else:
        try:
            positions, cells = pd.factorize(column)
        except TypeError:  # such as lists, which are refused where they are read
            return column
        known = set(codes)
        is_gap = np.array([*(as_code(cell) in known for cell in cells), False])[positions]
    return column.mask(is_gap) if is_gap.any() else column
