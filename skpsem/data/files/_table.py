"""The cells below a header, from a text file or a sheet, to named columns of numbers or text."""

import numpy as np
import pandas as pd

from skpsem._messages import counted, listing, warn
from skpsem.data._cells import to_label
from skpsem.data.files._footer import count_footer
from skpsem.data.files._header import Header, name_columns
from skpsem.data.files._request import Request
from skpsem.data.files._text_column import (
    TextColumn,
    is_whole,
    starts_with_tidy_words,
    warn_of_strays,
)
from skpsem.exceptions import DataError, DataWarning

_FIRST = 200  # rows, which show most columns to have fractions or gaps


def cases_of(cells: pd.DataFrame, request: Request, name: str) -> pd.DataFrame:
    """Drop the empty rows and the footer. The index of `cells` has the rows' numbers."""
    is_empty = np.ones(len(cells), dtype=bool)
    for _, column in cells.items():
        if not is_empty.any():
            break
        is_empty &= column.isna().to_numpy()
    rows = cells.index[~is_empty]
    if request.last_row is not None:
        rows = rows[rows <= request.last_row]
    elif len(rows) > 1 and (n_last := count_footer(cells.loc[rows[0] : rows[-1]])):
        footer, rows = rows[rows > rows[-1] - n_last], rows[rows <= rows[-1] - n_last]
        start = listing(map(to_label, cells.loc[footer[0]].dropna()), 3)[:80]
        warn(
            f"Left out {counted(len(footer), 'row')} of totals or notes at the end of {name}, from "
            f"row {footer[0]}: {start}. Pass last_row={rows[-1]} to confirm that, or "
            f"last_row={footer[-1]} to read on.",
            DataWarning,
        )
    if not len(rows):
        raise DataError(f"{name} has no rows of data.")
    if len(rows) == len(cells):
        return cells
    cases = cells.loc[rows[0] : rows[-1]]  # no copy
    return with_integers(cases if len(cases) == len(rows) else cases.loc[rows])


def with_integers(cells: pd.DataFrame) -> pd.DataFrame:
    """Give their type to whole numbers, which are floats in a sheet or beside an empty row."""
    cells = cells.copy(deep=False)
    floats = np.flatnonzero([dtype.kind == "f" for dtype in cells.dtypes])
    for at in floats[is_whole(cells.iloc[:_FIRST, floats].to_numpy(dtype=float))].tolist():
        if is_whole(values := cells.iloc[:, at].to_numpy()):
            cells.isetitem(at, values.astype(np.int64))
    return cells


def to_frame(
    cells: pd.DataFrame, header: Header, request: Request, name: str, sep: str, marks: str = ""
) -> pd.DataFrame:
    """Name the cases' columns and read their texts. `marks` are the decimal marks seen so far."""
    unnamed = [at for at in cells if at >= len(header.names) or not header.names[at]]
    names = name_columns(header, [at for at in unnamed if cells[at].notna().any()], name)
    X = cells.copy(deep=False) if len(names) == cells.shape[1] else cells[list(names)]
    X.columns = list(names.values())
    codes, kinds = request.codes(list(X)), np.array([dtype.kind for dtype in X.dtypes])
    has_commas = sep in (";", " ") or request.decimal == ","
    texts = {
        at: TextColumn(X.iloc[:, at], X.columns[at], codes.get(X.columns[at]), has_commas)
        for at in np.flatnonzero(kinds == "O").tolist()
        # In a sheet or between spaces, the marks of gaps are still to be found.
        if sep in ("", " ") or not starts_with_tidy_words(X.iloc[:, at])
    }
    seen = {*marks, *(column.marks for column in texts.values() if len(column.marks) == 1)}
    mark = request.decimal or (seen.pop() if len(seen) == 1 else None)
    for at, column in texts.items():
        if (values := column.read(mark, sep, name)) is not None:
            X.isetitem(at, values)
    warn_of_strays(list(texts.values()), name)
    X.index = pd.RangeIndex(len(X))
    labels = ((names.get(at), " ".join(text.split())) for at, text in enumerate(header.labels))
    X.attrs["labels"] = {key: text for key, text in labels if key and text not in ("", key)}
    return X
