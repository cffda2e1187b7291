"""A column that holds text: to numbers if all its cells are, and else to tidy labels."""

import re
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import joined, listing, warn
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._missing_values import Codes, without_codes
from skpsem.data.files._numbers import (
    GAPS,
    cleaned,
    has_long_ids,
    is_number,
    marks_of,
    may_be_choices,
    may_be_places,
    plain,
    to_floats,
)
from skpsem.exceptions import DataError, DataWarning

_TRUTH = {"true": 1.0, "false": 0.0}
_JUDGED = 1000  # the first cells of a column of words
_SAMPLED = 200  # cells, which tell whether a column of text holds mostly numbers


def is_whole(values: Floats) -> Bools:
    """Tell by column whether it has only whole numbers, and no gap."""
    return np.all((np.abs(values) < 2**53) & (values == np.trunc(values)), axis=0)


def _narrowed(values: Floats) -> np.ndarray:
    return values.astype(np.int64) if is_whole(values) else values


def starts_with_tidy_words(column: pd.Series) -> bool:
    """Tell whether a long column looks as if it needs nothing, which spares reading the rest."""
    if len(column) <= _JUDGED:
        return False
    cells = [cell for cell in column.array[:_JUDGED].unique().tolist() if cell == cell]
    is_tidy = bool(cells) and cleaned(cells) == cells and GAPS.isdisjoint(cells)
    is_other = any(is_number(cell) or str(cell).lower() in _TRUTH for cell in cells)
    return is_tidy and not is_other and not may_be_places(cells)


class TextColumn:
    """A column with text in it, by its distinct cells."""

    def __init__(self, column: pd.Series, name: str, codes: Codes | None, has_commas: bool) -> None:
        self.name, self.is_settled = name, codes is not None
        self.column = without_codes(column, codes or ())
        distinct = np.asarray(self.column.unique(), dtype=object)
        self.cells = cleaned(given := distinct[pd.notna(distinct)].tolist())
        self.filled: Sequence[int] = range(len(given))
        if not GAPS.isdisjoint(self.cells):
            self.filled = [at for at, cell in enumerate(self.cells) if cell not in GAPS]
        self.is_tidy = self.cells == given and len(self.filled) == len(given)
        self.keeps_na = not self.is_tidy and "NA" in self.cells and may_be_places(self.cells)
        self.is_numeric = all(is_number(self.cells[at]) for at in self.filled)
        numbers = self.filled if self.is_numeric else []
        self.written = [at for at in numbers if isinstance(self.cells[at], str)]
        self.texts = [plain(self.cells[at]) for at in self.written]
        self.marks = marks_of(self.texts) if self.is_numeric else ""
        self.may_be_choices = self.marks == "," and not has_commas and may_be_choices(self.texts)
        self.marks = "" if self.may_be_choices else self.marks

    @cached_property
    def positions(self) -> Ints:
        """Where each row's cell is among `cells`, or -1."""
        return pd.factorize(self.column)[0]

    def read(self, mark: str | None, sep: str, file: str) -> Any:
        """Return the cells, as numbers if all are, or None if the column can stay as it is.

        `mark` is the file's decimal mark, if that is known.
        """
        if self.may_be_choices and mark == ",":
            self.marks = mark
        if not self.marks or has_long_ids(self.texts):
            return self._as_they_are()
        values = np.full(len(self.cells) + 1, np.nan)
        stored = list(set(self.filled) - set(self.written))
        values[stored] = [self.cells[at] for at in stored]
        mark = self.marks if len(self.marks) == 1 else mark or self._either_mark(sep, file)
        values[self.written] = to_floats(self.texts, mark)
        return _narrowed(values[self.positions])

    def _either_mark(self, sep: str, file: str) -> str:
        # Between commas, a point is a decimal one.
        signs = "[,]" if sep == "," else "[.,]"
        for at, text in zip(self.written, self.texts, strict=True):
            if re.search(signs, text):
                raise DataError(
                    f"Column {self.name!r} of {file} has {text!r} in row {self._row(at)}, and no "
                    "other number shows whether that mark is for decimals or thousands. Pass "
                    "decimal='.' or decimal=','."
                )
        return "."

    def _as_they_are(self) -> Any:
        if all(str(self.cells[at]).lower() in _TRUTH for at in self.filled):
            truths = [_TRUTH.get(str(cell).lower(), np.nan) for cell in self.cells]
            return _narrowed(np.array([*truths, np.nan])[self.positions])
        if self.is_tidy:
            return self.column.array if self.is_settled else None
        cells = np.full(len(self.cells) + 1, np.nan, dtype=object)
        cells[self.filled] = [self.cells[at] for at in self.filled]
        if self.keeps_na:
            cells[self.cells.index("NA")] = "NA"
        return pd.Series(cells).infer_objects().array.take(self.positions % len(cells))

    def _row(self, at: int) -> Hashable:
        return self.column.index[int(np.argmax(self.positions == at))]

    def stray(self) -> tuple[Any, Hashable] | None:
        """Return the first cell, and its row, that keeps a column of numbers from being one."""
        if self.marks or self.may_be_choices or not any(map(is_number, self.cells[:_SAMPLED])):
            return None
        sampled = self.positions[self.positions >= 0]
        cells = [self.cells[at] for at in sampled[:: len(sampled) // _SAMPLED + 1]]
        cells = [cell for cell in cells if cell not in GAPS]
        if 2 * sum(map(is_number, cells)) <= len(cells):
            return None
        odd = [at for at in self.filled if not is_number(self.cells[at])]
        if odd and all(re.fullmatch(r"\d+(,\d+)+", str(self.cells[at])) for at in odd):
            return None  # the ticked boxes of a question
        # If all are numbers, some have decimal commas and others points.
        odd = odd or [at for at in self.written if "." not in marks_of([plain(self.cells[at])])]
        return self.cells[odd[0]], self._row(odd[0])


def warn_of_strays(columns: list[TextColumn], file: str) -> None:
    found = {column.name: stray for column in columns if (stray := column.stray())}
    if found:
        cases = [
            f"{name!r} has {str(cell)[:40]!r} in row {row}" for name, (cell, row) in found.items()
        ]
        warn(
            f"Some columns of {file} hold more than numbers, and stay text: {joined(cases)}. If "
            "that marks a gap, list it in missing_values=. Otherwise correct it in the file.",
            DataWarning,
        )
    if regions := [c.name for c in columns if c.keeps_na and not c.is_settled]:
        warn(
            f"'NA' stays a label in {listing(regions)}, whose other labels are two capitals too. "
            f"If it marks a gap, pass missing_values={{{regions[0]!r}: ['NA']}}, and if not, an "
            "empty list.",
            DataWarning,
        )
