"""The cells below a header, from a text file or a sheet, to named columns of numbers or text."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import counted, joined, listing, warn
from skpsem.data._cells import to_label
from skpsem.data._missing_values import Codes, without_codes
from skpsem.data.files._footer import count_footer
from skpsem.data.files._header import Header, name_columns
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
from skpsem.data.files._request import Request
from skpsem.exceptions import DataError, DataWarning

_TRUTH = {"true": 1.0, "false": 0.0}
_SAMPLED = 200  # cells, which tell whether a column of text holds mostly numbers


def cases_of(cells: pd.DataFrame, request: Request, name: str) -> pd.DataFrame:
    """Drop the empty rows and the footer. The index of `cells` has the rows' numbers."""
    is_empty = np.ones(len(cells), dtype=bool)
    for _, column in cells.items():
        if not is_empty.any():
            break
        is_empty &= column.isna().to_numpy()
    cells = cells[~is_empty] if is_empty.any() else cells
    if request.last_row is not None:
        cells = cells.loc[: request.last_row]
    elif len(cells) > 1 and (n_rows := count_footer(cells)):
        cells, footer, last = cells.iloc[:-n_rows], cells.iloc[-n_rows], cells.index[-1]
        warn(
            f"Left out {counted(n_rows, 'row')} of totals or notes at the end of {name}, from row "
            f"{footer.name}: {listing(map(to_label, footer.dropna()), 3)[:80]}. Pass "
            f"last_row={cells.index[-1]} to confirm that, or last_row={last} to read on.",
            DataWarning,
        )
    if not len(cells):
        raise DataError(f"{name} has no rows of data.")
    return cells


def to_frame(
    cells: pd.DataFrame, header: Header, request: Request, name: str, sep: str, marks: str = ""
) -> pd.DataFrame:
    """Name the cases' columns and read their texts. `marks` are the decimal marks seen so far."""
    unnamed = [at for at in cells if at >= len(header.names) or not header.names[at]]
    names = name_columns(header, [at for at in unnamed if cells[at].notna().any()], name)
    codes = request.codes(list(names.values()))
    columns = {at: cells[at] for at in names}
    texts = {
        at: _Texts(
            column, names[at], codes.get(names[at]), sep in (";", " ") or request.decimal == ","
        )
        for at, column in columns.items()
        if column.dtype.kind == "O"
    }
    seen = {*marks, *(column.marks for column in texts.values() if len(column.marks) == 1)}
    mark = request.decimal or (seen.pop() if len(seen) == 1 else None)
    arrays = {
        names[at]: texts[at].read(mark, sep, name) if at in texts else _narrowed(column)
        for at, column in columns.items()
    }
    _warn_of_strays(list(texts.values()), name)
    X = pd.DataFrame(arrays, copy=False)
    labels = {
        names[at]: " ".join(text.split()) for at, text in enumerate(header.labels) if at in names
    }
    X.attrs["labels"] = {
        column: text for column, text in labels.items() if text not in ("", column)
    }
    return X


def _narrowed(column: Any) -> Any:
    """Give back its type to a column of whole numbers, which an empty row makes fractional."""
    if column.dtype.kind != "f":
        return column.array
    values = np.asarray(column)
    for part in values[:20], values:
        if not (np.abs(part) < 2**53).all() or (part != np.trunc(part)).any():
            return values
    return values.astype(np.int64)


class _Texts:
    """A column with text in it, by its distinct cells."""

    def __init__(self, column: pd.Series, name: str, codes: Codes | None, has_commas: bool) -> None:
        self.name, self.is_settled = name, codes is not None
        self.column = without_codes(column, codes or ())
        self.positions, distinct = pd.factorize(self.column)
        self.cells = cleaned(given := distinct.to_numpy(dtype=object).tolist())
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

    def read(self, mark: str | None, sep: str, file: str) -> Any:
        """Return the cells as numbers if all are, given the file's decimal mark if it is known."""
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
            return self.column.array
        cells = np.full(len(self.cells) + 1, np.nan, dtype=object)
        cells[self.filled] = [self.cells[at] for at in self.filled]
        if self.keeps_na:
            cells[self.cells.index("NA")] = "NA"
        return pd.Series(cells[self.positions]).infer_objects().array

    def _row(self, at: int) -> Hashable:
        return self.column.index[int(np.argmax(self.positions == at))]

    def stray(self) -> tuple[Any, Hashable] | None:
        """Return the first cell, and its row, that keeps a column of numbers from being one."""
        if self.marks or self.may_be_choices:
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
        at = (
            odd[0]
            if odd
            else next(at for at in self.written if "." not in marks_of([plain(self.cells[at])]))
        )
        return self.cells[at], self._row(at)


def _warn_of_strays(columns: list[_Texts], file: str) -> None:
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
